import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hivmodels as hm
from hivmodels.data.log import DataLog
from hivmodels.data.survey import read_survey
from hivmodels.simulate.cross_section import SteadyEpidemic, draw_people
from tests.data.samples import cells
from tests.helpers import refusal


def people(n=2000, **design):
    return draw_people(SteadyEpidemic(), np.random.default_rng(0), n, **design)


def test_people_and_their_counts_give_the_same_cells():
    survey = people()
    counts = survey.groupby(["sex", "age"], as_index=False).agg(
        positive=("hiv", "sum"),
        tested=("hiv", "size"),
        recent=("recent", "sum"),
        recency_tested=("recent", "count"),
    )
    pd.testing.assert_frame_equal(cells(survey), cells(counts))


PERSON = st.tuples(st.sampled_from("fm"), st.integers(15, 18), st.booleans(), st.sampled_from([0, 1, None]))


@settings(max_examples=15)
@given(st.lists(PERSON, min_size=1, max_size=40), st.floats(0.01, 0.05), st.floats(0.01, 0.9))
def test_people_and_their_counts_give_the_likelihood_of_the_people(rows, slope, recent_share):
    survey = pd.DataFrame(rows, columns=["sex", "age", "hiv", "recent"]).astype({"hiv": int, "recent": float})
    survey["recent"] = survey.recent.where(survey.hiv == 1)
    counts = survey.groupby(["sex", "age"], as_index=False).agg(
        positive=("hiv", "sum"), tested=("hiv", "size"), recent=("recent", "sum"), recency_tested=("recent", "count")
    )

    def prevalence(age, is_female):
        return slope * (age - 14) * (1 + is_female)

    expected = stats.bernoulli.logpmf(survey.hiv, prevalence(survey.age, survey.sex == "f")).sum()
    expected += stats.bernoulli.logpmf(survey.recent.dropna(), recent_share).sum()
    for read in (cells(survey), cells(counts)):
        chance = prevalence(read.age_start, read.sex == "female").where(read.outcome == "hiv", recent_share)
        log_likelihood = read.events * np.log(chance) + (read.trials - read.events) * np.log1p(-chance)
        assert log_likelihood.sum() == pytest.approx(expected)


def test_shuffling_changes_no_bit():
    survey = people(clusters=30, cluster_sd=0.4).assign(weight=np.random.default_rng(1).gamma(3, size=2000))
    pd.testing.assert_frame_equal(cells(survey), cells(survey.sample(frac=1, random_state=0)), check_exact=True)


def test_the_frame_is_not_altered():
    survey = people(50)
    before = survey.copy()
    cells(survey, recode={"sex": {"female": "F"}}, constants={"year": 2020})
    pd.testing.assert_frame_equal(survey, before)


@pytest.mark.parametrize(
    ("columns", "settings", "expected"),
    [
        ({"age": [20]}, {}, (20, 21)),
        ({"age": [20]}, {"age_rounding": "nearest"}, (19.5, 20.5)),
        ({"age": [20]}, {"age_rounding": "nearest", "age_limits": (20, 60)}, (20, 20.5)),
        ({"age": [20.3]}, {}, (20.3, 20.3)),
        ({"age_min": [15], "age_max": [19]}, {}, (15, 20)),
        ({"age_group": ["15-19"]}, {}, (15, 20)),
        ({"age_group": ["Y015_019"]}, {}, (15, 20)),
        ({"age_group": ["50+"]}, {}, (50, np.inf)),
    ],
)
def test_ages(columns, settings, expected):
    cell = cells(pd.DataFrame({"positive": [1], "tested": [9], **columns}), **settings).iloc[0]
    assert (cell.age_start, cell.age_end) == expected


@pytest.mark.parametrize(
    ("years", "expected"),
    [
        ([2004, 2010], [2004.5, 2010.5]),
        ([2004.0, 2010.25], [2004, 2010.25]),
        (["2013-07-02", "CY2016Q1"], [2013.5, 2016.125]),
    ],
)
def test_years(years, expected):
    assert list(cells(pd.DataFrame({"year": years, "positive": 1, "tested": 9})).year) == expected


def test_interview_dates_form_rounds():
    dates = ["2012-11-01", "2013-02-01", "2018-01-01", "2018-03-01"]
    assert cells(pd.DataFrame({"year": dates, "hiv": [0, 1, 0, 1]})).trials.tolist() == [2, 2]


def test_summaries_agree_on_the_effective_sample_size():
    error = np.sqrt(0.2 * 0.8 / 400)
    lower, upper = stats.binomtest(80, 400).proportion_ci(method="wilson")
    for precision in ({"n_effective": 400}, {"std_error": error}, {"ci_lower": lower, "ci_upper": upper}):
        cell = cells(pd.DataFrame([{"prevalence": 0.2, **precision}])).iloc[0]
        assert (cell.events, cell.trials) == pytest.approx((80, 400), rel=0.01)


def test_weights_give_the_weighted_share_and_kish_size():
    survey = pd.DataFrame({"hiv": [1, 0, 0, 0] * 50 + [1, 0] * 50, "weight": [3.0] * 200 + [1.0] * 100})
    cell = cells(survey).iloc[0]
    assert cell.events / cell.trials == pytest.approx(200 / 700)
    assert cell.trials == pytest.approx(700**2 / 1900)


def test_identical_people_in_a_cluster_count_as_one():
    survey = pd.DataFrame({"cluster": np.repeat(np.arange(500), 10), "hiv": np.repeat(np.arange(500) % 2, 10)})
    assert cells(survey).trials.item() == pytest.approx(500, rel=0.01)


def test_design_based_errors_match_r_survey(shared):
    columns = {"age": "age_years", "hiv": "hiv_status", "stratum": "ward"}
    survey = read_survey(hm.Table(shared / "data/eshowe_2013/survey.csv", columns=columns), DataLog())
    reference = pd.read_csv(shared / "reference/eshowe_design_based.csv").query("sex == 'both' and prev_deff > 1")
    # R's errors lack the allowance for 111 degrees of freedom.
    allowance = stats.t.ppf(0.975, 111) / stats.norm.ppf(0.975)
    for row in reference.itertuples():
        domain = survey.subset(survey.sums.age_start.between(row.age_min, row.age_max))
        total = domain.totals(["site"]).query("outcome == 'hiv'").iloc[0]
        share = total.events / total.trials
        assert share == pytest.approx(row.prev)
        assert np.sqrt(share * (1 - share) / total.trials) == pytest.approx(row.prev_se * allowance, rel=1e-6)


def test_every_fault_is_listed_by_file_row_and_column(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("sex,years,hiv,recent\n1,20,1,0\nf,-3,0,\n\nm,30,0,1\nm,30,9,\n")
    lines = refusal(cells, path, columns={"age": "years"}).splitlines()
    places = sorted(line.removeprefix(f"{path}, ").partition(":")[0] for line in lines)
    assert places == [
        "row 2, column 'sex'",
        "row 3, column 'years'",
        "row 5, column 'recent'",
        "row 6, column 'hiv'",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"positive": [5], "tested": [4]}, "greater than tested"),
        ({"positive": [5], "tested": [9], "recent": [1], "recency_tested": [6]}, "greater than positive"),
        ({"age_group": ["15-24", "20-29"], "positive": 1, "tested": 9}, "overlaps row 1"),
        ({"sex": ["both", "male"], "positive": 1, "tested": 9}, "mixes totals"),
        ({"prevalence": [125], "n_effective": 100}, "or a percentage up to 100"),
        ({"prevalence": [0.0], "std_error": 0.0}, "no usable precision"),
        ({"status": [1]}, "needs a column `hiv`"),
    ],
)
def test_refusals(table, message):
    assert message in refusal(cells, pd.DataFrame(table))


def test_a_rule_classifies_only_the_positives_and_overrides_a_recent_column():
    survey = pd.DataFrame(
        {
            "hiv": [1, 1, 1, 1, 0, 0],
            "ODn": [0.5, 0.5, 3.0, None, 0.1, "not run"],
            "vl": ["5000", "<40", "5000", "5000", "5000", ""],
            "recent": 0,
        }
    )
    counts = cells(survey, rule="lag <= 1.5 and vl > 1000", columns={"lag": "ODn"}).set_index("outcome")
    assert counts.loc["recent", ["events", "trials"]].tolist() == [1, 3]
    assert counts.loc["hiv", ["events", "trials"]].tolist() == [4, 6]


def test_a_rule_needs_people():
    assert "row for each person" in refusal(cells, pd.DataFrame({"positive": [1], "tested": [9]}), rule="lag < 1")


def test_the_rule_of_grebe_2018_gives_the_published_recency_results(shared):
    path, columns = shared / "data/eshowe_2013/survey.csv", {"age": "age_years", "hiv": "hiv_status"}
    rule = "naat_yield or (LAgODn <= 2.5 and BioRadAI <= 30 and viral_load > 75)"
    derived, published = (cells(path, columns=columns, **settings) for settings in ({"rule": rule}, {}))
    assert derived.query("outcome == 'recent'").events.sum() == pytest.approx(42)
    pd.testing.assert_series_equal(derived.query("outcome == 'hiv'").events, published.query("outcome == 'hiv'").events)


@pytest.mark.parametrize("weight", ["Blood weight", "SampleWt", "hivwt", "WTFINAL"])
def test_the_counts_read_are_noted_and_any_unread_weight_is_warned_of(weight):
    log = DataLog()
    read_survey(pd.DataFrame({"hiv": [1, 1, 0], "recent": [1, 0, None], weight: 2.0, "twt2": 1, "growth": 1}), log)
    assert "survey: 2 of 3 positive, and 1 of 2 recent, before any weighting." in log.notes
    assert [f"{weight!r} is not read" in text for text in log.warnings] == [True]


def test_clusters_that_were_not_named_are_not_passed_over():
    people, log = pd.DataFrame({"hiv": [1, 1, 0, 0], "weight": [1, 2, 1, 2], "EA": [1, 2, 1, 2]}), DataLog()
    read_survey(people, log)
    assert 'columns = { cluster = "EA" }' in log.warnings[0]
    assert "weights but no `cluster`" in log.notes[-1]
    read_survey(people.rename(columns={"EA": "cluster"}), log := DataLog())
    assert not log.warnings
    assert "2 clusters" in log.notes[-1]
