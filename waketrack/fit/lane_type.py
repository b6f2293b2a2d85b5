"""A numba type for eight doubles at once, so that a template's plain formula compiles to vector code.

LLVM will not vectorise a loop that calls the C library's `exp`, so `exp` and `log` are written out here.
It splits the eight lanes into whatever registers the processor has.

The solver rests on these parts of numba and llvmlite, which a new version may change. Only this file
names them, and if one fails, `solver` warns and takes scipy's solver instead.

- `llvmlite.ir`: vector types, and the builder's arithmetic, shuffles, loads and stores.
- `numba.extending`'s low level: `register_model`, `type_callable`, `lower_builtin` and `intrinsic`.
- The context that those are given: `cast`, `make_array`, `populate_array`, `make_tuple`, `get_constant`
  and `get_dummy_value`.
- `numba.core.cgutils`: `get_item_pointer`, `alloca_once`, `unpack_tuple` and `for_range_slice`.
- `numba.np.unsafe.ndarray.to_fixed_tuple`.
- `numba.config.OPT` and `LOOP_VECTORIZE`, changed for a while under `global_compiler_lock`.
- `types.FunctionType`: one compiled function as another's argument.
- A cached closure's key on disk includes the values that it names.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numba.np.unsafe.ndarray import to_fixed_tuple as to_fixed_tuple
from numpy.polynomial import Chebyshev, Polynomial

from waketrack.fit.template import exp, log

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


# Moving lanes to and from arrays, and summing them


def _address(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    element = cgutils.get_item_pointer(context, builder, array_type, view, [row, column])
    return builder.bitcast(element, DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + WIDTH]` of a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8, typ=DOUBLES)

    return LANES(array, types.intp, types.intp), generate


@intrinsic(prefer_literal=True)
def load_rows(_: Any, array: Any, count: Any, column: Any) -> Any:
    """A tuple of `load` for the first `count` rows; `count` is a compile-time constant."""
    result = types.UniTuple(LANES, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = [context.get_constant(types.intp, row) for row in range(result.count)]
        places = [_address(context, builder, array, values[0], row, values[2]) for row in rows]
        return context.make_tuple(builder, result, [builder.load(at, align=8, typ=DOUBLES) for at in places])

    return result(array, count, types.intp), generate


@intrinsic
def store_rows(_: Any, array: Any, row: Any, column: Any, rows: Any, factor: Any) -> Any:
    """Write the members of the tuple `rows`, times `factor`, to `array` from (row, column) downwards."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        scale = as_lanes(context, builder, values[4], factor)
        for below, member in enumerate(cgutils.unpack_tuple(builder, values[3])):
            own = builder.add(values[1], context.get_constant(types.intp, below))
            place = _address(context, builder, array, values[0], own, values[2])
            builder.store(
                builder.fmul(as_lanes(context, builder, member, rows[below]), scale), place, align=8
            )
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp, rows, factor), generate


@intrinsic(prefer_literal=True)
def local_table(_: Any, rows: Any, columns: Any) -> Any:
    """Zeros of a constant shape on the stack. Nothing else can point there, so they can live in registers."""
    shape, result = (rows.literal_value, columns.literal_value), types.float64[:, ::1]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), shape[0] * shape[1]), zfill=True)
        table = context.make_array(result)(context, builder)
        context.populate_array(
            table,
            data=builder.bitcast(room, table.data.type),
            shape=[context.get_constant(types.intp, length) for length in shape],
            strides=[context.get_constant(types.intp, 8 * step) for step in (shape[1], 1)],
            itemsize=8,
            meminfo=None,
        )
        return table._getvalue()

    return result(rows, columns), generate


def _totals(builder: Any, vectors: list[Any]) -> Any:
    """The sums of `WIDTH` vectors as one vector: each step folds two vectors into the halves of one."""
    half, index = WIDTH // 2, ir.VectorType(ir.IntType(32), WIDTH)
    while half:
        low = [lane for lane in range(2 * WIDTH) if not lane & half]
        orders = ir.Constant(index, low), ir.Constant(index, [lane + half for lane in low])
        vectors = [
            builder.fadd(*(builder.shuffle_vector(one, other, order) for order in orders))
            for one, other in zip(vectors[::2], vectors[1::2], strict=True)
        ]
        half //= 2
    return vectors[0]


@intrinsic(prefer_literal=True)
def row_products(_: Any, array: Any, rows: Any, columns: Any, out: Any) -> Any:
    """Write the lower triangle of A A' to `out`, for the first `rows` (a constant) and `columns` of `array`.

    Eight products are summed side by side, which shares their loads and hides the latency of each addition.
    """
    pairs = [(i, j) for i in range(rows.literal_value) for j in range(i + 1)]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def whole(number: int) -> Any:
            return context.get_constant(types.intp, number)

        sums = [cgutils.alloca_once(builder, DOUBLES) for _ in range(WIDTH)]
        for first in range(0, len(pairs), WIDTH):
            group = pairs[first : first + WIDTH]
            for place in sums:
                builder.store(doubles(0.0), place)
            with cgutils.for_range_slice(builder, whole(0), values[2], whole(WIDTH)) as (column, _):
                loaded = {
                    row: builder.load(
                        _address(context, builder, array, values[0], whole(row), column), align=8, typ=DOUBLES
                    )
                    for row in sorted({row for pair in group for row in pair})
                }
                for place, (i, j) in zip(sums, group, strict=False):
                    product = builder.fmul(loaded[i], loaded[j], flags=FUSE)
                    builder.store(builder.fadd(builder.load(place), product, flags=FUSE), place)
            totals = _totals(builder, [builder.load(place) for place in sums])
            view = context.make_array(out)(context, builder, values[3])
            for lane, pair in enumerate(group):
                target = cgutils.get_item_pointer(context, builder, out, view, list(map(whole, pair)))
                builder.store(builder.extract_element(totals, ir.IntType(32)(lane)), target)
        return context.get_dummy_value()

    return types.none(array, rows, types.intp, out), generate


# Optimising a kernel only once its parts have been inlined
#
# numba optimises each function by itself first. There the number of parameters is unknown, so a loop over
# them is made fit for thousands, and can no longer be unrolled where it runs six times. That costs a fifth of
# the speed.


class _Depth(event.Listener):
    def __init__(self) -> None:
        self.level, self._depth = config.OPT, 0

    def on_start(self, event: Any) -> None:
        self._enter(1)

    def on_end(self, event: Any) -> None:
        self._enter(-1)

    def _enter(self, step: int) -> None:
        self._depth += step
        config.OPT = self.level if self._depth <= 1 else type(self.level)(0)


@contextmanager
def optimised_as_a_whole() -> Iterator[None]:
    """Leave unoptimised the functions that the one compiled in this block calls, and vectorise no loop."""
    # The lock keeps other threads from compiling with these settings.
    with global_compiler_lock:
        depth, vectorise = _Depth(), config.LOOP_VECTORIZE
        config.LOOP_VECTORIZE = 0
        try:
            with event.install_listener("numba:compile", depth):
                yield
        finally:
            config.OPT, config.LOOP_VECTORIZE = depth.level, vectorise
