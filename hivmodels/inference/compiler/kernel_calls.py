"""Describes a call of a Numba function as the words that its machine code takes, so that no wrapper is compiled."""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from hivmodels.inference.compiler.pointers import WORDS_PASSED


class CannotRecord(Exception):
    """The graph holds something that no tape can."""


@dataclass(frozen=True)
class Argument:
    """An array like `example`. It is that very array, unless it has a `place` in the memory, or among the pulls."""

    example: np.ndarray
    place: int | None = None
    is_pull: bool = False


@dataclass(frozen=True)
class Call:
    address: int
    arguments: list[Argument]
    # For each array that comes back: where it goes, or a negative number for nowhere; its size; and its axes.
    results: list[tuple[int, int, int]]

    @classmethod
    def of(cls, function: Any, arguments: list[Argument], targets: list[tuple[int, int]]) -> "Call":
        """`targets` are the place and size of each result."""
        if not isinstance(function, numba.core.registry.CPUDispatcher):
            raise CannotRecord(f"{function} is not compiled by Numba")
        kinds = tuple(numba.typeof(argument.example) for argument in arguments)
        function.compile(kinds)
        code = function.overloads[kinds]
        returned = code.signature.return_type
        arrays = list(returned) if isinstance(returned, numba.types.BaseTuple) else [returned]
        if not all(isinstance(a, numba.types.Array) and (a.layout, a.dtype) == ("C", numba.float64) for a in arrays):
            raise CannotRecord(f"{function} returns {returned}")
        words = code.target_context.call_conv.get_function_type(returned, kinds).args
        is_as_assumed = all(word == ir.IntType(64) or isinstance(word, ir.PointerType) for word in words)
        if not (is_as_assumed and len(words) == 2 + sum(5 + 2 * kind.ndim for kind in kinds) <= WORDS_PASSED):
            raise CannotRecord(f"{function} takes its arguments in an unknown way")
        results = [(*target, array.ndim) for target, array in zip(targets, arrays, strict=True)]
        return cls(code.library.get_pointer_to_function(code.fndesc.llvm_func_name), arguments, results)

    @property
    def length(self) -> int:
        """Of the description, with room at its end for an exception and for the arrays that come back."""
        return 3 + WORDS_PASSED + sum(3 + 5 + 2 * axes for *_, axes in self.results)

    def describe(self, room: np.ndarray, memory: int, pulls: int) -> None:
        """Writes what `machine._call_kernel` reads. `memory` and `pulls` are the addresses of their place zero."""
        results = [len(self.results), *(number for result in self.results for number in result)]
        exception = room.ctypes.data + room.itemsize * (1 + WORDS_PASSED + len(results))
        words = [self.address, exception + room.itemsize, exception]
        for argument in self.arguments:
            array, data = argument.example, argument.example.ctypes.data
            if argument.place is not None:
                data = (pulls if argument.is_pull else memory) + array.itemsize * argument.place
            words += [0, 0, array.size, array.itemsize, data, *array.shape, *array.strides]
        room[: len(words)] = words
        room[1 + WORDS_PASSED :][: len(results)] = results
