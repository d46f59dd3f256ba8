"""The data behind the page's controls. Each indicator is compressed apart, and unpacked only when it is chosen."""

import base64
import gzip
import json
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.inference.result import Result
from hivmodels.report import maps, tables

# So many rows take about 5 MB.
_MOST_ROWS = 600_000
_ORDER = {
    "site": ["rank", "site"],
    "year": ["year_start", "year_end"],
    "sex": ["sex"],
    "age": ["narrow", "age_start", "age_end"],
    "method": ["method"],
    "term": ["term"],
}


def explorer_data(result: Result, quoted: pd.Series, years: Collection[int]) -> dict[str, Any]:
    """It opens at the `quoted` row. If there are too many rows, the areas keep only their latest and these `years`."""
    rows = pd.concat(own[tables.in_groups(own)] for own in tables.by_indicator(result.marked_estimates).values())
    whole = len(rows)
    for kept in _narrowings(result, rows, years):
        rows = rows[(kept | (rows.site == ALL_SITES)).loc[rows.index]] if len(rows) > _MOST_ROWS else rows
    rows = rows.assign(
        level=rows.get("level", SITE_LEVEL),
        term=rows.term.fillna("") if "term" in rows else "",
        narrow=~(rows.age_end - rows.age_start > 5),
    )
    rows["rank"] = (rows.site != ALL_SITES) * (1 + (rows.level == SITE_LEVEL))
    codes, examples = pd.DataFrame(index=rows.index), {}
    for key, columns in _ORDER.items():
        codes[key] = rows.groupby(columns, dropna=False, sort=key not in ("method", "term")).ngroup()
        examples[key] = rows.loc[codes[key].drop_duplicates().sort_values().index]
    sites, shapes = examples["site"], maps.outlines(result) if "boundaries" in result.inputs else None
    indicators = sorted(rows.groupby("indicator", sort=False), key=lambda own: own[0] != quoted.indicator)
    return {
        "index": {
            "labels": {key: _labels(result, key, own) for key, own in examples.items()},
            "siteRanks": sites["rank"].tolist(),
            "start": {key: int(code) for key, code in codes.loc[quoted.name].items()}
            if quoted.name in rows.index
            else {},
            "interval": f"{100 * result.interval:g}%",
            "map": shapes and {"box": shapes[0], "paths": [shapes[1].get(site) for site in sites.site]},
        },
        "indicators": [
            {"label": tables.axis_label(name, own.unit.iloc[0]), "name": name, "data": _packed(own, codes)}
            for name, own in indicators
        ],
        "is_partial": len(rows) < whole,
    }


def _narrowings(result: Result, rows: pd.DataFrame, years: Collection[int]) -> Iterator[pd.Series]:
    yield ~(rows.age_end - rows.age_start <= 5)
    latest = rows.year_start.where(~rows.is_projection).groupby([rows.indicator, rows.site]).transform("max")
    yield (rows.year_start == latest) | (rows.year_start // 1).isin(years) | rows.year_start.isna()
    yield rows.sex == BOTH_SEXES


def _labels(result: Result, key: str, rows: pd.DataFrame) -> list[str]:
    if key == "method":
        return [tables.words(method) for method in rows.method]
    labels = tables.labels(rows.assign(is_projection=False), result.total_label)[key.capitalize()]
    if key == "site":
        labels = labels.where(rows["rank"] != 1, labels + " (" + rows.level + ")")
    if key == "sex":
        return [""] if list(rows.sex) == [BOTH_SEXES] else list(labels.str.capitalize())
    return list(labels)


def _packed(rows: pd.DataFrame, codes: pd.DataFrame) -> str:
    """Each value is a whole number of its row's last decimal place, so the page shows the digits that the tables do."""
    factor = tables.display_unit(rows.unit.iloc[0])[0]
    rows = rows[np.isfinite(rows[["median", "lower", "upper"]]).all(axis="columns")]
    limits = zip(rows.unit, factor * rows["median"], factor * rows.lower, factor * rows.upper, strict=True)
    decimals = np.array([tables.decimals_in(*own) for own in limits], int)
    columns = {key: own.tolist() for key, own in codes.loc[rows.index].items()}
    columns |= {"projected": rows.is_projection.astype(int).tolist(), "decimals": decimals.tolist()}
    for name in ("median", "lower", "upper"):
        columns[name] = [int(value) for value in np.rint(factor * rows[name].to_numpy() * 10.0**decimals)]
    # Areas that round alike are still ordered and coloured by their own medians.
    finer = 100 * (factor * rows["median"].to_numpy() * 10.0**decimals - np.array(columns["median"], float))
    columns["hundredths"] = np.rint(finer).astype(int).tolist()
    return base64.b64encode(gzip.compress(json.dumps(columns, separators=(",", ":")).encode(), 5, mtime=0)).decode()
