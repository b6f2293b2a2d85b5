"""VTK's XML files: .vtp as OpenFOAM and ParaView write slices, and .vtu, .vti, .vtr and .vts.

Format: "XML File Formats" in the VTK file formats manual, docs.vtk.org. Arrays may be text, base64 or
appended, and packed with zlib or LZMA.
"""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.errors import InputError
from waketrack.io.archives import stored_size
from waketrack.io.limits import check_declared
from waketrack.io.planes.mesh import Mesh, grid_points, mesh_values, with_time

_KINDS = ("PolyData", "UnstructuredGrid", "ImageData", "RectilinearGrid", "StructuredGrid")
_CELL_LISTS = ("Verts", "Lines", "Polys", "Strips", "Cells")
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


def is_vtk_xml(start: str) -> bool:
    """Whether a file that starts with this text is one of VTK's XML files."""
    return start.lstrip().startswith("<") and "<VTKFile" in start


def read_vtk_xml(data: bytes, path: str | Path, names: dict[str, str]) -> xr.Dataset:
    """The values at the points. Raises ValueError or LookupError where the file departs from the format."""
    # Appended arrays are raw bytes, which no XML parser takes.
    appended = _APPENDED.search(data)
    try:
        root = ElementTree.fromstring(data[: appended.start()] + b"</VTKFile>" if appended else data)
    except ElementTree.ParseError as error:
        raise ValueError(error) from error
    kind = root.get("type", "")
    if kind not in _KINDS:
        raise InputError(
            path, f"a VTK file of the type {kind} only lists others", "Give the files that it lists"
        )
    if root.get("compressor") not in (None, "", *_UNPACKERS):
        cause = f"its arrays are packed by {root.get('compressor')}"
        raise InputError(path, cause, "Save it with zlib, LZMA or no compression")
    arrays = _Arrays(
        root, data[appended.end() :] if appended else b"", bool(appended and b"raw" in appended[1]), path
    )
    meshes = [_mesh(piece, whole, arrays) for whole in root.findall(kind) for piece in whole.findall("Piece")]
    pieces = [mesh_values(mesh, names) for mesh in meshes if mesh.points.size]
    meshes[0].field_data = arrays.named(root.findall(f"{kind}/FieldData/DataArray"))
    return with_time(xr.concat(pieces, "point") if pieces[1:] else pieces[0], meshes[0], "", path)


class _Arrays:
    """Decodes the DataArray elements of one file."""

    def __init__(self, root: Element, appended: bytes, raw: bool, path: str | Path) -> None:
        self.appended, self.raw, self.path = appended, raw, path
        self.order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.header = self._dtype(root.get("header_type", "UInt32"))
        self.unpacker = _UNPACKERS.get(root.get("compressor", ""))
        self.unpacked = 0

    def named(self, elements: list[Element]) -> dict[str, NDArray]:
        numeric = [each for each in elements if each.get("type") not in ("String", "Bit")]
        return {each.get("Name", ""): self.read(each) for each in numeric}

    def read(self, element: Element) -> NDArray:
        """The values as (tuple, component)."""
        dtype, form = self._dtype(element.attrib["type"]), element.get("format", "ascii")
        if form == "ascii":
            values = np.array((element.text or "").split(), dtype=float)
        elif form == "appended":
            stored = memoryview(self.appended)[int(element.attrib["offset"]) :]
            values = np.frombuffer(self._bytes(stored, self.raw), dtype)
        else:
            stored = memoryview("".join((element.text or "").split()).encode())
            values = np.frombuffer(self._bytes(stored, raw=False), dtype)
        values = values.astype(values.dtype.newbyteorder("="))
        return values.reshape(-1, int(element.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(U?Int|Float)(8|16|32|64)", name) or name == "Float8":
            raise ValueError(f"the type {name} is unknown")
        return np.dtype(self.order + np.dtype(name.lower()).str[1:])

    def _bytes(self, stored: memoryview, raw: bool) -> bytes:
        """One array's bytes. Its header is their number, or (blocks, size, last size, each packed size)."""

        def length(count: int) -> int:
            return count if raw else -(-count // 3) * 4

        def take(start: int, count: int) -> bytes:
            part = stored[start : start + length(count)]
            taken = (bytes(part) if raw else base64.b64decode(part))[:count]
            if len(taken) < count:
                raise ValueError("it ends within an array")
            return taken

        word = self.header.itemsize
        first = int(np.frombuffer(take(0, word), self.header)[0])
        if self.unpacker is None:
            # Some writers encode the header apart from the values, which shows in its padding.
            if not raw and stored[length(word) - 1 : length(word)] == b"=":
                return take(length(word), first)
            return take(0, word + first)[word:]
        _, size, last, *packed = np.frombuffer(take(0, (3 + first) * word), self.header).tolist()
        self.unpacked += first * size - (size - last if last else 0)
        check_declared(self.path, self.unpacked, "its arrays", stored_size(self.path))
        blocks, ends = take(length((3 + first) * word), sum(packed)), np.cumsum([0, *packed]).tolist()
        sizes = [size] * (first - 1) + [last or size]
        try:
            return b"".join(
                self.unpacker().decompress(blocks[ends[at] : ends[at + 1]], max(sizes[at], 1))
                for at in range(first)
            )
        except (zlib.error, lzma.LZMAError) as error:
            raise ValueError(error) from error


def _mesh(piece: Element, whole: Element, arrays: _Arrays) -> Mesh:
    mesh = Mesh(
        point_data=arrays.named(piece.findall("PointData/DataArray")),
        cell_data=arrays.named(piece.findall("CellData/DataArray")),
    )
    mesh.point_data.pop("Normals", None)
    extent = np.array(piece.get("Extent", "").split(), dtype=int).reshape(-1, 2)
    mesh.shape = (extent[:, 1] - extent[:, 0] + 1).tolist()
    held = max((len(each) for each in (mesh.point_data | mesh.cell_data).values()), default=0)
    if points := piece.findall("Points/DataArray"):
        mesh.points = arrays.read(points[0]).astype(float).reshape(-1, 3)
    elif mesh.shape:
        axes = [arrays.read(each)[:, 0] for each in piece.findall("Coordinates/DataArray")]
        if np.prod([each.size for each in axes] or mesh.shape, dtype=float) > 8 * held:
            raise ValueError(f"a grid of {mesh.shape} points has {held} values")
        if axes:
            mesh.points = grid_points(axes[0], axes[1], axes[2])
        else:
            origin, spacing, turn = (
                np.array(whole.get(key, usual).split(), dtype=float)
                for key, usual in (
                    ("Origin", "0 0 0"),
                    ("Spacing", "1 1 1"),
                    ("Direction", "1 0 0 0 1 0 0 0 1"),
                )
            )
            index = grid_points(*(np.arange(low, high + 1.0) for low, high in extent))
            mesh.points = origin + (index * spacing) @ turn.reshape(3, 3).T
    for kind in _CELL_LISTS if mesh.cell_data else ():
        if lists := arrays.named(piece.findall(f"{kind}/DataArray")):
            corners, ends = (lists[name][:, 0].astype(np.int64) for name in ("connectivity", "offsets"))
            mesh.cells.append((corners, ends))
    return mesh
