"""People's characteristics, as numbers or as categories."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.cells.spelling import plain, tidy
from hivmodels.data.log import DataLog
from hivmodels.data.tables.sheet import Sheet
from hivmodels.errors import Fault, InputError

_NUMBER = re.compile(r"[-+\u2212]?[\d.,' \xa0\u202f]*\d[\d.,]*(?:[eE][-+]?\d+)?")
# How R and Stata write a missing value. Words such as "unknown" are left alone, since they can be categories.
_NOT_RECORDED = re.compile(r"n\.?a\.?|\.[a-z]")
# With more different numbers than this, a word among them is a fault and not a category.
_MOST_CODES = 10
MOST_CATEGORIES = 30
_LEAST_KEPT = 0.9
# A covariate is questioned if so few of the people hold most of its variance.
_FEW, _MOST = 0.05, 0.8


def stored(variable: str) -> str:
    """A covariate's column, whose name cannot be one of those that the readers make."""
    return f"x_{variable}"


def read_covariates(sheet: Sheet, variables: Sequence[str]) -> pd.DataFrame:
    """A column is of numbers if all its cells are, and otherwise of categories."""
    sheet.require(*variables)
    found = pd.DataFrame(index=sheet.rows)
    for variable in filter(sheet.has, variables):
        cells = sheet.distinct(variable)
        # A measurement has thousands of different numbers, which need no search for words.
        others = [cell for cell in cells if not (isinstance(cell, float) and cell == cell)]
        words = [cell for cell in others if not _NUMBER.fullmatch(tidy(cell))]
        blanks = {cell for cell in words if isinstance(cell, str) and _NOT_RECORDED.fullmatch(plain(cell))}
        own = sheet.among(~sheet.satisfies(variable, blanks.__contains__)) if blanks else sheet
        has_words = any(cell not in blanks and not values.is_missing(cell, values.label) for cell in words)
        is_numeric = not has_words or len(cells) - len(words) > _MOST_CODES
        parsed = own.parse(variable, values.number if is_numeric else values.label)
        found[stored(variable)] = parsed.astype(float if is_numeric else object)
    return found


def complete_cases(rows: pd.DataFrame, variables: Sequence[str], name: str, log: DataLog) -> pd.DataFrame:
    """The rows that have every covariate. Those with `is_counted` are the ones that messages count."""
    blank = rows[[stored(variable) for variable in variables]].isna().set_axis(list(variables), axis="columns")
    lacking, counted = blank.any(axis="columns"), blank[rows.is_counted]
    if not lacking.any():
        return rows
    each = ", ".join(f"{variable} in {count:,}" for variable, count in counted.sum().items() if count)
    if lacking.all():
        raise InputError(Fault(f"no row has every covariate. These are blank: {each}.", name))
    lost = counted.any(axis="columns")
    log.warn(
        f"{name}: {lost.sum():,} of {len(lost):,} rows ({lost.mean():.1%}) are left out for a blank covariate: {each}. "
        "The rate ratios are biased if being blank goes with infection, among people who are otherwise alike. To keep "
        'them, fill the blanks with a category such as "unknown".'
    )
    return rows[~lacking]


def of_one_kind(column: pd.Series, variable: str, is_categorical: bool) -> pd.Series:
    """Numbers, or else text. Where one file holds only a category's numeric codes, they become text too."""
    if not pd.api.types.is_numeric_dtype(column := column.infer_objects()):
        column, is_categorical = column.map({cell: tidy(cell) for cell in column.unique()}), True
    if is_categorical and column.nunique() > MOST_CATEGORIES:
        message = (
            f"has {column.nunique():,} categories, and at most {MOST_CATEGORIES} can be compared. Merge them with "
            "`recode`; or, if they are places, make this column the `site`."
        )
        raise InputError(Fault(message, "survey", None, variable))
    return column


def grouped(
    column: pd.Series, sizes: pd.Series, groups: int, fewest: int, variable: str, log: DataLog, is_logged: bool = False
) -> pd.Series:
    """Each value becomes the mean of its group, of `fewest` people or more; of the logs, if the formula takes them.

    Unlike rounding, that leaves a linear effect unbiased. A log-linear one is biased by the spread within groups.
    """
    if column.nunique() <= groups:
        return column
    is_logged = is_logged and column.min() > 0
    column = np.log(column) if is_logged else column
    totals = sizes.groupby(column).sum()
    group = column.map(
        pd.Series(_group_numbers(totals.index.to_numpy(), totals.to_numpy(), groups, fewest), totals.index)
    )
    means = (column * sizes).groupby(group).transform("sum") / sizes.groupby(group).transform("sum")
    centre = np.average(column, weights=sizes)
    squares = sizes * (column - centre) ** 2
    kept = (sizes * (means - centre) ** 2).sum() / squares.sum()
    text = (
        f"So that nobody's own value is kept, {variable} is replaced by its means in {group.nunique()} groups. They "
        f"hold {kept:.0%} of its variance, so the interval of its rate ratio is about {kept**-0.5 - 1:.0%} wider."
    )
    if kept < _LEAST_KEPT:
        log.warn(f"{text} The ratio may also be biased away from 1. Raise value_groups.")
    else:
        log.note(text)
    furthest = (column - centre).abs().sort_values(ascending=False).index
    if squares[furthest][sizes[furthest].cumsum() <= _FEW * sizes.sum()].sum() > _MOST * squares.sum():
        log.warn(
            f"{_FEW:.0%} of the people hold over {_MOST:.0%} of the variance of {variable}, and so decide its rate "
            "ratio. Look for codes such as 999, or give its logarithm."
        )
    return np.exp(means) if is_logged else means


def _group_numbers(ordered: np.ndarray, sizes: np.ndarray, groups: int, fewest: int) -> np.ndarray:
    """Half the groups are quantiles. The rest go where they keep most variance, which is in any long tail."""
    people, sums = (np.append(0, own.cumsum()) for own in (sizes, sizes * (ordered - ordered.mean())))
    quantile = (people[1:] - sizes / 2) / people[-1] * (groups // 2) // 1
    edges = np.unique([0, *(np.flatnonzero(np.diff(quantile)) + 1), len(ordered)])
    cuts = np.arange(1, len(ordered))
    while len(edges) <= groups:
        after = np.searchsorted(edges, cuts, "right")
        start, end = edges[after - 1], edges[after]
        below, above = people[cuts] - people[start], people[end] - people[cuts]
        gap = (sums[end] - sums[cuts]) / above - (sums[cuts] - sums[start]) / np.maximum(below, 1e-300)
        gain = np.where(np.minimum(below, above) >= fewest, gap**2 * below * above / (below + above), 0)
        if gain.max() <= 0:
            break
        edges = np.union1d(edges, cuts[gain.argmax()])
    return np.searchsorted(edges, np.arange(len(ordered)), "right")
