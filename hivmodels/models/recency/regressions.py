"""The two regressions, prevalence and the recent share: their parameters, default priors and design matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from scipy.special import expit

from hivmodels.components.curves import AgeCurve
from hivmodels.components.pooling import SiteParameter, site_spread, to_pooled_scale
from hivmodels.components.priors import Prior
from hivmodels.components.trends import YEARS_PER_DECADE
from hivmodels.models.recency.curves import SmoothCurve


@dataclass(frozen=True)
class Regression:
    """link(share) = link(level) + shape and spline terms in age + trend in time, for each site and sex.

    The trend has powers of time up to `time_degree`; for prevalence, each changes the age shape too.
    """

    name: str
    link: str
    curve: AgeCurve
    time_degree: int
    middle_year: float

    @property
    def _trending(self) -> list[str | int]:
        """The terms that change with time."""
        return ["level", *(self.curve.terms if self.name == "prevalence" else [])]

    def coords(self) -> dict[str, Sequence[str | int]]:
        trend = [f"time{power}:{term}" for power in range(1, self.time_degree + 1) for term in self._trending]
        free = len(self.curve.terms) - (self.curve.spline_terms if isinstance(self.curve, SmoothCurve) else 0)
        parts: dict[str, Sequence[str | int]] = {
            "shape": self.curve.terms[:free],
            "bend": self.curve.terms[free:],
            "trend": trend,
        }
        return {f"{self.name}_{part}_term": terms for part, terms in parts.items() if terms}

    def parameters(self) -> list[SiteParameter]:
        what = "prevalence" if self.name == "prevalence" else "share of positives who test recent"
        level = Prior("LogitNormal", mu=-2 if self.name == "prevalence" else -4, sigma=2)
        # At proportions of a few percent, a change is about a third as large on this link's scale as on the logit's.
        scale = 1 / 3 if self.link == "cloglog_not_recent" else 1
        text = f"typical {what} over the ages fitted"
        found = [SiteParameter(f"{self.name}_level", text, level, site_spread(0.4), ("sex",), "unit")]
        for part, text, sigma, spread in (
            ("shape", f"each age term of the {what}, on the link scale", 1.5, 0.15),
            ("bend", f"how far the slope of the {what} turns over a decade of age, on the link scale", 3.0, 0.3),
            ("trend", f"each term of the change per decade in the {what}, on the link scale", 2.0, 0.15),
        ):
            if (dim := f"{self.name}_{part}_term") in self.coords():
                prior = Prior("Normal", mu=0, sigma=round(sigma * scale, 2))
                found.append(
                    SiteParameter(f"{self.name}_{part}", text, prior, site_spread(spread * scale), ("sex", dim))
                )
        return found

    def age_columns(self, ages: np.ndarray, slope: bool = False) -> np.ndarray:
        """What age contributes to each column of the design matrix, on a last axis; or its derivative."""
        terms = self.curve.slope(ages) if slope else self.curve.basis(ages)
        terms = np.concatenate([np.full((*ages.shape, 1), float(not slope)), terms], axis=-1)
        return np.concatenate([terms, *[terms[..., : len(self._trending)]] * self.time_degree], axis=-1)

    def time_columns(self, years: float | np.ndarray, slope: bool = False) -> np.ndarray:
        """What the date contributes, or its derivative. The design matrix is the product of this and `age_columns`."""
        powers = np.repeat(
            range(self.time_degree + 1), [1 + len(self.curve.terms)] + [len(self._trending)] * self.time_degree
        )
        decades = (np.asarray(years)[..., None] - self.middle_year) / YEARS_PER_DECADE
        return powers * decades ** np.maximum(powers - 1, 0) / YEARS_PER_DECADE if slope else decades**powers

    def coefficients(self, values: Any, xp: ModuleType = np) -> Any:
        """Joins the parameters, each with leading axes (..., site, sex), in the order of the design matrix."""
        level, *others = (values[parameter.name] for parameter in self.parameters())
        if self.link == "logit":
            linked = to_pooled_scale(level, "unit", xp)
        else:
            linked = xp.log(-xp.log(level) if self.link == "cloglog_not_recent" else -xp.log1p(-level))
        return xp.concatenate([linked[..., None], *others], axis=-1)

    def share(self, predictor: Any, xp: ModuleType = np) -> Any:
        if self.link == "logit":
            return expit(predictor) if xp is np else xp.sigmoid(predictor)
        return xp.exp(-xp.exp(predictor)) if self.link == "cloglog_not_recent" else -xp.expm1(-xp.exp(predictor))
