"""What the two VTK formats share: from a mesh and its arrays to values at points, with their time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.io.planes.names import VECTOR, find_variables

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# FAST.Farm's title: "Low resolution, disturbed wind of YZ Slice at time = 12 seconds."
_TIME_IN_TITLE = re.compile(rf"\btime\s*=\s*'?({_NUMBER})", re.IGNORECASE)


@dataclass
class Mesh:
    """One piece of a VTK file. Arrays are (point or cell, component)."""

    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    shape: Sequence[int] = ()
    """Points along each index of a structured grid, the first running fastest."""
    cells: list[tuple[Ints, Ints]] = field(default_factory=list)
    """For each kind of cell: the points of all cells in a row, and where each cell ends among them."""
    point_data: dict[str, NDArray] = field(default_factory=dict)
    cell_data: dict[str, NDArray] = field(default_factory=dict)
    field_data: dict[str, NDArray] = field(default_factory=dict)

    def cell_centres(self) -> Floats:
        """The mean of each cell's corners."""
        if self.shape:
            corners = self.points.reshape(*self.shape[::-1], 3)
            for axis in np.flatnonzero(np.array(corners.shape[:3]) > 1):
                corners = (np.delete(corners, 0, axis) + np.delete(corners, -1, axis)) / 2
            return corners.reshape(-1, 3)
        centres = [np.empty((0, 3))]
        for members, ends in self.cells:
            if ends.size:
                starts = np.append(0, ends[:-1])
                centres.append(np.add.reduceat(self.points[members], starts) / (ends - starts)[:, None])
        return np.concatenate(centres)


def grid_points(x: Floats, y: Floats, z: Floats) -> Floats:
    """The points of a grid in VTK's order, with x running fastest."""
    return np.stack(np.meshgrid(z, y, x, indexing="ij")[::-1], axis=-1).reshape(-1, 3).astype(float)


def mesh_values(mesh: Mesh, names: dict[str, str]) -> xr.Dataset:
    """The arrays at the points, or those of the cells if only they hold the field.

    A vector's name stands for its x component; the others get _y and _z after it.
    """
    at_points = _values(mesh.points, mesh.point_data)
    if not mesh.cell_data or "u" in find_variables(at_points, names):
        return at_points
    return _values(mesh.cell_centres(), mesh.cell_data)


def _values(points: Floats, arrays: dict[str, NDArray]) -> xr.Dataset:
    variables: dict[str, tuple] = {}
    for name, values in arrays.items():
        if len(values) != len(points):
            raise ValueError(f"{name} has {len(values)} values for {len(points)} places")
        if values.shape[1] == 1:
            variables[name] = "point", values[:, 0]
        elif values.shape[1] <= 3:
            variables[name] = "point", values[:, 0], {VECTOR: 1}
            variables |= {
                f"{name}_{axis}": ("point", each) for axis, each in zip("yz", values.T[1:], strict=False)
            }
    coords = {axis: ("point", each) for axis, each in zip("xyz", points.T, strict=True)}
    return xr.Dataset({name: each for name, each in variables.items() if name not in coords}, coords)


def with_time(values: xr.Dataset, mesh: Mesh, title: str, path: str | Path) -> xr.Dataset:
    """Add the time in s that the file states, or else the name of OpenFOAM's folder for it."""
    stated = [each.ravel() for name, each in mesh.field_data.items() if name.lower() in ("timevalue", "time")]
    folder = Path(path).absolute().parent
    if stated and stated[0].size == 1:
        return values.assign_coords(time=float(stated[0][0]))
    if found := _TIME_IN_TITLE.search(title):
        return values.assign_coords(time=float(found[1]))
    sampled = not mesh.shape or "postProcessing" in folder.parts
    if sampled and re.fullmatch(_NUMBER, folder.name):
        return values.assign_coords(time=float(folder.name))
    return values
