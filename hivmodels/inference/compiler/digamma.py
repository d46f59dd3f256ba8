"""A digamma function in plain Numba, for the gradient of the beta-binomial.

PyTensor 2 calls SciPy's through a pointer that is valid in one process only, so a density that uses it could
never be cached. PyTensor 3 has its own.
"""

import math
from typing import Any

import numba
from pytensor.link.numba.dispatch import scalar
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
from pytensor.scalar.math import Psi

_SERIES_FROM = 10.0


@numba.njit(error_model="numpy")
def digamma(x: float) -> float:
    """By reflection, recurrence, and the asymptotic series in the Bernoulli numbers."""
    total, z = 0.0, float(x)
    if z < 0:
        total, z = -math.pi / math.tan(math.pi * z), 1 - z
    while z < _SERIES_FROM:
        total -= 1 / z
        z += 1
    r = 1 / (z * z)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r * (1 / 132 - r * 691 / 32760)))))
    return total + math.log(z) - 0.5 / z - series


def _in_numba(op: Psi, **context: Any) -> tuple[Any, str]:
    # Cached code refers to this function by its module, so code from before a move must not be found.
    return digamma, f"{__name__}.1"


def use_cacheable_digamma() -> None:
    if not hasattr(scalar, "numba_funcify_Psi"):
        register_funcify_and_cache_key(Psi)(_in_numba)
