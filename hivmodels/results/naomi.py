"""Estimates in the columns of the table of indicators that Naomi writes, for the tools that read it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.errors import InputError, unknown

_INDICATORS = {
    "prevalence": ("prevalence", "HIV prevalence"),
    "incidence": ("incidence", "HIV incidence"),
    "new_infections": ("infections", "New infections"),
    "treated_share": ("art_coverage", "ART coverage"),
    "art_coverage": ("art_coverage", "ART coverage"),
    "people_with_hiv": ("plhiv", "PLHIV"),
    "people_on_art": ("art_current_residents", "ART number (residents)"),
    "people_attending": ("art_current", "ART number (attending)"),
    "people_untreated": ("untreated_plhiv_num", "PLHIV not on ART"),
    "diagnosed_share": ("aware_plhiv_prop", "Proportion PLHIV aware"),
    "people_diagnosed": ("aware_plhiv_num", "Number PLHIV aware"),
    "population": ("population", "Population"),
}
_LAST_MONTHS = ("March", "June", "September", "December")
_NO_END = 999
# Naomi's columns `lower` and `upper` are the 2.5% and 97.5% quantiles.
NAOMI_INTERVAL = 0.95
_AGES = (
    *((first, first + 4) for first in range(0, 80, 5)),
    *((0, 0), (1, 4), (0, 14), (0, 64), (15, 24), (15, 49), (15, 64), (25, 34), (35, 49), (50, 64)),
    *((first, _NO_END) for first in (0, 15, 50, 65, 80)),
)
# The label of each of Naomi's age groups, by its code.
_AGE_LABELS = {
    f"Y{first:03}_{last:03}": f"{first}+" if last == _NO_END else f"{first}-{last}" for first, last in _AGES
} | {"Y000_000": "<1", "Y000_999": "all ages"}


def as_naomi_indicators(
    estimates: pd.DataFrame, areas: Mapping[str, Mapping[str, Any]], method: str | None
) -> pd.DataFrame:
    """The estimates for Naomi's age groups. Their intervals must be of `NAOMI_INTERVAL`.

    A period is dated by the quarter that holds its middle, and a quarter includes its last instant, which is the date
    that Naomi means by it.
    """
    rows = estimates[estimates.indicator.isin(list(_INDICATORS)) & (estimates.age_end > estimates.age_start)]
    rows = _of_one_method(rows[(rows.age_start % 1 == 0) & ((rows.age_end % 1 == 0) | np.isinf(rows.age_end))], method)
    if rows.empty or rows.year_start.isna().any():
        raise InputError("Naomi's table needs prevalence or incidence by band of age and by date. Give the data both.")
    first, last = rows.age_start.astype(int), (rows.age_end - 1).clip(upper=_NO_END).astype(int)
    rows = rows.assign(age_group=first.map("Y{:03}".format) + last.map("_{:03}".format))
    rows = rows[rows.age_group.isin(list(_AGE_LABELS))]
    if rows.empty:
        raise InputError(
            "None of this fit's bands of age is one of Naomi's, which are five-year groups and wider ones such as "
            "15-24 and 15-49. Fit again with some of those, as in bands = [[15, 25], [15, 50]]."
        )
    # The middle of a calendar year is the end of June.
    quarters = (np.ceil(np.round(2 * (rows.year_start + rows.year_end), 6)) - 1).astype(int)
    year, quarter = (quarters // 4).astype(str), quarters % 4
    found = {site: areas.get(site, {"area_id": site, "area_name": site}) for site in rows.site.unique()}
    area = pd.DataFrame(list(found.values()), list(found)).reindex(columns=["area_level", "area_id", "area_name"])
    area = area.loc[rows.site].set_axis(rows.index)
    columns = {
        "area_level": area.area_level.astype("Int64"),
        "area_level_label": np.nan,
        "area_id": area.area_id,
        "area_name": area.area_name,
        "sex": rows.sex,
        "age_group": rows.age_group,
        "age_group_label": rows.age_group.map(_AGE_LABELS),
        "calendar_quarter": "CY" + year + "Q" + (quarter + 1).astype(str),
        "quarter_label": quarter.map(dict(enumerate(_LAST_MONTHS))) + " " + year,
        "indicator": rows.indicator.map(lambda name: _INDICATORS[name][0]),
        "indicator_label": rows.indicator.map(lambda name: _INDICATORS[name][1]),
        "mean": rows["mean"],
        "se": rows.sd,
        "median": rows["median"],
        "mode": np.nan,
        "lower": rows.lower,
        "upper": rows.upper,
    }
    # Of two periods with their middles in one quarter, the shorter describes it better.
    table = pd.DataFrame(columns).loc[(rows.year_end - rows.year_start).sort_values(kind="stable").index]
    table = table.drop_duplicates(["area_id", "sex", "age_group", "calendar_quarter", "indicator"])
    return table.sort_index(ignore_index=True)


def _of_one_method(rows: pd.DataFrame, method: str | None) -> pd.DataFrame:
    """That table has no column for the method. Other indicators take the model's own, which has the most rows."""
    methods = list(rows.method[rows.indicator == "incidence"].unique())
    if method is None and len(methods) > 1:
        raise InputError(f"This fit has incidence by several methods. Choose the method: {', '.join(methods)}.")
    if method is not None and method not in methods:
        raise InputError(unknown("method", method, methods))
    chosen = {
        indicator: method if method in set(own) else own.value_counts().idxmax()
        for indicator, own in rows.groupby("indicator").method
    }
    return rows[rows.method == rows.indicator.map(chosen)]
