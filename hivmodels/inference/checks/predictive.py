"""What a model says of its own data: replicates, and the likelihood of each row."""

from typing import Any

import numpy as np
import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.inference.estimates import Draws
from hivmodels.inference.stacks import python_mode

REPLICATES = 500


def replicate(model: PyMCModel, draws: Draws | None, seed: int = 0) -> dict[str, np.ndarray]:
    """Data that the posterior might produce, or the prior if `draws` is None: (replicate, row) by source."""
    from pymc.pytensorf import compile as compile_graph

    if not model.observed_RVs:
        return {}
    inputs, outputs = ([], model.observed_RVs) if draws is None else _given_parameters(model, model.observed_RVs)
    simulate = compile_graph(inputs, outputs, random_seed=seed, mode=python_mode(), on_unused_input="ignore")
    chosen = np.arange(REPLICATES) if draws is None else np.linspace(0, len(draws) - 1, REPLICATES).astype(int)
    return _for_each_draw(simulate, model, draws, chosen)


def log_likelihood(model: PyMCModel, posterior: xr.Dataset) -> xr.Dataset:
    """Each row's log-likelihood at each draw, as ArviZ's group of that name."""
    import pymc as pm

    from hivmodels.inference.compiler.density import evaluator

    terms = [pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False) for rv in model.observed_RVs]
    draws = Draws.from_chains(posterior, 0)
    values = _for_each_draw(evaluator(*_given_parameters(model, terms)), model, draws, np.arange(len(draws)))
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    return xr.Dataset(
        {name: (("chain", "draw", f"{name}_row"), rows.reshape(shape)) for name, rows in values.items()},
        {dim: posterior[dim] for dim in ("chain", "draw")},
    )


def _given_parameters(model: PyMCModel, outputs: list[Any]) -> tuple[list[Any], list[Any]]:
    from pytensor.graph import clone_replace

    inputs = [variable.type() for variable in model.free_RVs]
    return inputs, clone_replace(outputs, dict(zip(model.free_RVs, inputs, strict=True)))


def _for_each_draw(function: Any, model: PyMCModel, draws: Draws | None, chosen: np.ndarray) -> dict[str, np.ndarray]:
    values = [] if draws is None else [draws[variable.name] for variable in model.free_RVs]
    with np.errstate(all="ignore"):
        results = [function(*(value[i] for value in values)) for i in chosen]
    return {rv.name: np.array(rows) for rv, rows in zip(model.observed_RVs, zip(*results, strict=True), strict=True)}
