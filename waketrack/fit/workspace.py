"""The solver's scratch arrays, and how one fit's data get into them and its outcome out of them.

Of many parameters only the free ones are solved for. `solved` lists those that the vectors and matrices hold.
"""

from typing import Any

import numpy as np

from waketrack.fit.lane_arrays import load, store_rows
from waketrack.fit.lane_type import WIDTH
from waketrack.fit.steps import ARGUMENTS, FREE, LOWER, PRECISION, PRIOR, SCALE, TRIAL, UPPER, VECTOR_ROWS
from waketrack.fit.template import Template, formula


def padded(length: int) -> int:
    """Rounded up to whole lanes."""
    return -(-length // WIDTH) * WIDTH


def workspace(template: Template, points: int) -> tuple[Any, ...]:
    """The tables and the list `solved` that the solver takes, so that it allocates nothing itself."""
    side, length = padded(len(template.parameters) + 1), padded(points) + WIDTH
    vectors = VECTOR_ROWS, padded(len(template.parameters) + len(template.constants))
    shapes = [
        (len(template.inputs) + 2, length),
        (side, length),
        (length, side),
        vectors,
        *[(side, side)] * 4,
    ]
    # Rows that start on cache lines load faster.
    spare = np.zeros(sum(rows * columns for rows, columns in shapes) + WIDTH)
    at, tables = -(spare.ctypes.data // spare.itemsize) % WIDTH, []
    for rows, columns in shapes:
        tables.append(spare[at : at + rows * columns].reshape(rows, columns))
        at += rows * columns
    return tuple(tables), np.zeros(side, np.uint64)


@formula
def _is_usable(total: float, weight: float) -> bool:
    return (total + weight) * 0.0 == 0.0 and weight > 0.0


@formula
def gather(inputs: Any, columns: int, values: Any, weights: Any, fit: int, data: Any) -> int:
    """Pack one fit's usable points into `data` (inputs, value, weight) and return their number."""
    length, count = values.shape[1], 0
    # Up to the first missing point they are copied eight at a time. Their sum, in the last row, tells of it.
    whole = length - length % WIDTH
    for at in range(0, whole, WIDTH):
        sums = load(values, fit, at)
        store_rows(data, columns, at, (sums,), 1.0)
        for column in range(columns):
            lanes = load(inputs[column], fit, at)
            store_rows(data, column, at, (lanes,), 1.0)
            sums = sums + lanes
        store_rows(data, columns + 1, at, (sums,), 1.0)
    while count < whole and _is_usable(data[columns + 1, count], weights[fit, count]):
        data[columns + 1, count] = weights[fit, count]
        count += 1
    for point in range(count, length):
        check = data[columns, count] = values[fit, point]
        for column in range(columns):
            data[column, count] = inputs[column, fit, point]
            check += inputs[column, fit, point]
        if _is_usable(check, weights[fit, point]):
            data[columns + 1, count] = weights[fit, point]
            count += 1
    for column in range(columns + 2):
        store_rows(data, column, count, (data[column, 0] if column <= columns else 0.0,), 1.0)
    return count


@formula
def set_up(setup: Any, fit: int, named: int, only_free: bool, vectors: Any, solved: Any) -> tuple[int, float]:
    """Fill `vectors` for one fit of `named` parameters. Returns how many are `solved`, and the points needed.

    No number of points is enough for a start with NaN.
    """
    start, lower, upper, prior, precision, constants = setup
    size, needed = 0, 1.0
    for i in range(named):
        low, high = lower[fit, i], upper[fit, i]
        vectors[ARGUMENTS, i] = vectors[TRIAL, size] = min(max(start[fit, i], low), high)
        vectors[LOWER, size], vectors[UPPER, size], vectors[SCALE, size] = low, high, 0.0
        vectors[PRIOR, size], vectors[PRECISION, size] = prior[fit, i], precision[fit, i]
        solved[size] = i
        size += (low < high) | (not only_free)
        needed += ((low < high) & (precision[fit, i] == 0.0)) + 0.0 * start[fit, i]
    solved[size] = named  # The residuals follow the derivatives.
    for i in range(constants.shape[1]):
        vectors[ARGUMENTS, named + i] = constants[fit, i]
    return size, needed


@formula
def write_covariance(swept: Any, size: int, vectors: Any, solved: Any, covariance: Any) -> None:
    """From the matrix that `eliminate` has swept; 0 for fixed parameters."""
    for i in range(len(covariance) if size < len(covariance) else 0):
        for j in range(len(covariance)):
            covariance[i, j] = 0.0
    for i in range(size):
        for j in range(size):
            covariance[solved[i], solved[j]] = -swept[i, j] if vectors[FREE, i] * vectors[FREE, j] else 0.0
