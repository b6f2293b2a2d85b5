"""From a turbine's log, as irregular as it comes, to evenly spaced samples of vane and heading."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.bootstrap import MIN_BLOCKS
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.times import usual_step

MAX_INTERVAL = 10.5
"""Longest sampling interval in s that resolves a manoeuvre: 10 s, and some jitter."""
MAX_GAP = 20.0
"""Gaps up to this many seconds are bridged by holding the wind direction."""
# Turbulence changes a working vane's reading well within this many seconds.
_STUCK = 120
# A spike lies this many typical deviations from its neighbours, and at least this many degrees.
_SPIKE_DEVIATIONS, _SPIKE_DEGREES = 8.0, 20.0
# A reading beyond this says nothing about a rotor that faces the wind.
_MAX_READING = 120.0
# A column with values in less than this share of the rows is reported on change, unless they come
# in runs of this many rows or more: then the rest is an outage, over which no value may be carried.
_SPARSE, _MAX_BURST = 0.5, 200
# A vane counts as repeated only if at most this share of its rows is new, and at least this many are.
_MAX_NEW_SHARE, _MIN_HOLDS = 0.75, 100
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
    """The sample itself, or in a bridged gap or a spike the last one that was measured."""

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
    fast = next(
        (np.isfinite(scada[name].values) for name in ("vane", "wind_direction") if name in scada), None
    )
    if fast is None:
        return filled
    for name in ("nacelle_position", "power", "power_limit", "pitch", "rotor_speed", "wind_speed", "status"):
        if name in scada and scada[name].dtype.kind == "f":
            known = np.isfinite(scada[name].values)
            sparse = np.count_nonzero(known & fast) < _SPARSE * np.count_nonzero(fast)
            if sparse and known.sum() < _MAX_BURST * np.count_nonzero(np.diff(known, prepend=False) & known):
                filled[name] = scada[name].copy(data=scada[name].values[_last_true(known)])
    return filled


def without_repeats(scada: xr.Dataset) -> xr.Dataset:
    """Only the rows with a new reading, if the export repeats each reading until the next."""
    name = next((name for name in ("vane", "wind_direction") if name in scada), None)
    if name is None:
        return scada
    values = scada[name].values
    new = values[1:] != values[:-1]
    if not _MIN_HOLDS < np.count_nonzero(new) <= _MAX_NEW_SHARE * new.size:
        return scada
    # A vane that is merely coarse often changes in two rows running.
    rows = np.flatnonzero(np.r_[True, new])
    rows = rows[np.isfinite(values[rows])]
    held = rows.size > _MIN_HOLDS and np.quantile(np.diff(rows), 0.1) >= 2
    return scada.isel(time=rows) if held else scada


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
    interval = usual_step(time)
    if not interval <= MAX_INTERVAL:
        found = (
            f"one reading every {interval:g} s" if time.size > 1 else "no rows with both a vane and a heading"
        )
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
    time = np.asarray(time, "datetime64[ns]")
    interval = max(1.0, round(fast_interval(_kept(present, time)[0], source), 1))
    time, vane, heading = _kept(
        present & usable & (vane < _MAX_READING) & (vane > -_MAX_READING), time, vane, heading
    )
    time, vane, heading = _kept(~_stuck(time, vane), time, vane, heading)
    if time.size < 2:
        raise InsufficientDataError(
            source,
            "no rows are left in which the turbine produces and the vane moves",
            "Check the vane and power columns, their units, and --vane-zero",
        )
    # Each column is replaced as soon as it can be, since fresh memory costs more here than the arithmetic.
    step = round(interval * 1e9)
    advance = _cells_advanced(time.view(np.int64), step)
    broken = advance > max(2, MAX_GAP / interval)
    advance[broken] = 1
    heading, segment = _unwrapped(heading, broken), np.cumsum(broken, dtype=np.int32)
    if not advance.all():
        # Several rows share a sample.
        first = np.flatnonzero(advance)
        counts = np.diff(first, append=advance.size)
        vane, heading = (np.add.reduceat(column, first) / counts for column in (vane, heading))
        time, segment, advance = time[first], segment[first], advance[first]
    vane, taken_from = _without_spikes(vane)
    if (advance > 1).any():
        gaps = _Gaps(advance)
        time = gaps.filled(time, gaps.age * np.timedelta64(step, "ns"))
        turn = heading[gaps.last + 1] - heading[gaps.last]
        heading = gaps.filled(heading, turn * gaps.age / advance[gaps.last + 1])
        vane = gaps.filled(vane)
        segment = gaps.filled(segment)
        taken_from = gaps.filled(np.arange(vane.size, dtype=np.int32)[gaps.measured][taken_from])
    return EvenLog(time, interval, vane, heading, segment, taken_from)


def _cells_advanced(nanoseconds: Ints, step: int) -> Ints:
    """By how many cells of the even grid each row lies after the one before."""
    cell = nanoseconds - (nanoseconds[0] - step // 2)
    cell //= step
    return steps_of(cell, first=1)


def _unwrapped(heading: Floats, broken: Bools) -> Floats:
    """The sum of the turns, each taken the short way round, without those into a new segment."""
    turn = steps_of(heading, first=0)
    through_north = np.flatnonzero((turn > 180) | (turn < -180))
    turn[through_north] = wrap_180(turn[through_north])
    turn[broken] = 0.0
    return np.cumsum(turn, out=turn)


class _Gaps:
    """The samples to add where one is more than a step on from the one before."""

    def __init__(self, advance: Ints) -> None:
        before_gap = np.flatnonzero(advance > 1) - 1
        lengths = advance[before_gap + 1] - 1
        # For each added sample: the last measured one, how many steps ago that was, and its own new place.
        self.last = np.repeat(before_gap, lengths)
        self.age = 1 + np.arange(self.last.size) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        self._added = self.last + 1 + np.arange(self.last.size)
        self.measured = np.ones(advance.size + self.last.size, bool)
        self.measured[self._added] = False

    def filled(self, column: np.ndarray, change: np.ndarray | int = 0) -> np.ndarray:
        whole = np.empty(self.measured.size, column.dtype)
        whole[self.measured], whole[self._added] = column, column[self.last] + change
        return whole


def steps_of(series: np.ndarray, first: int) -> np.ndarray:
    """As `np.diff` after a `first` step, without the copy of the series that its `prepend` makes."""
    steps = np.empty_like(series)
    steps[0] = first
    np.subtract(series[1:], series[:-1], out=steps[1:])
    return steps


def _last_true(mask: Bools) -> Ints:
    return np.maximum.accumulate(np.where(mask, np.arange(mask.size), 0))


def _kept(keep: Bools, *columns: np.ndarray) -> list[np.ndarray]:
    return list(columns) if keep.all() else [column[keep] for column in columns]


def _stuck(time: Times, vane: Floats) -> Bools:
    repeats = np.r_[False, vane[1:] == vane[:-1], False]
    first, last = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2).T
    long = time[last] - time[first] >= np.timedelta64(_STUCK, "s")
    stuck = np.zeros(vane.size, bool)
    for start, end in zip(first[long], last[long] + 1, strict=True):
        stuck[start:end] = True
    return stuck


def _without_spikes(vane: Floats) -> tuple[Floats, Ints]:
    """The readings with each spike replaced by the last sound one, and the row that each came from."""
    source, around = np.arange(vane.size, dtype=np.int32), np.arange(-4, 5)
    if vane.size <= around.size:
        return vane, source
    steps = np.diff(vane)
    np.abs(steps, out=steps)
    limit = max(_SPIKE_DEVIATIONS * float(np.median(steps[:: 1 + vane.size // 100_000])), _SPIKE_DEGREES)
    # A spike is never far from a large step, and there are few of those.
    near = np.unique((np.flatnonzero(steps > limit * 0.7)[:, None] + around[3:-2]).clip(1, vane.size - 1))
    del steps
    usual = np.median(vane.take(near[:, None] + around, mode="clip"), axis=1)
    spikes = near[np.abs(vane[near] - usual) > limit]
    source[spikes] = spikes[_last_true(np.diff(spikes, prepend=-1) > 1)] - 1
    if spikes.size:
        vane = vane.copy()
        vane[spikes] = vane[source[spikes]]
    return vane, source
