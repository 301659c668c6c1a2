"""Processor instructions that numba has no words for. They can be called only from kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic


def _chooser(comparison: str) -> Any:
    def choose(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first_wins = builder.fcmp_ordered(comparison, *values, flags=["fast"])
            return builder.select(first_wins, *values, flags=["fast"])

        return a(a, a), generate

    return intrinsic(choose)


larger, smaller = _chooser(">"), _chooser("<")
"""`max` and `min` of finite floats. A loop that accumulates with the built-ins never vectorises."""


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start loading `array[row]` into the cache. A row out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer())
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        for_reading, keep_near, as_data = number(0), number(3), number(1)
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, for_reading, keep_near, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def set_bits(_: Any, word: Any) -> Any:
    """Return how many bits of a 64-bit word are 1."""
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])
