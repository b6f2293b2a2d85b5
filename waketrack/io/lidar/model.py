"""What all lidar readers share: the scan model's units, its times, and its rays as arrays or as a dataset.

A reader gives `Rays`, plain arrays under the model's names. The functions here check their sizes, cut them
to a window, leave out rays without a time or direction, and turn them into a dataset and back.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.units import unit_named
from waketrack.core.variables import SCAN_VARIABLES
from waketrack.execution.notices import warn_of_damage
from waketrack.io.archives import stored_size
from waketrack.io.limits import check_declared
from waketrack.io.text.clock import counted_since, settle_day_order
from waketrack.io.text.model import Ledger
from waketrack.io.text.stamps import parse_stamps
from waketrack.io.text.table import remedy_without_flags

# Units

# Halo's intensity has six decimals, so this is the weakest signal that it can tell from none.
NO_SIGNAL_DB = -60.0

QUANTITIES = {"radial_velocity": "speed", "range": "length", "cnr": "level"} | dict.fromkeys(
    ("azimuth", "elevation", "pitch", "roll"), "angle"
)
"""What each variable that has a unit measures."""
_UNSTATED = {"", "-", "none", "unknown", "n/a", "unitless", "1"}


def unit_factor(name: str, units: object, source: str | Path | None, convert: bool = True) -> float:
    """Factor from `units` to those of the scan model; without `convert`, any other units are refused.

    >>> unit_factor("range", "km", None)
    1000.0
    """
    text = str(units or "")
    if name not in QUANTITIES or text.strip(" ()[]").lower() in _UNSTATED:
        return 1.0
    wanted = SCAN_VARIABLES[name].units
    unit = unit_named(text, QUANTITIES[name])
    factor = unit.factor if unit and unit.quantity == QUANTITIES[name] else None
    if factor is not None and (convert or factor == 1.0):
        return factor
    true_units = wanted if factor is None else units
    raise InputError(
        source,
        f"{name} has the units '{units}', not '{wanted}'",
        f'Convert it, or state its true units under [lidar], as units = {{ {name} = "{true_units}" }}',
    )


def in_model_units(
    name: str, values: Floats, units: object, source: str | Path, convert: bool = True
) -> Floats:
    """`values` in the units of the scan model; see `unit_factor`."""
    if name == "cnr" and convert and str(units).lower() == "linear":
        return decibels(values)
    factor = unit_factor(name, units, source, convert)
    return values if factor == 1 else values * factor


def decibels(ratio: Floats) -> Floats:
    """A linear signal-to-noise ratio in dB; `NO_SIGNAL_DB` where it is not positive.

    >>> decibels(np.array([0.1, -0.02])).tolist()
    [-10.0, -60.0]
    """
    return 10 * np.log10(np.maximum(ratio, 10 ** (NO_SIGNAL_DB / 10)))


# Time stamps, from numbers or text

# Seconds from 1970 to the years 1900 and 2200: other stamps are fill values or damage.
_EARLIEST, _LATEST = -2.21e9, 7.26e9
_REMEDIES = {
    "time_zone": "Set clock_offset under [lidar], unless you have",
    "time_origin": 'Else state under [lidar] units = { time = "seconds since 2024-06-29" }',
}


def seconds_to_times(seconds: Floats, epoch: np.datetime64) -> Times:
    """Times `seconds` after `epoch`, to the microsecond, so that a ray's stamp is equal in all formats."""
    start = epoch.astype("datetime64[us]").astype(np.int64)
    valid = (seconds > _EARLIEST - start / 1e6) & (seconds < _LATEST - start / 1e6)
    microseconds = (seconds if valid.all() else np.where(valid, seconds, -start / 1e6)) * 1e6
    ticks = np.rint(microseconds, out=microseconds).astype(np.int64)
    ticks += start
    ticks *= 1000
    times = ticks.view("datetime64[ns]")
    times[~valid] = np.datetime64("NaT", "ns")
    return times


def decode_times(values: Floats, units: str, source: str | Path) -> Times:
    """Times from numbers with units such as "seconds since 2019-10-15 00:00:00 0:00"."""
    if (count := counted_since(units)) is None:
        raise InputError(
            source,
            f"the units of time, '{units}', do not say since when it counts"
            if units
            else "time has no units",
            'State them under [lidar], as units = { time = "seconds since 1970-01-01" }',
        )
    seconds, epoch = count
    return seconds_to_times(np.asarray(values, float) * seconds, epoch.to_datetime64())


def parse_text_times(texts: Any, day_first: bool | None, source: str | Path) -> Times:
    """Times in UTC from text with the year first or last. `day_first` settles what the dates leave open."""
    stamps = parse_stamps(np.strings.encode(np.asarray(texts, str).ravel(), "utf-8", "replace"))
    ledger = Ledger()
    if stamps.clock.size and (stamps.undated or stamps.timeless.all()):
        cause = f"its times, such as '{texts[0]!s:.40}', are not dates"
        raise InputError(source, cause, "Write them as 2024-06-29T12:00:00Z")
    with lidar_remedies(ledger, source):
        return settle_day_order([(Path(source), stamps)], day_first, ledger)[0].clock.view("datetime64[ns]")


@contextmanager
def lidar_remedies(ledger: Ledger, path: str | Path) -> Iterator[None]:
    """Pass on the errors and notes of the reader of text, with the remedies that [lidar] has."""
    try:
        yield
    except InputError as error:
        raise InputError(error.source, error.cause, remedy_without_flags(error.remedy, "lidar")) from error
    for kind, message in zip(ledger.notes, ledger.messages(), strict=True):
        if kind in ledger.damaged:
            warn_of_damage(path, message)
        else:
            warn(remedy_without_flags(message, "lidar", _REMEDIES))


# Rays and datasets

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

    def by_clock(self, shift: np.timedelta64) -> "Window":
        """The same by a clock to which `shift` must be added."""
        start, end = (None if time is None else time - shift for time in (self.start, self.end))
        return Window(start, end, self.max_range)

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
    loss = f"left out {np.count_nonzero(~placed)} of {placed.size} rays without a time or direction"
    if np.isfinite(rays["radial_velocity"][~placed]).any():
        warn_of_damage(source, loss)
    else:  # Some formats fill their tables up with empty rays.
        warn(f"{source}: {loss}")
    return take_rays(rays, placed)


def in_model_types(rays: Rays) -> Rays:
    """The arrays in the order and types of the scan model, each in one piece of memory."""
    with np.errstate(over="ignore"):
        return {
            name: np.ascontiguousarray(rays[name], model.dtype)
            for name, model in SCAN_VARIABLES.items()
            if name in rays
        }


def to_dataset(rays: Rays, attributes: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Give the arrays the dimensions, types and attributes of the scan model."""
    variables = {
        name: (SCAN_VARIABLES[name].dims[-values.ndim :], values, SCAN_VARIABLES[name].attributes())
        for name, values in in_model_types(rays).items()
    }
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
