"""A PyMC model's parameters as one vector, and its log density."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.graph import clone_replace, rewrite_graph
from pytensor.graph.traversal import ancestors

from hivmodels._lazy import PyMCModel, Tensor
from hivmodels.components.fields import saved_variables
from hivmodels.inference.compiler.evaluation import at_each, evaluator_of_many
from hivmodels.inference.compiler.evaluation import evaluator as evaluator
from hivmodels.inference.compiler.interpreter import Interpreter
from hivmodels.inference.stacks import python_mode

_DRAWS_AT_ONCE = 500


class Parameters:
    """A model's free variables as one unconstrained vector."""

    def __init__(self, model: PyMCModel) -> None:
        self.model = model
        self.variables = list(model.value_vars)
        with pytensor.config.change_flags(mode=python_mode()):
            point = make_initial_point_fn(model=model, jitter_rvs=set(), return_transformed=True)(0)
        parts = [np.asarray(point[variable.name], float) for variable in self.variables]
        self.shapes = [part.shape for part in parts]
        self.edges = np.cumsum([0, *(part.size for part in parts)])
        self.centre = np.concatenate([part.ravel() for part in parts])

    def start(self, seed: int) -> np.ndarray:
        """A chain's first point: up to 1 from the centre, but within the 95% range of a narrow unbounded prior.

        A yearly trend of 1, where the prior allows 0.1, can saturate a curve and strand the chain there.
        """
        reach = np.repeat(self._reaches, np.diff(self.edges))
        return self.centre + reach * np.random.default_rng(seed).uniform(-1, 1, len(reach))

    @property
    def widely_spread(self) -> set[Tensor]:
        """The random variables whose first points may lie a whole unit from the centre."""
        return {rv for rv, reach in zip(self.model.free_RVs, self._reaches, strict=True) if reach == 1}

    @cached_property
    def _reaches(self) -> list[float]:
        reaches = []
        for variable in self.variables:
            prior = getattr(self.model.values_to_rvs[variable].tag, "prior", None)
            unbounded = prior is not None and np.isinf(prior.support).all()
            reaches.append(min(1, np.ptp(prior.quantile([0.025, 0.975])) / 2) if prior and unbounded else 1)
        return reaches

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Each variable's values; `points` may have leading axes."""
        return [
            points[..., start:end].reshape((*points.shape[:-1], *shape))
            for (start, end), shape in zip(pairwise(self.edges), self.shapes, strict=True)
        ]

    def constrain(self, points: np.ndarray) -> xr.Dataset:
        """The saved variables at `points`, of shape (chain, draw, parameter)."""
        named = saved_variables(self.model)
        outputs, flat = self.model.replace_rvs_by_values(named), points.reshape(-1, points.shape[-1])
        if any(hasattr(variable.tag, "is_field") for variable in ancestors(named)):
            # A field at many draws at once would fill the memory.
            columns = at_each(self.variables, self.split(flat), outputs)
        else:
            columns = self._in_batches(flat, outputs)
        variables = {}
        for variable, column in zip(named, columns, strict=True):
            dims = self.model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims)]
            variables[variable.name] = (["chain", "draw", *dims], column.reshape(*points.shape[:2], *column.shape[1:]))
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: list(labels) for dim, labels in self.model.coords.items() if dim in used and labels is not None}
        return xr.Dataset(variables, {"chain": range(points.shape[0]), "draw": range(points.shape[1]), **coords})

    def _in_batches(self, points: np.ndarray, outputs: list[Tensor]) -> list[np.ndarray]:
        evaluate, columns = evaluator_of_many(self.variables, outputs), list[np.ndarray]()
        for start in range(0, len(points), _DRAWS_AT_ONCE):
            parts = evaluate(*self.split(points[start : start + _DRAWS_AT_ONCE]))
            columns = columns or [
                np.empty((len(points), *part.shape[part.ndim - output.ndim :]), part.dtype)
                for output, part in zip(outputs, parts, strict=True)
            ]
            for column, part in zip(columns, parts, strict=True):
                column[start : start + _DRAWS_AT_ONCE] = part
        return columns


@dataclass(frozen=True, eq=False)
class Density:
    """A scalar of the parameters. Its own methods work uncompiled, and are what the machine is tested against."""

    parameters: Parameters
    log_density: Tensor

    def with_gradient(self) -> list[Tensor]:
        """The density, then its gradient in each variable."""
        # Rewriting first makes the gradient of such forms as log(sigmoid(x)) stable too.
        with pytensor.config.change_flags(mode=python_mode(), cxx=""):
            # The canonical form of -x hides log1p(-sigmoid(x)) from its rewrite, so that goes first.
            stable = rewrite_graph(clone_replace(self.log_density), include=["stabilize"], clone=False)
            stable = rewrite_graph(stable, include=["canonicalize", "stabilize"], clone=False)
        return [stable, *pt.grad(stable, self.parameters.variables, disconnected_inputs="ignore")]

    def value(self, point: np.ndarray) -> float:
        return float(self._as_written(*self.parameters.split(point))[0])

    @cached_property
    def _as_written(self) -> Interpreter:
        return Interpreter(self.parameters.variables, [self.log_density])
