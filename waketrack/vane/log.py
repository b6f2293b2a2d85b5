"""From a turbine's fast log, as irregular as it comes, to even samples and the yaw manoeuvres in them.

This is the first paragraph of section 2.4.2 in Rott et al. (2023). `log_in_operation` takes these steps:

1. Signals that are written only on change are carried forward, and repeated readings dropped.
2. The rows in which the turbine produces are put on an even grid, without spikes or a stuck vane. A short
   gap is bridged, and a long one starts a new segment.
3. The turns are found in the heading, which is then held still between them.
4. Untwisting and the like break the log too.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.scada.resample import in_time_order, require, source_of, vane_reading
from waketrack.stats.bootstrap import MIN_BLOCKS


@dataclass(frozen=True)
class LogRules:
    """What is assumed of a logger and a yaw drive. All are judgements, tried on benchmarks/vane_logs.py."""

    longest_interval: float = 10.5  # [s] that resolves a manoeuvre: 10 s, and some jitter
    longest_gap: float = 20.0  # [s] that is bridged by holding the wind direction
    # A column is written on change if it has values in under this share of the rows. But if they come in runs
    # of `outage_rows` or more, the rest is an outage, over which no value may be carried.
    on_change_share: float = 0.5
    outage_rows: int = 200
    least_repeats: int = 100  # readings, before an export is taken to repeat each one
    stuck: int = 120  # [s] turbulence changes a working vane's reading well within this
    largest_reading: float = 120.0  # [deg] beyond it, a reading says nothing of a rotor that faces the wind
    spike_steps: float = 8.0  # a spike lies this many usual steps from its neighbours,
    spike: float = 20.0  # [deg] and at least this far

    slowest_drive: float = 0.1  # [deg/s] drives turn at 0.2 to 1; under this it is interpolation or drift
    smallest_turn: float = 1.5  # [deg] above the flicker of an encoder of whole degrees
    # A steady heading shows smaller turns too. To miss them would select turns by what the wind did next.
    smallest_steady_turn: float = 0.2  # [deg]
    flicker_share: float = 0.02  # of its steps that a heading takes back at once, above which it flickers
    standstill: float = 10.0  # [s] for which a coarse encoder may stand while the nacelle turns
    reach: float = 5.0  # [s] a step is part of a turn if the heading, this long to each side,
    progress: float = 0.6  # has made this share of the smallest turn
    largest_turn: float = 45.0  # [deg] larger turns are untwisting, a restart or a reset of the encoder

    blocks: int = 40  # in which the log is resampled: enough for a stable interval,
    block_length: tuple[float, float] = (1800.0, 86400.0)  # [s] but each within these limits


RULES = LogRules()
# These filters judge means. On single samples they would cut out gusts, and so pick rows by their reading.
_FOR_MEANS = ("stuck", "vane_range", "outlier", "temperature", "air_density")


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
        return max(MIN_BLOCKS, round(seconds / np.clip(seconds / RULES.blocks, *RULES.block_length)))

    def block_of(self, rows: Ints) -> Ints:
        """The block that each sample lies in."""
        return rows * self.blocks // self.vane.size

    def unbroken(self, first: Ints, last: Ints) -> Bools:
        """Whether each range of samples, ends included, lies within one segment."""
        same = self.segment.take(first, mode="clip") == self.segment.take(last, mode="clip")
        return same & (first >= 0) & (last < self.segment.size)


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

    @property
    def regular(self) -> Bools:
        """Which ones follow the wind, as against untwisting and the like."""
        return np.abs(self.size) <= RULES.largest_turn

    @property
    def counted(self) -> Bools:
        """The regular ones that are large enough to show in any log, and so are comparable between logs."""
        return self.regular & (np.abs(self.size) >= RULES.smallest_turn)


def log_in_operation(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, partial_load: bool
) -> tuple[EvenLog, Manoeuvres]:
    """The evenly sampled log, its heading freed of creep and flicker, and every turn in it."""
    require(scada, "nacelle_position")
    scada = _without_repeats(fill_reported_on_change(in_time_order(scada)))
    skip = [*_FOR_MEANS, *(() if partial_load else PARTIAL_LOAD)]
    # A rare status may well mean "yawing", so where the power tells, only a named status counts.
    if "power" in scada and not (filters and filters.normal_status):
        skip.append("fault")
    log = _even_log(scada, filter_operation(scada, filters, rated_power, skip=skip).keep)
    manoeuvres, heading = _locate_manoeuvres(log.heading, log.interval)
    log = replace(log, heading=heading)
    return _without_irregular_turns(log, manoeuvres), manoeuvres


# --- The rows as they were logged; the other vane methods begin with these too


def grid_interval(time: Times, source: str | None) -> float:
    """The usual step of a log, but at least 1 s; InsufficientDataError if it cannot show a manoeuvre."""
    interval = usual_step(time)
    if not interval <= RULES.longest_interval:
        found = (
            f"one reading every {interval:g} s" if time.size > 1 else "no rows with both a vane and a heading"
        )
        raise InsufficientDataError(
            source,
            f"the log has {found}, and a yaw manoeuvre takes only seconds",
            "Export vane and heading every 10 s or faster, best at 1 Hz, for a day or more. "
            "Slower data can serve `vane transfer` and `yaw static`",
        )
    return max(1.0, round(interval, 1))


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
            sparse = np.count_nonzero(known & fast) < RULES.on_change_share * np.count_nonzero(fast)
            if sparse and known.sum() < RULES.outage_rows * np.sum(np.diff(known, prepend=False) & known):
                filled[name] = scada[name].copy(data=scada[name].values[_last_true(known)])
    return filled


def _without_repeats(scada: xr.Dataset) -> xr.Dataset:
    """Only the rows with a new reading, if the export repeats each reading until the next."""
    name = next((name for name in ("vane", "wind_direction") if name in scada), None)
    if name is None:
        return scada
    values = scada[name].values
    new = np.r_[True, values[1:] != values[:-1]][: values.size]
    if np.count_nonzero(new) > 0.75 * new.size:  # the usual case, which saves the work below
        return scada
    rows = np.flatnonzero(new & np.isfinite(values))
    # A vane that is merely coarse often changes in two rows running.
    held = rows.size > RULES.least_repeats and np.quantile(np.diff(rows), 0.1) >= 2
    return scada.isel(time=rows) if held else scada


# --- The even grid


def _even_log(scada: xr.Dataset, usable: Bools) -> EvenLog:
    """Put the usable rows on an even grid of 1 s or the log's own step; drop spikes and a stuck vane."""
    time, source = np.asarray(scada.time.values, "datetime64[ns]"), source_of(scada)
    vane, heading = vane_reading(scada), np.asarray(scada.nacelle_position.values, dtype=float)
    present = np.isfinite(vane) & np.isfinite(heading)
    interval = grid_interval(_kept(present, time)[0], source)
    usable = present & usable & (vane < RULES.largest_reading) & (vane > -RULES.largest_reading)
    time, vane, heading = _kept(usable, time, vane, heading)
    time, vane, heading = _kept(~_stuck(time, vane), time, vane, heading)
    if time.size < 2:
        raise InsufficientDataError(
            source,
            "no rows are left in which the turbine produces and the vane moves",
            "Check the vane and power columns, their units, and `vane_zero=`",
        )
    # Each column is replaced as soon as it can be, since fresh memory costs more here than the arithmetic.
    step = round(interval * 1e9)
    advance = _cells_advanced(time.view(np.int64), step)
    broken = advance > max(2, RULES.longest_gap / interval)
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
        # In a bridged gap the reading is held, while the time and the heading run on evenly.
        lasts = np.append(advance[1:], 1)
        gaps = np.flatnonzero(lasts > 1)
        gap, age = places_in_runs(lasts[gaps] - 1)
        last, age = gaps[gap], age + 1
        added, turn = last + 1 + np.arange(last.size), (heading[last + 1] - heading[last]) * age / lasts[last]
        taken_from = (np.cumsum(lasts) - lasts).astype(np.int32)[taken_from].repeat(lasts)
        time, segment = time.repeat(lasts), segment.repeat(lasts)
        vane, heading = vane.repeat(lasts), heading.repeat(lasts)
        time[added] += age * np.timedelta64(step, "ns")
        heading[added] += turn
    return EvenLog(time, interval, vane, heading, segment, taken_from)


def places_in_runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: each element's run, and its place in that run.

    >>> [part.tolist() for part in places_in_runs(np.array([2, 3]))]
    [[0, 0, 1, 1, 1], [0, 1, 0, 1, 2]]
    """
    run = np.repeat(np.arange(lengths.size), lengths)
    return run, np.arange(run.size) - (np.cumsum(lengths) - lengths)[run]


def _cells_advanced(nanoseconds: Ints, step: int) -> Ints:
    """By how many cells of the even grid each row lies after the one before."""
    cell = nanoseconds - (nanoseconds[0] - step // 2)
    cell //= step
    return _steps_of(cell, first=1)


def _unwrapped(heading: Floats, broken: Bools) -> Floats:
    """The sum of the turns, each taken the short way round, without those into a new segment."""
    turn = _steps_of(heading, first=0)
    through_north = np.flatnonzero((turn > 180) | (turn < -180))
    turn[through_north] = wrap_180(turn[through_north])
    turn[broken] = 0.0
    return np.cumsum(turn, out=turn)


def _steps_of(series: np.ndarray, first: int) -> np.ndarray:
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
    long = time[last] - time[first] >= np.timedelta64(RULES.stuck, "s")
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
    limit = max(RULES.spike_steps * float(np.median(steps[:: 1 + vane.size // 100_000])), RULES.spike)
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


# --- The turns


def _locate_manoeuvres(heading: Floats, interval: float) -> tuple[Manoeuvres, Floats]:
    """The manoeuvres in an evenly sampled, unwrapped heading, and that heading held still between them."""
    # A median leaves ramps and steps as they are, and removes spikes and flicker.
    heading = median_filter(heading, 5 if interval < 4 else 3, mode="nearest")
    at = np.flatnonzero(heading[1:] != heading[:-1])
    at = at[np.abs(heading[at + 1] - heading[at]) >= RULES.slowest_drive * min(interval, 2.0)]
    sense = np.sign(heading[at + 1] - heading[at])
    taken_back = (np.diff(at) * interval <= RULES.standstill) & (np.diff(sense) != 0)
    smallest = (
        RULES.smallest_turn
        if taken_back.sum() > RULES.flicker_share * at.size
        else RULES.smallest_steady_turn
    )
    reach = max(1, round(RULES.reach / interval))
    progress = heading.take(at + 1 + reach, mode="clip") - heading.take(at - reach, mode="clip")
    onward = progress * sense >= RULES.progress * smallest
    at, sense = at[onward], sense[onward]
    apart = (np.diff(at) * interval > RULES.standstill) | (np.diff(sense) != 0)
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


def _without_irregular_turns(log: EvenLog, manoeuvres: Manoeuvres) -> EvenLog:
    """The log broken at every sample of an irregular turn, so that no window of time includes one."""
    odd = manoeuvres[~manoeuvres.regular]
    if not len(odd):
        return log
    turn, broken = _steps_of(log.heading, first=0), _steps_of(log.segment, first=0) > 0
    vane = log.vane.copy()
    for start, end in zip(odd.start, odd.end, strict=True):
        turn[start + 1 : end + 1], broken[start + 1 : end + 1] = 0.0, True
        # The readings of an untwisting nacelle would linger in the long means of the wind.
        vane[start + 1 : end + 1] = vane[start]
    heading, segment = np.cumsum(turn, out=turn), np.cumsum(broken, dtype=np.int32)
    return replace(log, vane=vane, heading=heading, segment=segment)
