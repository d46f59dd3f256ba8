"""Every difference between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import inspect
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from hivmodels._lazy import az, pytensor
from hivmodels._version import __version__

_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas", "xarray")


def library_versions() -> dict[str, str]:
    return {"hivmodels": __version__} | {name: version(name) for name in _LIBRARIES}


def as_inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes."""
    if version("arviz").startswith("0."):
        from hivmodels.inference.arviz_0 import InferenceData

        return InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


def has_group(inference_data: Any, name: str) -> bool:
    return hasattr(inference_data, name)


def group(inference_data: Any, name: str) -> xr.Dataset:
    found = inference_data[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def psis_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's leave-one-out log predictive density and Pareto k, from (chain, draw, row)."""
    rows = xr.Dataset({"row": (("chain", "draw", "position"), log_likelihood)})
    rows = rows.assign_coords({dim: np.arange(size) for dim, size in rows.sizes.items()})
    with warnings.catch_warnings():
        # The caller words this warning itself, from the k returned.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        loo = az.loo(as_inference_data({"posterior": rows, "log_likelihood": rows}), pointwise=True)
    return np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i), np.asarray(loo.pareto_k)


def python_mode() -> Any:
    """Runs a graph at once in NumPy. For a few hundred calls that beats compiling it."""
    return pytensor.compile.mode.Mode(linker="py", optimizer="merge")


def without_tracebacks() -> Any:
    """A context in which PyTensor does not note the Python stack behind every variable, which no user reads."""
    return pytensor.config.change_flags(traceback__limit=0)


def nutpie_adaptation(low_rank: bool) -> dict[str, Any]:
    import nutpie

    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        return {"adaptation": "low_rank" if low_rank else "diag"}
    return {"low_rank_modified_mass_matrix": low_rank}
