"""A numba type for eight doubles at once, so that a template's plain formula compiles to vector code.

LLVM will not vectorise a loop that calls the C library's `exp`, so `exp` and `log` are written out here.
It splits the eight lanes into whatever registers the processor has. Outside compiled code both
functions are numpy's, which lets the same formula serve scipy and the figures.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_FUSE = ("contract",)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this rounds a double to a whole number and leaves that number in its lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
# Beyond this, products of exponentials turn subnormal, which processors handle very slowly.
_EXP_LIMIT = 150.0


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


def _doubles(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * WIDTH)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    return _shuffle(builder, builder.insert_element(_doubles(0.0), scalar, ir.IntType(32)(0)), [0] * WIDTH)


def _define_binary(functions: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pair = [_as_lanes(context, builder, *each) for each in zip(values, signature.args, strict=True)]
            return getattr(builder, instruction)(*pair, flags=_FUSE)

        return _LANES(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _LANES in (left, right) else None

    choose.__annotations__ = {}  # numba wants the signature to equal the lambda's
    for function in functions:
        overload(function)(choose)


_define_binary((operator.add, operator.iadd), "fadd")
_define_binary((operator.sub, operator.isub), "fsub")
_define_binary((operator.mul, operator.imul), "fmul")
_define_binary((operator.truediv, operator.itruediv), "fdiv")


def _define_unary(function: Callable[..., Any], build: Callable[[Any, Any], Any], *accepted: Any) -> None:
    @intrinsic
    def apply(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            result = build(builder, _as_lanes(context, builder, values[0], value))
            return result if value == _LANES else builder.extract_element(result, ir.IntType(32)(0))

        return value(value), generate

    def choose(value: Any) -> Any:
        return (lambda value: apply(value)) if value in accepted else None

    choose.__annotations__ = {}
    overload(function)(choose)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Estrin's scheme, lowest power first: its short chains of dependent steps overlap in the processor."""
    terms = [_doubles(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [
            builder.fadd(low, builder.fmul(high, x, flags=_FUSE), flags=_FUSE)
            for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = pairs + terms[2 * len(pairs) :]
        x = builder.fmul(x, x)
    return terms[0]


def _build_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, where twelve Taylor terms reach 1e-14."""
    for comparison, limit in (("<", -_EXP_LIMIT), (">", _EXP_LIMIT)):
        x = builder.select(builder.fcmp_ordered(comparison, x, _doubles(limit)), _doubles(limit), x)
    rounded = builder.fadd(builder.fmul(x, _doubles(1 / math.log(2))), _doubles(_ROUNDER))
    k = builder.fsub(rounded, _doubles(_ROUNDER))
    r = builder.fsub(x, builder.fmul(k, _doubles(math.log(2)), flags=_FUSE), flags=_FUSE)
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(_EXPONENT_BIAS))
    power = builder.bitcast(builder.shl(exponent, _integers(_MANTISSA_BITS)), _DOUBLES)
    return builder.fmul(_polynomial(builder, r, [1 / math.factorial(n) for n in range(12)]), power)


def _build_log(builder: Any, x: Any) -> Any:
    """For positive x = 2^k m with m in [sqrt(1/2), sqrt(2)): k ln(2) + 2 atanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x, _INTEGERS)
    lowest = int(np.float64(math.sqrt(0.5)).view(np.int64))
    k = builder.ashr(builder.sub(bits, _integers(lowest)), _integers(_MANTISSA_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, _integers(_MANTISSA_BITS))), _DOUBLES)
    s = builder.fdiv(builder.fsub(m, _doubles(1.0)), builder.fadd(m, _doubles(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * n + 1) for n in range(8)])
    whole = builder.fmul(builder.sitofp(k, _DOUBLES), _doubles(math.log(2)))
    return builder.fadd(whole, builder.fmul(s, series, flags=_FUSE), flags=_FUSE)


def exp(value: Any) -> Any:
    """The exponential, for templates."""
    return np.exp(value)


def log(value: Any) -> Any:
    """The natural logarithm of a positive value, for templates."""
    return np.log(value)


_define_unary(exp, _build_exp, _LANES, types.float64)
_define_unary(log, _build_log, _LANES, types.float64)
_define_unary(operator.neg, lambda builder, value: builder.fneg(value), _LANES)


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    element = cgutils.get_item_pointer(context, builder, array_type, view, [row, column])
    return builder.bitcast(element, _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + WIDTH]` of a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8, typ=_DOUBLES)

    return _LANES(array, types.intp, types.intp), generate


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, count: Any, column: Any) -> Any:
    """A tuple of `load` for the first `count` rows; `count` is a compile-time constant."""
    result = types.UniTuple(_LANES, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [context.get_constant(types.intp, row) for row in range(result.count)]
        places = [_address(context, builder, array, values[0], row, values[2]) for row in rows]
        return context.make_tuple(builder, result, [builder.load(at, align=8, typ=_DOUBLES) for at in places])

    return result(array, count, types.intp), generate


@intrinsic
def store_rows(_: Any, array: Any, column: Any, rows: Any, factor: Any) -> Any:
    """Write each member of the tuple `rows`, times `factor`, to its row of `array` at `column`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for row, (member, kind) in enumerate(
            zip(cgutils.unpack_tuple(builder, values[2]), rows, strict=True)
        ):
            place = _address(
                context, builder, array, values[0], context.get_constant(types.intp, row), values[1]
            )
            builder.store(builder.fmul(_as_lanes(context, builder, member, kind), values[3]), place, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, rows, _LANES), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], WIDTH // 2
        while half:
            vector = builder.fadd(
                vector, _shuffle(builder, vector, [lane % half + half for lane in range(WIDTH)])
            )
            half //= 2
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), generate
