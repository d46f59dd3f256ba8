"""An epidemic by sex, age, duration of infection and time, and its true indicators."""

import copy
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from hivmodels.errors import InputError, unknown
from hivmodels.simulate.lexis import Cohorts, Survival, follow_cohorts
from hivmodels.simulate.processes import SEXES, Art, Incidence, RecencyTest, WeibullSurvival

Range: TypeAlias = tuple[float, float]
# Takes a sex, and arrays of ages and years that broadcast together.
Rate: TypeAlias = Callable[[str, np.ndarray, np.ndarray], Any]

_BIRTHS_OF_EACH_SEX = 10_000
_NOBODY = 1e-300
# Who each indicator describes, which is its weight in an average. The others are counts, which add up.
_DENOMINATORS = {
    "incidence": "uninfected",
    "prevalence": "everyone",
    **dict.fromkeys(("excess_mortality", "mortality_with_hiv", "recent_share", "treated_share"), "infected"),
}
_COUNTS = ("population", "hiv_deaths")


class Epidemic:
    """Eq 13-14 of Hallett et al. (2008), in a closed population with 10,000 births of each sex a year.

    Results are available within `years`, but `incidence(sex, age, year)` is asked about each cohort's whole
    life. `background_mortality` is a number or a function of age. A `year` left out is the last of `years`.
    """

    def __init__(
        self,
        incidence: Rate | None = None,
        *,
        survival: Survival | None = None,
        background_mortality: float | Callable[[np.ndarray], Any] = 0.01,
        art: Art | None = None,
        assay: RecencyTest | None = None,
        years: Range = (1975, 2025),
        oldest: float = 80.0,
        step: float = 0.25,
    ) -> None:
        if not (0 < step <= 1 <= oldest and years[0] <= years[1]):
            raise InputError("An epidemic needs 0 < step <= 1 <= oldest, and years as (first, last).")
        self._incidence = incidence or Incidence()
        self._background = background_mortality
        self.survival, self.art, self.assay = survival or WeibullSurvival(), art, assay or RecencyTest()
        self.years, self.oldest, self.step = years, oldest, step
        self._multiplier = 1.0
        self._ages = step * np.arange(np.ceil(oldest / step) + 1)
        # On multiples of the step, so that a change at a whole year falls between steps.
        self._times = step * np.arange(np.floor(years[0] / step), np.floor(years[1] / step) + 2)
        self._solved: dict[str, Cohorts] = {}

    def scaled(self, multiplier: float) -> Self:
        """The same epidemic with incidence multiplied at every age and time."""
        scaled = copy.copy(self)
        scaled._multiplier, scaled._solved = self._multiplier * multiplier, {}
        return scaled

    def incidence(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        year = self.years[1] if year is None else year
        rate = self._multiplier * np.asarray(self._incidence(sex, np.asarray(age), np.asarray(year)), float)
        if not (np.isfinite(rate) & (rate >= 0)).all():
            raise InputError("The incidence function must be finite and not negative, at every age from birth.")
        return rate * np.ones(np.shape(age))

    def background_mortality(self, age: Any) -> np.ndarray:
        rate = self._background(np.asarray(age)) if callable(self._background) else self._background
        return rate * np.ones(np.shape(age))

    def population(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        """People per year of age."""
        hazards = self.step * self.background_mortality(self._ages[1:] - self.step / 2)
        spared = np.exp(-np.interp(age, self._ages, np.append(0, hazards.cumsum())))
        return _BIRTHS_OF_EACH_SEX * spared * sum(self._at(sex, age, year, "uninfected", "infected"))

    def prevalence(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        infected, uninfected = self._at(sex, age, year, "infected", "uninfected")
        return infected / (infected + uninfected)

    def excess_mortality(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        return self._per_infected("hiv_deaths", sex, age, year)

    def mortality_with_hiv(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        """Deaths from all causes per person-year with HIV."""
        return self.excess_mortality(sex, age, year) + self.background_mortality(age)

    def hiv_deaths(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        """Deaths from HIV per year, per year of age."""
        return self.population(sex, age, year) * self.prevalence(sex, age, year) * self.excess_mortality(sex, age, year)

    def treated_share(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        return self._per_infected("on_art", sex, age, year)

    def recent_share(self, sex: str, age: Any, year: Any = None) -> np.ndarray:
        return self.assay.frr + (1 - self.assay.frr) * self._per_infected("truly_recent", sex, age, year)

    def truth(
        self,
        bands: Iterable[Range],
        years: float | Range | None = None,
        indicators: Iterable[str] = ("incidence", "prevalence"),
    ) -> pd.DataFrame:
        """Indicators in bands of age, at a time or over a period, under the keys of a fit's estimates."""
        first, last = np.broadcast_to(self.years[1] if years is None else years, 2).astype(float)
        bands, rows = list(bands), []
        if not (first <= last and all(start < end for start, end in bands)):
            raise InputError("Give each band of age, and the period, as (start, end).")
        # One grid that has an edge wherever a band has.
        edges = np.union1d(bands, self._ages[(self._ages > np.min(bands)) & (self._ages < np.max(bands))])
        age, starts, ends = (edges[1:] + edges[:-1]) / 2, *np.array(bands, float).T[:, :, None]
        widths = ((age > starts) & (age < ends)) * np.diff(edges)
        times = np.concatenate([[first], self._times[(self._times > first) & (self._times < last)], [last]])
        year = (times[1:] + times[:-1])[:, None] / 2
        durations = np.diff(times) / (last - first) if last > first else np.ones(1)
        people, prevalence = (
            np.array([f(sex, age, year) for sex in SEXES]) for f in (self.population, self.prevalence)
        )
        weights = {"everyone": people, "infected": people * prevalence, "uninfected": people * (1 - prevalence)}

        def total(values: np.ndarray) -> np.ndarray:
            by_sex = durations @ np.broadcast_to(values, people.shape) @ widths.T
            return np.vstack([by_sex, by_sex.sum(axis=0)])

        for indicator in indicators:
            if indicator not in (*_DENOMINATORS, *_COUNTS):
                raise InputError(unknown("indicator", indicator, [*_DENOMINATORS, *_COUNTS]))
            values = np.array(
                [np.broadcast_to(getattr(self, indicator)(sex, age, year), people[0].shape) for sex in SEXES]
            )
            if indicator in _COUNTS:
                found = total(values)
            else:
                weight = weights[_DENOMINATORS[indicator]]
                found = total(values * weight) / np.maximum(total(weight), _NOBODY)
            for sex, by_band in zip([*SEXES, "both"], found, strict=True):
                rows += [(indicator, sex, *band, value) for band, value in zip(bands, by_band, strict=True)]
        table = pd.DataFrame(rows, columns=["indicator", "sex", "age_start", "age_end", "truth"])
        if years is not None:
            table.insert(2, "year_start", first)
            table.insert(3, "year_end", last)
        return table

    def _per_infected(self, state: str, sex: str, age: Any, year: Any) -> np.ndarray:
        amount, infected = self._at(sex, age, year, state, "infected")
        return amount / np.maximum(infected, _NOBODY)

    def _at(self, sex: str, age: Any, year: Any, *states: str) -> list[np.ndarray]:
        """Linear in age and time between the points of the grid."""
        age, year = np.broadcast_arrays(age, self.years[1] if year is None else year)
        if not ((age >= 0) & (age <= self.oldest) & (year >= self.years[0]) & (year <= self.years[1])).all():
            raise InputError(
                f"The epidemic covers ages 0 to {self.oldest:g} and the years {self.years[0]:g} to "
                f"{self.years[1]:g}. Stay within them, or change its `oldest` or `years`."
            )
        corners = []
        for grid, values in ((self._times, year), (self._ages, age)):
            position = (values - grid[0]) / self.step
            below = np.clip(position.astype(int), 0, len(grid) - 2)
            corners.append([(below, 1 - (position - below)), (below + 1, position - below)])
        cohorts, found = self._cohorts(sex), []
        for state in states:
            table = np.broadcast_to(getattr(cohorts, state), (len(self._times) + len(self._ages) - 1, len(self._ages)))
            parts = [u * v * table[t - a + len(self._ages) - 1, a] for t, u in corners[0] for a, v in corners[1]]
            found.append(np.sum(parts, axis=0))
        return found

    def _cohorts(self, sex: str) -> Cohorts:
        if sex not in SEXES:
            raise InputError(unknown("sex", sex, SEXES))
        if sex not in self._solved:
            births = self._times[0] + self.step * np.arange(1 - len(self._ages), len(self._times))
            age = self._ages[None, 1:] - self.step / 2
            years = births[:, None] + age
            # Incidence that ignores the year comes back as one row, and one cohort then stands for all.
            hazard = self.incidence(sex, age, years)
            self._solved[sex] = follow_cohorts(hazard, years, self.step, self.survival, self.art, self.assay)
        return self._solved[sex]
