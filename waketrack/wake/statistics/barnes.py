"""Mean and variance on a grid from scattered samples, by the Barnes analysis of LiSBOA (Letizia et al. 2021).

Places are in units of the shortest half-wavelength that is to be kept along each axis. The mean is a
Gaussian-weighted average, to which that of the residuals is added until such a wave keeps 95 % of itself.
"""

from collections.abc import Sequence
from math import ceil, gamma, log, pi

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from waketrack.core.arrays import Floats, Ints

STEP = 0.25
"""Of the grid."""

_SIGMA = 0.25
_RADIUS = 3 * _SIGMA
_RESPONSE = 0.95
# Samples are pooled in cells of half a step, each at its samples' mean place.
_CELL = STEP / 2
_CELLS_PER_AXIS = 1 << 20
_MAX_WAITING = 200_000
_NODES_AT_ONCE = 5000


class Samples:
    """Sums over the samples in each small cell, so that memory does not grow with their number."""

    def __init__(self) -> None:
        self._parts: list[tuple[Ints, Floats]] = []

    def add(self, place: Floats, values: Floats) -> None:
        """Add `values` (sample) at `place` (3, sample), skipping NaN."""
        known = np.isfinite(values + place.sum(axis=0))
        place, values = place[:, known], values[known]
        index = np.rint(place / _CELL).astype(np.int64) + _CELLS_PER_AXIS // 2
        keys = np.ravel_multi_index(tuple(index), (_CELLS_PER_AXIS,) * 3)
        self._parts.append(_pooled(keys, np.vstack([np.ones(values.size), values, values**2, place])))
        if sum(keys.size for keys, _ in self._parts[1:]) > _MAX_WAITING:
            self._merge()

    def cells(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's place (3, cell), number of samples, mean and variance."""
        self._merge()
        count, total, squares, *place = self._parts[0][1]
        return (
            np.array(place) / count,
            count,
            total / count,
            np.maximum(squares / count - (total / count) ** 2, 0),
        )

    def _merge(self) -> None:
        keys, sums = zip((np.empty(0, np.int64), np.empty((6, 0))), *self._parts, strict=True)
        self._parts = [_pooled(np.concatenate(keys), np.hstack(sums))]


def _pooled(keys: Ints, sums: Floats) -> tuple[Ints, Floats]:
    distinct, cell = np.unique(keys, return_inverse=True)
    return distinct, np.array([np.bincount(cell, row, distinct.size) for row in sums])


def iterations(dimensions: int) -> int:
    """The least m for which the response 1 - (1 - exp(-N pi^2 sigma^2 / 2))^(m + 1) is about 95 %.

    >>> iterations(2), iterations(3)
    (3, 5)
    """
    lost = 1 - np.exp(-dimensions * pi**2 * _SIGMA**2 / 2)
    return ceil(log(1 - _RESPONSE) / log(lost)) - 1


def barnes(
    axes: Sequence[Floats], place: Floats, count: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """Mean, variance and number of samples on the grid of `axes`, from cells as `Samples.cells` gives them.

    The first two are NaN where the cells lie more than a half-wavelength apart, or all on one side.
    """
    shape, dimensions = tuple(map(len, axes)), len(axes)
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimensions)
    tree, pairs = KDTree(place.T), []
    for first in range(0, len(nodes), _NODES_AT_ONCE):
        near = KDTree(nodes[first : first + _NODES_AT_ONCE]).sparse_distance_matrix(
            tree, _RADIUS, output_type="ndarray"
        )
        pairs.append(
            ((near["i"] + first).astype(np.int32), near["j"].astype(np.int32), near["v"].astype(np.float32))
        )
    node, cell, distance = map(np.concatenate, zip(*pairs, strict=True))
    weights = coo_array(
        (np.exp(-0.5 * (distance / _SIGMA) ** 2) * count[cell], (node, cell)), (len(nodes), len(count))
    )
    total = weights.sum(axis=1)
    total[total == 0] = np.nan
    indices = [(each - axis[0]) / STEP for each, axis in zip(place, axes, strict=True)]

    def residuals(field: Floats) -> Floats:
        known = np.isfinite(field).reshape(shape)
        value, share = (
            map_coordinates(each, indices, order=1, mode="nearest")
            for each in (np.where(known, field.reshape(shape), 0.0), known.astype(float))
        )
        return np.where(share > 0, mean - value / np.maximum(share, 1e-12), 0.0)

    field = weights @ mean / total
    for _ in range(iterations(dimensions)):
        field += weights @ residuals(field) / total
    spread = weights @ (variance + residuals(field) ** 2) / total

    # Petersen and Middleton's spacing counts places, since repeated samples of one resolve nothing more.
    ball = (pi ** (dimensions / 2) / gamma(dimensions / 2 + 1)) ** (1 / dimensions) * _RADIUS
    dense = np.bincount(node, minlength=len(nodes)) ** (1 / dimensions) - 1 >= ball
    # That count is also met by the many places along a single beam.
    dense &= tree.query(nodes, distance_upper_bound=_RADIUS)[0] <= 0.5
    dense &= (np.abs(weights @ place.T / total[:, None] - nodes) <= _SIGMA).all(axis=1)
    samples = np.bincount(node, count[cell], len(nodes)).astype(float)
    return (
        np.where(dense, field, np.nan).reshape(shape),
        np.where(dense, spread, np.nan).reshape(shape),
        samples.reshape(shape),
    )
