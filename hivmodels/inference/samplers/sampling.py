"""The one way in to the samplers: NUTS, and IMIS for small models."""

import sys

import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.errors import InputError
from hivmodels.inference.samplers import pymc_sampler
from hivmodels.inference.samplers.settings import Sampler


def sample(model: PyMCModel, sampler: Sampler, seed: int, progress: bool = False) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`, alike whatever the stack; IMIS has statistics of its own."""
    if not model.free_RVs:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Give one a prior.")
    progress_bar = progress and sys.stderr.isatty()
    if progress:
        print(
            f"Sampling {sampler.chains} chains of {sampler.draws:,} draws ({sampler.backend})",
            file=sys.stderr,
        )
    if sampler.backend == "nutpie":
        from hivmodels.inference.samplers import nutpie_sampler

        posterior, statistics = nutpie_sampler.run(model, sampler, seed, progress_bar)
    elif sampler.backend == "imis":
        from hivmodels.inference.samplers import imis_sampler

        posterior, statistics = imis_sampler.run(model, sampler, seed)
    else:
        posterior, statistics = pymc_sampler.run(model, sampler, seed, progress_bar)
    return {"posterior": posterior.drop_attrs(), "sample_stats": statistics.drop_attrs()}
