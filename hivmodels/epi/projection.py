"""The HIV-enabled cohort-component projection of Clark, Thomas and Bao (2010), Appendix A.

People are counted by (sex, state, age): women then men; the uninfected, then those infected for 0-4, 5-9, 10-14
and 15 or more years; and five-year groups up to 80+. Incidence and survival with HIV belong to the age group in
which a cohort ends a step. Any array may have more axes in front, such as one for draws.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

STEP = 5.0
SEXES = ("female", "male")
STATES = ("uninfected", "0-4", "5-9", "10-14", "15+")
AGE_START = np.arange(0.0, 85.0, STEP)
AGE_END = np.append(AGE_START[1:], np.inf)
SHAPE = (len(SEXES), len(STATES), len(AGE_START))
YOUNGEST_AT_RISK = 15.0

# Table A-2: years lived in each duration group, by the schedule's median survival.
_YEARS_LIVED = {
    3: (2.7750, 0.4250, 0.0, 0.0),
    8: (4.7100, 2.4300, 0.8600, 0.3150),
    11: (4.8000, 3.3750, 2.0000, 1.0000),
    12: (4.8310, 3.6000, 2.4125, 1.5375),
}
# The schedules averaged for each age group at infection. Older people follow the 8-year one.
_SCHEDULES = {0: (3,), 15: (12,), 20: (11, 12), 25: (11,), 30: (11,), 35: (11,), 40: (8, 11)}
# Only a band that cuts through the open group needs an end for it.
_CLOSED_END = np.minimum(AGE_END, 95.0)


def hiv_survival() -> np.ndarray:
    """Table A-3, as (duration, age): the extra survival ratio of people with HIV. NaN where nobody can be."""
    table = np.full((len(STATES) - 1, len(AGE_START)), np.nan)
    for infected, age in enumerate(AGE_START):
        if 0 < age < YOUNGEST_AT_RISK:
            continue
        lived = [STEP, *np.mean([_YEARS_LIVED[median] for median in _SCHEDULES.get(int(age), (8,))], axis=0)]
        for duration in range(min(len(table), len(AGE_START) - infected)):
            table[duration, infected + duration] = lived[duration] and lived[duration + 1] / lived[duration]
    return table


# By (state, age), on top of the survival of the uninfected.
STATE_SURVIVAL = np.vstack([np.ones(len(AGE_START)), np.nan_to_num(hiv_survival())])


@dataclass(frozen=True)
class VitalRates:
    """The rates of the uninfected."""

    # (step, sex, age at the start of the step)
    survival: np.ndarray
    # (step, sex): the share of the step's newborns who are alive at its end.
    birth_survival: np.ndarray
    # (step, sex)
    share_of_births: np.ndarray
    # (step, age): births per woman per year.
    fertility: np.ndarray

    @classmethod
    def from_life_table(cls, lived: np.ndarray, fertility: np.ndarray, males_per_female: np.ndarray) -> "VitalRates":
        """`lived` is nLx by (step, sex, age), with radix 1."""
        into_open_group = lived[..., -1:] / lived[..., -2:].sum(axis=-1, keepdims=True)
        survival = np.concatenate([lived[..., 1:-1] / lived[..., :-2], into_open_group, into_open_group], axis=-1)
        girls = 1 / (1 + males_per_female)
        return cls(survival, lived[..., 0] / STEP, np.stack([girls, 1 - girls], axis=-1), fertility)

    @property
    def children_per_birth(self) -> np.ndarray:
        return self.birth_survival * self.share_of_births

    def scaled(self, mortality: np.ndarray, fertility: np.ndarray) -> "VitalRates":
        """With death rates and birth rates multiplied by a factor for each step."""
        return VitalRates(
            self.survival ** mortality[..., None, None],
            self.birth_survival ** mortality[..., None],
            self.share_of_births,
            self.fertility * fertility[..., None],
        )


@dataclass(frozen=True)
class Epidemic:
    # (step, sex, age): the hazard of infection summed over the step, which is Gamma H j in A-4.
    hazard: Any
    # (state, age): fertility relative to that of uninfected women.
    relative_fertility: Any
    vertical_transmission: Any
    # By step: multiplies every hazard of death from HIV. None for the paper's survival.
    hiv_mortality: np.ndarray | None = None


def relative_fertility(selection: Any, impairments: list[Any]) -> Any:
    """The product e g of A-10, by (state, age). The last of the three impairments serves two durations."""
    state, age = np.indices(SHAPE[1:])
    impaired = 1.0 * (state == 0)
    for duration, impairment in enumerate(impairments, start=1):
        impaired = impaired + impairment[..., None, None] * (1.0 * (np.minimum(state, 3) == duration))
    selected = 1.0 * ((state == 1) & (AGE_START[age] == YOUNGEST_AT_RISK))
    return impaired * (1 + (selection[..., None, None] - 1) * selected)


def advance(people: np.ndarray, rates: VitalRates, epidemic: Epidemic, step: int) -> np.ndarray:
    """The people five years later (A-1 to A-15)."""
    aged = one_group_older(people * rates.survival[..., step, :, None, :])
    infected = aged[..., 0, :] * -np.expm1(-epidemic.hazard[..., step, :, :])
    after = np.empty((*infected.shape[:-2], *SHAPE))
    after[..., 0, :] = aged[..., 0, :] - infected
    after[..., 1, :] = infected
    after[..., 2:, :] = aged[..., 1:-1, :]
    after[..., -1, :] += aged[..., -1, :]
    factor = 1 if epidemic.hiv_mortality is None else epidemic.hiv_mortality[..., step, None, None, None]
    after *= STATE_SURVIVAL**factor
    woman_years = STEP * (people[..., 0, :, :] + after[..., 0, :, :]) / 2
    births = (woman_years * epidemic.relative_fertility * rates.fertility[..., step, None, :]).sum(axis=-1)
    with_hiv = (births[..., 1:].sum(axis=-1) * epidemic.vertical_transmission)[..., None]
    children = rates.children_per_birth[..., step, :]
    after[..., 0, 0] = children * (births.sum(axis=-1, keepdims=True) - with_hiv)
    after[..., 1, 0] = children * with_hiv * STATE_SURVIVAL[1, 0]
    return after


def project(base: np.ndarray, rates: VitalRates, epidemic: Epidemic) -> np.ndarray:
    """People by (date, sex, state, age), starting from `base`, by (sex, age), who are all uninfected."""
    dates = [np.zeros((*epidemic.hazard.shape[:-3], *SHAPE))]
    dates[0][..., 0, :] = base
    for step in range(epidemic.hazard.shape[-3]):
        dates.append(advance(dates[-1], rates, epidemic, step))
    return np.stack(dates, axis=-4)


def leslie_matrix(rates: VitalRates, epidemic: Epidemic, step: int) -> np.ndarray:
    """The 170 x 170 matrix of one step. Its first 85 rows and columns are the women's (A-40)."""
    size = int(np.prod(SHAPE))
    return advance(np.eye(size).reshape(size, *SHAPE), rates, epidemic, step).reshape(size, size).T


def one_group_older(by_age: np.ndarray) -> np.ndarray:
    older = np.zeros_like(by_age)
    older[..., 1:] = by_age[..., :-1]
    older[..., -1] += by_age[..., -1]
    return older


def infected_and_all(people: Any) -> tuple[Any, Any]:
    """The numerator and denominator of prevalence, each by (..., sex, age)."""
    infected = people[..., 1, :] + people[..., 2, :] + people[..., 3, :] + people[..., 4, :]
    return infected, infected + people[..., 0, :]


def infections_and_exposure(people: Any, hazard: Any) -> tuple[Any, Any]:
    """New infections and person-years at risk, each by (..., step, sex, age in which the cohort ends the step)."""
    at_start = people[..., :-1, :, 0, :] @ one_group_older(np.eye(len(AGE_START)))
    exposure = STEP * (at_start + people[..., 1:, :, 0, :]) / 2
    return exposure * hazard / STEP, exposure


def years_lived(death_rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """nLx with radix 1, for a constant death rate within each band. An open band has infinite width."""
    rates = np.maximum(death_rates, 1e-12)
    alive = np.exp(-np.concatenate([[0], np.cumsum(rates * widths)[:-1]]))
    return alive * -np.expm1(-rates * widths) / rates


def band_shares(start: ArrayLike, end: ArrayLike) -> np.ndarray:
    """The share of each age group that lies in each band (B-3), as (band, age)."""
    return _overlap(start, end, AGE_START, _CLOSED_END)


def cohort_shares(start: ArrayLike, end: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The shares of each cohort's infections, and of its time at risk, in each band: two (band, age) arrays.

    A cohort that ends a step aged 25-29 is 22.5 to 27.5 in the middle of it. The youngest is infected only from 15.
    """
    first, last = AGE_START - STEP / 2, _CLOSED_END - STEP / 2
    infectible = np.where(AGE_START == YOUNGEST_AT_RISK, YOUNGEST_AT_RISK, first)
    return _overlap(start, end, infectible, last), _overlap(start, end, first, last)


def date_weights(position: ArrayLike, dates: int) -> np.ndarray:
    """Linear interpolation at positions counted in steps, as (position, date); level beyond the ends."""
    within = np.clip(np.asarray(position, float), 0, dates - 1)
    return np.clip(1 - np.abs(within[..., None] - np.arange(dates)), 0, None)


def _overlap(start: ArrayLike, end: ArrayLike, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    start, end = np.asarray(start, float)[..., None], np.asarray(end, float)[..., None]
    return np.clip(np.minimum(end, last) - np.maximum(start, first), 0, None) / (last - first)
