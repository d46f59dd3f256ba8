"""The rank test of validation/sbc.py, on a normal mean whose posterior is known."""

import numpy as np
import pandas as pd
import pytest

from validation._sbc_ranks import coverage, fractional_ranks, least_covered, uniformity


def ranks(rng, shift=0.0, spread=1.0, quantities=5, replicates=100):
    """Only the first quantity's draws are faulty. The truths are correlated, as a model's are."""
    found = []
    for _ in range(replicates):
        values = (rng.standard_normal((200, 1)) + rng.standard_normal((200, quantities))) / np.sqrt(2)
        values[1:, 0] = shift + spread * values[1:, 0]
        found.append(fractional_ranks(values[0], values[1:], rng))
    return pd.DataFrame(found)


def test_right_posteriors_are_seldom_flagged():
    rng = np.random.default_rng(0)
    assert np.mean([uniformity(ranks(rng, replicates=30)).min() < 0.05 for _ in range(60)]) <= 0.1


@pytest.mark.parametrize(
    ("fault", "kind"), [({"shift": 0.6}, "bias"), ({"spread": 0.65}, "width"), ({"spread": 1.7}, "width")]
)
def test_faulty_posteriors_are_flagged_and_named(fault, kind):
    tests = uniformity(ranks(np.random.default_rng(0), **fault))
    assert tests[0, kind] < 0.01
    assert tests.index[0][0] == 0


@pytest.mark.parametrize(("spread", "too_narrow"), [(0.6, True), (1.0, False), (1.7, False)])
def test_only_narrow_intervals_fall_short(spread, too_narrow):
    quantity, share, chance = least_covered(ranks(np.random.default_rng(0), spread=spread))
    assert (chance < 0.01) == (quantity == 0 and share < 0.85) == too_narrow


def test_ties_do_not_look_like_a_fault():
    rng = np.random.default_rng(0)
    values = rng.integers(2, size=(300, 20, 1))
    assert uniformity(pd.DataFrame([fractional_ranks(own[0], own[1:], rng) for own in values])).min() > 0.01


def test_coverage_of_intervals_that_are_half_as_wide():
    share, error = coverage(ranks(np.random.default_rng(0), spread=0.5, quantities=1, replicates=1000), 0.95)
    assert error == pytest.approx(np.sqrt(share * (1 - share) / 1000), rel=0.01)
    assert share == pytest.approx(0.673, abs=3 * error)
