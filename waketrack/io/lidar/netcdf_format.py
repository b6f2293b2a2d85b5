"""How a family of netCDF files names and arranges its variables."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.settings import LidarSettings

Group = Any
"""A netCDF4 Dataset or Group."""

# Galion's standard gate, and that of the Halo instruments which it is built on.
DEFAULT_GATE_LENGTH = 30.0

# What the converters in common use call the variables: xradar, Py-ART, dl_toolbox, doppy and others.
_COMMON_NAMES = {
    "time": ("time", "time_offset", "timestamp"),
    "azimuth": ("azimuth", "azi", "azimuth_angle"),
    "elevation": ("elevation", "ele", "elev", "elevation_angle"),
    "zenith": ("zenith", "zenith_angle"),
    "range": ("range", "distance"),
    "radial_velocity": (
        "radial_velocity", "radial_wind_speed", "doppler_velocity", "mean_doppler_velocity", "dv",
        "VEL", "RWS", "rws",
    ),
    "cnr": ("cnr", "CNR"),
    "intensity": ("intensity",),
    "pitch": ("pitch", "pitch_angle", "Pitch"),
    "roll": ("roll", "roll_angle", "Roll"),
}  # fmt: skip


@dataclass(frozen=True)
class NetcdfFormat:
    """One netCDF format."""

    name: str
    recognise: Callable[[Group], bool]
    names: Mapping[str, tuple[str, ...]]
    """The file's names for each variable, best first; the common names are tried after them."""
    flags: Mapping[str, int] = field(default_factory=dict)
    """Variables that hold the instrument's verdict, each with the value that means good."""
    sweeps: Callable[[Group, Path], list[Group]] = lambda root, path: [root]
    ranges: Callable[[Group, slice, int, LidarSettings], Floats | None] = lambda *_: None
    """Ranges in m for some rows and a number of gates, where no variable simply holds them."""
    converts_units: bool = True
    wrong_units: Mapping[str, str] = field(default_factory=dict)
    """Units that the format's writer is known to put on a variable by mistake; they are ignored."""

    def candidates(self, name: str) -> tuple[str, ...]:
        """The names under which the file may hold a variable."""
        return (*self.names.get(name, ()), *_COMMON_NAMES.get(name, ()))


def numbered_gates(numbers: Floats, settings: LidarSettings, recorded_length: float | None = None) -> Floats:
    """Ranges in m of gates that are numbered from 0."""
    length = settings.gate_length or recorded_length
    if length is None:
        warn(
            f"these lidar files do not record their gate length, so {DEFAULT_GATE_LENGTH:g} m is assumed; "
            "set gate_length under [lidar]"
        )
    return (np.asarray(numbers, float) + 0.5) * (length or DEFAULT_GATE_LENGTH)


# Numbers and text from netCDF variables, without the cost of masked arrays

# Loggers write these for "missing" whether or not the file declares them.
SENTINELS = (-9999.0, -999.0, 9999.0)


def attribute(holder: Any, name: str, default: Any = None) -> Any:
    """An attribute of a variable or group."""
    return holder.getncattr(name) if name in holder.ncattrs() else default


def holds_text(variable: Any) -> bool:
    """Whether a variable holds strings or characters."""
    return variable.dtype is str or variable.dtype.kind in "SU"


def read_text(variable: Any, index: Any = ...) -> Any:
    """An array of strings, from strings or from rows of characters."""
    variable.set_auto_mask(False)
    values = np.asarray(variable[index])
    if values.dtype == "S1" and values.ndim:
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    return np.char.strip(
        np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values.astype(str)
    )


def read_numbers(variable: Any, index: Any = ..., dtype: Any = np.float64, sentinels: bool = False) -> Any:
    """Unpacked values, NaN where missing. A declared valid range is not applied: values stay as recorded."""
    variable.set_auto_maskandscale(False)
    raw = np.asarray(variable[index])
    fills = [attribute(variable, "_FillValue"), *np.ravel(attribute(variable, "missing_value", []))]
    if fills[0] is None and raw.dtype.itemsize > 1:
        fills.append(netCDF4.default_fillvals[raw.dtype.str[1:]])
    scale, offset = (
        np.ravel(attribute(variable, *pair))[0] for pair in (("scale_factor", 1), ("add_offset", 0))
    )
    packed = scale != 1 or offset != 0
    missing = _marked(raw, [fill for fill in fills if fill is not None and not isinstance(fill, str | bytes)])
    if raw.dtype.kind == "i" and str(attribute(variable, "_Unsigned")).lower() == "true":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    with np.errstate(over="ignore", invalid="ignore"):
        if packed and not offset:  # rounded once, and with no copy in double precision
            values = np.multiply(raw, np.float64(scale), out=np.empty(raw.shape, dtype))
        else:
            values = np.asarray(raw * float(scale) + float(offset) if packed else raw, dtype)
    if sentinels and not packed:
        missing += _marked(values, SENTINELS)
    for places in missing:
        values[places] = np.nan
    return values


def _marked(values: Any, marks: Iterable[Any]) -> list[Any]:
    """Where the values equal each mark. Most marks lie outside their range, which is quicker to tell."""
    marks = [mark for mark in marks if not np.isnan(mark)]
    if not (marks and values.size):
        return []
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return [values == mark for mark in marks if lowest <= mark <= highest]


def copy_in_memory(source: Any, arrays: Mapping[str, tuple[tuple[str, ...], Any]]) -> Any:
    """An open dataset of rearranged arrays, given with their dimensions, and described as in `source`."""
    copy = netCDF4.Dataset(f"{uuid.uuid4().hex}.nc", "w", diskless=True, persist=False)
    for name, (dims, values) in arrays.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in copy.dimensions:
                copy.createDimension(dim, size)
        variable = copy.createVariable(name, values.dtype, dims)
        variable[...] = values
        kept = {"units", "long_name", "standard_name"} & set(source[name].ncattrs())
        variable.setncatts({key: source[name].getncattr(key) for key in kept})
    return copy
