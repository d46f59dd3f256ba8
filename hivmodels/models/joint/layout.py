"""The shape of a `Joint` analysis: its rows of data, its grid of ages and years, and its priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.assay import assay_in_use
from hivmodels.components.mortality import ART_SLOTS, NaturalHistory, Programme, epidemic_start
from hivmodels.components.pooling import SiteHierarchy, SiteParameter
from hivmodels.components.priors import Priors, PriorSlot
from hivmodels.components.windows import Windows
from hivmodels.data import limits
from hivmodels.data.keys import ALL_SITES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population import AnyFrame
from hivmodels.epi.ages import YOUNGEST_ADULT, Band, age_span, reported_bands
from hivmodels.errors import Fault, InputError
from hivmodels.latent.assumptions import Assumptions
from hivmodels.latent.dynamics import FIELDS, Dynamics
from hivmodels.latent.grid import LONGEST_FORECAST, LexisGrid, note_shared_years, short_spans, with_years
from hivmodels.latent.mortality import (
    FixedMortality,
    Rollout,
    StagedMortality,
    tabled_mortality,
    untreated_mortality,
)
from hivmodels.latent.patterns import PARENTS_AGES, Patterns
from hivmodels.latent.setting import Setting
from hivmodels.latent.terms import Terms
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.joint.options import JointOptions
from hivmodels.models.joint.parameters import shared_slots, site_parameters
from hivmodels.models.joint.rows import Rows, check_totals, keys_of, observed_rows, on_grid, sample_of
from hivmodels.sources import SOURCES, Coverage, RecencyResults, Source

_FEWEST_AGES, _STEEPEST_SURVIVAL = 4, 10
# In this many years a population seldom grows by a tenth.
_LEVEL_YEARS = 3
# With fewer draws, the largest of so many R-hats would be above its threshold by chance alone.
_ONE_SITE: dict[str, Any] = {"start": "mode", "draws": 700}
_MANY_SITES: dict[str, Any] = {"draws": 800}
# Antenatal series by age fix the smooth terms, whose roughness then lies on a curved ridge. NUTS would turn too soon.
_LONG_TRAJECTORIES = {"min_treedepth": 6, "max_treedepth": 6}
# From this age up to 15, the people with HIV are taken to be those who were infected as children.
_YOUNGEST_ENTRY = 12
_STEPS_OF_CARE = {"diagnosed_share": "diagnosis", "treated_share": "art", "suppressed_share": "suppression"}


@dataclass(frozen=True, eq=False, kw_only=True)
class JointLayout(Layout):
    options: JointOptions
    # Each with its rows.
    sources: list[Source]
    # The keys of the rows that measure incidence or prevalence.
    measured: pd.DataFrame
    dated: bool
    grid: LexisGrid
    bands: list[Band]
    dynamics: Dynamics
    excess_mortality: pd.DataFrame | None
    # Of each site.
    programmes: list[Programme]
    frame: AnyFrame
    counts_people: bool

    @property
    def rows(self) -> Mapping[str, pd.DataFrame]:
        return {source.name: source.rows for source in self.sources}

    @property
    def shared_parameters(self) -> list[str]:
        """Those that the dynamics take, and that do not differ by site."""
        names = [
            *self.dynamics.terms.loadings(),
            "mortality_factor",
            "art_mortality_ratio",
            "art_prevention",
            "starting_site_spread",
            *ART_SLOTS,
        ]
        return [name for name in names if name in self.priors]

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[JointOptions], own: Sequence[Source] = ()) -> JointLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    rows, dated = observed_rows([*SOURCES, *own], inputs)
    sampled, sample = sample_of(rows)
    context = set() if analysis.is_format_1 else {source for source in rows if not source.sets_the_grid}
    if not analysis.is_format_1 and sample.site.nunique() > 1:
        sample = sample[sample.site != ALL_SITES]
    hierarchy = analysis.pool(sample.site, "fitted")
    # Results that were saved before the assumptions existed have none of them, and have two spatial effects.
    hierarchy.sums_spatial_effects = any(options.assumptions.model_dump().values())
    placed = hierarchy.areas.at_sites(keys_of({source: rows[source] for source in rows if source not in context}))
    placed = with_years(placed, inputs.get("usual_years"), log)
    sexes = sorted(set(placed.sex)) if placed.sex.nunique() == 1 else ["female", "male"]
    span = _span(placed, options.assumptions)
    steady_start = options.start == "steady" if options.start else bool(short_spans(placed).any())
    later = hierarchy.areas.at_own_sites(keys_of({source: rows[source] for source in rows if source.is_routine}))
    grid = LexisGrid.around(placed, sexes, span, options.lead_in, _until(placed, rows, options, dated), later)
    note_shared_years(grid, log)
    limits.check_grid(sites=len(grid.sites), ages=len(grid.ages), years=len(grid.years))
    # Rows beyond the years fitted still show when ART began.
    coverage = _coverage(rows)
    rows = {source: on_grid(source, table, grid, log) if source in context else table for source, table in rows.items()}
    rows = {source: table for source, table in rows.items() if len(table)}
    has_art = any(source.fields[0] == "treated_share" and source in SOURCES for source in rows)
    _require_fields(list(rows), has_art, options.migration)
    assay = assay_in_use(options.assay, any(isinstance(source, RecencyResults) for source in rows), log)
    frame = analysis.frame(
        sample if dated else sample.assign(year=np.nan), span, sexes, by_survey=False, areas=hierarchy.areas
    )
    _check_frame(frame, rows, grid, dated, sampled, log)
    check_totals(rows, inputs.get("population"), frame.counts_people(not options.only_site), sampled)
    assumed = _in_force(analysis, hierarchy, grid, dated, steady_start, has_art)
    patterns = Patterns(inputs["patterns"]) if "patterns" in inputs else Patterns.published()
    setting = Setting(grid, frame, hierarchy.areas, assumed, patterns, has_art)
    sources = [source.fitted_to(table, options, dated, setting) for source, table in rows.items()]
    _warn_of_idle_options(options, sources, log)
    care, care_until = _care(sources)
    # Numbers on ART say next to nothing of incidence, so they do not put off the flattening of its trend.
    ends = placed.year.max() // 1 + 1, care_until
    if assumed.flattening and options.pooling.kind == "none":
        _warn_of_late_flattening(placed, grid, log)
    terms = Terms(grid, assumed, steady_start, care, options.migration, analysis.is_format_1, *ends)
    bands, counts_people = reported_bands(options.bands, span), frame.counts_people(not options.only_site)
    if "population" in inputs and not counts_people:
        log.note("population: new infections are not reported, since it is not by each site, sex and age.")
    if counts_people and options.forecast.until:
        _warn_of_level_population(inputs["population"], options.forecast.until, log)
    table, parameters = inputs.get("excess_mortality"), site_parameters(steady_start, assumed, patterns)
    history = analysis.natural_history(options, is_needed=True) if table is None else None
    slots = shared_slots(terms.loadings(), has_art, assumed, history.model if history else None)
    priors = analysis.priors(hierarchy, sexes, parameters, _with_slots_of(sources, slots, parameters))
    if assay:
        Windows(assay).check(priors)
    seen = _seen_on_art(coverage, sources, sample, dated) if has_art else None
    programmes = [Programme.at(site, seen, options.art_start) for site in grid.sites]
    rollout = Rollout.rising(programmes, grid) if has_art else None
    if analysis.is_format_1 and (treated := _coverage(rows)) is not None:
        rollout = Rollout.of_format_1(treated, grid)
    mortality: FixedMortality | StagedMortality
    if history is None:
        mortality = _tabled_mortality(inputs["excess_mortality"], grid, frame, dated)
    else:
        mortality = _modelled_mortality(analysis, history, programmes, grid, priors, dated)
        if not {"treated_share", "excess_mortality"} & {source.fields[0] for source in sources}:
            log.warn(
                "Excess mortality is that of untreated infection. Where people are on ART this overstates incidence: "
                "give a coverage, deaths or excess_mortality table."
            )
    return JointLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=parameters,
        priors=priors,
        coords={"part": ["shared", "sex contrast"][: len(sexes)], "term": terms.labels},
        sampler=_sampler(grid, sources, assumed, steady_start),
        options=options,
        sources=sources,
        measured=placed[placed.source.isin([source.name for source in sources if source.sets_the_grid])],
        dated=dated,
        grid=grid,
        bands=bands,
        dynamics=Dynamics(grid, terms, mortality, rollout, assumed, patterns),
        programmes=programmes,
        settled_options=history.as_options() if history else {},
        excess_mortality=table,
        frame=frame,
        counts_people=counts_people,
    )


def _sampler(grid: LexisGrid, sources: Sequence[Source], assumed: Assumptions, steady_start: bool) -> dict[str, Any]:
    by_age = any(
        source.is_routine and source.sets_the_grid and source.rows.age_start.nunique() > 1 for source in sources
    )
    many_sites = _MANY_SITES | (_LONG_TRAJECTORIES if by_age and assumed.antenatal_errors else {})
    return (_ONE_SITE if len(grid.sites) == 1 else many_sites) | ({"target_accept": 0.95} if steady_start else {})


def _in_force(
    analysis: Analysis[JointOptions],
    hierarchy: SiteHierarchy,
    grid: LexisGrid,
    dated: bool,
    steady_start: bool,
    has_art: bool,
) -> Assumptions:
    """Those that were asked for, and that apply to these data."""
    asked = analysis.options.assumptions
    has_entry = _YOUNGEST_ENTRY <= grid.ages[0] <= YOUNGEST_ADULT and grid.ages[-1] >= PARENTS_AGES[1] - 5
    has_own_entry = steady_start and any(map(analysis.has_prior, _entry_priors(analysis)))
    is_widely_pooled = hierarchy.kind == "partial" and hierarchy.has_many_sites
    return asked.replace(
        similar_starts=asked.similar_starts and is_widely_pooled and not steady_start,
        childhood_infection=asked.childhood_infection and dated and bool(has_entry) and not has_own_entry,
        art_by_sex=asked.art_by_sex and has_art and len(grid.sexes) == 2,
        art_prevention=asked.art_prevention and has_art,
    )


def _entry_priors(analysis: Analysis[JointOptions]) -> list[str]:
    """Any of these, given by the user, describes prevalence at the youngest age in place of the published curve."""
    spreads = [f"{level}_sd" for level in (*analysis.options.pooling.levels, "site")]
    return ["entry_prevalence", *(f"entry_prevalence_{end}" for end in (*spreads, "spatial_share", "covariate"))]


def _care(sources: Sequence[Source]) -> tuple[set[str], float]:
    """The steps of the cascade that the sources measure, and the end of the last year in which they do."""
    own = [source for source in sources if source.fields[0] in _STEPS_OF_CARE]
    last = max((source.rows.year.max() // 1 + 1 for source in own), default=-np.inf)
    steps = {_STEPS_OF_CARE[name] for source in sources for name in source.fields if name in _STEPS_OF_CARE}
    return steps | ({"art"} if steps else set()), last


def _coverage(rows: Rows) -> pd.DataFrame | None:
    return next((table for source, table in rows.items() if isinstance(source, Coverage)), None)


def _seen_on_art(
    coverage: pd.DataFrame | None, sources: Sequence[Source], sample: pd.DataFrame, dated: bool
) -> pd.DataFrame:
    """The coverage table, and the rough coverage that routine data imply."""
    prevalence = (sample.events.sum() + 0.5) / sample.trials.sum() if "trials" in sample else np.nan
    tables = (coverage, *(source.as_coverage(prevalence) for source in sources))
    seen = pd.concat([table[[*KEYS, "on_art", "positive"]] for table in tables if table is not None], ignore_index=True)
    return seen if dated else seen.assign(year=np.nan)


def _warn_of_idle_options(options: JointOptions, sources: Sequence[Source], log: DataLog) -> None:
    for option, table in (("hiv_test", "survey"), ("response_ratio", "survey"), ("anc_test", "anc")):
        if getattr(options, option) and table not in {source.table_name for source in sources}:
            log.warn(f"options.{option} is not used, since there is no {table} table.")


def _require_fields(sources: Sequence[Source], has_art: bool, has_migration: bool) -> None:
    lacking = dict.fromkeys(_STEPS_OF_CARE, "ART coverage in a coverage table") if not has_art else {}
    lacking |= {"net_migration": "migration = true"} if not has_migration else {}
    for source in sources:
        for name in lacking.keys() & set(source.fields):
            raise InputError(Fault(f"needs the field {name}. For that, give {lacking[name]}.", source.name))


def _with_slots_of(
    sources: Sequence[Source], slots: Mapping[str, PriorSlot], parameters: Sequence[SiteParameter]
) -> dict[str, PriorSlot]:
    found, taken = dict(slots), {*(p.name for p in parameters), *(source.name for source in sources), *FIELDS}
    for source in sources:
        for name, slot in source.prior_slots().items():
            if name in taken or found.setdefault(name, slot) != slot:
                raise InputError(
                    Fault(f"has a prior {name}, but the model uses that name. Choose another.", source.name)
                )
    return found


def _check_frame(frame: AnyFrame, rows: Rows, grid: LexisGrid, dated: bool, sampled: Source, log: DataLog) -> None:
    firsts = [
        (site, sex, years[0] + 0.5 if dated else np.nan)
        for site, years in zip(grid.sites, grid.reported, strict=True)
        for sex in grid.sexes
    ]
    frame.require_people(pd.DataFrame(firsts, columns=["site", "sex", "year"]))
    frame.warn(sampled.description)
    totals = [source.description for source, table in rows.items() if (table.site == ALL_SITES).any()]
    if totals and len(grid.sites) > 1 and ALL_SITES not in grid.sites:
        log.warn(
            f"Rows of {' and '.join(totals)} for all sites together are fitted as the average of the {len(grid.sites)} "
            "sites. If those do not make up the whole, leave the rows out with `where`."
        )


def _warn_of_level_population(population: pd.DataFrame, until: int, log: DataLog) -> None:
    if until - population.year.max() > _LEVEL_YEARS:
        log.warn(
            f"population: it stays as in {population.year.max() // 1:g} while the forecast runs to {until}, so the new "
            "infections forecast allow for no growth. Add rows for that year."
        )


def _span(placed: pd.DataFrame, assumed: Assumptions) -> tuple[int, int]:
    """One band will do for a series of years, where the pattern by age is taken as known."""
    youngest, oldest = age_span(placed.age_start.to_numpy(), placed.age_end.to_numpy())
    is_series = assumed.age_pattern and not short_spans(placed).all()
    if oldest - youngest < _FEWEST_AGES or ((placed.age_start + placed.age_end).nunique() < 2 and not is_series):
        raise InputError(
            f"Joint needs two or more age groups that span {_FEWEST_AGES} years. For one band, use Recency."
        )
    return int(youngest), int(oldest)


def _until(placed: pd.DataFrame, rows: Rows, options: JointOptions, dated: bool) -> int | None:
    """The last year reported at every site: that of the forecast, or of the routine data of pooled sites."""
    until, earliest = options.forecast.until, int(placed.year.max())
    latest = int(max(table.year.max() for table in rows.values())) + LONGEST_FORECAST
    if until is not None and not (dated and earliest <= until <= latest):
        years = f"from {earliest} to {latest}, which is" if dated else "up to"
        message = f"needs dated data, and a year {years} {LONGEST_FORECAST} years after the last data of any kind."
        raise InputError(Fault(message, "options.forecast.until"))
    # Without their errors, antenatal data are read as surveys are.
    routine = [
        own for own in rows if own.is_routine and (own.table_name != "anc" or options.assumptions.antenatal_errors)
    ]
    shared = [int(rows[own].year.max()) for own in routine if options.pooling.kind != "none"]
    return max([*shared, until or 0]) or None


def _warn_of_late_flattening(placed: pd.DataFrame, grid: LexisGrid, log: DataLog) -> None:
    """All sites share one clock, which sites that are fitted apart would not expect."""
    last = placed.groupby("site").year.max() // 1
    ends = pd.Series([years[-1] for years in grid.reported], grid.sites)
    if len(early := last.index[np.minimum(ends, last.max()) > last + 1]):
        log.warn(
            f"Trends flatten only after the last data of any site, in {last.max():g}. Until then those of "
            f"{', '.join(early[:8])} go on unchecked. For their own projections, fit them in a batch by site."
        )


def _tabled_mortality(table: pd.DataFrame, grid: LexisGrid, frame: AnyFrame, dated: bool) -> FixedMortality:
    if not dated and table.year.nunique() > 1:
        raise InputError(Fault("has several years, but the other data have none. Give them one.", "excess_mortality"))
    rates = frame.rates(table if dated else table.assign(year=np.nan), "excess_mortality")
    return FixedMortality(tabled_mortality(rates, grid), is_untreated=False)


def _modelled_mortality(
    analysis: Analysis[JointOptions],
    history: NaturalHistory,
    programmes: list[Programme],
    grid: LexisGrid,
    priors: Priors,
    dated: bool,
) -> FixedMortality | StagedMortality:
    if history.model == "stages":
        start = epidemic_start(analysis.options.epidemic_start, grid.years[0], dated)
        return StagedMortality.on(grid, history.medians, programmes, start)
    lowest, highest = priors["survival_shape"].support
    if not 0 < lowest == highest <= _STEEPEST_SURVIVAL:
        message = f"must be a number above 0 and up to {_STEEPEST_SURVIVAL}. mortality_factor holds the uncertainty."
        raise InputError(Fault(message, "priors.survival_shape"))
    adult = grid.ages[0] if analysis.is_format_1 else min(grid.ages[0], YOUNGEST_ADULT)
    return FixedMortality(untreated_mortality(history.medians, highest, grid, adult), is_untreated=True)
