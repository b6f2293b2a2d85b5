"""The layout as a Dataset, whichever file it came from."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError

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
