"""Files that say where the turbines of a farm stand."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, warn
from waketrack.io.text import find_column, find_table, read_columns, read_text, unit_of
from waketrack.io.text.model import Column, TableLayout

# --- The layout as a Dataset, whichever file it came from.

_LONG_NAMES = {
    "east": "distance east",
    "north": "distance north",
    "rotor_diameter": "rotor diameter",
    "hub_height": "hub height above ground",
    "elevation": "height of the ground at the tower",
}
# WGS 84.
_EQUATORIAL_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# No two towers stand closer, and no farm is wider, in m.
_LEAST_SPACING = 10.0
_GREATEST_EXTENT = 300e3


def local_metres(
    latitude: ArrayLike, longitude: ArrayLike, origin: tuple[float, float]
) -> tuple[Floats, Floats]:
    """East and north in m, in the plane that touches the WGS 84 ellipsoid at `origin` (latitude, longitude).

    >>> [round(float(length)) for length in local_metres(45.01, 7.0, (45.0, 7.0))]
    [0, 1111]
    """

    def earth_centred(latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats, Floats]:
        up, around = np.radians(latitude), np.radians(np.subtract(longitude, origin[1]))
        radius = _EQUATORIAL_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(up) ** 2)
        from_axis = radius * np.cos(up)
        polar = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(up)
        return from_axis * np.cos(around), from_axis * np.sin(around), polar

    outward, east, polar = earth_centred(latitude, longitude)
    outward_origin, _, polar_origin = earth_centred(*origin)
    tilt = np.radians(origin[0])
    return east, np.cos(tilt) * (polar - polar_origin) - np.sin(tilt) * (outward - outward_origin)


def make_layout(
    names: Sequence[str] | None, source: str | Path | None = None, **columns: ArrayLike
) -> xr.Dataset:
    """A checked layout from `east` and `north`, or `latitude` and `longitude`, and any of the sizes.

    Without `names` the turbines are T1, T2 and so on.

    >>> make_layout(["A", "B"], east=[0, 400], north=[0, 0], rotor_diameter=82)["rotor_diameter"].values
    array([82., 82.])
    """
    values = {name: np.asarray(column, float) for name, column in columns.items()}
    place = ("east", "north") if "east" in values else ("latitude", "longitude")
    count = values[place[0]].size
    attrs: dict[str, str | float] = {"named": int(names is not None)}
    if source is not None:
        attrs["source"] = str(source)
    names = [f"T{number + 1}" for number in range(count)] if names is None else list(names)
    _check_rows(names, values, place, source)
    degrees = {}
    if place[0] == "latitude":
        latitude, longitude = values["latitude"], values["longitude"]
        if np.abs(latitude).max() > 90 or np.abs(longitude).max() > 360:
            remedy = "Give decimal degrees, or name the columns east and north if they are in metres"
            raise InputError(source, "latitude or longitude is out of range", remedy)
        origin = float(latitude[0]), float(longitude[0])
        values["east"], values["north"] = local_metres(latitude, longitude, origin)
        attrs |= {"origin_latitude": origin[0], "origin_longitude": origin[1]}
        degrees = {
            "latitude": ("turbine", latitude, {"units": "degrees_north"}),
            "longitude": ("turbine", longitude, {"units": "degrees_east"}),
        }
    metres = {
        name: ("turbine", np.full(count, values.get(name, np.nan)), {"long_name": text, "units": "m"})
        for name, text in _LONG_NAMES.items()
    }
    _check_spacing(names, values["east"], values["north"], source)
    return xr.Dataset(metres | degrees, {"turbine": names}, attrs)


def _check_rows(
    names: list[str], values: dict[str, Floats], place: tuple[str, str], source: str | Path | None
) -> None:
    if not names:
        raise InputError(source, "the layout has no turbines", "Give one row for each turbine")
    for name, column in values.items():
        if column.shape != (len(names),) and (column.ndim or name in place):
            cause = f"there are {len(names)} turbines and {column.size} values of {name}"
            raise InputError(source, cause, "Give one for each turbine")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(source, f"turbine {repeated[0]} is listed more than once", "Keep one row of it")
    for name in place:
        if (missing := ~np.isfinite(values[name])).any():
            cause = f"turbine {names[int(missing.argmax())]} has no number for {name}"
            raise InputError(source, cause, "Fill it in, or take the row out")
    for name in ("rotor_diameter", "hub_height"):
        if name in values and (wrong := (values[name] <= 0) | (values[name] > 1000)).any():
            cause = (
                f"turbine {names[int(wrong.argmax())]} has a {name} of {values[name].flat[wrong.argmax()]:g}"
            )
            raise InputError(source, cause, "Give it in metres, or leave the cell empty")


def _check_spacing(names: list[str], east: Floats, north: Floats, source: str | Path | None) -> None:
    from scipy.spatial import KDTree  # late, so that --help stays quick

    if close := KDTree(np.column_stack([east, north])).query_pairs(_LEAST_SPACING):
        one, other = min(close)
        apart = np.hypot(east[one] - east[other], north[one] - north[other])
        cause = f"turbines {names[one]} and {names[other]} stand {apart:.2g} m apart"
        remedy = (
            "Check their rows. east and north are in metres; name columns in degrees latitude and longitude"
        )
        raise InputError(source, cause, remedy)
    from_middle = np.hypot(east - np.median(east), north - np.median(north))
    if from_middle.max() > _GREATEST_EXTENT:
        stray = names[int(from_middle.argmax())]
        cause = f"turbine {stray} stands {from_middle.max() / 1e3:.0f} km from the others"
        raise InputError(source, cause, "Check its row for swapped or mistyped coordinates")


# --- Layouts in the files of wake models: windIO's plant files and FLORIS's input files.

_MAX_BYTES = 16 << 20
_MAX_INCLUDES = 8
_SIZES = ("rotor_diameter", "hub_height")
_IN_DEGREES = re.compile(r"longlat|latlong|EPSG:4326", re.IGNORECASE)


def read_farm_file(path: Path) -> xr.Dataset:
    """The layout in a windIO wind farm or wind energy system, or in a FLORIS input of version 2 to 4."""
    document = _load(path)
    try:
        if "farm" in document:
            return _floris(document, path)
        farms = _opened(document["wind_farm"]) if "wind_farm" in document else document
        return _windio(farms if isinstance(farms, list) else [farms], path)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, StopIteration) as error:
        detail = f"it has no {error.args[0]}" if isinstance(error, KeyError) else "its lists do not fit"
        remedy = "It needs layouts with coordinates x and y (windIO), or farm with layout_x and layout_y"
        raise InputError(path, f"this is no windIO or FLORIS layout: {detail}", remedy) from error


def _load(path: Path) -> Any:
    """The document, with each `!include` as a Path: most name large files that say nothing of the layout."""

    # The base loader builds only text, lists and mappings, so a turbine named 010 stays 010.
    class Loader(yaml.BaseLoader):
        pass

    Loader.add_constructor("!include", lambda _, node: path.parent / str(node.value))
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        return json.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = f"the file cannot be parsed ({' '.join(str(error).split())[:200]})"
        raise InputError(path, cause, "Mend it there, or give the layout as a table") from error


def _opened(part: Any) -> Any:
    for _ in range(_MAX_INCLUDES):
        if not isinstance(part, Path):
            return part
        part = _load(part)
    raise InputError(part, "the files include each other", "Take the circular !include out")


def _numbers(items: Any) -> Floats:
    if not isinstance(items := _opened(items), list):
        raise TypeError(items)
    return np.array([float(item) for item in items])


def _sizes(kind: Any) -> list[float]:
    """Of a turbine type. One that is only named, as from FLORIS's library, has none."""
    try:
        kind = _opened(kind)
    except InputError as error:
        warn(f"{error.source}: {error.cause}, so the layout has no size for this type of turbine")
    return [float(kind.get(name, np.nan)) if isinstance(kind, dict) else np.nan for name in _SIZES]


def _floris(document: Any, path: Path) -> xr.Dataset:
    farm = _opened(document["farm"])
    if "properties" in farm:
        farm, kinds = farm["properties"], [document.get("turbine", {}).get("properties")]
    else:
        kinds = farm.get("turbine_type") or [None]
    sizes = np.array([_sizes(kind) for kind in (kinds if isinstance(kinds, list) else [kinds])]).T
    # A single type stands for all turbines.
    columns = dict(zip(_SIZES, sizes[:, 0] if sizes.shape[1] == 1 else sizes, strict=True))
    return make_layout(
        None, path, east=_numbers(farm["layout_x"]), north=_numbers(farm["layout_y"]), **columns
    )


def _windio(farms: list[Any], path: Path) -> xr.Dataset:
    names: list[str] = []
    parts, in_degrees = [], False
    for farm in map(_opened, farms):
        layout = _first_layout(_opened(farm["layouts"]), path)
        place = _opened(layout["coordinates"])
        x, y = _numbers(place["x"]), _numbers(place["y"])
        z = _numbers(place["z"]) if "z" in place else np.full(x.size, np.nan)
        in_degrees |= bool(_IN_DEGREES.search(str(place.get("crs", ""))))
        names += map(str, layout.get("turbine_identifiers") or layout.get("identifiers") or ())
        if "turbine_types" in layout:
            kinds = {str(key): _sizes(kind) for key, kind in _opened(farm["turbine_types"]).items()}
            sizes = np.array([kinds[str(key)] for key in layout["turbine_types"]])
        else:
            sizes = np.tile(_sizes(farm.get("turbines")), (x.size, 1))
        parts.append(np.column_stack([x, y, z, sizes]))
    keys = (*(("longitude", "latitude") if in_degrees else ("east", "north")), "elevation", *_SIZES)
    return make_layout(names or None, path, **dict(zip(keys, np.concatenate(parts).T, strict=True)))


def _first_layout(layouts: Any, path: Path) -> Any:
    """windIO has held its layouts as a list, as one layout, and by name."""
    if isinstance(layouts, dict):
        if "coordinates" in layouts:
            return layouts
        layouts = [layouts[name] for name in sorted(layouts, key=lambda name: name != "initial_layout")]
    if len(layouts) > 1:
        warn(f"{path.name} holds {len(layouts)} layouts of one farm, and the first is used")
    return _opened(layouts[0])


# --- Reading a layout from a table, or handing it to the reader of farm files.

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
