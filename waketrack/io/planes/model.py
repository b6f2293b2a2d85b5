"""The one form of planes that tracking takes, whatever the file's names, units and layout.

The field and its coordinates are found and converted to m/s and m from the rotor's centre, turned if the wind
does not blow along the files' x axis, and put on a grid.
"""

import re
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.settings import Settings
from waketrack.core.units import unit_named
from waketrack.core.variables import PLANE_VARIABLES
from waketrack.io.planes.lazy import lazy_variable
from waketrack.io.planes.names import MAX_SPEED, lateral_name, name_and_unit, require_variables

# Both are judgements.
_STRAIGHT = 0.02  # [rad] within which steps from point to point agree, seen from above, along askew planes
_PLAUSIBLE_EXTENT = (0.2, 500.0)  # [D] across the wake; outside it the unit or the diameter must be wrong


# --- Planes whose downstream axis is not the files' x axis, as in an LES with the wind from 240 degrees

Component = TypeVar("Component", Floats, xr.Variable)


def turned(x: Component, y: Component, azimuth: float) -> tuple[Component, Component]:
    """The components along and to the left of an axis that lies `azimuth` degrees clockwise from x.

    >>> np.round(turned(np.array(1.0), np.array(-2.0), 90), 9).tolist()
    [2.0, 1.0]
    """
    cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    return x * cos - y * sin, x * sin + y * cos


def downstream_field(u: xr.Variable, v: xr.Variable, azimuth: float) -> xr.Variable:
    """The velocity along the downstream axis, from that along x and y. It is read when asked for."""
    v = v.transpose(*u.dims)

    def read(*key: slice) -> Floats:
        along, across = u[key].values.astype(float), v[key].values.astype(float)
        # A fill value is passed on as it is, so that it is still known for one.
        larger = np.where(np.abs(along) > np.abs(across), along, across)
        return np.where(np.abs(larger) >= MAX_SPEED, larger, turned(along, across, azimuth)[0])

    return lazy_variable(u.sizes, read)


def askew_error(points: Floats, azimuth: float, source: str | Path | None) -> InputError:
    """The refusal of points (point, xyz), already turned by `azimuth`, with the one that they need."""
    from scipy import spatial  # slow to import

    cause = "the points lie neither in planes at constant x nor in a level plane or a volume"
    feet = np.unique(points[:, :2], axis=0)
    if len(feet) > 1:
        sample = feet[:: 1 + len(feet) // 200]
        x, y = (feet[spatial.KDTree(feet).query(sample, k=2)[1][:, 1]] - sample).T
        facing = (np.arctan2(x, y) + np.pi / 2) % np.pi - np.pi / 2
        usual = np.median(facing)
        if np.mean(np.abs(facing - usual) < _STRAIGHT) > 0.8 and abs(usual) > 1e-3:
            wanted = azimuth + np.degrees(usual)
            remedy = f"They stand askew: set planes.axis_azimuth to {wanted:.1f}, or to {wanted + 180:.1f}"
            return InputError(source, cause, f"{remedy} if the wind blows the other way, and planes.origin")
    return InputError(
        source, cause, "Set planes.axis_azimuth so that x runs downstream, and check planes.length_unit"
    )


# --- Names, units and the frame

Source = str | Path | None

# Marks a dataset whose names and coordinates are converted, so that they are not converted twice.
_CONVERTED = "waketrack_planes"
ASSUMED_METRES = "waketrack_assumed_metres"
"""Attribute of planes for which neither the file nor the settings state the unit of length."""

_DISTANCE_IN_NAME = re.compile(r"(?<![\d.,])(\d+(?:[.p]\d+)?)D(?![A-Za-z\d])")


def standardise_planes(dataset: xr.Dataset, settings: Settings, source: Source = None) -> xr.Dataset:
    """Check planes and give them the usual names, with coordinates in m from the rotor's centre.

    `x`, `z` and `time` are coordinates of any length or scalars. A missing `z` becomes 0, and a missing `x`
    the one station of the settings or the distance in the file's name. Times that are plain numbers count
    seconds from 1970. A field on a grid keeps its order of dimensions, and is not read.
    """
    if _CONVERTED in dataset.attrs and "u" in dataset:
        return dataset
    source = source or dataset.encoding.get("source")
    found = require_variables(dataset, {str(key): own for key, own in settings.planes.names.items()}, source)
    field = _field(dataset.variables[found["u"]], found["u"], settings, source)
    coords = _coordinates(dataset, found, settings, source)
    if settings.planes.axis_azimuth and "x" in found:
        coords["x"], coords["y"] = turned(coords["x"], coords["y"], settings.planes.axis_azimuth)
    if settings.planes.axis_azimuth and settings.planes.quantity.endswith("speed"):
        if lateral := found.get("v") or lateral_name(found["u"], map(str, dataset.data_vars)):
            across = _field(dataset.variables[lateral], lateral, settings, source)
            field = downstream_field(field, across, settings.planes.axis_azimuth)
        else:
            warn(
                f"The planes have no y component, so {found['u']} is taken as the speed downstream. "
                f'If they have one, name it with `names={{"v": "NAME"}}`.'
            )
    _check_frame(coords, settings, source)

    spare = [dim for dim in field.dims if not any(dim in variable.dims for variable in coords.values())]
    if any(field.sizes[dim] != 1 for dim in spare):
        raise InputError(
            source,
            f"{found['u']} has the dimensions {field.dims}, of which {spare} are not x, y, z or time",
            "Give each dimension a coordinate variable, and name it in planes.names",
        )
    field = field.isel(dict.fromkeys(spare, 0))
    if _are_axes(coords, found, source):
        dims = {dim: name for name, variable in coords.items() for dim in variable.dims if dim != name}
        planes = xr.Dataset({"u": field}).rename_dims(dims)
        planes = planes.assign_coords({name: variable.values for name, variable in coords.items()})
    else:
        from waketrack.io.planes.points import on_grid  # slow to import

        planes = on_grid(field, coords, settings, source)
    for name in coords:
        planes[name].attrs = PLANE_VARIABLES[name].attributes()
    stated = (
        settings.planes.length_unit or "x" not in found or _unit(dataset.variables[found["x"]], found["x"])
    )
    planes.attrs = {**dataset.attrs, _CONVERTED: 1, ASSUMED_METRES: int(not stated)}
    planes.encoding = {"source": str(source)} if source else {}
    return planes


def _coordinates(
    dataset: xr.Dataset, found: dict[str, str], settings: Settings, source: Source
) -> dict[str, xr.Variable]:
    """x, y and z in m, and any time, each along the dimensions of the field that it has in the file."""
    dims = dataset.variables[found["u"]].dims
    coords = {}
    for name, own in found.items():
        if name in ("u", "v", "w"):
            continue
        variable = dataset.variables[own]
        if not variable.size:
            raise InputError(source, f"{own} has the shape {variable.shape}", "Export the field again")
        variable = variable.squeeze(
            [dim for dim, size in variable.sizes.items() if size == 1 and dim not in dims]
        )
        if not set(variable.dims) <= set(dims):
            raise InputError(source, f"{found['u']} does not vary along {own}", "Check planes.names")
        unit = _unit(variable, own)
        values = (
            _times(variable, unit, source)
            if name == "time"
            else _metres(variable, name, unit, settings, source)
        )
        coords[name] = xr.Variable(variable.dims, values)
    if "x" not in coords:
        coords["x"] = xr.Variable((), _only_station(settings, source) * settings.turbine.rotor_diameter)
    coords["z"] = _above_hub(coords["z"], settings) if "z" in coords else xr.Variable((), 0.0)
    return coords


def _are_axes(coords: dict[str, xr.Variable], found: dict[str, str], source: Source) -> bool:
    """Whether each coordinate is a scalar or has a dimension to itself, so that the field is on a grid."""
    used = [dim for variable in coords.values() for dim in variable.dims]
    axes = 0
    for name, variable in coords.items():
        if variable.ndim != 1 or used.count(variable.dims[0]) > 1:
            continue
        if not np.isnan(variable.values).any() and np.unique(variable).size == variable.size:
            axes += 1
        elif len(used) > 1:  # A lone profile may repeat a position, as any table may.
            raise InputError(source, f"{found[name]} has missing or repeated values", "Give each just once")
    return axes == len(used)


def _unit(variable: xr.Variable, heading: str) -> str:
    return name_and_unit(heading)[1] or str(variable.attrs.get("units", "")).strip()


def _factor(text: str, quantity: str) -> float:
    """What turns a unit into m, s or m/s; 0 if it is none of this quantity."""
    unit = unit_named(text, quantity)
    return unit.factor if unit and unit.quantity == quantity else 0.0


def _field(field: xr.Variable, name: str, settings: Settings, source: Source) -> xr.Variable:
    """The field in m/s, or as a share of the free speed."""
    if field.dtype.kind not in "fiu":
        raise InputError(source, f"{name} does not hold numbers", "Check planes.names")
    quantity, unit = settings.planes.quantity, _unit(field, name)
    if re.search("deficit|normdef", name.lower()) and not quantity.endswith("deficit"):
        remedy = 'Set planes.quantity to "relative_deficit" for (U - u) / U, or to "deficit" for m/s'
        raise InputError(source, f"{name} is a deficit by its name, but is read as a speed", remedy)
    if quantity.startswith("relative"):
        scale = 0.01 if unit.lower() in ("%", "percent") else 1.0
    elif not (scale := _factor(unit or "m/s", "speed")):
        remedy = "Convert it to m/s, or for a share of the wind speed set planes.quantity"
        raise InputError(source, f"{name} is in {unit!r}", remedy)
    if scale == 1:
        return field

    def scaled(*key: slice) -> Floats:
        values = field[key].values.astype(float)
        # Scaled, the usual codes for a missing value could pass for wind.
        return np.where(np.isin(np.abs(values), (9999, 99999)) | (values == -999), np.nan, values * scale)

    return lazy_variable(field.sizes, scaled)


def _metres(variable: xr.Variable, name: str, stated: str, settings: Settings, source: Source) -> Floats:
    unit = settings.planes.length_unit or stated or "m"
    scale = settings.turbine.rotor_diameter if unit == "D" else _factor(unit, "length")
    if not scale or variable.dtype.kind not in "fiu":
        raise InputError(
            source, f"{name} is not a length in a known unit ({unit!r})", "Set planes.length_unit"
        )
    values = (np.asarray(variable.values, dtype=float) - settings.planes.origin["xyz".index(name)]) * scale
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _times(variable: xr.Variable, unit: str, source: Source) -> Times:
    values = variable.values
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]")
    if values.dtype.kind != "m":
        scale = _factor(unit or "s", "time")
        if values.dtype.kind not in "fiu" or not scale or (np.abs(values * scale) > 9e9).any():
            raise InputError(source, "the times cannot be read", "Store them as CF times, or as seconds")
        values = np.round(values.astype(float) * scale * 1e6).astype("timedelta64[us]")
    return np.asarray(np.datetime64(0, "ns") + values)


def _only_station(settings: Settings, source: Source) -> float:
    """The distance in rotor diameters of a plane that has no x."""
    stations = settings.tracking.stations or ()
    if len(stations) == 1:
        return stations[0]
    if len(named := _DISTANCE_IN_NAME.findall(Path(source or "").name)) == 1:
        warn("The planes have no x, so their distances are taken from the names of their files.")
        return float(named[0].replace("p", "."))
    remedy = (
        "Add x, put the distance in the file's name (wake_4D.csv), or give it as the one entry of `stations=`"
    )
    raise InputError(source, "there is no coordinate x", remedy)


def _above_hub(z: xr.Variable, settings: Settings) -> xr.Variable:
    """Heights that start at or above 0 and pass the hub's are measured from the ground, as in any LES."""
    hub = settings.turbine.hub_height
    if hub and not settings.planes.origin[2] and 0 <= z.min() <= hub <= z.max():
        return z - hub
    return z


def _check_frame(coords: dict[str, xr.Variable], settings: Settings, source: Source) -> None:
    diameter = settings.turbine.rotor_diameter
    ends = {name: (float(coords[name].min()), float(coords[name].max())) for name in "yz"}
    extent = ends["y"][1] - ends["y"][0]
    if lost := [name for name, variable in coords.items() if np.isnan(variable.values).all()]:
        raise InputError(source, f"{lost[0]} holds no values", "Fill it in, or leave it out")
    if extent == 0:
        remedy = (
            "Give planes at constant x or constant z; for other axes set planes.names or planes.axis_azimuth"
        )
        raise InputError(source, "all points have the same y, so they do not cross the wake", remedy)
    if extent / diameter < _PLAUSIBLE_EXTENT[0] or extent / diameter > _PLAUSIBLE_EXTENT[1]:
        raise InputError(
            source,
            f"y spans {extent:.3g} m, which is {extent / diameter:.3g} rotor diameters",
            'Check the rotor diameter and planes.length_unit ("D" for coordinates in diameters)',
        )
    for name, (low, high) in ends.items():
        if high - low > 0.1 * diameter and not low < 0 < high:
            remedy = "planes.origin" if name == "y" else "the hub height or planes.origin"
            warn(
                f"In the planes {name} runs from {low:.4g} to {high:.4g} m, which leaves out the rotor axis. "
                f"If it is not measured from there, set {remedy}."
            )
