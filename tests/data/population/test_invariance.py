"""The same people, described another way, give the same answer in every model that takes a survey."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hivmodels as hm
from hivmodels.components.likelihoods import observations
from hivmodels.data.log import DataLog
from hivmodels.data.population import Frame
from hivmodels.data.survey import read_survey
from hivmodels.data.tables import schemas
from hivmodels.data.tables.reader import read_table
from hivmodels.inference.checks.predictive import _at_draws, log_likelihood
from hivmodels.inference.estimates import KEY_COLUMNS, Draws
from hivmodels.simulate.cohort_components import COUNTRIES
from tests.data.population.surveys import ASSAY, EPIDEMIC, SEXES, estimates_at, fixed_point, merged, mortality, survey
from tests.helpers import estimate, refusal

YEARS = (1996, 2000)
MODELS = ["recency", "catalytic", "two_surveys", "joint", "ccmpp"]


@dataclass(frozen=True)
class Description:
    files: list
    mortality: pd.DataFrame
    population: pd.DataFrame | None = None


def study(decay=0.035, weight=300.0):
    """Two sites that differ in prevalence, age structure and sampling fraction, each surveyed twice."""
    sites = {"A": (0.5, decay, weight), "B": (2.0, 0.01, 100.0)}
    rows = pd.concat(
        survey(EPIDEMIC.scaled(scale), year, 4000, decay=slope, site=site, weight=size, survey_id=f"DHS {year}")
        for site, (scale, slope, size) in sites.items()
        for year in YEARS
    )
    return Description([rows.assign(year=rows.year + 0.5).reset_index(drop=True)], mortality(1998))


def model_of(name, described, **options):
    files, population = described.files, {"population": described.population}
    rates = {"excess_mortality": described.mortality, **population}
    if name == "ccmpp":
        return hm.CCMPP(files, **COUNTRIES["Synthetic A"].tables(), start_year=1980, **options)
    if name == "catalytic":
        return hm.Catalytic(files, **population, **options)
    if name == "two_surveys":
        return hm.TwoSurveys(files, **rates, **options)
    return {"recency": hm.Recency, "joint": hm.Joint}[name](files, assay=ASSAY, **rates, **options)


def each_file(described, change):
    return replace(described, files=[change(rows) for rows in described.files])


def reordered(described, rng):
    shuffled = each_file(described, lambda rows: rows.sample(frac=1, random_state=rng))
    return replace(shuffled, mortality=described.mortality.sample(frac=1, random_state=rng))


def cut_in_two(described, rng):
    rows, *others = described.files
    first = rng.permutation(len(rows)) < rng.integers(1, len(rows))
    return replace(described, files=[rows[first], rows[~first], *others])


def rescaled(described, rng):
    year, factor = rng.choice(YEARS), 10 ** rng.uniform(-6, 6)
    return each_file(
        described, lambda rows: rows.assign(weight=rows.weight * np.where(rows.year // 1 == year, factor, 1))
    )


def dated_over_two_years(described, rng):
    """Half of each cell before the survey's date and half after it."""

    def split(rows):
        halves = rows.assign(**{column: rows[column] / 2 for column in ("tested", "positive", "recent")})
        return pd.concat([halves.assign(year=rows.year + side * gap) for side in (-1, 1)])

    gap = rng.choice([0.125, 0.375, 0.625])
    return each_file(described, split)


def with_totals(described, rng):
    rows = pd.concat(described.files).assign(weight=1.0)
    label = rng.choice(["Total", "All", "National", "Overall", "Ensemble", "Nacional"])
    totals = [merged(rows, "site").assign(site=label), merged(rows, "sex"), merged(rows, "age")]
    return replace(described, files=[*described.files, *totals])


def with_far_rates(described, rng):
    older = mortality(1998, (50, 80)).assign(excess_mortality=rng.uniform(0, 0.3))
    return replace(described, mortality=pd.concat([described.mortality, older]))


def with_own_population(described, rng):
    first = study().files[0].query("year < 1997")
    people = first[["site", "sex", "age_min", "age_max"]].assign(population=first.tested * first.weight)
    return replace(described, population=people)


# In the order in which they are applied.
WAYS = [dated_over_two_years, rescaled, cut_in_two, with_totals, with_far_rates, with_own_population, reordered]


@cache
def as_first_described(name):
    model = model_of(name, study())
    point = fixed_point(model)
    return point, *answer(model, point)


def answer(model, point):
    rows = estimates_at(model, point).query("indicator != 'new_infections'")
    # Joint counts people only with a population table.
    rows = rows[(rows.unit != "people") | (model.name != "joint")]
    density = sum(float(source.sum()) for source in log_likelihood(model.build(), point).values())
    return density, rows.sort_values(KEY_COLUMNS, ignore_index=True)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=2)
@given(ways=st.sets(st.sampled_from(WAYS), min_size=2), seed=st.integers(0, 99))
@example(ways=set(WAYS), seed=0)
def test_another_description_gives_the_same_density_and_estimates(name, ways, seed):
    described, rng = study(), np.random.default_rng(seed)
    for way in filter(ways.__contains__, WAYS):
        described = way(described, rng)
    point, density, estimates = as_first_described(name)
    found = answer(model_of(name, described), point)
    assert found[0] == pytest.approx(density, rel=1e-8)
    pd.testing.assert_frame_equal(found[1], estimates, rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_narrowing_the_reported_ages_changes_no_estimate(name):
    point, _, estimates = as_first_described(name)
    narrow = estimates_at(model_of(name, study(), bands=[(15, 25)]), point).query("age_start == 15 and age_end == 25")
    both = narrow.merge(estimates, on=KEY_COLUMNS)
    assert len(both) == len(narrow) > 0
    np.testing.assert_allclose(both.estimate_x, both.estimate_y)


def predicted(model, point):
    """The prevalence that the likelihood expects in each row of the survey."""
    built = model.build()
    source = "survey" if model.name == "ccmpp" else "hiv"
    probability = built[source].owner.inputs[3]
    (found,) = _at_draws(built, Draws.from_chains(point, 0), [probability])
    return observations(built)[source].rows.assign(predicted=found[0])


@pytest.mark.parametrize("name", MODELS)
def test_a_merged_band_is_the_average_of_its_people_in_the_likelihood(name):
    """The finer structure is known from the site's other survey, or in CCMPP from its own projection."""
    rows = study().files[0]
    is_merged = (rows.site == "A") & (rows.year > 1997)
    model = model_of(name, replace(study(), files=[rows[~is_merged], merged(rows[is_merged], "age")]))
    point = fixed_point(model)
    wide = predicted(model, point).query("age_end - age_start > 30 and sex == 'female'").iloc[0]
    reported = estimates_at(model, point).query("method != 'conventional' and site == 'A' and sex == 'female'")
    reported = reported.query("indicator == 'prevalence' and year_start <= 2000.5")
    reported = reported[reported.year_start == reported.year_start.max()]
    bands = reported.query("age_end - age_start == 5 and 15 <= age_start < 50").sort_values("age_start").estimate
    assert wide.predicted == pytest.approx(estimate(reported, "prevalence", (15, 50)).estimate, rel=2e-3)
    if name != "ccmpp":
        assert wide.predicted == pytest.approx(
            np.average(bands, weights=rows[is_merged].query("sex == 'female'").tested), rel=2e-3
        )


@pytest.mark.parametrize("name", MODELS)
def test_sexes_merged_at_one_site_give_the_same_estimates_or_say_why_not(name):
    rows = study().files[0]
    described = replace(study(), files=[rows[rows.site == "A"], merged(rows[rows.site == "B"], "sex")])
    if name in ("joint", "ccmpp"):
        point, _, estimates = as_first_described(name)
        pd.testing.assert_frame_equal(answer(model_of(name, described), point)[1], estimates, rtol=1e-6)
    else:
        assert "both sexes together and rows by sex" in refusal(model_of, name, described)


def people_of(described):
    population = described.population
    population = None if population is None else read_table(population, schemas.POPULATION, DataLog())
    frame = Frame(read_survey(described.files, DataLog()).sample(), population, (15, 50), SEXES, DataLog())
    ages = np.arange(15.0, 50)
    people = np.array(
        [frame.people(site, sex, (2000, 2001)).amount_between(ages, ages + 1) for site in "AB" for sex in SEXES]
    )
    return people / people.sum()


@settings(max_examples=15)
@given(
    decay=st.floats(0, 0.06),
    weight=st.floats(20, 900),
    over=st.sets(st.sampled_from(["age", "sex"]), min_size=1),
    site=st.sampled_from("AB"),
    in_population=st.booleans(),
)
def test_merged_rows_are_split_as_the_finest_rows_are(decay, weight, over, site, in_population):
    described = study(decay, weight)
    rows = described.files[0]
    if in_population:
        coarse = rows.query("year > 1997").eval("population = tested * weight")[
            ["site", "sex", "age_min", "age_max", "population"]
        ]
        chosen = coarse.site.notna()
    else:
        coarse, chosen = rows, (rows.site == site) & (rows.year > 1997)
    part = coarse[chosen]
    for key in sorted(over):
        part = merged(part, key)
    files = [table for table in (coarse[~chosen], part) if len(table)]
    other = replace(described, population=part) if in_population else replace(described, files=files)
    np.testing.assert_allclose(people_of(other), people_of(described), rtol=1e-6)
