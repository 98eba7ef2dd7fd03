"""Eight single-precision numbers as one value of compiled code.

LLVM turns each operation into the machine's vector instructions. Numba's own vectoriser gives up
on loops this short. Arithmetic also takes a plain number on either side.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Protocol, SupportsIndex

from ..runtime.numba_import import numba  # noqa: F401

# isort: split
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from ..runtime.arrays import Array
from ..runtime.compiled import instruction

WIDTH = 8
_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)


class Float8(Protocol):
    def __add__(self, other: Float8 | float) -> Float8: ...
    def __sub__(self, other: Float8 | float) -> Float8: ...
    def __rsub__(self, other: float) -> Float8: ...
    def __mul__(self, other: Float8 | float) -> Float8: ...
    def __truediv__(self, other: Float8 | float) -> Float8: ...


Vec8 = tuple[Float8, Float8, Float8]  # x, y and z
Operand = Float8 | float
Index = tuple[SupportsIndex, ...]


class _Float8Type(types.Type):
    def __init__(self) -> None:
        super().__init__("Float8")


class _Float8Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_FLOAT8 = _Float8Type()
register_model(_Float8Type)(_Float8Model)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with any plain number repeated."""
    found = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _FLOAT8:
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), single, _INDEX(0))
            value = _shuffled(builder, first, [0] * WIDTH)
        found.append(value)
    return found


def _add_operator(function: Callable[..., Any], name: str) -> None:
    def typer(a: Any, b: Any) -> Any:
        fits = _FLOAT8 in (a, b) and all(isinstance(k, _Float8Type | types.Number) for k in (a, b))
        return _FLOAT8 if fits else None

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return getattr(builder, name)(*_vectors(context, builder, *call), flags=["contract"])

    type_callable(function)(lambda context: typer)
    for kinds in (_FLOAT8, _FLOAT8), (_FLOAT8, types.Number), (types.Number, _FLOAT8):
        lower_builtin(function, *kinds)(emit)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _add_operator(getattr(operator, _name), _instruction)


def _unary(result: Any, emit: Callable[[Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any) -> Any:
        return result(a), lambda c, builder, *call: emit(builder, *_vectors(c, builder, *call))

    return instruction(typer)


def _binary(result: Any, emit: Callable[[Any, Any, Any], Any]) -> Any:
    def typer(typing: Any, a: Any, b: Any) -> Any:
        return result(a, b), lambda c, builder, *call: emit(builder, *_vectors(c, builder, *call))

    return instruction(typer)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def emit(builder: Any, a: Any) -> Any:
        for stride in (4, 2, 1):
            a = combine(builder, a, _shuffled(builder, a, [k ^ stride for k in range(WIDTH)]))
        return builder.extract_element(a, _INDEX(0))

    return _unary(types.float32, emit)


def _root(builder: Any, a: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f32"), [a]
    )


def _mask(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<=", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """No index wraps round, and none is checked."""
    kind, index_kinds = signature.args[:2]
    given = zip(cgutils.unpack_tuple(builder, values[1]), index_kinds, strict=True)
    index = [context.cast(builder, value, each, types.intp) for value, each in given]
    array = context.make_array(kind)(context, builder, values[0])
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, array, index), _VECTOR.as_pointer()
    )


def _is_place(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and len(index) == array.ndim)


def _load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=4)

    return (_FLOAT8(array, index), emit) if _is_place(array, index) else None


def _save(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (vector,) = _vectors(context, builder, types.none(value), values[2:])
        builder.store(vector, _address(context, builder, signature, values), align=4)

    return (types.none(array, index, value), emit) if _is_place(array, index) else None


def _element(typing: Any, a: Any, k: Any) -> Any:
    return types.float32(a, types.int64), lambda c, builder, s, given: builder.extract_element(
        *given
    )


def _lowest_bit(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(builder.or_(values[0], values[0].type(1 << WIDTH)), cgutils.true_bit)

    return types.int64(types.int64), emit


def _bit_count(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda c, builder, s, given: builder.ctpop(*given)


load: Callable[[Array, Index], Float8] = instruction(_load)  # eight in a row, from that index on
save: Callable[[Array, Index, Operand], None] = instruction(_save)
repeated: Callable[[float], Float8] = _unary(_FLOAT8, lambda builder, a: a)
element: Callable[[Float8, int], float] = instruction(_element)
# Each element's successor; the last stays.
following: Callable[[Float8], Float8] = _unary(
    _FLOAT8, lambda builder, a: _shuffled(builder, a, [*range(1, WIDTH), WIDTH - 1])
)
root: Callable[[Float8], Float8] = _unary(_FLOAT8, _root)
# Where the first is NaN, these two give the second.
minimum: Callable[[Operand, Operand], Float8] = _binary(_FLOAT8, _smaller)
maximum: Callable[[Operand, Operand], Float8] = _binary(_FLOAT8, _larger)
least: Callable[[Float8], float] = _reduction(_smaller)
greatest: Callable[[Float8], float] = _reduction(_larger)
at_most: Callable[[Operand, Operand], int] = _binary(types.int64, _mask)  # a bit for each element
lowest_bit: Callable[[int], int] = instruction(_lowest_bit)  # WIDTH if there is none
bit_count: Callable[[int], int] = instruction(_bit_count)
