"""From draws of derived quantities to the long table of estimates."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hivmodels.data.keys import ALL_SITES, BOTH_SEXES, SITE_LEVEL
from hivmodels.errors import InputError, unknown

PER_PERSON_YEAR = "per person-year"
PROPORTION = "proportion"
RATIO = "ratio"

KEY_COLUMNS = ["indicator", "method", "site", "sex", "year_start", "year_end", "age_start", "age_end"]
COLUMNS = [*KEY_COLUMNS, "unit", "mean", "sd", "median", "lower", "upper"]
# What a fit adds to say more of a row's place and time.
LABEL_COLUMNS = ["level", "has_data", "is_projection"]


@dataclass(frozen=True)
class Draws:
    """The posterior, as `derive` is given it, with its chains end to end.

    `draws["level"]` is a NumPy array of that variable, with the draws on its first axis. `len(draws)` is their
    number.

    Attributes
    ----------
    posterior
        The same as an xarray Dataset, with the leading dim `sample`.

    Examples
    --------
    >>> prevalence = expit(draws["level"])
    """

    posterior: xr.Dataset
    seed: int
    # True for a maximum-likelihood estimate followed by points beside it, from which its standard errors come.
    has_neighbours: bool = False

    @classmethod
    def from_chains(cls, posterior: xr.Dataset, seed: int) -> "Draws":
        stacked = posterior.drop_vars(["chain", "draw"]).stack(sample=("chain", "draw"), create_index=False)
        return cls(stacked.transpose("sample", ...), seed)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.posterior[name].to_numpy()

    def __contains__(self, name: str) -> bool:
        return name in self.posterior

    def __len__(self) -> int:
        return self.posterior.sizes["sample"]

    @property
    def is_point(self) -> bool:
        """True for a maximum-likelihood estimate, which has no spread."""
        return len(self) == 1 or self.has_neighbours

    def rng(self, purpose: str) -> np.random.Generator:
        """Random numbers that are the same for the same fit and purpose, whatever else has been drawn.

        Parameters
        ----------
        purpose
            Any words that name the stream.

        Examples
        --------
        >>> noise = draws.rng("forecast").normal(size=len(draws))
        """
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])

    def thinned(self, most: int) -> "Draws":
        return replace(self, posterior=self.posterior.isel(sample=slice(None, None, -(-len(self) // most))))

    def with_values(self, **scalars: np.ndarray) -> "Draws":
        changed = {name: ("sample", values) for name, values in scalars.items()}
        return replace(self, posterior=self.posterior.assign(changed))


@dataclass(frozen=True)
class Quantity:
    """Draws of some rows of the estimates: `draws[:, i]` belongs to `keys.iloc[i]`.

    Attributes
    ----------
    keys
        The indicator, method, site, sex, years, ages and unit of each row.
    draws
        An array of (draw, row).

    Examples
    --------
    >>> quantity = Quantity.of("prevalence", np.full(100, 0.2), PROPORTION, "my_model")
    """

    keys: pd.DataFrame
    draws: np.ndarray
    may_be_negative: bool = False

    @classmethod
    def of(
        cls,
        indicator: str,
        draws: np.ndarray,
        unit: str,
        method: str,
        *,
        site: Any = ALL_SITES,
        sex: Any = BOTH_SEXES,
        years: Any = (np.nan, np.nan),
        ages: Any = (np.nan, np.nan),
        term: Any = None,
        may_be_negative: bool = False,
    ) -> "Quantity":
        """Labels some draws. Each key is one value, or one for each row.

        Parameters
        ----------
        indicator
            What is estimated, such as "prevalence".
        draws
            An array of (draw,) or (draw, row). A quantity with no uncertainty has a single draw.
        unit
            Such as `PROPORTION` or `PER_PERSON_YEAR`.
        method
            Usually the model's name.
        site, sex
            By default, all sites and both sexes.
        years, ages
            Pairs of (start, end). By default, they are blank.
        term
            A covariate's term or an arm, for the column `term`. By default, there is no such column.
        may_be_negative
            Whether to report the proportion of each row's draws below zero too. By default, not.

        Examples
        --------
        >>> Quantity.of("incidence", np.full((100, 2), 0.01), PER_PERSON_YEAR, "my_model", ages=[(15, 25), (25, 50)])
        """
        draws = np.asarray(draws, float).reshape(len(draws), -1)
        years, ages = np.asarray(years, float).T, np.asarray(ages, float).T
        values = [indicator, method, site, sex, years[0], years[1], ages[0], ages[1], unit]
        keys = pd.DataFrame(dict(zip([*KEY_COLUMNS, "unit"], values, strict=True)), range(draws.shape[1]))
        return cls(keys if term is None else keys.assign(term=term), draws, may_be_negative)


def key_columns(rows: pd.DataFrame) -> list[str]:
    """The columns that tell these rows of the estimates apart. Only some fits have a `term`."""
    return [*KEY_COLUMNS, *["term"] * ("term" in rows)]


def summarise(quantities: Iterable[Quantity], interval: float) -> pd.DataFrame:
    """One quantity at a time, so that the draws of all sites are never in memory together."""
    keys, summaries = [], []
    for quantity in quantities:
        keys.append(quantity.keys)
        summaries.append(_summary(quantity.draws, interval))
        if quantity.may_be_negative and len(quantity.draws) > 1:
            indicator = quantity.keys.indicator + "_share_negative"
            keys.append(quantity.keys.assign(indicator=indicator, unit=PROPORTION))
            summaries.append(_summary((quantity.draws < 0).mean(axis=0, keepdims=True), interval))
    table = pd.concat(keys, ignore_index=True)
    table[COLUMNS[-5:]] = np.concatenate(summaries)
    return _by_indicator(table[[*COLUMNS, *table.columns.difference(COLUMNS)]])


def point_estimates(
    quantities: Iterable[Quantity], std_error: Callable[[np.ndarray], np.ndarray] | None = None
) -> pd.DataFrame:
    """For quantities whose first draw is the estimate. `std_error` takes all of a quantity's draws."""
    tables = [
        q.keys.assign(estimate=q.draws[0], **({"std_error": std_error(q.draws)} if std_error else {}))
        for q in quantities
    ]
    return _by_indicator(pd.concat(tables, ignore_index=True))


def _by_indicator(table: pd.DataFrame) -> pd.DataFrame:
    first_seen = {name: rank for rank, name in enumerate(table.indicator.unique())}
    return table.sort_values("indicator", key=lambda names: names.map(first_seen), kind="stable", ignore_index=True)


def _summary(draws: np.ndarray, interval: float) -> np.ndarray:
    # Sorting rows that are contiguous is several times faster than np.quantile.
    ordered = np.sort(np.ascontiguousarray(draws.T), axis=1)
    position = np.array([0.5, (1 - interval) / 2, (1 + interval) / 2]) * (len(draws) - 1)
    below, above = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
    quantiles = below + (above - below) * (position % 1)
    return np.column_stack([ordered.mean(axis=1), ordered.std(axis=1, ddof=min(1, len(draws) - 1)), quantiles])


def stacked(name: str, tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """One table, with a first column `name` for the key of each."""
    return pd.concat(tables, names=[name, None]).reset_index(level=0).reset_index(drop=True)


def matching(rows: pd.DataFrame, **keys: Any) -> pd.Series:
    """Which rows have each key at the value, or one of the values, given. `year` is the calendar year of the start."""
    keep = pd.Series(True, rows.index)
    for key, wanted in keys.items():
        keep &= _key_column(rows, key).isin(wanted if isinstance(wanted, list | tuple) else [wanted])
    return keep


def _key_column(rows: pd.DataFrame, key: str) -> pd.Series:
    """A column that only some fits have is, in the others, what it would have been."""
    if key not in (known := [*KEY_COLUMNS, "year", "term", "unit", *LABEL_COLUMNS]):
        raise InputError(unknown("key", key, known))
    if key in rows:
        return rows[key]
    if key == "level":
        return rows.site.where(rows.site == ALL_SITES, SITE_LEVEL)
    if key == "year":
        return rows.year_start // 1
    return pd.Series({"has_data": True, "is_projection": False}.get(key), rows.index, object)


def rows_among(rows: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """The position in `others` of each of `rows`, by their keys, or -1 where it is not there."""
    positions = {key: position for position, key in enumerate(_key_tuples(others))}
    return np.array([positions.get(key, -1) for key in _key_tuples(rows)], int)


def _key_tuples(rows: pd.DataFrame) -> Iterable[tuple[Any, ...]]:
    columns = [rows[key].tolist() if key in rows else [None] * len(rows) for key in (*KEY_COLUMNS, "term")]
    # A blank key is NaN, which equals nothing, not even itself.
    return zip(*([value if value == value else None for value in column] for column in columns), strict=True)


def draws_of_rows(quantities: Iterable[Quantity], rows: pd.DataFrame) -> np.ndarray:
    """(draw, row) for these rows of the estimates. One with no uncertainty is the same in every draw."""
    indicators, sites, keys, draws = set(rows.indicator), set(rows.site), [], []
    wanted = set(_key_tuples(rows))
    for quantity in quantities:
        if not (
            indicators.isdisjoint(quantity.keys.indicator.tolist()) or sites.isdisjoint(quantity.keys.site.tolist())
        ):
            keep = np.array([key in wanted for key in _key_tuples(quantity.keys)])
            keys.append(quantity.keys[keep])
            draws.append(quantity.draws[:, keep])
    positions = rows_among(rows, pd.concat(keys)) if keys else np.array([-1])
    if (positions < 0).any():
        raise InputError(f"There are no draws behind {rows.indicator.iloc[positions.argmin()]}.")
    most = max(map(len, draws))
    return np.hstack([np.broadcast_to(own, (most, own.shape[1])) for own in draws])[:, positions]


def no_match(rows: pd.DataFrame, **keys: Any) -> InputError:
    """Names the first key that leaves no row, and the values that it could have."""
    for key, wanted in keys.items():
        if not (keep := matching(rows, **{key: wanted})).any():
            break
        rows = rows[keep]
    there = [f"{value:g}" if isinstance(value, float) else value for value in _key_column(rows, key).dropna().unique()]
    return InputError(f"No estimate has {keys}: {unknown(key, wanted, there)}")


def select(quantities: Iterable[Quantity], **keys: Any) -> Quantity:
    found, others = [], []
    for quantity in quantities:
        if (keep := matching(quantity.keys, **keys)).any():
            found.append((quantity, keep))
        else:
            others.append(quantity.keys)
    if not found:
        raise no_match(pd.concat(others, ignore_index=True), **keys)
    return Quantity(
        pd.concat([quantity.keys[keep] for quantity, keep in found], ignore_index=True),
        np.concatenate([quantity.draws[:, keep.to_numpy()] for quantity, keep in found], axis=1),
    )
