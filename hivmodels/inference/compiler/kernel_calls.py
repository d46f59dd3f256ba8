"""Describes a call of a Numba function as the words that its machine code takes, so that no wrapper is compiled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from hivmodels._internals.numba import LEADING_WORDS, address_of, words_of
from hivmodels.inference.compiler.pointers import WORDS_PASSED

Region: TypeAlias = Literal["memory", "pulls", "scratch"]


class CannotRecord(Exception):
    """The graph holds something that no tape can. The message names it, to follow "could not handle"."""


@dataclass(frozen=True)
class Argument:
    """An array like `example`. It is that very array, unless it has a `place` in a `region` of the workspace."""

    example: np.ndarray
    place: int | None = None
    region: Region = "memory"


@dataclass(frozen=True)
class Call:
    address: int
    arguments: list[Argument]

    # The address, the words passed, and room for what the function returns or raises.
    length = 1 + WORDS_PASSED + LEADING_WORDS

    @classmethod
    def of(cls, function: Any, arguments: list[Argument], as_tuple: bool) -> "Call":
        arrays = [argument.example for argument in arguments]
        if LEADING_WORDS + sum(len(words_of(array, 0)) for array in arrays) > WORDS_PASSED:
            raise CannotRecord("a kernel with so many arguments")
        return cls(address_of(function, arrays, as_tuple), arguments)

    def describe(self, room: np.ndarray, starts: Mapping[Region, int]) -> None:
        """Writes the function's address and its words. `starts` has the address of each region's place zero."""
        spare = room[-LEADING_WORDS:].ctypes.data
        words = [self.address, *range(spare, spare + LEADING_WORDS * room.itemsize, room.itemsize)]
        for argument in self.arguments:
            array, place = argument.example, argument.place
            data = array.ctypes.data if place is None else starts[argument.region] + array.itemsize * place
            words += words_of(array, data)
        room[: len(words)] = words
