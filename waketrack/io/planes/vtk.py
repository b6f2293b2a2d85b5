"""Legacy VTK files, ASCII or binary, as FAST.Farm, SOWFA and OpenFOAM write them.

Format: "Simple Legacy Formats" in the VTK file formats manual, docs.vtk.org. Versions up to 5.1.
"""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.io.archives import stored_size
from waketrack.io.limits import check_declared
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


# VTK's XML files: .vtp as OpenFOAM and ParaView write slices, and .vtu, .vti, .vtr and .vts
#
# Format: "XML File Formats" in the VTK file formats manual, docs.vtk.org. Arrays may be text, base64 or
# appended, and packed with zlib or LZMA.

_KINDS = ("PolyData", "UnstructuredGrid", "ImageData", "RectilinearGrid", "StructuredGrid")
_XML_CELL_LISTS = ("Verts", "Lines", "Polys", "Strips", "Cells")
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
    for kind in _XML_CELL_LISTS if mesh.cell_data else ():
        if lists := arrays.named(piece.findall(f"{kind}/DataArray")):
            corners, ends = (lists[name][:, 0].astype(np.int64) for name in ("connectivity", "offsets"))
            mesh.cells.append((corners, ends))
    return mesh
