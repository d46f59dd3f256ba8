"""ART coverage among people with HIV, as counts or as a published proportion."""

from dataclasses import replace
from functools import partial

import pandas as pd

from hivmodels._lazy import Tensor
from hivmodels.data.cells import values
from hivmodels.data.tables.precision import PRECISION, default_sizes, effective_size, has_precision
from hivmodels.data.tables.schemas import Schema
from hivmodels.data.tables.sheet import Sheet
from hivmodels.latent.epidemic import Epidemic
from hivmodels.sources.source import Source

_SHARES = ("treated_share", "art_coverage")


class Coverage(Source):
    name, description = "coverage", "ART coverage"
    counts = ("on_art", "positive")
    fields = ("treated_share", "prevalence")
    needs_ages, places_data = False, False

    @classmethod
    def schema(cls) -> Schema:
        return COVERAGE

    def expected(self, epidemic: Epidemic) -> Tensor:
        return epidemic.mean(epidemic["treated_share"], among=epidemic["prevalence"])

    def methods(self) -> str:
        return "ART coverage is binomial among people with HIV."


def _size(sheet: Sheet, keys: pd.DataFrame, share: pd.Series, column: str) -> pd.Series:
    return effective_size(sheet, share, column) if has_precision(sheet) else default_sizes(sheet, keys, column)


def _coverage_counts(sheet: Sheet, rows: pd.DataFrame, is_observed: bool = True) -> pd.DataFrame:
    """A row's counts come before its share."""
    rows = rows.reindex(columns=rows.columns.union(["on_art", "positive"], sort=False))
    lacks_counts = rows.on_art.isna() | rows.positive.isna()
    if (column := next(filter(sheet.has, _SHARES), None)) is None:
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


COVERAGE = Schema(
    "coverage",
    dict.fromkeys(("on_art", "positive"), values.non_negative),
    at_most=(("on_art", "positive"),),
    other_columns=(*_SHARES, *PRECISION),
    convert=_coverage_counts,
)
# For a model that looks coverage up, and does not observe it through a likelihood.
KNOWN_COVERAGE = replace(COVERAGE, totals_allowed=True, convert=partial(_coverage_counts, is_observed=False))
