"""The lines of the small table in which `validate`, a printed model and the report show the frame."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hivmodels.data.cells.dates import date_label
from hivmodels.data.cells.labels import listed
from hivmodels.data.keys import BOTH_SEXES

_MOST_LISTED = 12


def surveys(rows: pd.DataFrame) -> dict[str, str]:
    """`rows` have a `year`, and the `survey_id` of those that come from a survey."""
    if "survey_id" not in rows or rows.survey_id.isna().all():
        return {}
    dates = rows.groupby("survey_id").year.agg(["min", "max"]).sort_values("min")
    named = [f"{name} ({_dates(first, last)})" for name, first, last in dates.itertuples()]
    return {"Surveys": listed(named, _MOST_LISTED)}


def shares(sizes: Mapping[str, float], source: str, kind: str = "Sites") -> dict[str, str]:
    total = sum(sizes.values())
    if len(sizes) < 2 or not total > 0:
        return {}
    largest_first = sorted(sizes, key=lambda site: -round(sizes[site] / total, 9))
    parts = listed([f"{site} {sizes[site] / total:.1%}" for site in largest_first], _MOST_LISTED)
    return {f"{kind}' shares of the total": f"{parts}; from {source}"}


def structure(sample: pd.DataFrame, population: pd.DataFrame | None, span: tuple[float, float]) -> dict[str, str]:
    weighted = "the sample" if np.allclose(sample.mass, sample.people) else "the weighted sample"
    tables = {weighted: sample} if population is None else {"the population table": population, weighted: sample}
    cuts = {name: _cuts(table, span) for name, table in tables.items()}
    first, *finer = [name for name in cuts if cuts[name]] or ["an assumption, that ages are even"]
    by_age = first + "".join(f", split further by {name}" for name in finer if cuts[name] - cuts[first])
    by_sex = [name for name, table in tables.items() if {"female", "male"} <= set(table.sex)]
    found = {"Age structure": f"from {by_age}"} if sample.age_start.notna().any() else {}
    if by_sex and set(sample.sex) != {BOTH_SEXES}:
        found["Sex structure"] = f"from {by_sex[0]}"
    return found


def _cuts(table: pd.DataFrame, span: tuple[float, float]) -> set[float]:
    return {age for age in table.age_start.dropna().unique() if span[0] < age < span[1]}


def _dates(first: float, last: float) -> str:
    if np.isnan(first):
        return "no date"
    return " to ".join(dict.fromkeys(map(date_label, (first, last))))
