"""Totals that no name gives away, found by arithmetic; and totals that their parts fall short of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivmodels.data.cells.spelling import is_total, names_total
from hivmodels.data.keys import ALL_SITES, numbered_groups
from hivmodels.data.log import DataLog

# A subtotal is among the largest sites, and only so many are tried.
_LARGEST_TRIED, _MOST_SITES_TRIED = 30, 300
# Sites that hold less than this share of their total are not all of it. Effective sample sizes add up only roughly.
_MOST_OF_TOTAL, _MOST_OF_SAMPLE = 0.95, 0.75
# Sums that agree in fewer cells than this may do so by chance.
_CELLS_FOR_PROOF = 4
_ROUNDING = 0.002
_CELL = ["sex", "year", "age_start", "age_end"]


def sums_of_the_rest(rows: pd.DataFrame, key: str, counts: Sequence[str]) -> list[str]:
    """The label, if any, whose counts are those of the others added up, in every cell that they share."""
    by = [column for column in ("site", *_CELL, "outcome") if column != key and column in rows]
    if rows[key].nunique() < 3:
        return []
    values = rows.melt([key, *by], list(counts), "count_", "amount_").dropna(subset="amount_")
    values = values.assign(cell=numbered_groups(values, [*by, "count_"]))
    values = values.groupby(["cell", key]).amount_.sum().reset_index()
    cells = values.groupby("cell").amount_
    values = values.assign(whole=cells.transform("sum"), parts=cells.transform("size"))
    values = values[(values.parts > 1) & (values.whole > 0)]
    # Printed counts are rounded.
    rounding = np.minimum(0.5 * values.parts, 0.002 * values.whole) * (values.amount_ % 1 == 0)
    is_half = ((2 * values.amount_ - values.whole).abs() <= 1e-6 * values.whole + rounding).groupby(values[key])
    halves = list(is_half.size().index[is_half.all() & (is_half.size() >= _CELLS_FOR_PROOF)])
    if len(halves) != 1:
        return []
    # Parts that are each a fixed multiple of the others, as made-up data can be, prove nothing.
    shares = (values.amount_ / values.whole)[values[key] != halves[0]].groupby(values[key]).agg(np.ptp)
    return halves if (shares > 1e-6).any() or list(counts) == ["population"] else []


def are_sums_of_the_others(counts: pd.DataFrame, group: np.ndarray | None = None) -> pd.Series:
    """Which rows equal two or more others of their group added up, in every column, but for rounding."""
    groups = counts.groupby(np.zeros(len(counts)) if group is None else group)
    others = groups.transform("sum") - counts
    return ((counts - others).abs() <= _ROUNDING * counts).all(axis="columns") & (groups.transform("size") > 2)


def are_named_totals(labels: pd.Series, counts: pd.DataFrame) -> pd.Series:
    """Which rows are the total of the others, by name and size. "Total" may exceed their sum; "Both" must equal it."""
    sums = counts.groupby(labels).sum()
    is_sum = are_sums_of_the_others(sums)
    holds_rest = (sums * (1 + _ROUNDING) >= sums.sum() - sums).all(axis="columns") & (len(sums) > 1)
    return labels.isin(
        [own for own in sums.index if (is_sum[own] and names_total(own)) or (holds_rest[own] and is_total(own))]
    )


def warn_of_likely_total(rows: pd.DataFrame, key: str, name: str, log: DataLog) -> None:
    """Questions a site or stratum that looks like all the others together, where the numbers do not prove it.

    Effective sample sizes add up only roughly, so for summaries the test is looser.
    """
    rows = rows[~rows.is_person & (rows.outcome == "hiv") & (rows[key] != "")]
    if rows[key].nunique() < 3:
        return
    by = ["year"] if key == "site" else ["site", "year"]
    own = rows.groupby([*by, key], dropna=False).agg(
        events=("events", "sum"), trials=("trials", "sum"), is_summary=("is_summary", "any")
    )
    groups = own[["events", "trials"]].groupby(by, dropna=False)
    rest = groups.transform("sum") - own[["events", "trials"]]
    share, others = own.events / own.trials, rest.events / rest.trials
    slack = np.where(own.is_summary, 0.4, 0.002)
    is_alike = (share - others).abs() <= np.where(own.is_summary, 2, 0.1) * np.sqrt(others * (1 - others) / own.trials)
    found = own.index[is_alike & ((own.trials / rest.trials - 1).abs() <= slack) & (groups.transform("size") > 2)]
    for label in found.get_level_values(key)[:1]:
        log.warn(
            f"{name}: the counts of {key} {label!r} equal those of all the others together, or nearly. If it is their "
            f'total, people are counted twice: add exclude = {{ {key} = "{label}" }}.'
        )


def subtotals(rows: pd.DataFrame, counts: Sequence[str]) -> dict[str, list[str]]:
    """Each site whose counts are the sum of some other sites' in every cell, with those sites."""
    site, sites = pd.factorize(rows.site, sort=True)
    if not 3 <= len(sites) <= _MOST_SITES_TRIED or not counts:
        return {}
    cell = numbered_groups(rows, [column for column in (*_CELL, "outcome") if column in rows])
    tables = np.zeros((len(counts), cell.max() + 1, len(sites)))
    for table, column in zip(tables, counts, strict=True):
        np.add.at(table, (cell, site), np.nan_to_num(rows[column].to_numpy(float)))
    found: dict[str, list[str]] = {}
    # Positives may be weighted, and then only the numbers tested add up.
    for table in [np.vstack(list(tables)), *tables[1:]]:
        for whole in np.argsort(-table.sum(axis=0), kind="stable")[:_LARGEST_TRIED]:
            within = (table <= table[:, [whole]] + 1).all(axis=0) & ~sites.isin([sites[whole], *found])
            if sites[whole] not in found and (parts := _parts_of(table[:, whole], table[:, within])).any():
                found[sites[whole]] = list(sites[within][parts])
    return found


def _parts_of(whole: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which columns of `others` add up to the `whole`, if any do."""
    whole, relative = whole[whole > 0], others[whole > 0] / whole[whole > 0, None]
    if len(whole) < _CELLS_FOR_PROOF or others.shape[1] < 2:
        return np.zeros(others.shape[1], bool)
    from scipy.optimize import nnls

    parts = nnls(relative, np.ones(len(whole)), maxiter=50 * others.size)[0] > 0.5
    if not 2 <= parts.sum() <= len(whole) - 2:
        return np.zeros(len(parts), bool)
    # Printed counts are rounded.
    rounding = 1e-6 + np.minimum(0.5 * (parts.sum() + 1) / whole, 0.002) * (whole % 1 == 0)
    shares = relative[:, parts]
    # Parts that are each a fixed multiple of the others, as made-up data can be, prove nothing.
    varies = (np.abs(shares - np.median(shares, axis=0)) > 1e-6 + 2 / whole[:, None]).any()
    return parts & varies & (np.abs(shares.sum(axis=1) - 1) <= rounding).all()


def warn_of_missing_sites(rows: pd.DataFrame, are_totals: np.ndarray, count: str, name: str, log: DataLog) -> None:
    whole = rows[are_totals & (rows.site == ALL_SITES).to_numpy()].groupby(_CELL, dropna=False)[count].sum()
    parts = rows[rows.site != ALL_SITES].groupby(_CELL, dropna=False)[count].sum()
    least = _MOST_OF_SAMPLE if count == "trials" else _MOST_OF_TOTAL
    if len(shares := (parts / whole[whole > 0]).dropna()) and shares.median() < least:
        log.warn(
            f"{name}: the sites hold about {shares.median():.0%} of the people in their total, which is set aside. "
            "Estimates for `all` are of the sites given. Add the others, or fit the total on its own."
        )
