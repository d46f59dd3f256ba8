"""The one way in to the samplers: NUTS, and IMIS for small models."""

from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.errors import InputError
from hivmodels.inference.samplers import pymc_sampler
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Sampler

if TYPE_CHECKING:
    from hivmodels.inference.samplers.nutpie_sampler import Remedy


def sample(
    model: PyMCModel, sampler: Sampler, seed: int, progress: Progress | None = None, remedy: "Remedy | None" = None
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`, alike whatever the stack; IMIS has statistics of its own.

    Only nutpie's chains can go on as a `remedy` asks.
    """
    from hivmodels._jit import on_first_compilation

    if not model.free_RVs:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Give one a prior.")
    progress = progress or Progress(False)
    progress.say(f"Sampling {sampler.chains} chains of {sampler.draws:,} draws ({sampler.backend})")
    with on_first_compilation(partial(progress.say, "Compiling first. This is needed once on each computer.")):
        if sampler.backend == "nutpie":
            from hivmodels.inference.samplers import nutpie_sampler

            posterior, statistics = nutpie_sampler.run(model, sampler, seed, progress, remedy)
        elif sampler.backend == "imis":
            from hivmodels.inference.samplers import imis_sampler

            posterior, statistics = imis_sampler.run(model, sampler, seed)
        else:
            posterior, statistics = pymc_sampler.run(model, sampler, seed, progress.is_live)
    return {"posterior": posterior.drop_attrs(), "sample_stats": statistics.drop_attrs()}
