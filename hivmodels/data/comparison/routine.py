"""Routine data against their own earlier reports, and against the surveys. Each finding names its areas and dates."""

import numpy as np
import pandas as pd

from hivmodels.data.comparison.sizes import beside_population
from hivmodels.data.comparison.tables import Tables, keyed, without_sex_totals
from hivmodels.data.keys import ALL_SITES, BOTH_SEXES
from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import has_sites
from hivmodels.data.routine.antenatal import ROUTINE
from hivmodels.data.routine.reports import named

# The limits here are our choices. A change is a jump only if it is also beyond this many standard errors.
_BEYOND_CHANCE = 4
# On the log scale: a fall in the number on ART, and a rise beyond the fastest yearly growth. Until the scale-up ended,
# programmes could double in a year.
_ART_FALL, _ART_RISE, _ART_GROWTH, _SCALE_UP_ENDS = np.log(4 / 3), np.log(1.3), 0.25, 2011
# The same for an antenatal share, either way; and for the number of women.
_SHARE_JUMP, _PREVALENCE_DRIFT, _WOMEN_JUMP = np.log(1.5), 0.1, np.log(2)
# Smaller counts often recur by chance.
_TOO_MANY_TO_RECUR = 500
# Pregnant women with HIV are seldom under this share of what a survey within so many years gives for all women.
_FAR_BELOW, _NEAR_IN_TIME = 0.4, 5
_OLDEST = 80
_CHECK = "Check those reports, and correct them or leave them out with `exclude`."


def compare(inputs: Tables, data: Tables, log: DataLog) -> None:
    survey = data["survey"] if keyed(data, "survey", "events", "trials", "mass", "survey_id") else None
    population = inputs["population"] if keyed(inputs, "population", "population") else None
    if keyed(data, "anc", "series", "clinic"):
        _antenatal_steps(data["anc"][data["anc"].series == ROUTINE], log)
        if survey is not None:
            _antenatal_and_survey(data["anc"], survey, population, log)
    if keyed(inputs, "art_numbers", "on_art"):
        _art_steps(inputs["art_numbers"], log)
        if survey is not None and population is not None:
            _art_and_people_with_hiv(inputs["art_numbers"], survey, population, log)


def _steps(rows: pd.DataFrame, by: list[str], counts: list[str]) -> pd.DataFrame:
    """Each report's total over sexes and ages, beside the one `_before` it, if both are of the same groups."""
    groups = rows.sex + rows.age_start.astype(str) + rows.age_end.astype(str)
    totals = (
        rows.assign(groups=groups).groupby([*by, "year"]).agg({**dict.fromkeys(counts, "sum"), "groups": frozenset})
    )
    totals = totals.reset_index()
    totals = totals.join(totals.groupby(by).shift().add_suffix("_before"))
    totals = totals.assign(gap=totals.year - totals.year_before)
    return totals[totals.groups == totals.groups_before]


def _log_change(steps: pd.DataFrame, count: str) -> pd.Series:
    """Zero where a Poisson count could change so much by chance."""
    now, before = steps[count], steps[f"{count}_before"]
    return np.log((now + 0.5) / (before + 0.5)).where((now - before).abs() > _BEYOND_CHANCE * np.sqrt(now + before), 0)


def _warn_of_jumps(name: str, what: str, jumps: pd.DataFrame, column: str, form: str, log: DataLog) -> None:
    if len(jumps):
        figures = [
            f"{old:{form}} to {new:{form}}" for old, new in zip(jumps[f"{column}_before"], jumps[column], strict=True)
        ]
        log.warn(
            f"{name}: {what} jumps from one report to the next: {named(jumps, figures)}. A change in reporting or in "
            f"borders can pass for a trend. {_CHECK}"
        )


def _warn_of_repeats(name: str, repeats: pd.DataFrame, log: DataLog) -> None:
    if len(repeats):
        log.warn(f"{name}: these repeat the counts of the report before them: {named(repeats)}. {_CHECK}")


def _art_steps(rows: pd.DataFrame, log: DataLog) -> None:
    steps = _steps(rows, ["site"], ["on_art"])
    log.compared("art_numbers: each count was compared with the one before it.")
    change = _log_change(steps, "on_art")
    rises = (change > _ART_RISE + _ART_GROWTH * steps.gap) & (steps.year_before >= _SCALE_UP_ENDS)
    _warn_of_jumps("art_numbers", "the number on ART", steps[rises | (change < -_ART_FALL)], "on_art", ",.0f", log)
    is_same = (steps.on_art == steps.on_art_before) & (steps.on_art >= _TOO_MANY_TO_RECUR)
    _warn_of_repeats("art_numbers", steps[is_same], log)


def _antenatal_steps(rows: pd.DataFrame, log: DataLog) -> None:
    if rows.empty:
        return
    steps = _steps(rows, ["site", "clinic"], ["events", "trials"])
    log.compared("anc: each routine report was compared with the one before it.")
    _warn_of_jumps("anc", "prevalence", _jumps_in_share(steps, _PREVALENCE_DRIFT), "share", ".1%", log)
    # The reader has already questioned a count of zero.
    treated = rows.assign(events=rows.already_on_art, trials=rows.events)[rows.already_on_art > 0]
    jumps = _jumps_in_share(_steps(treated, ["site", "clinic"], ["events", "trials"]), _ART_GROWTH)
    jumps = jumps[(jumps.share < jumps.share_before) | (jumps.year_before >= _SCALE_UP_ENDS)]
    _warn_of_jumps("anc", "the share already on ART", jumps, "share", ".0%", log)
    _warn_of_jumps(
        "anc", "the number of women", steps[_log_change(steps, "trials").abs() > _WOMEN_JUMP], "trials", ",.0f", log
    )
    is_same = (steps.events == steps.events_before) & (steps.trials == steps.trials_before)
    _warn_of_repeats("anc", steps[is_same & (steps.trials >= _TOO_MANY_TO_RECUR)], log)


def _jumps_in_share(steps: pd.DataFrame, yearly_drift: float) -> pd.DataFrame:
    """The steps in which `events` out of `trials` change by too much, with their `share`."""
    steps = steps.assign(share=steps.events / steps.trials, share_before=steps.events_before / steps.trials_before)
    now, before = steps.events + 0.5, steps.events_before + 0.5
    change = np.abs(np.log(now / steps.trials * steps.trials_before / before))
    limit = np.maximum(_SHARE_JUMP + yearly_drift * steps.gap, _BEYOND_CHANCE * np.sqrt(1 / now + 1 / before))
    return steps[change > limit]


def _antenatal_and_survey(
    anc: pd.DataFrame, survey: pd.DataFrame, population: pd.DataFrame | None, log: DataLog
) -> None:
    women = _prevalence(_of_same_people(survey, anc), population)
    reports = anc.groupby(["site", "series", "year"], as_index=False)[["events", "trials"]].sum()
    pairs = reports.merge(women, on="site", suffixes=("", "_survey"))
    pairs = pairs[(pairs.year - pairs.year_survey).abs() <= _NEAR_IN_TIME]
    if pairs.empty:
        return
    log.compared("anc and survey: antenatal prevalence was compared with that of women in the surveys.")
    pairs = pairs.assign(least=pairs.prevalence - 2 * pairs.error, most=pairs.events + 2 * np.sqrt(pairs.events + 1))
    pairs = pairs.sort_values("least").drop_duplicates(["site", "series", "year"]).sort_values(["year", "site"])
    if len(low := pairs[pairs.most / pairs.trials < _FAR_BELOW * pairs.least]):
        figures = [f"{row.events / row.trials:.1%} against {row.prevalence:.1%}" for row in low.itertuples()]
        log.warn(
            f"anc: prevalence is far below the survey's: {named(low, figures)}. If the table leaves out women who "
            "already knew that they had HIV, give them as known_positive."
        )


def _art_and_people_with_hiv(art: pd.DataFrame, survey: pd.DataFrame, population: pd.DataFrame, log: DataLog) -> None:
    """Prevalence may have changed since a survey, so an area is allowed the upper limit of its highest."""
    found = _prevalence(_of_same_people(survey, art), population)
    found = (
        found.assign(most=found.prevalence + 2 * found.error).sort_values("most").drop_duplicates("site", keep="last")
    )
    counts = beside_population(population, art, "on_art").astype({"site": object})
    counts = counts.merge(found.drop(columns="year").astype({"site": object}), on="site")
    if counts.empty:
        return
    log.compared("art_numbers, survey and population: each count was compared with the number of people with HIV.")
    if len(over := counts[counts.counted > counts.most * counts.population]):
        figures = [
            f"{row.counted:,.0f} against about {row.prevalence * row.population:,.0f}" for row in over.itertuples()
        ]
        log.warn(
            f"art_numbers: more people are on ART than have HIV, to judge by the survey and the population: "
            f"{named(over, figures)}. Patients may come from other areas, which a map allows for. Otherwise, check for "
            "children, people counted twice, or all who ever started."
        )


def _of_same_people(survey: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The survey's cells that overlap the rows' sexes and ages."""
    sexes = set(rows.sex)
    is_outside = (survey.age_end <= rows.age_start.min()) | (survey.age_start >= rows.age_end.max())
    return survey[~is_outside & (survey.sex.isin([*sexes, BOTH_SEXES]) | (BOTH_SEXES in sexes))]


def _prevalence(cells: pd.DataFrame, population: pd.DataFrame | None) -> pd.DataFrame:
    """Each site's and survey's `prevalence`, with its standard `error`; and that of all the sites together."""
    cells = cells.assign(weight=_weights(cells, population))
    if ALL_SITES not in set(cells.site):
        cells = pd.concat([cells, cells.assign(site=ALL_SITES)], ignore_index=True)
    by = [cells.site, cells.survey_id]
    weight = cells.weight / cells.weight.groupby(by).transform("sum")
    sums = cells.assign(prevalence=weight * cells.events / cells.trials, inverse_size=weight**2 / cells.trials)
    found = sums.groupby(by).agg({"year": "mean", "prevalence": "sum", "inverse_size": "sum"}).reset_index()
    # A sample with no positives has an error too.
    error = np.sqrt((found.prevalence * (1 - found.prevalence) + found.inverse_size) * found.inverse_size)
    return found[["site", "year", "prevalence"]].assign(error=error)


def _weights(cells: pd.DataFrame, population: pd.DataFrame | None) -> pd.Series:
    """The size of a published summary says little of how many people it stands for, so the population's ages do."""
    is_summary = (cells.get("summarised", cells.mass * 0) > 0).all() and (cells.age_end > cells.age_start).all()
    if population is None or population.age_start.isna().any() or not is_summary or cells.empty:
        return cells.mass
    people = without_sex_totals(population)
    start, end = people.age_start.to_numpy(), np.maximum(people.age_end.clip(upper=_OLDEST), people.age_start + 1)
    bands = cells[["age_start", "age_end"]].drop_duplicates()
    overlaps = [(np.minimum(end, last) - np.maximum(start, first)).clip(lower=0) for first, last in bands.to_numpy()]
    bands["weight"] = [(people.population * overlap / (end - start)).sum() for overlap in overlaps]
    weights = cells[["age_start", "age_end"]].merge(bands, "left").weight.set_axis(cells.index)
    sizes = cells.site.map(people.groupby("site").population.sum()) if has_sites(people) else 1.0
    return weights * pd.Series(sizes, cells.index).astype(float).fillna(1.0)
