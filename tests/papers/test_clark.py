"""The appendices of Clark, Thomas and Bao (2010), in the paper's own notation."""

import numpy as np
import pytest

from hivmodels.epi import projection

# Table A-4: the survival ratios of women infected at 15, from 15-19 to 80+.
TABLE_A4 = [
    *(0.9566, 0.7347, 0.6587, 0.6255, 0.5634, 0.4883, 0.4863),
    *(0.4823, 0.4370, 0.3388, 0.3220, 0.2940, 0.2500, 0.1586),
]


def test_table_a4_is_our_survival_with_hiv_times_a_life_table():
    """The paper's life table is not given. What is left of Table A-4 must be one: near 1, and falling with age."""
    nobody_dies = projection.VitalRates(np.ones((1, 2, 17)), np.ones((1, 2)), np.full((1, 2), 0.5), np.zeros((1, 17)))
    all_infected = projection.Epidemic(np.full((1, 2, 17), np.inf), np.ones((5, 17)), np.zeros(()))
    people, sizes = np.zeros(projection.SHAPE), [1.0]
    people[0, 0, 2] = 1
    for _ in TABLE_A4:
        people = projection.advance(people, nobody_dies, all_infected, 0)
        sizes.append(people.sum())
    background = np.array(TABLE_A4) * sizes[:-1] / sizes[1:]
    assert 0.98 < background[0] < 1
    assert (np.diff(background) < 0).all()


def test_a9_to_a15_as_printed():
    """The Leslie matrices that check the projection count births by another route, so this is the paper's own."""
    rng = np.random.default_rng(0)
    n, s, j = rng.uniform(1, 2, projection.SHAPE), rng.uniform(0.8, 1, (1, 2, 17)), rng.uniform(0, 0.3, (1, 2, 17))
    f = np.pad(rng.uniform(0.1, 0.3, 7), (3, 7))
    selection, g, v, s0, srb = 1.6, [1, 0.9, 0.7, 0.4, 0.4], 0.3, 0.85, 1.05
    extra = projection.STATE_SURVIVAL
    negative = positive = 0
    for a in range(3, 10):
        i, before = 1 - np.exp(-j[0, 0, a]), n[0, :, a - 1] * s[0, 0, a - 1]
        arriving = [before[0] * (1 - i), before[0] * i, before[1], before[2], before[3] + before[4]] * extra[:, a]
        for d in range(5):
            births = 5 * f[a] * (selection if (a, d) == (3, 1) else 1) * g[d] * (n[0, d, a] + arriving[d]) / 2
            negative, positive = negative + births * (1 - v * (d > 0)), positive + births * v * (d > 0)
    rates = projection.VitalRates(s, np.full((1, 2), s0), np.array([[1, srb]]) / (1 + srb), f[None])
    fertility = projection.relative_fertility(np.array(selection), list(map(np.array, g[1:4])))
    girls = projection.advance(n, rates, projection.Epidemic(j, fertility, np.array(v)), 0)[0, :, 0]
    assert girls == pytest.approx(s0 / (1 + srb) * np.array([negative, 0.555 * positive, 0, 0, 0]))
