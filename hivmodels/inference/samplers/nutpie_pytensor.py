"""nutpie's NUTS on a model that PyTensor compiles. It is slow to start, and uses only nutpie's public interface."""

import warnings

import nutpie
import xarray as xr
from loky import cpu_count

from hivmodels._lazy import PyMCModel, pt
from hivmodels.components.fields import saved_variables
from hivmodels.inference import stacks
from hivmodels.inference.compiler.compiled import ignore_compiler_notes
from hivmodels.inference.compiler.density import Density, Parameters
from hivmodels.inference.samplers.chains import STATISTICS, nuts_settings
from hivmodels.inference.samplers.nutpie_sampler import require_a_start
from hivmodels.inference.samplers.progress import Progress
from hivmodels.inference.samplers.settings import Remedy, Sampler
from hivmodels.inference.workers import cores_allowed


def run(
    model: PyMCModel, sampler: Sampler, seed: int, progress: Progress, remedy: Remedy | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """These chains cannot go on from where they stopped, so each remedy samples again from the start."""
    parameters = Parameters(model)
    require_a_start(parameters, Density(parameters, pt.as_tensor(model.logp())).value)
    names = [variable.name for variable in saved_variables(model)]
    with warnings.catch_warnings():
        ignore_compiler_notes()
        compiled = nutpie.compile_pymc_model(model, jitter_rvs=parameters.widely_spread, var_names=names)
    while True:
        chains = nutpie.sample(
            compiled,
            draws=sampler.draws,
            chains=sampler.chains,
            cores=min(cores_allowed(sampler.cores) or cpu_count(), sampler.chains),
            seed=seed,
            save_warmup=False,
            progress_bar=progress.is_live,
            # Left to wait by itself, nutpie answers Ctrl-C by returning the draws so far.
            blocking=False,
            # Of nutpie's own mass matrices, this is the nearest to ours by site.
            **nuts_settings(sampler, low_rank=sampler.mass_matrix != "diagonal"),
        )
        try:
            trace = chains.wait()
        except BaseException:
            chains.cancel()
            raise
        posterior = stacks.group(trace, "posterior")[names]
        statistics = stacks.group(trace, "sample_stats")[list(STATISTICS)].rename(STATISTICS)
        if not remedy or (further := remedy(posterior, statistics, sampler)) is None:
            return posterior, statistics
        sampler = further
