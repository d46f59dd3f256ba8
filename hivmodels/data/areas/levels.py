"""The wider areas that sites make up, and rows of data that stand for them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import names_total, plain
from hivmodels.data.log import DataLog

# A wider area's row within this many years of its parts' is of the same people, unless their surveys are named.
_SAME_TIME = 1.0


def memberships(sites: pd.DataFrame, levels: Collection[str]) -> pd.DataFrame:
    """A row for each `site` in each wider `area` of each `level`. A name that is taken gains its level."""
    taken, tables = set(sites.site.map(plain)), []
    for level in levels:
        names = sites[level].astype(str)
        labels = names.mask(names.map(plain).isin(taken) | names.map(names_total), names + f" ({level})")
        taken |= set(labels.map(plain))
        tables.append(pd.DataFrame({"level": level, "area": labels, "site": sites.site}))
    return pd.concat(tables, ignore_index=True)


def without_repeats(rows: pd.DataFrame, name: str, members: pd.DataFrame, log: DataLog) -> pd.DataFrame:
    """Sets aside a wider area's rows where the same survey gives areas within it."""
    within = {area: set(own) for area, own in members.groupby("area").site}
    keys = rows.reindex(columns=["site", "year", "outcome", "survey_id", "series"]).fillna({"year": 0})
    keys = keys.astype(object).fillna("")
    visits, dropped = keys.drop_duplicates(), np.zeros(len(rows), bool)
    for visit in visits[visits.site.isin(list(within))].itertuples(index=False):
        is_near = (visits.year - visit.year).abs() < _SAME_TIME
        is_alike = (visits.outcome == visit.outcome) & (visits.series == visit.series)
        others = visits.site[is_near & is_alike & (visits.survey_id == visit.survey_id)]
        parts = [
            own for site in others if site != visit.site and (own := within.get(site, {site})) <= within[visit.site]
        ]
        # Of two areas with the same people, the later in the alphabet gives way.
        twins = [site for site in others if within.get(site) == within[visit.site] and site > visit.site]
        if len(parts) > len(twins):
            dropped |= (keys == list(visit)).all(axis="columns").to_numpy()
            if missing := sorted(within[visit.site].difference(*parts)):
                log.warn(
                    f"{name}: the rows for {visit.site} are set aside, since they repeat those of areas within it, "
                    f"though {', '.join(missing[:5])} has none. Give the people of the remaining areas on their own."
                )
    log.left_out(name, int(dropped.sum()), "a wider area whose parts are given too")
    return rows[~dropped].reset_index(drop=True)
