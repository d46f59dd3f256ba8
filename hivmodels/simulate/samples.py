"""Samples of a simulated epidemic, and its exact schedules, as the tables that the models read."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hivmodels.errors import InputError
from hivmodels.simulate.epidemic import Epidemic, Range
from hivmodels.simulate.processes import SEXES

AnyEpidemic = TypeVar("AnyEpidemic", bound=Epidemic)

_AGE_CELLS = 1000


def draw_people(
    epidemic: Epidemic,
    rng: np.random.Generator,
    people: int,
    ages: Range = (15, 50),
    clusters: int = 0,
    cluster_sd: float = 0.0,
    *,
    year: float | None = None,
    positive_response: float = 1.0,
) -> pd.DataFrame:
    """A household survey, a person to a row, with recency results.

    Each cluster's prevalence is the population's times a factor with mean 1 and this standard deviation.
    Of the `people` approached, those with HIV take part with the chance `positive_response`; weights undo that.
    """
    if not 0 < positive_response <= 1:
        raise InputError(f"positive_response must be above 0 and at most 1; got {positive_response:g}.")
    edges, middles = _age_cells(ages)
    sizes = np.array([epidemic.population(sex, middles, year) for sex in SEXES])
    shares = sizes.sum(axis=1) / sizes.sum()
    rank, sexes = rng.random(people), rng.choice(SEXES, people, p=None if shares[0] == shares[1] else shares)
    age, prevalence, recent_share = np.empty((3, people))
    for sex, size in zip(SEXES, sizes, strict=True):
        own = sexes == sex
        age[own] = _quantile(rank[own], edges, size)
        prevalence[own] = epidemic.prevalence(sex, age[own], year)
        recent_share[own] = epidemic.recent_share(sex, age[own], year)
    survey = pd.DataFrame({"sex": sexes, "age": age.astype(int)})
    if clusters:
        reach = cluster_sd * np.sqrt(3)
        if not 0 <= reach <= 1 or (1 + reach) * prevalence.max(initial=0) > 1:
            raise InputError(f"A cluster_sd of {cluster_sd:g} would take a cluster's prevalence beyond 0 or 1.")
        survey["cluster"] = rng.integers(1, clusters + 1, people)
        prevalence *= 1 + reach * rng.uniform(-1, 1, clusters + 1)[survey.cluster]
    survey["hiv"] = (rng.random(people) < prevalence).astype(int)
    survey["recent"] = pd.Series(rng.random(people) < recent_share, dtype="Int64").where(survey.hiv == 1)
    if positive_response < 1:
        survey["weight"] = np.where(survey.hiv == 1, 1 / positive_response, 1.0)
        survey = survey[rng.random(people) < 1 / survey.weight].reset_index(drop=True)
    return _dated(survey, year)


def draw_antenatal(
    epidemic: Epidemic,
    rng: np.random.Generator,
    women: int,
    year: float | None = None,
    fertility: Callable[[np.ndarray], Any] = lambda age: (age - 15) * (50 - age) ** 2,
    fertility_ratio: float | Callable[[np.ndarray], Any] = 1.0,
) -> pd.DataFrame:
    """Pregnant women aged 15-49. `fertility` is the age pattern without HIV, which HIV multiplies by the ratio."""
    edges, middles = _age_cells((15, 50))
    prevalence = epidemic.prevalence("female", middles, year)
    infected = prevalence * (fertility_ratio(middles) if callable(fertility_ratio) else fertility_ratio)
    everyone = infected + 1 - prevalence
    pregnancies = epidemic.population("female", middles, year) * fertility(middles) * everyone
    age = _quantile(rng.random(women), edges, pregnancies)
    hiv = rng.random(women) < np.interp(age, middles, infected / everyone)
    return _dated(pd.DataFrame({"sex": "female", "age": age.astype(int), "hiv": hiv.astype(int)}), year)


def as_counts(people: pd.DataFrame, width: int = 1) -> pd.DataFrame:
    """People counted in bands of `width` years from the youngest, by whatever design columns they have."""
    youngest = people.age.min()
    start = youngest + (people.age - youngest) // width * width
    people = people.assign(age_min=start, age_max=np.minimum(start + width - 1, people.age.max()))
    if "weight" in people:
        raise InputError("Counts cannot carry each person's weight. Keep the survey as people.")
    groups = people.groupby([key for key in ("site", "year", "cluster", "sex", "age_min", "age_max") if key in people])
    columns = {"tested": ("hiv", "size"), "positive": ("hiv", "sum")}
    if "recent" in people:
        columns |= {"recency_tested": ("recent", "count"), "recent": ("recent", "sum")}
    return groups.agg(**columns).reset_index()


def draw_cohort(
    epidemic: Epidemic, rng: np.random.Generator, person_years: float, years: Range, ages: Range = (15, 50)
) -> pd.DataFrame:
    """Seroconversions in an open cohort of people without HIV, in five-year bands, dated mid-period."""
    return _follow_up(epidemic, rng, person_years, years, ages, infected=False)


def draw_deaths(
    epidemic: Epidemic, rng: np.random.Generator, person_years: float, years: Range, ages: Range = (15, 50)
) -> pd.DataFrame:
    """Deaths from all causes in an open cohort of people with HIV, in five-year bands, dated mid-period."""
    return _follow_up(epidemic, rng, person_years, years, ages, infected=True)


def exact_table(
    epidemic: Epidemic, indicator: str, years: float | Range | None = None, ages: Range = (15, 50), width: float = 1
) -> pd.DataFrame:
    """An indicator without noise, by sex and band of age, at a time or dated at the middle of a period."""
    rows = epidemic.truth(age_bands(ages, width), years, [indicator]).query("sex != 'both'").reset_index()
    keys = {"sex": rows.sex, "age_min": rows.age_start.astype(int), "age_max": rows.age_end.astype(int) - 1}
    return _dated(pd.DataFrame(keys | {indicator: rows.truth}), None if years is None else float(np.mean(years)))


def vary_sites(
    epidemic: AnyEpidemic, rng: np.random.Generator, sites: int, site_sd: float = 0.3
) -> Iterator[tuple[str, AnyEpidemic]]:
    """Named sites whose incidence differs by a lognormal factor."""
    for number in range(1, sites + 1):
        yield f"site {number:0{max(len(str(sites)), 2)}}", epidemic.scaled(rng.lognormal(0, site_sd))


def age_bands(ages: Range, width: float = 5) -> list[Range]:
    return list(pairwise([*np.arange(*ages, width, dtype=float).tolist(), float(ages[1])]))


def _follow_up(
    epidemic: Epidemic, rng: np.random.Generator, person_years: float, years: Range, ages: Range, infected: bool
) -> pd.DataFrame:
    rate, events = ("mortality_with_hiv", "deaths") if infected else ("incidence", "seroconversions")
    table, prevalence, people = (
        exact_table(epidemic, name, years, ages, 5) for name in (rate, "prevalence", "population")
    )
    at_risk = people.population * (prevalence.prevalence if infected else 1 - prevalence.prevalence)
    if not at_risk.sum() > 0:
        raise InputError("Nobody is there to follow up in these years. Choose years after the epidemic starts.")
    exposure = (person_years * at_risk / at_risk.sum()).round(1)
    return table.assign(**{events: rng.poisson(exposure * table[rate])}, person_years=exposure).drop(columns=rate)


def _age_cells(ages: Range) -> tuple[np.ndarray, np.ndarray]:
    edges = np.linspace(*ages, _AGE_CELLS + 1)
    return edges, (edges[1:] + edges[:-1]) / 2


def _quantile(rank: np.ndarray, edges: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.interp(rank, np.append(0, sizes.cumsum()) / sizes.sum(), edges)


def _dated(table: pd.DataFrame, year: float | None) -> pd.DataFrame:
    if year is not None:
        table.insert(0, "year", year)
    return table
