"""Building and checking datasets of the scan model."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.scan_variables import SCAN_VARIABLES
from waketrack.io.archives import stored_size
from waketrack.io.lidar.units import unit_factor
from waketrack.io.limits import check_declared

Rays = dict[str, Any]
"""Arrays under the names of the scan model."""

COORDINATES = ("time", "azimuth", "elevation", "range")

# Far above real files, so that a damaged header cannot exhaust the machine.
MAX_GATES = 50_000  # overlapping Halo gates reach about 10,000
MAX_RAYS = 500_000_000  # over a year at ten rays a second
MAX_VALUES_IN_MEMORY = 500_000_000  # about 5 GB with CNR and flags

_DAMAGED = "The file is probably damaged: copy or export it again"

# A head on slip rings counts on past 360; this is a year at 3 degrees a second.
_MOST_AZIMUTH = 1e8
_AZIMUTH_FILLS = np.array([999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535], np.float32)


@dataclass(frozen=True)
class Window:
    """The part of a file that is wanted: from `start` up to but not including `end`, out to `max_range`."""

    start: np.datetime64 | None = None
    end: np.datetime64 | None = None
    max_range: float | None = None

    def holds(self, time: Times) -> Bools:
        """Which times lie in the window."""
        inside = np.ones(len(time), bool)
        if self.start is not None:
            inside &= time >= self.start
        if self.end is not None:
            inside &= time < self.end
        return inside

    def gates(self, ranges: Floats) -> int:
        """Number of gates to keep: those within reach and one more, to interpolate up to `max_range`."""
        if self.max_range is None or (ranges[..., -1:] <= self.max_range).any():
            return int(ranges.shape[-1])
        reached = np.flatnonzero((np.atleast_2d(ranges) <= self.max_range).any(axis=0))
        return min(int(ranges.shape[-1]), int(reached[-1]) + 2 if reached.size else 1)


def check_dimensions(path: Path, rays: int, gates: int) -> None:
    """Refuse dimensions that are beyond the limits, or that a file of this size cannot hold."""
    if gates > MAX_GATES or rays > MAX_RAYS:
        cause = f"claims {rays:,} rays of {gates:,} gates; the limits are {MAX_RAYS:,} and {MAX_GATES:,}"
        raise InputError(path, cause, _DAMAGED)
    if rays:
        check_declared(path, 4.0 * rays * gates, f"{rays:,} rays of {gates:,} gates", stored_size(path))


def check_memory(source: str | Path | None, rays: int, gates: int) -> None:
    """Refuse to hold more values at once than the limit."""
    if rays * gates > MAX_VALUES_IN_MEMORY:
        raise InputError(
            source,
            f"{rays:,} rays of {gates:,} gates exceed the {MAX_VALUES_IN_MEMORY:,} values held at once",
            "Read a shorter time or fewer gates at once",
        )


def no_rays(path: Path) -> InputError:
    """The error for a file without a ray."""
    return InputError(
        path,
        "holds no whole ray with a time and a direction",
        "Leave the file out, or copy it again if it was cut short",
    )


def refuse_planes(path: Path) -> None:
    """Raise if a file without scans holds planes, for which any word about rays would mislead."""
    from waketrack.io.planes import is_planes_file  # of no use until a file is refused

    if is_planes_file(path):
        raise InputError(
            path, "this file holds velocity planes", "Give it to `waketrack track` or open_planes"
        )


def per_ray(name: str, values: Any) -> bool:
    """Whether the array's first axis runs over rays."""
    return name != "range" or values.ndim == 2


def take_rays(rays: Rays, rows: Any) -> Rays:
    """The chosen rows of every array."""
    return {name: values[rows] if per_ray(name, values) else values for name, values in rays.items()}


def cut_to_window(rays: Rays, window: Window) -> Rays:
    """The rays and gates within the window."""
    inside = window.holds(rays["time"])
    rays = rays if inside.all() else take_rays(rays, inside)
    gates = window.gates(rays["range"])
    return {
        name: values[..., :gates] if "gate" in SCAN_VARIABLES[name].dims else values
        for name, values in rays.items()
    }


def drop_unplaced(rays: Rays, source: str | Path | None) -> Rays:
    """Leave out, with a warning, rays without a time or direction; take whole turns off the azimuths."""
    azimuth = np.abs(rays["azimuth"])
    placed = ~np.isnat(rays["time"]) & (azimuth <= _MOST_AZIMUTH) & (np.abs(rays["elevation"]) <= 360)
    if (counted_on := placed & (azimuth > 360)).any():
        placed &= ~np.isin(azimuth.astype(np.float32), _AZIMUTH_FILLS)
        with np.errstate(invalid="ignore"):
            rays = {**rays, "azimuth": np.where(counted_on, rays["azimuth"] % 360, rays["azimuth"])}
    if placed.all():
        return rays
    warn(f"{source}: left out {np.count_nonzero(~placed)} of {placed.size} rays without a time or direction")
    return take_rays(rays, placed)


def to_dataset(rays: Rays, attributes: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Give the arrays the dimensions, types and attributes of the scan model."""
    variables = {}
    for name, model in SCAN_VARIABLES.items():
        if name in rays:
            with np.errstate(over="ignore"):
                values = np.ascontiguousarray(rays[name], model.dtype)
            variables[name] = (model.dims[-values.ndim :], values, model.attributes())
    coordinates = {name: variables.pop(name) for name in COORDINATES}
    return xr.Dataset(variables, coordinates, dict(attributes or {}))


def to_rays(scans: xr.Dataset, source: str | Path | None) -> Rays:
    """The arrays of a dataset whose names, dimensions and units are checked against the scan model."""
    if not isinstance(scans, xr.Dataset):
        raise InputError(
            source, f"is a {type(scans).__name__}", "Pass an xarray Dataset, as read_scans returns"
        )
    missing = [
        name for name, model in SCAN_VARIABLES.items() if model.required and name not in scans.variables
    ]
    if missing:
        raise InputError(source, f"lacks {', '.join(missing)}", "Add or rename the variables")
    time, speed = scans.variables["time"], scans.variables["radial_velocity"]
    if time.ndim != 1 or time.dtype.kind != "M":
        raise InputError(source, "time is not a list of dates", "Give each ray a datetime64 in UTC")
    if speed.ndim != 2 or time.dims[0] not in speed.dims:
        raise InputError(source, f"radial_velocity has the dimensions {speed.dims}", "Make them (time, gate)")
    ray = time.dims[0]
    gate = next(dim for dim in speed.dims if dim != ray)
    rays: Rays = {"time": np.asarray(time.values, "datetime64[ns]")}
    for name, model in SCAN_VARIABLES.items():
        if name == "time" or name not in scans.variables:
            continue
        variable = scans.variables[name]
        dims = (gate,) if name == "range" and variable.ndim == 1 else (ray, gate)[: len(model.dims)]
        if variable.ndim == 0 and dims == (ray,):
            variable = variable.set_dims({str(ray): time.size})
        if set(variable.dims) != set(dims) or variable.dtype.kind not in "biuf":
            cause = f"{name} holds {variable.dtype} on the dimensions {variable.dims}"
            raise InputError(source, cause, f"Give it numbers on {dims}")
        unit_factor(name, variable.attrs.get("units"), source, convert=False)
        values = variable.transpose(*dims).values
        rays[name] = np.abs(values) > 0 if name == "vendor_flag" else values
    return rays
