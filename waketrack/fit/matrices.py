"""The solver's linear algebra, eight columns at a time. Rows are padded to a multiple of `WIDTH`."""

from typing import Any

from waketrack.fit.lane_arrays import load, store_rows
from waketrack.fit.lane_type import WIDTH
from waketrack.fit.template import formula


@formula
def _add_product(out: Any, sign: float, left: Any, row: int, right: Any, column: int, length: int) -> None:
    """Add `sign * left[:, :length] @ right[:length]` to the 8 x 8 entries of `out` from (row, column)."""
    # Eight sums side by side, since each addition must wait for the one before.
    a = b = c = d = e = f = g = h = load(out, row, column) * 0.0
    for k in range(length):
        lanes = load(right, k, column)
        a, b = a + left[row, k] * lanes, b + left[row + 1, k] * lanes
        c, d = c + left[row + 2, k] * lanes, d + left[row + 3, k] * lanes
        e, f = e + left[row + 4, k] * lanes, f + left[row + 5, k] * lanes
        g, h = g + left[row + 6, k] * lanes, h + left[row + 7, k] * lanes
    sums = a, b, c, d, e, f, g, h
    for i in range(WIDTH):
        store_rows(out, row + i, column, (load(out, row + i, column) + sign * sums[i],), 1.0)


@formula
def transpose(table: Any, rows: int, columns: int, out: Any) -> None:
    """Copy `table[:rows, :columns]`, turned, into `out`."""
    for row in range(rows):
        for column in range(columns):
            out[column, row] = table[row, column]


@formula
def whiten(turned: Any, count: int, side: int, cholesky: Any) -> None:
    """Make the errors of `turned` (point, side) independent, by forward substitution in place."""
    for first in range(count % WIDTH - WIDTH, count, WIDTH):
        for at in range(0, side if first > 0 else 0, WIDTH):
            _add_product(turned, -1.0, cholesky, first, turned, at, first)
        for point in range(max(first, 0), first + WIDTH):
            for at in range(0, side, WIDTH):
                rest = load(turned, point, at)
                for before in range(max(first, 0), point):
                    rest = rest - cholesky[point, before] * load(turned, before, at)
                store_rows(turned, point, at, (rest,), 1 / cholesky[point, point])


@formula
def wide_products(rows: Any, turned: Any, count: int, side: int, out: Any) -> None:
    """As `row_products`, for any number of rows. `turned` is their transpose."""
    for row in range(0, side, WIDTH):
        for at in range(0, row + 1, WIDTH):
            for i in range(row, row + WIDTH):
                store_rows(out, i, at, (0.0,), 1.0)
            _add_product(out, 1.0, rows, row, turned, at, count)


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
