"""The PyMC model of `Joint`: the priors, then what each kind of data sees of the fields.

The fields, incidence, mortality and prevalence by age and year, follow from the parameters in `dynamics.py`.
"""

import numpy as np

from hivmodels._lazy import Tensor, pm, pt
from hivmodels.components import likelihoods
from hivmodels.components.priors import Priors, mark_stated
from hivmodels.epi.estimators import DAYS_PER_YEAR
from hivmodels.models.joint.dynamics import Fields
from hivmodels.models.joint.layout import JointLayout

# Those who test recent were infected, on average, between half an MDRI ago (if recency ends at a fixed time)
# and a whole one (if it ends at a constant rate).
_MEAN_TIME_RECENT = 2 / 3


def build(layout: JointLayout) -> None:
    fields = layout.dynamics.fields(_parameters(layout))
    _observe(layout, fields, layout.priors)
    if assay := layout.assay:
        mdri, frr = assay.variables(layout.priors)
        _observe_recency(layout, fields, mdri, frr, assay.mdri_days, assay.cutoff_days)


def _parameters(layout: JointLayout) -> dict[str, Tensor]:
    """The standard errors here guide the sampler's coordinates, and leave the posterior unchanged."""
    rows = layout.rows
    events = {"hiv": "events", "cohort": "seroconversions", "incidence": "seroconversions"}
    cases = sum(rows[name][column].sum() for name, column in events.items() if name in rows)
    sites, terms = len(layout.grid.sites), layout.dynamics.terms
    error = 3 / np.sqrt(1 + cases / sites / len(layout.sexes))
    errors = {
        "incidence_level": error,
        "starting_prevalence": error,
        "incidence_trend": error / 3,
        "entry_prevalence": 6 * error,
    }
    found = {name: layout.priors.variable(name) for name in layout.shared_parameters}
    stretch = terms.stretch(found, cases / (sites if layout.hierarchy.kind == "none" else 1), len(layout.sexes))
    for p in layout.site_parameters:
        guide = {"stretch": stretch} if p.name == "terms" else {"standard_error": errors[p.name]}
        found[p.name] = layout.hierarchy.variable(p, layout.priors, **guide)
    if not layout.priors["terms"].is_fixed:
        average = pm.modelcontext(None).named_vars.get("terms_average", found["terms"])
        mark_stated(average, layout.priors["terms"], terms.without_roughness())
    return found


def _observe(layout: JointLayout, fields: Fields, priors: Priors) -> None:
    rows, infected = layout.rows, fields.prevalence
    if "hiv" in rows:
        likelihoods.binomial("hiv", rows["hiv"], _mean(layout, "hiv", infected))
    if "anc" in rows:
        prevalence = _mean(layout, "anc", infected)
        raised = prevalence * priors.variable("anc_odds_ratio")
        likelihoods.binomial("anc", rows["anc"], raised / (raised + 1 - prevalence))
    # Published incidence stands as the cohort that would have its standard error.
    for source in [name for name in ("cohort", "incidence") if name in rows]:
        likelihoods.poisson(
            source, rows[source], "seroconversions", _among(layout, source, fields.incidence, 1 - infected)
        )
    if "deaths" in rows:
        rate = _among(layout, "deaths", fields.excess_mortality, infected) + priors.variable("background_mortality")
        likelihoods.poisson("deaths", rows["deaths"], "deaths", rate)
    if "coverage" in rows:
        cells = rows["coverage"].assign(events=rows["coverage"].on_art, trials=rows["coverage"].positive)
        likelihoods.binomial("coverage", cells, _among(layout, "coverage", fields.treated_share, infected))


def _observe_recency(
    layout: JointLayout, fields: Fields, mdri: Tensor, frr: Tensor, typical_mdri: float, cutoff: float
) -> None:
    """The identity behind the Kassanjee estimator, read forwards. Times are in days."""
    lag = _MEAN_TIME_RECENT * typical_mdri / DAYS_PER_YEAR
    infections = _mean(layout, "recent", fields.incidence * (1 - fields.prevalence), lag)
    share = frr + infections * (mdri - frr * cutoff) / DAYS_PER_YEAR / _mean(layout, "recent", fields.prevalence)
    # The identity can pass 1 where almost nobody is infected. This bends it by under 0.1% below a half.
    likelihoods.binomial("recent", layout.rows["recent"], share / pt.sqrt(pt.sqrt(pt.sqrt(1 + share**8))))


def _mean(layout: JointLayout, source: str, field: Tensor, lag: float = 0.0) -> Tensor:
    from hivmodels.components.sparse import weighted_sums

    return weighted_sums(layout.grid.averaging(layout.rows[source], layout.frame, lag), field)


def _among(layout: JointLayout, source: str, field: Tensor, share: Tensor) -> Tensor:
    return _mean(layout, source, field * share) / _mean(layout, source, share)
