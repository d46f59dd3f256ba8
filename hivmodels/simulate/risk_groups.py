"""People whose risk of infection depends on their characteristics, each followed from age 12.

Nothing here is shared with the regression that is tested on it. Prevalence and recency results arise from each
person's own time of infection and of death, so neither follows a formula that the model has.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

_DAYS = 365.25
_CUTOFF_YEARS = 2.0
_AGES = np.linspace(12, 60, 481)
# Incidence at each age, over its peak in the mid twenties.
_BY_AGE = np.exp(-0.5 * (np.log((_AGES - 9) / 15) / 0.8) ** 2)
_EXPOSURE = np.append(0, np.cumsum((_BY_AGE[1:] + _BY_AGE[:-1]) / 2 * np.diff(_AGES)))


@dataclass(frozen=True)
class RiskGroups:
    """A population in a steady epidemic, with three characteristics of which `mobile` confounds the others.

    Mobile people more often drink, and more often live in a town, which is a property of a whole cluster. A clinic is
    nearer in a town, so people with HIV live longer there: prevalence is higher even where incidence is not.
    """

    # At the peak age, in women with none of the characteristics.
    incidence: float = 0.012
    rate_ratios: Mapping[str, float] = field(default_factory=lambda: {"alcohol": 1.5, "mobile": 2.5, "town": 1.0})
    male_ratio: float = 0.6
    sites: int = 10
    # The standard deviations of log incidence.
    site_sd: float = 0.3
    cluster_sd: float = 0.3
    oldest: int = 50
    mdri_days: float = 180.0
    frr: float = 0.005
    # The share of people who can report an earlier HIV test, at any time in the last four years.
    prior_tested: float = 0.0

    @property
    def assay(self) -> dict[str, float]:
        return {"mdri_days": self.mdri_days, "mdri_rse": 0.05, "frr": self.frr, "frr_rse": 0.25}

    def survey(self, rng: np.random.Generator, people: int, clusters: int) -> pd.DataFrame:
        """About so many people. Towns are oversampled, and fewer people with HIV take part; the weights undo both."""
        rows = self._people(rng, people, clusters)
        response = np.where(rows.hiv == 1, 0.8, 1.0)
        weight = rng.lognormal(0, 0.2, clusters)[rows.cluster] / np.where(rows.town == "yes", 1.5, 1) / response
        return rows.assign(weight=weight.round(3))[rng.random(len(rows)) < response].drop(columns="hazard")

    def cohort(self, rng: np.random.Generator, people: int, years: float = 2.0) -> pd.DataFrame:
        """A row for each person who had no HIV at enrolment."""
        rows = self._people(rng, people, max(people // 50, self.sites)).query("hiv == 0")
        return _followed(rows, years, rng).drop(columns=["hiv", "recent", "hazard", "cluster"])

    def trial(
        self, rng: np.random.Generator, people: int, efficacy: Mapping[str, float]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those screened, and the arms by site. Sites with more incidence opened earlier, and follow people longer."""
        rows = self._people(rng, people, max(people // 50, self.sites))
        enrolled = rows[(rows.hiv == 0) & (rng.random(len(rows)) < 0.85)]
        arm = pd.Series(rng.choice(list(efficacy), len(enrolled)), enrolled.index)
        rank = enrolled.groupby("site").hazard.mean().rank(pct=True)
        treated = enrolled.assign(arm=arm, hazard=enrolled.hazard * (1 - arm.map(efficacy)))
        followed = _followed(treated, 0.3 + 1.5 * enrolled.site.map(rank), rng)
        arms = followed.groupby(["arm", "site"], as_index=False)[["seroconversions", "person_years"]].sum()
        return rows.drop(columns=["hazard", "cluster"]), arms.round(1)

    def _people(self, rng: np.random.Generator, people: int, clusters: int) -> pd.DataFrame:
        """The living, with the `hazard` that each has now."""
        born = round(people * 1.15)
        cluster, site_of = rng.integers(clusters, size=born), np.arange(clusters) % self.sites
        has = {"town": (rng.random(clusters) < 0.4)[cluster]}
        has["mobile"] = rng.random(born) < np.where(has["town"], 0.45, 0.2)
        has["alcohol"] = rng.random(born) < np.where(has["mobile"], 0.65, 0.25)
        is_male, age = rng.random(born) < 0.47, 15 + (self.oldest - 15) * rng.beta(1, 1.3, born)
        place = rng.normal(0, self.site_sd, self.sites)[site_of] + rng.normal(0, self.cluster_sd, clusters)
        risk = self.incidence * np.exp(place[cluster]) * np.where(is_male, self.male_ratio, 1)
        risk *= np.prod([np.where(has[name], ratio, 1) for name, ratio in self.rate_ratios.items()], axis=0)
        since = age - np.interp(rng.exponential(size=born) / risk, _EXPOSURE, _AGES, right=np.inf)
        is_alive, hiv = since < np.where(has["town"], 25, 13) * rng.weibull(2.3, born), since > 0
        # The time spent recent is Weibull, scaled so that with the false-recent results the MDRI is as stated.
        mean = (self.mdri_days / _DAYS - self.frr * _CUTOFF_YEARS) / (1 - self.frr)
        is_recent = (since < mean / 0.8862 * rng.weibull(2, born)) | (rng.random(born) < self.frr)
        rows = pd.DataFrame(
            {
                "site": [f"Site {number + 1}" for number in site_of[cluster]],
                "cluster": cluster,
                "sex": np.where(is_male, "male", "female"),
                "age": age.astype(int),
                **{name: np.where(has[name], "yes", "no") for name in sorted(has)},
                "hiv": hiv.astype(int),
                "recent": pd.array(is_recent, "Int64"),
                "hazard": risk * np.interp(age, _AGES, _BY_AGE),
            }
        )
        rows["recent"] = rows.recent.where(hiv)
        if self.prior_tested:
            ago = pd.Series(rng.uniform(0, 4, born)).where(rng.random(born) < self.prior_tested)
            rows["prior_test_days"] = (ago * _DAYS).round()
            rows["prior_test_result"] = (since > ago).astype("Int64").where(ago.notna())
        return rows[is_alive].head(people).reset_index(drop=True)


def _followed(rows: pd.DataFrame, years: float | pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        wait = rng.exponential(size=len(rows)) / rows.hazard
    return rows.assign(seroconversions=(wait < years).astype(int), person_years=np.minimum(wait, years))
