"""The ages that data inform, and which of the people fitted a row stands for if it reaches beyond them."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from hivmodels.data.cells.dates import date_label
from hivmodels.data.keys import BOTH_SEXES, KEYS
from hivmodels.data.log import DataLog
from hivmodels.data.population.lookup import Rates

# People with HIV were left untested by design if more results than this were to be expected among them.
MISSED_BY_CHANCE = 5
# So small a share of a band's people with HIV may borrow the results of the others.
NEGLIGIBLE = 0.02
# A row stands for the part of its ages that is fitted, if that is at least this share of them.
_MOSTLY_FITTED = 0.5
# In years: a row this near an end of the period fitted describes that end, and one this far beyond it still may.
_AT_THE_END, _NEAR_THE_END = 1.0, 2.0


def survey_labels(dates: Iterable[float]) -> list[str]:
    """The coordinates of a field's `survey` axis."""
    return ["undated" if pd.isna(date) else date_label(date) for date in dates]


def ages_with_results(cells: pd.DataFrame, span: tuple[float, float]) -> tuple[float, float] | None:
    """The part of the `span` in which these cells' people with HIV have recency results; None if they have none."""
    results, hiv = cells[cells.outcome == "recent"], cells[cells.outcome == "hiv"]
    if results.empty:
        return None
    ends = results.age_start.min(), results.age_end.max()
    middle, positives = (hiv.age_start + hiv.age_end) / 2, hiv.people * hiv.events / hiv.trials
    beyond = positives[middle < ends[0]].sum(), positives[middle > ends[1]].sum()
    within = positives.sum() - sum(beyond)
    least = max(NEGLIGIBLE * within, MISSED_BY_CHANCE * within / results.people.sum())
    youngest, oldest = (
        end if untested > least else edge for end, edge, untested in zip(ends, span, beyond, strict=True)
    )
    return max(youngest, span[0]), min(oldest, span[1])


def rows_within(name: str, rows: pd.DataFrame, youngest: float, oldest: float, log: DataLog) -> pd.DataFrame:
    """The rows, cut to the ages that other data measure. An open band is judged by its first 50 years."""
    rows = rows.fillna({"age_start": youngest, "age_end": oldest})
    cut = rows.assign(age_start=rows.age_start.clip(youngest, oldest), age_end=rows.age_end.clip(youngest, oldest))
    width, fitted = (rows.age_end - rows.age_start).clip(upper=50), cut.age_end - cut.age_start
    is_whole = (rows.age_start >= youngest - 0.5) & (rows.age_end <= oldest + 0.5)
    kept = is_whole | ((fitted >= _MOSTLY_FITTED * width) & (width > 0))
    if len(wider := rows[kept & ~is_whole]):
        log.warn(
            f"{name}: rows for ages {wider.age_start.iloc[0]:g} to {wider.age_end.iloc[0]:g} reach beyond the ages "
            f"that the other data measure, {youngest:g} to {oldest:g}, and are taken to describe the part within. Give "
            "them for those ages."
        )
    if not kept.all():
        (log.note if kept.any() else log.warn)(
            f"{name}: {(~kept).sum():,} row(s) left out: they lie mostly outside the ages fitted."
        )
    return cut[kept]


def rows_of_sexes(
    name: str,
    rows: pd.DataFrame,
    counts: Sequence[str],
    sexes: list[str],
    log: DataLog,
    is_compared: bool,
    apart_by: Sequence[str] = (),
) -> pd.DataFrame:
    """The rows, for the `sexes` that other data measure. A table that `is_compared` has had its warning.

    Rows that differ in the columns `apart_by` are never added up.
    """
    if len(sexes) == 2 or set(rows.sex) == set(sexes):
        return rows
    if sexes == [BOTH_SEXES]:
        if rows.sex.nunique() == 1 and not is_compared:
            log.warn(
                f"{name}: its rows are all {rows.sex.iloc[0]}, and are taken to describe both sexes. Give the survey "
                "by sex."
            )
        return rows.assign(sex=BOTH_SEXES).groupby([*KEYS, *apart_by], as_index=False)[list(counts)].sum()
    if BOTH_SEXES in set(rows.sex):
        log.warn(
            f"{name}: rows for both sexes are taken to describe the one sex that the other data measure. Give them by "
            "sex."
        )
    log.left_out(name, int((~rows.sex.isin([*sexes, BOTH_SEXES])).sum()), "of a sex that no other data measure")
    return rows[rows.sex.isin([*sexes, BOTH_SEXES])].assign(sex=sexes[0])


def rows_in_years(
    name: str, rows: pd.DataFrame, counts: Sequence[str], periods: pd.DataFrame, log: DataLog
) -> pd.DataFrame:
    """The rows within the `start` and `end` of their site's period. A wider area has the years that all sites share."""
    own = periods.reindex(rows.site).fillna({"start": periods.start.max(), "end": periods.end.min()})
    edge = rows.year.clip(own.start.to_numpy(), own.end.to_numpy())
    kept = pd.concat([rows[edge == rows.year], *_at_the_ends(name, rows, counts, edge, log)], ignore_index=True)
    if outside := len(rows) - len(kept):
        tell = log.note if len(kept) else log.warn
        tell(f"{name}: {outside:,} row(s) left out: they lie outside the years that the other data cover.")
    return kept


def _at_the_ends(
    name: str, rows: pd.DataFrame, counts: Sequence[str], edge: pd.Series, log: DataLog
) -> Iterator[pd.DataFrame]:
    """Where a group has no row at an end of the period, its nearest rows beyond that end are interpolated to it."""
    events, size = counts
    for (site, sex, end), beyond in rows[edge != rows.year].groupby(["site", "sex", edge]):
        own, distance = rows[(rows.site == site) & (rows.sex == sex)], (beyond.year - end).abs()
        others = own.drop(beyond.index)
        if ((others.year - end).abs() <= _AT_THE_END).any() or (others.empty and distance.min() > _NEAR_THE_END):
            continue
        nearest, rates = beyond[distance == distance.min()], Rates(own, name, own[events] / own[size], log)
        share = rates.at(site, sex, ((nearest.age_start + nearest.age_end) / 2).to_numpy(), end)
        log.note(
            f"{name}: the rows of {nearest.year.iloc[0] // 1:g} lie outside the years fitted, and are interpolated to "
            f"the start of {end:g}."
        )
        yield nearest.assign(year=end, **{events: share * nearest[size]})
