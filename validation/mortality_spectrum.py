"""Mortality and incidence on surveys simulated from Spectrum's output. Usage: mortality_spectrum.py [REPLICATES]

Every fourth year from 2000, a survey tests 10,000 people aged 15-49. The models get those counts, the population and
ART coverage, and Spectrum's own mortality and incidence are the truth.
"""

import sys
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from _common import replicates, shared, show

import hivmodels as hm

FILES = {"Botswana": ("Botswana2018.PJNZ", 2016), "Malawi": ("demo_mwi2024_v6.36.PJNZ", 2020)}
FIRST, PEOPLE = 2000, 10_000


@cache
def spectrum(country: str) -> dict[str, pd.DataFrame]:
    return hm.read_spectrum(shared(f"data/spectrum/{FILES[country][0]}"))


def surveys(country: str, rng: np.random.Generator) -> pd.DataFrame:
    tables = spectrum(country)
    people = tables["population"].merge(tables["hiv_population"])
    people = people[people.year.isin(range(FIRST, FILES[country][1] + 1, 4)) & people.age.between(15, 49)]
    # Spectrum 6.2 and later count people on 31 December.
    keys = [np.minimum(people.exact_year, people.year + 0.99), "sex", (people.age // 5 * 5).rename("age_min")]
    bands = people.groupby(keys)[["population", "hiv_population"]].sum()
    bands = bands.rename_axis(["year", "sex", "age_min"]).reset_index()
    tested = (PEOPLE * bands.population / bands.groupby("year").population.transform("sum")).round().astype(int)
    positive = rng.binomial(tested, bands.hiv_population / bands.population)
    return bands[["year", "sex", "age_min"]].assign(age_max=bands.age_min + 4, tested=tested, positive=positive)


def truth(country: str, indicator: str, ages: tuple[int, int], dates: pd.Series) -> np.ndarray:
    tables = spectrum(country)
    if indicator == "incidence":
        rows = tables["modelled_incidence"].rename(columns={"age_min": "age", "new_infections": "events"})
    else:
        rows = tables["hiv_deaths"].merge(tables["excess_mortality"]).rename(columns={"hiv_deaths": "events"})
        rows["person_years"] = rows.events / rows.excess_mortality
    sums = rows[rows.age.between(ages[0], ages[1] - 1)].groupby("exact_year")[["events", "person_years"]].sum()
    return np.interp(dates, sums.index, sums.events / sums.person_years)


def replicate(case: tuple[str, str, str, int]) -> pd.DataFrame:
    country, name, formula, seed = case
    tables = {table: spectrum(country)[table] for table in ("coverage", "population")}
    fit = getattr(hm, name)(surveys(country, np.random.default_rng(seed)), **tables, mortality_model=formula).fit(
        seed, progress=False
    )
    found = []
    for indicator, ages in (("excess_mortality", (15, 50)), ("incidence", (15, 50)), ("incidence", (15, 20))):
        ages = ages if name == "Joint" else (ages[0], min(ages[1], 45))
        rows = fit.estimates.query("sex == 'both' and indicator == @indicator and age_start == @ages[0]")
        rows = rows[rows.age_end == ages[1]]
        span = [rows.year_start + share * (rows.year_end - rows.year_start) for share in (0.125, 0.375, 0.625, 0.875)]
        found.append(rows.assign(truth=np.mean([truth(country, indicator, ages, dates) for dates in span], axis=0)))
    return pd.concat(found).assign(
        country=country, model=name, formula=formula, seed=seed, passed=fit.diagnostics.passed
    )


def report(rows: pd.DataFrame) -> None:
    rows = rows.assign(ratio=rows["mean"] / rows.truth, covered=rows.truth.between(rows.lower, rows.upper))
    cases = ["country", "model", "formula"]
    deaths = rows[rows.indicator == "excess_mortality"]
    by_year = deaths.groupby(["year_start", "country", "formula"]).ratio.mean().unstack(["country", "formula"])
    show(
        "Excess mortality at 15-49 over Spectrum's",
        by_year.set_axis(map(", ".join, by_year), axis=1).round(2).reset_index(),
    )
    fits = rows.groupby([*cases, "indicator", "age_end", "seed"]).agg(
        estimate=("mean", "mean"),
        truth=("truth", "mean"),
        least=("ratio", "min"),
        most=("ratio", "max"),
        covered=("covered", "mean"),
        passed=("passed", "first"),
    )
    table = (
        fits.assign(ratio=fits.estimate / fits.truth)
        .groupby([*cases, "indicator", "age_end"])
        .agg({"ratio": ["mean", "min", "max"], "least": "min", "most": "max", "covered": "mean", "passed": "mean"})
    )
    table.columns = [
        "mean over years",
        "least of the fits",
        "most",
        "least in any year",
        "most",
        "intervals that hold it",
        "fits that pass",
    ]
    show("Estimates over Spectrum's", table.round(2).reset_index())


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
    report(pd.concat(replicates(replicate, product(FILES, ("Joint", "TwoSurveys"), ("stages", "weibull"), seeds))))
