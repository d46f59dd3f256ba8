"""nutpie's NUTS on our compiled density. Its own compiler would rebuild its callbacks on every fit."""

import ctypes
from types import SimpleNamespace
from typing import Any

import numpy as np
import nutpie
import pyarrow
import pytensor
import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.errors import InputError
from hivmodels.inference import stacks
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import cores_allowed

_STARTS_TRIED = 100
_STATISTICS = {
    **{name: name for name in ("diverging", "energy", "n_steps", "step_size")},
    **{"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"},
}


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, *[ctypes.c_void_p] * 3)
def _keep_point(size: int, kept_size: int, point: int, kept: int, layout: int) -> int:
    ctypes.memmove(kept, point, size * ctypes.sizeof(ctypes.c_double))
    return 0


def run(
    model: PyMCModel, sampler: Sampler, seed: int, progress_bar: bool, log_density: Any = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Samples the model's posterior, or another `log_density` of its parameters."""
    # PyTensor would note the Python stack behind every variable of these graphs, which no user reads.
    with pytensor.config.change_flags(traceback__limit=0):
        parameters = Parameters(model)
        log_density = model.logp() if log_density is None else log_density
        density = CompiledDensity(Density(parameters, log_density), announce=progress_bar)
        points, statistics = draw(density, sampler, seed, progress_bar)
        return parameters.constrain(points), statistics


def draw(density: CompiledDensity, sampler: Sampler, seed: int, progress_bar: bool) -> tuple[np.ndarray, xr.Dataset]:
    """Unconstrained points as (chain, draw, parameter), and the sampler's statistics."""
    _require_a_start(density)
    running = nutpie.sample(
        _as_nutpie_model(density),
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=cores_allowed(sampler.cores),
        seed=seed,
        target_accept=sampler.target_accept,
        mindepth=min(sampler.min_treedepth, sampler.max_treedepth),
        maxdepth=sampler.max_treedepth,
        # nutpie's own conversion would also copy the warm-up, which doubles the memory needed.
        return_raw_trace=True,
        progress_bar=progress_bar,
        # When it blocks, nutpie answers Ctrl-C by returning the draws so far as if it had finished.
        blocking=False,
        **stacks.nutpie_adaptation(sampler.mass_matrix == "low_rank"),
    )
    try:
        trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    points, statistics = (
        [pyarrow.record_batch(chain).slice(sampler.tune) for chain in chains] for chains in trace.get_arrow_trace()
    )
    columns = {
        ours: (("chain", "draw"), np.stack([chain[theirs] for chain in statistics]))
        for theirs, ours in _STATISTICS.items()
    }
    return (
        np.stack([chain["point"].flatten().to_numpy().reshape(sampler.draws, density.size) for chain in points]),
        xr.Dataset(columns, {"chain": range(sampler.chains), "draw": range(sampler.draws)}),
    )


def _require_a_start(density: CompiledDensity) -> None:
    """nutpie's own failure gives no cause, and can crash the process on its way out."""
    if not any(np.isfinite(density(density.density.parameters.start(seed))[0]) for seed in range(_STARTS_TRIED)):
        raise InputError(
            f"The data are impossible at all of {_STARTS_TRIED} starting points near the centre of the priors. "
            "Look for a prior or a fixed value that is in the wrong units, or far from what the data say."
        )


def _as_nutpie_model(density: CompiledDensity) -> Any:
    size = density.size
    return stacks.nutpie_model(
        compiled_logp_func=SimpleNamespace(address=density.code.addresses[1], keeps_alive=density),
        compiled_expand_func=SimpleNamespace(address=ctypes.cast(_keep_point, ctypes.c_void_p).value),
        initial_point_func=density.density.parameters.start,
        user_data=density.layout,
        shape_info=(["point"], [slice(0, size)], [(size,)]),
        n_expanded=size,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={},
        dims={},
    )
