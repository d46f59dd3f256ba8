"""The shape of a `Prevalence` analysis: its surveys, its steps of age, its regressions and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.components.curves import AgeCurve
from hivmodels.components.priors import Prior
from hivmodels.data import limits
from hivmodels.data.cells.dates import date_label
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population import Frame
from hivmodels.data.population.labels import rows_within
from hivmodels.data.survey.coverage import SIZES
from hivmodels.data.survey.rounds import LONGEST_ROUND, consecutive_rounds
from hivmodels.epi.ages import Band, age_span, reported_bands
from hivmodels.errors import Fault, InputError, unknown
from hivmodels.models.base import Analysis, Layout
from hivmodels.models.prevalence.cascade import COVERAGE, DIAGNOSIS, FIELDS, PREVALENCE, SUPPRESSION, meaning
from hivmodels.models.prevalence.options import PrevalenceOptions
from hivmodels.models.prevalence.regression import Regression
from hivmodels.sources import Coverage
from hivmodels.sources.cascade import CASCADE, CascadeStep

_ADULTS, _OLDEST = (15.0, 50.0), 100.0
_LEVELS = {
    PREVALENCE: Prior("LogitNormal", mu=-2.5, sigma=2),
    COVERAGE: Prior("LogitNormal", mu=0.5, sigma=1.5),
    DIAGNOSIS: Prior("LogitNormal", mu=0, sigma=1.5),
    SUPPRESSION: Prior("LogitNormal", mu=1.5, sigma=1.5),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class PrevalenceLayout(Layout):
    options: PrevalenceOptions
    # By regression: the `events` and `trials` of each row, and the position of its `survey`.
    rows: Mapping[str, pd.DataFrame]
    regressions: Mapping[str, Regression]
    # The rows of diagnosis and suppression again, by the source that observes them.
    cascade: Mapping[CascadeStep, pd.DataFrame]
    # Each regression as its own rows would make it, which says what may be reported.
    informed: Mapping[str, Regression]
    dates: np.ndarray
    # Prevalence is constant between consecutive edges of age.
    edges: np.ndarray
    # The ages of each reported band, and those that it is labelled with.
    bands: np.ndarray
    labels: np.ndarray
    frame: Frame
    counts_people: bool

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.hierarchy.sites), len(self.sexes), len(self.edges) - 1, len(self.dates)

    def averaging(self, rows: pd.DataFrame) -> sparse.csr_array:
        """The weights that average an array of this `shape` over each row's people."""
        cells = self.frame.cells_of(rows)
        place = (
            pd.Index(self.hierarchy.sites).get_indexer(cells.site),
            pd.Index(self.sexes).get_indexer(cells.sex),
            np.searchsorted(self.edges[1:-1], cells.age, "right"),
            rows.survey.to_numpy()[cells.row],
        )
        entries = cells.weight, (cells.row, np.ravel_multi_index(place, self.shape))
        return sparse.csr_array(entries, (len(rows), int(np.prod(self.shape))))

    def population_summary(self) -> dict[str, str]:
        return self.frame.summary()


def lay_out(analysis: Analysis[PrevalenceOptions]) -> PrevalenceLayout:
    inputs, options, log = analysis.inputs, analysis.options, analysis.log
    cells = inputs["survey"].assign(survey=consecutive_rounds(inputs["survey"], ["site"]))
    dates = cells.drop_duplicates(["site", "survey"]).groupby("survey").year.mean().to_numpy()
    sexes = sorted(set(cells.sex)) if cells.sex.nunique() == 1 else ["female", "male"]
    by_site = cells[cells.site != ALL_SITES] if cells.site.nunique() > 1 else cells
    hierarchy = analysis.pool(by_site.site, "fitted")
    span, label = _span(cells, inputs.get("population"), options, log)
    rows = {PREVALENCE: cells.fillna({"age_start": span[0], "age_end": span[1]})}
    rows[PREVALENCE] = rows[PREVALENCE].assign(age_end=rows[PREVALENCE].age_end.clip(upper=_OLDEST))
    cascade: dict[CascadeStep, pd.DataFrame] = {}
    if "coverage" in inputs:
        known = {*hierarchy.sites, *hierarchy.areas.wholes}
        steps, cascade = _steps(inputs["coverage"], known, sexes, span, dates, log)
        rows |= steps
    edges = _edges(rows[PREVALENCE], span)
    limits.check_grid("survey", sites=len(hierarchy.sites), surveys=len(dates), sexes=len(sexes), ages=len(edges))
    informed = {name: _regression(name, meaning(name, rows), own, dates, edges) for name, own in rows.items()}
    regressions = dict(informed)
    if len(steps_given := [name for name in FIELDS if name in rows]) > 1:
        # The first step bounds the others, so it must be free to differ wherever their data do.
        first, every = steps_given[0], pd.concat([rows[name] for name in steps_given])
        regressions[first] = _regression(first, meaning(first, rows), every, dates, edges)
    frame = Frame(by_site, inputs.get("population"), span, sexes, log, by_survey=False, areas=hierarchy.areas)
    frame.require_people(
        pd.MultiIndex.from_product([hierarchy.sites, sexes, dates]).to_frame(False, ["site", "sex", "year"])
    )
    frame.warn()
    parameters = [parameter for own in regressions.values() for parameter in own.site_parameters()]
    slots = {name: slot for own in regressions.values() for name, (slot, _) in own.shared().items()}
    slots |= options.ascertainment.prior_slots()
    bands = _bands(options, span, edges)
    return PrevalenceLayout(
        hierarchy=hierarchy,
        sexes=sexes,
        site_parameters=parameters,
        priors=analysis.priors(hierarchy, sexes, parameters, slots),
        coords={dim: labels for own in regressions.values() for dim, labels in own.coords().items()},
        options=options,
        rows=rows,
        regressions=regressions,
        cascade=cascade,
        informed=informed,
        dates=dates,
        edges=edges,
        bands=bands,
        labels=bands if len(edges) > 2 else np.array([label]),
        frame=frame,
        counts_people=_counts_people(frame, inputs.get("population"), label, options, log),
    )


def _span(
    cells: pd.DataFrame, population: pd.DataFrame | None, options: PrevalenceOptions, log: DataLog
) -> tuple[Band, Band]:
    """The range of age that is fitted, and its label in the estimates, which may be open or missing."""
    if cells.age_start.notna().any():
        label = age_span(cells.age_start.to_numpy(), cells.age_end.to_numpy())
    elif options.ages:
        label = options.ages
    elif population is None or population.age_start.isna().all():
        return _ADULTS, (np.nan, np.nan)
    elif population.age_start.nunique() == 1:
        label = population.age_start.iloc[0], population.age_end.max()
    else:
        label = _ADULTS
        log.warn("The survey has no ages, so it is taken to describe ages 15-49. If it does not, set options.ages.")
    return (label[0], min(label[1], _OLDEST)), label


def _edges(rows: pd.DataFrame, span: Band) -> np.ndarray:
    """Every edge of a band; and whole years where ages are exact."""
    is_exact = (rows.age_start == rows.age_end).any()
    ages = np.arange(*span) if is_exact else rows[["age_start", "age_end"]].to_numpy().ravel()
    return np.unique([*span, *ages[(ages > span[0] + 0.5) & (ages < span[1] - 0.5)]])


def _bands(options: PrevalenceOptions, span: Band, edges: np.ndarray) -> np.ndarray:
    """A band that would split one of the data's is not reported."""
    bands = np.array(reported_bands(options.bands, span) if options.bands or len(edges) > 2 else [span])
    is_whole = (np.abs(bands[..., None] - edges).min(axis=-1) <= 0.5).all(axis=1)
    if options.bands and not is_whole.all():
        message = f"must start and end where the data's age groups do: {', '.join(f'{age:g}' for age in edges)}."
        raise InputError(Fault(message, "options.bands"))
    own = np.column_stack([edges[:-1], edges[1:]])
    own = own[(np.diff(edges) > 5) & (options.bands is None)]
    return np.array(list(dict.fromkeys(map(tuple, [*own, *bands[is_whole]]))))


def _regression(name: str, words: str, rows: pd.DataFrame, dates: np.ndarray, edges: np.ndarray) -> Regression:
    surveys, middles = np.unique(rows.survey), (edges[:-1] + edges[1:]) / 2
    distinct_ages = min((rows.age_start + rows.age_end).nunique(), len(middles))
    reach = rows.age_start.min(), rows.age_end.max()
    basis, decades = np.zeros((len(middles), 0)), (middles - middles.mean()) / 10
    if distinct_ages > 1:
        basis = AgeCurve("spline", reach, distinct_ages).basis(middles)
    return Regression(
        name, words, _LEVELS[name], dates[surveys], surveys, rows.sex.nunique() > 1, basis, reach, decades
    )


def _steps(
    table: pd.DataFrame, sites: set[str], sexes: list[str], span: Band, dates: np.ndarray, log: DataLog
) -> tuple[dict[str, pd.DataFrame], dict[CascadeStep, pd.DataFrame]]:
    """The rows of the coverage table by regression, and those of diagnosis and suppression by source."""
    if strangers := sorted(set(table.site) - sites - {ALL_SITES}):
        raise InputError(Fault(unknown("site", strangers[0], sites), "coverage", None, "site"))
    treated = Coverage().select(table)
    treated = _at_surveys(treated.assign(events=treated.on_art, trials=treated.positive), "", sexes, span, dates, log)
    cascade = {
        source: own
        for source in CASCADE
        if len(own := _at_surveys(source.select(table), f" for {source.description}", sexes, span, dates, log))
    }
    rows = {COVERAGE: treated} if len(treated) else {}
    for name, field in FIELDS.items():
        if parts := [own for source, own in cascade.items() if source.fields[0] == field]:
            rows[name] = pd.concat(parts, ignore_index=True)
    when = f", within 18 months of {' or '.join(map(date_label, dates))}" if np.isfinite(dates[0]) else ""
    if not rows:
        raise InputError(Fault(f"has no row for the survey's sexes and ages{when}.", "coverage"))
    for name, column in zip(FIELDS, SIZES, strict=True):
        if name not in rows and column in table and table[column].notna().any():
            log.warn(f"coverage: no row of {FIELDS[name]} can be used for the survey's sexes and ages{when}.")
    return rows, cascade


def _at_surveys(
    rows: pd.DataFrame, what: str, sexes: list[str], span: Band, dates: np.ndarray, log: DataLog
) -> pd.DataFrame:
    """Each survey takes the rows that are nearest to it in time."""
    if rows.empty:
        return rows
    rows = rows_within("coverage", rows, *span, log)
    if len(sexes) == 1:
        rows = rows.assign(sex=BOTH_SEXES) if sexes == [BOTH_SEXES] else rows[rows.sex == sexes[0]]
    if (rows.year.isna().any() and len(dates) > 1) or (np.isnan(dates[0]) and rows.year.nunique() > 1):
        raise InputError(Fault("and the survey both need a year, since one of them has several.", "coverage"))
    apart = np.nan_to_num(np.abs(rows.year.to_numpy(float)[:, None] - dates))
    rows = rows.assign(survey=apart.argmin(axis=1), apart=apart.min(axis=1, initial=np.inf))
    nearest = rows.groupby(["site", "survey"]).apart.transform("min")
    kept = rows[(rows.apart <= nearest) & (rows.apart <= LONGEST_ROUND)]
    reason = f"not the date{what} nearest to a survey, or over 18 months from it"
    log.left_out("coverage", len(rows) - len(kept), reason)
    return kept.assign(year=dates[kept.survey]).reset_index(drop=True)


def _counts_people(
    frame: Frame, population: pd.DataFrame | None, label: Band, options: PrevalenceOptions, log: DataLog
) -> bool:
    if population is None:
        return False
    has_no_ages = population.age_start.isna().all()
    counts = frame.counts_people(not options.only_site, needs_ages=not (has_no_ages and np.isnan(label[0])))
    if not counts:
        log.warn("population: numbers of people are not reported, since it lacks the survey's sites, sexes or ages.")
    return counts
