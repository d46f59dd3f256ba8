"""What Numba's Python cannot say: raw addresses, the bits of a number, and a call by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

DOUBLES, INTEGERS = types.CPointer(types.float64), types.CPointer(types.int64)
# Every call by address passes this many words. A function ignores those beyond its own, in all the usual conventions.
WORDS_PASSED = 256

_WORD = ir.IntType(64)


def _conversion(source: Any, target: Any, instruction: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


doubles_at, integers_at = (_conversion(types.int64, pointer, "inttoptr") for pointer in (DOUBLES, INTEGERS))
as_bits, from_bits = (
    _conversion(types.float64, types.int64, "bitcast"),
    _conversion(types.int64, types.float64, "bitcast"),
)


@intrinsic
def offset(context: Any, pointer: Any, distance: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def call(context: Any, address: Any, words: Any) -> Any:
    """Gives the status of a function that Numba compiled: zero unless it raised."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.IntType(32), [_WORD] * WORDS_PASSED).as_pointer())
        return builder.call(
            function, [builder.load(builder.gep(arguments[1], [_WORD(i)])) for i in range(WORDS_PASSED)]
        )

    return types.int32(types.int64, INTEGERS), generate
