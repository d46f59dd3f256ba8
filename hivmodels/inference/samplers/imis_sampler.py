"""IMIS on a PyMC model. It shares NUTS's compiled density, and evaluates the prior in NumPy."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import clone_replace
from pytensor.graph.traversal import ancestors

from hivmodels._lazy import PyMCModel, Tensor, pt
from hivmodels.errors import InputError
from hivmodels.inference.compiler.compiled import value_and_gradient
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.compiler.evaluation import evaluator_of_many
from hivmodels.inference.samplers.imis import Target, imis
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.stacks import python_mode

# Importance sampling needs exponentially more draws as dimensions are added.
_MOST_PARAMETERS = 60


def run(model: PyMCModel, sampler: Sampler, seed: int) -> tuple[xr.Dataset, xr.Dataset]:
    parameters = Parameters(model)
    if (dimension := len(parameters.centre)) > _MOST_PARAMETERS:
        raise InputError(
            f"IMIS serves models of up to {_MOST_PARAMETERS} parameters, and this has {dimension}. "
            'Fit fewer sites, or set the sampler\'s backend to "nutpie".'
        )
    target = Target(
        lambda count, rng: _draw_prior(model, count, rng),
        _log_prior(parameters),
        value_and_gradient(Density(parameters, pt.as_tensor(model.logp()))),
        dimension,
    )
    shape = sampler.chains, sampler.draws
    found = imis(target, shape[0] * shape[1], sampler.imis_iterations, np.random.default_rng(seed))
    posterior = parameters.constrain(found.points.reshape(*shape, dimension))
    statistics = {
        "lp": found.log_posterior.reshape(shape),
        "log_marginal_likelihood": np.full(shape, found.log_evidence),
        "log_marginal_likelihood_se": np.full(shape, found.log_evidence_se),
        "imis_iterations": np.full(shape, found.iterations),
        "imis_converged": np.full(shape, found.converged),
    }
    coords = {"chain": posterior.chain, "draw": posterior.draw}
    return posterior, xr.Dataset({name: (("chain", "draw"), values) for name, values in statistics.items()}, coords)


def _log_prior(parameters: Parameters) -> Callable[[np.ndarray], np.ndarray]:
    evaluate = evaluator_of_many(parameters.variables, parameters.model.varlogp)

    def log_prior(points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(evaluate(*parameters.split(points)), nan=-np.inf, neginf=-np.inf)

    return log_prior


def _draw_prior(model: PyMCModel, count: int, rng: np.random.Generator) -> np.ndarray:
    """A variable that depends on no other is drawn in one call; the rest, one draw at a time."""
    drawn: dict[Tensor, np.ndarray] = {}
    columns = []
    for variable in model.free_RVs:
        upstream = set(ancestors(variable.owner.inputs, blockers=list(drawn)))
        parents = {parent: parent.type() for parent in drawn if parent in upstream}
        inputs, values = list(parents.values()), [drawn[parent] for parent in parents]
        output = clone_replace(variable, parents) if parents else change_dist_size(variable, (count,), expand=True)
        draw = compile_graph(inputs, output, random_seed=int(rng.integers(2**62)), mode=python_mode())
        drawn[variable] = np.array([draw(*row) for row in zip(*values, strict=True)]) if parents else draw()
        free = drawn[variable]
        if (transform := model.rvs_to_transforms[variable]) is not None:
            value = variable.type()
            unconstrained = clone_replace(transform.forward(value, *variable.owner.inputs), parents)
            with np.errstate(divide="ignore"):
                free = evaluator_of_many([value, *inputs], unconstrained)(free, *values)
        columns.append(free.reshape(count, -1))
    # A draw can round to the very edge of its range, which is infinitely far on this scale.
    return np.nan_to_num(np.hstack(columns), posinf=40, neginf=-700)
