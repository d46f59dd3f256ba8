"""PyTensor's operations on single numbers, by the name of their class, as steps of a tape."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from hivmodels.inference.compiler import steps
from hivmodels.inference.compiler.kernel_calls import CannotRecord
from hivmodels.inference.compiler.tape import Operand, Tape, Varying

_ONE_STEP = {
    **{"Sub": steps.SUBTRACT, "TrueDiv": steps.DIVIDE, "LT": steps.LESS, "LE": steps.AT_MOST, "EQ": steps.EQUAL},
    **{"Exp": steps.EXP, "Sigmoid": steps.SIGMOID, "Sqrt": steps.SQRT, "Log": steps.LOG, "Log1p": steps.LOG1P},
    **{"Expm1": steps.EXPM1, "Softplus": steps.SOFTPLUS, "GammaLn": steps.LOG_GAMMA, "Erf": steps.ERF},
    **{"Erfc": steps.ERFC, "Abs": steps.ABS, "Sign": steps.SIGN, "Tanh": steps.TANH, "Sinh": steps.SINH},
    **{"Cosh": steps.COSH, "Sin": steps.SIN, "Cos": steps.COS, "ArcTan": steps.ARCTAN},
}
_HIGHEST_WHOLE_POWER = 16


class Arithmetic:
    """Each method takes operands of which at least one varies."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self.places = tape, tape.places
        step, less = tape.elementwise, partial(tape.elementwise, steps.LESS)
        self.rules: dict[str, Callable[..., Operand]] = {
            **{name: partial(step, kind) for name, kind in _ONE_STEP.items()},
            "Add": self.add,
            "Mul": self.multiply,
            "Pow": self.power,
            "Switch": self.where,
            "Identity": lambda x: x,
            "Second": lambda like, x: self.broadcast(x, np.broadcast_shapes(np.shape(like), np.shape(x))),
            "Neg": lambda x: self.multiply(x, -1),
            "Sqr": lambda x: self.power(x, 2),
            "Reciprocal": lambda x: step(steps.DIVIDE, 1, x),
            "Log2": lambda x: self.multiply(step(steps.LOG, x), 1 / np.log(2)),
            "Log10": lambda x: self.multiply(step(steps.LOG, x), 1 / np.log(10)),
            "Maximum": lambda *operands: reduce(partial(step, steps.MAXIMUM), operands),
            "Minimum": lambda *operands: self.multiply(
                self.apply("Maximum", *(self.multiply(operand, -1) for operand in operands)), -1
            ),
            "Clip": lambda x, low, high: self.where(less(x, low), low, self.where(less(high, x), high, x)),
            "GT": lambda x, y: less(y, x),
            "GE": lambda x, y: step(steps.AT_MOST, y, x),
            "NEQ": lambda x, y: self.negate(step(steps.EQUAL, x, y)),
            "IsNan": lambda x: self.negate(step(steps.EQUAL, x, x)),
            "IsInf": lambda x: step(steps.EQUAL, self.apply("Abs", x), np.inf),
            "AND": self.multiply,
            "OR": lambda *conditions: less(0, self.add(*conditions)),
            "Invert": self.negate,
            "Log1mexp": lambda x: self.where(
                less(x, -np.log(2)),
                step(steps.LOG1P, self.multiply(step(steps.EXP, x), -1)),
                step(steps.LOG, self.multiply(step(steps.EXPM1, x), -1)),
            ),
        }

    def apply(self, name: str, *operands: Operand) -> Operand:
        if (rule := self.rules.get(name.removeprefix("Scalar"))) is None:
            raise CannotRecord(f"the function {name}")
        return rule(*operands)

    def add(self, *operands: Operand) -> Operand:
        return self._combine(steps.ADD, np.add, operands)

    def multiply(self, *operands: Operand) -> Operand:
        return self._combine(steps.MULTIPLY, np.multiply, operands)

    def reduce(self, name: str, operand: Varying, axes: tuple[int, ...]) -> Operand:
        """Combines the elements along `axes` by Add, Mul, Maximum or Minimum."""
        if name == "Add":
            return self._tape.sum(operand, axes)
        places = np.moveaxis(operand.places, axes, range(len(axes)))
        places = places.reshape(int(np.prod(places.shape[: len(axes)])), *places.shape[len(axes) :])
        if not len(places):
            raise CannotRecord(f"{name} over no elements")
        while half := len(places) // 2:
            pairs = self.apply(name, Varying(places[:half]), Varying(places[half : 2 * half]))
            places = np.concatenate([pairs.places, places[2 * half :]])
        return Varying(np.asarray(places[0]))

    def negate(self, condition: Operand) -> Operand:
        return self._tape.elementwise(steps.EQUAL, condition, 0)

    def broadcast(self, operand: Operand, shape: tuple[int, ...]) -> Operand:
        if isinstance(operand, Varying):
            return Varying(np.broadcast_to(operand.places, shape))
        return np.broadcast_to(operand, shape)

    def where(self, condition: Operand, if_true: Operand, if_false: Operand) -> Operand:
        if isinstance(condition, Varying):
            return self._tape.elementwise(steps.WHERE, if_true, if_false, condition)
        if np.all(condition) or not np.any(condition):
            shape = np.broadcast_shapes(*map(np.shape, (condition, if_true, if_false)))
            return self.broadcast(if_true if np.all(condition) else if_false, shape)
        return Varying(np.where(condition, self._tape.places(if_true), self._tape.places(if_false)))

    def power(self, base: Operand, exponent: Operand) -> Operand:
        if (
            isinstance(exponent, Varying)
            or np.size(exponent) > 1
            or np.ravel(exponent)[0] not in range(1, _HIGHEST_WHOLE_POWER)
        ):
            return self._tape.elementwise(steps.POWER, base, exponent)
        half, is_odd = divmod(int(np.ravel(exponent)[0]), 2)
        return self.multiply(*[self.power(base, half)] * 2, *[base] * is_odd) if half else base

    def _combine(self, kind: int, function: np.ufunc, operands: tuple[Operand, ...]) -> Operand:
        """The constants are combined now, and the smallest arrays first."""
        constant = reduce(
            function, [np.asarray(o, float) for o in operands if not isinstance(o, Varying)], function.identity
        )
        varying = [operand for operand in operands if isinstance(operand, Varying)]
        parts = varying + [constant] * bool(np.any(constant != function.identity) or not varying)
        found = reduce(partial(self._tape.elementwise, kind), sorted(parts, key=lambda part: np.prod(np.shape(part))))
        return self.broadcast(found, np.broadcast_shapes(*map(np.shape, operands)))
