"""PyMC's own NUTS."""

import multiprocessing

import xarray as xr

from hivmodels._lazy import PyMCModel, pm
from hivmodels.components.fields import saved_variables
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
        cores=cores_allowed(sampler.cores) if _can_fork() else 1,
        random_seed=seed,
        init="jitter+adapt_diag" if sampler.mass_matrix == "diagonal" else "jitter+adapt_full",
        nuts={"target_accept": sampler.target_accept, "max_treedepth": sampler.max_treedepth},
        var_names=[variable.name for variable in saved_variables(model)],
        progressbar=progress_bar,
        compute_convergence_checks=False,
    )
    posterior = stacks.group(trace, "posterior")
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (sampler.chains, sampler.draws):
        # PyMC answers Ctrl-C by returning the draws so far.
        raise KeyboardInterrupt
    kept = ["diverging", "energy", "n_steps", "step_size", "tree_depth", "reached_max_treedepth", "lp"]
    return posterior, stacks.group(trace, "sample_stats")[kept]


def _can_fork() -> bool:
    """A process that is started afresh, as on Windows, runs the user's script again and hangs without a main guard."""
    return (multiprocessing.get_start_method(allow_none=True) or multiprocessing.get_all_start_methods()[0]) == "fork"
