"""Any CSV file or workbook with a row for each gate, such as the WindCube's export."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.core.settings.tables import TableSettings
from waketrack.core.units import unit_named
from waketrack.io.lidar.model import (
    QUANTITIES,
    Rays,
    check_dimensions,
    check_memory,
    decibels,
    in_model_units,
    lidar_remedies,
    no_rays,
)
from waketrack.io.lidar.netcdf_format import SENTINELS, numbered_gates
from waketrack.io.lidar.ray_middle import ray_steps, unknown_shifts
from waketrack.io.text.clock import with_time_name
from waketrack.io.text.header import SEPARATORS, ZONE_NAME, split_line
from waketrack.io.text.model import (
    DATE_NAMES,
    TIME_NAMES,
    Column,
    Ledger,
    NoTableError,
    TableLayout,
    parse_name,
)
from waketrack.io.text.numbers import read_number
from waketrack.io.text.stamps import has_date
from waketrack.io.text.table import find_tables, read_columns

NAME = "CSV"

# Usual headings, best first, as `Name.key` spells them.
_HEADINGS = {
    "time": " ".join(TIME_NAMES),
    "date": " ".join(DATE_NAMES),
    "azimuth": "azimuth azimuthangle azimut azi az 方位角",
    "elevation": "elevation elevationangle elev ele elv el 俯仰角 仰角",
    "zenith": "zenith zenithangle",
    "range": "range distance gaterange rangegatecenter rangegatecentre entfernung 距离",
    "gate_number": "rangegate gate gatenumber gateindex",
    "radial_velocity": """radialvelocity radialspeed radialwindspeed radialwindvelocity rws vlos losspeed
        losvelocity loswindspeed lineofsightvelocity dopplervelocity doppler vel vr 径向风速""",
    "cnr": "cnr snr",
    "intensity": "intensity",
    "vendor_flag": "vendorflag",
    "status": "confidenceindexstatus radialwindspeedstatus rwsstatus",
    "pitch": "pitch pitchangle",
    "roll": "roll rollangle",
    "beam": "losindex losid los beam beamindex beamid",
}
_KEYS = {name: keys.split() for name, keys in _HEADINGS.items()}
_QUANTITIES = QUANTITIES | {"gate_number": "length", "zenith": "angle", "time": "time"}
_REQUIRED = ("time", "azimuth", "elevation", "range", "radial_velocity")
_STAND_INS = {"range": "gate_number", "time": "date", "elevation": "zenith"}
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_LAST_BRACKETS = re.compile(r"(?<=.)[\[(]([^\])]*)[\])]\s*$")
_ZONE_AT_END = re.compile(rf"(?i)(?<=\w)([ _]*(utc|gmt) ?[+\u2212-].*|[ _]+({ZONE_NAME})\s*$)")
_MAY_BE_HEADER = re.compile(r"az|el|rws|los|beam|角", re.IGNORECASE)
_TITLE_LINES, _LONGEST_HEADER, _ROWS_EXAMINED = 100, 20_000, 20
_WINDCUBE_GOOD = 1
_WINDCUBE_HEADINGS = {"confidenceindex", "confidenceindexstatus", "radialwindspeedstatus"}
# Degrees between rays. A smaller step is a stare's jitter, and a larger one leads to a beam that stands.
_SWEEP_STEPS = (0.05, 10.0)
# A clock_offset this large, in s, is a time zone and no drift.
_LEAST_ZONE_OFFSET = 1800
# Gates may be thinned to every second one, but no gate is this short in m.
_LARGEST_GATE_STEP = 2


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    lines = [line for line in start.split("\n", 2 * _TITLE_LINES) if line.strip()]
    for number, line in enumerate(lines[:_TITLE_LINES]):
        if len(line) > _LONGEST_HEADER or not (settings.names or _MAY_BE_HEADER.search(line)):
            continue
        for separator in (mark for mark in SEPARATORS if mark in line):
            if _is_scan(match_columns(map(Column, split_line(line.lstrip("#% "), separator)), settings)):
                # Notes about lidar files have such words too, but no numbers below them.
                below = lines[number + 1 : number + 1 + _ROWS_EXAMINED]
                cells = (cell for row in below for cell in split_line(row, separator))
                return not below or any(
                    cell[-1:].isdigit() and read_number(cell) is not None for cell in cells
                )
    return False


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """Rows with one time and direction make a ray, whatever their order. Each sheet gives a part."""
    options, ledger = TableSettings(day_first=settings.day_first), Ledger()
    parts = []
    with lidar_remedies(ledger, path):
        try:
            layouts = find_tables(
                path,
                options,
                lambda name: bool(match_columns([Column(name)], settings)),
                lambda layout: _is_scan(match_columns(layout.columns, settings)),
            )
        except NoTableError as error:
            raise no_rays(path) from error
        for layout in layouts:
            columns = match_columns(layout.columns, settings)
            _check_columns(columns, layout, settings)
            rays = gather_rays(_read_gates(layout, columns, settings, options, ledger), path)
            parts.append(rays | unknown_shifts(len(rays["time"])) if _windcube_sweeps(layout, rays) else rays)
    return parts


def _windcube_sweeps(layout: TableLayout, rays: Rays) -> bool:
    """Whether a WindCube turned as it measured. Its netCDF has each ray's end, but its CSV does not say."""
    if not _WINDCUBE_HEADINGS & {heading(column, "status")[0] for column in layout.columns}:
        return False
    arc = np.hypot(*ray_steps(rays["time"], rays["azimuth"], rays["elevation"])[1:])
    return bool(_SWEEP_STEPS[0] < np.median(arc) < _SWEEP_STEPS[1])


def _is_scan(columns: dict[str, Column]) -> bool:
    return len({"azimuth", "elevation", "zenith", "radial_velocity"} & set(columns)) > 1 or (
        {"beam", "range", "radial_velocity"} <= set(columns)
    )


def heading(column: Column, name: str) -> tuple[str, str]:
    """A column's key and the spelling of its unit, if it were the variable `name`."""
    text = column.name.translate(_FULL_WIDTH)
    brackets = _LAST_BRACKETS.search(text)
    bare = text[: brackets.start()] if brackets else text
    if name in ("time", "date"):
        bare = _ZONE_AT_END.sub("", bare)
    parsed = parse_name(bare, _QUANTITIES.get(name))
    return parsed.key, column.unit.strip("-[]() ") or (brackets[1] if brackets else parsed.spelling)


def match_columns(columns: Iterable[Column], settings: LidarSettings) -> dict[str, Column]:
    """The column of each variable: the one that the settings name, else by its heading."""
    columns, names, found = list(columns), dict[str, str](settings.names.items()), {}
    for name, usual in _KEYS.items():
        keys = [heading(column, name)[0] for column in columns]
        wanted = [heading(Column(names[name]), name)[0]] if name in names else usual
        hits = [
            column
            for column in columns
            if name in names and column.name.lower() == names[name].strip().lower()
        ]
        hits += [columns[keys.index(key)] for key in wanted if key and key in keys]
        if hits:
            found[name] = hits[0]
    if "gate_number" in found and "range" not in {*found, *names}:
        unit = unit_named(settings.units.get("range") or heading(found["gate_number"], "range")[1], "length")
        if unit and unit.quantity == "length":
            found["range"] = found.pop("gate_number")
    # Older WindCube exports call their verdict just "Status", which in other files could mean anything.
    by_key = {heading(column, "status")[0]: column for column in columns}
    if {"rws", "confidenceindex", "status"} <= set(by_key):
        found.setdefault("status", by_key["status"])
    return found


def _check_columns(columns: dict[str, Column], layout: TableLayout, settings: LidarSettings) -> None:
    present = ", ".join(column.name for column in layout.columns[:30])
    if "beam" in columns and not {"azimuth", "elevation"} & {*columns, *settings.names}:
        raise InputError(
            layout.path,
            "is a nacelle lidar's export, such as a Wind Iris's: it numbers its beams "
            f"({columns['beam'].name}) and lacks their azimuth and elevation",
            "If it looks upwind, name it under [forward_lidar], with the angles as beams = { 0 = [-15, 5], "
            "... }; if it looks downstream, add those two columns",
        )
    for name in (*_REQUIRED, *settings.names):
        if name in settings.names and name not in columns:
            cause = f"has no column {settings.names[name]!r} for {name} (it has: {present})"  # type: ignore[index]
            raise InputError(layout.path, cause, "Give one of these names")
        if name not in columns and _STAND_INS.get(name) not in columns:
            raise InputError(
                layout.path,
                f"has no column for {name} (it has: {present})",
                f'Name the column under [lidar], as names = {{ {name} = "..." }}',
            )


def _read_gates(
    layout: TableLayout,
    columns: dict[str, Column],
    settings: LidarSettings,
    options: TableSettings,
    ledger: Ledger,
) -> Rays:
    """A value for each row, in the names and units of the scan model."""
    path, units = layout.path, dict[str, str](settings.units.items())
    date = columns.pop("date", None)
    time = columns.pop("time", None) or date
    assert time is not None
    time = replace(time, unit=units.get("time", time.unit))
    for unused in ("beam", *["gate_number"] * ("range" in columns)):
        columns.pop(unused, None)
    # A column of dates is only needed beside one that holds nothing but the time of day.
    apart = not any(map(has_date, time.sample)) and any(":" in cell for cell in time.sample)
    arrays = read_columns(
        layout,
        numbers=columns.values(),
        times=[(date, time) if date and apart else time],
        settings=options,
        ledger=ledger,
    )
    if "no date" in ledger.notes:
        raise InputError(
            path,
            f"the times in column {time.name!r} have no date, and no units that say since when they count",
            "Add the dates or, for a count, state it under [lidar], "
            'as units = { time = "seconds since 2024-06-29" }',
        )
    zone = with_time_name(layout, time, date).time_zone
    if zone and zone.upper() not in ("UTC", "GMT") and abs(settings.clock_offset) >= _LEAST_ZONE_OFFSET:
        message = f"{path.name}: its times were moved from {zone} to UTC, and by clock_offset as well"
        ledger.note("zone", f"{message}; leave clock_offset out if it stands for that zone")
    cells: Rays = {"time": arrays[time.name]}
    for name, column in columns.items():
        values = arrays[column.name]
        missing = ~(np.abs(values) < 1e30) | (name != "range" and np.isin(values, SENTINELS))
        if missing.all():
            ledger.note(f"empty {name}", f"{path.name}: column {column.name!r} has no values")
        unit = units.get(name) or heading(column, name)[1]
        values = np.where(missing, np.nan, values)
        cells[name] = in_model_units("elevation" if name == "zenith" else name, values, unit, path)
    if "elevation" not in cells or "zenith" in settings.names:
        cells["elevation"] = 90 - cells["zenith"]
    if "range" not in cells:
        _check_gate_numbers(cells["gate_number"], columns["gate_number"], path)
        cells["range"] = numbered_gates(cells["gate_number"], settings)
    if "cnr" not in cells and "intensity" in cells:
        cells["cnr"] = decibels(cells["intensity"] - 1)
    if "vendor_flag" in cells:
        cells["vendor_flag"] = np.abs(cells["vendor_flag"] - settings.vendor_flag_good) > 0
    elif "status" in cells:
        cells["vendor_flag"] = np.abs(cells["status"] - _WINDCUBE_GOOD) > 0
    return _placed_rows(cells, path, ledger)


def _placed_rows(cells: Rays, path: Path, ledger: Ledger) -> Rays:
    """Only the rows with a time and a range, since any other would add a gate to every ray."""
    placed = ~np.isnat(cells["time"]) & ~np.isnan(cells["range"])
    if placed.all():
        return cells
    if not placed.any():
        raise no_rays(path)
    lost = np.count_nonzero(~placed & ~np.isnan(cells["radial_velocity"]))
    if lost > ledger.counts["rows_without_time"]:
        ledger.note("unplaced", f"{lost} rows without a time or a range were left out")
        ledger.damaged["unplaced"] = {path}
    return {name: values[placed] for name, values in cells.items()}


def _check_gate_numbers(values: Floats, column: Column, path: Path) -> None:
    distinct = np.unique(values[np.isfinite(values)])
    if (distinct % 1).any() or (distinct.size > 1 and np.diff(distinct).min() > _LARGEST_GATE_STEP):
        first = ", ".join(f"{value:g}" for value in distinct[:3])
        raise InputError(
            path,
            f"column {column.name!r} is named like gate numbers, but holds {first} and so on",
            f'If these are distances in m, say so under [lidar], as names = {{ range = "{column.name}" }}',
        )


def _number_rays(cells: Rays) -> Ints:
    """The number of each row's ray, in the order in which the rays appear."""
    keys = pd.DataFrame({name: cells[name] for name in ("time", "azimuth", "elevation")})
    # Most files list a ray's gates together, so only the first row of each run needs comparing.
    starts = np.r_[True, np.logical_or.reduce([cells[name][1:] != cells[name][:-1] for name in keys])]
    runs = keys[starts].groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    ray = runs[np.cumsum(starts) - 1]
    if runs.max() + 1 == runs.size and (starts[1:] | (np.diff(cells["range"]) > 0)).all():
        return ray
    # A range that comes again under the same stamp and direction belongs to the next ray.
    keys = pd.DataFrame({"ray": ray, "range": cells["range"]})
    keys["visit"] = keys.groupby(["ray", "range"], sort=False, dropna=False).cumcount()
    return keys.groupby(["ray", "visit"], sort=False).ngroup().to_numpy()


def gather_rays(cells: Rays, path: Path) -> Rays:
    """From a row for each gate to a row for each ray."""
    ray = _number_rays(cells)
    _, heads, lengths = np.unique(ray, return_index=True, return_counts=True)
    gate, ranges = pd.factorize(cells["range"], sort=True, use_na_sentinel=False)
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
