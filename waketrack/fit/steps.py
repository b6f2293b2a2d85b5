"""Levenberg-Marquardt steps from the normal equations, kept inside bounds by an active set.

`normal` is J'J, and its row `size` holds J'r. `vectors` has the rows named here: all
but `ARGUMENTS`, which are the template's, hold the `size` parameters that are solved for.
"""

from typing import Any

import numpy as np

from waketrack.fit.lane_type import WIDTH, load, store_rows
from waketrack.fit.template import formula

# Linear algebra, eight columns at a time. Rows are padded to a multiple of `WIDTH`.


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


# A short cut along the curved valley that two nearly opposed linear parameters make, such as two depths.
#
# A long step along the valley ends on its wall, and would be refused. The model is linear in the pair, so
# their best values there, and the cost, follow from the normal equations without another evaluation.

# The second may change by this share of its distance from its lower bound. More would leave the other
# parameters' derivatives, which are not renewed, far from true.
_MAX_CHANGE = 0.5


@formula
def settle(a: int, b: int, size: int, point: Any, lower: Any, upper: Any, normal: Any) -> None:
    """Move the parameters a < b of `point` to their best values, and update J'r and r'r in `normal`."""
    aa, ab, bb, slope_a, slope_b = normal[a, a], normal[b, a], normal[b, b], normal[size, a], normal[size, b]
    determinant = aa * bb - ab * ab
    if not determinant > 1e-9 * aa * bb:
        return
    best_a = min(max(point[a] + (bb * slope_a - ab * slope_b) / determinant, lower[a]), upper[a])
    step_a = best_a - point[a]
    step_b = (slope_b - ab * step_a) / bb
    if abs(step_b) > _MAX_CHANGE * (point[b] - lower[b]) or point[b] + step_b > upper[b]:
        return
    point[a], point[b] = best_a, point[b] + step_b
    for i in range(size):
        normal[size, i] -= normal[max(i, a), min(i, a)] * step_a + normal[max(i, b), min(i, b)] * step_b
    normal[size, size] -= step_a * (slope_a + normal[size, a]) + step_b * (slope_b + normal[size, b])


# The steps

NOW, TRIAL, STEP, SCALE, FREE, LOWER, UPPER, PRIOR, PRECISION, ARGUMENTS = range(10)
VECTOR_ROWS = 10

# One step may cover this share of the way to a bound, unless the bound is near or has just shortened a good
# step. Jumping onto it at once strands fits where the model is flat, such as at a depth of zero.
_APPROACH = 0.7
_NEAR_BOUND = 0.02


@formula
def add_prior(size: int, vectors: Any, products: Any) -> None:
    """Turn the `products` of the derivatives and residuals at the trial point into its normal equations."""
    total = products[size, size]
    for i in range(size):
        pull = vectors[PRECISION, i] * (vectors[PRIOR, i] - vectors[TRIAL, i])
        products[i, i] += vectors[PRECISION, i]
        products[size, i] += pull
        total += pull * (vectors[PRIOR, i] - vectors[TRIAL, i])
    products[size, size] = total


@formula
def accept(size: int, vectors: Any, trial: Any, normal: Any) -> None:
    """Move to the trial point, of whose normal equations `trial` holds the lower triangle."""
    for i in range(size):
        vectors[NOW, i], normal[size, i] = vectors[TRIAL, i], trial[size, i]
        for j in range(i + 1):
            normal[i, j] = normal[j, i] = trial[i, j]


@formula
def eliminate(normal: Any, size: int, damping: float, vectors: Any, swept: Any, unit: Any) -> bool:
    """Sweep the damped matrix for the `FREE` parameters, and hold those that it cannot tell. False if any."""
    for at in range(0, size, WIDTH):
        for i in range(size + 1):
            store_rows(swept, i, at, (load(normal, i, at),), 1.0)
    regular, diagonal = True, normal[0, 0]
    for j in range(size):
        pivot = diagonal + damping * vectors[SCALE, j]
        # The next pivot is worked out apart, so that its division need not wait for the whole sweep.
        diagonal, beside = swept[j + 1, j + 1], swept[j + 1, j]
        if vectors[FREE, j]:
            if pivot > 1e-13 * normal[j, j]:
                inverse = 1 / pivot
                diagonal -= beside * beside * inverse
                sweep(swept, size, j, inverse, unit)
            else:
                vectors[FREE, j], regular = 0.0, False
    return regular


@formula
def propose(
    normal: Any, size: int, damping: float, vectors: Any, swept: Any, unit: Any, again: bool
) -> tuple[float, bool]:
    """Set the trial point. Returns the predicted fall of r'r, and whether a bound cut the step.

    `again` says that the last step was cut and still lowered the cost.
    """
    bounded = False
    for i in range(size):
        vectors[FREE, i], vectors[STEP, i] = 1.0, normal[size, i]
        bounded = bounded or not vectors[LOWER, i] < vectors[NOW, i] < vectors[UPPER, i]
        vectors[SCALE, i] = max(vectors[SCALE, i], normal[i, i])
    # The others can drag a parameter through a bound that its own slope leads away from. Clipping that
    # step would spoil it, so it is solved again without the parameter.
    solutions = 0
    while True:
        more = False
        for i in range(size if bounded else 0):
            now, step = vectors[NOW, i], vectors[STEP, i]
            held = ((now <= vectors[LOWER, i]) & (step <= 0)) | ((now >= vectors[UPPER, i]) & (step >= 0))
            more |= held & (step != 0.0)
            vectors[FREE, i] = 0.0 if held else vectors[FREE, i]
        if solutions and not more:
            break
        eliminate(normal, size, damping, vectors, swept, unit)
        for i in range(size):
            vectors[STEP, i] = swept[size, i] if vectors[FREE, i] else 0.0
        solutions += 1

    share, downhill, damped = 1.0, 0.0, 0.0
    for i in range(size):
        step = vectors[STEP, i]
        downhill += step * normal[size, i]
        damped += step * step * vectors[SCALE, i]
        room = vectors[UPPER, i] - vectors[NOW, i] if step > 0 else vectors[NOW, i] - vectors[LOWER, i]
        if share * abs(step) > _APPROACH * room > 0:
            if not (again or room < _NEAR_BOUND * (vectors[UPPER, i] - vectors[LOWER, i]) < np.inf):
                share = _APPROACH * room / abs(step)
            elif share * abs(step) > room:
                share = room / abs(step) * (1 + 1e-9)
    cut = (solutions > 1) | (share < 1.0)
    for i in range(size):
        wanted = vectors[NOW, i] + share * vectors[STEP, i]
        vectors[TRIAL, i] = min(max(wanted, vectors[LOWER, i]), vectors[UPPER, i])
        cut |= vectors[TRIAL, i] != wanted
    return share * (2 * downhill - share * (downhill - damping * damped)), cut
