"""A PyMC model's log density, split into its structure and the numbers that feed it."""

import hashlib
import inspect
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.compile import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph, vectorize_graph
from pytensor.graph.basic import Constant
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import Assert

from hivmodels._lazy import PyMCModel, Tensor
from hivmodels.inference.compiler.digamma import use_cacheable_digamma
from hivmodels.inference.stacks import library_versions, python_mode

_DRAWS_AT_ONCE = 500


def evaluator(inputs: list[Tensor], outputs: Any) -> Any:
    return pytensor.function(inputs, outputs, mode=python_mode(), on_unused_input="ignore", accept_inplace=True)


def evaluator_of_many(inputs: list[Tensor], outputs: Any) -> Any:
    """For inputs that have one more axis in front."""
    stacked = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in inputs]
    return evaluator(stacked, vectorize_graph(outputs, dict(zip(inputs, stacked, strict=True))))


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
        reaches = []
        for variable in self.variables:
            prior = getattr(self.model.values_to_rvs[variable].tag, "prior", None)
            unbounded = prior is not None and np.isinf(prior.support).all()
            reaches.append(min(1, np.ptp(prior.quantile([0.025, 0.975])) / 2) if prior and unbounded else 1)
        reach = np.repeat(reaches, np.diff(self.edges))
        return self.centre + reach * np.random.default_rng(seed).uniform(-1, 1, len(reach))

    def split(self, points: np.ndarray) -> list[np.ndarray]:
        """Each variable's values; `points` may have leading axes."""
        return [
            points[..., start:end].reshape((*points.shape[:-1], *shape))
            for (start, end), shape in zip(pairwise(self.edges), self.shapes, strict=True)
        ]

    def constrain(self, points: np.ndarray) -> xr.Dataset:
        """The free and deterministic variables at `points`, of shape (chain, draw, parameter)."""
        named = [*self.model.free_RVs, *self.model.deterministics]
        evaluate = evaluator_of_many(self.variables, self.model.replace_rvs_by_values(named))
        flat = points.reshape(-1, points.shape[-1])
        columns: list[np.ndarray] = []
        for start in range(0, len(flat), _DRAWS_AT_ONCE):
            parts = evaluate(*self.split(flat[start : start + _DRAWS_AT_ONCE]))
            columns = columns or [
                np.empty((len(flat), *part.shape[part.ndim - variable.ndim :]), part.dtype)
                for variable, part in zip(named, parts, strict=True)
            ]
            for column, part in zip(columns, parts, strict=True):
                column[start : start + _DRAWS_AT_ONCE] = part
        variables = {}
        for variable, column in zip(named, columns, strict=True):
            dims = self.model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims)]
            variables[variable.name] = (["chain", "draw", *dims], column.reshape(*points.shape[:2], *column.shape[1:]))
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: list(labels) for dim, labels in self.model.coords.items() if dim in used and labels is not None}
        return xr.Dataset(variables, {"chain": range(points.shape[0]), "draw": range(points.shape[1]), **coords})


class Density:
    """A scalar of the parameters, with everything that depends on the data alone computed once.

    What is left of the graph is its structure: two models with one `fingerprint` can share compiled code.
    """

    def __init__(self, parameters: Parameters, log_density: Tensor) -> None:
        self.parameters = parameters
        log_density = _with_lengths_as_data(_merged(log_density), parameters)
        precomputed = list(_data_frontier(log_density, parameters.variables))
        self.data = [np.array(value, order="C") for value in evaluator([], precomputed)()]
        placeholders = [variable.type() for variable in precomputed]
        self.inputs = [*parameters.variables, *placeholders]
        self._log_density = clone_replace(log_density, dict(zip(precomputed, placeholders, strict=True)))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(library_versions()).encode())
        _digest_graph(digest, self.inputs, [self._log_density])
        return digest.hexdigest()

    def with_gradient(self) -> list[Tensor]:
        """The density, then its gradient in each variable."""
        use_cacheable_digamma()
        # Rewriting first makes the gradient of such forms as log(sigmoid(x)) stable too.
        with pytensor.config.change_flags(mode=python_mode(), cxx=""):
            stable = rewrite_graph(self._log_density, include=["canonicalize", "stabilize"], clone=False)
        return [stable, *pt.grad(stable, self.parameters.variables, disconnected_inputs="ignore")]

    def value(self, point: np.ndarray) -> float:
        """In NumPy, uncompiled: the reference against which compiled code is checked."""
        with np.errstate(all="ignore"):
            return float(evaluator(self.inputs, self._log_density)(*self.parameters.split(point), *self.data))


def _merged(output: Tensor) -> Tensor:
    """PyMC copies the graph above each likelihood. Once their data are cut out, the copies could not be merged."""
    graph = FunctionGraph(outputs=[clone_replace(output)], clone=False)
    MergeOptimizer().rewrite(graph)
    return graph.outputs[0]


def _with_lengths_as_data(output: Tensor, parameters: Parameters) -> Tensor:
    """Settles each check that two axes are equally long. PyMC 5 writes these in an order that varies by run."""
    lengths = [
        variable
        for variable in ancestors([output])
        if variable.owner and isinstance(variable.owner.op, Assert) and variable.type == pt.lscalar
    ]
    if not lengths:
        return output
    with np.errstate(all="ignore"):
        values = evaluator(parameters.variables, lengths)(*parameters.split(parameters.centre))
    settled = {length: pytensor.shared(np.asarray(value)) for length, value in zip(lengths, values, strict=True)}
    return clone_replace(output, settled)


def _data_frontier(output: Tensor, parameters: list[Tensor]) -> Iterator[Tensor]:
    """The last variables that depend on shared data and on no parameter."""
    roots = [v for v in ancestors([output]) if v.owner is None and not isinstance(v, Constant)]
    shared = {root for root in roots if isinstance(root, SharedVariable)}
    varying, fixed, found = set(parameters), set(shared), set()
    for node in FunctionGraph(roots, [output], clone=False).toposort():
        # Slices and the like cannot be passed in, so what they need is passed in their place.
        passable = all(isinstance(result.type, pt.TensorType) for result in node.outputs)
        if varying.intersection(node.inputs) or (fixed.intersection(node.inputs) and not passable):
            varying.update(node.outputs)
            for variable in node.inputs:
                if variable in fixed and variable not in found:
                    found.add(variable)
                    yield variable
        elif fixed.intersection(node.inputs):
            fixed.update(node.outputs)


def _digest_graph(digest: Any, inputs: list[Tensor], outputs: list[Tensor]) -> None:
    number = {variable: i for i, variable in enumerate(inputs)}
    digest.update(repr([variable.type for variable in inputs]).encode())
    for node in FunctionGraph(inputs, outputs, clone=False).toposort():
        for variable in node.inputs:
            if variable in number:
                digest.update(f"<{number[variable]}>".encode())
            elif isinstance(variable.data, np.ndarray):
                digest.update(repr(variable.type).encode() + variable.data.tobytes())
            else:
                digest.update(repr(variable.data).encode())
        _digest_op(digest, node.op)
        for variable in node.outputs:
            number[variable] = len(number)
            digest.update(repr(variable.type).encode())
    digest.update(repr([number.get(variable) for variable in outputs]).encode())


def _digest_op(digest: Any, op: Any) -> None:
    properties = [str(getattr(op, name)) for name in getattr(op, "__props__", ())]
    digest.update(repr((type(op).__qualname__, str(op), properties)).encode())
    if hasattr(op, "core_op"):
        _digest_op(digest, op.core_op)
    if hasattr(op, "inner_outputs"):
        _digest_graph(digest, list(op.inner_inputs), list(op.inner_outputs))
    module = inspect.getmodule(getattr(getattr(op, "function", None), "py_func", type(op)))
    if module and module.__name__.partition(".")[0] not in ("pymc", "pytensor"):
        # An op of our own or the user's may change while no version number does.
        try:
            digest.update(inspect.getsource(module).encode())
        except (OSError, TypeError):
            digest.update(np.random.default_rng().bytes(16))
