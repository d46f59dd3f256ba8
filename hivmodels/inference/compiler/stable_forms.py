"""Expressions that overflow or lose their digits if taken as written. PyMC writes them so, and counts on a rewrite."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hivmodels.inference.compiler.elementwise import Arithmetic
from hivmodels.inference.compiler.interpreter import scalar_name
from hivmodels.inference.compiler.tape import Operand, Varying


class StableForms:
    """`operand_of` gives what stands for a variable on the tape."""

    def __init__(self, arithmetic: Arithmetic, operand_of: Callable[[Any], Operand]) -> None:
        self._arithmetic, self._operand_of = arithmetic, operand_of

    def of(self, node: Any) -> Operand | None:
        """The node's result in a stable form, or None if it needs none."""
        name = scalar_name(node)
        if name == "Log1p":
            return self._log_of_one_plus(*self._signed(node.inputs[0]))
        if name == "Log":
            return self._log(node.inputs[0])
        sign, term = self._one_plus(node) or (1, None)
        if sign < 0 and (x := self._inside(term, "Sigmoid")):
            return self._arithmetic.apply("Sigmoid", self._negative(x))
        return None

    def _log(self, variable: Any) -> Operand | None:
        node = variable.owner
        if x := self._inside(variable, "Exp"):
            return x
        if x := self._inside(variable, "Sigmoid"):
            return self._log_sigmoid(x)
        if signed := self._one_plus(node):
            return self._log_of_one_plus(*signed)
        if scalar_name(node) == "Add" and all(_is_exp(term) for term in node.inputs):
            return self._log_sum_exp(Varying(np.stack(np.broadcast_arrays(*map(self._exponent, node.inputs)))), (0,))
        total = _unpadded(variable).owner
        if total and type(total.op).__name__ == "Sum" and (x := self._inside(total.inputs[0], "Exp")):
            found = self._log_sum_exp(x, tuple(range(len(x.shape)) if total.op.axis is None else total.op.axis))
            return Varying(found.places.reshape(self._operand_of(variable).shape))
        return None

    def _log_of_one_plus(self, sign: int, term: Any) -> Operand:
        if x := self._inside(term, "Exp"):
            return self._arithmetic.apply("Softplus" if sign > 0 else "Log1mexp", x)
        if sign < 0 and (x := self._inside(term, "Sigmoid")):
            return self._log_sigmoid(self._negative(x))
        return self._arithmetic.apply("Log1p", self._arithmetic.multiply(self._operand_of(term), sign))

    def _log_sigmoid(self, x: Operand) -> Operand:
        return self._negative(self._arithmetic.apply("Softplus", self._negative(x)))

    def _log_sum_exp(self, x: Varying, axes: tuple[int, ...]) -> Operand:
        apply = self._arithmetic.apply
        largest = self._arithmetic.reduce("Maximum", x, axes)
        shift = self._arithmetic.where(apply("IsInf", largest), 0.0, largest)
        terms = apply("Exp", apply("Sub", x, Varying(np.expand_dims(shift.places, axes))))
        return apply("Add", shift, apply("Log", self._arithmetic.reduce("Add", terms, axes)))

    def _exponent(self, variable: Any) -> np.ndarray:
        """The places of x, for a variable that is exp(x)."""
        places = self._arithmetic.places(self._operand_of(_unpadded(variable).owner.inputs[0]))
        return places.reshape(np.shape(self._operand_of(variable)))

    def _negative(self, x: Operand) -> Operand:
        return self._arithmetic.multiply(x, -1)

    def _inside(self, variable: Any, name: str) -> Varying | None:
        """x, if the variable is the function `name` of an x that varies."""
        x = self._operand_of(variable.owner.inputs[0]) if scalar_name(variable.owner) == name else None
        return x if isinstance(x, Varying) else None

    def _one_plus(self, node: Any) -> tuple[int, Any] | None:
        """The sign and the variable x, if the node is 1 + x or 1 - x."""
        if scalar_name(node) not in ("Add", "Sub") or len(node.inputs) != 2:
            return None
        first, second = node.inputs
        if scalar_name(node) == "Sub":
            return (-1, second) if self._is_one(first) else None
        return self._signed(second) if self._is_one(first) else self._signed(first) if self._is_one(second) else None

    def _signed(self, variable: Any) -> tuple[int, Any]:
        return (-1, variable.owner.inputs[0]) if scalar_name(variable.owner) == "Neg" else (1, variable)

    def _is_one(self, variable: Any) -> bool:
        operand = self._operand_of(variable)
        return not isinstance(operand, Varying) and np.size(operand) == 1 and bool(np.ravel(operand)[0] == 1)


def _is_exp(variable: Any) -> bool:
    return scalar_name(_unpadded(variable).owner) == "Exp"


def _unpadded(variable: Any) -> Any:
    """The variable before any axes of length 1 were added to it, for broadcasting."""
    if (node := variable.owner) and type(node.op).__name__ == "DimShuffle":
        kept = [axis for axis in node.op.new_order if axis != "x"]
        return _unpadded(node.inputs[0]) if kept == sorted(kept) else variable
    return variable
