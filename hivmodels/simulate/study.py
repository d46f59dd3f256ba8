"""A whole simulated study, as `hivmodels simulate` writes it: its tables, their truth and a spec."""

from functools import partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from hivmodels.settings import Settings
from hivmodels.simulate import samples
from hivmodels.simulate.epidemic import Epidemic, Range
from hivmodels.simulate.example import Example
from hivmodels.simulate.processes import Art, Incidence, Pattern, RecencyTest

_AGES = (15, 50)
_BANDS = [*samples.age_bands(_AGES), *((15.0, end) for end in (25.0, 30.0, 35.0, 40.0, 45.0, 50.0))]
_AT_SURVEYS = ("prevalence", "recent_share", "treated_share", "excess_mortality", "hiv_deaths", "population")
_YEARS_BEFORE_FIRST_SURVEY = 25
_CLUSTER_SD = 0.2


class Study(Settings):
    """The options of `hivmodels simulate`. The epidemic starts 25 years before the first survey."""

    model: Literal["recency", "two_surveys"] | None = None
    pattern: Pattern = "young"
    peak: float = Field(default=0.02, gt=0, le=0.2)
    change: float = Field(default=1.0, ge=0, le=10)
    change_year: float | None = None
    art: bool = False
    years: tuple[float, ...] = Field(default=(2000.5, 2004.5), min_length=1)
    people: int = Field(default=20_000, ge=100)
    sites: int = Field(default=1, ge=1)
    clusters: int = Field(default=0, ge=0)
    positive_response: float = Field(default=1.0, gt=0, le=1)
    counts: int | None = Field(default=None, ge=1, le=10)
    mdri_days: float = 200.0
    frr: float = 0.002

    @field_validator("years")
    @classmethod
    def _as_in_tables(cls, years: tuple[float, ...]) -> tuple[float, ...]:
        if not all(1950 <= year <= 2099 for year in years):
            raise ValueError("give calendar years, from 1950 to 2099.")
        mid_year = 0.5 * all(year % 1 == 0 for year in years)
        return tuple(sorted({year + mid_year for year in years}))

    @model_validator(mode="after")
    def _possible(self) -> "Study":
        if any(second - first < 1 for first, second in pairwise(self.years)):
            raise ValueError("surveys must be at least a year apart.")
        if self.model == "two_surveys" and not self._has_intervals:
            raise ValueError("two_surveys needs two or more years, with gaps of at most ten.")
        return self

    @property
    def _has_intervals(self) -> bool:
        return len(self.years) > 1 and np.diff(self.years).max() <= 10

    def epidemic(self) -> Epidemic:
        first, last = self.years[0], self.years[-1]
        incidence = Incidence(
            pattern=self.pattern,
            peak=self.peak,
            start=first - _YEARS_BEFORE_FIRST_SURVEY,
            change=self.change,
            change_year=first if self.change_year is None else self.change_year,
        )
        assay = RecencyTest(mdri_days=self.mdri_days, frr=self.frr)
        return Epidemic(incidence, art=Art(start=first) if self.art else None, assay=assay, years=(first - 1, last))

    def run(self, seed: int | None = None) -> Example:
        rng, epidemic = np.random.default_rng(seed), self.epidemic()
        sites = dict(samples.vary_sites(epidemic, rng, self.sites)) if self.sites > 1 else {"all": epidemic}
        by_site = {site: self._tables(local, rng) for site, local in sites.items()}
        tables = {
            name: pd.concat({site: own[name] for site, own in by_site.items()}, names=["site", None])
            .reset_index("site", drop=self.sites == 1)
            .reset_index(drop=True)
            for name in next(iter(by_site.values()))
        }
        truth = tables.pop("truth")
        spec, names = self._spec()
        fitted = {name: tables.pop(name) for name in names}
        # A column that happens to hold only whole years would otherwise be read as mid-year.
        spec["data"] = {name: {"whole_years": "exact"} for name, rows in fitted.items() if (rows.year % 1 == 0).all()}
        return Example(spec, fitted, truth, tables)

    def _spec(self) -> tuple[dict[str, Any], list[str]]:
        """The spec, and the tables that it fits."""
        tables = ["survey", "excess_mortality", "population"]
        if self.model != "recency" and self._has_intervals:
            return {"model": "two_surveys"}, tables + ["coverage"] * self.art
        assay = {"mdri_days": self.mdri_days, "mdri_rse": 0.05, "frr": self.frr, "frr_rse": 0.25 if self.frr else 0}
        return {"model": "recency", "assay": assay, "options": {"ages": [15, 35]}}, tables

    def _tables(self, epidemic: Epidemic, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
        periods: list[Range] = list(pairwise(self.years)) or [(self.years[0] - 1, self.years[0])]
        survey = partial(samples.draw_people, epidemic, rng, self.people, _AGES, self.clusters, _CLUSTER_SD)
        parts = {
            "survey": [survey(year=year, positive_response=self.positive_response) for year in self.years],
            "anc": [samples.draw_antenatal(epidemic, rng, self.people // 4, year) for year in self.years],
            "cohort": [samples.draw_cohort(epidemic, rng, self.people, period) for period in periods],
            "deaths": [samples.draw_deaths(epidemic, rng, self.people / 4, period) for period in periods],
            "truth": [epidemic.truth(_BANDS, year, ["incidence", *_AT_SURVEYS]) for year in self.years]
            + [epidemic.truth(_BANDS, period, ["incidence"]) for period in periods],
        }
        exact = {"excess_mortality": "excess_mortality", "population": "population"}
        for name, indicator in (exact | ({"coverage": "treated_share"} if self.art else {})).items():
            parts[name] = [samples.exact_table(epidemic, indicator, year).round({indicator: 6}) for year in self.years]
        tables = {name: pd.concat(rows) for name, rows in parts.items()}
        if self.counts:
            tables |= {name: samples.as_counts(tables[name], self.counts) for name in ("survey", "anc")}
        return tables
