"""Any CSV file with a row for each gate, such as the WindCube's export; `names` maps unusual columns."""

import csv
import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.limits import check_dimensions, check_memory
from waketrack.io.lidar.model import Rays
from waketrack.io.lidar.netcdf_format import numbered_gates
from waketrack.io.lidar.netcdf_values import SENTINELS
from waketrack.io.lidar.number_lines import report_losses
from waketrack.io.lidar.times import decode_times, parse_text_times
from waketrack.io.lidar.units import decibels, in_model_units
from waketrack.io.text import decode

NAME = "CSV"

# Usual headings in lower case, without units and punctuation.
_HEADINGS = {
    "time": "time|timestamp|datetime|timeutc|raytime|dateandtime",
    "date": "date",
    "azimuth": "azimuth|azimuthangle|azi?",
    "elevation": "elevation|elevationangle|ele?v?",
    "range": "range|distance",
    "gate_number": "rangegate|gate",
    "radial_velocity": "radial(wind)?(velocity|speed)|rws|vlos|los(speed|velocity)|doppler(velocity)?|vel|vr",
    "cnr": "cnr|snr",
    "intensity": "intensity",
    "vendor_flag": "vendorflag",
    "status": "confidenceindexstatus|radialwindspeedstatus",
    "pitch": "pitch",
    "roll": "roll",
}
_REQUIRED = ("time", "azimuth", "elevation", "range", "radial_velocity")
_UNITS = re.compile(r"[\[(]([^\])]*)[\])]\s*$")
_NUMBER = re.compile(r'[" ]*[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?[" ]*')
_TITLE_LINES, _LONGEST_HEADER = 100, 20_000
_COMPARED_ROWS = 20
_WINDCUBE_GOOD = 1


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    cells: list[str]
    columns: dict[str, int]


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    header = _find_header(start, settings)
    if header is None or len({"azimuth", "elevation", "radial_velocity"} & set(header.columns)) < 2:
        return False
    # Notes about lidar files have such words too, but no numbers below them.
    below = [line for line in start.split("\n")[header.line + 1 :] if line.strip()][:_COMPARED_ROWS]
    cells = (cell for line in below for cell in line.split(header.separator))
    return not below or any(_NUMBER.fullmatch(cell) for cell in cells)


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """Rows with one time and direction make a ray, whatever their order."""
    text = decode(data).replace("\0", "")
    header = _find_header(text, settings)
    if header is None:
        raise InputError(path, "has no line of column names", "Add one")
    _check_columns(header, settings, path)
    table, lost = _read_table(text, header, path)
    report_losses(path, len(table), lost)
    cells = _decode_columns(table, header, settings, path)
    return [_gather_rays(cells, path)]


def _find_header(text: str, settings: LidarSettings) -> _Header | None:
    """The line and separator under which most columns are known."""
    headers = []
    for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES]):
        for separator in (mark for mark in ",;\t|" if mark in line and len(line) < _LONGEST_HEADER):
            row = next(csv.reader([line.replace("\0", "").lstrip("# ")], delimiter=separator), [])
            cells = [cell.strip() for cell in row]
            headers.append(_Header(number, separator, cells, _match(cells, dict(settings.names.items()))))
    return max(headers, key=lambda header: len(header.columns), default=None)


def _match(cells: list[str], names: Mapping[str, str]) -> dict[str, int]:
    columns = {}
    bare = [_UNITS.sub("", cell).strip().lower() for cell in cells]
    plain = [re.sub("[^a-z0-9]", "", cell) for cell in bare]
    for name, pattern in _HEADINGS.items():
        if name in names:
            wanted = names[name].strip().lower()
            hits = [place for place, cell in enumerate(cells) if wanted in (cell.lower(), bare[place])]
        else:
            hits = [place for place, cell in enumerate(plain) if re.fullmatch(pattern, cell)]
        if hits:
            columns[name] = hits[0]
    # Older WindCube exports call their verdict just "Status", which in other files could mean anything.
    if {"rws", "confidenceindex", "status"} <= set(plain):
        columns.setdefault("status", plain.index("status"))
    return columns


def _check_columns(header: _Header, settings: LidarSettings, path: Path) -> None:
    for name in (*_REQUIRED, *settings.names):
        stand_in = {"range": "gate_number", "time": "date"}.get(name) if name not in settings.names else None
        if name not in header.columns and stand_in not in header.columns:
            raise InputError(
                path,
                f"has no column for {name} (it has: {', '.join(header.cells[:30])})",
                f'Name the column under [lidar], as names = {{ {name} = "..." }}',
            )


def _read_table(text: str, header: _Header, path: Path) -> tuple[pd.DataFrame, int]:
    """The cells as text, and the number of lines that have too few or too many."""
    lines = [line for line in text.split("\n")[header.line + 1 :] if line.strip(header.separator + " ")]
    marks = np.array(
        [
            re.sub('"[^"]*"', "", s).count(header.separator) if '"' in s else s.count(header.separator)
            for s in lines
        ],
        int,
    )
    width = max(int(np.median(marks)) if lines else 0, max(header.columns.values()))
    whole = [line for line, count in zip(lines, marks, strict=True) if count == width]
    # Without its line end, the last number may have lost digits: the decimals of those above it tell.
    if len(whole) > 1 and text.endswith(whole[-1]) and width in header.columns.values():
        ends = [line.rpartition(header.separator)[2].replace(",", ".") for line in whole[-_COMPARED_ROWS:]]
        *above, last = (len(end.partition(".")[2]) for end in ends)
        if last < min(above):
            whole.pop()
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(whole)),
            sep=header.separator,
            names=range(width + 1),
            usecols=sorted(set(header.columns.values())),
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except ValueError as error:
        raise InputError(path, f"is not a table ({error})", "Check its quotes and separators") from error
    return table, len(lines) - len(table)


def _numbers(cells: pd.Series) -> Floats:
    codes, unique = pd.factorize(cells.fillna(""))
    spelled = unique.str.lower().str.replace(",", ".").str.replace("true", "1").str.replace("false", "0")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = np.array(pd.to_numeric(spelled, errors="coerce"), float)
    values[~(np.abs(values) < 1e30)] = np.nan
    return values[codes]


def _decode_columns(table: pd.DataFrame, header: _Header, settings: LidarSettings, path: Path) -> Rays:
    units = {
        name: found[1] for name, at in header.columns.items() if (found := _UNITS.search(header.cells[at]))
    }
    units |= settings.units.items()
    cells: Rays = {}
    for name, place in header.columns.items():
        if name not in ("time", "date"):
            values = _numbers(table[place])
            if name != "range":
                values[np.isin(values, SENTINELS)] = np.nan
            cells[name] = in_model_units(name, values, units.get(name), path)
    stamps = [table[header.columns[name]].fillna("") for name in ("date", "time") if name in header.columns]
    if "since" in units.get("time", "") or np.isfinite(_numbers(stamps[0][:100])).all():
        cells["time"] = decode_times(_numbers(stamps[-1]), units.get("time", ""), path)
    else:
        # A column of dates is only needed beside one that holds nothing but the time of day.
        apart = len(stamps) == 2 and re.match(r"\d\d?:", stamps[1].iloc[0])
        cells["time"] = parse_text_times(
            stamps[0] + " " + stamps[1] if apart else stamps[-1], settings.day_first, path
        )
    if "range" not in cells:
        cells["range"] = numbered_gates(cells["gate_number"], settings)
    if "cnr" not in cells and "intensity" in cells:
        cells["cnr"] = decibels(cells["intensity"] - 1)
    if "vendor_flag" in cells:
        cells["vendor_flag"] = np.abs(cells["vendor_flag"] - settings.vendor_flag_good) > 0
    elif "status" in cells:
        cells["vendor_flag"] = np.abs(cells["status"] - _WINDCUBE_GOOD) > 0
    return cells


def _gather_rays(cells: Rays, path: Path) -> Rays:
    """From a row for each gate to a row for each ray."""
    keys = pd.DataFrame({name: cells[name] for name in ("time", "azimuth", "elevation", "range")})
    # A range that comes again under the same stamp and direction belongs to the next ray.
    keys["visit"] = keys.groupby(list(keys), sort=False, dropna=False).cumcount()
    ray = (
        keys.groupby(["time", "azimuth", "elevation", "visit"], sort=False, dropna=False).ngroup().to_numpy()
    )
    _, heads, lengths = np.unique(ray, return_index=True, return_counts=True)
    ranges, gate = np.unique(cells["range"], return_inverse=True)
    # Where the ranges differ from ray to ray, each ray lists its own.
    shared = len(ranges) <= 1.5 * lengths.max()
    if not shared:
        gate[np.lexsort((cells["range"], ray))] = np.arange(len(ray)) - np.repeat(
            np.cumsum(lengths) - lengths, lengths
        )
    shape = (len(heads), int(gate.max()) + 1)
    check_dimensions(path, *shape)
    check_memory(path, *shape)
    rays: Rays = {
        name: cells[name][heads]
        for name in ("time", "azimuth", "elevation", "pitch", "roll")
        if name in cells
    }
    for name in ("range", "radial_velocity", "cnr", "vendor_flag"):
        if name in cells:
            rays[name] = np.full(shape, 0 if name == "vendor_flag" else np.nan, np.float32)
            rays[name][ray, gate] = cells[name]
    return rays | ({"range": ranges} if shared else {})
