"""Studies of the five kinds in Clark, Thomas and Bao (2010), drawn from the epidemics of `leslie`."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hivmodels.simulate.leslie import AGES, SEXES, STATES, Epidemic, StableCountry, cell, extra_survival

COUNTRIES = {
    "Synthetic A": StableCountry(6.8, 1.1),
    "Synthetic B": StableCountry(6.0, 1.0),
    "Synthetic C": StableCountry(5.2, 0.8),
}
_FIVE_YEAR = [(age, age + 5) for age in range(15, 60, 5)]
_CUTTING_ACROSS = [(15, 22), (22, 31), (31, 43), (43, 60)]
_FOLLOWED = [(15, 25), (25, 35), (35, 55)]
_STEPS = 8


class Site:
    """What a study would find on average. Times are years since the epidemic began, and bands are half-open."""

    def __init__(self, epidemic: Epidemic) -> None:
        self.epidemic = epidemic
        self.people = epidemic.project(_STEPS)

    def _cells(self, time: float, sex: str, band: tuple[float, float]) -> Iterator[tuple[int, str, int, int, float]]:
        """The steps on either side of `time`, and each group's people in the band, weighted by nearness."""
        for (step, nearness), one, state, age in product(_around(time), _sexes(sex), STATES, AGES):
            if share := _inside(band, age, age + 5):
                yield step, one, state, age, nearness * share * self.people[step][cell(one, state, age)]

    def prevalence(self, time: float, sex: str, band: tuple[float, float]) -> float:
        return _mean((state > 0, people) for _, _, state, _, people in self._cells(time, sex, band))

    def antenatal_prevalence(self, time: float, band: tuple[float, float]) -> float:
        cells = self._cells(time, "female", band)
        return _mean((state > 0, people * self.epidemic.fertility(state, age)) for _, _, state, age, people in cells)

    def incidence(self, time: float, sex: str, band: tuple[float, float]) -> float:
        infections = at_risk = 0.0
        for (step, nearness), one, age in product(_around(time - 2.5), _sexes(sex), AGES[1:-1]):
            ends = self.people[step][cell(one, 0, age - 5)] + self.people[step + 1][cell(one, 0, age)]
            at_risk += nearness * ends * _inside(band, age - 2.5, age + 2.5)
            if hazard := self.epidemic.hazard(step, one, age):
                infections += nearness * ends * hazard / 5 * _inside(band, max(age - 2.5, 15), age + 2.5)
        return infections / at_risk

    def risk_of_death(self, time: float, sex: str, band: tuple[float, float], years: float) -> float:
        def risk(sex: str, state: int, age: int) -> float:
            survival = self.epidemic.country.survival(sex, age) * extra_survival(min(state + 1, 4), age + 5)
            return 1 - survival ** (years / 5)

        cells = self._cells(time - 2.5, sex, (band[0] - 2.5, band[1] - 2.5))
        return _mean((risk(one, state, age), people) for _, one, state, age, people in cells if state)


def _around(time: float) -> list[tuple[int, float]]:
    step, fraction = divmod(max(time, 0) / 5, 1)
    return [(int(step), 1 - fraction), (int(step) + 1, fraction)]


def _sexes(sex: str) -> tuple[str, ...]:
    return SEXES if sex == "both" else (sex,)


def _inside(band: tuple[float, float], first: float, last: float) -> float:
    return max(min(band[1], last) - max(band[0], first), 0) / (last - first)


def _mean(weighted: Iterator[tuple[float, float]]) -> float:
    values, weights = zip(*weighted, strict=True)
    return float(np.average(values, weights=weights))


@dataclass(frozen=True)
class Studies:
    """`tables` and `options` are the model's keywords. Each table of data also holds its `expected` share."""

    tables: dict[str, pd.DataFrame]
    options: dict[str, Any]
    truth: pd.DataFrame


class _Fieldwork:
    def __init__(self, rng: np.random.Generator, concentration: float | None) -> None:
        self._rng, self._concentration = rng, concentration
        self.rows: dict[str, list[dict[str, Any]]] = defaultdict(list)

    def _events(self, people: int, chance: float) -> int:
        if self._concentration:
            chance = self._rng.beta(chance * self._concentration, (1 - chance) * self._concentration)
        return int(self._rng.binomial(people, chance))

    def test(self, table: str, keys: dict[str, Any], people: int, chance: float) -> None:
        self.rows[table].append(keys | {"positive": self._events(people, chance), "tested": people, "expected": chance})

    def follow(self, table: str, column: str, keys: dict[str, Any], people: int, chance: float, years: float) -> None:
        events = self._events(people, chance)
        # Footnote 14: the years lived by a group that shrinks at a steady rate.
        lived = events * years / -math.log1p(-events / people) if events else people * years
        self.rows[table].append(keys | {column: events, "person_years": lived, "follow_up": years, "expected": chance})

    def deliver(self, keys: dict[str, Any], births: int, chance: float) -> None:
        infected = self._events(births, chance)
        self.rows["births"].append(keys | {"births": births, "infected": infected, "expected": chance})

    def study(self, number: int, name: str, site: Site, start: float) -> None:
        def keys(time: float, sex: str, band: tuple[int, int]) -> dict[str, Any]:
            return {"site": name, "year": start + time, "sex": sex, "age_min": band[0], "age_max": band[1] - 1}

        time = 11.25 + 2.25 * (number % 5)
        for sex, band in product(SEXES, _CUTTING_ACROSS if number % 4 == 3 else _FIVE_YEAR):
            self.test("survey", keys(time, sex, band), 900 - 12 * band[0], site.prevalence(time, sex, band))
        for sex, band in product(SEXES, _FIVE_YEAR[:7]):
            self.test("later_survey", keys(time + 8, sex, band), 500, site.prevalence(time + 8, sex, band))
        if number % 3 == 0:
            for band in [*_FIVE_YEAR[:4], (35, 50)]:
                self.test("anc", keys(time - 1, "female", band), 1500, site.antenatal_prevalence(time - 1, band))
        for sex, band in product(SEXES, _FOLLOWED):
            if number % 4 == 1:
                chance = -math.expm1(-2 * site.incidence(time + 1, sex, band))
                self.follow("cohort", "seroconversions", keys(time + 1, sex, band), 800, chance, 2)
            if number % 4 == 2:
                chance = site.risk_of_death(time + 1.5, sex, band, 3)
                self.follow("deaths", "deaths", keys(time + 1.5, sex, band), 120, chance, 3)
        if number % 4 == 0:
            self.deliver({"site": name, "year": start + time}, 200, site.epidemic.vertical_transmission)


def draw_studies(
    rng: np.random.Generator, sites: int = 11, concentration: float | None = 500, **epidemic: Any
) -> Studies:
    """Every site has a survey and a later one; each other kind of data comes from about a quarter of them."""
    fieldwork, truth = _Fieldwork(rng, concentration), []
    options: dict[str, Any] = {"country": {}, "start_year": {}}
    for number, scale in enumerate(rng.lognormal(math.log(0.4), 0.5, sites)):
        name, country = f"Site {number + 1:02}", list(COUNTRIES)[number % len(COUNTRIES)]
        start = (1975, 1977, 1980, 1973)[number % 4]
        options["country"][name], options["start_year"][name] = country, start
        site = Site(Epidemic(COUNTRIES[country], scale, **epidemic))
        fieldwork.study(number, name, site, start)
        truth.append(("epidemic_scale", name, "both", np.nan, np.nan, np.nan, np.nan, scale))
        for time in (5, 10):
            year, incidence = start + time, site.incidence(time + 2.5, "both", (15, 50))
            truth.append(("incidence", name, "both", year, year + 5, 15, 50, incidence))
            truth.append(("prevalence", name, "both", year, year, 15, 50, site.prevalence(time, "both", (15, 50))))
    truth += _shared_truth(site.epidemic, concentration)
    demography = {name: country.tables() for name, country in COUNTRIES.items()}
    tables = {name: pd.DataFrame(rows) for name, rows in fieldwork.rows.items()} | {
        table: pd.concat([parts[table].assign(site=name) for name, parts in demography.items()], ignore_index=True)
        for table in demography[country]
    }
    columns = ["indicator", "site", "sex", "year_start", "year_end", "age_start", "age_end", "truth"]
    return Studies(tables, options, pd.DataFrame(truth, columns=columns))


def _shared_truth(epidemic: Epidemic, concentration: float | None) -> Iterator[tuple[Any, ...]]:
    for sex, ratios in zip(SEXES, (epidemic.female_ratios, epidemic.male_ratios), strict=True):
        for band, ratio in zip(_FIVE_YEAR, ratios, strict=True):
            if (sex, band[0]) != ("female", 25):
                yield "incidence_ratio", "all", sex, np.nan, np.nan, *band, ratio
    scalars = {
        "vertical_transmission": epidemic.vertical_transmission,
        "fertility_selection": epidemic.fertility_selection,
        **dict(zip(("impairment_0_4", "impairment_5_9", "impairment_10_plus"), epidemic.impairments, strict=True)),
        **({"concentration": concentration} if concentration else {}),
    }
    for name, value in scalars.items():
        yield name, "all", "both", *[np.nan] * 4, value
