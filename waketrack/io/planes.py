"""Velocity fields on planes across the wake (LES, PIV, measured profiles), from netCDF files."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.plane_variables import PLANE_VARIABLES
from waketrack.core.settings import Settings
from waketrack.io.netcdf import open_netcdf

# Marks a dataset whose names and coordinates are converted, so that they are not converted twice.
_CONVERTED = "waketrack_planes"
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3}
_SPEED_UNIT = re.compile(r"(m|met(er|re)s?)(/s(ec(ond)?)?|persec(ond)?|s-1)")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "milliseconds": 1e-3}
_SECONDS |= {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "days": 86400.0}
# Lateral extents, in rotor diameters, outside which the unit or the diameter must be wrong.
_PLAUSIBLE_EXTENT = (0.2, 500.0)


def is_planes_file(path: str | Path) -> bool:
    """Whether this is a readable netCDF file with a field over `x` and `y`, whatever the field is called."""
    try:
        with open_netcdf(path, decode_times=False) as dataset:
            names = {str(name).lower() for name in dataset.variables}
            if {"radial_velocity", "azimuth"} & names:
                return False
            fields = ({str(dim).lower() for dim in field.dims} for field in dataset.data_vars.values())
            return any("y" in dims for dims in fields) or {"u", "y"} <= names
    except InputError:
        return False


def open_planes(path: str | Path, settings: Settings) -> xr.Dataset:
    """Open a file of planes without reading its field; see `standardise_planes` for what comes back."""
    with open_netcdf(path, cache=False) as dataset:
        planes = standardise_planes(dataset, settings, path)
        # xarray opens the file again when values are asked for, and `close` ends that.
        planes.set_close(dataset._close)
    return planes


def standardise_planes(
    dataset: xr.Dataset, settings: Settings, source: str | Path | None = None
) -> xr.Dataset:
    """Check planes and give them the usual names, with coordinates in m in the nacelle frame.

    The field `u` keeps its values and its order of dimensions, and is not read. `x`, `z` and `time` are
    coordinates of any length or scalars. A missing `z` becomes 0, and a missing `x` the one station of the
    settings. Times that are plain numbers count seconds from 1970.
    """
    if _CONVERTED in dataset.attrs and "u" in dataset:
        return dataset
    source = source or dataset.encoding.get("source")
    found = {name: _find(dataset, name, settings, source) for name in PLANE_VARIABLES}
    for name in ("u", "y"):
        if found[name] is None:
            raise _missing(dataset, name, name, source)
    field = dataset.variables[found["u"]]
    _check_field(field, str(found["u"]), settings, source)

    coords, dims = {}, {}
    for name in ("x", "y", "z", "time"):
        if found[name] is None:
            continue
        variable = dataset.variables[found[name]]
        if variable.size == 0 or variable.ndim > 1:
            remedy = "Interpolate the field to a grid with one list of positions along each axis"
            raise InputError(source, f"{found[name]} has the shape {variable.shape}", remedy)
        values = _times(variable, source) if name == "time" else _metres(variable, name, settings, source)
        if np.isnan(values).any() or np.unique(values).size < values.size:
            raise InputError(source, f"{found[name]} has missing or repeated values", "Give each just once")
        if variable.ndim and variable.dims[0] in field.dims and variable.dims[0] not in dims:
            dims[variable.dims[0]] = name
            coords[name] = xr.Variable(name, values, PLANE_VARIABLES[name].attributes())
        elif values.size == 1:
            coords[name] = xr.Variable((), values.reshape(()), PLANE_VARIABLES[name].attributes())
        else:
            raise InputError(source, f"{found['u']} does not vary along {found[name]}", "Check planes.names")

    spare = [dim for dim in field.dims if dim not in dims]
    if any(field.sizes[dim] != 1 for dim in spare):
        raise InputError(
            source,
            f"{found['u']} has the dimensions {field.dims}, of which {spare} are not x, y, z or time",
            "Give each dimension a coordinate variable, and name it in planes.names",
        )
    planes = xr.Dataset({"u": field.isel(dict.fromkeys(spare, 0))}).rename_dims(
        {old: new for old, new in dims.items() if old != new}
    )
    planes = planes.assign_coords({"z": 0.0} | coords)
    if "x" not in coords:
        stations = settings.tracking.stations or ()
        if len(stations) != 1:
            remedy = "Add a coordinate x, or give the plane's distance as the one entry of tracking.stations"
            raise InputError(source, "there is no coordinate x", remedy)
        planes = planes.assign_coords(x=stations[0] * settings.turbine.rotor_diameter)
    _check_frame(planes, settings, source)
    planes.attrs = {**dataset.attrs, _CONVERTED: 1}
    planes.encoding = {"source": str(source)} if source else {}
    return planes


def _find(dataset: xr.Dataset, name: str, settings: Settings, source: str | Path | None) -> str | None:
    named = {str(key): value for key, value in settings.planes.names.items()}.get(name)
    if named is not None and named not in dataset.variables:
        raise _missing(dataset, name, named, source)
    return next(
        (each for each in (named, name, name.upper(), name.title()) if each in dataset.variables), None
    )


def _missing(dataset: xr.Dataset, name: str, sought: str, source: str | Path | None) -> InputError:
    present = ", ".join(map(str, dataset.variables)) or "nothing"
    remedy = f'Name the right one under [planes], as names = {{ {name} = "..." }}'
    return InputError(source, f"there is no variable {sought}, only {present}", remedy)


def _check_field(field: xr.Variable, name: str, settings: Settings, source: str | Path | None) -> None:
    if field.dtype.kind not in "fiu":
        raise InputError(source, f"{name} does not hold numbers", "Check planes.names")
    unit = str(field.attrs.get("units", ""))
    plain = re.sub(r"[\s.*^{}_]", "", unit.lower())
    if plain and not settings.planes.quantity.startswith("relative") and not _SPEED_UNIT.fullmatch(plain):
        remedy = "Convert it to m/s, or for a share of the wind speed set planes.quantity"
        raise InputError(source, f"{name} is in {unit!r}", remedy)


def _metres(variable: xr.Variable, name: str, settings: Settings, source: str | Path | None) -> Floats:
    unit = settings.planes.length_unit or str(variable.attrs.get("units", "")).strip() or "m"
    scale = settings.turbine.rotor_diameter if unit == "D" else _METRES.get(unit.lower().removesuffix("s"))
    if scale is None or variable.dtype.kind not in "fiu":
        raise InputError(
            source, f"{name} is not a length in a known unit ({unit!r})", "Set planes.length_unit"
        )
    values = (np.asarray(variable.values, dtype=float) - settings.planes.origin["xyz".index(name)]) * scale
    return np.where(np.isfinite(values), values, np.nan)


def _times(variable: xr.Variable, source: str | Path | None) -> Times:
    values = variable.values
    if values.dtype.kind == "M":
        return values.astype("datetime64[ns]")
    if values.dtype.kind != "m":
        scale = _SECONDS.get(str(variable.attrs.get("units", "")).strip().lower())
        if values.dtype.kind not in "fiu" or scale is None or (np.abs(values * scale) > 9e9).any():
            raise InputError(source, "the times cannot be read", "Store them as CF times, or as seconds")
        values = np.round(values.astype(float) * scale * 1e6).astype("timedelta64[us]")
    return np.asarray(np.datetime64(0, "ns") + values)


def _check_frame(planes: xr.Dataset, settings: Settings, source: str | Path | None) -> None:
    diameter = settings.turbine.rotor_diameter
    extent = np.ptp(planes.y.values)
    if not _PLAUSIBLE_EXTENT[0] <= extent / diameter <= _PLAUSIBLE_EXTENT[1]:
        raise InputError(
            source,
            f"y spans {extent:.3g} m, which is {extent / diameter:.3g} rotor diameters",
            'Check the rotor diameter and planes.length_unit ("D" for coordinates in diameters)',
        )
    for name in "yz":
        values = planes[name].values
        if values.size > 1 and not values.min() < 0 < values.max():
            warn(
                f"{source or 'The planes'}: {name} runs from {values.min():.4g} to {values.max():.4g} m, "
                "which leaves out the rotor axis. If it is not measured from there, set planes.origin."
            )
