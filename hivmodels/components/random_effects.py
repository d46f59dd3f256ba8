"""The random effects of sites: normal, summing to zero, and correlated between the sexes.

Any array by site splits into three orthogonal parts: what the sexes share, how they differ, and the mean
over sites. Each part has its own width in the prior and its own scale in the result, which is zero for the mean.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from hivmodels._jit import compiled
from hivmodels._lazy import Tensor
from hivmodels.components.graph import data
from hivmodels.components.kernel import Kernel


def random_effects(
    name: str, dims: tuple[str, ...], sd: Tensor, correlation: Tensor | None, standard_error: float
) -> Tensor:
    """`dims` starts with the units; it goes on with the two sexes, unless `correlation` is None."""
    sexes, spread = _spread(sd, correlation)
    # Near 1 (non-centred) where a site's data are weak, and near spread / standard_error (centred) where strong.
    width = pt.sqrt(1 + (spread * data([1 / standard_error])) ** 2)

    def logp(raw: Tensor, width: Tensor) -> Tensor:
        width = width.ravel()
        share_of_dimensions = (1 - 1 / raw.shape[0]) / sexes
        return -0.5 * _scaled(raw, 1 / width, sexes) ** 2 - share_of_dimensions * pt.log(width).sum() - _LOG_ROOT_TAU

    def draw(width: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        return _scale_parts(rng.standard_normal(size), np.ravel(width).copy(), np.array(sexes))

    raw = pm.CustomDist(name, width, logp=logp, random=draw, signature="(part)->()", dims=dims)
    return pt.specify_shape(_scaled(raw, spread / width, sexes), raw.type.shape)


def scaled_effects(standard: Tensor, sd: Tensor, correlation: Tensor | None) -> Tensor:
    """The same from effects that have unit variance already, such as the structured ones of neighbours."""
    sexes, spread = _spread(sd, correlation)
    return pt.specify_shape(_scaled(standard, spread, sexes), standard.type.shape)


def _spread(sd: Tensor, correlation: Tensor | None) -> tuple[int, Tensor]:
    """The number of sexes, and the standard deviation of each part."""
    if correlation is None:
        return 1, sd * np.array([1.0, 0, 0])
    return 2, sd * np.array([1.0, 1, 0]) * pt.sqrt(1 + np.array([1.0, -1, 0]) * correlation)


@compiled
def _parts(values: np.ndarray, sexes: int) -> np.ndarray:
    units = values.shape[0]
    flat = values.ravel()
    terms = flat.size // (units * sexes)
    parts = np.empty((3, flat.size))
    for term in range(terms):
        first, last = term, term + (sexes - 1) * terms
        mean_first, mean_last = 0.0, 0.0
        for start in range(0, flat.size, sexes * terms):
            mean_first += flat[start + first] / units
            mean_last += flat[start + last] / units
        for start in range(0, flat.size, sexes * terms):
            one, other = flat[start + first] - mean_first, flat[start + last] - mean_last
            parts[0, start + first] = parts[0, start + last] = (one + other) / 2
            parts[1, start + first], parts[1, start + last] = (one - other) / 2, (other - one) / 2
            parts[2, start + first], parts[2, start + last] = mean_first, mean_last
    return parts


@compiled
def _scale_parts(values: np.ndarray, scales: np.ndarray, sexes: np.ndarray) -> np.ndarray:
    parts = _parts(values, sexes.item())
    scaled = np.empty(values.shape)
    for i in range(values.size):
        scaled.flat[i] = scales[0] * parts[0, i] + scales[1] * parts[1, i] + scales[2] * parts[2, i]
    return scaled


@compiled
def _scale_parts_adjoint(gradient: np.ndarray, values: np.ndarray, scales: np.ndarray, sexes: np.ndarray) -> Any:
    parts, by_scale = _parts(values, sexes.item()), np.zeros(3)
    for i, element in enumerate(gradient.flat):
        for part in range(3):
            by_scale[part] += element * parts[part, i]
    return _scale_parts(gradient, scales, sexes), by_scale


_scaled = Kernel(_scale_parts, _scale_parts_adjoint, differentiable=2)
_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)
