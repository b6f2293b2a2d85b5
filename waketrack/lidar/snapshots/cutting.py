"""Snapshots: the rays of one pass over the scanned area, found from the angles alone.

Time is cut into clock-aligned frames. Each frame is analysed with a fixed stretch of rays on either
side and keeps the snapshots whose middle it holds, so nothing depends on where the data begin or end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times, differences, median
from waketrack.core.compiled import compiled
from waketrack.core.errors import InputError
from waketrack.core.times import block_length, parse_moment
from waketrack.lidar.snapshots.sweeps import STILL, RayUse, find_strays, find_sweeps, run_edges

# --- Snapshots of patterns without level sweeps: Lissajous figures, rosettes, columns, scattered points.

# The area counts as covered when this share of the cells that the pattern ever visits has been seen.
_CELLS = 6
_COVERED_SHARE = 0.9
# A period longer than this many coverings would blur the meandering for nothing.
_MAX_COVERINGS = 5
_PROBES = 16
_AGREEING_SHARE = 0.4
# Degrees within which the beam counts as back on its track, tried in turn.
_TOLERANCES = (0.1, 0.3, 0.9)
# Durations in s for patterns that never repeat. They divide ten minutes, so snapshots fill blocks.
_DURATIONS = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 40, 60, 100, 150, 300, 600])


def find_cycles(seconds: Floats, azimuth: Floats, elevation: Floats) -> tuple[Ints, bool]:
    """The first ray of each snapshot, and whether the pattern repeats. `seconds` count from a block edge."""
    across = wrap_180(azimuth - np.nan_to_num(circular_mean(azimuth[:: 1 + azimuth.size // 256])))
    u, v = _unit_range(across), _unit_range(elevation)
    covering = _covering_time(seconds, u, v)
    if np.isnan(covering):
        return np.zeros(1, np.int64), False
    moves = run_edges(azimuth, elevation, STILL)[:-1]
    period = _period(seconds[moves], across[moves], elevation[moves], _MAX_COVERINGS * covering)
    if np.isfinite(period):
        anchor = _anchor(seconds, u, v, period)
        return _cut_at_anchor(seconds, np.abs(u - u[anchor]) + np.abs(v - v[anchor]), period), True
    if seconds[-1] - seconds[0] < 2 * covering:
        return np.zeros(1, np.int64), False
    duration = _DURATIONS[min(int(np.searchsorted(_DURATIONS, covering)), _DURATIONS.size - 1)]
    return np.flatnonzero(np.diff(seconds // duration, prepend=-np.inf)), False


def _unit_range(angle: Floats) -> Floats:
    # The floor keeps the jitter of a level scan from being taken for its height.
    return (angle - angle.min()) / max(np.ptp(angle) * (1 + 1e-9), _CELLS * 2 * STILL)


def _covering_time(seconds: Floats, u: Floats, v: Floats) -> float:
    """Median time that the beam takes to visit nearly all of its area; NaN if it never does so."""
    cell = (u * _CELLS).astype(np.int64) * _CELLS + (v * _CELLS).astype(np.int64)
    needed = int(np.ceil(_COVERED_SHARE * np.count_nonzero(np.bincount(cell))))
    times = _covering_times(seconds, cell, needed)
    times = times[times > 0]
    return float(np.median(times)) if times.size else np.nan


@compiled()
def _covering_times(seconds: Floats, cell: Ints, needed: int) -> Floats:
    times = np.zeros(_PROBES)
    for probe in range(_PROBES):
        first = probe * seconds.size // _PROBES
        seen, count = 0, 0
        for ray in range(first, seconds.size):
            count += 1 - (seen >> cell[ray] & 1)
            seen |= 1 << cell[ray]
            if count >= needed:
                times[probe] = seconds[ray] - seconds[first]
                break
    return times


def _period(seconds: Floats, across: Floats, up: Floats, longest: float) -> float:
    """The shortest time after which enough probes are back on their track; NaN if there is none."""
    for tolerance in _TOLERANCES:
        lags = np.sort(_return_times(seconds, across, up, tolerance, longest))
        lags = lags[lags > 0]
        agree = np.abs(lags - lags[:, None]) <= 0.04 * lags[:, None]
        supported = np.flatnonzero(agree.sum(1) >= _AGREEING_SHARE * _PROBES)
        if supported.size:
            return float(np.median(lags[agree[supported[0]]]))
    return np.nan


@compiled()
def _return_times(seconds: Floats, x: Floats, y: Floats, tolerance: float, longest: float) -> Floats:
    """For rays spread over the first half, the time until the path next passes there the same way."""
    lags = np.zeros(_PROBES)
    for probe in range(_PROBES if seconds.size > 3 else 0):
        # Steps of the golden ratio cannot fall in with the period.
        ray = int(probe * 0.618034 % 1 * (seconds.size // 2))
        ahead_x, ahead_y = x[ray + 1] - x[ray], y[ray + 1] - y[ray]
        away = False
        for later in range(ray + 1, seconds.size - 1):
            if seconds[later] - seconds[ray] > longest:
                break
            off_x, off_y = x[ray] - x[later], y[ray] - y[later]
            step_x, step_y = x[later + 1] - x[later], y[later + 1] - y[later]
            length = step_x**2 + step_y**2 + 1e-12
            along = min(max((off_x * step_x + off_y * step_y) / length, 0.0), 1.0)
            miss = (off_x - along * step_x) ** 2 + (off_y - along * step_y) ** 2
            facing = step_x * ahead_x + step_y * ahead_y
            if miss > tolerance**2:
                away = True
            elif away and facing > 0 and facing**2 > 0.6 * length * (ahead_x**2 + ahead_y**2):
                lags[probe] = seconds[later] + along * (seconds[later + 1] - seconds[later]) - seconds[ray]
                break
    return lags


def _anchor(seconds: Floats, u: Floats, v: Floats, period: float) -> int:
    """A ray where cycles start: after the jump that ends each one, or else at the lower left."""
    jump = np.abs(np.diff(u, prepend=u[0])) + np.abs(np.diff(v, prepend=v[0]))
    cycles = max(int((seconds[-1] - seconds[0]) / period), 1)
    largest = np.argsort(-jump, kind="stable")[: min(cycles, 64)]
    together = np.abs(u[largest] - u[largest, None]) + np.abs(v[largest] - v[largest, None]) < 0.05
    best = np.argmax(together.sum(1))
    if together[best].mean() > 0.5 and jump[largest[best]] > 2 * np.median(jump[jump > 0]):
        return int(largest[best])
    # Unequal weights, so that no two corners of a symmetric figure tie.
    return int(np.argmin(0.618 * u + v))


@compiled()
def _cut_at_anchor(seconds: Floats, distance: Floats, period: float) -> Ints:
    """Cut about once a period, at the ray nearest to the anchor."""
    cuts = np.zeros(seconds.size + 1, np.int64)
    count, ray, due = 1, 0, np.nan
    while ray < seconds.size:
        # At the start and after a gap the phase is unknown, and any ray of the next period will do.
        locked = seconds[ray] < due
        until = due + period / 2 if locked else seconds[ray] + 0.999 * period
        best, lowest = ray, np.inf
        while ray < seconds.size and seconds[ray] <= until:
            cost = distance[ray] + (0.5 * abs(seconds[ray] - due) / period if locked else 0.0)
            if cost < lowest:
                best, lowest = ray, cost
            ray += 1
        if locked and seconds[-1] < due and distance[best] > 0.05:
            break
        if best > 0:
            cuts[count] = best
            count += 1
        due, ray = seconds[best] + period, best + 1
        while ray < seconds.size and seconds[ray] < due - period / 2:
            ray += 1
    return cuts[:count]


# --- Snapshots of any pattern, frame by frame.

MARGIN = np.timedelta64(10, "m").astype("timedelta64[ns]")
"""A block's snapshots depend on no ray further than this from the block."""

MIN_RAYS = 4
"""The fewest rays in a snapshot."""

_SECOND = 10**9
_FRAME = 600 * _SECOND
# Most patterns are quick, and a short look to either side settles them at half the cost.
_SHORT_MARGIN = 60 * _SECOND
_QUICK_SNAPSHOT = 15 * _SECOND
# A pass with less than this share of its neighbours' rays was cut off.
_MIN_COMPLETE_SHARE = 0.5
# No pattern goes on across a silence of this many seconds and ray intervals.
_BREAK_SECONDS = 60.0
_BREAK_INTERVALS = 5


class PatternKind(IntEnum):
    """How a snapshot was delimited."""

    SWEEP = 0
    STACK = 1
    CYCLE = 2
    SCATTER = 3


@dataclass(frozen=True)
class Snapshots:
    """The snapshots of some scans, in time order."""

    time: Times
    """(snapshot) Halfway between the first and the last ray."""
    rays: Ints
    """(snapshot, ray) Positions along the scans' `time`, padded with -1."""
    kind: Ints
    """(snapshot) A `PatternKind`."""
    use: Ints
    """(time) A `RayUse` for each ray of the scans; only those of the period asked for are judged."""


def find_snapshots(
    scans: xr.Dataset, start: Any = None, end: Any = None, block_minutes: float = 10.0
) -> Snapshots:
    """Find the snapshots whose middle lies in [start, end), from `time`, `azimuth` and `elevation`.

    A snapshot is one PPI sweep, one stack or grid of sweeps, one period of any other figure, or,
    where nothing repeats, the time that it takes to cover the area. Stares, lone RHIs, wind profiles,
    back-swipes and passes with under half of their rays are left out. The snapshots of a block are the
    same for all scans that cover it and `MARGIN` on either side.
    """
    time, azimuth, elevation = _ray_angles(scans)
    earliest = np.iinfo(np.int64).min if start is None else _nanoseconds(start)
    latest = np.iinfo(np.int64).max if end is None else _nanoseconds(end)
    use = np.zeros(time.size, np.int8)
    none = np.empty(0, np.int64)
    found = [(none, none, none, none)]
    for opens, closes in _frames(time, earliest, latest, block_minutes):
        for margin in (_SHORT_MARGIN, int(MARGIN.astype(np.int64))):
            low, first, stop, high = np.searchsorted(time, [opens - margin, opens, closes, closes + margin])
            seconds = (time[low:high] - opens) / _SECOND
            uses, sizes, kind = _analyse(seconds, azimuth[low:high], elevation[low:high])
            rays = low + np.flatnonzero(uses == RayUse.USED.value)
            last = np.cumsum(sizes) - 1
            began, ended = time[rays[last - sizes + 1]], time[rays[last]]
            if sizes.size and (ended - began).max() <= _QUICK_SNAPSHOT:
                break
        use[first:stop] = uses[first - low : stop - low]
        middle = began + (ended - began) // 2
        own = (middle >= max(opens, earliest)) & (middle < min(closes, latest))
        found.append((middle[own], sizes[own], kind[own], rays[np.repeat(own, sizes)]))
    middle, sizes, kind, rays = (np.concatenate(parts) for parts in zip(*found, strict=True))
    table = np.full((sizes.size, sizes.max(initial=0)), -1)
    table[np.arange(table.shape[1]) < sizes[:, None]] = rays
    return Snapshots(middle.view("datetime64[ns]"), table, kind, use)


def _nanoseconds(moment: Any) -> int:
    return int(parse_moment(moment).astype(np.int64))


def _ray_angles(scans: xr.Dataset) -> tuple[Ints, Floats, Floats]:
    for name in ("time", "azimuth", "elevation"):
        if name not in scans.variables or scans[name].dims != ("time",):
            raise InputError(None, f"the scans have no {name}(time)", "Read them with read_scans")
    time = scans["time"].values
    if time.dtype.kind != "M" or np.isnat(time).any() or (time[1:] < time[:-1]).any():
        raise InputError(
            None,
            "the scans' times are not dates in increasing order",
            'Read them with read_scans, or drop rays without a time and use sortby("time")',
        )
    return (
        np.asarray(time, "datetime64[ns]").view(np.int64),
        scans["azimuth"].values,
        scans["elevation"].values,
    )


def _frames(time: Ints, earliest: int, latest: int, block_minutes: float) -> Iterator[tuple[int, int]]:
    """Start and end of each frame that holds a ray. No frame reaches across the edge of a block."""
    length = int(block_length(block_minutes).astype(np.int64))
    if length % _FRAME == 0:
        length = _FRAME
    # With short blocks, a snapshot's middle can fall in a pause between its sweeps.
    reach = 0 if length >= _FRAME else int(_BREAK_SECONDS) * _SECOND
    opens = earliest // length * length if time.size and earliest > time[0] else None
    while (ray := 0 if opens is None else int(np.searchsorted(time, opens - reach))) < time.size:
        holding = int(time[ray]) // length * length
        opens = holding if opens is None else max(opens, holding)
        if opens >= latest:
            return
        yield opens, opens + length
        opens += length


def _analyse(seconds: Floats, azimuth: Floats, elevation: Floats) -> tuple[Ints, Ints, Ints]:
    """A `RayUse` for each ray, and the size and kind of the snapshots that the used rays form in turn."""
    azimuth, elevation = azimuth.astype(float), elevation.astype(float)
    use = np.full(seconds.size, RayUse.NO_ANGLE, np.int8)
    rays = np.flatnonzero((np.abs(azimuth) < 1e6) & (np.abs(elevation) <= 360))
    if rays.size:
        known = rays if rays.size < use.size else slice(None)  # which spares the copies
        azimuth[known] -= 360 * np.floor(azimuth[known] / 360)
        use[known] = find_strays(seconds[known], azimuth[known], elevation[known])
    rays = np.flatnonzero(use == RayUse.USED.value)
    if rays.size < MIN_RAYS:
        use[rays] = RayUse.INCOMPLETE
        return use, rays[:0], rays[:0]

    if rays.size < use.size:
        seconds, azimuth, elevation = seconds[rays], azimuth[rays], elevation[rays]
    wait = differences(seconds)
    sample = wait[:: 1 + wait.size // 101]
    interval = median(sample[sample > 0]) if sample.any() else 1.0
    breaks = 1 + np.flatnonzero(wait > max(_BREAK_SECONDS, _BREAK_INTERVALS * interval))
    opens, swipe = np.full(rays.size, -1), np.zeros(rays.size, bool)
    for first, stop in pairwise([0, *breaks, rays.size]):
        part = slice(first, stop)
        opens[part], swipe[part] = _delimit(seconds[part], azimuth[part], elevation[part], interval)
    if swipe.any():
        use[rays[swipe]] = RayUse.BACK_SWIPE
        rays, seconds, opens = rays[~swipe], seconds[~swipe], opens[~swipe]

    starts, kind = _split_at_gaps(seconds, opens, interval)
    sizes = differences(np.concatenate([starts, [rays.size]]))
    complete = _complete(sizes)
    use[rays[np.repeat(~complete, sizes)]] = RayUse.INCOMPLETE
    return use, sizes[complete], kind[complete]


def _delimit(seconds: Floats, azimuth: Floats, elevation: Floats, interval: float) -> tuple[Ints, Bools]:
    """For each ray, the `PatternKind` of the snapshot it opens (or -1), and whether it is a back-swipe."""
    opens = np.full(seconds.size, -1)
    if seconds.size < MIN_RAYS:
        opens[0] = PatternKind.SCATTER
        return opens, np.zeros(seconds.size, bool)
    sweeps = find_sweeps(seconds, azimuth, elevation, interval)
    opens[sweeps.starts] = np.where(sweeps.stacked, PatternKind.STACK, PatternKind.SWEEP)
    if not sweeps.swept.all():
        for first, stop in np.flatnonzero(np.diff(~sweeps.swept, prepend=False, append=False)).reshape(-1, 2):
            starts, repeats = find_cycles(seconds[first:stop], azimuth[first:stop], elevation[first:stop])
            opens[first + starts] = PatternKind.CYCLE if repeats else PatternKind.SCATTER
    return opens, sweeps.back_swipe


def _split_at_gaps(seconds: Floats, opens: Ints, interval: float) -> tuple[Ints, Ints]:
    """Start and kind of each snapshot, after cutting those that an outage joined from two passes."""
    starts = np.flatnonzero(opens >= 0)
    if not starts.size:
        return starts, starts
    gaps = 1 + np.flatnonzero(differences(seconds) > _BREAK_INTERVALS * interval)
    if not gaps.size:
        return starts, opens[starts]
    duration = seconds[np.append(starts[1:], seconds.size) - 1] - seconds[starts]
    holder = np.searchsorted(starts, gaps, side="right") - 1
    padded = np.pad(duration, 2, mode="reflect" if duration.size > 1 else "edge")
    usual = np.median(padded[holder[:, None] + np.arange(5)], axis=1)
    joined = seconds[gaps] - seconds[gaps - 1] > 0.9 * usual
    opens[gaps[joined]] = opens[starts[holder[joined]]]
    starts = np.flatnonzero(opens >= 0)
    return starts, opens[starts]


def _complete(sizes: Ints) -> Bools:
    """Whether each pass compares with those on one side of it, at least: the pattern may change."""
    padded = np.concatenate([[np.nan] * 2, sizes, [np.nan] * 2])
    usual = np.fmin(np.fmax(padded[:-4], padded[1:-3]), np.fmax(padded[3:-1], padded[4:]))
    return (sizes >= MIN_RAYS) & ~(sizes < _MIN_COMPLETE_SHARE * usual)
