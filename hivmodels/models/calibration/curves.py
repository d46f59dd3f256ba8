"""The probability of testing recent against days since infection."""

from types import ModuleType
from typing import Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy.special import expit

from hivmodels._lazy import Tensor
from hivmodels.components.curves import orthonormalising
from hivmodels.components.formula import Design

Form: TypeAlias = Literal["logit_cubic", "cloglog_linear", "spline"]
Values = TypeVar("Values", np.ndarray, Tensor)

DESCRIPTIONS = {
    "logit_cubic": "a logistic regression on a cubic in time",
    "cloglog_linear": "a complementary log-log regression on log time",
    "spline": "a logistic regression on a natural spline in log time",
}
# Time is in units of the cutoff.
_FORMULAS = {
    "logit_cubic": "time + I(time**2) + I(time**3)",
    "cloglog_linear": "log(time)",
    "spline": "cr(log(time), df=4)",
}
_FIRST_KNOT = 1 / 16
_NODES = 64
# The late curve is level beyond this many cutoffs: visits are few there, and a polynomial would swing wildly.
_HORIZON = 2.0


class RecencyCurve:
    """A level, plus terms that are orthonormal between infection and the cutoff, so that one prior suits them all."""

    def __init__(self, form: Form, cutoff_days: float) -> None:
        self.form, self.cutoff_days = form, cutoff_days
        self.horizon_days = _HORIZON * cutoff_days
        # Gauss-Legendre quadrature in the square root of time, which is also accurate for curves in log time.
        roots, weights = np.polynomial.legendre.leggauss(_NODES)
        self.nodes, self.widths = cutoff_days * ((roots + 1) / 2) ** 2, cutoff_days * weights * (roots + 1) / 2
        self._design = Design(_FORMULAS[form], pd.DataFrame({"time": np.geomspace(_FIRST_KNOT, 1, 50)}))
        self._rotation = orthonormalising(self._columns(self.nodes) * np.sqrt(self.widths / cutoff_days)[:, None])
        self.terms = list(range(1, len(self._rotation)))

    def _columns(self, days: np.ndarray) -> np.ndarray:
        columns = self._design(pd.DataFrame({"time": np.asarray(days, float) / self.cutoff_days}))
        # A spline's columns sum to one, so one of them repeats the level.
        return np.column_stack([np.ones(len(columns)), columns[:, 1:] if self.form == "spline" else columns])

    def basis(self, days: np.ndarray) -> np.ndarray:
        """(day, coefficient), with the level's column of ones first."""
        return self._columns(days) @ self._rotation

    def probability(self, predictor: Values, xp: ModuleType = np) -> Values:
        if self.form == "cloglog_linear":
            # The cap stops the gradient from overflowing. The probability rounds to 1 well below it.
            return -xp.expm1(-xp.exp(xp.minimum(predictor, 10.0)))
        return expit(predictor) if xp is np else xp.sigmoid(predictor)

    def at(self, coefficients: Values, days: np.ndarray, xp: ModuleType = np) -> Values:
        """`coefficients` has the level and terms on its last axis, where the result has the days."""
        return self.probability(coefficients @ self.basis(days).T, xp)

    def days_recent(self, coefficients: Values, xp: ModuleType = np) -> Values:
        """The integral up to the cutoff."""
        return self.at(coefficients, self.nodes, xp) @ self.widths
