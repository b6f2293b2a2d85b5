"""From a turbine's log, as irregular as it comes, to evenly spaced samples of vane and heading."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.stats.bootstrap import MIN_BLOCKS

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


# --- Finding yaw manoeuvres in a logged heading.

# Yaw drives turn at 0.2 to 1 deg/s. Anything under this is a logger's interpolation, or drift.
_MIN_RATE = 0.1
# Degrees from which a turn counts as a manoeuvre: above the flicker of an encoder of whole degrees.
_MIN_SIZE = 1.5
# A steady heading shows smaller turns too. To miss them would select turns by what the wind did next.
_MIN_STEADY_SIZE = 0.2
# A heading flickers if more than this share of its steps are taken back at once.
_FLICKER_SHARE = 0.02
# A coarse encoder stands still for up to this many seconds while the nacelle turns.
_MAX_STANDSTILL = 10.0
# A step is part of a turn if the heading, this many seconds to each side, has made this share of one.
_REACH, _MIN_PROGRESS = 5.0, 0.6
# Longer or larger turns are untwisting, a restart or a reset of the encoder.
_MAX_DURATION, _MAX_SIZE = 120.0, 45.0


@dataclass(frozen=True)
class Manoeuvres:
    """Turns of the nacelle, in order of time."""

    start: Ints
    """The last sample at the old heading."""
    end: Ints
    """The first sample at the new heading."""
    size: Floats
    """Degrees, clockwise positive."""

    def __len__(self) -> int:
        return self.start.size

    def __getitem__(self, chosen: Bools | Ints) -> "Manoeuvres":
        return Manoeuvres(self.start[chosen], self.end[chosen], self.size[chosen])

    def regular(self, interval: float) -> Bools:
        """Which ones follow the wind, as against untwisting and the like."""
        return ((self.end - self.start) * interval <= _MAX_DURATION) & (np.abs(self.size) <= _MAX_SIZE)

    def counted(self, interval: float) -> Bools:
        """The regular ones that are large enough to show in any log, and so are comparable between logs."""
        return self.regular(interval) & (np.abs(self.size) >= _MIN_SIZE)


def locate_manoeuvres(heading: Floats, interval: float) -> tuple[Manoeuvres, Floats]:
    """The manoeuvres in an evenly sampled, unwrapped heading, and that heading held still between them."""
    # A median leaves ramps and steps as they are, and removes spikes and flicker.
    heading = median_filter(heading, 5 if interval < 4 else 3, mode="nearest")
    at = np.flatnonzero(heading[1:] != heading[:-1])
    at = at[np.abs(heading[at + 1] - heading[at]) >= _MIN_RATE * min(interval, 2.0)]
    sense = np.sign(heading[at + 1] - heading[at])
    taken_back = (np.diff(at) * interval <= _MAX_STANDSTILL) & (np.diff(sense) != 0)
    smallest = _MIN_SIZE if taken_back.sum() > _FLICKER_SHARE * at.size else _MIN_STEADY_SIZE
    reach = max(1, round(_REACH / interval))
    progress = heading.take(at + 1 + reach, mode="clip") - heading.take(at - reach, mode="clip")
    onward = progress * sense >= _MIN_PROGRESS * smallest
    at, sense = at[onward], sense[onward]
    apart = (np.diff(at) * interval > _MAX_STANDSTILL) | (np.diff(sense) != 0)
    start, end = at[np.r_[True, apart][: at.size]], at[np.r_[apart, True][: at.size]] + 1
    large = np.abs(heading[end] - heading[start]) >= smallest
    start, end = start[large], end[large]

    # Creep and settling lie at the ends of a rest, so its middle gives its heading.
    rest_from, rest_to = np.r_[0, end], np.r_[start, heading.size - 1]
    middle = rest_from[:, None] + np.outer(rest_to - rest_from, [0.1, 0.2, 0.3, 0.4, 0.5]).astype(int)
    level = np.median(heading[middle], axis=1)
    for first, last, value in zip(rest_from, rest_to, level, strict=True):
        heading[first : last + 1] = value
    return Manoeuvres(start, end, np.diff(level)), heading


def without_irregular_turns(log: EvenLog, manoeuvres: Manoeuvres) -> EvenLog:
    """The log broken at every sample of an irregular turn, so that no window of time includes one."""
    odd = manoeuvres[~manoeuvres.regular(log.interval)]
    if not len(odd):
        return log
    turn, broken = steps_of(log.heading, first=0), steps_of(log.segment, first=0) > 0
    vane = log.vane.copy()
    for start, end in zip(odd.start, odd.end, strict=True):
        turn[start + 1 : end + 1], broken[start + 1 : end + 1] = 0.0, True
        # The readings of an untwisting nacelle would linger in the long means of the wind.
        vane[start + 1 : end + 1] = vane[start]
    heading, segment = np.cumsum(turn, out=turn), np.cumsum(broken, dtype=np.int32)
    return replace(log, vane=vane, heading=heading, segment=segment)


# --- The part of a fast log in which the turbine produces, and the manoeuvres in it.

# These judge means. On single samples they would cut out gusts, and so pick rows by their reading.
_FOR_MEANS = ("stuck", "vane_range", "outlier", "temperature", "air_density")


def producing(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, partial_load: bool
) -> Bools:
    """The rows in which the turbine produces and is not curtailed, as far as the log says."""
    skip = [*_FOR_MEANS, *(() if partial_load else PARTIAL_LOAD)]
    # A rare status may well mean "yawing", so where the power tells, only a named status counts.
    if "power" in scada and not (filters and filters.normal_status):
        skip.append("fault")
    return filter_operation(scada, filters, rated_power, skip=skip).keep


def log_in_operation(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, partial_load: bool
) -> tuple[EvenLog, Manoeuvres]:
    """The evenly sampled log, its heading freed of creep and flicker, and every turn in it."""
    require(scada, "nacelle_position")
    scada = without_repeats(fill_reported_on_change(in_time_order(scada)))
    usable = producing(scada, filters, rated_power, partial_load)
    heading = np.asarray(scada.nacelle_position.values, dtype=float)
    log = even_log(scada.time.values, vane_reading(scada), heading, usable, source_of(scada))
    manoeuvres, heading = locate_manoeuvres(log.heading, log.interval)
    log = replace(log, heading=heading)
    return without_irregular_turns(log, manoeuvres), manoeuvres


# --- How much a turbine yaws: the statistics of table 1 in Rott et al. (2023).

_TEN_MINUTES_A_DAY = 144


class YawActivity(Result):
    """The work of the yaw drive in one mode of the controller."""

    days: float
    manoeuvres: int
    manoeuvres_per_10_min: float
    yaw_distance: float
    """Degrees."""
    yaw_distance_per_10_min: float


def yaw_activity(days: float, manoeuvres: int, yaw_distance: float) -> YawActivity:
    """Totals and their rates.

    >>> round(yaw_activity(20.95, 2869, 21954).yaw_distance_per_10_min, 2)
    7.28
    """
    periods = days * _TEN_MINUTES_A_DAY or np.nan
    return YawActivity(
        days=days,
        manoeuvres=manoeuvres,
        manoeuvres_per_10_min=manoeuvres / periods,
        yaw_distance=yaw_distance,
        yaw_distance_per_10_min=yaw_distance / periods,
    )


def reductions(normal: YawActivity, corrected: YawActivity) -> tuple[float, float]:
    """By how many per cent the rates of manoeuvres and of yaw distance fall; NaN if there were none."""
    return (
        100 * (1 - corrected.manoeuvres_per_10_min / (normal.manoeuvres_per_10_min or np.nan)),
        100 * (1 - corrected.yaw_distance_per_10_min / (normal.yaw_distance_per_10_min or np.nan)),
    )
