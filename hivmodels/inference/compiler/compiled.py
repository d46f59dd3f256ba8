"""A log density with its gradient, as the C callback that nutpie calls."""

import warnings
from collections.abc import Callable

import numpy as np
from pymc.pytensorf import compile as compile_graph

from hivmodels.errors import FitWarning
from hivmodels.inference.compiler.density import Density
from hivmodels.inference.compiler.evaluation import NOT_ON_TAPE, any_failure_is_the_tapes
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.tape import CALLBACK, Callback, Workspace
from hivmodels.inference.compiler.tracing import record
from hivmodels.inference.compiler.verification import verify


class CompiledDensity:
    """On a tape that has been checked against the graph. Raises one of `NOT_ON_TAPE` if there can be none."""

    def __init__(self, density: Density) -> None:
        self.density, parameters = density, density.parameters
        self.size = len(parameters.centre)
        point = parameters.centre + np.random.default_rng(0).uniform(-0.1, 0.1, self.size)
        with any_failure_is_the_tapes():
            self.tape, (result,) = record(parameters.variables, parameters.split(point), [density.log_density])
            self._result = int(self.tape.places(result.operand))
            self._own = self.callback()
            verify(density, self.unchecked)

    def callback(self) -> Callback:
        """Each thread needs its own."""
        return Workspace(self.tape, self._result)

    def unchecked(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and gradient as they come, finite or not. What a kernel's error left undone is NaN."""
        arrays = np.array(point, float), np.full(self.size, np.nan), np.full(1, np.nan), self._own.header
        CALLBACK(self._own.address)(self.size, *(array.ctypes.data for array in arrays))
        return float(arrays[2][0]), arrays[1]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus infinity where the density or its gradient is not finite."""
        return _if_finite(*self.unchecked(point))


def value_and_gradient(density: Density) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """A `CompiledDensity`; or else, with a warning, the same function as PyTensor compiles it."""
    try:
        return CompiledDensity(density)
    except NOT_ON_TAPE as error:
        warnings.warn(why_by_pytensor(error), FitWarning, stacklevel=2)
    with warnings.catch_warnings():
        ignore_compiler_notes()
        variables = density.parameters.variables
        function = compile_graph(variables, density.with_gradient(), mode="NUMBA", on_unused_input="ignore")
        function(*density.parameters.split(density.parameters.centre))

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, *parts = function(*density.parameters.split(np.array(point, float)))
        except (ArithmeticError, ValueError):
            # Such as a matrix that is singular at this point.
            return -np.inf, np.zeros(len(point))
        return _if_finite(float(value), np.concatenate([np.ravel(part) for part in parts]))

    return evaluate


def why_by_pytensor(error: Exception) -> str:
    """Tells the user of one of `NOT_ON_TAPE`."""
    cause = f"hivmodels's own compiler could not handle {error}" if isinstance(error, CannotRecord) else str(error)
    return f"PyTensor compiled this model, since {cause}. That takes longer, and the results are as valid."


def ignore_compiler_notes() -> None:
    """Those about PyTensor's C backend and Numba's cache, of which neither is needed."""
    warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS|Cannot cache compiled function")


def _if_finite(value: float, gradient: np.ndarray) -> tuple[float, np.ndarray]:
    is_finite = np.isfinite(value) and np.isfinite(gradient).all()
    return (value, gradient) if is_finite else (-np.inf, np.zeros(len(gradient)))
