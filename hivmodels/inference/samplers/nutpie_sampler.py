"""nutpie's NUTS on our own density. Its compiler would take a minute over each new model."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pytensor
import xarray as xr
from threadpoolctl import threadpool_limits

from hivmodels._lazy import PyMCModel
from hivmodels.errors import InputError
from hivmodels.inference.compiler.compiled import CompiledDensity
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.samplers.chains import Chains
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.samplers.warm_up import warm_up

# From the draws so far, their statistics and their settings, to the settings to go on with, or None to stop.
Remedy: TypeAlias = Callable[[xr.Dataset, xr.Dataset, Sampler], Sampler | None]

_STARTS_TRIED = 100


def run(
    model: PyMCModel,
    sampler: Sampler,
    seed: int,
    progress: Progress,
    remedy: Remedy | None = None,
    log_density: Any = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Samples the model's posterior, or another `log_density` of its parameters."""
    # PyTensor would note the Python stack behind every variable of these graphs, which no user reads.
    # With more than one thread, the rounding of linear algebra, and so a seed's draws, could depend on the cores.
    with pytensor.config.change_flags(traceback__limit=0), threadpool_limits(1):
        target: Any = model.logp() if log_density is None else log_density
        density = CompiledDensity(Density(Parameters(model), target))
        _require_a_start(density)
        return sample_density(density, sampler, seed, progress, remedy)


def sample_density(
    density: CompiledDensity, sampler: Sampler, seed: int, progress: Progress, remedy: Remedy | None
) -> tuple[xr.Dataset, xr.Dataset]:
    start, tuned = warm_up(density, sampler, seed, progress)
    while True:
        adapted = sampler.model_copy(update={"tune": sampler.tune - tuned})
        with Chains(density, adapted, seed, start, done=tuned) as chains:
            while sampler.target_accept == adapted.target_accept:
                points, statistics = chains.up_to(sampler.draws, progress)
                posterior = density.density.parameters.constrain(points)
                if not remedy or (further := remedy(posterior, statistics, sampler)) is None:
                    return posterior, statistics
                sampler = further


def _require_a_start(density: CompiledDensity) -> None:
    """nutpie's own failure gives no cause, and can crash the process on its way out."""
    if not any(np.isfinite(density(density.density.parameters.start(seed))[0]) for seed in range(_STARTS_TRIED)):
        raise InputError(
            f"The data are impossible at all of {_STARTS_TRIED} starting points near the centre of the priors. "
            "Look for a prior or a fixed value that is in the wrong units, or far from what the data say."
        )
