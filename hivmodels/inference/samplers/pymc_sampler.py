"""PyMC's own NUTS."""

import xarray as xr

from hivmodels._lazy import PyMCModel, pm
from hivmodels.inference import stacks
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.inference.workers import cores_allowed


def run(model: PyMCModel, sampler: Sampler, seed: int, progress_bar: bool) -> tuple[xr.Dataset, xr.Dataset]:
    trace = pm.sample(
        model=model,
        nuts_sampler="pymc",
        draws=sampler.draws,
        tune=sampler.tune,
        chains=sampler.chains,
        cores=cores_allowed(sampler.cores),
        random_seed=seed,
        init="jitter+adapt_diag" if sampler.mass_matrix == "diagonal" else "jitter+adapt_full",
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
