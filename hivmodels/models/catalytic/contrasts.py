"""Differences between periods and between the sexes, draw by draw."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pandas as pd

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.inference.estimates import KEY_COLUMNS, Quantity

CHANGE, SEX_DIFFERENCE = "_change", "_sex_difference"
_CONTRASTED = ("incidence", "prevalence", "cumulative_incidence", "peak_incidence", "peak_age", "median_survival")
_LIFETIME_AGE = 50


def with_contrasts(periods: Iterable[Iterable[Quantity]]) -> Iterator[Quantity]:
    """The quantities of each period in turn, followed by their contrasts.

    Each period is compared with the group's previous one, and its last with its first.
    """
    history: dict[tuple[str, str, str], list[Quantity]] = {}
    for quantities in periods:
        now = {}
        for quantity in quantities:
            yield quantity
            indicator, site, sex = quantity.keys.iloc[0][["indicator", "site", "sex"]]
            if indicator in _CONTRASTED:
                now[indicator, site, sex] = _rows_contrasted(quantity)
        for (indicator, site, sex), quantity in now.items():
            if sex == "female" and (men := now.get((indicator, site, "male"))):
                yield _difference(quantity, men, SEX_DIFFERENCE, sex=BOTH_SEXES)
            earlier = history.setdefault((indicator, site, sex), [])
            if earlier:
                yield _change(earlier[-1], quantity)
            # Keep the draws of only the first period and the latest two.
            earlier[1:] = earlier[1:][-1:]
            earlier.append(quantity)
    for seen in history.values():
        if len(seen) > 2:
            yield _change(seen[0], seen[-1])


def _rows_contrasted(quantity: Quantity) -> Quantity:
    """The rows for bands of age or, if there are none, the row for the age nearest 50."""
    keys = quantity.keys
    keep = (keys.age_start != keys.age_end).to_numpy()
    if not keep.any():
        keep = keys.index == (keys.age_end - _LIFETIME_AGE).abs().idxmin()
    return Quantity(keys[keep].reset_index(drop=True), quantity.draws[:, keep])


def _change(earlier: Quantity, later: Quantity) -> Quantity:
    return _difference(later, earlier, CHANGE, year_start=earlier.keys.year_start)


def _difference(one: Quantity, other: Quantity, suffix: str, **keys: object) -> Quantity:
    named = one.keys.assign(indicator=one.keys.indicator + suffix, **keys)
    return replace(one, keys=named, draws=one.draws - other.draws, may_be_negative=True)


def contrast_table(estimates: pd.DataFrame) -> pd.DataFrame:
    """The contrasts among `estimates`, each with the posterior probability that it is below zero."""
    suffix = "_share_negative"
    shares = estimates[estimates.indicator.str.endswith(suffix)]
    shares = shares.assign(indicator=shares.indicator.str.removesuffix(suffix), probability_negative=shares["mean"])
    return estimates.merge(shares[[*KEY_COLUMNS, "probability_negative"]], on=KEY_COLUMNS)
