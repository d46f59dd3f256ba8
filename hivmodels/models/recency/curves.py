"""The default curve in age: a steep onset and a hump, plus spline terms that a prior keeps gentle."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from hivmodels.components.curves import AgeCurve
from hivmodels.components.trends import YEARS_PER_DECADE
from hivmodels.epi.ages import YOUNGEST_ADULT, Band

SMOOTH = "smooth"

# From sexual debut, prevalence grows as a power of the years since, and the recent share falls from 1 as their inverse.
SHARP_ONSET = 0.5
# The proportion recent uses this instead, because it starts low where some were infected as children. Few of the
# youngest have HIV, so a sharp onset would be set by its prior and would give a spike of incidence.
GENTLE_ONSET = 3.0
_YEARS_PER_SPLINE_TERM = 6


class SmoothCurve(AgeCurve):
    """The last `spline_terms` are scaled so that one normal prior on them makes the slope a random walk in age.

    That prior's sigma is the change, over a decade of age, in the slope per decade.
    """

    def __init__(self, span: Band, distinct_ages: int, years_before_debut: float = SHARP_ONSET) -> None:
        onset = min(span[0], YOUNGEST_ADULT) - years_before_debut
        free = [f"log(age - {onset:g})", "age", "I(age**2)"][: distinct_ages - 1]
        super().__init__(" + ".join(free) or "1", span)
        self.spline_terms = min(
            math.ceil((span[1] - span[0]) / _YEARS_PER_SPLINE_TERM), distinct_ages - 1 - len(self.terms)
        )
        ages = np.linspace(*span, 201)
        others = np.linalg.qr(np.column_stack([np.ones(len(ages)), super().basis(ages)]))[0]
        rest = np.eye(len(ages)) - others @ others.T
        # Eigenvectors of the covariance of an integrated random walk, with the other terms projected out.
        variances, waves = np.linalg.eigh(rest @ (np.abs(ages[:, None] - ages) / YEARS_PER_DECADE) ** 3 @ rest / 12)
        variances, waves = variances[::-1][: self.spline_terms], waves[:, ::-1][:, : self.spline_terms]
        self._spline = CubicSpline(ages, waves * np.sign(waves[-1]) * np.sqrt(variances))
        self.terms = list(range(1, len(self.terms) + self.spline_terms + 1))

    def basis(self, ages: np.ndarray) -> np.ndarray:
        return np.concatenate([super().basis(ages), self._spline(np.clip(ages, *self.span))], axis=-1)

    def formula_coefficients(self, level: np.ndarray, shape: np.ndarray) -> dict[str, np.ndarray]:
        free = len(self.terms) - self.spline_terms
        spline = {f"bend {i + 1}": shape[..., free + i] for i in range(self.spline_terms)}
        return super().formula_coefficients(level, shape[..., :free]) | spline
