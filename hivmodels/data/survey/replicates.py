"""Replicate weights: finding them in a file of people, and the variance that they give. See docs/surveys.md."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hivmodels.data.cells import values
from hivmodels.data.cells.notation import with_decimal_points
from hivmodels.data.cells.spelling import header_key
from hivmodels.data.log import DataLog
from hivmodels.data.publishers import phia
from hivmodels.data.tables.sheet import Sheet
from hivmodels.data.tables.table import ReplicateWeights

_NUMBERED = re.compile(r"(.*?\D)0*([1-9]\d*)")
_WEIGHT_WORDS = re.compile("wt|wgt|weight|^rep|^jk|^brr|^bsw|^boot")
# Fewer numbered columns than this are more likely the weights of different modules.
_FEWEST_UNASKED = 8
# A replicate that moves a group less than this, beside the one that moves it most, holds none of its clusters.
_MOVES = 0.02


@dataclass(frozen=True)
class FileReplicates:
    """As (person, replicate), each replicate weight over the full one, less 1. `rows` are the people's row numbers."""

    rows: pd.Index
    changes: np.ndarray
    factors: np.ndarray


def read_replicates(sheet: Sheet, weights: pd.Series, log: DataLog) -> FileReplicates | None:
    """`weights` are those of the people in use."""
    if (found := _chosen(sheet, log)) is None or sheet.faults:
        return None
    (setting, headers), weights = found, weights[weights > 0]
    sheet = sheet.among(pd.Series(True, weights.index))
    columns = np.column_stack(
        [_numbers(sheet, *pair) for pair in zip(headers, sheet.raw_columns(headers), strict=True)]
    )
    sheet.faults.raise_any()
    # Some publishers give whole weights, and others what to multiply the full weight by.
    readings = (columns / weights.to_numpy()[:, None] - 1, columns - 1)
    changes = min(readings, key=lambda own: float(np.abs(own.mean(axis=1)).mean()) if len(own) else 0)
    squares = changes**2
    if np.median(squares.sum(axis=1)) < 0.01 or np.median(np.abs(changes.mean(axis=1))) > 0.5:
        message = (
            f"{headers[0]} to {headers[-1]} are not replicates of the weight in use. Name the weight that they go with "
            "in `columns`, or add replicate_weights = false."
        )
        sheet.faults.add(message, sheet.source)
        return None
    factors = _implied_factors(squares) if setting.factor is None else np.full(len(headers), setting.factor)
    how = "" if setting.factor else ", as the weights themselves imply"
    log.note(
        f"{sheet.name}: {len(headers)} replicate weights, {headers[0]} to {headers[-1]}, give the sampling errors. "
        f"Their squared deviations are multiplied by {np.median(factors):.3g}{how}."
    )
    return FileReplicates(weights.index, changes, factors)


def _implied_factors(squares: np.ndarray) -> np.ndarray:
    """In every scheme, a person's squared changes times their factors add up to 1: the variance of their own weight."""
    moved = squares.sum(axis=0)
    return moved / np.where(moved > 0, squares.sum(axis=1) @ squares, 1)


def _chosen(sheet: Sheet, log: DataLog) -> tuple[ReplicateWeights, list[str]] | None:
    series: dict[str, list[str]] = defaultdict(list)
    weight, setting = header_key(sheet.table.columns.get("weight", "weight")), sheet.table.replicate_weights
    for header in sheet.headers:
        if (found := _NUMBERED.fullmatch(header_key(header))) and header_key(header) != weight:
            series[found[1]].append(header)
    if setting is None and sheet.table.phia and phia.REPLICATE_PREFIX in series:
        setting = ReplicateWeights(prefix=phia.REPLICATE_PREFIX, factor=phia.REPLICATE_FACTOR)
    if setting:
        if len(headers := series[header_key(setting.prefix)]) < 2:
            message = f"replicate_weights: no columns are named {setting.prefix!r} and a number"
            sheet.faults.add(f"{message}; it has: {sheet.listed_headers()}.", sheet.source)
        return setting, headers
    likely = [stem for stem, own in series.items() if len(own) >= _FEWEST_UNASKED and _WEIGHT_WORDS.search(stem)]
    if setting is False or not likely:
        return None
    stem = weight.rstrip("0") if weight.rstrip("0") in likely else likely[0]
    line = f'add replicate_weights = "{re.sub(r"[0-9]+$", "", series[stem][0])}"'
    if sheet.has("cluster"):
        log.note(f"{sheet.name}: the clusters give the sampling errors. To use the replicate weights, {line}.")
    elif stem == weight.rstrip("0") or (len(likely) == 1 and sheet.has("weight")):
        return ReplicateWeights(prefix=stem), series[stem]
    else:
        log.warn(
            f"{sheet.name}: {series[stem][0]} to {series[stem][-1]} look like replicate weights, and are not read, so "
            f"the intervals leave clustering out. To use them, name the weight that they go with and {line}."
        )
    return None


def _numbers(sheet: Sheet, header: str, cells: pd.Series) -> np.ndarray:
    """There are hundreds of these columns, so plain numbers are converted all at once."""
    try:
        found = pd.Series(
            cells.astype("float64[pyarrow]" if sheet.table.decimal != "," else "int64").to_numpy(float, na_value=np.nan)
        )
    except (ValueError, TypeError, NotImplementedError):
        plain = with_decimal_points(cells.astype(object).map(values.label).tolist(), sheet.table.decimal, lambda: None)
        found = pd.Series([cell if isinstance(cell, str | float) else None for cell in plain], dtype=object)
        found = pd.to_numeric(found, errors="coerce").astype(float)
    is_bad = ~(np.isfinite(found) & (found >= 0)).set_axis(cells.index)
    if is_bad.any() and not sheet.faults:
        sheet.refuse(
            is_bad, header, "is not a replicate weight of zero or more. Mend it, or add replicate_weights = false."
        )
    return found.to_numpy()


@dataclass(frozen=True)
class Replicates:
    """As (row of a survey's sums, replicate): the relative change in its `mass` and `event_mass`, and the factor.

    `squares` is the mean squared change in its people's weights.
    """

    mass: np.ndarray
    event_mass: np.ndarray
    squares: np.ndarray
    factors: np.ndarray

    @classmethod
    def of_sums(cls, people: pd.DataFrame, row: np.ndarray, files: Mapping[int, FileReplicates]) -> "Replicates":
        """Each of the `people` has its `part` and `file_row`, and is summed into this `row`."""
        shape = row.max() + 1, max(len(file.factors) for file in files.values())
        found = {column: np.zeros(shape) for column in ("mass", "event_mass", "squares", "factors")}
        for part, file in files.items():
            own = (people.part == part).to_numpy()
            place, count = (row[own], file.rows.get_indexer(people.file_row[own])), len(file.factors)
            found["factors"][row[own], :count] = file.factors
            for name, column, power in (("mass", "mass", 1), ("event_mass", "event_mass", 1), ("squares", "mass", 2)):
                totals = np.bincount(row, people[column])[row[own]]
                shares = people[column][own].to_numpy() / np.where(totals > 0, totals, 1)
                found[name][:, :count] += (
                    sparse.csr_array((shares, place), (shape[0], len(file.rows))) @ file.changes**power
                )
        return cls(**found)

    def variance(self, rows: pd.DataFrame) -> pd.DataFrame:
        """By `group`: the `variance` of its summed residuals about each row's `share`, and the degrees of `freedom`."""
        own, mass = rows.replicate_row.to_numpy(), rows.mass.to_numpy()[:, None]
        changes, factors = mass * self.mass[own], self.factors[own]
        residuals = (
            rows.event_mass.to_numpy()[:, None] * self.event_mass[own] - rows.share.to_numpy()[:, None] * changes
        )
        # The replicates of one survey are independent of another's.
        sets = rows.assign(count=(factors > 0).sum(axis=1)).groupby(["group", "scale", "count"])
        member = sets.ngroup().to_numpy()
        adding = sparse.csr_array((np.ones(len(rows)), (member, np.arange(len(rows)))))
        size = sets.group_mass.first().to_numpy()[:, None]
        relative = 1 + adding @ changes / size
        deviations = adding @ (np.sqrt(factors) * residuals) / np.where(relative > 1e-9, relative, np.inf)
        spread = adding @ (mass * self.squares[own]) - (adding @ changes) ** 2 / (adding @ mass)
        moving = (spread >= _MOVES * spread.max(axis=1, keepdims=True)).sum(axis=1)
        found = pd.DataFrame({"variance": (deviations**2).sum(axis=1), "freedom": np.maximum(moving - 1, 1)})
        return found.groupby(sets.group.first().to_numpy()).sum()
