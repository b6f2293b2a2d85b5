"""Snapshots of patterns without level sweeps: Lissajous figures, rosettes, columns, scattered points."""

import numpy as np

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled
from waketrack.lidar.snapshots.strays import STILL, run_edges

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
