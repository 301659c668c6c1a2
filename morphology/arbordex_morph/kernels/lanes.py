"""`Lanes`: a SIMD vector of eight single-precision numbers that a kernel works on at once.

They take `+`, `-`, `*` and `/`, with each other and with plain numbers. numba vectorises only
simple loops by itself, and LLVM turns these into whatever vector instructions a processor has.
No lane ever affects another, except in `total` and `least`. All of this works only in kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from arbordex_morph.kernels.compiled import inner_kernel

Lanes: TypeAlias = Any
LANES = 8
TAG_BITS = 9
"""How many of a number's lowest bits `tagged` takes over. That leaves it four digits."""

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INTEGER, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _shuffled(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INTEGERS, order))


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INTEGER(0))
    return _shuffled(builder, vector, vector, [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors, with a plain number in every lane."""
    return [
        value
        if kind == _lanes
        else _repeated(builder, context.cast(builder, value, kind, types.float32))
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _define_operator(function: Any, instruction: str) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: _lanes if _lanes in (a, b) else None

    @lower_builtin(function, _LanesType, _LanesType)
    @lower_builtin(function, _LanesType, types.Number)
    @lower_builtin(function, types.Number, _LanesType)
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=["fast"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, f"i{_name}"), _instruction)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a code generator that hands `emit` the builder and the arguments as vectors."""
    return lambda context, builder, *call: emit(builder, *_operands(context, builder, *call))


def _choose(builder: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    is_less = builder.fcmp_ordered("<", a, b, flags=["fast"])
    return builder.select(is_less, if_less, otherwise, flags=["fast"])


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return _lanes(number), _lanewise(lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return 0 to 7."""
    return _lanes(), lambda *call: _FLOATS([float(lane) for lane in range(LANES)])


@intrinsic
def where_less(_: Any, a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return _lanes(a, b, if_less, otherwise), _lanewise(_choose)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b))


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, [vector])

    return _lanes(a), _lanewise(emit)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for width in (4, 2, 1):
            swapped = _shuffled(builder, vector, vector, [lane ^ width for lane in range(LANES)])
            vector = combine(builder, vector, swapped)
        return builder.extract_element(vector, _INTEGER(0))

    return _lanewise(emit)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """Return the sum of the lanes."""
    return types.float32(a), _reduction(lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def least(_: Any, a: Any) -> Any:
    """Return the smallest of the lanes."""
    return types.float32(a), _reduction(lambda builder, a, b: _choose(builder, a, b, a, b))


@intrinsic
def tagged(_: Any, a: Any, tags: Any) -> Any:
    """Put a whole number into the lowest bits, so that a minimum tells where it came from."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if tags == _lanes:
            low = builder.fptosi(values[1], _INTEGERS)
        else:
            low = _repeated(builder, context.cast(builder, values[1], tags, types.int32))
        high = builder.and_(builder.bitcast(values[0], _INTEGERS), _INTEGERS(-(2**TAG_BITS)))
        return builder.bitcast(builder.or_(high, low), _FLOATS)

    return _lanes(a, tags), generate


@intrinsic
def tag_of(_: Any, a: Any) -> Any:
    """Return the tags of `Lanes`, or the tag of one number taken from them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _INTEGERS if a == _lanes else _INTEGER
        tags = builder.and_(builder.bitcast(values[0], kind), kind(2**TAG_BITS - 1))
        return builder.sitofp(tags, _FLOATS) if a == _lanes else tags

    return (_lanes if a == _lanes else types.int32)(a), generate


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    assert kind.dtype == types.float32 and kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return a row of a contiguous float32 array, which is taken as rows of eight."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, row: Any, a: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def columns_of(_: Any, array: Any, rows: Any) -> Any:
    """Load the row that each lane names, and return the eight columns of those rows."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.fptosi(values[1], _INTEGERS)
        each = (builder.extract_element(numbers, _INTEGER(lane)) for lane in range(LANES))
        pointers = (_row_pointer(context, builder, array, values[0], row) for row in each)
        vectors = [builder.load(pointer, align=4) for pointer in pointers]
        for width in (4, 2, 1):  # A transpose swaps the off-diagonal blocks of each size.
            low = [lane + LANES - width if lane & width else lane for lane in range(LANES)]
            high = [lane + width for lane in low]
            vectors = [
                _shuffled(builder, vectors[at & ~width], vectors[at | width], order)
                for at, order in enumerate(high if at & width else low for at in range(LANES))
            ]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_lanes, LANES)(array, _lanes), generate


@inner_kernel
def load_three(array: Any, first: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return three consecutive rows, which `axes` takes as a vector."""
    return load(array, first), load(array, first + 1), load(array, first + 2)


@inner_kernel
def store_three(array: Any, first: int, rows: tuple[Lanes, Lanes, Lanes]) -> None:
    store(array, first, rows[0])
    store(array, first + 1, rows[1])
    store(array, first + 2, rows[2])
