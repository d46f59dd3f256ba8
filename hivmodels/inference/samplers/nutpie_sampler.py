"""nutpie's NUTS on our own density. Its compiler would take a minute over each new model."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hivmodels._lazy import PyMCModel, pt
from hivmodels._memory import require_room
from hivmodels.errors import InputError
from hivmodels.inference import stacks
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.samplers.chains import Chains
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Remedy, Sampler
from hivmodels.inference.samplers.warm_up import after_run, warm_up

_STARTS_TRIED, _DRAWS_BETWEEN_LOOKS = 100, 200


def run(
    model: PyMCModel, sampler: Sampler, seed: int, progress: Progress, remedy: Remedy | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Raises one of `NOT_ON_TAPE` if the model must go to PyTensor instead."""
    # With more than one thread, the rounding of linear algebra, and so a seed's draws, could depend on the cores.
    with stacks.without_tracebacks(), threadpool_limits(1):
        density = CompiledDensity(Density(Parameters(model), pt.as_tensor(model.logp())))
        require_a_start(density.density.parameters, lambda point: density(point)[0])
        require_room()
        return sample_density(density, sampler, seed, progress, remedy)


def sample_density(
    density: CompiledDensity, sampler: Sampler, seed: int, progress: Progress, remedy: Remedy | None
) -> tuple[xr.Dataset, xr.Dataset]:
    start, tuned = warm_up(density, sampler, seed, progress)
    while True:
        adapted = sampler.model_copy(update={"tune": sampler.tune - tuned})
        with Chains(density, adapted, seed, start, done=tuned) as chains:
            while sampler.target_accept == adapted.target_accept:
                may_adapt_again = remedy is not None and (sampler.max_target_accept or 0) > sampler.target_accept
                points, statistics = _until_divergence(chains, sampler.draws, may_adapt_again, progress)
                posterior = density.density.parameters.constrain(points)
                if not remedy or (further := remedy(posterior, statistics, sampler)) is None:
                    return posterior, statistics
                sampler = further
        start = after_run(density, start, points, seed)


def _until_divergence(chains: Chains, draws: int, may_stop: bool, progress: Progress) -> tuple[np.ndarray, xr.Dataset]:
    """Chains that will adapt again after a divergence need not finish first."""
    for early in range(_DRAWS_BETWEEN_LOOKS, draws * may_stop, _DRAWS_BETWEEN_LOOKS):
        if chains.diverged_by(early, progress):
            return chains.up_to(early, progress)
    return chains.up_to(draws, progress)


def require_a_start(parameters: Parameters, log_density: Callable[[np.ndarray], float]) -> None:
    """nutpie's own failure gives no cause, and can crash the process on its way out."""
    if not any(np.isfinite(log_density(parameters.start(seed))) for seed in range(_STARTS_TRIED)):
        raise InputError(
            f"The data are impossible at all of {_STARTS_TRIED} starting points near the centre of the priors. "
            "Look for a prior or a fixed value that is in the wrong units, or far from what the data say."
        )
