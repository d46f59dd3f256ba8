"""The effects of sites' covariates, as ratios for one unit of the user's column.

A covariate acts on all of a site's parameters at once, and incidence may be none of them. So the model's own
estimates are compared between two average sites, whose covariate is a standard deviation below and above its mean.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.components.pooling import SiteParameter
from hivmodels.data.keys import BOTH_SEXES
from hivmodels.errors import InputError
from hivmodels.inference.estimates import PER_PERSON_YEAR, PROPORTION, RATIO, Draws, Quantity, select

_KINDS = {PER_PERSON_YEAR: "rate_ratio", PROPORTION: "odds_ratio"}
# An estimate has no ratio if more of its draws than this are zero or less.
_FEW_DRAWS = 0.01
# Keeps the squares of a ratio finite, for a column whose unit is far larger than its range.
_LARGEST_LOG = 300


def covariate_effects(model: Any, draws: Draws, last_year: float | None) -> Iterator[Quantity]:
    """Those on the main indicator and prevalence. A model that cannot give the first has them on its parameters."""
    for term, spread in model.hierarchy.covariate_spreads().items():
        found = list(_on_estimates(model, draws, term, spread, last_year or np.inf))
        yield from found
        if not any(own.keys.indicator.iloc[0].startswith(model.headline) for own in found):
            for parameter in model.layout.site_parameters:
                yield from _on_parameter(model, parameter, draws, term, spread)


def _on_estimates(model: Any, draws: Draws, term: str, spread: float, last_year: float) -> Iterator[Quantity]:
    indicators = [model.headline, "prevalence"]
    try:
        low, high = (select(model.derive_average(draws, term, side), indicator=indicators) for side in (-1, 1))
    except InputError:
        # The model has nothing of the kind to say of a site without data.
        return
    rows = low.keys[~(low.keys.year_start > last_year)]
    rows = rows[rows.term.isna()] if "term" in rows else rows
    for (indicator, method, sex, unit), own in rows.groupby(["indicator", "method", "sex", "unit"], sort=False):
        own = _in_broadest_band(own)
        change = _log(high.draws[:, own.index], unit) - _log(low.draws[:, own.index], unit)
        if (usable := np.isnan(change).mean(axis=0) <= _FEW_DRAWS).any():
            own, change = own[usable], _within_range(change[:, usable], high.draws[:, own.index[usable]] > 0)
            yield Quantity.of(
                f"{indicator}_{_KINDS.get(unit, RATIO)}",
                _per_unit(change.mean(axis=1), 2 * spread),
                RATIO,
                method,
                sex=sex,
                years=(own.year_start.min(), own.year_end.max()),
                ages=(own.age_start.iloc[0], own.age_end.iloc[0]),
                term=term,
            )


def _on_parameter(model: Any, parameter: SiteParameter, draws: Draws, term: str, spread: float) -> Iterator[Quantity]:
    """Only a parameter that sites share on the log or logit scale has a ratio."""
    name = f"{parameter.name}_covariate"
    if name in draws and parameter.domain != "real" and parameter.dims in ((), ("sex",)):
        ratios = _per_unit(draws.posterior[name].sel(covariate=term).to_numpy(), spread)
        indicator = f"{parameter.name}_{'odds_ratio' if parameter.domain == 'unit' else RATIO}"
        sex = model.sexes if parameter.dims else BOTH_SEXES
        yield Quantity.of(indicator, ratios, RATIO, model.name, sex=sex, term=term)


def _in_broadest_band(rows: pd.DataFrame) -> pd.DataFrame:
    """Ages 15-49 where they are reported, and otherwise the widest band."""
    bands = rows[["age_start", "age_end"]].fillna(0)
    usual = (bands.age_start == 15) & (bands.age_end == 50)
    best = bands.loc[(bands.age_end - bands.age_start).mask(usual, np.inf).idxmax()]
    return rows[(bands == best).all(axis="columns")]


def _log(values: np.ndarray, unit: str) -> np.ndarray:
    """The log odds of a proportion. It is blank for a value that has no logarithm."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.log(values) - (np.log1p(-values) if unit == PROPORTION else 0)
    return np.where(np.isfinite(found), found, np.nan)


def _within_range(change: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """The few draws with no ratio take the most extreme that there is, so they still count towards the limits."""
    extremes = np.where(rises, np.nanmax(change, axis=0), np.nanmin(change, axis=0))
    return np.where(np.isnan(change), extremes, change)


def _per_unit(log_ratio: np.ndarray, units: float) -> np.ndarray:
    return np.exp(np.clip(log_ratio / units, -_LARGEST_LOG, _LARGEST_LOG))
