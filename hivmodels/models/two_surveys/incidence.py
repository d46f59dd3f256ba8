"""Incidence as a field of the graph, from the same NumPy code that gives the estimates.

The estimators are vectorised over draws, so one call gives all the central differences that a gradient needs. Written
out in tensors, they would add thousands of nodes for each distinct gap between surveys. This module imports PyTensor,
so import it only while a model is being built.
"""

from collections.abc import Callable, Mapping

import numba
import numpy as np

from hivmodels._lazy import Tensor, pt
from hivmodels.components.fields import field
from hivmodels.components.kernel import Kernel
from hivmodels.models.two_surveys.intervals import Interval
from hivmodels.models.two_surveys.layout import TwoSurveysLayout

# Each input is moved by `_STEP` times its size, or times `_SMALL` if that is more.
_STEP, _SMALL = 1e-6, 1e-3


def add_incidence(layout: TwoSurveysLayout, prevalence: Tensor, parameters: Mapping[str, Tensor]) -> None:
    """Each `age` has the estimate for the age group that contains it, or NaN where the surveys give none."""
    estimator = _Estimator(layout, list(parameters))
    inputs = pt.concatenate([values.ravel() for values in (prevalence, *parameters.values())])
    values = _InPython(estimator.values, estimator.adjoint, differentiable=1)(inputs).reshape(estimator.shape)
    field("incidence", values, ("site", "sex", "from_round", "age"), from_round=1 + np.arange(estimator.shape[2]))


class _Estimator:
    """Maps one vector (prevalence, then the parameters in the order of `names`) to the flattened field."""

    def __init__(self, layout: TwoSurveysLayout, names: list[str]) -> None:
        self._estimators, self._names = layout.estimators, names
        sites, ages = layout.hierarchy.sites, layout.grid.edges[:-1]
        shape = len(sites), len(layout.sexes), len(layout.grid.in_time), len(ages)
        self.shape = (*shape[:2], shape[2] - 1, shape[3])
        inputs, outputs = (np.arange(np.prod(own)).reshape(own) for own in (shape, self.shape))
        sizes = [len(layout.inputs["deaths"]) if name == "death_rate" else 1 for name in names]
        parameters = np.split(inputs.size + np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        # For each interval: the positions that it reads, those that it fills, and the age group of each of the latter.
        self._parts = []
        for interval in layout.estimators.intervals:
            first, groups = interval.first, interval.cohorts.groups
            place = sites.index(first.site), layout.sexes.index(first.sex)
            read = [inputs[place][visit.round, visit.bands] for visit in (first, interval.second)] + parameters
            bands, group = np.nonzero((groups[:, 0] <= ages[:, None]) & (ages[:, None] < groups[:, 1]))
            self._parts.append((interval, read, outputs[place][first.round, bands], group))

    def values(self, inputs: np.ndarray) -> np.ndarray:
        found = np.full(np.prod(self.shape), np.nan)
        for interval, read, filled, group in self._parts:
            found[filled] = self._incidence(interval, [inputs[None, own] for own in read])[0, group]
        return found

    def adjoint(self, gradient: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray]:
        found = np.zeros(len(inputs))
        for interval, read, filled, group in self._parts:
            if gradient[filled].any():
                at = np.concatenate(read)
                steps = _STEP * np.maximum(np.abs(inputs[at]), _SMALL)
                moved = inputs[at] + np.concatenate([np.diag(steps), -np.diag(steps)])
                draws = np.split(moved, np.cumsum([len(own) for own in read])[:-1], axis=1)
                above, below = np.split(self._incidence(interval, draws)[:, group] @ gradient[filled], 2)
                found[at] += (above - below) / (2 * steps)
        return (found,)

    def _incidence(self, interval: Interval, draws: list[np.ndarray]) -> np.ndarray:
        """By the first method, which is the one that the fit advises, as (draw, age group)."""
        first, second, *values = draws
        parameters = dict(zip(self._names, values, strict=True))
        return next(self._estimators.by_method(interval, first, second, parameters))[1].incidence


class _InPython(Kernel):
    """A kernel from one vector to another whose functions Numba cannot compile, and calls through the interpreter."""

    __props__ = ("function",)  # type: ignore[assignment]

    def in_numba(self) -> tuple[Callable[..., np.ndarray], Callable[..., tuple[np.ndarray]]]:
        function, adjoint_function = self.function, self.adjoint_function

        def forward(inputs: np.ndarray) -> np.ndarray:
            with numba.objmode(values="float64[::1]"):
                values = function(inputs)
            return values  # noqa: RET504 (Numba cannot return from within the block)

        def adjoint(gradient: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray]:
            with numba.objmode(found="float64[::1]"):
                found = adjoint_function(gradient, inputs)[0]
            return (found,)

        return numba.njit(forward), numba.njit(adjoint)
