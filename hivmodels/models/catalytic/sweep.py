"""Maximum likelihood for each group at several Weibull shapes: the paper's Table 2."""

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from numbers import Real

import pandas as pd
from scipy.special import gammaln

from hivmodels.data.keys import BOTH_SEXES
from hivmodels.errors import FitWarning, InputError
from hivmodels.inference.workers import run_all
from hivmodels.models.base import Model
from hivmodels.models.catalytic.layout import CatalyticLayout
from hivmodels.models.catalytic.options import CatalyticOptions

_Catalytic = Model[CatalyticOptions, CatalyticLayout]
_REPORTED = ["median_survival", "peak_age", "peak_incidence"]


def sensitivity_to_shape(
    model: _Catalytic, values: Iterable[float] | float, workers: int | None = None, scheduler: str | None = None
) -> pd.DataFrame:
    shapes = list(values) if isinstance(values, Iterable) else [values]
    if not shapes or not all(isinstance(shape, Real) for shape in shapes):
        raise InputError(f"The shapes must be one or more numbers, such as [2, 3, 4, 5]; got {shapes!r:.80}.")
    parts = list(_groups_apart(model))
    tasks = [
        partial(_maximum, shape, years, part.with_changes({"survival_shape": float(shape)}))
        for shape in shapes
        for years, part in parts
    ]
    table = pd.concat(run_all(dict(enumerate(tasks)), workers, scheduler).values(), ignore_index=True)
    if failed := int((~table.converged).sum()):
        text = f"In {failed} of {len(table)} rows the likelihood has no single finite maximum: see `converged`."
        warnings.warn(text, FitWarning, stacklevel=3)
    return table


def _groups_apart(model: _Catalytic) -> Iterator[tuple[tuple[float, float], _Catalytic]]:
    """A model for each site, period and sex. The sexes stay together if a table of rates has them so."""
    fitted = model.layout.rows
    tables = {"survey": fitted.cells, **fitted.rates}
    sexes_apart = all((rows.sex != BOTH_SEXES).all() for rows in fitted.rates.values())
    by = ["site", "sex", "period"] if sexes_apart else ["site", "period"]
    for key, _ in fitted.cells.groupby(by):
        inputs = {
            name: rows[(rows[by] == list(key)).all(axis=1)].drop(columns="period") for name, rows in tables.items()
        }
        period = fitted.periods[key[-1]]
        periods = [(int(period.first), int(period.last))] if math.isfinite(period.first) else None
        yield period.years, model.with_changes(inputs=inputs, periods=periods, pooling="none", bands=None)


def _maximum(shape: float, years: tuple[float, float], model: _Catalytic) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        best = model.maximum_likelihood()
    rows = best.estimates[best.estimates.indicator.isin(_REPORTED)]
    table = rows.pivot(index=["site", "sex"], columns="indicator", values="estimate").rename_axis(columns=None)
    table = table.reset_index().assign(survival_shape=shape, year_start=years[0], year_end=years[1])
    cells = model.layout.rows.cells
    orderings = (gammaln(cells.trials + 1) - gammaln(cells.events + 1) - gammaln(cells.trials - cells.events + 1)).sum()
    scores = {"aic": best.aic, "aic_of_people": best.aic + 2 * orderings, "converged": best.converged}
    return table[["survival_shape", "site", "sex", "year_start", "year_end", *_REPORTED]].assign(**scores)
