"""Runs a tape forwards for its value, and backwards for its gradient. It is compiled once, whatever the model."""

import math
from functools import cache
from typing import Any

from numba import types

from hivmodels._jit import c_callback, inner
from hivmodels.inference.compiler import steps
from hivmodels.inference.compiler.functions import chain, exp, slope_of, value_of
from hivmodels.inference.compiler.pointers import DOUBLES, INTEGERS, call, doubles_at, integers_at, offset

# nutpie's callback: the number of parameters, the point, then where to put the gradient and the value, and a header.
SIGNATURE = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, INTEGERS)
# nutpie treats a status above zero as a divergence.
_FAILED = 1


@inner
def _call_kernel(description: Any) -> bool:
    """The description is the function's address and then its arguments. Says whether it ran without raising."""
    return call(description[0], offset(description, 1)) == 0


@inner
def _forwards(step: Any, table: Any, memory: Any) -> bool:
    kind, size = step[0], step[1]
    out, a, b = offset(memory, step[2]), offset(memory, step[3]), offset(memory, step[4])
    if kind == steps.MULTIPLY:
        for i in range(size):
            out[i] = a[i] * b[i]
    elif kind == steps.ADD:
        for i in range(size):
            out[i] = a[i] + b[i]
    elif kind == steps.SUBTRACT:
        for i in range(size):
            out[i] = a[i] - b[i]
    elif kind == steps.GATHER:
        places = offset(table, step[3])
        for i in range(size):
            out[i] = memory[places[i]]
    elif kind == steps.DIVIDE:
        for i in range(size):
            out[i] = a[i] / b[i]
    elif kind == steps.SUM:
        length = step[4]
        for i in range(size):
            total = 0.0
            for j in range(length):
                total += a[i * length + j]
            out[i] = total
    elif kind == steps.EXP:
        for i in range(size):
            out[i] = exp(a[i])
    elif kind == steps.SIGMOID:
        for i in range(size):
            out[i] = 1 / (1 + exp(-a[i]))
    elif kind == steps.KERNEL:
        return _call_kernel(offset(table, step[3]))
    elif kind == steps.WHERE:
        condition = offset(memory, step[5])
        for i in range(size):
            out[i] = a[i] if condition[i] != 0 else b[i]
    elif kind == steps.MAXIMUM:
        for i in range(size):
            out[i] = a[i] if a[i] >= b[i] or math.isnan(a[i]) else b[i]
    elif kind >= steps.LESS:
        for i in range(size):
            out[i] = (kind != steps.EQUAL and a[i] < b[i]) or (kind != steps.LESS and a[i] == b[i])
    else:
        for i in range(size):
            out[i] = math.pow(a[i], b[i]) if kind == steps.POWER else value_of(kind, a[i])
    return True


@inner
def _add_product(target: Any, pull: Any, factor: Any, size: int) -> None:
    for i in range(size):
        target[i] += chain(pull[i], factor[i])


@inner
def _add_multiple(target: Any, pull: Any, factor: float, size: int) -> None:
    for i in range(size):
        target[i] += pull[i] * factor


@inner
def _backwards(step: Any, table: Any, memory: Any, pulls: Any) -> bool:
    """Passes the gradient of a step's result to its operands. Every product goes through `chain`."""
    kind, size, a_varies, b_varies = step[0], step[1], step[3] >= 0, step[4] >= 0
    out, a, b = offset(memory, step[2]), offset(memory, step[3]), offset(memory, step[4])
    pull, on_a, on_b = offset(pulls, step[2]), offset(pulls, step[3]), offset(pulls, step[4])
    if not (a_varies or (b_varies and kind != steps.SUM)):
        return True
    if kind == steps.MULTIPLY:
        _add_product(on_a, pull, b, size * a_varies)
        _add_product(on_b, pull, a, size * b_varies)
    elif kind == steps.ADD or kind == steps.SUBTRACT:
        _add_multiple(on_a, pull, 1.0, size * a_varies)
        _add_multiple(on_b, pull, 1.0 if kind == steps.ADD else -1.0, size * b_varies)
    elif kind == steps.GATHER:
        places = offset(table, step[3])
        for i in range(size):
            if places[i] >= 0:
                pulls[places[i]] += pull[i]
    elif kind == steps.DIVIDE:
        for i in range(size):
            pull[i] = chain(pull[i], 1 / b[i])
        _add_multiple(on_a, pull, 1.0, size * a_varies)
        for i in range(size * b_varies):
            on_b[i] -= chain(pull[i], out[i])
    elif kind == steps.SUM:
        length = step[4]
        for i in range(size):
            share = pull[i]
            for j in range(length):
                on_a[i * length + j] += share
    elif kind == steps.EXP:
        _add_product(on_a, pull, out, size)
    elif kind == steps.SIGMOID:
        for i in range(size):
            on_a[i] += chain(pull[i], out[i] * (1 - out[i]))
    elif kind == steps.KERNEL:
        # A kernel whose whole result is discarded may hold NaN, and its adjoint does not use `chain`.
        for i in range(size):
            if pull[i] != 0:
                return _call_kernel(offset(table, step[4]))
    elif kind == steps.MAXIMUM:
        for i in range(size):
            if a_varies if out[i] == a[i] else b_varies:
                (on_a if out[i] == a[i] else on_b)[i] += pull[i]
    elif kind == steps.WHERE:
        condition = offset(memory, step[5])
        for i in range(size):
            if a_varies if condition[i] != 0 else b_varies:
                (on_a if condition[i] != 0 else on_b)[i] += pull[i]
    elif kind == steps.POWER:
        for i in range(size):
            if a_varies:
                on_a[i] += chain(pull[i], chain(b[i], math.pow(a[i], b[i] - 1)))
            if b_varies and a[i] != 0:
                on_b[i] += chain(pull[i], chain(out[i], math.log(a[i])))
    elif kind < steps.LESS:
        for i in range(size):
            on_a[i] += chain(pull[i], slope_of(kind, a[i], out[i]))
    return True


def _evaluate(size: Any, point: Any, gradient: Any, value: Any, header: Any) -> int:
    """The header is described in `tape.Workspace`."""
    count, tape, table = header[0], integers_at(header[1]), integers_at(header[2])
    memory, pulls, result = doubles_at(header[3]), doubles_at(header[4]), header[6]
    for i in range(size):
        memory[i] = point[i]
    for n in range(count):
        if not _forwards(offset(tape, n * steps.WIDTH), table, memory):
            return _FAILED
    total = value[0] = memory[result]
    if not header[7]:
        return 0
    for i in range(header[5]):
        pulls[i] = 0.0
    if result >= 0:
        pulls[result] = 1.0
    for n in range(count - 1, -1, -1):
        if not _backwards(offset(tape, n * steps.WIDTH), table, memory, pulls):
            return _FAILED
    for i in range(size):
        gradient[i] = pulls[i]
        total += pulls[i]
    return 0 if math.isfinite(total) else _FAILED


@cache
def machine() -> Any:
    """Has the C function's `address`."""
    return c_callback(_evaluate, SIGNATURE)
