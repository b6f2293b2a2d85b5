"""Levenberg-Marquardt steps from the normal equations, kept inside bounds by an active set.

`normal` is J'J, and its row `size` holds J'r. `vectors` has the rows named here: all
but `ARGUMENTS`, which are the template's, hold the `size` parameters that are solved for.
"""

from typing import Any

import numpy as np

from waketrack.fit.lane_arrays import load, store_rows
from waketrack.fit.lane_type import WIDTH
from waketrack.fit.matrices import sweep
from waketrack.fit.template import formula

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
