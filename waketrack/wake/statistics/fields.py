"""A group's mean and variance of the wind on a grid, by the Barnes analysis of LiSBOA (Letizia et al. 2021).

`GroupField` turns and scales each block to the group's wind, and `Samples` pools its gates in small cells.
Places are in units of the shortest half-wavelength that is to be kept along each axis. The mean is a
Gaussian-weighted average, to which that of the residuals is added until such a wave keeps 95 % of itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, gamma, log, pi

import numpy as np
import xarray as xr
from scipy.ndimage import map_coordinates
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InsufficientDataError
from waketrack.core.variables import PLANE_VARIABLES, Variable, build_dataset
from waketrack.core.version import __version__


@dataclass(frozen=True)
class FieldAnalysis:
    """What the gridding assumes. These are judgements, unless an origin is given."""

    sigma: float = 0.25  # [half-wavelengths] of the Gaussian weights, which reach three times as far (LiSBOA)
    response: float = 0.95  # the share of the shortest wave that is kept (LiSBOA)
    along_per_across: float = 2.0  # a wake changes at least so much more slowly along the wind than across it
    aside: float = 2.5  # [D] how far the field goes to either side of the wind's line through the hub
    up: float = 1.5  # [D] and how far above and below it
    thin: float = 0.05  # [D] points that scatter less about a plane are of one sweep
    most_rise: float = 1.0  # [D] over such a sweep, for it to count as level


_TUNED = FieldAnalysis()
STEP = 0.25
"""Of the grid."""
_RADIUS = 3 * _TUNED.sigma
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


def _iterations(dimensions: int) -> int:
    """The least m for which the response 1 - (1 - exp(-N pi^2 sigma^2 / 2))^(m + 1) is about 95 %.

    >>> _iterations(2), _iterations(3)
    (3, 5)
    """
    lost = 1 - np.exp(-dimensions * pi**2 * _TUNED.sigma**2 / 2)
    return ceil(log(1 - _TUNED.response) / log(lost)) - 1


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
        (np.exp(-0.5 * (distance / _TUNED.sigma) ** 2) * count[cell], (node, cell)), (len(nodes), len(count))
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
    for _ in range(_iterations(dimensions)):
        field += weights @ residuals(field) / total
    spread = weights @ (variance + residuals(field) ** 2) / total

    # Petersen and Middleton's spacing counts places, since repeated samples of one resolve nothing more.
    ball = (pi ** (dimensions / 2) / gamma(dimensions / 2 + 1)) ** (1 / dimensions) * _RADIUS
    dense = np.bincount(node, minlength=len(nodes)) ** (1 / dimensions) - 1 >= ball
    # That count is also met by the many places along a single beam.
    dense &= tree.query(nodes, distance_upper_bound=_RADIUS)[0] <= 0.5
    dense &= (np.abs(weights @ place.T / total[:, None] - nodes) <= _TUNED.sigma).all(axis=1)
    samples = np.bincount(node, count[cell], len(nodes)).astype(float)
    return (
        np.where(dense, field, np.nan).reshape(shape),
        np.where(dense, spread, np.nan).reshape(shape),
        samples.reshape(shape),
    )


_GRID = ("x", "y", "z")
_VARIABLES = {
    **{name: PLANE_VARIABLES[name] for name in _GRID},
    "u": Variable(_GRID, "mean wind speed along x", "m s-1", "float32"),
    "u_variance": Variable(
        _GRID, "variance of the wind speed along x, as the lidar's probe sees it", "m2 s-2", "float32"
    ),
    "samples": Variable(_GRID, "number of samples within three standard deviations of the weights", "1"),
}


class GroupField:
    """Collects blocks. Each is turned to the group's misalignment, and scaled to its wind speed.

    `resolution` is the shortest half-wavelength that is kept across the wake, in rotor diameters.
    """

    def __init__(
        self, label: str, misalignment: float, wind_speed: float, diameter: float, resolution: float
    ) -> None:
        self._label, self._misalignment, self._speed = label, misalignment, wind_speed
        self._diameter, self._resolution = diameter, resolution
        self._unit = diameter * resolution * np.array([_TUNED.along_per_across, 1.0, 1.0])
        self._samples, self._blocks = Samples(), 0

    def add(self, x: Floats, y: Floats, z: Floats, relative_speed: Floats, misalignment: float) -> None:
        """One block's speeds over its free wind, at places in its nacelle frame in m. They broadcast."""
        x, y, z, relative_speed = (each.ravel() for each in np.broadcast_arrays(x, y, z, relative_speed))
        in_wind = (x + 1j * y) * np.exp(1j * np.radians(misalignment))
        near = (np.abs(in_wind.imag) < _TUNED.aside * self._diameter) & (
            np.abs(z) < _TUNED.up * self._diameter
        )
        level = in_wind[near] * np.exp(-1j * np.radians(self._misalignment))
        self._samples.add(
            np.array([level.real, level.imag, z[near]]) / self._unit[:, None], relative_speed[near]
        )
        self._blocks += 1

    def dataset(self, first: float, last: float) -> xr.Dataset:
        """The field from the distance `first` to `last`, in rotor diameters."""
        place, *cells = self._samples.cells()
        if not place.size:
            raise InsufficientDataError(
                None,
                f"the files hold no scans of {self._label} with a steady nacelle",
                "Check that they are still there",
            )
        ends = np.array([place.min(axis=1), place.max(axis=1)]).T
        ends[0] = np.array([first, last]) * self._diameter / self._unit[0]
        axes = [np.arange(np.rint(low / STEP), np.rint(high / STEP) + 1) * STEP for low, high in ends]
        terms = np.vstack([np.ones(place.shape[1]), place[:2]]).T
        off_plane = place[2] - terms @ np.linalg.lstsq(terms, place[2], rcond=None)[0]
        level = (
            off_plane.std() * self._resolution < _TUNED.thin
            and np.ptp(place[2]) * self._resolution < _TUNED.most_rise
        )
        dimensions = 2 if level else 3
        mean, variance, samples = (
            each.reshape(*each.shape[:2], -1)
            for each in barnes(axes[:dimensions], place[:dimensions], *cells)
        )
        if np.isnan(mean).all():
            cause = f"the scans of {self._label} are too sparse for a resolution of {self._resolution:g} D"
            raise InsufficientDataError(None, cause, "Give a larger `resolution=`")
        if level:
            axes[2] = place[2].mean(keepdims=True)
        axial = self._speed * np.cos(np.radians(self._misalignment))
        arrays = {name: axis * unit for name, axis, unit in zip(_GRID, axes, self._unit, strict=True)}
        arrays |= {"u": mean * axial, "u_variance": variance * axial**2, "samples": samples}
        field = build_dataset(_VARIABLES, arrays)
        for name in _GRID:
            seen = np.flatnonzero(field["u"].count(set(_GRID) - {name}))
            field = field.isel({name: slice(seen[0], seen[-1] + 1)})
        return field.assign_attrs(
            title=f"Mean wind behind the rotor: {self._label}",
            history=f"Barnes analysis by waketrack {__version__}",
            blocks=self._blocks,
            misalignment=self._misalignment,
            wind_speed=self._speed,
            rotor_diameter=self._diameter,
            resolution=self._resolution,
        )
