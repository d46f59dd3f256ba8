import numpy as np
import pytest
from scipy.stats import weibull_min

from hivmodels.epi.survival import weibull_median, weibull_scale, weibull_survival


@pytest.mark.parametrize("shape", [0.8, 2, 5])
def test_weibull_agrees_with_scipy(shape):
    reference, durations = weibull_min(shape, scale=10.8), np.array([-1, 0, 0.5, 10, 25])
    assert weibull_median(10.8, shape) == pytest.approx(reference.median())
    assert weibull_scale(reference.median(), shape) == pytest.approx(10.8)
    assert weibull_survival(durations, reference.median(), shape) == pytest.approx(reference.sf(durations))
