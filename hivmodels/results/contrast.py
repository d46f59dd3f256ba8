"""The ratio and the difference of two estimates, from one fit or two."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hivmodels.errors import FitWarning, InputError
from hivmodels.inference.estimates import COLUMNS, RATIO, Quantity, key_columns
from hivmodels.inference.result import Result
from hivmodels.results.shared_errors import paired

_YEARS = ["year_start", "year_end"]
# With more of its draws at or below zero, a ratio's interval starts to show it.
_FEW_DRAWS = 0.01


@dataclass(frozen=True)
class FittedQuantity(Quantity):
    """What `Fit.draws` returns. It remembers its fit, so that `contrast` knows what two of them share."""

    result: Result = field(kw_only=True, repr=False, compare=False)


def contrast(a: Quantity, b: Quantity, interval: float | None = None) -> pd.DataFrame:
    """The ratio `a / b` and the difference `a - b` of two estimates, from one fit or two.

    Two fits must be to different people. An MDRI or FRR that both state alike has one error, not two, and so has an
    HIV test's sensitivity or specificity. All else in two fits is taken to be independent.

    Parameters
    ----------
    a, b
        Results of `fit.draws`, in one unit. Rows are matched on the keys that vary in both, such as age. A single row
        is compared with each row of the other.
    interval
        The probability of the credible intervals. By default, that of the fit of `a`.

    Returns
    -------
    pandas.DataFrame
        Two rows for each pair, whose `contrast` is "ratio" and "difference". They have the columns of `estimates`, with
        the keys of `a`. Where those of `b` differ, they are in columns such as `sex_b`. `probability_greater` is the
        probability that `a` exceeds `b`. Quote a ratio's `median`.

    Examples
    --------
    >>> women, men = (fit.draws("incidence", sex=sex) for sex in ("female", "male"))
    >>> hm.contrast(women, men).query("contrast == 'ratio'")
    """
    if not isinstance(a, FittedQuantity) or not isinstance(b, FittedQuantity):
        raise InputError('Give two results of fit.draws, as in contrast(fit.draws("incidence", sex="female"), ...).')
    interval = a.result.interval if interval is None else interval
    if not 0 < interval < 1:
        raise InputError(f"interval is a probability, such as 0.95; got {interval:g}.")
    if len(units := {*a.keys.unit, *b.keys.unit}) > 1:
        raise InputError(f"The two estimates must have one unit, but have: {', '.join(sorted(units))}.")
    rows_a, rows_b = _matched_rows(a.keys, b.keys)
    first, second = _joint_draws(a, b)
    first, second = first[:, rows_a], second[:, rows_b]
    keys = _labels(a.keys.iloc[rows_a].reset_index(drop=True), b.keys.iloc[rows_b].reset_index(drop=True))
    for column, own, rows in (("is_projection", a, rows_a), ("is_projection_b", b, rows_b)):
        keys[column] = own.result.marked(own.keys).is_projection.to_numpy()[rows]
    table = pd.concat(
        keys.assign(contrast=name, unit=unit, **_summary(draws, interval))
        for name, unit, draws in (("ratio", RATIO, _ratio(first, second)), ("difference", units.pop(), first - second))
    ).assign(probability_greater=np.tile((first > second).mean(axis=0), 2))
    return table[["contrast", *table.columns.drop("contrast")]].reset_index(drop=True)


def _matched_rows(a: pd.DataFrame, b: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    on = [key for key in key_columns(a) if key in b and min(own[key].nunique(dropna=False) for own in (a, b)) > 1]
    undated = [key for key in on if key not in _YEARS]
    # Sites may each have their own date in each of two surveys.
    if undated and not a.duplicated(undated).any() and not b.duplicated(undated).any():
        on = undated
    left, right = (own[on].assign(row=range(len(own))) for own in (a, b))
    pairs = left.merge(right, on=on) if on else left.merge(right, how="cross")
    if pairs.empty:
        raise InputError(
            f"No row of the first estimate has the same {', '.join(on)} as a row of the second. "
            "Give fit.draws more keys, so that one of them has a single row."
        )
    return pairs.row_x.to_numpy(), pairs.row_y.to_numpy()


def _labels(a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    others = {f"{key}_b": b[key] for key in key_columns(b) if key not in a or not a[key].equals(b[key])}
    return a[key_columns(a)].assign(**others)


def _joint_draws(a: FittedQuantity, b: FittedQuantity) -> list[np.ndarray]:
    results = a.result, b.result
    if not all(result.diagnostics.passed for result in results):
        warnings.warn("A fit failed its diagnostics, so do not rely on this contrast.", FitWarning, stacklevel=3)
    # A result that is loaded twice is still one fit. Two groups with equal counts have equal draws too, but are two.
    if a.result is b.result or (_have_equal("posterior", *results) and not np.array_equal(a.draws, b.draws)):
        return [np.broadcast_to(own.draws, (max(len(a.draws), len(b.draws)), len(own.keys))) for own in (a, b)]
    if _have_equal("observed_data", *results):
        text = (
            "The two fits have the same counts. They are taken to be of different people: if they are of the same "
            "people, the intervals are not valid."
        )
        warnings.warn(text, FitWarning, stacklevel=3)
    return paired(results, [a.draws, b.draws])


def _have_equal(group: str, a: Result, b: Result) -> bool:
    return group in a.groups and group in b.groups and a.groups[group].equals(b.groups[group])


def _ratio(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """An estimate of incidence can be below zero. It then counts as zero, which keeps the ratios in their order."""
    if (share := ((first <= 0) | (second <= 0)).mean(axis=0).max()) > _FEW_DRAWS:
        text = (
            f"In up to {share:.0%} of the draws an estimate is zero or less, so a ratio's interval may reach zero or "
            "infinity. Quote the difference there."
        )
        warnings.warn(text, FitWarning, stacklevel=3)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(first, 0) / np.maximum(second, 0)


def _summary(draws: np.ndarray, interval: float) -> dict[str, np.ndarray]:
    """A draw of 0 / 0 could be any ratio, so it widens both limits. An infinite ratio leaves no mean."""
    finite = np.where(np.isfinite(draws), draws, np.nan)
    lower, upper = (
        np.quantile(np.where(np.isnan(draws), extreme, draws), level, axis=0, method="nearest")
        for extreme, level in ((0, (1 - interval) / 2), (np.inf, (1 + interval) / 2))
    )
    median = pd.DataFrame(draws).quantile(0.5, interpolation="nearest").to_numpy()
    # Quantiles are interpolated as elsewhere, unless an infinite draw forbids it.
    usual = np.quantile(finite, [0.5, (1 - interval) / 2, (1 + interval) / 2], axis=0)
    quantiles = np.where(np.isnan(usual), [median, lower, upper], usual)
    return dict(zip(COLUMNS[-5:], (finite.mean(axis=0), finite.std(axis=0), *quantiles), strict=True))
