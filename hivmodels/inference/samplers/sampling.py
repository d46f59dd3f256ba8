"""The one way in to the samplers: NUTS, and IMIS for small models."""

import warnings
from functools import partial

import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels._memory import require_room
from hivmodels.errors import FitWarning, InputError
from hivmodels.inference.samplers import pymc_sampler
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Remedy, Sampler


def sample(
    model: PyMCModel, sampler: Sampler, seed: int, progress: Progress | None = None, remedy: Remedy | None = None
) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`, alike whatever the stack; IMIS has statistics of its own.

    Only nutpie's two backends do as a `remedy` asks.
    """
    from hivmodels._jit import on_first_compilation

    if not model.free_RVs:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Give one a prior.")
    require_room()
    progress = progress or Progress(False)
    progress.say(f"Sampling {sampler.chains} chains of {sampler.draws:,} draws ({sampler.backend})")
    with on_first_compilation(partial(progress.say, "Compiling first. This is needed once on each computer.")):
        if sampler.backend == "imis":
            from hivmodels.inference.samplers import imis_sampler

            posterior, statistics = imis_sampler.run(model, sampler, seed)
        elif sampler.backend == "pymc":
            posterior, statistics = pymc_sampler.run(model, sampler, seed, progress.is_live)
        else:
            posterior, statistics = _by_nutpie(model, sampler, seed, progress, remedy)
    return {"posterior": posterior.drop_attrs(), "sample_stats": statistics.drop_attrs()}


def _by_nutpie(
    model: PyMCModel, sampler: Sampler, seed: int, progress: Progress, remedy: Remedy | None
) -> tuple[xr.Dataset, xr.Dataset]:
    from hivmodels.inference.compiler.compiled import why_by_pytensor
    from hivmodels.inference.compiler.evaluation import NOT_ON_TAPE
    from hivmodels.inference.samplers import nutpie_pytensor, nutpie_sampler

    if sampler.backend == "nutpie":
        try:
            return nutpie_sampler.run(model, sampler, seed, progress, remedy)
        except NOT_ON_TAPE as error:
            sampler, reason = sampler.model_copy(update={"backend": "nutpie_pytensor"}), why_by_pytensor(error)
        progress.say(f"Falling back on the backend {sampler.backend}, which can take a minute or two to compile.")
        if remedy:
            remedy.start_again(sampler, reason)
        else:
            warnings.warn(reason, FitWarning, stacklevel=3)
    return nutpie_pytensor.run(model, sampler, seed, progress, remedy)
