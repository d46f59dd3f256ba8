"""The shape of a `Catalytic` analysis: its rows, its curve of incidence and its priors."""

from dataclasses import dataclass

from hivmodels.models.base import Analysis, Layout
from hivmodels.models.catalytic.birth_cohort import Incidence, LogNormalIncidence, SplineIncidence
from hivmodels.models.catalytic.options import CatalyticOptions
from hivmodels.models.catalytic.parameters import GroupParameters, priors_named, shared_slots
from hivmodels.models.catalytic.rows import FittedRows

# Incidence and survival trade off along a ridge in the posterior, which pooling a few sites bends but hardly
# shortens. NUTS would make its U-turn long before it had travelled that ridge, so it is given a least tree depth.
_SAMPLER_FOR_FEW_SITES = {"target_accept": 0.98, "min_treedepth": 6}


@dataclass(frozen=True, eq=False, kw_only=True)
class CatalyticLayout(Layout):
    options: CatalyticOptions
    rows: FittedRows
    curve: Incidence
    parameters: GroupParameters

    def population_summary(self) -> dict[str, str]:
        return self.rows.frame.summary()


def lay_out(analysis: Analysis[CatalyticOptions]) -> CatalyticLayout:
    options, named = analysis.options, priors_named(analysis.earlier_priors, analysis.priors_given)
    rows = FittedRows(analysis)
    hierarchy = analysis.pool(rows.cells.site, "predicted")
    curve: Incidence = LogNormalIncidence()
    terms: list[int] = []
    if options.incidence_curve == "spline":
        curve = SplineIncidence(options.debut_age, rows.span, rows.distinct_ages)
        terms = curve.curve.terms
    parameters = GroupParameters(options, rows.periods, len(terms), named)
    site_parameters = parameters.trend.site_parameters()
    slots = parameters.trend.prior_slots() | shared_slots(options, has_deaths="deaths" in rows.rates)
    priors = analysis.priors(hierarchy, rows.sexes, site_parameters, slots)
    parameters.check(priors)
    return CatalyticLayout(
        hierarchy=hierarchy,
        sexes=rows.sexes,
        site_parameters=site_parameters,
        priors=priors,
        coords=parameters.trend.coords() | ({"term": terms} if terms else {}),
        sampler=_SAMPLER_FOR_FEW_SITES if hierarchy.kind == "partial" and not hierarchy.has_many_sites else {},
        options=options,
        rows=rows,
        curve=curve,
        parameters=parameters,
    )
