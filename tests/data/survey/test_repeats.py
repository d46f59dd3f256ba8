"""A survey, or a person, that is given twice."""

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm

ASSAY = {"mdri_days": 130, "mdri_rse": 0.05, "frr": 0}
SUMMARY = pd.DataFrame(
    {"site": list("ABCD"), "prevalence": [0.0512, 0.0834, 0.2071, 0.1519], "n_effective": [1873, 2214, 1502, 977]}
)


def people(seed=0, size=1200):
    rng = np.random.default_rng(seed)
    hiv = rng.random(size) < 0.25
    return pd.DataFrame(
        {
            "year": 2016,
            "cluster": np.arange(size) // 30,
            "sex": rng.choice(["female", "male"], size),
            "age": rng.integers(15, 50, size),
            "hiv": hiv.astype(int),
            "recent": np.where(hiv, rng.random(size) < 0.1, np.nan),
        }
    )


def warned(model, *words):
    return any(all(word in text for word in words) for text in model.log.warnings)


def assert_same_counts(one, other):
    for name, table in one.inputs.items():
        np.testing.assert_allclose(table[["events", "trials"]], other.inputs[name][["events", "trials"]])


@pytest.mark.parametrize("stacked", [pd.concat, list], ids=["one table", "two parts"])
def test_one_survey_under_two_names_counts_once(stacked):
    once = SUMMARY.assign(year=2016, survey_id="DHS")
    copy = once.assign(survey_id="MDHS", year=2016.7, prevalence=once.prevalence.round(3))
    twice = hm.Prevalence(stacked([once, copy]))
    assert_same_counts(twice, hm.Prevalence(once))
    assert warned(twice, "'DHS' and 'MDHS'", 'exclude = { survey_id = "MDHS" }')


def test_a_file_of_people_under_two_names_counts_once():
    twice = hm.Recency(pd.concat(people().assign(survey_id=name) for name in "AB"), assay=ASSAY)
    assert_same_counts(twice, hm.Recency(people(), assay=ASSAY))


@pytest.mark.parametrize("years", [(2016, 2020), (2015.9, 2016.2)])
def test_a_copy_at_another_date_is_questioned(years):
    assert warned(hm.Prevalence(pd.concat(SUMMARY.assign(year=year) for year in years)), "count twice")


def test_two_samples_of_one_population_are_not_taken_for_copies():
    surveys = pd.concat(people(seed, 300).assign(survey_id=f"S{seed}") for seed in range(4))
    model = hm.Prevalence(surveys)
    assert not warned(model, "same size")
    assert model.inputs["survey"].people.sum() == 1200


@pytest.mark.parametrize("header", ["personid", "Participant ID", "id"])
def test_a_person_in_a_file_twice_counts_once(header):
    once = people().assign(**{header: [f"P{number}" for number in range(1200)]})
    twice = hm.Recency(pd.concat([once, once[100:400]]), assay=ASSAY)
    assert_same_counts(twice, hm.Recency(once, assay=ASSAY))
    assert warned(twice, "300 row(s)", header)
    assert_same_counts(hm.Recency([once[:800], once[500:]], assay=ASSAY), twice)
    kept = hm.Prevalence(hm.Table(pd.concat([once, once]), columns={"person_id": ""}))
    assert kept.inputs["survey"].people.sum() == 2400


def test_a_person_with_two_different_records_is_questioned():
    once = people().assign(number=range(1200))
    model = hm.Prevalence(hm.Table(pd.concat([once, once[:5].assign(age=14)]), columns={"person_id": "number"}))
    assert warned(model, "5 row(s)", "keep one row for each")


@pytest.mark.parametrize(
    "survey",
    [
        people().assign(id=np.arange(1200) // 3),
        people().assign(person_id=np.arange(1200) % 30),
        [people(seed).assign(person_id=range(1200)) for seed in (0, 1)],
        pd.concat(people(seed).assign(person_id=range(1200), year=2012 + 4 * seed) for seed in (0, 1)),
    ],
    ids=["households", "lines within clusters", "files numbered apart", "rounds of a cohort"],
)
def test_identifiers_that_rightly_repeat(survey):
    model = hm.Prevalence(survey)
    assert not warned(model, "repeat")
    assert model.inputs["survey"].people.sum() % 1200 == 0
