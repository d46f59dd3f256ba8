"""The shape of a `Joint` analysis: its rows of data, its grid of ages and years, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.assay import Assay, assay_in_use
from hivmodels.components.pooling import DRAWS_FOR_MANY_SITES
from hivmodels.components.priors import Priors
from hivmodels.data import limits
from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.schedules import has_sites
from hivmodels.data.population.weighting import Weighting, per_survey
from hivmodels.epi.ages import Band, age_span, reported_bands
from hivmodels.errors import Fault, Faults, InputError, unknown
from hivmodels.models.base import Analysis, Inputs, Layout
from hivmodels.models.joint import mortality
from hivmodels.models.joint.dynamics import Dynamics
from hivmodels.models.joint.inputs import SOURCE_WORDS
from hivmodels.models.joint.lexis_grid import LexisGrid, short_spans
from hivmodels.models.joint.options import JointOptions
from hivmodels.models.joint.parameters import shared_slots, site_parameters
from hivmodels.models.joint.terms import Terms

# The first of these that is given names the sites, and weights the averages unless there is a population.
_MEASURES_INCIDENCE = ("hiv", "cohort", "anc")
_FEWEST_AGES, _LONGEST_FORECAST, _STEEPEST_SURVIVAL = 4, 10, 10
# Stands in for the date of data that have none; it is never reported.
_NOMINAL_YEAR = 2000.5


@dataclass(frozen=True, eq=False, kw_only=True)
class JointLayout(Layout):
    options: JointOptions
    # The rows that are observed, by source.
    rows: Mapping[str, pd.DataFrame]
    # The rows of the sources that measure incidence, with their sizes.
    measured: pd.DataFrame
    dated: bool
    grid: LexisGrid
    bands: list[Band]
    dynamics: Dynamics
    assay: Assay | None
    excess_mortality: pd.DataFrame | None
    weighting: Weighting
    counts_people: bool

    @property
    def shared_parameters(self) -> list[str]:
        """Those that the dynamics take, and that do not differ by site."""
        names = [*self.dynamics.terms.loadings(), "mortality_factor", "art_mortality_ratio"]
        return [name for name in names if name in self.priors]


def lay_out(analysis: Analysis[JointOptions]) -> JointLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    rows, dated = _observed_rows(inputs)
    placed = pd.concat((table[KEYS].assign(source=name) for name, table in rows.items()), ignore_index=True)
    measured = pd.concat(
        (_with_size(rows[name]).assign(source=name) for name in _MEASURES_INCIDENCE if name in rows), ignore_index=True
    )
    sexes = sorted(set(placed.sex)) if placed.sex.nunique() == 1 else ["female", "male"]
    hierarchy, span = analysis.pool(placed.site), _span(placed)
    steady_start = options.start == "steady" if options.start else bool(short_spans(placed).any())
    grid = LexisGrid.around(placed, sexes, span, options.lead_in, _forecast_until(placed, options, dated))
    limits.check_grid(sites=len(grid.sites), ages=len(grid.ages), years=len(grid.years))
    assay = assay_in_use(options.assay, "recent" in rows, log)
    weighting = _weighting(measured, sexes, inputs.get("population"), span, log)
    terms = Terms(grid, steady_start, "coverage" in rows, options.migration)
    bands, counts_people = reported_bands(options.bands, span), _counts_people(analysis, grid)
    _check_population_reaches(weighting, grid, dated)
    table, parameters = inputs.get("excess_mortality"), site_parameters(steady_start)
    slots = shared_slots(terms.loadings(), rows, from_survival=table is None) | (assay.prior_slots() if assay else {})
    priors = analysis.priors(hierarchy, sexes, parameters, slots)
    if assay:
        assay.check(priors)
    ramp = mortality.art_ramp(rows["coverage"], grid) if "coverage" in rows else None
    return JointLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=parameters,
        priors=priors,
        coords={"part": ["shared", "sex contrast"][: len(sexes)], "term": terms.labels},
        sampler=_sampler(hierarchy.has_many_sites, steady_start, table is not None),
        options=options,
        rows=rows,
        measured=measured,
        dated=dated,
        grid=grid,
        bands=bands,
        dynamics=Dynamics(grid, terms, _supplied_mortality(analysis, rows, grid, priors, dated), ramp, table is None),
        assay=assay,
        excess_mortality=table,
        weighting=weighting,
        counts_people=counts_people,
    )


def _observed_rows(inputs: Inputs) -> tuple[dict[str, pd.DataFrame], bool]:
    """The rows by source, and whether they have dates."""
    rows: dict[str, pd.DataFrame] = {name: inputs[name] for name in ("cohort", "deaths", "coverage") if name in inputs}
    if "anc" in inputs:
        if (inputs["anc"].sex == "male").any():
            raise InputError(Fault("has rows for men. Remove them with `where`.", "anc", None, "sex"))
        rows["anc"] = inputs["anc"].query("outcome == 'hiv'").assign(sex="female")
    if "survey" in inputs:
        rows = dict(iter(inputs["survey"].groupby("outcome"))) | rows
    sizes = {
        name: next(c for c in ("trials", "person_years", "positive") if c in table) for name, table in rows.items()
    }
    rows = {name: kept for name, table in rows.items() if len(kept := table[table[sizes[name]] > 0])}
    if not set(_MEASURES_INCIDENCE) & set(rows):
        raise InputError("Nothing here measures incidence. Give a survey, anc or cohort table.")
    undated = [name for name, table in rows.items() if table.year.isna().any()]
    if undated and any(table.year.notna().any() for table in rows.values()):
        raise InputError(Fault("has no year, but other tables do. Add one with `constants`.", undated[0]))
    sites = set(next(rows[name] for name in _MEASURES_INCIDENCE if name in rows).site)
    for name, table in rows.items():
        if strangers := sorted(set(table.site) - sites):
            raise InputError(Fault(unknown("site", strangers[0], sites), name, None, "site"))
    return {
        name: table.fillna({"year": _NOMINAL_YEAR}).reset_index(drop=True) for name, table in rows.items()
    }, not undated


def _span(placed: pd.DataFrame) -> tuple[int, int]:
    youngest, oldest = age_span(placed.age_start.to_numpy(), placed.age_end.to_numpy())
    if oldest - youngest < _FEWEST_AGES or (placed.age_start + placed.age_end).nunique() < 2:
        raise InputError(
            f"Joint needs two or more age groups that span {_FEWEST_AGES} years. For one band, use Recency."
        )
    return int(youngest), int(oldest)


def _forecast_until(placed: pd.DataFrame, options: JointOptions, dated: bool) -> int | None:
    until, last = options.forecast.until, int(placed.year.max())
    if until is not None and not (dated and last <= until <= last + _LONGEST_FORECAST):
        message = f"needs dated data, and a year up to {_LONGEST_FORECAST} years after the last of them."
        raise InputError(Fault(message, "options.forecast.until"))
    return until


def _weighting(
    measured: pd.DataFrame, sexes: list[str], population: pd.DataFrame | None, span: Band, log: DataLog
) -> Weighting:
    """One sample for all years, so that a change in who was surveyed cannot pass for a trend."""
    measured = measured[measured.source == measured.source.iloc[0]]
    sample = per_survey(measured).assign(year=np.nan, outcome="hiv")
    parts = [sample[sample.sex != BOTH_SEXES]] if sexes != [BOTH_SEXES] else []
    for sex in sexes:
        # Where only the other sex was sampled, it lends its numbers: "both" must never mean one sex alone.
        own = sample[sample.sex == sex].groupby("site").agg(first=("age_start", "min"), last=("age_end", "max"))
        reach = own.reindex(sample.site).set_axis(sample.index)
        covered = (sample.age_end > reach["first"]) & (sample.age_start < reach["last"])
        lent = ~covered & (sample.sex != sex)
        parts.append(sample[lent | (sample.sex == BOTH_SEXES)].assign(sex=sex))
        if len(ages := sample[lent & (sample.sex != BOTH_SEXES)]):
            log.warn(
                f"The {SOURCE_WORDS[sample.source.iloc[0]]} data have no {sex} rows at some ages from "
                f"{ages.age_start.min():g} to {ages.age_end.max():g}. Estimates there are borrowed from the other "
                "sex and neighbouring ages."
            )
    weighting = Weighting(pd.concat(parts), population, span)
    weighting.warn_of_site_sizes(log)
    return weighting


def _counts_people(analysis: Analysis[JointOptions], grid: LexisGrid) -> bool:
    """Whether the population table gives each site's and sex's own numbers, and not just their shape."""
    if (population := analysis.inputs.get("population")) is None:
        return False
    own_site = has_sites(population) or (len(grid.sites) == 1 and not analysis.options.only_site)
    own_sex = grid.sexes == [BOTH_SEXES] or set(grid.sexes) <= set(population.sex)
    if not (counts := own_site and own_sex and bool(population.age_start.notna().all())):
        analysis.log.note("population: new infections are not reported, since it is not by each site, sex and age.")
    return counts


def _check_population_reaches(weighting: Weighting, grid: LexisGrid, dated: bool) -> None:
    faults = Faults()
    for site, years in zip(grid.sites, grid.reported, strict=True):
        when = years[0] + 0.5 if dated else np.nan
        for sex in grid.sexes:
            with faults.collect():
                weighting.people(site, sex, (when, when))
    faults.raise_any()


def _supplied_mortality(
    analysis: Analysis[JointOptions], rows: Inputs, grid: LexisGrid, priors: Priors, dated: bool
) -> np.ndarray:
    table = analysis.inputs.get("excess_mortality")
    if table is None:
        lowest, highest = priors["survival_shape"].support
        if not 0 < lowest == highest <= _STEEPEST_SURVIVAL:
            message = f"must be a number above 0 and up to {_STEEPEST_SURVIVAL}. mortality_factor holds the doubt."
            raise InputError(Fault(message, "priors.survival_shape"))
        rates = mortality.untreated_mortality(analysis.options.median_survival_by_age, highest, grid)
    elif dated or table.year.nunique() <= 1:
        rates = mortality.tabled_mortality(table if dated else table.assign(year=np.nan), grid)
    else:
        raise InputError(Fault("has several years, but the other data have none. Give them one.", "excess_mortality"))
    if table is None and not {"coverage", "deaths"} & set(rows):
        analysis.log.warn(
            "Excess mortality is that of untreated infection. Where people are on ART this overstates incidence: "
            "give a coverage, deaths or excess_mortality table."
        )
    return rates


def _sampler(many_sites: bool, steady_start: bool, has_mortality_table: bool) -> dict[str, Any]:
    """Incidence trades off against mortality along a curved ridge; over a long lead-in, against its trend too."""
    for_sites = {"draws": DRAWS_FOR_MANY_SITES} if many_sites else {}
    if steady_start:
        return for_sites | {"target_accept": 0.99}
    if has_mortality_table:
        return for_sites | {"target_accept": 0.95}
    return {"draws": 2000}


def _with_size(rows: pd.DataFrame) -> pd.DataFrame:
    sized = rows if "mass" in rows else rows.assign(mass=rows.person_years, people=rows.person_years)
    return sized[[*KEYS, "mass", "people"]]
