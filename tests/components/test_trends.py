import numpy as np
import pytensor.tensor as pt
import pytest

import hivmodels as hm
from hivmodels.components.pooling import SiteParameter
from hivmodels.components.trends import Changing, PeriodTrend, spread_of
from hivmodels.inference.compiler.density import evaluator

PRIOR = hm.Prior("LogNormal", mu=0, sigma=0.7)
RATE = SiteParameter("rate", "a rate", PRIOR, PRIOR, ("sex",), "positive")
SHAPE = SiteParameter("shape", "two terms", hm.Prior("Normal", mu=0, sigma=1), PRIOR, ("sex", "term"))


def trend(smoothing="random_walk"):
    return PeriodTrend(smoothing, list("abc"), [2000, 2010, 2050], [Changing(RATE, 0.5), Changing(SHAPE, 0.1, 2)])


def values(draws):
    return {
        "rate": np.full((draws, 1, 2), 3.0),
        "shape": np.ones((draws, 1, 2, 2)),
        "period_steps": np.random.default_rng(0).standard_normal((draws, 1, 2, 2, 3)),
        "rate_change_sd": np.full(draws, 0.5),
        "shape_change_sd": np.full(draws, 0.1),
    }


def test_steps_grow_with_the_root_of_time_around_the_stated_mean():
    walked = trend().by_period(values(10_000))
    log_rate = np.log(walked["rate"][..., 0])
    np.testing.assert_allclose(log_rate.mean(axis=-1), np.log(3))
    np.testing.assert_allclose(np.diff(log_rate).std(axis=(0, 1, 2)), [0.5, 1.0], rtol=0.03)
    steps = np.diff(walked["shape"], axis=-2)
    np.testing.assert_allclose(steps.std(axis=(0, 1, 2)), [[0.1, 0.1], [0.2, 0.2]], rtol=0.03)
    assert abs(np.corrcoef(steps[..., 0, 0].ravel(), np.diff(log_rate)[..., 0].ravel())[0, 1]) < 0.03


def test_tensors_and_arrays_agree():
    arrays = values(1)
    tensors = trend().by_period({name: pt.as_tensor(value[0]) for name, value in arrays.items()}, pt)
    for name, expected in trend().by_period(arrays).items():
        np.testing.assert_allclose(evaluator([], tensors[name])(), expected[0])


def test_without_smoothing_each_period_has_the_prior():
    apart = trend("none")
    assert [p.dims for p in apart.site_parameters()] == [("sex", "period"), ("sex", "period", "term")]
    assert not apart.prior_slots()
    assert spread_of(PRIOR, RATE) == pytest.approx(0.7, rel=1e-3)
