"""The solver's linear algebra, eight columns at a time. Rows are padded to a multiple of `WIDTH`."""

from typing import Any

from waketrack.fit.lane_arrays import load, store_rows
from waketrack.fit.lane_type import WIDTH
from waketrack.fit.template import formula


@formula
def _product(left: Any, first: int, right: Any, at: int, length: int) -> Any:
    """Eight rows of lanes of `left[:length].T @ right[:length]`, from (first, at)."""
    # Eight sums side by side, since each addition must wait for the one before.
    a = b = c = d = e = f = g = h = load(right, 0, at) * 0.0
    row = max(first, 0)  # This spares every index a test of its sign.
    for k in range(length):
        lanes = load(right, k, at)
        a, b = a + left[k, row] * lanes, b + left[k, row + 1] * lanes
        c, d = c + left[k, row + 2] * lanes, d + left[k, row + 3] * lanes
        e, f = e + left[k, row + 4] * lanes, f + left[k, row + 5] * lanes
        g, h = g + left[k, row + 6] * lanes, h + left[k, row + 7] * lanes
    return a, b, c, d, e, f, g, h


@formula
def turn(rows: Any, chosen: Any, side: int, count: int, table: Any) -> None:
    """Copy `rows[chosen[:side], :count]` into the columns of `table`, a cache line at a time."""
    for tile in range((count + WIDTH - 1) // WIDTH):
        for i in range(side):
            row = chosen[i]
            for lane in range(WIDTH):
                table[tile * WIDTH + lane, i] = rows[row, tile * WIDTH + lane]


@formula
def whiten(table: Any, count: int, side: int, upper: Any, sums: Any) -> None:
    """Make the errors of `table` (point, side) independent, by forward substitution in place.

    `upper` is their transposed Cholesky factor, and `sums` is scratch.
    """
    for first in range(count % WIDTH - WIDTH, count, WIDTH):
        begin = max(first, 0)
        for at in range(0, side, WIDTH):
            store_rows(sums, 0, at, _product(upper, begin, table, at, begin), 1.0)
        for point in range(begin, first + WIDTH):
            for at in range(0, side, WIDTH):
                rest = load(table, point, at) - load(sums, point - begin, at)
                for before in range(begin, point):
                    rest = rest - upper[before, point] * load(table, before, at)
                store_rows(table, point, at, (rest,), 1 / upper[point, point])


@formula
def column_products(table: Any, count: int, side: int, out: Any) -> None:
    """Write the lower triangle of A'A to `out`, for the first `count` rows and `side` columns of `table`."""
    for first in range(0, side, WIDTH):
        for at in range(0, first + 1, WIDTH):
            store_rows(out, first, at, _product(table, first, table, at, count), 1.0)


@formula
def sweep(table: Any, size: int, j: int, inverse: float, unit: Any) -> None:
    """One step of Gauss-Jordan elimination in place, on the pivot (j, j), whose `inverse` is given.

    `table` is a symmetric matrix and one more row. Once all pivots are swept, it is minus the matrix's
    inverse, and the last row has been multiplied by that inverse (Goodnight 1979, Am. Stat. 33, 149).
    `unit` is an identity matrix.
    """
    # The lanes with column j come last, since the others need its old values.
    own = j - j % WIDTH
    at = own
    while True:
        at = at + WIDTH if at + WIDTH < size else 0
        here = load(unit, j, at)
        others = 1.0 - here
        scaled = (load(table, j, at) * others - here) * inverse
        for i in range(size + 1):
            store_rows(table, i, at, (load(table, i, at) * others - table[i, j] * scaled,), 1.0)
        store_rows(table, j, at, (scaled,), 1.0)
        if at == own:
            return
