"""People with an age at infection and an age at death, in an epidemic that does not change in time.

Surveys are drawn person by person, so they owe nothing to a formula for prevalence.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

_AGES = (15, 50)
# Made up: each year of age has this much fewer participants than the one before.
_DECLINE_WITH_AGE = 0.05


@dataclass(frozen=True)
class LogNormalEpidemic:
    """Offset lognormal incidence and Weibull survival, in the symbols of Mossong et al. (2013)."""

    mu: float
    sigma: float
    theta: float
    beta: float
    alpha: float = 5.0
    debut: float = 12.0
    debut_prevalence: float = 0.0

    def incidence(self, age: float) -> float:
        if age <= self.debut:
            return 0.0
        height = self.theta / (math.sqrt(2 * math.pi) * self.sigma * (age - self.debut))
        return height * math.exp(-((math.log(age - self.debut) - self.mu) ** 2) / (2 * self.sigma**2))

    def escaped(self, age: float) -> float:
        """The chance of no infection between debut and `age`."""
        if age <= self.debut:
            return 1.0
        return math.exp(-self.theta * ndtr((math.log(age - self.debut) - self.mu) / self.sigma))

    def prevalence(self, age: float) -> float:
        """By adaptive quadrature."""
        from scipy.integrate import quad

        def surviving(since: float) -> float:
            return math.exp(-(((age - since) / self.beta) ** self.alpha))

        acquired = quad(lambda x: self.incidence(x) * self.escaped(x) * surviving(x), self.debut, age, epsabs=1e-13)[0]
        infected = (1 - self.debut_prevalence) * acquired + self.debut_prevalence * surviving(self.debut)
        return infected / (infected + (1 - self.debut_prevalence) * self.escaped(age))

    def truth(self, bands: list[tuple[int, int]]) -> pd.DataFrame:
        """Bands are averaged over the participants of `draw_survey`."""
        peak_age = self.debut + math.exp(self.mu - self.sigma**2)
        summaries = {
            "lognormal_mu": self.mu,
            "lognormal_sigma": self.sigma,
            "lognormal_theta": self.theta,
            "survival_scale": self.beta,
            "median_survival": self.beta * math.log(2) ** (1 / self.alpha),
            "peak_age": peak_age,
            "peak_incidence": self.incidence(peak_age),
        }
        rows = [(indicator, math.nan, math.nan, value) for indicator, value in summaries.items()]
        rows.append(("cumulative_incidence", 50, 50, 1 - self.escaped(50)))
        ages = np.arange(_AGES[0] + 0.125, _AGES[1], 0.25)
        prevalence, incidence = (np.array([curve(age) for age in ages]) for curve in (self.prevalence, self.incidence))
        for start, end in bands:
            people = np.exp(-_DECLINE_WITH_AGE * (ages // 1)) * (start < ages) * (ages < end)
            rows.append(("prevalence", start, end, np.average(prevalence, weights=people)))
            rows.append(("incidence", start, end, np.average(incidence, weights=people * (1 - prevalence))))
        return pd.DataFrame(rows, columns=["indicator", "age_start", "age_end", "truth"])

    def draw_people(self, rng: np.random.Generator, people: int) -> pd.DataFrame:
        """People alive now: their exact `age`, and the ages when they are `infected` and `dead` (perhaps never)."""
        shares = np.exp(-_DECLINE_WITH_AGE * np.arange(*_AGES))
        whole_age = rng.choice(np.arange(*_AGES), people, p=shares / shares.sum())
        lives, waiting = np.empty((people, 3)), np.arange(people)
        while len(waiting):
            count = len(waiting)
            age = whole_age[waiting] + rng.random(count)
            infected = self.debut + np.exp(
                self.mu + self.sigma * ndtri(np.minimum(rng.exponential(size=count) / self.theta, 1))
            )
            infected[rng.random(count) < self.debut_prevalence] = self.debut
            dead = infected + self.beta * rng.weibull(self.alpha, count)
            lives[waiting] = np.column_stack([age, infected, dead])
            waiting = waiting[dead <= age]
        return pd.DataFrame(lives, columns=["age", "infected", "dead"])

    def draw_survey(self, rng: np.random.Generator, people: int) -> pd.DataFrame:
        lives = self.draw_people(rng, people)
        positive = (lives.infected < lives.age).groupby(lives.age.astype(int))
        return positive.agg(positive="sum", tested="size").reset_index()

    def draw_rates(self, rng: np.random.Generator, people: int, years: float = 1.0) -> dict[str, pd.DataFrame]:
        """The tables `cohort` and `deaths`, in five-year bands, from following people without loss."""
        lives, tables = self.draw_people(rng, people), {}
        for name, events, entry, event in (
            ("cohort", "seroconversions", lives.age, lives.infected),
            ("deaths", "deaths", np.maximum(lives.age, lives.infected), lives.dead),
        ):
            rows = []
            for band in range(*_AGES, 5):
                start, end = np.maximum(entry, band), np.minimum(lives.age + years, band + 5)
                time = (np.minimum(end, event) - start).clip(lower=0).sum()
                rows.append((band, band + 4, ((start < event) & (event < end)).sum(), round(time, 1)))
            tables[name] = pd.DataFrame(rows, columns=["age_min", "age_max", events, "person_years"])
        return tables

    def draw_tests(self, rng: np.random.Generator, people: int, years: list[float]) -> pd.DataFrame:
        """Repeated HIV tests of the people alive in the first of `years`, each of whom misses a fifth of them."""
        lives, visits = self.draw_people(rng, people), []
        for year in years:
            age = lives.age + year - years[0]
            visit = pd.DataFrame({"subject": lives.index, "year": year, "age": age, "hiv": lives.infected < age})
            visits.append(visit[(age < lives.dead) & (rng.random(people) < 0.8)].astype({"age": int, "hiv": int}))
        return pd.concat(visits, ignore_index=True)


# Table 1 of Mossong et al. (2013), AIDS 27: 2471-2479: each group's parameters and its AIC.
MOSSONG_PERIODS = ((2003, 2005), (2006, 2008), (2009, 2011))
MOSSONG_TABLE_1 = {
    ("female", (2003, 2005)): (LogNormalEpidemic(2.77, 0.69, 1.63, 10.8), 13256.1),
    ("female", (2006, 2008)): (LogNormalEpidemic(2.75, 0.72, 1.42, 13.6), 14579.0),
    ("female", (2009, 2011)): (LogNormalEpidemic(2.82, 0.72, 1.62, 15.3), 15701.3),
    ("male", (2003, 2005)): (LogNormalEpidemic(3.00, 0.52, 1.28, 10.8), 5201.5),
    ("male", (2006, 2008)): (LogNormalEpidemic(3.12, 0.56, 1.53, 10.5), 5034.7),
    ("male", (2009, 2011)): (LogNormalEpidemic(3.31, 0.67, 1.58, 15.1), 5190.5),
}


@cache
def _people_implied(epidemic: LogNormalEpidemic, aic: float) -> int:
    """The paper's counts are not public, but its AIC is about 8 plus twice the entropy of each person's result."""
    ages = np.arange(*_AGES) + 0.5
    share = np.array([epidemic.prevalence(age) for age in ages])
    entropy = -share * np.log(share) - (1 - share) * np.log1p(-share)
    return round((aic - 8) / 2 / np.average(entropy, weights=np.exp(-_DECLINE_WITH_AGE * ages)))


def mossong_surveys(rng: np.random.Generator) -> pd.DataFrame:
    """Yearly surveys of the paper's size, from the parameters of its Table 1."""
    surveys = [
        epidemic.draw_survey(rng, _people_implied(epidemic, aic) // 3).assign(sex=sex, year=year)
        for (sex, (first, last)), (epidemic, aic) in MOSSONG_TABLE_1.items()
        for year in range(first, last + 1)
    ]
    return pd.concat(surveys, ignore_index=True)[["year", "sex", "age", "positive", "tested"]]


def mossong_truth() -> pd.DataFrame:
    tables = [
        epidemic.truth([(15, 25), (15, 30), (15, 50)]).assign(sex=sex, year_start=first, year_end=last + 1)
        for (sex, (first, last)), (epidemic, _) in MOSSONG_TABLE_1.items()
    ]
    return pd.concat(tables, ignore_index=True).astype({"year_start": float, "year_end": float})
