"""Reading a layout from a table, or handing it to the reader of farm files."""

from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.io.layout.farm_files import read_farm_file
from waketrack.io.layout.model import make_layout
from waketrack.io.text import find_column, find_table, read_columns, unit_of
from waketrack.io.text.model import Column, TableLayout

TURBINE_HEADINGS = (
    *("turbine", "turbine name", "wind turbine name", "turbine id", "wind turbine", "wtg", "wtg id"),
    *("turbid", "asset id", "title", "name", "label", "id"),
)
"""What a column of turbine names may be called, the likeliest first."""
_LENGTHS = {
    "east": ("east", "easting", "x", "utm east", "utm easting", "utm x"),
    "north": ("north", "northing", "y", "utm north", "utm northing", "utm y"),
    "rotor_diameter": ("rotor diameter", "diameter"),
    "hub_height": ("hub height",),
    "elevation": ("elevation", "ground elevation", "altitude"),
}
_DEGREES = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "long", "lng")}


def read_layout(path: str | Path) -> xr.Dataset:
    """Read where the turbines of a farm stand.

    Parameters
    ----------
    path : str or Path
        A text table or workbook with one row for each turbine: `turbine`, and `east`, `north` in m or
        `latitude`, `longitude` in decimal degrees (WGS 84). With both pairs, the metres count.
        `rotor_diameter`, `hub_height` and `elevation` are optional. Or a windIO plant file or FLORIS input
        file, whose name ends in .yaml, .yml or .json.

    Returns
    -------
    xarray.Dataset
        Along `turbine`: `east`, `north`, `rotor_diameter`, `hub_height` and `elevation` in m, NaN where
        the file does not say. Degrees are kept too, and become metres from the first turbine. Turbines
        that the file does not name are T1, T2 and so on.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "layout.csv")
    ...     _ = path.write_text("turbine,latitude,longitude\\nA,45.00,7.0\\nB,45.01,7.0\\n")
    ...     read_layout(path)["north"].values.round().tolist()
    [0.0, 1111.0]
    """
    path = Path(path)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return read_farm_file(path)
    headings = [name for names in (_LENGTHS | _DEGREES).values() for name in names]
    table = find_table(path, expected=[*headings, *TURBINE_HEADINGS])
    columns, name = _number_columns(table), find_column(table, *TURBINE_HEADINGS)
    cells = read_columns(table, numbers=columns.values(), texts=[name] if name else [])
    values = {key: cells[column.name] * _factor(key, column) for key, column in columns.items()}
    names = cells[name.name] if name else None
    rows = np.isfinite(list(values.values())).any(axis=0) | (False if names is None else names != "")
    if names is not None and (names[rows] == "").any():
        raise InputError(path, f"a row has no name in column {name and name.name!r}", "Name every turbine")
    values = {key: column[rows] for key, column in values.items()}
    return make_layout(None if names is None else names[rows].tolist(), path, **values)


def _number_columns(table: TableLayout) -> dict[str, Column]:
    found = {key: find_column(table, *names, quantity="length") for key, names in _LENGTHS.items()}
    if not (found["east"] and found["north"]):
        del found["east"], found["north"]
        found |= {key: find_column(table, *names, quantity="angle") for key, names in _DEGREES.items()}
        if not (found["latitude"] and found["longitude"]):
            names = ", ".join(column.name for column in table.columns[:12])
            remedy = "Name two columns east and north (in m), or latitude and longitude"
            raise InputError(table.path, f"no columns say where the turbines stand ({names})", remedy)
    return {key: column for key, column in found.items() if column}


def _factor(key: str, column: Column) -> float:
    quantity = "length" if key in _LENGTHS else "angle"
    unit = unit_of(column, quantity)
    return unit.factor if unit and unit.quantity == quantity else 1.0
