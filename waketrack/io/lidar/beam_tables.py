"""The tables of a nacelle lidar that looks upwind, read a piece at a time.

A heading names a quantity, and may name a beam and a range: "RWS", "RWS0", "Vlos left", "LOS2 CNR 120m".
Each column of speeds takes its other quantities from the column that agrees with it and says most. What no
heading says is in a column of its own ("LOS index", "Distance", "Azimuth") or in the settings. So one rule
reads a row for each gate, for each ray, for each range or for each moment.

A table without speeds may hold the instrument's own relative direction. All else goes to the lidar readers.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings import ForwardLidarSettings
from waketrack.core.settings.tables import TableSettings
from waketrack.io.lidar import delimited
from waketrack.io.lidar.merge import merge_rays
from waketrack.io.lidar.model import (
    Rays,
    Window,
    drop_unplaced,
    in_model_types,
    in_model_units,
    lidar_remedies,
)
from waketrack.io.lidar.netcdf_format import SENTINELS
from waketrack.io.lidar.read import clock_shift, read_beginning, read_rays, scan_format
from waketrack.io.lidar.spans import scan_span
from waketrack.io.netcdf import is_netcdf
from waketrack.io.text.model import Column, Ledger, TableLayout, is_time_name, parse_name
from waketrack.io.text.stamps import has_date
from waketrack.io.text.table import column_pieces, find_tables

GATES_AT_ONCE = 1_000_000
"""About so many speeds are held at a time."""

# What is left of a heading without its beam and range, as `Name.key` spells it.
_STEMS = {
    "radial_velocity": """rws vlos losv vr radialvelocity radialspeed radialwindspeed doppler
        径向风速 视向风速""",
    "cnr": "cnr snr",
    "status": "status rwsstatus valid",
    "azimuth": "azimuth az",
    "elevation": "elevation el",
    "pitch": "tilt",
    "turbulence": "ti",
    "spread": "rwsstd stdrws rwsstddev vlosstd stdvlos std",
    "relative_direction": """directionhub relativedirection relativewinddirection winddirectionrelative
        relwinddir yawmisalignment windyawmisalignment misalignment yawerror""",
    "wind_speed": "hwshub hws horizontalwindspeed windspeed",
}
_QUANTITY = {stem: name for name, stems in _STEMS.items() for stem in stems.split()}
_BEAM_WORDS, _RANGE_WORDS = {"los", "beam", "b"}, {"range", "distance", "dist", "r", "d"}
_SIDES = {"left", "right", "upper", "lower", "top", "bottom", "up", "down", "centre", "center"}
_SPEED_WORDS = {"", "v", "speed", "velocity", "windspeed"}
_LEAST_RANGE = 10  # [m] a smaller number in a heading counts the beams
_MANY_RAYS = 10_000
_PLAIN = np.abs(SENTINELS).min()
_OF_RAYS, _OF_GATES = (
    ("time", "azimuth", "elevation", "pitch", "roll"),
    ("radial_velocity", "cnr", "vendor_flag"),
)
_UNITS_AS = {"relative_direction": "azimuth", "wind_speed": "radial_velocity", "spread": "radial_velocity"}
# A Wind Iris stamps its means at the end of their ten minutes.
_WIND_IRIS_MEANS, _TEN_MINUTES = {"HWS hub", "DIRECTION hub", "RWS0"}, np.timedelta64(600, "s")


class _Place(NamedTuple):
    quantity: str
    beam: str | None = None
    range: float | None = None


_Table = tuple[TableLayout, dict[_Place, Column]]


def read_beams(
    path: Path, settings: ForwardLidarSettings, wanted: Window, known: dict[bytes, _Table]
) -> Iterator[Rays | pd.DataFrame]:
    """The pieces of a file: rays, or rows that the instrument has reduced already. Times are in UTC.

    Rows have `time` and `range`. Means of beams also have `azimuth`, `elevation`, `radial_velocity` and its
    `spread`; the instrument's own answer has `relative_direction` and `wind_speed`. `known` gathers
    the tables by their first lines, since making out a header takes longer than reading ten minutes.
    """
    beginning = read_beginning(path)
    header = beginning.partition(b"\n")[0]
    if is_netcdf(beginning):
        span = scan_span(path, settings)
        periods = np.array(sorted(span.periods), "M8[ns]")
        edges = periods[:: max(periods.size * GATES_AT_ONCE // max(span.rays * span.gates, 1), 1)][1:]
        for start, end in zip([None, *edges], [*edges, None], strict=True):
            yield read_rays(path, settings, Window(start, end, wanted.max_range)).rays
    elif tables := [known[header]] if header in known else _tables(path, settings):
        if tables[0][0].data_line == 1 and not tables[0][0].sheet:
            known[header] = tables[0]
        ledger, options = Ledger(), TableSettings(day_first=settings.day_first)
        with lidar_remedies(ledger, path):
            for layout, columns in tables:
                yield from _read_table(replace(layout, path=path), dict(columns), settings, options, ledger)
    else:
        yield read_rays(path, settings, Window(max_range=wanted.max_range)).rays


def is_beam_table(path: Path) -> bool:
    """Whether a file has speeds of beams that are numbered or named, which the lidar readers do not take."""
    with suppress(InputError):
        for layout in _layouts(path, ForwardLidarSettings()):
            places = {_place(column.name, ForwardLidarSettings()) for column in layout.columns}
            plain = delimited.match_columns(layout.columns, ForwardLidarSettings())
            speeds = [place for place in places if place and place.quantity == "radial_velocity"]
            return len(speeds) > 1 or (plain.keys() >= {"beam", "radial_velocity"} and "azimuth" not in plain)
    return False


def _layouts(path: Path, settings: ForwardLidarSettings) -> list[TableLayout]:
    return find_tables(
        path,
        TableSettings(day_first=settings.day_first),
        lambda name: is_time_name(name) or _place(name, settings) is not None,
        lambda layout: any(_place(column.name, settings) for column in layout.columns),
    )


def _tables(path: Path, settings: ForwardLidarSettings) -> list[_Table]:
    """Each sheet with its columns; none if the file is for the lidar readers."""
    if (name := scan_format(path, settings)) not in (None, delimited.NAME):
        return []
    layouts = _layouts(path, settings)
    found = [(layout, _columns(layout, settings)) for layout in layouts]
    quantities = {place.quantity for place in found[0][1]}
    timed = quantities & {"time", "date"} and not quantities & {"zenith", "gate_number", "intensity"}
    if timed and quantities & {"radial_velocity", "relative_direction"}:
        return found
    if name:
        return []
    present = ", ".join(column.name for column in layouts[0].columns[:30])
    raise InputError(
        path,
        f"has no times with the speeds of beams or with a relative wind direction (it has: {present})",
        'Name the columns under [forward_lidar], as names = { radial_velocity = "RWS" } for RWS0, RWS1 and '
        'so on, or as names = { relative_direction = "..." }',
    )


# --- Headings


def _place(heading: str, settings: ForwardLidarSettings) -> _Place | None:
    """What a heading says, if it is of a known quantity."""
    words = list(parse_name(heading).words)
    beam, rest, distance = [], [], None
    names = _SIDES | {word for name in settings.beams for word in _label(name).split()}
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        if word[0].isdecimal() and float(word) >= _LEAST_RANGE and before not in _BEAM_WORDS:
            distance = float(word)
        elif word[0].isdecimal() or word in names:
            beam.append(_label(word))
        elif not (
            word in _BEAM_WORDS
            or (word in ("m", "db") and before)
            or (word in (*_RANGE_WORDS, "at") and after[:1].isdecimal() and float(after) >= _LEAST_RANGE)
        ):
            rest.append(word)
    stem = "".join(rest)
    named = {parse_name(text).key: name for name, text in settings.names.items()}
    if parse_name(heading).key in named:
        return _Place(named[parse_name(heading).key])
    quantity = named.get(stem) or _QUANTITY.get(stem)
    if beam and stem in _SPEED_WORDS and _BEAM_WORDS & set(words):
        quantity = "radial_velocity"
    elif beam and stem in _RANGE_WORDS:
        quantity = "range"
    return _Place(quantity, " ".join(sorted(beam)) or None, distance) if quantity else None


def _label(beam: str) -> str:
    """A beam's name as headings, cells and settings share it.

    >>> _label("LOS 01"), _label("Upper_Left"), _label("2.0")
    ('1', 'left upper', '2')
    """
    words = [word for word in parse_name(beam).words if word not in _BEAM_WORDS] or [beam.lower()]
    return " ".join(sorted(f"{float(word):g}" if word[:1].isdecimal() else word for word in words))


def _columns(layout: TableLayout, settings: ForwardLidarSettings) -> dict[_Place, Column]:
    found = {place: column for column in layout.columns[::-1] if (place := _place(column.name, settings))}
    # A bare "Status" could mean anything, and a column with a beam in its name is not the only one.
    found.pop(_Place("status"), None)
    grouped = [column for place, column in found.items() if place.beam or place.range]
    plain = delimited.match_columns([each for each in layout.columns if each not in grouped], settings)
    found |= {_Place(name): column for name, column in plain.items()}
    quantities = {place.quantity for place in found}
    if missing := [name for name in settings.names if name not in quantities]:
        cause = f"has no column {settings.names[missing[0]]!r} for {missing[0]}"
        raise InputError(layout.path, cause, "Correct names under [forward_lidar]")
    # The instrument's own direction serves where the beams' are not known, or where it is asked for.
    aimless = not (settings.beams or "azimuth" in quantities) or "relative_direction" in settings.names
    if "relative_direction" in quantities and (aimless or "radial_velocity" not in quantities):
        kept = ("time", "date", "range", "relative_direction", "wind_speed")
        return {place: column for place, column in found.items() if place.quantity in kept}
    return {
        place: each for place, each in found.items() if place.quantity not in _UNITS_AS.keys() - {"spread"}
    }


# --- Rows


def _read_table(
    layout: TableLayout,
    columns: dict[_Place, Column],
    settings: ForwardLidarSettings,
    options: TableSettings,
    ledger: Ledger,
) -> Iterator[Rays | pd.DataFrame]:
    path, units = layout.path, dict[str, str](settings.units.items())
    date, beam = columns.pop(_Place("date"), None), columns.pop(_Place("beam"), None)
    time = columns.pop(_Place("time"), None) or date
    assert time is not None
    time = replace(time, unit=units.get("time", time.unit))
    apart = date and not any(map(has_date, time.sample)) and any(":" in cell for cell in time.sample)
    shift = clock_shift(settings) - _TEN_MINUTES * (
        {each.name for each in layout.columns} >= _WIND_IRIS_MEANS
    )
    beams = [beam] if beam and _Place("azimuth") not in columns else []
    stamps = (date, time) if date and apart else (time,)
    for arrays in column_pieces(layout, list(columns.values()), beams, stamps, options, ledger):
        if "no date" in ledger.notes:
            remedy = 'Add the dates, or set units = { time = "seconds since 2024-06-29" } in [forward_lidar]'
            raise InputError(path, f"the times in column {time.name!r} have no date", remedy)
        values: dict[_Place, Any] = {_Place("time"): arrays[time.name] + shift}
        for place, column in columns.items():
            name, numbers = _UNITS_AS.get(place.quantity, place.quantity), arrays[column.name]
            if not -_PLAIN < numbers.min(initial=0) <= numbers.max(initial=0) < _PLAIN:
                numbers = np.where(np.isin(numbers, SENTINELS) | (np.abs(numbers) > 1e30), np.nan, numbers)
            plain = place == _Place(place.quantity) and place.quantity == name
            stated = delimited.heading(column, name)[1] if plain else parse_name(column.name).spelling
            unit = units.get(name) or column.unit or stated
            values[place] = in_model_units(name, numbers, unit, path)
        for labels in (arrays[column.name] for column in beams):
            angles = np.array([*(_angles(name, settings, path) for name in labels.categories), [np.nan] * 2])
            values[_Place("azimuth")], values[_Place("elevation")] = angles.T[:, labels.codes]
        leading = [place for place in columns if place.quantity in ("radial_velocity", "relative_direction")]
        yield _arranged({place: _cells(place, values, settings, path) for place in leading}, path)


def _angles(beam: str | None, settings: ForwardLidarSettings, path: Path) -> tuple[float, float]:
    known = {_label(name): angles for name, angles in settings.beams.items()}
    if beam is None or _label(beam) not in known:
        raise InputError(
            path,
            f"the direction of {'its beams' if beam is None else f'beam {beam}'} is not in the file",
            "Give each beam's azimuth and elevation from the lidar's manual under [forward_lidar], as "
            "beams = { 0 = [-15, 5], 1 = [15, 5] }. Facing upwind, a positive azimuth is to the right",
        )
    return known[_label(beam)]


def _cells(own: _Place, values: dict[_Place, Any], settings: ForwardLidarSettings, path: Path) -> Rays:
    """Every quantity that belongs to one column of speeds or directions, with a value for each row."""
    cells: dict[str, Any] = {"range": own.range or settings.distance}
    for place in sorted(values, key=lambda each: (each.beam is not None, each.range is not None)):
        if place.beam in (None, own.beam) and place.range in (None, own.range):
            cells[place.quantity] = values[place]
    if own.quantity == "relative_direction":
        cells = {"wind_speed": np.nan, **cells, "range": np.nan if cells["range"] is None else cells["range"]}
    elif cells["range"] is None:
        raise InputError(path, "does not say at which range it measures", "Set distance in [forward_lidar]")
    elif "azimuth" not in cells:
        cells["azimuth"], cells["elevation"] = _angles(own.beam, settings, path)
    else:
        cells.setdefault("elevation", 0.0)
    if "vendor_flag" in cells:
        cells["vendor_flag"] = np.abs(cells["vendor_flag"] - settings.vendor_flag_good) > 0
    elif "status" in cells:
        cells["vendor_flag"] = np.abs(cells["status"] - 1) > 0
    if "turbulence" in cells:
        share: Floats = cells["turbulence"]
        # Some count in percent.
        cells["spread"] = share * np.abs(cells[own.quantity]) / (100 if np.mean(share > 1) > 0.5 else 1)
    timeless = np.isnat(cells["time"])
    rows: Any = ~timeless if timeless.any() else slice(None)
    return {name: np.broadcast_to(each, cells["time"].shape)[rows] for name, each in cells.items()}


def _arranged(columns: dict[_Place, Rays], path: Path) -> Rays | pd.DataFrame:
    """The columns of one beam side by side as its gates, or else the rows of one moment."""
    first = next(iter(columns.values()))
    if "spread" in first or "relative_direction" in first or not first["time"].size:
        return pd.concat(map(pd.DataFrame, columns.values()), ignore_index=True)
    parts = []
    for beam in dict.fromkeys(place.beam for place in columns):
        places = sorted((each for each in columns if each.beam == beam), key=lambda each: each.range or 0)
        cells = columns[places[0]]
        if places[0].range is None:
            placed = ~np.isnan(cells["range"])
            cells = cells if placed.all() else {name: each[placed] for name, each in cells.items()}
            parts += [_in_rays(cells, path)] if placed.any() else []
            continue
        rays = {name: cells[name] for name in _OF_RAYS if name in cells}
        for name in _OF_GATES:
            if all(name in columns[place] for place in places):
                rays[name] = np.column_stack([columns[place][name] for place in places])
        parts.append(rays | {"range": np.array([place.range for place in places])})
    return merge_rays([drop_unplaced(part, path) for part in parts]) if parts else pd.DataFrame()


def _in_rays(cells: Rays, path: Path) -> Rays:
    """Most files list the same ranges for ray after ray, and need no sorting."""
    starts = np.flatnonzero(np.r_[True, np.diff(cells["range"]) <= 0])
    gates = np.diff(starts).max(initial=0)
    # A piece of a file may begin and end within a ray, and those two are done without.
    first = starts[1] if starts.size > _MANY_RAYS and starts[1] < gates else 0
    last = starts[-1] if starts.size > _MANY_RAYS and starts[-1] + gates > cells["range"].size else None
    if gates and cells["range"][first:last].size % gates == 0:
        rows = {name: each[first:last].reshape(-1, gates) for name, each in cells.items()}
        one_ray = all((rows[name] == rows[name][:, :1]).all() for name in _OF_RAYS[:3])
        if one_ray and (rows["range"] == rows["range"][0]).all():
            rays = {name: rows[name][:, 0] for name in _OF_RAYS if name in rows}
            return in_model_types(
                rays | {name: rows[name] for name in _OF_GATES if name in rows} | {"range": rows["range"][0]}
            )
    return delimited.gather_rays(cells, path)
