"""Strata that the stacked files of one survey label differently, which would split each cluster in two."""

import pandas as pd

from hivmodels.data.cells.spelling import code
from hivmodels.data.log import DataLog


def with_shared_strata(rows: pd.DataFrame, name: str, log: DataLog) -> pd.DataFrame:
    """Later files take the first one's labels. Files of the same sex and ages hold other clusters, and are left."""
    if rows.part.nunique() == 1 or (rows.cluster == "").all():
        return rows
    rows = rows.assign(
        **{key: rows[key].map({label: code(label) for label in rows[key].unique()}) for key in ("stratum", "cluster")}
    )
    held = rows.loc[rows.cluster != "", ["survey", "site", "part", "stratum", "cluster"]].drop_duplicates()
    groups = rows[["survey", "part", "sex"]].assign(band=rows.age_start // 5).drop_duplicates()
    strata = rows.stratum.copy()
    for survey, own in held.groupby("survey"):
        (first, known), *others = own.groupby("part")
        for part, later in others:
            pairs = later.merge(known, on=["site", "cluster"], suffixes=("", "_first"))
            people = groups[(groups.survey == survey) & groups.part.isin([first, part])]
            if pairs.empty or people.duplicated(["sex", "band"]).any() or set(later.stratum) <= set(known.stratum):
                continue
            labels = pairs[["stratum", "stratum_first"]].drop_duplicates()
            if labels.stratum.is_unique and labels.stratum_first.is_unique:
                inside = (rows.survey == survey) & (rows.part == part)
                strata[inside] = strata[inside].replace(dict(labels.to_numpy()))
                if (labels.stratum != labels.stratum_first).any():
                    log.note(
                        f"{name}: the files label their strata differently, so these are matched by their clusters."
                    )
            elif set(later.stratum).isdisjoint(known.stratum):
                log.warn(
                    f"{name}: the files share cluster numbers but no stratum, as with {later.stratum.iloc[0]!r} and "
                    f"{known.stratum.iloc[0]!r}, so their clusters are taken to be different. If they are the same, "
                    "the intervals are too narrow: give the strata one set of labels with `recode`."
                )
    return rows.assign(stratum=strata)
