"""The compiled solver: Levenberg-Marquardt trust-region steps, kept inside bounds by an active set.

Each template gets its own machine code, so that the formula is inlined and all sizes are constants.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.np.unsafe.ndarray import to_fixed_tuple

from waketrack.core.compiled import compiled
from waketrack.fit.lane_arrays import load, load_rows, local_table, row_products, store_rows
from waketrack.fit.lane_type import WIDTH
from waketrack.fit.late_optimising import optimised_as_a_whole
from waketrack.fit.linear_pair import settle
from waketrack.fit.template import Template, formula

# Rows of the `vectors` workspace.
_NOW, _TRIAL, _STEP, _SCALE, _FREE, _LOWER, _UPPER, _PRIOR, _PRECISION, _PIVOT = range(10)
_VECTOR_ROWS = 10

_FIRST_DAMPING = 0.1
# One step may cover this share of the way to a bound, unless the bound is near or has just shortened a good
# step. Jumping onto it at once strands fits where the model is flat, such as at a depth of zero.
_APPROACH = 0.7
_NEAR_BOUND = 0.02
# Until then the steps choose the minimum, and a short cut would only choose another.
_PLAIN_EVALUATIONS = 3


@formula
def _gather(inputs: Any, values: Any, weights: Any, fit: int, data: Any) -> int:
    """Pack one fit's usable points into `data` (inputs, value, weight) and return their number."""
    columns, count = len(inputs), 0
    for point in range(values.shape[1]):
        check = values[fit, point] + weights[fit, point]
        for column in range(columns):
            data[column, count] = inputs[column][fit, point]
            check += data[column, count]
        data[columns, count] = values[fit, point]
        data[columns + 1, count] = weights[fit, point]
        count += (check - check == 0.0) & (weights[fit, point] > 0.0)
    for point in range(count, count + (-count) % WIDTH):
        for column in range(columns + 1):
            data[column, point] = data[column, 0]
        data[columns + 1, point] = 0.0
    return count


@formula
def _whiten(rows: Any, count: int, side: int, cholesky: Any, turned: Any) -> None:
    """Make the errors independent: forward substitution on each of the first `side` rows, in place.

    Eight rows at a time are copied into the lanes of `turned`, so that each step serves them all.
    """
    for first in range(0, side, WIDTH):
        lanes = min(WIDTH, side - first)
        for lane in range(lanes):
            for point in range(count):
                turned[point, lane] = rows[first + lane, point]
        for point in range(count):
            # Four sums side by side, since each addition must wait for the one before.
            a = load(turned, point, 0)
            b = c = d = a * 0.0
            for at in range(0, point - 3, 4):
                a = a - cholesky[point, at] * load(turned, at, 0)
                b = b - cholesky[point, at + 1] * load(turned, at + 1, 0)
                c = c - cholesky[point, at + 2] * load(turned, at + 2, 0)
                d = d - cholesky[point, at + 3] * load(turned, at + 3, 0)
            for at in range(point - point % 4, point):
                a = a - cholesky[point, at] * load(turned, at, 0)
            store_rows(turned[point:], 0, (1 / cholesky[point, point],), (a + b) + (c + d))
        for lane in range(lanes):
            for point in range(count):
                rows[first + lane, point] = turned[point, lane]


@formula
def _add_prior(size: int, vectors: Any, normal: Any) -> None:
    """`normal` is the lower triangle of J'J; its row `size` holds J'r and, last, r'r."""
    for i in range(size):
        pull = vectors[_PRECISION, i] * (vectors[_PRIOR, i] - vectors[_TRIAL, i])
        normal[i, i] += vectors[_PRECISION, i]
        normal[size, i] += pull
        normal[size, size] += pull * (vectors[_PRIOR, i] - vectors[_TRIAL, i])


@formula
def _factorise(normal: Any, size: int, damping: float, vectors: Any, factor: Any) -> bool:
    """L D L' of the damped matrix. A held parameter gets an inverse pivot of 0, which removes it."""
    positive = True
    for j in range(size):
        pivot = normal[j, j] + damping * vectors[_SCALE, j]
        for k in range(j):
            pivot -= factor[j, k] * factor[k, j]
        usable = pivot > 1e-13 * normal[j, j]
        positive &= usable | (vectors[_FREE, j] == 0.0)
        inverse = vectors[_FREE, j] / pivot if usable else 0.0
        vectors[_PIVOT, j] = inverse
        for i in range(j + 1, size):
            entry = normal[i, j]
            for k in range(j):
                entry -= factor[i, k] * factor[k, j]
            factor[j, i] = entry
            factor[i, j] = entry * inverse
    return positive


@formula
def _substitute(factor: Any, size: int, vectors: Any) -> None:
    """Turn the right-hand side in the step row into the solution."""
    for i in range(size):
        entry = vectors[_STEP, i]
        for k in range(i):
            entry -= factor[i, k] * vectors[_STEP, k]
        vectors[_STEP, i] = entry
    for back in range(size):
        i = size - 1 - back
        entry = vectors[_STEP, i] * vectors[_PIVOT, i]
        for k in range(i + 1, size):
            entry -= factor[k, i] * vectors[_STEP, k]
        vectors[_STEP, i] = entry


@formula
def _hold(size: int, vectors: Any) -> bool:
    """Hold each parameter on a bound that the step row does not lead off it. True if it led through one."""
    more = False
    for i in range(size):
        now, step = vectors[_NOW, i], vectors[_STEP, i]
        held = ((now <= vectors[_LOWER, i]) & (step <= 0)) | ((now >= vectors[_UPPER, i]) & (step >= 0))
        more |= held & (step != 0.0)
        vectors[_FREE, i] = 0.0 if held else vectors[_FREE, i]
    return more


@formula
def _propose(
    normal: Any, size: int, damping: float, vectors: Any, factor: Any, again: bool
) -> tuple[float, bool]:
    """Set the trial point. Returns the predicted fall of r'r, and whether a bound cut the step.

    `again` says that the last step was cut and still lowered the cost.
    """
    for i in range(size):
        vectors[_FREE, i], vectors[_STEP, i] = 1.0, normal[size, i]
        vectors[_SCALE, i] = max(vectors[_SCALE, i], normal[i, i])
    _hold(size, vectors)
    # The others can drag a parameter through a bound that its own slope leads away from. Clipping that
    # step would spoil it, so it is solved again without the parameter.
    cut = False
    while True:
        for i in range(size):
            vectors[_STEP, i] = normal[size, i]
        _factorise(normal, size, damping, vectors, factor)
        _substitute(factor, size, vectors)
        if not _hold(size, vectors):
            break
        cut = True

    share = 1.0
    for i in range(size):
        step = vectors[_STEP, i]
        room = vectors[_UPPER, i] - vectors[_NOW, i] if step > 0 else vectors[_NOW, i] - vectors[_LOWER, i]
        if again or room < _NEAR_BOUND * (vectors[_UPPER, i] - vectors[_LOWER, i]) < np.inf:
            if room > 0 and share * abs(step) > room:
                share = room / abs(step) * (1 + 1e-9)
        elif room > 0 and share * abs(step) > _APPROACH * room:
            share = _APPROACH * room / abs(step)
    cut, predicted = cut | (share < 1.0), 0.0
    for i in range(size):
        wanted = vectors[_NOW, i] + share * vectors[_STEP, i]
        vectors[_TRIAL, i] = min(max(wanted, vectors[_LOWER, i]), vectors[_UPPER, i])
        cut |= vectors[_TRIAL, i] != wanted
        step = vectors[_STEP, i] = vectors[_TRIAL, i] - vectors[_NOW, i]
        slope = normal[size, i] - 0.5 * normal[i, i] * step
        for k in range(i):
            slope -= normal[i, k] * vectors[_STEP, k]
        predicted += 2 * step * slope
    return predicted, cut


@formula
def _invert(normal: Any, size: int, vectors: Any, factor: Any, covariance: Any) -> None:
    """The inverse of J'J over all parameters that are not fixed; NaN when it is singular."""
    for i in range(size):
        vectors[_FREE, i] = 1.0 if vectors[_LOWER, i] < vectors[_UPPER, i] else 0.0
    positive = _factorise(normal, size, 0.0, vectors, factor)
    for j in range(size):
        for i in range(size):
            vectors[_STEP, i] = 1.0 if i == j else 0.0
        _substitute(factor, size, vectors)
        for i in range(size):
            covariance[j, i] = vectors[_STEP, i] if positive else np.nan


def workspace(template: Template, points: int) -> tuple[Any, ...]:
    """The scratch arrays that a kernel takes, so that it allocates nothing itself."""
    size, columns = len(template.parameters), len(template.inputs) + 2
    padded = (points // WIDTH + 1) * WIDTH
    # Rows that start on cache lines load faster.
    spare = np.zeros((columns + size + 1 + WIDTH) * padded + WIDTH)
    first = -(spare.__array_interface__["data"][0] // spare.itemsize) % WIDTH
    table = spare[first : first - WIDTH].reshape(-1, padded)
    return table[:columns], table[columns:-WIDTH], table[-WIDTH:].reshape(padded, WIDTH)


def _source_digest(template: Template) -> str:
    files = [*sorted(Path(__file__).parent.rglob("*.py")), Path(inspect.getfile(template.model))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


@cache
def compile_kernel(template: Template) -> Callable[..., None]:
    """The batch solver for one template, compiled once and then read from numba's cache on disk."""
    model, size, columns = template.model, len(template.parameters), len(template.inputs)
    arguments, side = size + len(template.constants), size + 1
    digest, has_pair = _source_digest(template), template.linear_pair is not None
    first, second = map(template.index, template.linear_pair) if template.linear_pair else (0, 0)

    def solve(
        inputs: Any, values: Any, weights: Any, cholesky: Any, setup: Any, limits: Any, scratch: Any, out: Any
    ) -> None:
        # numba watches only this file for changes, but its cache key holds whatever the closure names.
        _ = digest
        start, lower, upper, prior, precision, constants = setup
        tolerance, most_evaluations = limits
        data, rows, turned = scratch
        vectors = local_table(_VECTOR_ROWS, arguments)
        normal, trial, factor = local_table(side, side), local_table(side, side), local_table(side, side)
        parameters, covariance, cost, points, evaluations, converged, linearisation = out
        for fit in range(values.shape[0]):
            count = points[fit] = _gather(inputs, values, weights, fit, data)
            needed, check = 1, 0.0
            for i in range(size):
                vectors[_LOWER, i], vectors[_UPPER, i] = lower[fit, i], upper[fit, i]
                vectors[_TRIAL, i] = min(max(start[fit, i], lower[fit, i]), upper[fit, i])
                vectors[_PRIOR, i], vectors[_PRECISION, i] = prior[fit, i], precision[fit, i]
                vectors[_SCALE, i] = 0.0
                needed += (lower[fit, i] < upper[fit, i]) & (precision[fit, i] == 0.0)
                check += start[fit, i]
            for i in range(size, arguments):
                vectors[_TRIAL, i] = constants[fit, i - size]
            if count < needed or not np.isfinite(check):
                continue

            squares, predicted, damping, growth, cut, done = np.inf, 1.0, _FIRST_DAMPING, 2.0, False, False
            short_cuts, settled = has_pair, False
            while not done and evaluations[fit] < most_evaluations:
                p = to_fixed_tuple(vectors[_TRIAL], arguments)
                for at in range(0, count, WIDTH):
                    value, derivatives = model(p, load_rows(data, columns, at))
                    residual = load(data, columns, at) - value
                    store_rows(rows, at, (*derivatives, residual), load(data, columns + 1, at))
                if len(cholesky):
                    _whiten(rows, count, side, cholesky, turned)
                row_products(rows, side, count, trial)
                _add_prior(size, vectors, trial)
                if has_pair:
                    poor = trial[size, size] > squares - predicted / 2
                    if short_cuts and poor and evaluations[fit] >= _PLAIN_EVALUATIONS:
                        settle(first, second, size, vectors[_TRIAL], vectors[_LOWER], vectors[_UPPER], trial)
                        settled = True
                evaluations[fit] += 1
                fall = squares - trial[size, size]
                if fall > 0:
                    if squares < np.inf:
                        miss = 2 * fall / predicted - 1
                        damping *= max(0.2, 1 - miss * miss * miss)
                        if miss < 0:
                            # Steps that overshoot would swing about the minimum while the damping crept up.
                            damping = max(damping, -miss * _FIRST_DAMPING)
                    growth, squares = 2.0, trial[size, size]
                    for i in range(side):
                        for j in range(i + 1):
                            normal[i, j] = trial[i, j]
                    for i in range(size):
                        vectors[_NOW, i] = vectors[_TRIAL, i]
                    if linearisation.shape[2]:
                        for i in range(size + 1):
                            for point in range(count):
                                linearisation[fit, i, point] = rows[i, point]
                elif squares < np.inf:
                    damping = max(damping, 1e-4) * growth
                    growth *= 2
                else:
                    break
                predicted, cut = _propose(normal, size, damping, vectors, factor, cut and fall > 0)
                # A small promise from a heavily damped or shortened step says little: test the gain too.
                small = tolerance * squares + 1e-28
                done = (not cut and predicted <= small and (damping < 1 or fall <= small)) or damping > 1e12
                if has_pair and done and settled and evaluations[fit] < most_evaluations:
                    # A short cut leaves stale derivatives, so only plain steps may end the fit.
                    short_cuts = settled = done = False
                    squares, damping = np.inf, min(damping, _FIRST_DAMPING)
                    for i in range(size):
                        vectors[_TRIAL, i] = vectors[_NOW, i]

            if squares < np.inf:
                for i in range(size):
                    parameters[fit, i] = vectors[_NOW, i]
                cost[fit], converged[fit] = 0.5 * squares, done
                _invert(normal, size, vectors, factor, covariance[fit])

    table = types.Array(types.float64, 2, "A", readonly=True)
    signature = types.none(
        types.UniTuple(table, columns),
        table,
        table,
        types.float64[:, ::1],
        types.UniTuple(table, 6),
        types.Tuple((types.float64, types.int64)),
        types.UniTuple(types.float64[:, ::1], 3),
        types.Tuple(
            (
                types.float64[:, ::1],
                types.float64[:, :, ::1],
                types.float64[::1],
                types.int64[::1],
                types.int64[::1],
                types.boolean[::1],
                types.float64[:, :, ::1],
            )
        ),
    )
    # A cache file of its own for each template, so that workers compiling different ones cannot collide.
    solve.__qualname__ = f"solve_{model.__name__.strip('_')}"
    with optimised_as_a_whole():
        return compiled(signature, error_model="numpy", _nrt=False)(solve)
