"""The coverage table: people with HIV who are on ART, and those who are diagnosed or virally suppressed.

Each step has its count and the number of people with HIV among whom it was counted, which are NaN in a row without it.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from hivmodels.data.cells import values
from hivmodels.data.keys import KEYS
from hivmodels.data.tables.precision import PRECISION, default_sizes, effective_size, has_precision, largest_size
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet

# The column of each step's count, and that of its size. Unless a step has its own, precision is of the first given.
SIZES = {"on_art": "positive", "diagnosed": "diagnosed_among", "suppressed": "suppressed_among"}
_ART_SHARES = ("treated_share", "art_coverage")
_SHARES = {"on_art": _ART_SHARES, "diagnosed": ("diagnosed_share",), "suppressed": ("suppressed_share",)}
# As the 95-95-95 targets are published: each column gives a step as a share of the one before.
_RATIOS = {"treated_among_diagnosed": ("on_art", "diagnosed"), "suppressed_among_treated": ("suppressed", "on_art")}
_CASCADE = ("diagnosed", "suppressed", "diagnosed_share", "suppressed_share", *_RATIOS)
_OWN_PRECISION = tuple(f"{step}_{column}" for step in ("diagnosed", "suppressed") for column in PRECISION)


def _size(sheet: Sheet, keys: pd.DataFrame, share: pd.Series, column: str) -> pd.Series:
    return effective_size(sheet, share, column) if has_precision(sheet) else default_sizes(sheet, keys, column)


def _question_unused_precision(sheet: Sheet, is_counted: pd.Series) -> None:
    for column in filter(sheet.has, PRECISION):
        if (is_unused := is_counted & ~sheet.is_blank(column, values.number)[is_counted.index]).any():
            sheet.log.warn(
                f"{sheet.name}: in {is_unused.sum():,} row(s), {column} is not used, since the counts are taken as a "
                "simple random sample. If they are weighted or clustered, give art_coverage in place of on_art."
            )


def _art_counts(sheet: Sheet, rows: pd.DataFrame, is_observed: bool = True) -> pd.DataFrame:
    """A row's counts come before its share."""
    rows = rows.reindex(columns=rows.columns.union(["on_art", "positive"], sort=False))
    lacks_counts = rows.on_art.isna() | rows.positive.isna()
    _question_unused_precision(sheet, ~lacks_counts & is_observed)
    if (column := next(filter(sheet.has, _ART_SHARES), None)) is None:
        if not (sheet.has("on_art") and sheet.has("positive")):
            message = (
                "needs art_coverage (or treated_share), or on_art with positive: those treated among all people with "
                f"HIV. It has: {sheet.listed_headers()}. Name your columns with `columns`."
            )
            sheet.faults.add(message, sheet.source)
    elif lacks_counts.any():
        own = sheet.among(lacks_counts)
        share = own.parse(column, values.proportion)
        size = _size(own, rows.loc[share.dropna().index], share, column) if is_observed else 1.0
        rows.loc[lacks_counts, "on_art"], rows.loc[lacks_counts, "positive"] = share * size, size
    usable = rows.on_art.notna() & rows.positive.notna()
    sheet.log.left_out(sheet.name, int((~usable).sum()), "no art_coverage, or on_art with positive")
    return rows[usable]


def _cascade_counts(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    if not any(map(sheet.has, _CASCADE)):
        return _art_counts(sheet, rows)
    sheet = sheet.among(pd.Series(True, rows.index))
    counts = rows.reindex(columns=[*SIZES, "positive"]).astype(float)
    is_counted = counts[list(SIZES)].notna().any(axis="columns")
    size = counts.positive.where(is_counted)
    _question_unused_precision(sheet, is_counted)
    shares, own_sizes = {}, {}
    for step in SIZES:
        sheet.refuse(values.exceeds(counts[step], counts.positive), step, "is greater than positive.")
        shares[step] = (counts[step] / counts.positive).clip(upper=1)
        column = next(filter(sheet.has, _SHARES[step]), None)
        share = sheet.parse(column, values.proportion).astype(float) if column else shares[step] * np.nan
        shares[step] = shares[step].fillna(share)
        own_sizes[step] = _own_size(sheet, step, shares[step].dropna(), column or step).reindex(size.index)
        if column and (lacks_size := share.notna() & size.isna() & own_sizes[step].isna()).any():
            size = size.fillna(_size(sheet.among(lacks_size), rows[lacks_size], share[lacks_size], column))
        if not sheet.has("positive") and column is None and sheet.has(step):
            sheet.require("positive")
    for column in filter(sheet.has, _RATIOS):
        ratio, (step, before) = sheet.parse(column, values.proportion).astype(float), _RATIOS[column]
        message = f"needs the step before it in the same row: add {_SHARES[before][0]}."
        sheet.refuse(ratio.notna() & shares[before].isna() & shares[step].isna(), column, message)
        size = size.fillna(own_sizes[before])
        # A ratio's own precision is that of a sample of the people in the step before.
        among = _own_size(sheet, step, ratio[shares[step].isna()].dropna(), column)
        asked = shares[before].where(shares[before] > 0)
        most = largest_size(sheet, ratio, column).where(shares[step].isna()) / asked
        own_sizes[step] = own_sizes[step].fillna(among / asked).fillna(size.where(size > most)).clip(upper=most)
        shares[step] = shares[step].fillna(ratio * shares[before])
        shares[before] = shares[before].fillna((shares[step] / ratio.where(ratio > 0)).clip(upper=1))
    found = rows[KEYS].copy()
    for step, share in shares.items():
        among = own_sizes[step].fillna(size).where(share.notna())
        found[step], found[SIZES[step]] = share * among, among
    usable = found[list(SIZES)].notna().any(axis="columns")
    sheet.log.left_out(sheet.name, int((~usable).sum()), "no step of the cascade, or nobody with HIV")
    return found[usable]


def _own_size(sheet: Sheet, step: str, share: pd.Series, column: str) -> pd.Series:
    """For the rows that give this step a precision of its own."""
    is_given = pd.Series(False, share.index)
    for name in (name for name in _OWN_PRECISION if name.startswith(step) and sheet.has(name)):
        is_given |= ~sheet.is_blank(name, values.number)[share.index]
    if not is_given.any():
        return share[is_given] * np.nan
    return effective_size(sheet.among(is_given), share[is_given], column, f"{step}_")


_ART_ALONE = Schema(
    "coverage",
    dict.fromkeys(("on_art", "positive"), values.non_negative),
    at_most=(("on_art", "positive"),),
    other_columns=(*_ART_SHARES, *PRECISION),
)
COVERAGE = replace(
    _ART_ALONE,
    values=dict.fromkeys((*SIZES, "positive"), values.non_negative),
    other_columns=(*_ART_ALONE.other_columns, *_CASCADE, *_OWN_PRECISION),
    convert=_cascade_counts,
    independent=tuple(SIZES),
)
# For a model that looks coverage up, and does not observe it through a likelihood.
KNOWN_COVERAGE = replace(_ART_ALONE, totals_allowed=True, convert=partial(_art_counts, is_observed=False))
