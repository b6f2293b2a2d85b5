"""Tecplot's ASCII format, which DaVis, Insight and other PIV programs export too.

Format: "Formatting ASCII Data" in the Tecplot Data Format Guide. Zones may be ordered or finite-element, by
point or by block. They are joined, as planes or, with SOLUTIONTIME, as times.
"""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.io.archives import stored_size
from waketrack.io.limits import check_declared
from waketrack.io.planes.mesh import Mesh
from waketrack.io.planes.names import usual_names

_FLAGS = re.IGNORECASE | re.MULTILINE
_VARIABLES = re.compile(r"^[ \t]*VARIABLES\s*=", _FLAGS)
_ZONE = re.compile(r"^[ \t]*ZONE\b", _FLAGS)
_OTHER_RECORD = re.compile(
    r"^[ \t]*(TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA|TITLE|FILETYPE|VARIABLES)\b", _FLAGS
)
_SETTING = re.compile(
    r'[\s,]*(?:AUXDATA\s+)?([A-Z][\w.]*)\s*=\s*("(?:[^"\\]|\\.)*"|\([^)]*\)|[^\s,]+)', _FLAGS
)
_RECORD_IN_LINE = re.compile(r'("[^"]*")|[\s,](?=VARIABLES\s*=|DATASETAUXDATA\b|ZONE\b)', re.IGNORECASE)
_NAME = re.compile(r'"([^"]*)"|\'([^\']*)\'|([^\s,]+)')
_VARIABLE_SET = re.compile(r"\[([^\]]*)\](?:\s*=\s*(\w+))?")


def is_tecplot(start: str) -> bool:
    """Whether a file that starts with this text is Tecplot ASCII."""
    start = _in_lines(start)
    return bool(_VARIABLES.search(start) and _ZONE.search(start))


def _in_lines(text: str) -> str:
    """With each record on a line of its own: TSI's Insight writes the whole header on the first."""
    first, end, rest = text.lstrip().partition("\n")
    if not first.upper().startswith(("TITLE", "VARIABLES")):
        return text
    return _RECORD_IN_LINE.sub(lambda found: found[1] or "\n", first) + end + rest


def read_tecplot(text: str, path: str | Path) -> xr.Dataset:
    """The values at the points. Raises ValueError or LookupError where the file departs from the format."""
    head, *zones = _ZONE.split(re.sub(r"^[ \t]*#.*", "", _in_lines(text), flags=re.MULTILINE))
    listed = _OTHER_RECORD.split(_VARIABLES.split(head)[1])[0]
    names = ["".join(groups) for groups in _NAME.findall(listed)]
    read: list[list[Floats]] = []
    tables, times, total = [], [], 0
    for zone in zones:
        settings, at = {}, 0
        while found := _SETTING.match(zone, at):
            settings[found[1].upper()], at = found[2].strip('"').upper(), found.end()
        numbers = _numbers(_OTHER_RECORD.split(zone[at:])[0], path)
        columns, at_cells = _columns(numbers, settings, len(names), read, path)
        read.append(columns)
        total += sum(each.size for each in columns)
        check_declared(path, 8 * total, "its zones", stored_size(path))
        tables.append(np.array(at_cells or columns))
        times.append(float(settings.get("SOLUTIONTIME", 0)))
    values = dict(zip(names, np.concatenate(tables, axis=1), strict=True))
    if len(set(times)) > 1 or times[0]:
        values[usual_names(names).get("time", "time")] = np.repeat(times, [each.shape[1] for each in tables])
    return xr.Dataset({name: ("point", column) for name, column in values.items()})


def _numbers(text: str, path: str | Path) -> Floats:
    # Fortran writes the exponent of a double with a D.
    words = text.replace(",", " ").replace("D", "E").replace("d", "e").split()
    if "*" not in text:
        return np.array(words, dtype=float)
    pairs = [word.rpartition("*") for word in words]  # 3*1.5 stands for 1.5 1.5 1.5
    repeats = [int(count or 1) for count, _, _ in pairs]
    check_declared(path, 8 * sum(repeats), "its repeated values", stored_size(path))
    return np.repeat(np.array([value for _, _, value in pairs], dtype=float), repeats)


def _variable_sets(text: str, count: int) -> dict[int, str]:
    """What each variable, counted from 0, is set to in a list such as ([1-2,4]=CELLCENTERED)."""
    found: dict[int, str] = {}
    for members, value in _VARIABLE_SET.findall(re.sub(r"(?<=[(,])\s*(\d+)\s*=", r"[\1]=", text)):
        for member in members.split(","):
            first, _, last = member.partition("-")
            found |= dict.fromkeys(range(int(first) - 1, min(int(last or first), count)), value)
    return found


def _columns(
    numbers: Floats, settings: dict[str, str], count: int, earlier: list[list[Floats]], path: str | Path
) -> tuple[list[Floats], list[Floats] | None]:
    """A zone's variables as stored and, if some belong to the cells, all of them at the cells' centres."""
    shared = {
        at: earlier[int(zone or 0) - 1][at]
        for at, zone in _variable_sets(settings.get("VARSHARELIST", ""), count).items()
    }
    shared |= {int(at) - 1: earlier[-1][int(at) - 1] for at in re.findall(r"\d+", settings.get("D", ""))}
    passive = _variable_sets(settings.get("PASSIVEVARLIST", ""), count)
    places = _variable_sets(settings.get("VARLOCATION", ""), count)
    centred = {at for at, place in places.items() if place == "CELLCENTERED"}
    stored = [at for at in range(count) if at not in shared and at not in passive]

    nodes = settings.get("NODES", settings.get("N"))
    finite = bool(nodes) or "FE" in settings.get("F", "")
    shape = [int(settings.get(key, 1)) for key in "IJK"]
    points = int(nodes or shape[0]) if finite else shape[0] * shape[1] * shape[2]
    if not (finite or settings.keys() & set("IJK")):
        points = numbers.size // len(stored)
    sizes = dict.fromkeys(stored, points)
    if centred and finite:
        cause = "its values belong to the cells of a finite-element zone"
        raise InputError(path, cause, "Export them at the nodes")
    sizes |= dict.fromkeys(centred & set(stored), int(np.prod([max(each - 1, 1) for each in shape])))
    needed = sum(sizes.values())
    if numbers.size < needed or (numbers.size > needed and not finite) or (not stored and not shared):
        raise ValueError(f"a zone has {numbers.size} values where its header needs {needed}")

    packing = settings.get("DATAPACKING", settings.get("F", "BLOCK" if centred else ""))
    if "BLOCK" in packing or (not packing and _by_block(numbers[:needed], len(stored))):
        own = np.split(numbers[:needed], np.cumsum(list(sizes.values()))[:-1])
    else:
        own = list(numbers[:needed].reshape(points, len(stored)).T)
    known = dict(zip(stored, own, strict=False)) | shared
    columns = [known[at] if at in known else np.full(points, np.nan) for at in range(count)]
    if not centred:
        return columns, None
    return columns, [
        column if at in centred else Mesh(np.repeat(column[:, None], 3, axis=1), shape).cell_centres()[:, 0]
        for at, column in enumerate(columns)
    ]


def _by_block(numbers: Floats, count: int) -> bool:
    """Which packing a zone has that names none: the default differs between versions of Tecplot.

    Read the wrong way, each variable is a mixture of all, and so spreads more.
    """
    by_block, by_point = (
        np.log(np.nanstd(table, axis=1) + 1e-9).sum()
        for table in (numbers.reshape(count, -1), numbers.reshape(-1, count).T)
    )
    return bool(by_block < by_point)
