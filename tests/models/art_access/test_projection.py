"""What the tables and options mean, and what is refused. Nothing here samples."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import hivmodels as hm
from tests.helpers import refusal

BLANK = np.nan
SIMPLE = pd.DataFrame(
    {"year": [2004, 2005, 2006], "becoming_eligible": [1000, 1200, 1100], "starting_art": [0, 300, 900]}
)
EPIDEMIC = pd.DataFrame(
    {"year": range(1990, 2010), "new_infections": np.linspace(50, 1000, 20), "starting_art": [0] * 15 + [300] * 5}
)
SEVEN = [">900", "700-900", "500-699", "350-499", "200-349", "<200", "AIDS"]


def transitions(*rows):
    return pd.DataFrame(rows, columns=["from_state", "to_state", "rate"])


def projected(art, **settings):
    table = hm.ArtAccess(art, **settings).project().query("site == 'all' and sex == 'both'")
    return table.dropna(subset="year_start").pivot(index="year_start", columns="indicator", values="estimate")


def test_the_defaults_are_the_papers_calculation():
    table = projected(SIMPLE)
    assert list(table.art_coverage[1:]) == pytest.approx([0, 268.5 / 1721.821, 1056.5475 / 2340.7255], abs=1e-6)
    assert list(table.enrolment_ratio[:-1]) == pytest.approx([0, 0.25, 9 / 11])
    assert np.isnan(table.art_coverage[2004])
    assert projected(SIMPLE, recursion="exact").unmet_need[2005] == pytest.approx(1000 * 2 / 2.27)


def test_starts_are_recovered_from_stocks_counted_at_either_end_of_the_year():
    inflow, expected = SIMPLE.drop(columns="starting_art"), projected(SIMPLE)
    at_end = inflow.assign(on_art=[0, 268.5, 1056.5475])
    pd.testing.assert_frame_equal(projected(at_end, on_art_at="end"), expected)
    at_start = pd.DataFrame({"year": [2005, 2006, 2007], "on_art": at_end.on_art})
    pd.testing.assert_frame_equal(projected([inflow, at_start]), expected)


def test_opening_stocks():
    table = projected(SIMPLE.assign(on_art=[400, BLANK, BLANK], unmet_need=[600, BLANK, BLANK]))
    assert table.art_coverage[2004] == pytest.approx(0.4)
    assert (table.on_art[2005], table.unmet_need[2005]) == pytest.approx((374, 600 * 0.763379 + 873.716))


def test_a_first_report_after_blanks_is_spread_back_to_the_first_art_year():
    art = SIMPLE.drop(columns="starting_art").assign(on_art=[BLANK, BLANK, 500])
    assert "taken to begin in 2006" in hm.ArtAccess(art, on_art_at="end").log.warnings[0]
    starts = projected(art, on_art_at="end", first_art_year=2005).starting_art
    assert list(starts[:-1]) == pytest.approx([0, *[500 / (0.895 * 1.935)] * 2])


def test_totals_are_ratios_of_sums():
    small = SIMPLE.assign(becoming_eligible=100, starting_art=[0, 10, 10])
    art = pd.concat(
        part.assign(site=site, sex=sex) for site in "AB" for sex, part in (("female", SIMPLE), ("male", small))
    )
    total, first, second = projected(art), projected(SIMPLE), projected(small)
    on_art, unmet_need = (first[name][2007] + second[name][2007] for name in ("on_art", "unmet_need"))
    assert total.on_art[2007] == pytest.approx(2 * on_art)
    assert total.art_coverage[2007] == pytest.approx(on_art / (on_art + unmet_need))


def test_a_conflict_names_its_year():
    model = hm.ArtAccess(SIMPLE.assign(starting_art=[0, 2100, 100]))
    # 873.716 x 0.873716 + 1,200.
    text = "Conflict in 2005: more start ART than are eligible. In 2005 the reports imply 2,100 starts, but only 1,963"
    assert model.log.warnings[0].startswith(text)
    assert text in refusal(model.project)
    assert not model.with_changes({"inflow_factor": 1.2}).log.warnings
    assert "Conflict in 2005 (North)" in refusal(hm.ArtAccess, SIMPLE.assign(starting_art=[0, 9000, 0], site="North"))


def test_the_papers_seven_states():
    rates = transitions(
        ("infection", ">900", 100),
        *((state, lower, 0.8) for state, lower in zip(SEVEN, [*SEVEN[1:], "death"], strict=True)),
        *((state, higher, 0.2) for higher, state in pairwise(SEVEN[:6])),
    )
    table = projected(EPIDEMIC, rates=rates)
    assert list(table.unmet_need) == pytest.approx(list(table.untreated_below_200 + table.untreated_aids))
    wider = projected(EPIDEMIC, rates=rates, need=350)
    assert list(wider.unmet_need) == pytest.approx(list(table.unmet_need + table.untreated_200_349))
    assert list(wider.deaths_waiting[:-1]) == pytest.approx(list(table.untreated_deaths[:-1]))
    gone = (table.untreated_deaths + table.leaving_art).sum()
    assert table.people_with_hiv[2010] + gone == pytest.approx(EPIDEMIC.new_infections.sum())


def test_a_wider_rule_makes_people_eligible_in_its_first_year():
    steady, widened = projected(EPIDEMIC), projected(EPIDEMIC, eligibility={2007: 350, 2009: "everyone"})
    pd.testing.assert_frame_equal(steady.loc[:2006], widened.loc[:2006])
    assert widened.becoming_eligible[2007] > steady.untreated_200_349[2007]
    assert widened.art_coverage[2010] == pytest.approx(widened.treated_share[2010])
    column = EPIDEMIC.assign(cd4_threshold=[BLANK] * 17 + [350, BLANK, 999])
    pd.testing.assert_frame_equal(projected(column), widened)
    assert projected(EPIDEMIC, eligibility="everyone").becoming_eligible[2008] == pytest.approx(950)


def test_a_threshold_inside_a_state_leaves_the_untreated_course_alone():
    untreated = EPIDEMIC.drop(columns="starting_art")
    whole, cut = projected(untreated), projected(untreated, eligibility=250)
    assert list(cut.people_with_hiv) == pytest.approx(list(whole.people_with_hiv))
    assert list(cut.unmet_need) == pytest.approx(list(whole.unmet_need + whole.untreated_200_349 / 3))


def test_stages_and_transitions_say_the_same():
    stages = pd.DataFrame(
        [(200, BLANK, 90, 0.15, 0.01), (0, 200, 10, BLANK, 0.4)],
        columns=["cd4_lower", "cd4_upper", "share", "progression", "mortality"],
    )
    moves = [("200+", "<200", 0.15), (">=200", "death", 0.01), ("0-199", "death", 0.4)]
    rates = transitions(("infection", "200+", 0.9), ("infection", "<200", 0.1), *moves)
    pd.testing.assert_frame_equal(projected(EPIDEMIC, rates=stages), projected(EPIDEMIC, rates=rates))


@pytest.mark.parametrize(
    ("rate_set", "years"),
    [
        ("athena", 0.76 * 3.32 + 0.95 * 2.7 + 5.5 + 5.06),
        ("ecdc", 2.9 / 12 + 0.58 * 6.37 + 0.81 * 2.86 + 0.97 * 3.54 + 2.3 + 1.89),
        ("thembisa", 0.25 + 1 / 0.2714 + 1 / 0.4342 + (1 + 0.2895 / 0.2352) / (0.2895 + 0.13 * 0.2352)),
    ],
)
def test_steady_prevalence_is_incidence_times_mean_survival(rate_set, years):
    steady = pd.DataFrame({"year": range(1900, 2050), "new_infections": 1})
    assert projected(steady, rate_set=rate_set).people_with_hiv[2050] == pytest.approx(years, rel=1e-5)


def test_an_epidemic_can_be_taken_up_midway():
    whole, late = projected(EPIDEMIC, rate_set="athena"), EPIDEMIC[EPIDEMIC.year >= 2000]
    assert "nobody infected earlier" in hm.ArtAccess(late).log.warnings[0]
    people = whole.loc[2000, ["untreated_500_plus", "untreated_350_499", "untreated_200_349", "untreated_below_200"]]
    initial = pd.DataFrame({"state": ["500+", "350-499", "200-349", "<200"], "people": people.to_numpy()})
    pd.testing.assert_frame_equal(projected(late, rate_set="athena", initial=initial), whole.loc[2000:])


SURVEY = pd.DataFrame({"year": [2006], "on_art": 30, "eligible": 100})


@pytest.mark.parametrize(
    ("art", "settings", "message"),
    [
        (SIMPLE.drop(columns="becoming_eligible"), {}, "`becoming_eligible` or `new_infections`"),
        (SIMPLE.drop(columns="year")[:1], {}, "whole calendar year"),
        (SIMPLE.drop(index=1), {}, "has no value for 2005"),
        (SIMPLE.assign(on_art=[0, 50, BLANK]), {}, 'on_art_at = "end"'),
        (SIMPLE.assign(on_art=[BLANK, BLANK, 0]), {}, "is 0 at the start of 2006"),
        (SIMPLE.assign(unmet_need=5), {}, "only an opening stock"),
        (SIMPLE.assign(becoming_eligible=[0, 0, 5000]), {}, "Conflict in 2005"),
        (pd.concat([SIMPLE.assign(site="A"), SIMPLE.assign(site="B", starting_art=BLANK)]), {}, "nothing of ART (B)"),
        (SIMPLE, {"eligibility": 350}, "needs the CD4 form"),
        (SIMPLE, {"priors": {"starting_art_rse": 0}}, "must be above zero"),
        (SIMPLE, {"coverage": SURVEY.assign(year=2012)}, "outside the years"),
        (SIMPLE, {"coverage": SURVEY.assign(site="Elsewhere")}, "is not in the art table"),
        (SIMPLE, {"coverage": SURVEY.rename(columns={"eligible": "positive"})}, "knows only the eligible"),
        (SIMPLE, {"coverage": SURVEY.assign(on_art=101)}, "column 'on_art'"),
        (SIMPLE, {"incidence": "no such folder"}, "posterior.nc"),
        (EPIDEMIC, {"eligibility": "most"}, "is not a CD4 count"),
        (EPIDEMIC, {"eligibility": 600}, "no upper limit"),
        (EPIDEMIC, {"rate_set": "amsterdam"}, "Choose from: athena, ecdc, thembisa"),
        (EPIDEMIC, {"rates": transitions(("infection", "well", 1))}, "is not a CD4 state"),
        (EPIDEMIC, {"rates": transitions(("infection", "<200", 1))}, "nobody ever leaves"),
        (EPIDEMIC, {"rates": transitions(("<200", "death", 1))}, "sum to 0"),
    ],
)
def test_refusals(art, settings, message):
    assert message in refusal(hm.ArtAccess, art, **settings)
