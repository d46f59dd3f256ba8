"""The two regressions, prevalence and the recent share: their parameters, default priors and design matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from hivmodels.components.curves import AgeCurve
from hivmodels.components.pooling import SiteParameter, site_spread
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
    def _trend_terms(self) -> list[str]:
        age_terms = ["level", *(self.curve.terms if self.name == "prevalence" else [])]
        return [f"time{power}:{term}" for power in range(1, self.time_degree + 1) for term in age_terms]

    def coords(self) -> dict[str, Any]:
        free = len(self.curve.terms) - (self.curve.spline_terms if isinstance(self.curve, SmoothCurve) else 0)
        parts = {"shape": self.curve.terms[:free], "bend": self.curve.terms[free:], "trend": self._trend_terms}
        return {f"{self.name}_{part}_term": terms for part, terms in parts.items() if terms}

    def parameters(self) -> list[SiteParameter]:
        what = "prevalence" if self.name == "prevalence" else "share of positives who test recent"
        level = Prior("LogitNormal", mu=-2 if self.name == "prevalence" else -4, sigma=2)
        # Near the usual shares of a few percent, this link moves about a third as far as the others.
        scale = 1 / 3 if self.link == "cloglog_not_recent" else 1
        found = [
            SiteParameter(
                f"{self.name}_level",
                f"typical {what} over the ages fitted",
                level,
                site_spread(0.4),
                ("sex",),
                "unit",
            )
        ]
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

    def design(self, ages: np.ndarray, years: Any, derivative: str | None = None) -> np.ndarray:
        """The columns for the level, shape and trend, on a last axis; or their derivative in "age" or "year"."""
        by_age = self.curve.slope(ages) if derivative == "age" else self.curve.basis(ages)
        by_age = np.concatenate([np.full((*ages.shape, 1), float(derivative != "age")), by_age], axis=-1)
        time = np.asarray((years - self.middle_year) / YEARS_PER_DECADE)[..., None]
        trending = by_age if self.name == "prevalence" else by_age[..., :1]
        columns = [by_age * (derivative != "year")]
        for power in range(1, self.time_degree + 1):
            in_time = power * time ** (power - 1) / YEARS_PER_DECADE if derivative == "year" else time**power
            columns.append(trending * in_time)
        return np.concatenate(columns, axis=-1)

    def coefficients(self, values: Any, xp: Any = np) -> Any:
        """Joins the parameters, each with leading axes (..., site, sex), to match `design`."""
        level, *others = (values[parameter.name] for parameter in self.parameters())
        if self.link == "logit":
            linked = xp.log(level) - xp.log1p(-level)
        else:
            linked = xp.log(-xp.log(level) if self.link == "cloglog_not_recent" else -xp.log1p(-level))
        return xp.concatenate([linked[..., None], *others], axis=-1)

    def share(self, predictor: Any, xp: Any = np) -> Any:
        if self.link == "logit":
            return expit(predictor) if xp is np else xp.sigmoid(predictor)
        return xp.exp(-xp.exp(predictor)) if self.link == "cloglog_not_recent" else -xp.expm1(-xp.exp(predictor))
