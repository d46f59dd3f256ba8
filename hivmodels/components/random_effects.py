"""The random effects of sites: normal, summing to zero, and correlated between the sexes.

Any array by site splits into three orthogonal parts: what the sexes share, how they differ, and the mean
over sites. Each part has its own width in the prior and its own scale in the result, which is zero for the mean.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse

from hivmodels._jit import in_place, inner
from hivmodels._lazy import Tensor
from hivmodels.components.graph import data
from hivmodels.components.kernel import InPlaceKernel
from hivmodels.components.sparse import weighted_sums
from hivmodels.components.spatial import NeighbourGraph


def random_effects(
    name: str, dims: tuple[str, ...], sd: Tensor, correlation: Tensor | None, standard_error: float
) -> Tensor:
    """`dims` starts with the units; it goes on with the two sexes, unless `correlation` is None."""
    return _independent(name, dims, *_spread(sd, correlation), data([standard_error**2]))


def spatial_effects(
    names: tuple[str, str],
    dims: tuple[str, ...],
    sd: Tensor,
    correlation: Tensor | None,
    standard_error: float,
    graph: NeighbourGraph,
    share: Tensor,
) -> Tensor:
    """BYM2: the sum of an independent effect and one that neighbours have in common, with these two `names`.

    The data see only the sum. So the second is sampled as its departure from what makes up for the first, or else
    `share` would mix slowly. That and the widths are changes of coordinates, exact for a pattern of typical variance.
    """
    sexes, spread = _spread(sd, correlation)
    noise, typical, common = data([standard_error**2]), np.median(graph.variances), spread * pt.sqrt(share)
    signal = typical * common**2
    own = _independent(names[0], dims, sexes, spread * pt.sqrt(1 - share), noise + signal)
    width, shift = pt.sqrt(1 + signal / noise), _scaled(own, typical * common / (noise + signal), sexes)
    shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims]
    log_density = graph.log_density(shape)

    def logp(raw: Tensor, width: Tensor, shift: Tensor) -> Tensor:
        return log_density(_scaled(raw, 1 / width.ravel(), sexes) - shift) - _log_stretch(raw, width, sexes)

    def draw(width: np.ndarray, shift: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        standard = graph.draw_free(rng.standard_normal(shape).reshape(shape[0], -1)).reshape(shape)
        return _scaled.function(standard + shift, np.ravel(width), np.array(sexes))

    raw = pm.CustomDist(names[1], width, shift, logp=logp, random=draw, signature="(part),()->()", dims=dims)
    structured = graph.constrained(_scaled(raw, 1 / width, sexes) - shift, shape)
    return own + pt.specify_shape(_scaled(structured, common, sexes), raw.type.shape)


def summed_spatial_effects(
    name: str,
    dims: tuple[str, ...],
    sd: Tensor,
    correlation: Tensor | None,
    standard_error: float,
    graph: NeighbourGraph,
    share: Tensor,
) -> Tensor:
    """The same prior as `spatial_effects`, with one variable for the sum. Its cost grows as the square of the sites.

    Where data fix the sum, the two effects must change roles as `share` nears 0, and chains cross that point slowly.
    Here each of the map's patterns is simply normal, with a variance that depends on `share`.
    """
    shape = [len(pm.modelcontext(None).coords[dim]) for dim in dims]
    variances, patterns = graph.centred_patterns
    sexes, spread = _spread(sd, correlation)
    by_sex = np.array([[1, 1], [1, -1]]) / np.sqrt(2) if sexes == 2 else np.eye(1)
    terms = int(np.prod(shape[1:])) // sexes
    rotation = sparse.csr_array(sparse.kron(np.kron(patterns, by_sex), sparse.eye_array(terms)))
    pattern, part = (data(index.ravel()) for index in np.indices((shape[0], sexes, terms))[:2])
    deviation = pt.sqrt(1 + share * data(variances.clip(0) - 1)) * data(1.0 * (variances > -0.5))
    scale = deviation[pattern] * spread[part]
    width = pt.sqrt(1 + scale**2 / standard_error**2)

    def standard(raw: Tensor, width: Tensor) -> Tensor:
        return weighted_sums(rotation.T.tocsr(), raw) / width.ravel()

    def logp(raw: Tensor, width: Tensor) -> Tensor:
        return (-0.5 * standard(raw, width) ** 2 - pt.log(width.ravel()) - _LOG_ROOT_TAU).reshape(shape)

    def draw(width: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        return (rotation @ (np.ravel(width) * rng.standard_normal(rotation.shape[0]))).reshape(shape)

    raw = pm.CustomDist(name, width, logp=logp, random=draw, signature="(part)->()", dims=dims)
    return pt.specify_shape(weighted_sums(rotation, scale * standard(raw, width)).reshape(shape), raw.type.shape)


def _independent(name: str, dims: tuple[str, ...], sexes: int, spread: Tensor, noise: Tensor) -> Tensor:
    """`noise` is the variance with which the data see one effect."""
    # Near 1 (non-centred) where a site's data are weak, and near the spread over its error (centred) where strong.
    width = pt.sqrt(1 + spread**2 / noise)

    def logp(raw: Tensor, width: Tensor) -> Tensor:
        return -0.5 * _scaled(raw, 1 / width.ravel(), sexes) ** 2 - _log_stretch(raw, width, sexes) - _LOG_ROOT_TAU

    def draw(width: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
        return _scaled.function(rng.standard_normal(size), np.ravel(width), np.array(sexes))

    raw = pm.CustomDist(name, width, logp=logp, random=draw, signature="(part)->()", dims=dims)
    return pt.specify_shape(_scaled(raw, spread / width, sexes), raw.type.shape)


def _log_stretch(raw: Tensor, width: Tensor, sexes: int) -> Tensor:
    """Each element's share of the log Jacobian of the widths."""
    return (1 - 1 / raw.shape[0]) / sexes * pt.log(width).sum()


def _spread(sd: Tensor, correlation: Tensor | None) -> tuple[int, Tensor]:
    """The number of sexes, and the standard deviation of each part."""
    if correlation is None:
        return 1, sd * np.array([1.0, 0, 0])
    return 2, sd * np.array([1.0, 1, 0]) * pt.sqrt(1 + np.array([1.0, -1, 0]) * correlation)


@inner
def _split(values: np.ndarray, sexes: int, parts: np.ndarray) -> None:
    units = values.shape[0]
    flat = values.reshape(values.size)
    terms = flat.size // (units * sexes)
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


@in_place
def _scale_parts(
    values: np.ndarray, scales: np.ndarray, sexes: np.ndarray, scaled: np.ndarray, parts: np.ndarray
) -> None:
    _split(values, sexes.item(), parts)
    for i in range(values.size):
        scaled.flat[i] = scales[0] * parts[0, i] + scales[1] * parts[1, i] + scales[2] * parts[2, i]


@in_place
def _scale_parts_adjoint(
    values: np.ndarray,
    scales: np.ndarray,
    sexes: np.ndarray,
    scaled: np.ndarray,
    parts: np.ndarray,
    gradient: np.ndarray,
    by_values: np.ndarray,
    by_scales: np.ndarray,
) -> None:
    for part in range(3):
        total = 0.0
        for i in range(values.size):
            total += gradient.flat[i] * parts[part, i]
        by_scales[part] += total
    _split(gradient, sexes.item(), parts)
    for i in range(values.size):
        by_values.flat[i] += scales[0] * parts[0, i] + scales[1] * parts[1, i] + scales[2] * parts[2, i]


def _allocate(values: np.ndarray, scales: np.ndarray, sexes: np.ndarray) -> Any:
    return np.empty(values.shape), np.empty((3, values.size))


_scaled = InPlaceKernel(_scale_parts, _scale_parts_adjoint, _allocate, differentiable=2)
_LOG_ROOT_TAU = 0.5 * np.log(2 * np.pi)
