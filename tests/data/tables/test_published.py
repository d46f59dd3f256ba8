import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.inference.compiler.density import evaluator
from tests.data.population.surveys import ASSAY, survey, told
from tests.data.samples import frame
from tests.helpers import refusal

ROUNDS = pd.concat([survey(year=2008), survey(year=2012)]).drop(columns="recent")
ART = frame(year=range(1995, 2014), new_infections=1000, starting_art=[0] * 10 + [100] * 9)
PUBLISHED = frame(year=[2012], age_group="15-49", incidence=0.004, ci_lower=0.00204, ci_upper=0.00596)


@pytest.mark.parametrize(
    ("columns", "size"),
    [
        ({"on_art": [80, 200], "positive": 400}, 400),
        ({"art_coverage": [0.2, 0.5], "n_effective": 400}, 400),
        ({"treated_share": ["20%", "50%"], "std_error": ["2%", "2.5%"]}, 400),
        ({"art_coverage": [0.2, 0.5]}, 100),
    ],
)
def test_one_form_of_coverage_serves_every_model(columns, size):
    coverage = frame(year=[2008, 2012], **columns)
    rows = hm.Joint(ROUNDS, coverage=coverage).layout.rows["coverage"]
    assert rows[["on_art", "positive", "age_start", "age_end"]].to_numpy() == pytest.approx(
        np.array([[0.2 * size, size, 15, 50], [0.5 * size, size, 15, 50]])
    )
    rows = hm.TwoSurveys(ROUNDS, coverage=coverage).inputs["coverage"]
    assert (rows.on_art / rows.positive).tolist() == pytest.approx([0.2, 0.5])
    model = hm.ArtAccess(ART, coverage=coverage)
    assert model.inputs["coverage"].events.tolist() == pytest.approx([0.2 * size, 0.5 * size])
    assert ("those eligible for ART" if "art_coverage" in columns else "everyone with HIV") in str(model)


def test_splitting_a_share_adds_no_precision():
    model = hm.Joint(ROUNDS, coverage=frame(year=2012, sex=["female", "male"], art_coverage=0.5))
    assert model.inputs["coverage"].positive.tolist() == [50, 50]
    assert "counts as a sample of 100 people" in " ".join(model.log.notes)


def test_a_share_with_no_keys_describes_a_single_survey():
    rows = hm.Joint(ROUNDS.query("year == 2012"), coverage=frame(art_coverage=[0.5])).layout.rows["coverage"]
    assert rows[["year", "age_start", "age_end"]].to_numpy().tolist() == [[2012.5, 15, 50]]


@pytest.mark.parametrize(
    ("table", "events", "years"),
    [
        (PUBLISHED, 16, 4000),
        (PUBLISHED.drop(columns=["ci_lower", "ci_upper"]).assign(std_error=0.001), 16, 4000),
        (PUBLISHED.assign(ci_lower=0, ci_upper=0.004 + 1.96 * 0.004), 1, 250),
        (PUBLISHED.assign(incidence=0, ci_lower=0, ci_upper=0.003689), 0, 1000),
        (hm.Table(PUBLISHED.assign(incidence=0.4, ci_lower=0.204, ci_upper=0.596), percent=True), 16, 4000),
    ],
)
def test_published_incidence_is_the_cohort_with_its_error(table, events, years):
    (row,) = hm.Joint(ROUNDS, incidence=table).layout.rows["incidence"].itertuples()
    assert (row.seroconversions, row.person_years) == pytest.approx((events, years), rel=1e-3)


def test_published_incidence_enters_the_likelihood_as_that_cohort_does():
    cohort = frame(year=[2012], age_group="15-49", seroconversions=16, person_years=4000)
    densities = []
    for tables in ({"incidence": PUBLISHED}, {"cohort": cohort}):
        built = hm.Joint(ROUNDS, **tables).build()
        (density,) = built.logp([built.observed_RVs[-1]], sum=False)
        point = built.initial_point()
        densities.append(evaluator(built.value_vars, density)(*(point[value.name] for value in built.value_vars)))
    assert densities[0] == pytest.approx(densities[1], rel=1e-3)


def test_published_incidence_that_would_mislead():
    per_100 = PUBLISHED.assign(incidence=0.4, ci_lower=0.2, ci_upper=0.6)
    assert "percent = true" in refusal(hm.Joint, ROUNDS, incidence=per_100)
    assert told(hm.Joint(ROUNDS, incidence=per_100.assign(incidence=0.15, ci_lower=0.1)).log, "percent = true")
    assert "no usable precision" in refusal(hm.Joint, ROUNDS, incidence=PUBLISHED.drop(columns="ci_upper"))
    assert told(hm.Joint(survey(year=2012), assay=ASSAY, incidence=PUBLISHED).log, "count twice")


def test_shares_and_counts_of_coverage_may_be_stacked():
    parts = [frame(year=[2008], art_coverage=0.1), frame(year=[2012], on_art=60, positive=100)]
    rows = hm.TwoSurveys(ROUNDS, coverage=parts).inputs["coverage"]
    assert (rows.on_art / rows.positive).tolist() == [0.1, 0.6]


def test_small_rows_share_a_design_effect_so_that_positives_do_not_lose_weight():
    shares, effects = np.tile([0.05, 0.15], 6), np.tile([0.6, 1.8], 6)
    errors = np.sqrt(effects * shares * (1 - shares) / 40)
    table = pd.DataFrame({"age": range(20, 32), "prevalence": shares, "n_effective": 40, "std_error": errors})
    cells = read_survey(table, DataLog()).cells()
    assert cells.events.sum() / cells.trials.sum() == pytest.approx(0.1)
    assert (cells.trials < 40).all()
