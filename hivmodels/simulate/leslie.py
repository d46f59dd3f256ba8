"""An HIV epidemic in a synthetic stable population, projected with explicit Leslie matrices.

It follows Appendix A.4 of Clark, Thomas and Bao (2010) element by element, and shares no code with the model.
Every number that is not from that paper's tables is made up, and describes no real population.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd
from scipy import special

SEXES = ("female", "male")
AGES = range(0, 85, 5)
STATES = range(5)

# Table A-2, by median survival, after the five years that start a schedule.
_LIVED = pd.DataFrame(
    {
        3: [5, 2.775, 0.425, 0, 0],
        8: [5, 4.71, 2.43, 0.86, 0.315],
        11: [5, 4.8, 3.375, 2, 1],
        12: [5, 4.831, 3.6, 2.4125, 1.5375],
    }
).to_dict("list")


def cell(sex: str, state: int, age: int) -> int:
    return 85 * SEXES.index(sex) + 17 * state + age // 5


def extra_survival(state: int, age: int) -> float:
    """Of those who reach this state and this age group."""
    infected_at = age - 5 * (state - 1)
    if infected_at < 15:
        medians = [3] if infected_at == 0 else []
    else:
        medians = {15: [12], 20: [12, 11], 40: [11, 8]}.get(infected_at, [11] if infected_at < 40 else [8])
    before = sum(_LIVED[median][state - 1] for median in medians)
    return sum(_LIVED[median][state] for median in medians) / before if before else 0.0


def gamma_trend(shape: float = 5, scale: float = 3) -> tuple[float, ...]:
    mass = special.gdtr(1 / scale, shape, [0, 5, 10, 15, 20, 21])
    return (*np.diff(mass[:5]), 5 * (mass[5] - mass[4]))


@dataclass(frozen=True)
class StableCountry:
    """Siler mortality and a bell of fertility, unchanged for ever."""

    total_fertility: float = 6.5
    mortality: float = 1.0
    males_per_female: float = 1.03

    @cached_property
    def years_lived(self) -> dict[str, np.ndarray]:
        ages = np.arange(0.025, 120, 0.05)
        hazard = 0.13 * -np.expm1(-ages) + 0.003 * ages + 0.001 * np.expm1(0.09 * ages)
        groups = np.minimum(ages // 5, 16).astype(int)
        return {
            sex: np.bincount(groups, 0.05 * np.exp(-self.mortality * level * hazard))
            for sex, level in zip(SEXES, (1.0, 1.15), strict=True)
        }

    def survival(self, sex: str, age: int) -> float:
        lived = self.years_lived[sex]
        return lived[age // 5 + 1] / lived[age // 5] if age < 75 else lived[16] / (lived[15] + lived[16])

    def fertility(self, age: int) -> float:
        shares = {15: 0.11, 20: 0.23, 25: 0.23, 30: 0.19, 35: 0.14, 40: 0.07, 45: 0.03}
        return self.total_fertility * shares.get(age, 0.0) / 5

    @cached_property
    def population(self) -> np.ndarray:
        """A million uninfected people, in the proportions that the rates keep."""
        roots, vectors = np.linalg.eig(Epidemic(self, scale=0).leslie(0))
        stable = np.abs(vectors[:, np.argmax(roots.real)].real)
        stable[[cell(sex, state, age) for sex, state, age in product(SEXES, STATES[1:], AGES)]] = 0
        return 1e6 * stable / stable.sum()

    def tables(self) -> dict[str, pd.DataFrame]:
        keys = pd.DataFrame(product(SEXES, AGES), columns=["sex", "age_min"])
        return {
            "population": keys.assign(population=[self.population[cell(s, 0, a)] for s, a in product(SEXES, AGES)]),
            "fertility": pd.DataFrame({"age_min": AGES[3:10], "asfr": map(self.fertility, AGES[3:10])}),
            "life_table": keys.assign(nLx=np.concatenate([self.years_lived[sex] for sex in SEXES])),
            "sex_ratio": pd.DataFrame({"males_per_female": [self.males_per_female]}),
        }


@dataclass(frozen=True)
class Epidemic:
    """Ratios are for 15-19 to 55-59, at the end of a step. A trend's last value continues."""

    country: StableCountry
    scale: float = 0.4
    trend: tuple[float, ...] = gamma_trend()
    male_trend: tuple[float, ...] | None = None
    female_ratios: tuple[float, ...] = (0.5, 1.2, 1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.25)
    male_ratios: tuple[float, ...] = (0.12, 0.55, 0.95, 1.0, 0.8, 0.65, 0.5, 0.4, 0.3)
    vertical_transmission: float = 0.35
    fertility_selection: float = 1.6
    impairments: tuple[float, float, float] = (0.85, 0.6, 0.4)

    def hazard(self, step: int, sex: str, age_at_end: int) -> float:
        if not 15 <= age_at_end < 60:
            return 0.0
        trend = self.male_trend if sex == "male" and self.male_trend else self.trend
        ratios = self.female_ratios if sex == "female" else self.male_ratios
        return trend[min(step, len(trend) - 1)] * self.scale * ratios[age_at_end // 5 - 3]

    def fertility(self, state: int, age: int) -> float:
        selection = self.fertility_selection if (state, age) == (1, 15) else 1
        return self.country.fertility(age) * selection * (1, *self.impairments, self.impairments[-1])[state]

    def leslie(self, step: int) -> np.ndarray:
        moves = np.zeros((170, 170))
        for sex, age in product(SEXES, AGES):
            older, survival = min(age + 5, 80), self.country.survival(sex, age)
            risk = 1 - np.exp(-self.hazard(step, sex, older))
            moves[cell(sex, 0, older), cell(sex, 0, age)] = survival * (1 - risk)
            moves[cell(sex, 1, older), cell(sex, 0, age)] = survival * risk * extra_survival(1, older)
            for state, following in ((1, 2), (2, 3), (3, 4), (4, 4)):
                moves[cell(sex, following, older), cell(sex, state, age)] = survival * extra_survival(following, older)
        matrix, stays, ratio = moves.copy(), np.eye(170), self.country.males_per_female
        for state, age in product(STATES, AGES[3:10]):
            mothers = cell("female", state, age)
            births = 5 * self.fertility(state, age) * (stays[mothers] + moves[mothers]) / 2
            infected = self.vertical_transmission if state else 0
            for sex, share in zip(SEXES, (1 / (1 + ratio), ratio / (1 + ratio)), strict=True):
                children = births * share * self.country.years_lived[sex][0] / 5
                matrix[cell(sex, 0, 0)] += children * (1 - infected)
                matrix[cell(sex, 1, 0)] += children * infected * extra_survival(1, 0)
        return matrix

    def project(self, steps: int) -> list[np.ndarray]:
        vectors = [self.country.population]
        for step in range(steps):
            vectors.append(self.leslie(step) @ vectors[-1])
        return vectors
