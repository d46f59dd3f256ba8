"""The design effect in a table that gives Kish's effective sample sizes for groups and for their totals."""

import pandas as pd


def design_effects(rows: pd.DataFrame) -> pd.Series:
    """For each row: how far clustering inflates the variance of an area's total, in its survey and at its level.

    `rows` have a `share`, `size`, `error`, `survey_id`, `area_id` and `level`. A narrow group has a person or two in
    each cluster, so its own error cannot show what it shares with other groups.
    """
    share, size, error = rows.share, rows["size"], rows.error
    parts = pd.DataFrame({"found": (error * size) ** 2, "simple": size * share * (1 - share)})
    usable = size[(parts.found > 1e-12) & (parts.simple > 0)]
    widest = usable.groupby([rows.survey_id[usable.index], rows.area_id[usable.index]]).idxmax()
    sums = parts.loc[widest].reindex(rows.index).groupby([rows.survey_id, rows.level.fillna(-1)]).transform("sum")
    return (sums.found / sums.simple).clip(lower=1).where(size.notna())
