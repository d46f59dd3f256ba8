import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from hivmodels.epi.art import cd4_year, project, recover_starts, simple_year
from hivmodels.simulate.art_programme import Disease, run_programme

# Made-up rates on the paper's seven states, from CD4 above 900 down to AIDS, with moves both ways.
MOVES = np.diag([0.9, 0.8, 0.7, 0.6, 0.5, 0.0], 1) + np.diag([0.3, 0.3, 0.25, 0.2, 0.15, 0.0], -1)
MOVES[3:6, 6] = 0.02, 0.05, 0.4
DEATHS = np.array([0, 0, 0, 0.01, 0.02, 0.1, 0.7])
ENTRY = np.array([0.3, 0.3, 0.3, 0.1, 0, 0, 0])
BELOW_200, BELOW_350 = np.arange(7) >= 5, np.arange(7) >= 4


def run(year, inflow, starts, untreated=None, on_art=0.0):
    opening = np.zeros(len(year.nobody) - 1) if untreated is None else np.array(untreated, float)
    return project([year] * len(inflow), np.array(inflow, float), lambda t, _: starts[t], 0.895, 0.935, opening, on_art)


def test_equations_1_and_2_worked_by_hand():
    result = run(simple_year(0.27), [1000, 1200, 1100], [0, 300, 900])
    # exp(-0.27) = 0.763379 and exp(-0.135) = 0.873716.
    assert result.untreated[:, 0] == pytest.approx([0, 873.716, 1453.321, 1284.178], abs=2e-3)
    assert result.on_art == pytest.approx([0, 0, 268.5, 1056.5475])
    assert result.deaths_waiting == pytest.approx([126.284, 320.395, 369.143], abs=2e-3)


def test_the_exact_form_gives_back_the_death_rate_that_defines_it():
    inflow, starts = np.array([1000, 1200, 1100]), np.array([0, 300, 900])
    result = run(simple_year(0.27, exact=True), inflow, starts, [500])
    mid_year = result.untreated[:-1, 0] + (inflow - starts - result.deaths_waiting) / 2
    assert result.deaths_waiting / mid_year == pytest.approx(0.27)


@given(st.lists(st.floats(0, 1e5), min_size=1, max_size=12), st.floats(0, 1e5), st.floats(0.5, 1), st.floats(0.5, 1))
def test_inverting_equation_2_round_trips(starts, opening, early, later):
    on_art = [opening]
    for starting in starts:
        on_art.append(later * on_art[-1] + early * starting)
    recovered = recover_starts(np.array(on_art), np.full(len(starts), np.nan), early, later)
    assert recovered == pytest.approx(starts, abs=1e-6)


def test_starts_are_level_across_a_gap_and_never_negative():
    unknown = np.nan
    starts = recover_starts(
        np.array([0, unknown, unknown, 235, 10]), np.array([unknown, 200, unknown, unknown]), 1, 0.5
    )
    # 0.25 s + 0.5 x 200 + s = 235.
    assert starts == pytest.approx([108, 200, 108, 0])


YEARS = {
    "approximate": simple_year(0.27),
    "exact": simple_year(0.9, exact=True),
    "cd4": cd4_year(MOVES, DEATHS, ENTRY, BELOW_200, BELOW_350),
}


@pytest.mark.parametrize("form", YEARS)
@given(st.lists(st.tuples(st.floats(0, 1e4), st.floats(0, 3e4)), min_size=1, max_size=10))
def test_people_are_conserved_and_never_negative(form, flows):
    inflow, starts = np.transpose(flows)
    result = run(YEARS[form], inflow, starts)
    left = result.untreated[1:].sum(axis=1) + result.on_art[1:]
    gone = np.cumsum(result.untreated_deaths + result.leaving_art)
    assert left + gone == pytest.approx(np.cumsum(inflow), abs=1e-7)
    assert min(result.untreated.min(), result.deaths_waiting.min(), result.leaving_art.min()) >= -1e-9


def test_with_nobody_treated_the_cd4_model_is_the_matrix_exponential():
    generator = MOVES - np.diag(MOVES.sum(axis=1) + DEATHS)
    opening = np.arange(7.0) * 100
    result = run(YEARS["cd4"], [1000] * 20, [0] * 20, opening)
    for years in (1, 5, 20):
        moved = expm(generator * years)
        expected = opening @ moved + 1000 * ENTRY @ np.linalg.solve(generator, moved - np.eye(7))
        assert result.untreated[years] == pytest.approx(expected, rel=1e-10)


def against_daily_simulation(moves, deaths):
    inflow = np.minimum(np.arange(1, 23) * 100.0, 1200)
    starts = np.array([0] * 14 + [50, 200, 500, 900, 1100, 1000, 900, 800])
    result = run(cd4_year(moves, deaths, ENTRY, BELOW_200, BELOW_200), inflow, starts)
    daily = run_programme(Disease(moves, deaths, ENTRY, BELOW_200), inflow, starts)
    unmet_need = result.untreated @ BELOW_200
    balance = np.diff(unmet_need) + starts + result.deaths_waiting
    assert balance[10:] == pytest.approx(daily.becoming_eligible[10:-1], rel=0.01)
    return (result.on_art[1:] / (result.on_art + unmet_need)[1:] - daily.art_coverage[1:]).abs().max()


def test_with_treatment_the_cd4_model_follows_a_daily_simulation():
    # The two eligible states are made alike, so that it cannot matter which of them the starts come from.
    moves = MOVES.copy()
    moves[5, 4] = 0
    assert against_daily_simulation(moves, np.where(BELOW_200, 0.3, DEATHS)) < 0.005


def test_who_is_started_first_matters_no_more_than_the_docs_say():
    # The simulator draws on each day's waiting list, and so reaches the sicker, longer-waiting people sooner.
    assert against_daily_simulation(MOVES, DEATHS) == pytest.approx(0.012, abs=0.001)
