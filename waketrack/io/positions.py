"""From the positions that a file states to a checked layout in metres east and north, with true north.

Degrees, and a map grid that is stated, are put on the plane that touches the Earth at the first turbine.
Other metres are taken as they are.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, warn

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
# What a farm can be. All are judgements.
_LEAST_SPACING = 10.0  # [m] between two towers
_GREATEST_EXTENT = 300e3  # [m] from its middle
_LOCAL_REACH = 50e3  # [m] metres that count from further away are a map's, and not the site's own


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
    names: Sequence[str] | None, source: str | Path | None = None, grid: str = "", **columns: ArrayLike
) -> xr.Dataset:
    """A checked layout from `east` and `north`, or `latitude` and `longitude`, and any of the sizes.

    Without `names` the turbines are T1, T2 and so on. `grid` is the map grid of `east` and `north`, if known.

    >>> make_layout(["A", "B"], east=[0, 400], north=[0, 0], rotor_diameter=82)["rotor_diameter"].values
    array([82., 82.])
    """
    values = {name: np.asarray(column, float) for name, column in columns.items()}
    if _IN_DEGREES.search(grid) and np.abs(values["east"]).max(initial=0) <= 360:
        values["longitude"], values["latitude"] = values.pop("east"), values.pop("north")
    place = ("east", "north") if "east" in values else ("latitude", "longitude")
    count = values[place[0]].size
    attrs: dict[str, str | float] = {"named": int(names is not None)}
    if source is not None:
        attrs["source"] = str(source)
    names = [f"T{number + 1}" for number in range(count)] if names is None else list(names)
    _check_rows(names, values, place, source)
    if place[0] == "east" and np.hypot(values["east"], values["north"]).min() > _LOCAL_REACH:
        if grid:
            values["latitude"], values["longitude"] = grid_to_degrees(
                values["east"], values["north"], grid, source
            )
            attrs["grid"] = grid
        else:
            attrs["unstated_grid"] = 1
    degrees = {}
    if place[0] == "latitude" or "grid" in attrs:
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


# --- Map grids

_IN_DEGREES = re.compile(r"longlat|latlong|^GEOG|EPSG\W*4\d{3}$|^WGS ?84$", re.IGNORECASE)
_EPSG = re.compile(r"EPSG\W{0,3}(\d{4,6})", re.IGNORECASE)
_UTM = re.compile(
    r"UTM[\W_]*(?:(?:zone|fuseau|huso)[\W_]*)?(\d\d?)(?!\d)[ _]?(north|south|[C-X])?(?![a-z])", re.IGNORECASE
)
_GAUSS_KRUEGER = re.compile(r"Gau(ss|\u00df)[\W_]*Kr|(?<![a-z])GK(?![a-z])", re.IGNORECASE)
_NATIONAL_GRIDS = {
    r"British National Grid|OSGB|\bBNG\b": 27700,
    r"Lambert[\W_]*93": 2154,
    r"SWEREF ?99 ?TM": 3006,
}
STATE_THE_GRID = "State it in a column crs, as EPSG:25832 or UTM 32N"


def grid_to_degrees(
    east: ArrayLike, north: ArrayLike, grid: str, source: str | Path | None = None
) -> tuple[Floats, Floats]:
    """Latitude and longitude (WGS 84) of places in a map grid, which is in any form that pyproj takes.

    >>> [round(float(angle), 3) for angle in grid_to_degrees(500e3, 0.0, "EPSG:32632")]
    [0.0, 9.0]
    """
    from pyproj import CRS, Transformer  # late, since few layouts need it
    from pyproj.exceptions import ProjError

    try:
        crs = CRS.from_user_input(grid)
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError as error:
        raise InputError(source, f"the map grid {grid[:80]!r} is not known", STATE_THE_GRID) from error
    east, north = np.asarray(east, float), np.asarray(north, float)
    # Surveyors write UTM's zone before the easting, whichever code they give; and in many lands x is north.
    prefix = 1e6 * int((crs.utm_zone or "0N")[:-1])
    for x, y in ((east, north), (north, east)):
        longitude, latitude = to_degrees.transform(np.where(x // 1e6 == prefix / 1e6, x - prefix, x), y)
        west, south, far_east, far_north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)
        # A country often keeps to one zone, some degrees beyond its edge.
        beyond = (np.add(longitude, 8 - west) % 360 > (far_east - west) % 360 + 16) & (far_east - west < 360)
        if crs.is_projected and np.all(~beyond & (latitude > south - 2) & (latitude < far_north + 2)):
            return np.asarray(latitude), np.asarray(longitude)
    cause = f"the places lie outside the map grid {grid[:80]} ({crs.name})"
    raise InputError(source, cause, "Check its code or zone, and the unit of east and north")


def as_grid(stated: str, east: Floats, source: Path) -> str:
    """A grid's code, name or definition as pyproj takes it."""
    if re.search(r"[=\[]", stated):
        return stated
    return f"EPSG:{stated}" if stated.isdigit() else grid_named(stated, east, source) or stated


def grid_named(text: str, east: Floats, source: Path) -> str:
    """The map grid that a text mentions, as pyproj takes it; nothing if there is none."""
    if code := _EPSG.search(text):
        return f"EPSG:{code[1]}"
    if zone := _UTM.search(text):
        if not zone[2]:
            warn(f"{source.name}: {zone[0].strip()} is taken as northern; else write UTM {zone[1]}S")
        # The letter is the hemisphere, or a band of latitude, of which those before N lie south.
        south = bool(zone[2]) and (zone[2][0].upper() < "N" or zone[2][0].upper() == "S")
        return f"EPSG:{32600 + 100 * south + int(zone[1])}"
    if _GAUSS_KRUEGER.search(text) and 2 <= (strip := np.nanmedian(east) // 1e6) <= 5:
        return f"EPSG:{31464 + strip:.0f}"
    return next(
        (f"EPSG:{code}" for name, code in _NATIONAL_GRIDS.items() if re.search(f"(?i){name}", text)), ""
    )
