"""Fields that are stored point by point, with a position for each: tables, meshes and meshgrids.

`grid_for` finds a grid along x, y and z for the points, and `on_grid` puts each time's values on it. Points
that lie on a grid, or on profiles that each have their own y, keep their values. Scattered points are
interpolated linearly, and never beyond their hull.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import sparse, spatial

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.io.planes.lazy import lazy_variable
from waketrack.io.planes.model import askew_error
from waketrack.io.planes.names import without_fill

# What tells a grid from a cloud, and what bounds the work. All are judgements.
_ROUNDING, _PRINTING, _PLAY = 1e-5, 1e-3, 0.02  # [D] by which one position varies: as stored, printed, set
_MIN_COLUMNS = 4  # values of y at one x, for it to be a plane
_MIN_FILL = 0.5  # of a grid's cells that must have a point
_MAX_LOOSE_PLANES = 40  # more values of x are a volume, unless the points fill a grid
_CROSS_LINES = 3  # traverses across, and as many up, make a cross with nothing to interpolate between,
_CROSS_SHARE = 0.9  # if they hold this share of a plane's points
_MIN_CLOUD, _MAX_CLOUD = 20, 300_000  # scattered points that are interpolated; the most is for a volume
_FINEST_STEP = 0.02  # [D] of the grid that they are put on
_STATION_STEP = 0.5  # [D] between its planes
_MAX_REPEATS = 0.2  # of the values, that may share a position with a different one; more are several cases
_MAX_CELLS_PER_POINT, _CELLS_ALWAYS_ALLOWED = 50, 10**6  # a grid's size, against the points in the file
_MAX_VALUES_PER_POINT, _VALUES_ALWAYS_ALLOWED = 50, 10**7  # the same for all times together


class AskewError(Exception):
    """The points lie in surfaces that do not run along the axes."""


@dataclass(frozen=True)
class Grid:
    """Increasing axes, and the weights (cell, point) that give each cell its value. z runs fastest."""

    x: Floats
    y: Floats
    z: Floats
    weights: sparse.csr_array

    def planes(self, which: slice) -> sparse.csr_array:
        """The weights of the cells at some x."""
        cells = np.arange(self.x.size)[which, None] * self.y.size * self.z.size
        return self.weights[(cells + np.arange(self.y.size * self.z.size)).ravel()]


def apply_weights(weights: sparse.csr_array, values: Floats) -> Floats:
    """Values (time, cell) from values (time, point). A cell without points, or with a missing one, is NaN."""
    return np.where(np.diff(weights.indptr) > 0, (weights @ values.T).T, np.nan)


def grid_for(points: Floats, diameter: float, source: str | Path | None) -> Grid:
    """The grid for `points` (point, xyz) in m."""
    points = points.copy()
    if np.ptp(points[:, 2]) <= _PLAY * diameter:
        points[:, 2] = np.median(points[:, 2])
    # Printed to a few digits, one plane can fall into several that are a hair apart.
    for tolerance in (_PRINTING, _ROUNDING, _PLAY):
        x, plane = _levels(points[:, 0], tolerance * diameter)
        # A plane that stands askew has many points at each x too, but all above one another.
        columns = np.unique(plane + 1j * points[:, 1]).real.astype(int)
        if np.median(np.bincount(columns)) < _MIN_COLUMNS:
            continue
        if grid := _as_they_lie(points, x, plane, diameter):
            return grid
        if x.size <= _MAX_LOOSE_PLANES and np.ptp(points[:, 2]):
            return _plane_by_plane(points, x, plane, diameter)
    return _from_cloud(points, diameter, source)


def _levels(values: Floats, tolerance: float) -> tuple[Floats, Ints]:
    """The distinct positions, and which of them each value is."""
    distinct, index = np.unique(values, return_inverse=True)
    first = np.flatnonzero(np.diff(distinct, prepend=-np.inf) > tolerance)
    last = np.append(first[1:], distinct.size) - 1
    if (distinct[last] - distinct[first]).max() > 2 * tolerance:
        return distinct, index  # They are not on levels, only close together.
    return distinct[(first + last) // 2], np.searchsorted(first, index, side="right") - 1


def _as_they_lie(points: Floats, x: Floats, plane: Ints, diameter: float) -> Grid | None:
    for tolerance in (_ROUNDING, _PRINTING):
        (y, column), (z, row) = (_levels(points[:, axis], tolerance * diameter) for axis in (1, 2))
        cells = x.size * y.size * z.size
        if cells > max(_MAX_CELLS_PER_POINT * len(points), _CELLS_ALWAYS_ALLOWED):
            continue
        if _MIN_FILL * cells <= len(points) or (
            x.size <= _MAX_LOOSE_PLANES
            and all(_on_lines(column[plane == each], row[plane == each]) for each in range(x.size))
        ):
            cell = (plane * y.size + column) * z.size + row
            share = 1 / np.bincount(cell)[cell]
            return Grid(x, y, z, sparse.csr_array((share, (cell, np.arange(cell.size))), (cells, cell.size)))
    return None


def _on_lines(column: Ints, row: Ints) -> bool:
    """Whether one plane's points fill a grid of their own, or make a cross."""
    if _MIN_FILL * np.unique(column).size * np.unique(row).size <= column.size:
        return True
    on_arm = [np.isin(index, np.argsort(np.bincount(index))[-_CROSS_LINES:]) for index in (column, row)]
    return bool(np.mean(on_arm[0] | on_arm[1]) >= _CROSS_SHARE)


def _plane_by_plane(points: Floats, x: Floats, plane: Ints, diameter: float) -> Grid:
    y, z = _even_axes(points[:, 1:], np.bincount(plane).max(), diameter)
    cells = np.stack(np.meshgrid(y, z, indexing="ij"), axis=-1).reshape(-1, 2)
    weights = [_linear(points[:, 1:], np.flatnonzero(plane == each), cells) for each in range(x.size)]
    if not any(each.nnz for each in weights):
        raise AskewError
    return Grid(x, y, z, sparse.csr_array(sparse.vstack(weights)))


def _from_cloud(points: Floats, diameter: float, source: str | Path | None) -> Grid:
    """Planes at every half diameter through a level sheet of points, or through a volume."""
    cloud = points if np.ptp(points[:, 2]) else points[:, :2]
    low, high = np.array([cloud[:, 0].min(), cloud[:, 0].max()]) / (_STATION_STEP * diameter)
    if len(cloud) < _MIN_CLOUD:
        cause = f"{len(cloud)} points are too few for planes or profiles"
        raise InputError(source, cause, "Give five points or more across the wake at each x")
    if not 0 <= np.floor(high) - np.ceil(low) < len(cloud) or _in_sheets(cloud):
        raise AskewError
    x = np.arange(np.ceil(low), np.floor(high) + 1) * _STATION_STEP * diameter
    if cloud.shape[1] == 3 and len(cloud) > _MAX_CLOUD:
        cause = f"a volume of {len(cloud):,} scattered points is too large to interpolate"
        raise InputError(source, cause, "Export slices at constant x")
    across = _even_axes(cloud, len(cloud), diameter)[1:]
    cells = np.stack(np.meshgrid(x, *across, indexing="ij"), axis=-1).reshape(-1, cloud.shape[1])
    z = across[1] if len(across) > 1 else points[:1, 2]
    return Grid(x, across[0], z, _linear(cloud, np.arange(len(cloud)), cells))


def _in_sheets(cloud: Floats) -> bool:
    """Whether the neighbours of most points lie in a surface (or in 2-D a line), with gaps between those."""
    near = cloud[spatial.KDTree(cloud).query(cloud[:: 1 + len(cloud) // 50], k=12)[1]]
    spread = np.linalg.svd(near - near.mean(axis=1, keepdims=True), compute_uv=False)
    return bool(np.mean(spread[:, -1] <= 0.01 * spread[:, 0]) > 0.5)


def _even_axes(points: Floats, count: int, diameter: float) -> list[Floats]:
    """Axes about as fine as `count` points spread evenly."""
    extent = np.ptp(points, axis=0)
    step = max((extent.prod() / count) ** (1 / extent.size), _FINEST_STEP * diameter)
    return [
        np.linspace(axis.min(), axis.max(), int(min(np.ptp(axis) / step, count)) + 2) for axis in points.T
    ]


def _linear(points: Floats, used: Ints, cells: Floats) -> sparse.csr_array:
    """Barycentric weights (cell, point) in a triangulation of the `used` points."""
    shape = len(cells), len(points)
    try:
        mesh = spatial.Delaunay(points[used])
    except spatial.QhullError:
        return sparse.csr_array(shape)
    simplex = mesh.find_simplex(cells)
    inside = np.flatnonzero(simplex >= 0)
    affine = mesh.transform[simplex[inside]]
    shares = np.einsum("cij,cj->ci", affine[:, :-1], cells[inside] - affine[:, -1])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)])
    at = np.repeat(inside, shares.shape[1]), used[mesh.simplices[simplex[inside]]].ravel()
    return sparse.csr_array((shares.ravel(), at), shape)


# --- The values on the grid


def on_grid(
    field: xr.Variable, coords: Mapping[str, xr.Variable], settings: Settings, source: str | Path | None
) -> xr.Dataset:
    """`u` on x, y, z and any time. The `coords` are in m, and each lies along any dimensions of `field`."""
    time = coords.get("time")
    space = {
        dim: size for dim, size in field.sizes.items() if any(dim in coords[name].dims for name in "xyz")
    }
    steps = [dim for dim in field.dims if dim not in space]
    points = np.column_stack([coords[name].set_dims(space).values.ravel() for name in "xyz"])
    placed = np.isfinite(points).all(axis=1)
    if not placed.any():
        raise InputError(source, "no point has a position", "Check the columns of x, y and z")
    if time is not None and steps:
        grid = _grid(points[placed], settings, source)
        u = _step_by_step(field.transpose(*steps, *space), np.flatnonzero(placed), grid, settings)
        return xr.Dataset({"u": u}, {"time": time.values, "x": grid.x, "y": grid.y, "z": grid.z})

    values = without_fill(np.asarray(field.values, dtype=float).ravel(), settings.planes)
    stamps = np.zeros(len(points), "datetime64[ns]") if time is None else time.set_dims(space).values.ravel()
    placed &= ~np.isnat(stamps)
    times, step = np.unique(stamps[placed], return_inverse=True)
    points, point = _distinct(points[placed])
    if times.size * len(points) > max(_MAX_VALUES_PER_POINT * point.size, _VALUES_ALWAYS_ALLOWED):
        raise _no_snapshots(source)
    table = _table(step * len(points) + point, values[placed], times.size * len(points), source)
    table = table.reshape(times.size, -1)
    if times.size > 1 and np.unique(step * len(points) + point).size < 2 * times.size:
        raise _no_snapshots(source)
    grid = _grid(points, settings, source)
    cells = apply_weights(grid.weights, table).reshape(times.size, grid.x.size, grid.y.size, grid.z.size)
    planes = xr.Dataset(
        {"u": (("time", *"xyz"), cells)}, {"time": times, "x": grid.x, "y": grid.y, "z": grid.z}
    )
    return planes.isel(time=0, drop=True) if time is None else planes


def _grid(points: Floats, settings: Settings, source: str | Path | None) -> Grid:
    try:
        return grid_for(points, settings.turbine.rotor_diameter, source)
    except AskewError:
        raise askew_error(points, settings.planes.axis_azimuth, source) from None


def _distinct(points: Floats) -> tuple[Floats, Ints]:
    """As `np.unique` of rows with its inverse, which is ten times slower."""
    order = np.lexsort(points.T)
    new = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    index = np.empty(len(points), dtype=np.int64)
    index[order] = np.cumsum(new) - 1
    return points[order[new]], index


def _table(cell: Ints, values: Floats, cells: int, source: str | Path | None) -> Floats:
    """The mean of each cell's values."""
    known = ~np.isnan(values)
    cell, values = cell[known], values[known]
    count = np.bincount(cell, minlength=cells)
    mean = np.bincount(cell, values, cells) / np.where(count, count, np.nan)
    if values.size and np.mean(~np.isclose(values, mean[cell], rtol=1e-4)) > _MAX_REPEATS:
        raise InputError(
            source,
            f"positions are repeated up to {count.max()} times, with different values",
            "Keep one case in a file, or name the heights or times that tell them apart in planes.names",
        )
    return mean


def _step_by_step(field: xr.Variable, placed: Ints, grid: Grid, settings: Settings) -> xr.Variable:
    """The field (time, x, y, z), read when asked for."""

    def read(time: slice, x: slice, y: slice, z: slice) -> Floats:
        weights = grid.planes(x)
        used = np.unique(weights.indices)
        steps = range(field.shape[0])[time]
        values = np.empty((len(steps), used.size))
        for row, step in enumerate(steps):
            values[row] = field[step].values.ravel()[placed[used]]
        cells = apply_weights(weights[:, used], without_fill(values, settings.planes))
        return cells.reshape(len(steps), grid.x[x].size, grid.y.size, grid.z.size)[:, :, y, z]

    return lazy_variable({"time": field.shape[0], "x": grid.x.size, "y": grid.y.size, "z": grid.z.size}, read)


def _no_snapshots(source: str | Path | None) -> InputError:
    remedy = "If the points make up one mean field, remove the column of times"
    return InputError(source, "the points were not taken together: they have times of their own", remedy)
