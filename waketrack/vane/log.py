"""From a turbine's log, as irregular as it comes, to evenly spaced samples of vane and heading."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.bootstrap import MIN_BLOCKS
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.scada.resample import sampling_interval

MAX_INTERVAL = 10.5
"""Longest sampling interval in s that resolves a manoeuvre: 10 s, and some jitter."""
MAX_GAP = 20.0
"""Gaps up to this many seconds are bridged by holding the wind direction."""
# Turbulence changes a working vane's reading well within this many seconds.
_STUCK = 120.0
# A spike lies this many typical deviations from its neighbours, and at least this many degrees.
_SPIKE_DEVIATIONS, _SPIKE_DEGREES = 8.0, 20.0
# A reading beyond this says nothing about a rotor that faces the wind.
_MAX_READING = 120.0
# A column with values in less than this share of the rows is reported on change.
_SPARSE = 0.5
# Enough blocks for a stable interval, each between half an hour and a day.
_BLOCKS, _BLOCK_SECONDS = 40, (1800.0, 86400.0)


@dataclass(frozen=True)
class EvenLog:
    """Unbroken segments of a log, joined end to end."""

    time: Times
    interval: float
    """Seconds from one sample to the next."""
    vane: Floats
    heading: Floats
    """Unwrapped, and without the change from one segment to the next."""
    segment: Ints
    """Number of each sample's segment."""
    source: Ints
    """The sample itself, or in a bridged gap the last one that was measured."""

    def samples(self, seconds: float) -> int:
        """The number of samples nearest to a duration."""
        return round(seconds / self.interval)

    @property
    def blocks(self) -> int:
        """The number of equal blocks of time in which the log is resampled."""
        seconds = self.vane.size * self.interval
        return max(MIN_BLOCKS, round(seconds / np.clip(seconds / _BLOCKS, *_BLOCK_SECONDS)))

    def block_of(self, rows: Ints) -> Ints:
        """The block that each sample lies in."""
        return rows * self.blocks // self.vane.size

    def unbroken(self, first: Ints, last: Ints) -> Bools:
        """Whether each range of samples, ends included, lies within one segment."""
        same = self.segment.take(first, mode="clip") == self.segment.take(last, mode="clip")
        return same & (first >= 0) & (last < self.segment.size)


def fill_reported_on_change(scada: xr.Dataset) -> xr.Dataset:
    """Carry forward the slow signals that a logger writes only when they change."""
    filled = scada.copy()
    fast = [name for name in ("vane", "wind_direction") if name in scada]
    enough = _SPARSE * max((int(scada[name].count()) for name in fast), default=0)
    for name in ("nacelle_position", "power", "power_limit", "pitch", "rotor_speed", "wind_speed", "status"):
        if name in scada and scada[name].dtype.kind == "f" and scada[name].count() < enough:
            values = scada[name].values
            filled[name] = scada[name].copy(data=values[_last_true(np.isfinite(values))])
    return filled


def vane_reading(scada: xr.Dataset) -> Floats:
    """The log's vane, or else its wind direction minus its heading."""
    if "vane" in scada:
        return np.asarray(scada.vane.values, dtype=float)
    require(scada, "wind_direction", "nacelle_position", instead_of="vane")
    return wrap_180(scada.wind_direction.values.astype(float) - scada.nacelle_position.values)


def require(scada: xr.Dataset, *names: str, instead_of: str | None = None) -> None:
    """Raise InputError unless the log has these variables along a time axis."""
    if "time" not in scada.coords or scada.time.dtype.kind != "M":
        raise InputError(source_of(scada), "the log has no time axis", "Give it a `time` coordinate of dates")
    for name in names:
        if name not in scada:
            wanted = instead_of or name
            raise InputError(
                source_of(scada), f"the log has no {wanted}", f"Name its column with --column {wanted}=NAME"
            )


def source_of(scada: xr.Dataset) -> str | None:
    """The file that a table came from, for messages."""
    return scada.attrs.get("source")


def in_time_order(scada: xr.Dataset) -> xr.Dataset:
    """The log sorted by time, without rows that have none."""
    require(scada)
    if scada.indexes["time"].is_monotonic_increasing:
        return scada
    return scada.isel(time=scada.time.notnull().values).sortby("time")


def fast_interval(time: Times, source: str | None) -> float:
    """The usual step of a log in s; InsufficientDataError if it cannot show a manoeuvre."""
    interval = sampling_interval(time)
    if not interval <= MAX_INTERVAL:
        found = f"one row every {interval:g} s" if time.size > 1 else "no rows with both a vane and a heading"
        raise InsufficientDataError(
            source,
            f"the log has {found}, and a yaw manoeuvre takes only seconds",
            "Export vane and heading every 10 s or faster, best at 1 Hz, for a day or more. "
            "Slower data can serve `vane transfer` and `yaw static`",
        )
    return interval


def even_log(time: Times, vane: Floats, heading: Floats, usable: Bools, source: str | None = None) -> EvenLog:
    """Put the usable rows on an even grid of 1 s or the log's own step; drop spikes and a stuck vane."""
    present = np.isfinite(vane) & np.isfinite(heading)
    interval = max(1.0, round(fast_interval(time[present], source), 1))
    rows = np.flatnonzero(present & usable & (np.abs(vane) < _MAX_READING))
    time, vane, heading = np.asarray(time[rows], "datetime64[ns]"), vane[rows], heading[rows]
    sound = ~_stuck(time, vane) & ~_spikes(vane)
    time, vane, heading = time[sound], vane[sound], heading[sound]
    if time.size < 2:
        raise InsufficientDataError(
            source,
            "no rows are left in which the turbine produces and the vane moves",
            "Check the vane and power columns, their units, and --vane-zero",
        )
    step = round(interval * 1e9)
    cell = ((time - time[0]).view(np.int64) + step // 2) // step
    advance = np.diff(cell, prepend=-1)
    broken = advance > max(2, MAX_GAP / interval)
    turn = wrap_180(np.diff(heading, prepend=heading[0]).astype(float))
    turn[broken], advance[broken] = 0.0, 1
    position = np.cumsum(advance) - 1
    count = np.bincount(position)
    held = _last_true(count > 0)
    measured = np.flatnonzero(count)
    first = np.flatnonzero(advance)
    everywhere = np.arange(count.size)
    row_of = np.repeat(first, np.diff(measured, append=count.size))
    return EvenLog(
        time[0] + ((cell[row_of] + everywhere - held) * step).view("timedelta64[ns]"),
        interval,
        np.bincount(position, vane)[held] / count[held],
        np.interp(everywhere, measured, np.bincount(position, np.cumsum(turn))[measured] / count[measured]),
        np.cumsum(broken, dtype=np.int32)[row_of],
        held,
    )


def _last_true(mask: Bools) -> Ints:
    return np.maximum.accumulate(np.where(mask, np.arange(mask.size), 0))


def _stuck(time: Times, vane: Floats) -> Bools:
    first = np.flatnonzero(np.diff(vane, prepend=np.nan) != 0)
    lengths = np.diff(first, append=vane.size)
    seconds = (time[first + lengths - 1] - time[first]) / np.timedelta64(1, "s")
    return np.repeat(seconds >= _STUCK, lengths)


def _spikes(vane: Floats) -> Bools:
    if vane.size < 9:
        return np.zeros(vane.size, bool)
    typical = np.median(np.abs(np.diff(vane))[:: 1 + vane.size // 100_000])
    deviation = np.abs(vane - median_filter(vane, 9, mode="mirror"))
    return deviation > max(_SPIKE_DEVIATIONS * typical, _SPIKE_DEGREES)
