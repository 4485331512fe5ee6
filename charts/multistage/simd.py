"""Four numbers in one processor register, for kernels; numba has no such type of its own.

A vector takes + - * and / with another. Each lane rounds exactly as a lone number would. The
Python bodies say what the compiled forms below them do.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from charts.chart import Floats

Vector: TypeAlias = Floats


def vector(a: float, b: float, c: float, d: float) -> Vector:
    return np.array([a, b, c, d])


def splat(value: float) -> Vector:
    return np.full(4, value)


def load(array: Floats, index: int) -> Vector:
    """From a C-contiguous array, seen as a run of vectors."""
    return array.reshape(-1, 4)[index, :].copy()


def store(array: Floats, index: int, value: Vector) -> None:
    array.reshape(-1, 4)[index] = value


def larger(a: Vector, b: Vector) -> Vector:
    return np.where(a > b, a, b)


def smaller(a: Vector, b: Vector) -> Vector:
    return np.where(a < b, a, b)


def reaches(a: Vector, b: Vector) -> bool:
    """Whether any lane of `a` is at least that of `b`."""
    return bool((a >= b).any())


def lane(value: Vector, index: int) -> float:
    return float(value[index])


class _VectorType(types.Type):
    pass


_FOUR_FLOATS, _VECTOR = _VectorType("four_floats"), ir.VectorType(ir.DoubleType(), 4)
_RUN, _NUMBER, _INDEX = types.float64[::1], types.float64, types.intp


@register_model(_VectorType)
class _InRegister(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _compile(function: Any, result: Any, takes: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """`emit` gets an LLVM builder and the arguments; an array as the address of its data."""

    def fits(given: Any, wanted: Any) -> bool:
        if wanted == _RUN:
            return isinstance(given, types.Array) and (given.dtype, given.layout) == (_NUMBER, "C")
        return isinstance(given, type(wanted))

    def typer(first: Any, second: Any = None, third: Any = None, fourth: Any = None) -> Any:
        given = [each for each in (first, second, third, fourth) if each is not None]
        if len(given) == len(takes) and all(map(fits, given, takes)):
            return result(*given)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(given)(context, builder, value).data
            if wanted == _RUN
            else context.cast(builder, value, given, wanted)
            for given, wanted, value in zip(signature.args, takes, values, strict=True)
        ]
        emitted = emit(builder, *arguments)
        return context.get_dummy_value() if result == types.none else emitted

    type_callable(function)(lambda context: typer)
    lower_builtin(function, *map(type, takes))(lower)


def _gather(builder: Any, *numbers: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for index, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, ir.IntType(32)(index))
    return vector


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _reaches(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">=", a, b), ir.IntType(4))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def _either(order: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(order, a, b), a, b)


_PAIR = (_FOUR_FLOATS, _FOUR_FLOATS)
_compile(operator.add, _FOUR_FLOATS, _PAIR, ir.IRBuilder.fadd)
_compile(operator.sub, _FOUR_FLOATS, _PAIR, ir.IRBuilder.fsub)
_compile(operator.mul, _FOUR_FLOATS, _PAIR, ir.IRBuilder.fmul)
_compile(operator.truediv, _FOUR_FLOATS, _PAIR, ir.IRBuilder.fdiv)
_compile(larger, _FOUR_FLOATS, _PAIR, _either(">"))
_compile(smaller, _FOUR_FLOATS, _PAIR, _either("<"))
_compile(reaches, types.boolean, _PAIR, _reaches)
_compile(vector, _FOUR_FLOATS, (_NUMBER,) * 4, _gather)
_compile(splat, _FOUR_FLOATS, (_NUMBER,), lambda builder, x: _gather(builder, x, x, x, x))
_compile(lane, _NUMBER, (_FOUR_FLOATS, _INDEX), ir.IRBuilder.extract_element)
_compile(
    load,
    _FOUR_FLOATS,
    (_RUN, _INDEX),
    lambda builder, data, index: builder.load(_address(builder, data, index), align=8),
)
_compile(
    store,
    types.none,
    (_RUN, _INDEX, _FOUR_FLOATS),
    lambda builder, data, index, value: builder.store(value, _address(builder, data, index), 8),
)
