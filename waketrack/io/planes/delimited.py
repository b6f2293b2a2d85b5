"""Tables with a row for each point: x, y, perhaps z and time, and the field. CSV, a workbook or DaVis text.

DaVis's export of a vector field (.txt; its .dat files are Tecplot's) has one line of header, one of
    #DaVis 8.1.6 2D-vector 16 64 86 "position" "mm" "position" "mm" "velocity" "m/s"
    #DaVis 10.x 2C vector field 4 41 21 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"
and then a row for each vector, with a decimal point or comma: x, y, (z,) Vx, Vy(, Vz).
"""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.names import some_names
from waketrack.io.planes.names import find_variables, lateral_name, may_be_wind, name_and_unit, usual_names
from waketrack.io.text.model import Column, NoTableError, TableLayout
from waketrack.io.text.numbers import are_numbers
from waketrack.io.text.table import find_table, find_tables, read_columns

# Lidar tables and farm layouts may have columns x and y too.
_OF_OTHER_TABLES = ("azimuth", "radial", "turbine", "hubheight", "rotordiameter", "name", "power")
# The share of their points that sheets which continue each other may repeat at their seam; a judgement.
_SHARED_POINTS = 0.1


def is_plane_table(path: str | Path) -> bool:
    """Whether a table has a column y and a field; and x as well, unless the field has a usual name."""
    columns = find_table(path, expected=partial(_is_known, {})).columns
    plain = [name_and_unit(column.name)[0] for column in columns]
    if "id" in plain or any(name.startswith(_OF_OTHER_TABLES) for name in plain):
        return False
    usual = usual_names(column.name for column in columns)
    field = len(usual) == len(columns) or bool(_fields(columns, usual))  # If it lacks one, it is told so.
    return {"y", "u"} <= usual.keys() or ({"x", "y"} <= usual.keys() and field)


def read_plane_table(path: str | Path, names: Mapping[str, str], turned: bool = False) -> xr.Dataset:
    """The columns that may matter, along `point`. Planes that are to be `turned` need the y component."""

    def has_y(layout: TableLayout) -> bool:
        headings = [column.name for column in layout.columns]
        return name_and_unit(names.get("y", usual_names(headings).get("y", "?")))[0] in (
            name_and_unit(heading)[0] for heading in headings
        )

    try:
        layouts = find_tables(path, None, partial(_is_known, names), has_y)
    except NoTableError as error:
        remedy = "Give netCDF, VTK, Tecplot or DaVis files, or a table with the headings x, y and u"
        raise InputError(path, f"no planes are found in it (as a table: {error.cause})", remedy) from error
    sheets = {str(layout.sheet): _read_sheet(layout, names, turned) for layout in layouts}
    first, *others = sheets.values()
    if not others:
        return first
    found = find_variables(first, names)
    places = [found[name] for name in ("x", "y", "z", "time") if name in found]
    remedy = "Give each sheet the same columns, with x among them, and keep one case in a workbook"
    headings = [{name: sheet[name].attrs["units"] for name in sheet} for sheet in sheets.values()]
    if any(each != headings[0] for each in headings):
        raise InputError(path, f"the sheets {some_names(list(sheets))} differ in their columns", remedy)
    points = pd.concat([sheet[places].to_pandas().drop_duplicates() for sheet in sheets.values()])
    if "x" not in found or points.duplicated().mean() > _SHARED_POINTS:
        raise InputError(path, f"no column tells the planes in {some_names(list(sheets))} apart", remedy)
    return xr.concat(sheets.values(), "point")


def _read_sheet(layout: TableLayout, names: Mapping[str, str], turned: bool) -> xr.Dataset:
    given = {name_and_unit(own)[0]: name for name, own in names.items()}
    known = {
        given[key]: each.name for each in layout.columns if (key := name_and_unit(each.name)[0]) in given
    }
    known = usual_names(each.name for each in layout.columns if each.name not in known.values()) | known
    if (
        turned
        and "v" not in known
        and (lateral := lateral_name(known.get("u", ""), (each.name for each in layout.columns)))
    ):
        known["v"] = lateral
    wanted = [column for column in layout.columns if column.name in known.values()]
    wanted += [each for each in layout.columns if name_and_unit(each.name)[0] == "isvalid"]
    if not {"u", "y", *names} <= known.keys():
        # All numbers are offered: as the one field, or in the message that asks for a name.
        wanted += [each for each in layout.columns if each not in wanted and are_numbers(each.sample)]
    stamps = [each for each in wanted if each.name == known.get("time") and not are_numbers(each.sample)]
    cells = read_columns(layout, numbers=[each for each in wanted if each not in stamps], times=stamps)
    return xr.Dataset({each.name: ("point", cells[each.name], {"units": each.unit}) for each in wanted})


def _is_known(names: Mapping[str, str], heading: str) -> bool:
    return heading in names.values() or bool(usual_names([heading]))


def _fields(columns: tuple[Column, ...], usual: Mapping[str, str]) -> list[Column]:
    others = (column for column in columns if column.name not in usual.values())
    return [column for column in others if may_be_wind(column.name) and are_numbers(column.sample)]


# --- DaVis

_IMAGE_NUMBER = re.compile(r"B(\d{4,})\b")
_COLUMNS = {4: ("x", "y", "Vx", "Vy"), 5: ("x", "y", "Vx", "Vy", "Vz"), 6: ("x", "y", "z", "Vx", "Vy", "Vz")}


def is_davis(start: str) -> bool:
    """Whether a file that starts with this text is DaVis's."""
    return start.lstrip().lower().startswith("#davis")


def read_davis(text: str, path: str | Path) -> xr.Dataset:
    """The vectors along `point`. Raises ValueError or LookupError where the file departs from the format."""
    header, _, body = text.strip().partition("\n")
    lines = body.replace(",", ".").replace(";", " ").splitlines()
    rows = np.loadtxt(lines, ndmin=2) if body else np.empty((0, 0))
    quoted = re.findall(r'"([^"]*)"', header)
    # Since version 10 the header names the columns, each with its unit.
    named = len(quoted) == rows.shape[1] and {"u", "y"} <= usual_names(quoted).keys()
    if "vector" not in header.lower() or not (named or rows.shape[1] in _COLUMNS):
        raise InputError(path, "this DaVis export holds no field of vectors", "Export the vector field")
    counts = [int(word) for word in header.split('"')[0].split()[3:] if word.isdigit()][1:]
    if len(counts) > 1 and len(rows) < counts[0] * counts[1]:
        raise ValueError(f"it ends after {len(rows)} of {counts[0] * counts[1]} vectors")
    if named:
        return xr.Dataset({name: ("point", column) for name, column in zip(quoted, rows.T, strict=True)})
    return xr.Dataset(
        {
            name: ("point", column, {"units": quoted[1::2][-1 if name[0] == "V" else int(name != "x")]})
            for name, column in zip(_COLUMNS[rows.shape[1]], rows.T, strict=True)
        }
    )


def image_number(path: str | Path) -> int | None:
    """The place in its series of a file that is named as DaVis does, B00001."""
    found = _IMAGE_NUMBER.match(Path(path).name)
    return int(found[1]) if found else None
