"""Curves in age, from patsy formulas."""

import math

import numpy as np
import pandas as pd

from hivmodels.components.formula import Design
from hivmodels.epi.ages import Band
from hivmodels.errors import InputError

_POLYNOMIALS = ["1", "age", "age + I(age**2)", "age + I(age**2) + I(age**3)"]
_YEARS_BETWEEN_KNOTS = 8
_SLOPE_STEP = 1e-3


class AgeCurve:
    """A formula's terms in age, made orthonormal over `span`.

    Each term has mean zero and unit root mean square there, so a curve is its average level plus terms that share
    one prior and hardly correlate, whatever the formula and the ages.

    Parameters
    ----------
    form
        "flat", "linear", "log_age", "cubic", "spline", or a patsy formula in `age`.
    span
        The youngest and oldest exact ages. Beyond them the curve is level.
    distinct_ages
        How many the data have. A named form is cut down to what they can support; by default, it is not.

    Attributes
    ----------
    terms
        The labels of the terms, for a dim.
    formula
        The patsy formula.

    Examples
    --------
    >>> curve = AgeCurve("cubic", span=(15, 50))
    """

    def __init__(self, form: str, span: Band, distinct_ages: float = math.inf) -> None:
        self.span = span
        self.formula = _formula(form, span, distinct_ages)
        ages = pd.DataFrame({"age": np.linspace(*span, 201)})
        self._design = Design(self.formula, ages)
        columns = self._design(ages)
        self._centre = columns.mean(axis=0)
        centred = columns - self._centre
        self._kept = _independent_columns(centred)
        self._rotation = orthonormalising(centred[:, self._kept] / math.sqrt(len(ages)))
        self.terms = list(range(1, len(self._kept) + 1))
        if len(self.terms) >= distinct_ages:
            raise InputError(
                f"the curve {form!r} has {len(self.terms) + 1} coefficients, but the data have "
                f"{distinct_ages:g} distinct ages. Choose a simpler curve."
            )

    def basis(self, ages: np.ndarray) -> np.ndarray:
        """The terms at each age, on a new last axis.

        Parameters
        ----------
        ages
            An array of any shape, in years.

        Examples
        --------
        >>> terms = curve.basis(np.arange(15, 51))
        """
        distinct, position = np.unique(np.clip(ages, *self.span), return_inverse=True)
        columns = self._design(pd.DataFrame({"age": distinct})) - self._centre
        return (columns[:, self._kept] @ self._rotation)[position.reshape(np.shape(ages))]

    def slope(self, ages: np.ndarray) -> np.ndarray:
        """The derivative of `basis` in age."""
        before, after = (np.clip(ages + step, *self.span) for step in (-_SLOPE_STEP, _SLOPE_STEP))
        return (self.basis(after) - self.basis(before)) / (after - before)[..., None]

    def formula_coefficients(self, level: np.ndarray, shape: np.ndarray) -> dict[str, np.ndarray]:
        """The coefficients as a regression on the formula would print them; `shape` has terms last."""
        slopes = shape @ self._rotation.T
        named = {self._design.names[column]: slopes[..., i] for i, column in enumerate(self._kept)}
        return {"Intercept": level - slopes @ self._centre[self._kept], **named}


def orthonormalising(columns: np.ndarray) -> np.ndarray:
    """The matrix M for which `columns @ M` is orthonormal, as by Gram-Schmidt: each column keeps its sign."""
    triangle = np.linalg.qr(columns, mode="r")
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def _formula(form: str, span: Band, distinct_ages: float) -> str:
    most_terms = max(distinct_ages - 1, 0)
    if form == "spline":
        knots = int(min(max(4, math.ceil((span[1] - span[0]) / _YEARS_BETWEEN_KNOTS) + 1), distinct_ages))
        return f"cr(age, df={knots})" if knots >= 3 else _POLYNOMIALS[int(most_terms)]
    if form == "log_age":
        return "log(age)" if most_terms else "1"
    degree = {"flat": 0, "linear": 1, "cubic": 3}.get(form)
    return form if degree is None else _POLYNOMIALS[int(min(degree, most_terms))]


def _independent_columns(centred: np.ndarray) -> list[int]:
    """A spline's columns sum to one, so one of them repeats the level."""
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)
    kept: list[int] = []
    for column in range(scaled.shape[1]):
        if np.linalg.matrix_rank(scaled[:, [*kept, column]], tol=1e-9) > len(kept):
            kept.append(column)
    return kept
