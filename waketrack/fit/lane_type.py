"""A numba type for eight doubles at once, so that a template's plain formula compiles to vector code.

LLVM will not vectorise a loop that calls the C library's `exp`, so `exp` and `log` are written out here.
It splits the eight lanes into whatever registers the processor has.

The solver rests on these parts of numba and llvmlite, which a new version may change. Only `kernel` and
what it imports use them, and if one fails, `solver` warns and takes scipy's solver instead.

- `llvmlite.ir`: vector types, and the builder's arithmetic, shuffles, loads and stores.
- `numba.extending`'s low level: `register_model`, `type_callable`, `lower_builtin` and `intrinsic`.
- The context that those are given: `cast`, `make_array`, `populate_array`, `make_tuple`, `get_constant`
  and `get_dummy_value`.
- `numba.core.cgutils`: `get_item_pointer`, `alloca_once`, `unpack_tuple` and `for_range_slice`.
- `numba.np.unsafe.ndarray.to_fixed_tuple`, and the option `_nrt=False` (no reference counts).
- `numba.config.OPT` and `LOOP_VECTORIZE`, changed for a while under `global_compiler_lock`.
- `types.FunctionType`: one compiled function as another's argument.
- A cached closure's key on disk includes the values that it names.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from waketrack.fit.lanes import exp, log

WIDTH = 8

DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
FUSE = ("contract",)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this rounds a double to a whole number and leaves that number in its lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
# Beyond this, products of exponentials turn subnormal, which processors handle very slowly.
_EXP_LIMIT = 150.0


def _economised(series: list[float], terms: int, lowest: float, highest: float) -> list[float]:
    """So many coefficients of the polynomial that follows a longer power series best over a range."""
    chebyshev = Polynomial(series).convert(domain=[lowest, highest], kind=Chebyshev).truncate(terms)
    return [float(term) for term in chebyshev.convert(kind=Polynomial).coef.real]


# Both are good to 1e-10.
_EXP_TERMS = _economised([1 / math.factorial(n) for n in range(12)], 8, -math.log(2) / 2, math.log(2) / 2)
_LOG_TERMS = _economised([2 / (2 * n + 1) for n in range(8)], 5, 0.0, (3 - math.sqrt(8)) ** 2)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def doubles(value: float) -> Any:
    """A constant in every lane."""
    return ir.Constant(DOUBLES, [value] * WIDTH)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


def shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    """The lanes of `vector` in another order."""
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    """The value itself, or a scalar repeated in every lane."""
    if numba_type == LANES:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    return shuffle(builder, builder.insert_element(doubles(0.0), scalar, ir.IntType(32)(0)), [0] * WIDTH)


def _define_binary(function: Callable[..., Any], instruction: str) -> None:
    # Lowered in place: an `overload` would compile a function of its own for each pair of types.
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda left, right: LANES if LANES in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = [as_lanes(context, builder, *each) for each in zip(values, signature.args, strict=True)]
        return getattr(builder, instruction)(*pair, flags=FUSE)

    for pair in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
        lower_builtin(function, *pair)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define_binary(getattr(operator, _name), _instruction)
    _define_binary(getattr(operator, f"i{_name}"), _instruction)


def _define_unary(function: Callable[..., Any], build: Callable[[Any, Any], Any], *accepted: Any) -> None:
    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda value: value if value in accepted else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = build(builder, as_lanes(context, builder, values[0], signature.args[0]))
        return result if signature.args[0] == LANES else builder.extract_element(result, ir.IntType(32)(0))

    for kind in accepted:
        lower_builtin(function, kind)(generate)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Estrin's scheme, lowest power first: its short chains of dependent steps overlap in the processor."""
    terms = [doubles(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [
            builder.fadd(low, builder.fmul(high, x, flags=FUSE), flags=FUSE)
            for low, high in zip(terms[::2], terms[1::2], strict=False)
        ]
        terms = pairs + terms[2 * len(pairs) :]
        x = builder.fmul(x, x)
    return terms[0]


def _build_exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^k exp(r) with |r| <= ln(2) / 2, where a short polynomial serves."""
    for comparison, limit in (("<", -_EXP_LIMIT), (">", _EXP_LIMIT)):
        x = builder.select(builder.fcmp_ordered(comparison, x, doubles(limit)), doubles(limit), x)
    rounded = builder.fadd(builder.fmul(x, doubles(1 / math.log(2))), doubles(_ROUNDER))
    k = builder.fsub(rounded, doubles(_ROUNDER))
    r = builder.fsub(x, builder.fmul(k, doubles(math.log(2)), flags=FUSE), flags=FUSE)
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(_EXPONENT_BIAS))
    power = builder.bitcast(builder.shl(exponent, _integers(_MANTISSA_BITS)), DOUBLES)
    return builder.fmul(_polynomial(builder, r, _EXP_TERMS), power)


def _build_log(builder: Any, x: Any) -> Any:
    """For positive x = 2^k m with m in [sqrt(1/2), sqrt(2)): k ln(2) + 2 atanh((m - 1) / (m + 1))."""
    bits = builder.bitcast(x, _INTEGERS)
    lowest = int(np.float64(math.sqrt(0.5)).view(np.int64))
    k = builder.ashr(builder.sub(bits, _integers(lowest)), _integers(_MANTISSA_BITS))
    m = builder.bitcast(builder.sub(bits, builder.shl(k, _integers(_MANTISSA_BITS))), DOUBLES)
    s = builder.fdiv(builder.fsub(m, doubles(1.0)), builder.fadd(m, doubles(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), _LOG_TERMS)
    whole = builder.fmul(builder.sitofp(k, DOUBLES), doubles(math.log(2)))
    return builder.fadd(whole, builder.fmul(s, series, flags=FUSE), flags=FUSE)


_define_unary(exp, _build_exp, LANES, types.float64)
_define_unary(log, _build_log, LANES, types.float64)
_define_unary(operator.neg, lambda builder, value: builder.fneg(value), LANES)
