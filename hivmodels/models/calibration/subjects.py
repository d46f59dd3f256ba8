"""What repeated visits of one subject do to the variance, found from each subject's influence on the estimates.

This is the sandwich variance of a working logit-cubic fit, which the paper's resampling of subjects also estimates.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from hivmodels.data.survey.design import few_clusters_allowance
from hivmodels.models.calibration.curves import RecencyCurve

# Keeps the working fit finite where recent and other visits do not overlap in time.
_WORKING_PRIOR_SD = 5.0


class Influence:
    """How far each visit moves the integral of the fitted curve over `days`, with the quadrature weights `widths`."""

    def __init__(self, visits: pd.DataFrame, curve: RecencyCurve, days: np.ndarray, widths: np.ndarray) -> None:
        basis, recent = curve.basis(visits.days.to_numpy()), visits.recent.to_numpy()
        coefficients, information = _working_fit(basis, recent)
        fitted, integrand = expit(basis @ coefficients), curve.at(coefficients, days)
        gradient = (widths * integrand * (1 - integrand)) @ curve.basis(days)
        leverage = basis @ np.linalg.solve(information, gradient)
        self._by_visit = leverage * (recent - fitted)
        self._variance_if_independent = float(leverage**2 @ (fitted * (1 - fitted)))
        self.by_subject = pd.Series(self._by_visit).groupby(visits.subject.to_numpy()).sum()

    @property
    def design_effect(self) -> float:
        """The variance of the integral over what it would be if each visit were of another subject; at least 1."""
        within_subjects = float((self.by_subject**2).sum() - (self._by_visit**2).sum())
        if len(self.by_subject) == len(self._by_visit) or not self._variance_if_independent > 0:
            return 1.0
        allowance = few_clusters_allowance(max(len(self.by_subject) - 1, 1))
        return max(1.0, float(allowance * (1 + within_subjects / self._variance_if_independent)))


def correlation(first: pd.Series, second: pd.Series) -> float:
    """Between two estimates, from each subject's influence on them."""
    spread = float(np.sqrt((first**2).sum() * (second**2).sum()))
    return float((first * second).sum()) / spread if spread > 0 else 0.0


def _working_fit(basis: np.ndarray, recent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ridge = np.eye(basis.shape[1]) / _WORKING_PRIOR_SD**2

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        predictor, prior_gradient = basis @ coefficients, ridge @ coefficients
        value = np.logaddexp(0, predictor).sum() - recent @ predictor + coefficients @ prior_gradient / 2
        return value, (expit(predictor) - recent) @ basis + prior_gradient

    def information(coefficients: np.ndarray) -> np.ndarray:
        fitted = expit(basis @ coefficients)
        return (basis.T * fitted * (1 - fitted)) @ basis + ridge

    best = minimize(loss, np.zeros(len(ridge)), jac=True, hess=information, method="trust-exact").x
    return best, information(best)
