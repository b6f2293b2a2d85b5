"""Fields that are stored point by point, with a position for each: tables, meshes and meshgrids."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.io.planes.fill import without_fill
from waketrack.io.planes.gridding import AskewError, Grid, apply_weights, grid_for
from waketrack.io.planes.lazy import lazy_variable
from waketrack.io.planes.turning import askew_error

# A digitised or measured profile may repeat a position now and then. More repeats are several cases.
_MAX_REPEATS = 0.2
_MAX_VALUES_PER_POINT, _VALUES_ALWAYS_ALLOWED = 50, 10**7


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
