"""The types and the LLVM code of what `lanes` and `instructions` declare."""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

from arbordex_morph.kernels import instructions, lanes
from arbordex_morph.kernels.lanes import LANES, TAG_BITS

_INTEGER = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INTEGER, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _defines(declared: Callable[..., Any]) -> Callable[[Any], None]:
    """Decorate a function from the types of the arguments to a signature and a code generator."""

    def register(define: Any) -> None:
        type_callable(declared)(lambda _: wraps(define)(lambda *kinds: define(*kinds)[0]))

        @lower_builtin(declared, types.VarArg(types.Any))
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return define(*signature.args)[1](context, builder, signature, values)

    return register


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INTEGERS, order))


def _broadcast(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INTEGER(0))
    return _shuffle(builder, vector, vector, [0] * LANES)


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the arguments as vectors, with a plain number in every lane."""
    return [
        value
        if kind == _lanes
        else _broadcast(builder, context.cast(builder, value, kind, types.float32))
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


@_defines(lanes.spread)
def _spread(number: Any) -> Any:
    return _lanes(number), _lanewise(lambda builder, vector: vector)


@_defines(lanes.lane_numbers)
def _lane_numbers() -> Any:
    return _lanes(), lambda *call: _FLOATS([float(lane) for lane in range(LANES)])


@_defines(lanes.where_less)
def _where_less(a: Any, b: Any, if_less: Any, otherwise: Any) -> Any:
    return _lanes(a, b, if_less, otherwise), _lanewise(_choose)


@_defines(lanes.minimum)
def _minimum(a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(lambda builder, a, b: _choose(builder, a, b, a, b))


@_defines(lanes.maximum)
def _maximum(a: Any, b: Any) -> Any:
    return _lanes(a, b), _lanewise(lambda builder, a, b: _choose(builder, b, a, a, b))


@_defines(lanes.sqrt)
def _sqrt(a: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        function = get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32")
        return builder.call(function, [vector])

    return _lanes(a), _lanewise(emit)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        for width in (4, 2, 1):
            swapped = _shuffle(builder, vector, vector, [lane ^ width for lane in range(LANES)])
            vector = combine(builder, vector, swapped)
        return builder.extract_element(vector, _INTEGER(0))

    return _lanewise(emit)


@_defines(lanes.total)
def _total(a: Any) -> Any:
    return types.float32(a), _reduction(lambda builder, a, b: builder.fadd(a, b))


@_defines(lanes.least)
def _least(a: Any) -> Any:
    return types.float32(a), _reduction(lambda builder, a, b: _choose(builder, a, b, a, b))


@_defines(lanes.tag_low_bits)
def _tagged(a: Any, tags: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if tags == _lanes:
            low = builder.fptosi(values[1], _INTEGERS)
        else:
            low = _broadcast(builder, context.cast(builder, values[1], tags, types.int32))
        high = builder.and_(builder.bitcast(values[0], _INTEGERS), _INTEGERS(-(2**TAG_BITS)))
        return builder.bitcast(builder.or_(high, low), _FLOATS)

    return _lanes(a, tags), generate


@_defines(lanes.tag_of)
def _tag_of(a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _INTEGERS if a == _lanes else _INTEGER
        tags = builder.and_(builder.bitcast(values[0], kind), kind(2**TAG_BITS - 1))
        return builder.sitofp(tags, _FLOATS) if a == _lanes else tags

    return (_lanes if a == _lanes else types.int32)(a), generate


def _row_pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    assert kind.dtype == types.float32 and kind.layout == "C"
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [row])


@_defines(lanes.load)
def _load(array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), generate


@_defines(lanes.store)
def _store(array: Any, row: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row_pointer(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@_defines(lanes.columns_of)
def _columns_of(array: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = builder.fptosi(values[1], _INTEGERS)
        lanes = (builder.extract_element(numbers, _INTEGER(lane)) for lane in range(LANES))
        pointers = (_row_pointer(context, builder, array, values[0], row) for row in lanes)
        vectors = [builder.load(pointer, align=4) for pointer in pointers]
        for width in (4, 2, 1):  # A transpose swaps the off-diagonal blocks of each size.
            low = [lane + LANES - width if lane & width else lane for lane in range(LANES)]
            high = [lane + width for lane in low]
            vectors = [
                _shuffle(builder, vectors[at & ~width], vectors[at | width], order)
                for at, order in enumerate(high if at & width else low for at in range(LANES))
            ]
        return context.make_tuple(builder, signature.return_type, vectors)

    return types.UniTuple(_lanes, LANES)(array, _lanes), generate


def _chooser(comparison: str) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first_wins = builder.fcmp_ordered(comparison, *values, flags=["fast"])
        return builder.select(first_wins, *values, flags=["fast"])

    return lambda a, b: (a(a, a), generate)


_defines(instructions.larger)(_chooser(">"))
_defines(instructions.smaller)(_chooser("<"))


@_defines(instructions.prefetch)
def _prefetch(array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        pointer = builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer())
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        for_reading = number(0)
        keep_near = number(3)
        as_data = number(1)
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, for_reading, keep_near, as_data])

    return types.void(array, types.intp), generate


@_defines(instructions.set_bits)
def _set_bits(word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, values: builder.ctpop(values[0])
