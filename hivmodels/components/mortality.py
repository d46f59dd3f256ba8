"""Excess mortality that follows from the epidemic's history and ART coverage: the one component for it.

`epi/stages.py` has the mathematics, and `stage_kernels.py` the same with its gradient.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from hivmodels.components.priors import PriorSlot, lognormal_around, zero_or_more
from hivmodels.data.keys import ALL_SITES
from hivmodels.data.log import DataLog
from hivmodels.epi import rollout, stages
from hivmodels.epi.survival import TODD_MEDIANS, Medians
from hivmodels.errors import Fault, InputError

MortalityModel: TypeAlias = Literal["stages", "weibull"]

# In Spectrum's files, new infections reach a tenth of their peak in 1983 in Malawi and in 1987 in Botswana.
USUAL_EPIDEMIC_START = 1985.0
_YEARS_BEFORE_DATA, _YEARS_TO_MATURE = 5, 60
WEIBULL_PRIORS = ("survival_shape", "survival_factor", "art_mortality_ratio", "years_in_need")

MORTALITY_FACTOR = PriorSlot(
    "true excess mortality over that which the stages of infection give", lognormal_around(1, 0.2), "positive"
)
ART_SLOTS = {
    "art_priority": PriorSlot(
        "odds of starting ART in advanced disease over those in earlier stages",
        lognormal_around(stages.PRIORITY, 0.6),
        "positive",
    ),
    "art_mortality": zero_or_more(
        "yearly excess mortality on ART today, apart from a first year begun in advanced disease",
        lognormal_around(stages.ON_ART_MORTALITY, 0.4),
    ),
}


@dataclass(frozen=True)
class NaturalHistory:
    """Which formula gives excess mortality, and the median survival without ART that it starts from."""

    model: MortalityModel
    medians: Medians

    @classmethod
    def choose(
        cls, model: MortalityModel | None, medians: Medians | None, weibull_priors: Collection[str], log: DataLog
    ) -> "NaturalHistory":
        """The stages, unless the other `model` is named, or a setting is given that only the other can honour."""
        reasons = [f"the prior {name}" for name in weibull_priors]
        if medians and min(years for _, years in medians) < stages.SHORTEST_MEDIAN:
            reasons.append(f"a median survival under {stages.SHORTEST_MEDIAN:g} years")
        if reasons and model == "stages":
            raise InputError(Fault(f'cannot be "stages" with {reasons[0]}. Remove one.', "options.mortality_model"))
        if reasons and model is None:
            log.warn(
                f'Excess mortality comes from mortality_model = "weibull", since {reasons[0]} belongs to it. Where '
                "many are on ART, that overstates mortality and so incidence. Leave the setting out to use the stages "
                "of infection."
            )
        if reasons or model == "weibull":
            return cls("weibull", medians or TODD_MEDIANS)
        return cls("stages", medians or stages.SPECTRUM_MEDIANS)

    def as_options(self) -> dict[str, Any]:
        return {"mortality_model": self.model, "median_survival_by_age": [list(pair) for pair in self.medians]}


@dataclass(frozen=True)
class Programme:
    """When a site's ART began, and roughly how fast it grew. With no dates, coverage is steady."""

    start: float = np.inf
    pace: float = 0.0

    @classmethod
    def at(cls, site: str, coverage: pd.DataFrame | None, start: float | None) -> "Programme":
        """From the site's own rows, or else from everyone's."""
        if coverage is None:
            return cls()
        own = coverage[coverage.site.isin([site, ALL_SITES])]
        own = own if len(own) else coverage
        if own.year.isna().any():
            return cls(np.nan, float(own.on_art.sum() / max((own.positive - own.on_art).sum(), 1e-3)))
        if start is not None and start >= (first := rollout.first_treated(own)):
            message = f"is {start:g}, but coverage has people on ART in {first:.5g}. Give an earlier year."
            raise InputError(Fault(message, "options.art_start"))
        start = rollout.likely_start(own) if start is None else start
        return cls(start, rollout.pace(own, start))

    def typical_odds(self, years: np.ndarray) -> np.ndarray:
        return np.ones(np.shape(years)) if np.isnan(self.start) else rollout.rising_odds(years, self.start)

    def coverage(self, years: np.ndarray) -> np.ndarray:
        odds = self.pace * self.typical_odds(years)
        return odds / (1 + odds)


def epidemic_start(given: float | None, first_year: float, dated: bool = True) -> float | None:
    """None for data with no dates, which are taken to describe a steady epidemic."""
    if given is not None and not (dated and given < first_year):
        message = (
            f"must be earlier than {first_year:.0f}, the first year fitted." if dated else "needs data with dates."
        )
        raise InputError(Fault(message, "options.epidemic_start"))
    if given is None and dated:
        return min(USUAL_EPIDEMIC_START, first_year - _YEARS_BEFORE_DATA)
    return given


def past_case_mix(
    medians: Medians, programmes: list[Programme], start: float | None, ages: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """As (programme, age, year, state), at whole ages and consecutive years, in an epidemic that began in `start`."""
    start, decline = (years[0] - _YEARS_TO_MATURE, 0.0) if start is None else (start, stages.USUAL_DECLINE)
    earlier = int(np.clip(np.ceil(years[0] - start), 1, _YEARS_TO_MATURE))
    every_year = years[0] + np.arange(-earlier, len(years))
    distinct = list(dict.fromkeys(programmes))
    coverage = np.array([programme.coverage(every_year) for programme in distinct])
    mix = stages.typical_case_mix(medians, int(ages.max()), every_year - start, coverage, decline)
    return np.moveaxis(mix[:, :, ages.astype(int), earlier:], 0, -1)[[distinct.index(own) for own in programmes]]


def describe_art_start(programmes: Collection[Programme]) -> str:
    """Part of a sentence, or nothing."""
    starts = sorted({round(own.start) for own in programmes if np.isfinite(own.start)})
    if not starts:
        return ""
    return f", which rises from zero in {starts[0]}" + f" to {starts[-1]}, by site" * (len(starts) > 1)
