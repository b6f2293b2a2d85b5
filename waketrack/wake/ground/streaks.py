"""Taking the correlation out of what turbulence leaves in a mean scan, at a cost linear in the cells.

Each cell is predicted from a few near ones that come before it in a shuffled order, and only what that
prediction misses counts (Vecchia's approximation of a Gaussian process).
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from waketrack.core.arrays import Floats, Ints

# In rotor diameters along the wind, across it and upwards: the mean draws eddies out into streaks.
_LENGTHS = np.array([4.0, 1.0, 0.7])
# The share of the variance that neighbouring cells do not have in common.
_UNSHARED = 0.06
_NEIGHBOURS = 8


def whitening(place: Floats, visits: Floats) -> sparse.csr_array:
    """The matrix that makes residuals independent. `place` (cell, 3) is in the wind's frame, in diameters."""
    count = len(place)
    order = np.random.default_rng(0).permutation(count)
    points = (place / _LENGTHS)[order]
    own = (_UNSHARED * np.median(visits) / visits)[order]
    near, real = _earlier_neighbours(points)

    apart = (points[near] - points[:, None]).astype(np.float32)
    square = np.sum(apart**2, axis=-1)
    between = square[:, :, None] + square[:, None] - 2 * apart @ apart.swapaxes(1, 2)
    among = np.exp(-np.sqrt(np.abs(between))) * (real[:, :, None] & real[:, None])
    np.einsum("...ii->...i", among)[...] = 1 + own[near]
    towards = np.exp(-np.sqrt(square)) * real
    weights = np.linalg.solve(among, towards[..., None])[..., 0]
    scale = 1 / np.sqrt(1 + own - np.sum(weights * towards, axis=1))
    values = np.column_stack([scale, -weights * scale[:, None]])
    columns = np.column_stack([order, order[near]])
    return sparse.csr_array(
        (values.ravel(), (np.repeat(order, _NEIGHBOURS + 1), columns.ravel())), (count,) * 2
    )


def _earlier_neighbours(points: Floats) -> tuple[Ints, np.ndarray]:
    """(point, neighbour) The nearest points of earlier rounds, and whether each of them exists."""
    near = np.zeros((len(points), _NEIGHBOURS), int)
    real = np.zeros(near.shape, bool)
    done = 1
    while done < len(points):
        # A round adds a third, so few of a point's true predecessors are missed.
        rows = slice(done, done + 1 + done // 3)
        _, found = KDTree(points[:done], balanced_tree=False).query(points[rows], _NEIGHBOURS)
        real[rows] = found < done
        near[rows] = np.where(real[rows], found, 0)
        done = rows.stop
    return near, real
