"""The one way in to the samplers: NUTS, and IMIS for small models."""

import sys
from typing import Any, Literal

import xarray as xr
from pydantic import Field

from hivmodels._lazy import pm
from hivmodels.errors import InputError
from hivmodels.inference import stacks
from hivmodels.inference.workers import cores_allowed
from hivmodels.settings import Settings


class Sampler(Settings):
    """The keys of `[sampler]` in a spec, and the keywords of `Model.fit`."""

    backend: Literal["nutpie", "pymc", "imis"] = "nutpie"
    draws: int = Field(default=1000, ge=10)
    tune: int = Field(default=1000, ge=10)
    chains: int = Field(default=4, ge=1)
    cores: int | None = Field(default=None, ge=1)
    target_accept: float = Field(default=0.9, gt=0, lt=1)
    min_treedepth: int = Field(default=0, ge=0, le=20)
    max_treedepth: int = Field(default=10, ge=1, le=20)
    mass_matrix: Literal["diagonal", "low_rank"] = "diagonal"
    imis_iterations: int = Field(default=500, ge=0)
    seed: int | None = Field(default=None, ge=0, lt=2**63)


def sample(model: Any, sampler: Sampler, seed: int, progress: bool = False) -> dict[str, xr.Dataset]:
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
        from hivmodels.inference import nutpie_sampler

        posterior, statistics = nutpie_sampler.run(model, sampler, seed, progress_bar)
    elif sampler.backend == "imis":
        from hivmodels.inference import imis_sampler

        posterior, statistics = imis_sampler.run(model, sampler, seed)
    else:
        posterior, statistics = _run_pymc(model, sampler, seed, progress_bar)
    return {"posterior": posterior.drop_attrs(), "sample_stats": statistics.drop_attrs()}


def _run_pymc(model: Any, sampler: Sampler, seed: int, progress_bar: bool) -> tuple[xr.Dataset, xr.Dataset]:
    trace = pm.sample(
        model=model,
        nuts_sampler="pymc",
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=cores_allowed(sampler.cores),
        random_seed=seed,
        init="jitter+adapt_full" if sampler.mass_matrix == "low_rank" else "jitter+adapt_diag",
        nuts={"target_accept": sampler.target_accept, "max_treedepth": sampler.max_treedepth},
        progressbar=progress_bar,
        compute_convergence_checks=False,
    )
    posterior = stacks.group(trace, "posterior")
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (sampler.chains, sampler.draws):
        # PyMC answers Ctrl-C by returning the draws so far.
        raise KeyboardInterrupt
    kept = ["diverging", "energy", "n_steps", "step_size", "tree_depth", "reached_max_treedepth", "lp"]
    return posterior, stacks.group(trace, "sample_stats")[kept]
