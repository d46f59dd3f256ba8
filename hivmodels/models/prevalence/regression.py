"""The logit of a share by site, survey, sex and age. Prevalence is one, and each step of the cascade another."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from hivmodels.components.pooling import SiteParameter, site_spread, to_pooled_scale
from hivmodels.components.priors import Prior, PriorSlot
from hivmodels.components.trends import random_walk


@dataclass(frozen=True, eq=False)
class Regression:
    """It has terms for sex, age and time only if its data vary by them."""

    name: str
    # What it is the logit of.
    words: str
    level: Prior
    # The dates of its surveys, and their positions among all the surveys.
    dates: np.ndarray
    surveys: np.ndarray
    by_sex: bool
    # The terms of the curve in age, as (age step, term); and the ages that its rows reach.
    basis: np.ndarray
    reach: tuple[float, float]
    # The middle of each step of age, in decades from their mean.
    decades: np.ndarray

    @property
    def _sex(self) -> tuple[str, ...]:
        return ("sex",) * self.by_sex

    @property
    def has_ages(self) -> bool:
        return bool(self.basis.shape[1])

    def coords(self) -> dict[str, list[int]]:
        lengths = {"age_term": self.basis.shape[1], "step": len(self.dates) - 1, "survey": len(self.dates)}
        lengths["pattern_term"] = 1 + self.basis.shape[1]
        return {f"{self.name}_{dim}": list(range(length)) for dim, length in lengths.items() if length}

    def site_parameters(self) -> list[SiteParameter]:
        name, words = self.name, self.words
        level = SiteParameter(f"{name}_level", f"typical {words}", self.level, site_spread(0.4), self._sex, "unit")
        slope = SiteParameter(
            f"{name}_age_slope",
            f"change in logit {words} over a decade of age, beyond the curve",
            Prior("Normal", mu=0, sigma=0.1),
            site_spread(0.07),
        )
        change = SiteParameter(
            f"{name}_change",
            f"change in logit {words} from one survey to the next, if a decade apart",
            Prior("Normal", mu=0, sigma=1.5),
            site_spread(0.2),
            (f"{name}_step",),
        )
        return [level, *[slope] * self.has_ages, *[change] * (len(self.dates) > 1)]

    def shared(self) -> dict[str, tuple[PriorSlot, tuple[str, ...]]]:
        """The parameters that all sites share, with their dims."""
        name, found = self.name, {}
        if self.has_ages:
            slot = PriorSlot("each term of the curve in age", Prior("Normal", mu=0, sigma=1))
            found[f"{name}_shape"] = slot, (*self._sex, f"{name}_age_term")
        if len(self.dates) > 1 and (self.has_ages or self.by_sex):
            slot = PriorSlot("each term of a survey's own pattern by sex and age", Prior("Normal", mu=0, sigma=0.25))
            found[f"{name}_survey_pattern"] = slot, (f"{name}_survey", *self._sex, f"{name}_pattern_term")
        return found

    def logit(self, values: Mapping[str, Any], xp: ModuleType) -> Any:
        """(unit, survey, sex, age step), or 1 for an axis that does not vary. A unit is a site or a draw.

        Every value has the units, or one entry for all of them, on its first axis.
        """
        name, level = self.name, values[f"{self.name}_level"]
        found = to_pooled_scale(level if self.by_sex else level[:, None], "unit", xp)[:, None, :, None]
        if self.has_ages:
            shape = values[f"{name}_shape"] if self.by_sex else values[f"{name}_shape"][:, None]
            found = found + _times(shape, self.basis)[:, None]
            found = found + values[f"{name}_age_slope"][:, None, None, None] * self.decades
        if len(self.dates) > 1:
            found = found + _times(values[f"{name}_change"], random_walk(self.dates))[:, :, None, None]
        if f"{name}_survey_pattern" in values:
            pattern = values[f"{name}_survey_pattern"]
            pattern = pattern if self.by_sex else pattern[:, :, None]
            with_constant = np.column_stack([np.ones(len(self.basis)), self.basis])
            found = found + _times(pattern - pattern.mean(axis=1, keepdims=True), with_constant)
        return found


def _times(coefficients: Any, basis: np.ndarray) -> Any:
    return (coefficients[..., None, :] * basis).sum(axis=-1)
