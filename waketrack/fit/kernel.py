"""The compiled solver. One loop serves all templates, and calls a little machine code of each one's own.

For each fit of a batch the usable points are gathered. Then the template is linearised, the rows are whitened
if their errors are correlated, and `steps` proposes the next point, until the cost no longer falls.
"""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types

from waketrack.core.compiled import compiled_argument, compiled_in_place
from waketrack.fit.lane_type import (
    WIDTH,
    load,
    load_rows,
    local_table,
    optimised_as_a_whole,
    row_products,
    store_rows,
    to_fixed_tuple,
)
from waketrack.fit.steps import (
    ARGUMENTS,
    FREE,
    LOWER,
    NOW,
    PRECISION,
    PRIOR,
    SCALE,
    TRIAL,
    UPPER,
    VECTOR_ROWS,
    accept,
    add_prior,
    column_products,
    eliminate,
    propose,
    settle,
    turn,
    whiten,
)
from waketrack.fit.template import Template, formula, source_digest

# Scratch arrays, and how one fit's data get into them and its outcome out of them
#
# Of many parameters only the free ones are solved for. `solved` lists those that the matrices hold.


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


# The loop

_USUAL_DAMPING = 0.1
# Until then the steps choose the minimum, and a short cut would only choose another.
_PLAIN_EVALUATIONS = 3
# With more parameters, `row_products` would take seconds to compile.
_FEW_PARAMETERS = 12

_MATRIX = types.float64[:, ::1]
_LINEARISE = types.none(_MATRIX, _MATRIX, types.int64, _MATRIX, _MATRIX)


def _digest(template: Template) -> str:
    return source_digest(Path(inspect.getfile(template.model)))


def _name(template: Template) -> str:
    """For a cache file of its own, so that workers compiling different templates cannot collide."""
    return template.model.__name__.strip("_")


@cache
def compile_template(template: Template) -> Callable[..., None]:
    """A template's part of the solver, compiled once and then read from numba's cache.

    It writes the weighted derivatives and residuals to `rows` and, if they are few, their `products`.
    """
    model, digest = template.model, _digest(template)
    size, columns = len(template.parameters), len(template.inputs)
    arguments, side, few = size + len(template.constants), size + 1, size <= _FEW_PARAMETERS

    def linearise(vectors: Any, data: Any, count: int, rows: Any, products: Any) -> None:
        _ = digest
        p = to_fixed_tuple(vectors[ARGUMENTS], arguments)
        for at in range(0, count, WIDTH):
            value, derivatives = model(p, load_rows(data, columns, at))
            residual = load(data, columns, at) - value
            store_rows(rows, 0, at, (*derivatives, residual), load(data, columns + 1, at))
        if few:
            row_products(rows, side, count, products)

    linearise.__qualname__ = f"linearise_{_name(template)}"
    with optimised_as_a_whole():
        return compiled_argument(_LINEARISE, error_model="numpy")(linearise)


@cache
def compile_solver(own: Template | None = None) -> Callable[..., None]:
    """The loop over a batch of fits, compiled once and then read from numba's cache.

    It takes what `compile_template` returns. Or else it is one template's `own`, with its formula inlined and
    all sizes constant, and then it takes None and knows no correlated errors.
    """
    shared, digest = own is None, _digest(own) if own else source_digest()
    model: Any = own and own.model
    own_size, own_columns = (len(own.parameters), len(own.inputs)) if own else (0, 0)
    own_side, width, arguments = (
        own_size + 1,
        padded(own_size + 1),
        own_size + len(own.constants if own else ()),
    )
    first, second = map(own.index, own.linear_pair) if own and own.linear_pair else (0, 0)
    has_pair = first != second

    def solve(linearise: Any, problem: Any, setup: Any, limits: Any, scratch: Any, out: Any) -> None:
        _ = digest
        inputs, values, weights, correlated = problem
        tolerance, most_evaluations, first_damping, last_step = limits
        (data, rows, turned, vectors, normal, trial, swept, unit), solved = scratch
        parameters, covariance, cost, points, evaluations, converged, linearisation = out
        if shared:
            named, columns = parameters.shape[1], len(inputs)
            is_wide = named > _FEW_PARAMETERS or len(correlated) > 0
        else:
            named, columns, is_wide = own_size, own_columns, False
            vectors, normal = local_table(VECTOR_ROWS, arguments), local_table(width, width)
            trial, swept, unit = (
                local_table(width, width),
                local_table(width, width),
                local_table(width, width),
            )
        for i in range(named):
            unit[i, i] = 1.0
        for fit in range(values.shape[0]):
            size, needed = set_up(setup, fit, named, is_wide, vectors, solved)
            size = size if shared else own_size
            count = points[fit] = gather(inputs, columns, values, weights, fit, data)
            if not count >= needed:
                continue

            squares, predicted, damping, growth, cut, done = np.inf, 1.0, first_damping, 2.0, False, False
            short_cuts, settled = has_pair, False
            while not done:
                if shared:
                    for i in range(size):
                        vectors[ARGUMENTS, solved[i]] = vectors[TRIAL, i]
                    linearise(vectors, data, count, rows, trial)
                    if not most_evaluations:
                        for i in range(named + 1):
                            for point in range(count):
                                linearisation[fit, i, point] = rows[i, point]
                        break
                    if is_wide:
                        turn(rows, solved, size + 1, count, turned)
                        if len(correlated):
                            whiten(turned, count, size + 1, correlated[fit % len(correlated)], swept)
                        column_products(turned, count, size + 1, trial)
                else:
                    for i in range(size):
                        vectors[ARGUMENTS, i] = vectors[TRIAL, i]
                    p = to_fixed_tuple(vectors[ARGUMENTS], arguments)
                    for at in range(0, count, WIDTH):
                        value, derivatives = model(p, load_rows(data, own_columns, at))
                        residual = load(data, own_columns, at) - value
                        store_rows(rows, 0, at, (*derivatives, residual), load(data, own_columns + 1, at))
                    row_products(rows, own_side, count, trial)
                add_prior(size, vectors, trial)
                if has_pair:
                    poor = trial[size, size] > squares - predicted / 2
                    if short_cuts and poor and evaluations[fit] >= _PLAIN_EVALUATIONS:
                        settle(first, second, size, vectors[TRIAL], vectors[LOWER], vectors[UPPER], trial)
                        settled = True
                evaluations[fit] += 1
                fall = squares - trial[size, size]
                if fall > 0:
                    if squares < np.inf:
                        miss = 2 * fall / predicted - 1
                        damping *= max(0.2, 1 - miss * miss * miss)
                        if miss < 0:
                            # Steps that overshoot would swing about the minimum while the damping crept up.
                            damping = max(damping, -miss * _USUAL_DAMPING)
                    growth, squares = 2.0, trial[size, size]
                    accept(size, vectors, trial, normal)
                elif squares < np.inf:
                    damping = max(damping, 1e-4) * growth
                    growth *= 2
                else:
                    break
                predicted, cut = propose(normal, size, damping, vectors, swept, unit, cut and fall > 0)
                # A small promise from a heavily damped or shortened step says little: test the gain too.
                small = tolerance * squares + 1e-28
                done = (not cut and predicted <= small and (damping < 1 or fall <= small)) or damping > 1e12
                if evaluations[fit] >= most_evaluations:
                    break
                if has_pair and done and settled:
                    # A short cut leaves stale derivatives, so only plain steps may end the fit.
                    short_cuts = settled = done = False
                    squares, damping = np.inf, min(damping, _USUAL_DAMPING)
                    for i in range(size):
                        vectors[TRIAL, i] = vectors[NOW, i]

            if squares < np.inf:
                onward = last_step and done
                cost[fit], converged[fit] = 0.5 * (squares - onward * predicted), done
                for i in range(named):
                    parameters[fit, i] = vectors[ARGUMENTS, i]
                for i in range(size):
                    parameters[fit, solved[i]] = vectors[TRIAL if onward else NOW, i]
                    vectors[FREE, i] = vectors[LOWER, i] < vectors[UPPER, i]
                if eliminate(normal, size, 0.0, vectors, swept, unit):
                    write_covariance(swept, size, vectors, solved, covariance[fit])

    table = types.Array(types.float64, 2, "A", readonly=True)
    stack = types.float64[:, :, ::1]
    counts = types.int64[::1]
    signature = types.none(
        types.FunctionType(_LINEARISE) if shared else types.none,
        types.Tuple((table.copy(ndim=3), table, table, stack)),
        types.UniTuple(table, 6),
        types.Tuple((types.float64, types.int64, types.float64, types.boolean)),
        types.Tuple((types.UniTuple(_MATRIX, 8), types.uint64[::1])),
        types.Tuple((_MATRIX, stack, types.float64[::1], counts, counts, types.boolean[::1], stack)),
    )
    solve.__qualname__ = f"solve_{_name(own) if own else 'any'}"
    with optimised_as_a_whole():
        return compiled_in_place(signature, error_model="numpy")(solve)
