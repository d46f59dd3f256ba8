"""The ages that data inform, beyond which no estimate may be labelled."""

import pandas as pd

from hivmodels.data.log import DataLog

# People with HIV were left untested by design if more results than this were to be expected among them.
MISSED_BY_CHANCE = 5
# So small a share of a band's people with HIV may borrow the results of the others.
NEGLIGIBLE = 0.02
# A row stands for the part of its ages that is fitted, if that is at least this share of them.
_MOSTLY_FITTED = 0.5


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
