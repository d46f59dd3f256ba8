"""What a model says of its own data: replicates, and the likelihood of each row."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hivmodels._lazy import PyMCModel, Tensor, pm
from hivmodels.components.likelihoods import observations, observed_variables
from hivmodels.inference.estimates import Draws
from hivmodels.inference.stacks import python_mode

REPLICATES = 500


def replicate(model: PyMCModel, draws: Draws | None, seed: int = 0, count: int = REPLICATES) -> dict[str, np.ndarray]:
    """Data that the posterior might produce, or the prior if `draws` is None: (replicate, row) by source."""
    if draws is None:
        return _from_prior(model, seed, count)
    chosen = np.linspace(0, len(draws) - 1, count).astype(int)
    return posterior_predictive(model, Draws(draws.posterior.isel(sample=chosen), seed))


def posterior_predictive(model: PyMCModel, draws: Draws) -> dict[str, np.ndarray]:
    """One replicate of each source for each draw."""
    sources, variables, found = observations(model), observed_variables(model), {}
    parameters = {name: variables[name].owner.op.dist_params(variables[name].owner) for name in sources}
    values = iter(_at_draws(model, draws, [parameter for own in parameters.values() for parameter in own]))
    for name, seen in sources.items():
        assert seen.draw is not None
        own = [next(values).reshape(len(draws), -1) for _ in parameters[name]]
        found[name] = seen.draw(*own, rng=draws.rng(f"replicates of {name}"), size=(len(draws), len(seen.rows)))
    return found


def log_likelihood(model: PyMCModel, posterior: xr.Dataset) -> xr.Dataset:
    """Each row's log-likelihood at each draw, as ArviZ's group of that name."""
    terms = [pm.logp(rv, model.rvs_to_values[rv], warn_rvs=False) for rv in model.observed_RVs]
    values = _at_draws(model, Draws.from_chains(posterior, 0), terms)
    shape = posterior.sizes["chain"], posterior.sizes["draw"], -1
    return xr.Dataset(
        {
            name: (("chain", "draw", f"{name}_row"), rows.reshape(shape))
            for name, rows in zip(observed_variables(model), values, strict=True)
        },
        {dim: posterior[dim] for dim in ("chain", "draw")},
    )


def _from_prior(model: PyMCModel, seed: int, count: int) -> dict[str, np.ndarray]:
    from pymc.pytensorf import compile as compile_graph

    if not model.observed_RVs:
        return {}
    simulate = compile_graph([], model.observed_RVs, random_seed=seed, mode=python_mode())
    with np.errstate(all="ignore"):
        results = [simulate() for _ in range(count)]
    return dict(zip(observed_variables(model), map(np.array, zip(*results, strict=True)), strict=True))


def _at_draws(model: PyMCModel, draws: Draws, outputs: Sequence[Tensor]) -> list[np.ndarray]:
    """Starts from the nearest named variables, as the estimates do, so the two agree even if a user replaced one."""
    from pytensor.graph import clone_replace
    from pytensor.graph.traversal import ancestors

    from hivmodels.inference.compiler.evaluation import at_each

    if not outputs:
        return []
    drawn = [variable for variable in (*model.free_RVs, *model.deterministics) if variable.name in draws]
    reached = set(ancestors(outputs, blockers=drawn))
    used = [variable for variable in drawn if variable in reached] or drawn[:1]
    inputs = [variable.type() for variable in used]
    given = clone_replace(list(outputs), dict(zip(used, inputs, strict=True)))
    return at_each(inputs, [draws[variable.name] for variable in used], given)
