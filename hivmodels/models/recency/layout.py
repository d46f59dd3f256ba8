"""The shape of a `Recency` analysis: its two regressions, its cross-sections and its priors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay, assay_in_use
from hivmodels.components.curves import AgeCurve
from hivmodels.components.pooling import DRAWS_FOR_MANY_SITES, SiteHierarchy
from hivmodels.components.priors import Prior, PriorSlot
from hivmodels.data.keys import group_numbers, sexes_surveyed
from hivmodels.data.log import DataLog
from hivmodels.data.population.rounds import rounds_by_date
from hivmodels.data.population.schedules import rate_schedule
from hivmodels.data.population.weighting import Weighting
from hivmodels.epi.ages import Band, age_grid, age_span, reported_bands
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.inference.averages import AgeAverages
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.recency.curves import SMOOTH, SmoothCurve
from hivmodels.models.recency.options import RecencyOptions
from hivmodels.models.recency.regressions import Regression

# With no ages the curves are flat, so any span serves; it is never reported.
_NOMINAL_SPAN = (15.0, 50.0)


@dataclass(frozen=True)
class CrossSection:
    """One site at one time; `position` is its place on the draws' site axis."""

    site: str
    position: int
    year: float
    sexes: tuple[str, ...]
    has_recency: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class RecencyLayout(Layout):
    options: RecencyOptions
    # The survey's effective counts, with each row's `group` and `round`.
    cells: pd.DataFrame
    # The counts behind each conventional estimate.
    domains: pd.DataFrame
    has_ages: bool
    span: Band
    prevalence: Regression
    recent: Regression | None
    assay: Assay | None
    excess_mortality: pd.DataFrame | None
    weighting: Weighting
    averages: AgeAverages
    rounds: list[list[CrossSection]]

    @property
    def regressions(self) -> dict[str, Regression]:
        """By the outcome that each describes."""
        return {"hiv": self.prevalence} | ({"recent": self.recent} if self.recent else {})

    def mortality(self, section: CrossSection, sex: str) -> np.ndarray:
        assert self.excess_mortality is not None
        schedule = rate_schedule(self.excess_mortality, "excess_mortality", section.site, sex, section.year)
        return schedule.require(*self.averages.grid[[0, -1]]).rate_at(self.averages.grid)


def lay_out(analysis: Analysis[RecencyOptions]) -> RecencyLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    cells, domains = inputs["survey"], inputs["conventional"]
    assay = assay_in_use(options.assay, "recent" in {*cells.outcome, *domains.outcome}, log)
    hierarchy, sexes = analysis.pool(cells.site), sexes_surveyed(cells)
    has_ages = bool(cells.age_start.notna().all())
    span, bands = _span_and_bands(cells, options) if has_ages else (_NOMINAL_SPAN, [_NOMINAL_SPAN])
    cells = cells.assign(group=group_numbers(cells, hierarchy.sites, sexes), round=rounds_by_date(cells, ["site"]))
    prevalence = _regression(cells, "hiv", span, options)
    recent = _regression(cells, "recent", span, options) if "recent" in set(cells.outcome) else None
    regressions = [prevalence, *([recent] if recent else [])]
    site_parameters = [parameter for regression in regressions for parameter in regression.parameters()]
    mortality = _usable_mortality(inputs.get("excess_mortality"), prevalence, assay, log)
    slots = assay.prior_slots() if assay else {}
    if mortality is not None and not prevalence.time_degree:
        slots["gamma"] = PriorSlot("yearly rate at which prevalence at each age is falling", Prior.of(0))
    layout = RecencyLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=site_parameters,
        priors=analysis.priors(hierarchy, sexes, site_parameters, slots),
        coords={dim: terms for regression in regressions for dim, terms in regression.coords().items()},
        # A low-rank mass matrix undoes the correlation of a curve's terms; where it costs too much, more draws do.
        sampler={"draws": DRAWS_FOR_MANY_SITES} if hierarchy.has_many_sites else {"mass_matrix": "low_rank"},
        options=options,
        cells=cells,
        domains=domains,
        has_ages=has_ages,
        span=span,
        prevalence=prevalence,
        recent=recent,
        assay=assay,
        excess_mortality=mortality,
        weighting=_weighting(analysis, cells, span),
        averages=AgeAverages(age_grid(span), bands, slice(None) if prevalence.curve.terms else slice(0)),
        rounds=[_cross_sections(rows, hierarchy) for _, rows in cells.groupby("round")],
    )
    _check_tables_reach(layout)
    if assay:
        assay.check(layout.priors)
    return layout


def _span_and_bands(cells: pd.DataFrame, options: RecencyOptions) -> tuple[Band, list[Band]]:
    youngest, oldest = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
    if options.ages:
        youngest, oldest = max(youngest, options.ages[0]), min(oldest, options.ages[1])
    if youngest >= oldest:
        raise InputError(Fault("the survey only touches this range. Widen it.", "options.ages"))
    return (youngest, oldest), reported_bands(options.bands, (youngest, oldest))


def _regression(every_cell: pd.DataFrame, outcome: str, span: Band, options: RecencyOptions) -> Regression:
    cells, is_prevalence = every_cell[every_cell.outcome == outcome], outcome == "hiv"
    form = options.prevalence_curve if is_prevalence else options.recency_curve
    reach = min(span[0], every_cell.age_start.min()), max(span[1], every_cell.age_end.max())
    distinct_ages = max((cells.age_start + cells.age_end).nunique(), 1)
    curve = SmoothCurve(reach, distinct_ages) if form == SMOOTH else AgeCurve(form, reach, distinct_ages)
    rounds = int(cells.groupby("site")["round"].nunique().max())
    degree = min(rounds - 1, options.time_degree if is_prevalence else 1)
    name, link = ("prevalence", "logit") if is_prevalence else ("recent", options.recency_link)
    return Regression(name, link, curve, degree, float(np.mean(cells.year.unique())))


def _usable_mortality(
    table: pd.DataFrame | None, prevalence: Regression, assay: Assay | None, log: DataLog
) -> pd.DataFrame | None:
    if table is not None and not prevalence.curve.terms:
        log.warn("The synthetic cohort needs prevalence at two or more ages, so excess mortality is not used.")
        table = None
    if table is None and assay is None:
        raise InputError(
            "Nothing here measures incidence. Give recency results (a column `recent`) with an assay, "
            "or prevalence by age with an excess_mortality table."
        )
    return table


def _weighting(analysis: Analysis[RecencyOptions], cells: pd.DataFrame, span: Band) -> Weighting:
    if analysis.options.weighting == "population" and "population" not in analysis.inputs:
        raise InputError(Fault('"population" needs a population table.', "options.weighting"))
    population = None if analysis.options.weighting == "sample" else analysis.inputs.get("population")
    weighting = Weighting(cells, population, span)
    weighting.warn_of_site_sizes(analysis.log)
    weighting.warn_of_unsurveyed_ages(analysis.log)
    return weighting


def _cross_sections(cells: pd.DataFrame, hierarchy: SiteHierarchy) -> list[CrossSection]:
    assayed = set(cells.site[cells.outcome == "recent"])
    borrows = bool(assayed) and hierarchy.kind != "none"
    return [
        CrossSection(
            site,
            hierarchy.sites.index(site),
            rows.year.iloc[0],
            tuple(sorted(set(rows.sex))),
            borrows or site in assayed,
        )
        for site, rows in cells.groupby("site")
    ]


def _check_tables_reach(layout: RecencyLayout) -> None:
    faults = Faults()
    for section in (section for sections in layout.rounds for section in sections):
        for sex in section.sexes:
            with faults.collect():
                layout.weighting.people(section.site, sex, (section.year, section.year))
            with faults.collect():
                if layout.excess_mortality is not None:
                    layout.mortality(section, sex)
    faults.raise_any()
