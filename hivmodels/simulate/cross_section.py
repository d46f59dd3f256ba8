"""One survey of an epidemic that does not change in time. The default values are made up for illustration."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid
from scipy.special import gamma

SEXES = ("female", "male")
_STEP = 0.02
_AGES = np.arange(0, 65 + _STEP, _STEP)
_CUTOFF_YEARS = 2.0


@dataclass(frozen=True)
class SteadyEpidemic:
    """Incidence rises from age 10 to a peak; `multiplier` scales it. The population is even in age and sex."""

    multiplier: float = 1.0
    peak_incidence: tuple[float, float] = (0.03, 0.02)
    peak_age: tuple[float, float] = (24.0, 29.0)
    mdri_days: float = 200.0
    frr: float = 0.002

    def incidence(self, sex: str, age: np.ndarray) -> np.ndarray:
        which = SEXES.index(sex)
        progress = np.maximum(age - 10, 0) / (self.peak_age[which] - 10)
        return self.multiplier * self.peak_incidence[which] * (progress * np.exp(1 - progress)) ** 3

    def excess_mortality(self, age: np.ndarray) -> np.ndarray:
        return 0.01 + 0.001 * np.maximum(age - 15, 0)

    def prevalence(self, sex: str, age: np.ndarray) -> np.ndarray:
        uninfected, infected, _ = self._cohort(sex)
        return np.interp(age, _AGES, infected / (infected + uninfected))

    def recent_share(self, sex: str, age: np.ndarray) -> np.ndarray:
        _, infected, recent = self._cohort(sex)
        return np.interp(age, _AGES, recent / np.maximum(infected, 1e-300))

    def _cohort(self, sex: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The shares of a birth cohort that are uninfected, infected and alive, and testing recent."""
        hazard = self.incidence(sex, _AGES)
        uninfected = np.exp(-cumulative_trapezoid(hazard, _AGES, initial=0))
        surviving = np.exp(-cumulative_trapezoid(self.excess_mortality(_AGES), _AGES, initial=0))
        entering = hazard * uninfected / surviving
        infected = surviving * cumulative_trapezoid(entering, _AGES, initial=0)
        # The chance of testing recent falls from 1 to the FRR, and its integral up to the cutoff is the MDRI.
        scale = (self.mdri_days / 365.25 - self.frr * _CUTOFF_YEARS) / (1 - self.frr) / gamma(1.5)
        kernel = np.exp(-((_AGES / scale) ** 2)) * _STEP
        kernel[0] /= 2
        truly_recent = surviving * np.convolve(entering, kernel[_AGES <= _CUTOFF_YEARS])[: len(_AGES)]
        return uninfected, infected, self.frr * infected + (1 - self.frr) * truly_recent

    def excess_mortality_table(self) -> pd.DataFrame:
        ages = np.arange(15, 65)
        return pd.DataFrame({"age": ages, "excess_mortality": self.excess_mortality(ages + 0.5).round(6)})

    def truth(self, bands: list[tuple[float, float]]) -> pd.DataFrame:
        rows = []
        for start, end in bands:
            ages = _AGES[(start <= _AGES) & (end > _AGES)] + _STEP / 2
            for label, sexes in (("female", SEXES[:1]), ("male", SEXES[1:]), ("both", SEXES)):
                prevalence = np.array([self.prevalence(sex, ages) for sex in sexes])
                incidence = np.average([self.incidence(sex, ages) for sex in sexes], weights=1 - prevalence)
                rows += [
                    ("incidence", label, start, end, incidence),
                    ("prevalence", label, start, end, prevalence.mean()),
                ]
        return pd.DataFrame(rows, columns=["indicator", "sex", "age_start", "age_end", "truth"])


def draw_people(
    epidemic: SteadyEpidemic,
    rng: np.random.Generator,
    people: int,
    ages: tuple[float, float] = (15, 50),
    clusters: int = 0,
    cluster_sd: float = 0.0,
) -> pd.DataFrame:
    """Each cluster's prevalence is the population's times a factor with mean 1 and this standard deviation."""
    age, sex = rng.uniform(*ages, people), rng.choice(SEXES, people)
    prevalence, recent_share = (
        np.where(sex == SEXES[0], share(SEXES[0], age), share(SEXES[1], age))
        for share in (epidemic.prevalence, epidemic.recent_share)
    )
    survey = pd.DataFrame({"sex": sex, "age": age.astype(int)})
    if clusters:
        survey["cluster"] = rng.integers(1, clusters + 1, people)
        prevalence *= 1 + cluster_sd * np.sqrt(3) * rng.uniform(-1, 1, clusters + 1)[survey.cluster]
    survey["hiv"] = (rng.random(people) < prevalence).astype(int)
    survey["recent"] = pd.Series(rng.random(people) < recent_share, dtype="Int64").where(survey.hiv == 1)
    return survey


def draw_sites(
    rng: np.random.Generator, sites: int, people: int, band: tuple[float, float], site_sd: float = 0.3
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Surveys of sites whose incidence differs by a lognormal factor, and each one's true incidence in `band`."""
    surveys, truths = [], []
    for number in range(1, sites + 1):
        epidemic, site = SteadyEpidemic(multiplier=rng.lognormal(0, site_sd)), f"site {number:02}"
        surveys.append(draw_people(epidemic, rng, people, band).assign(site=site))
        truths.append(epidemic.truth([band]).query("indicator == 'incidence'").assign(site=site))
    return pd.concat(surveys, ignore_index=True), pd.concat(truths, ignore_index=True)
