"""Each model as a plain PyMC script would have it: data as constants, and ordinary PyTensor for every Numba kernel.

The priors and the coordinates sampled stay the model's own, so the posterior is the same, and `same_density`
checks it. `ArtAccess` alone keeps its two kernels.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.signal import convolve1d

from hivmodels._lazy import Tensor
from hivmodels.components.kernel import Kernel
from hivmodels.inference.compiler.density import Parameters, evaluator


def _scale_parts(values: Tensor, scales: Tensor, sexes: int) -> Tensor:
    mean = values.mean(axis=0)
    shared = values - mean if sexes == 1 else (values - mean).mean(axis=1, keepdims=True)
    return scales[0] * shared + scales[1] * (values - mean - shared) + scales[2] * mean


def _row_sums(values: Tensor, weights: np.ndarray, columns: np.ndarray, row_starts: np.ndarray) -> Tensor:
    rows = np.repeat(np.arange(len(row_starts) - 1), np.diff(row_starts))
    return pt.zeros(len(row_starts) - 1)[rows].inc(weights * values.ravel()[columns])


def _expand(terms: Tensor, in_time: np.ndarray, in_age: np.ndarray) -> Tensor:
    return pt.tensordot(in_time @ terms, in_age, [[3], [1]])


def _after_infection(uninfected: Tensor, by_duration: Tensor) -> Tensor:
    padded = pt.concatenate([by_duration[:, :1], by_duration, by_duration[:, -1:]], axis=1)
    weights = by_duration - (padded[:, :-2] - 2 * by_duration + padded[:, 2:]) / 24
    infections = uninfected[:, :-1] - uninfected[:, 1:]
    total = convolve1d(infections, weights, mode="full")[:, : infections.shape[1]]
    return pt.concatenate([pt.zeros_like(uninfected[:, :1]), total], axis=1)


def _project(
    hazard: Tensor,
    relative: Tensor,
    transmission: Tensor,
    base: np.ndarray,
    survival: np.ndarray,
    children: np.ndarray,
    fertility: np.ndarray,
    state_survival: np.ndarray,
) -> Tensor:
    """All sites at once, a step at a time. People are (site, sex, state, age)."""
    start = np.zeros((*base.shape[:2], *state_survival.shape))
    start[:, :, 0] = base
    dates = [pt.constant(start)]
    for step in range(survival.shape[1]):
        alive = dates[-1] * survival[:, step, :, None]
        aged = pt.concatenate([alive[..., :-2], alive[..., -2:-1] + alive[..., -1:]], axis=-1)
        caught = aged[:, :, :1] * -pt.expm1(-hazard[:, step, :, None, 1:])
        states = [aged[:, :, :1] - caught, caught, aged[:, :, 1:-2], aged[:, :, -2:-1] + aged[:, :, -1:]]
        older = pt.concatenate(states, axis=2) * state_survival[:, 1:]
        women = dates[-1][:, 0, :, 1:] + older[:, 0]
        births = (2.5 * women * relative[:, 1:] * fertility[:, step, None, 1:]).sum(axis=-1)
        infected = births[:, 1:].sum(axis=-1, keepdims=True) * transmission
        to_state = np.eye(len(state_survival))
        born = (births.sum(axis=-1, keepdims=True) - infected) * to_state[0] + infected * to_state[1] * state_survival[
            1, 0
        ]
        dates.append(pt.concatenate([(children[:, step, :, None] * born[:, None])[..., None], older], axis=-1))
    return pt.stack(dates, axis=1)


def _curve(coefficients: Tensor, positions: np.ndarray, basis: np.ndarray) -> Tensor:
    return coefficients[:, positions] @ basis


def _surface(by_age: Tensor, by_year: Tensor, age_basis: np.ndarray) -> Tensor:
    return by_age[:, None] + pt.tensordot(by_year, age_basis, [[1], [0]])


def _recurrence(incidence: Tensor, removal: Tensor, moving: Any, entering: Tensor) -> Tensor:
    """Odds along the last axis, by cumulative sums, which are much faster than `scan`."""
    infection = (incidence[..., :-1] + incidence[..., 1:]) / 2
    rate = infection - (removal[..., :-1] + removal[..., 1:]) / 2
    growth = pt.exp(pt.cumsum(moving * rate, axis=-1))
    added = entering[..., 1:] + moving * infection * pt.expm1(rate) / rate
    later = growth * (entering[..., :1] + pt.cumsum(added / growth, axis=-1))
    return pt.concatenate([entering[..., :1], later], axis=-1)


def _steady(incidence: Tensor, removal: Tensor, entry: Tensor) -> Tensor:
    return _recurrence(incidence, removal, 1, pt.zeros_like(incidence)[:, 0].set(entry[:, 0]))


def _odds(incidence: Tensor, removal: Tensor, starting: Tensor, entering: Tensor, first: np.ndarray) -> Tensor:
    """The grid is sheared, so that each cohort is a row."""
    incidence, removal = incidence.swapaxes(1, 2), removal.swapaxes(1, 2)
    groups, ages, times = _shape(incidence)
    group, age, first = np.arange(groups)[:, None, None], np.arange(ages), first[:, None, None]
    time = np.arange(1 - ages, times)[:, None] + age
    sheared = ((group * ages + age) * times + time.clip(0, times - 1)).ravel()
    known = pt.where(np.arange(times) <= first, starting[..., None], entering[:, None])
    moving, joins = (time > first) & (age > 0), (time == first) | ((time > first) & (age == 0))
    rows = [field.ravel()[sheared].reshape(moving.shape) for field in (incidence, removal, known)]
    odds = _recurrence(rows[0], rows[1], moving[..., 1:], joins * rows[2])
    cohort = np.arange(times) - age[:, None] + ages - 1
    upright = odds.ravel()[((group * len(time) + cohort) * ages + age[:, None]).ravel()].reshape((groups, ages, times))
    return pt.where(np.arange(times) <= first, known, upright).swapaxes(1, 2)


def _shape(tensor: Tensor) -> list[int]:
    """A script would know its sizes."""
    return evaluator([], tensor.shape)().tolist() if None in tensor.type.shape else list(tensor.type.shape)


_TWINS = {
    "hivmodels.latent.lexis_kernels._curve": _curve,
    "hivmodels.latent.lexis_kernels._surface": _surface,
    "hivmodels.latent.lexis_kernels._steady": _steady,
    "hivmodels.latent.lexis_kernels._odds": _odds,
    "hivmodels.components.random_effects._scale_parts": _scale_parts,
    "hivmodels.components.sparse._row_sums": _row_sums,
    "hivmodels.models.two_surveys.kernels._expand": _expand,
    "hivmodels.epi.convolution.convolve": _after_infection,
    "hivmodels.models.ccmpp.kernels._project": _project,
}


@contextmanager
def plain_graphs() -> Iterator[None]:
    """Build and sample within this, since PyMC makes parts of a log density only when it needs them."""
    as_kernel = Kernel.__call__

    def as_tensors(kernel: Kernel, *inputs: Any) -> Tensor:
        if ".art_access." in kernel.name:
            return as_kernel(kernel, *inputs)
        data = [value.data if isinstance(value, Constant) else value for value in inputs[kernel.differentiable :]]
        return _TWINS[kernel.name](*inputs[: kernel.differentiable], *data)

    with patch.object(Kernel, "__call__", as_tensors):
        yield


def same_density(model: Any) -> bool:
    """Whether the plain model's log density is the model's own, at five points spread as chains start."""

    def densities() -> list[float]:
        built, rng = model.build(), np.random.default_rng(0)
        parameters = Parameters(built)
        density = evaluator(parameters.variables, built.logp())
        points = parameters.centre + rng.uniform(-1, 1, (5, len(parameters.centre)))
        return [float(density(*parameters.split(point))) for point in points]

    own = densities()
    with plain_graphs():
        return bool(np.isfinite(own).all() and np.allclose(densities(), own, rtol=1e-8))
