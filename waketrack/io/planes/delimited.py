"""Tables with a row for each point: x, y, perhaps z and time, and the field. CSV or a workbook."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from waketrack.core.errors import InputError
from waketrack.io.planes.names import lateral_name, may_be_wind, name_and_unit, usual_names
from waketrack.io.text.model import Column, NoTableError, TableLayout
from waketrack.io.text.numbers import are_numbers
from waketrack.io.text.table import find_table, read_columns

# Lidar tables and farm layouts may have columns x and y too.
_OF_OTHER_TABLES = ("azimuth", "radial", "turbine", "hubheight", "rotordiameter", "name", "power")


def is_plane_table(path: str | Path) -> bool:
    """Whether a table has a column y and a field; and x as well, unless the field has a usual name."""
    columns = _layout(path, {}).columns
    plain = [name_and_unit(column.name)[0] for column in columns]
    if "id" in plain or any(name.startswith(_OF_OTHER_TABLES) for name in plain):
        return False
    usual = usual_names(column.name for column in columns)
    field = len(usual) == len(columns) or bool(_fields(columns, usual))  # If it lacks one, it is told so.
    return {"y", "u"} <= usual.keys() or ({"x", "y"} <= usual.keys() and field)


def read_plane_table(path: str | Path, names: Mapping[str, str], turned: bool = False) -> xr.Dataset:
    """The columns that may matter, along `point`. Planes that are to be `turned` need the y component."""
    try:
        layout = _layout(path, names)
    except NoTableError as error:
        remedy = "Give netCDF, VTK, Tecplot or DaVis files, or a table with the headings x, y and u"
        raise InputError(path, f"no planes are found in it (as a table: {error.cause})", remedy) from error
    given = {name_and_unit(own)[0]: name for name, own in names.items()}
    known = {
        given[key]: each.name for each in layout.columns if (key := name_and_unit(each.name)[0]) in given
    }
    known = usual_names(each.name for each in layout.columns if each.name not in known.values()) | known
    if turned and (lateral := lateral_name(known.get("u", ""), (each.name for each in layout.columns))):
        known["v"] = lateral
    wanted = [column for column in layout.columns if column.name in known.values()]
    wanted += [each for each in layout.columns if name_and_unit(each.name)[0] == "isvalid"]
    if not {"u", "y", *names} <= known.keys():
        # All numbers are offered: as the one field, or in the message that asks for a name.
        wanted += [each for each in layout.columns if each not in wanted and are_numbers(each.sample)]
    stamps = [each for each in wanted if each.name == known.get("time") and not are_numbers(each.sample)]
    cells = read_columns(layout, numbers=[each for each in wanted if each not in stamps], times=stamps)
    return xr.Dataset({each.name: ("point", cells[each.name], {"units": each.unit}) for each in wanted})


def _layout(path: str | Path, names: Mapping[str, str]) -> TableLayout:
    return find_table(path, expected=lambda name: name in names.values() or bool(usual_names([name])))


def _fields(columns: tuple[Column, ...], usual: Mapping[str, str]) -> list[Column]:
    others = (column for column in columns if column.name not in usual.values())
    return [column for column in others if may_be_wind(column.name) and are_numbers(column.sample)]
