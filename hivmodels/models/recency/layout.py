"""The shape of a `Recency` analysis: its two regressions, its cross-sections and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hivmodels.components.assay import assay_in_use
from hivmodels.components.curves import AgeCurve
from hivmodels.components.pooling import SiteHierarchy
from hivmodels.components.priors import Prior, PriorSlot
from hivmodels.components.windows import Windows
from hivmodels.data.keys import group_numbers, sexes_surveyed
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyFrame, AnyRates
from hivmodels.data.population.labels import ages_with_results
from hivmodels.data.survey.rounds import rounds_by_date
from hivmodels.epi.ages import Band, age_grid, reported_bands
from hivmodels.errors import Fault, Faults, InputError
from hivmodels.inference.averages import AgeAverages
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.recency.curves import GENTLE_ONSET, SHARP_ONSET, SMOOTH, SmoothCurve
from hivmodels.models.recency.inputs import fitted_span
from hivmodels.models.recency.options import RecencyOptions
from hivmodels.models.recency.regressions import Regression
from hivmodels.models.recency.windows import WindowsByGroup


@dataclass(frozen=True)
class CrossSection:
    """One site at one time; `position` is its place on the draws' site axis."""

    site: str
    position: int
    year: float
    sexes: tuple[str, ...]
    # The range of age that recency results cover, for each sex that has any.
    recency_ages: Mapping[str, Band]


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
    # Below this age, the biomarker estimate keeps the value that it has there.
    level_until: float
    assay: WindowsByGroup | None
    excess_mortality: AnyRates | None
    frame: AnyFrame
    averages: AgeAverages
    rounds: list[list[CrossSection]]

    @property
    def regressions(self) -> dict[str, Regression]:
        """By the outcome that each describes."""
        return {"hiv": self.prevalence} | ({"recent": self.recent} if self.recent else {})

    @cached_property
    def age_columns(self) -> dict[tuple[str, bool], np.ndarray]:
        """On the grid, by outcome and by whether they are slopes. Cached, because patsy is slow."""
        grid, regressions = self.averages.grid, self.regressions.items()
        return {
            (outcome, slope): own.age_columns(grid, slope) for outcome, own in regressions for slope in (False, True)
        }

    def mortality(self, section: CrossSection, sex: str) -> np.ndarray | None:
        rates = self.excess_mortality
        return None if rates is None else rates.at(section.site, sex, self.averages.grid, section.year)

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[RecencyOptions]) -> RecencyLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    cells, domains = inputs["survey"], inputs["conventional"]
    given = assay_in_use(options.assay, "recent" in {*cells.outcome, *domains.outcome}, log)
    assay = Windows(given, options.screening) if given else None
    hierarchy, sexes = analysis.pool(cells.site, "predicted"), sexes_surveyed(cells)
    has_ages = bool(cells.age_start.notna().all())
    span = fitted_span(cells, options)
    bands = reported_bands(options.bands, span) if has_ages else [span]
    cells = cells.assign(group=group_numbers(cells, hierarchy.sites, sexes), round=rounds_by_date(cells, ["site"]))
    prevalence = _regression(cells, "hiv", span, options, SHARP_ONSET)
    onset = SHARP_ONSET if analysis.is_format_1 else GENTLE_ONSET
    recent = _regression(cells, "recent", span, options, onset) if "recent" in set(cells.outcome) else None
    regressions = [prevalence, *([recent] if recent else [])]
    site_parameters = [parameter for regression in regressions for parameter in regression.parameters()]
    mortality = _usable_mortality(inputs.get("excess_mortality"), prevalence, assay, log)
    slots = assay.prior_slots() if assay else {}
    if mortality is not None and not prevalence.time_degree:
        slots["gamma"] = PriorSlot("yearly rate at which prevalence at each age is falling", Prior.of(0))
    if options.weighting == "population" and "population" not in inputs:
        raise InputError(Fault('"population" needs a population table.', "options.weighting"))
    frame = analysis.frame(
        cells[cells.outcome == "hiv"], span, sexes, by_population=options.weighting != "sample", areas=hierarchy.areas
    )
    layout = RecencyLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=site_parameters,
        priors=analysis.priors(hierarchy, sexes, site_parameters, slots),
        coords={dim: terms for regression in regressions for dim, terms in regression.coords().items()},
        options=options,
        cells=cells,
        domains=domains,
        has_ages=has_ages,
        span=span,
        prevalence=prevalence,
        recent=recent,
        level_until=_level_until(cells, span) if options.recency_curve == SMOOTH and not analysis.is_format_1 else 0,
        assay=WindowsByGroup(assay, cells, domains, frame, span) if assay else None,
        excess_mortality=None if mortality is None else frame.rates(mortality, "excess_mortality"),
        frame=frame,
        averages=AgeAverages(age_grid(span), bands, slice(None) if prevalence.curve.terms else slice(0)),
        rounds=[_cross_sections(analysis, rows, hierarchy, span) for _, rows in cells.groupby("round")],
    )
    _check_tables_reach(layout)
    frame.warn()
    _warn_of_untested(layout, log)
    if assay:
        assay.check(layout.priors)
    return layout


def _regression(
    every_cell: pd.DataFrame, outcome: str, span: Band, options: RecencyOptions, onset: float
) -> Regression:
    cells, is_prevalence = every_cell[every_cell.outcome == outcome], outcome == "hiv"
    form = options.prevalence_curve if is_prevalence else options.recency_curve
    reach = min(span[0], every_cell.age_start.min()), max(span[1], every_cell.age_end.max())
    distinct_ages = max((cells.age_start + cells.age_end).nunique(), 1)
    curve = SmoothCurve(reach, distinct_ages, onset) if form == SMOOTH else AgeCurve(form, reach, distinct_ages)
    rounds = int(cells.groupby("site")["round"].nunique().max())
    degree = min(rounds - 1, options.time_degree if is_prevalence else 1)
    name, link = ("prevalence", "logit") if is_prevalence else ("recent", options.recency_link)
    return Regression(name, link, curve, degree, float(np.mean(cells.year.unique())))


def _level_until(cells: pd.DataFrame, span: Band) -> float:
    """The middle of the youngest group, or a year into it if that is sooner.

    The data identify only that group's average. At its youngest ages both curves are steep and uncertain, so the
    posterior mean of incidence would spike there.
    """
    youngest = cells.loc[cells.age_start.fillna(0).idxmin()]
    return span[0] + min(np.nan_to_num(youngest.age_end - youngest.age_start) / 2, 1)


def _usable_mortality(
    table: pd.DataFrame | None, prevalence: Regression, assay: Windows | None, log: DataLog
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


def _cross_sections(
    analysis: Analysis[RecencyOptions], cells: pd.DataFrame, hierarchy: SiteHierarchy, span: Band
) -> list[CrossSection]:
    """For one round. Pooled sites borrow each other's recency results, but neither sex borrows the other's."""

    def recency_ages(rows: pd.DataFrame) -> dict[str, Band]:
        if analysis.is_format_1:
            return dict.fromkeys(cells.sex.unique(), span) if "recent" in set(rows.outcome) else {}
        return {sex: ages for sex, own in rows.groupby("sex") if (ages := ages_with_results(own, span))}

    shared = None if hierarchy.kind == "none" else recency_ages(cells)
    position = {site: i for i, site in enumerate(hierarchy.areas.counted)}
    year, sexes = float(cells.groupby("site").year.first().mean()), tuple(sorted(set(cells.sex)))
    sections = [CrossSection(site, position[site], year, sexes, shared or {}) for site in hierarchy.areas.unsampled]
    for site, rows in cells.groupby("site"):
        ages = recency_ages(rows) if shared is None else shared
        sections.append(CrossSection(site, position[site], rows.year.iloc[0], tuple(sorted(set(rows.sex))), ages))
    return sections


def _check_tables_reach(layout: RecencyLayout) -> None:
    faults = Faults()
    with faults.collect():
        layout.frame.require_people(layout.cells)
    for site, sex, year in layout.cells[["site", "sex", "year"]].drop_duplicates().itertuples(index=False):
        with faults.collect():
            if layout.excess_mortality is not None:
                layout.excess_mortality.require(site, sex, year, layout.span)
    faults.raise_any()


def _warn_of_untested(layout: RecencyLayout, log: DataLog) -> None:
    sections = [section for sections in layout.rounds for section in sections if section.recency_ages]
    for sex, ages in dict.fromkeys(
        (sex, section.recency_ages.get(sex)) for section in sections for sex in section.sexes
    ):
        if ages is None:
            log.warn(
                f"survey: no {sex} row has a recency result, so the assay gives no incidence for that sex or for both "
                "together."
            )
        elif ages != layout.span:
            log.warn(
                f"survey: only people with HIV from age {ages[0]:g} to {ages[1]:g} have recency results, so the assay "
                "gives no incidence for a band that reaches beyond those ages."
            )
