"""From a model and its draws to a `Fit`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import xarray as xr

from hivmodels._lazy import PyMCModel
from hivmodels.components.likelihoods import observations
from hivmodels.inference import stacks
from hivmodels.inference.checks.convergence import Diagnostics, diagnose
from hivmodels.inference.estimates import Draws, summarise
from hivmodels.inference.samplers.settings import Sampler
from hivmodels.report.tables import implausible_incidence_warning
from hivmodels.results.covariate_effects import covariate_effects
from hivmodels.results.fit import Fit
from hivmodels.results.streams import stream_of


@dataclass(frozen=True)
class Run:
    """What a sampler made: the groups `posterior` and `sample_stats`, and what there is to say of them."""

    built: PyMCModel
    groups: dict[str, xr.Dataset]
    sampler: Sampler
    diagnostics: Diagnostics | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    # The names of the variables that a user added to the model in PyMC, or replaced.
    extensions: Sequence[str] = ()


def assemble(model: Any, run: Run, about: dict[str, Any], warnings_of: Callable[..., list[str]]) -> Fit:
    """`about` is what the model says of itself. `warnings_of` takes the estimates and the draws."""
    assert run.sampler.seed is not None
    groups, seen = run.groups, observations(run.built)
    stream = stream_of(run.sampler.seed, run.built, model.inputs)
    draws = Draws.from_chains(groups["posterior"], stream)
    dated = (row for own in seen.values() for row in own.rows.dropna(subset="year").itertuples())
    last_years = {site: year for year, site in sorted((float(row.year), row.site) for row in dated)}
    last_year = max(last_years.values(), default=None)
    quantities = chain(model.derive(draws), covariate_effects(model, draws, last_year))
    estimates = model.hierarchy.areas.labelled(summarise(quantities, model.options.interval))
    diagnostics = run.diagnostics or diagnose(groups["posterior"], groups["sample_stats"], run.sampler.mass_matrix)
    warnings = [
        *implausible_incidence_warning(estimates),
        *diagnostics.warnings,
        *warnings_of(estimates, draws),
        *model.log.warnings,
        *run.warnings,
    ]
    if seen:
        observed = {name: (f"{name}_row", own.rows.events.to_numpy()) for name, own in seen.items()}
        groups = groups | {"observed_data": xr.Dataset(observed)}
    about = about | {"last_year": last_year, "last_years": last_years, "sampling": list(run.notes)}
    about |= model.log.as_saved()
    about["stream"] = stream
    if run.extensions:
        methods = f"{about['methods']} The model was extended in PyMC with {', '.join(run.extensions)}."
        about |= {"extensions": list(run.extensions), "methods": methods}
    fit = model.fit_class(
        spec=model.to_spec() | {"sampler": run.sampler.model_dump(exclude_none=True)},
        about=about,
        versions=stacks.library_versions(),
        inputs=dict(model.inputs),
        groups=groups,
        estimates=estimates,
        diagnostics=replace(diagnostics, warnings=warnings),
        make_model=partial(_itself, model),
    )
    return replace(fit, estimates=fit.marked_estimates)


def _itself(model: Any) -> Any:
    """Unlike a lambda, this can be pickled."""
    return model
