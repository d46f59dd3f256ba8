"""The ages that data inform, beyond which no estimate may be labelled."""

import pandas as pd

# People with HIV were left untested by design if more results than this were to be expected among them.
MISSED_BY_CHANCE = 5
# So small a share of a band's people with HIV may borrow the results of the others.
NEGLIGIBLE = 0.02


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
