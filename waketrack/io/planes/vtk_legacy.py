"""Legacy VTK files, ASCII or binary, as FAST.Farm, SOWFA and OpenFOAM write them.

Format: "Simple Legacy Formats" in the VTK file formats manual, docs.vtk.org. Versions up to 5.1.
"""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Ints
from waketrack.io.planes.mesh import Mesh, grid_points, mesh_values, with_time

_TYPES = {
    "float": "f4",
    "double": "f8",
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "long": "i8",
    "vtkidtype": "i4",
}
_TYPES |= {f"unsigned_{name}": _TYPES[name].replace("i", "u") for name in ("char", "short", "int", "long")}
_TYPES |= {"signed_char": "i1", "vtktypeint64": "i8", "vtktypeuint64": "u8", "vtktypeint32": "i4"}
_COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_CELL_LISTS = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS", "CELLS")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n|\Z")


def is_vtk_legacy(start: str) -> bool:
    """Whether a file that starts with this text is legacy VTK."""
    return start.lstrip().lower().startswith("# vtk datafile")


def read_vtk_legacy(data: bytes, path: str | Path, names: dict[str, str]) -> xr.Dataset:
    """The values at the points. Raises ValueError or LookupError where the file departs from the format."""
    _, title, form, body = data.lstrip().split(b"\n", 3)
    stream, mesh = _Stream(body, form.strip().upper() == b"BINARY"), Mesh()
    axes, origin, spacing = {}, np.zeros(3), np.ones(3)
    arrays, count = mesh.field_data, 0
    while words := stream.words():
        key, given = words[0].upper(), words[1:]
        if key == "DIMENSIONS":
            mesh.shape = [int(each) for each in given[:3]]
        elif key == "ORIGIN":
            origin = np.array(given, dtype=float)
        elif key in ("SPACING", "ASPECT_RATIO"):
            spacing = np.array(given, dtype=float)
        elif key == "POINTS":
            mesh.points = stream.array(int(given[0]), 3, given[1]).astype(float)
        elif key.endswith("_COORDINATES") and key[0] in "XYZ" and key[1] == "_":
            axes[key[0]] = stream.array(int(given[0]), 1, given[1])[:, 0]
        elif key in _CELL_LISTS:
            mesh.cells.append(_cells(stream, int(given[0]), int(given[1])))
        elif key == "CELL_TYPES":
            stream.array(int(given[0]), 1, "int")
        elif key in ("POINT_DATA", "CELL_DATA"):
            arrays, count = mesh.point_data if key == "POINT_DATA" else mesh.cell_data, int(given[0])
        elif key == "SCALARS":
            stream.skip(b"LOOKUP_TABLE")
            arrays[unquote(given[0])] = stream.array(count, int(given[2]) if given[2:] else 1, given[1])
        elif key in _COMPONENTS:
            values = stream.array(count, _COMPONENTS[key], given[1])
            arrays |= {} if key == "NORMALS" else {unquote(given[0]): values}
        elif key == "TEXTURE_COORDINATES":
            stream.array(count, int(given[1]), given[2])
        elif key == "FIELD":
            for _ in range(int(given[1])):
                name, components, rows, kind = stream.words()
                arrays[unquote(name)] = stream.array(int(rows), int(components), kind)
        elif key != "DATASET":
            raise ValueError(f"{words[0][:20]!r} stands where a keyword should")
    if mesh.shape and not mesh.points.size:
        # Points are made only for values that are there, whatever DIMENSIONS claims.
        held = max((len(each) for each in (mesh.point_data | mesh.cell_data).values()), default=0)
        if np.prod(mesh.shape, dtype=float) > 8 * held:
            raise ValueError(f"DIMENSIONS {mesh.shape} has {held} values")
        even = (origin[at] + spacing[at] * np.arange(mesh.shape[at]) for at in range(3))
        mesh.points = grid_points(*([axes[axis] for axis in "XYZ"] if axes else even))
    return with_time(mesh_values(mesh, names), mesh, title.decode(errors="replace"), path)


class _Stream:
    """Lines of keywords, and the arrays between them."""

    def __init__(self, data: bytes, binary: bool) -> None:
        self.data, self.binary, self.at = data, binary, 0

    def words(self) -> list[str]:
        """The next line that is not empty; nothing at the end."""
        line = _LINE.match(self.data, self.at)
        assert line
        self.at = line.end()
        return line[1].decode(errors="replace").split()

    def skip(self, keyword: bytes) -> bool:
        """Pass the next line if it starts with `keyword`."""
        if found := self.next_is(keyword):
            self.words()
        return found

    def next_is(self, keyword: bytes) -> bool:
        return self.data[self.at : self.at + 200].lstrip().upper().startswith(keyword)

    def array(self, rows: int, components: int, kind: str) -> NDArray:
        count, dtype = rows * components, np.dtype(">" + _TYPES[kind.lower()])
        if not 0 <= count * (dtype.itemsize if self.binary else 1) <= len(self.data) - self.at:
            raise ValueError(f"it ends within an array of {count} values")
        if self.binary:
            values = np.frombuffer(self.data, dtype, count, self.at).astype(dtype.newbyteorder("="))
            self.at += count * dtype.itemsize
        else:
            words = self.data[self.at :].split(None, count)
            if len(words) < count:
                raise ValueError(f"it ends after {len(words)} of {count} values")
            self.at = len(self.data) - (len(words.pop()) if len(words) > count else 0)
            values = np.array(words, dtype=float)
        if self.next_is(b"METADATA"):
            self.words()
            end = _BLANK_LINE.search(self.data, self.at - 1)
            self.at = end.end() if end else len(self.data)
        return values.reshape(rows, components)


def _cells(stream: _Stream, count: int, size: int) -> tuple[Ints, Ints]:
    """The points of all cells in a row, and where each cell ends."""
    if stream.next_is(b"OFFSETS"):
        ends = stream.array(count, 1, stream.words()[1])[1:, 0]
        return stream.array(size, 1, stream.words()[1])[:, 0].astype(np.int64), ends.astype(np.int64)
    # Before version 5, each cell is its number of points and then these.
    listed = stream.array(size, 1, "int")[:, 0].astype(np.int64)
    numbers, heads, at = listed.tolist(), [], 0
    for _ in range(min(count, size)):
        heads.append(at)
        at += max(numbers[at], 0) + 1
    return np.delete(listed, heads), np.cumsum(listed[heads])
