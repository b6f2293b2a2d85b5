"""Moving lanes to and from arrays, and summing them, inside compiled code."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from waketrack.fit.lane_type import DOUBLES, FUSE, LANES, WIDTH, as_lanes, doubles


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
