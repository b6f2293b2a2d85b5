"""The compiled loop of `controller.run_controller`."""

import numpy as np
from numba import njit

from waketrack.core.arrays import Floats

_PER_DEGREE = 20
ANGLES = np.linspace(-180.0, 180.0, 360 * _PER_DEGREE + 1)
"""The loop reads its three curves from tables on this grid."""


@njit(cache=True)
def _look_up(table: Floats, angle: float) -> float:
    position = (angle + 180.0) % 360.0 * _PER_DEGREE
    index = min(int(position), table.size - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


@njit(cache=True)
def run_loop(
    wind: Floats,
    first_heading: float,
    noise: Floats,
    curves: Floats,
    vane_gain: float,
    stop_gain: float,
    trigger: float,
    window: int,
    moving: bool,
    delay: int,
    pause: int,
    step: float,
    until_aligned: bool,
) -> tuple[Floats, Floats]:
    """Headings and readings. `curves` are for vane, trigger and target; times are in samples."""
    headings, readings = np.full(wind.size, np.nan), np.full(wind.size, np.nan)
    heading = lagged = smooth = mean = remaining = 0.0
    age = rested = exceeded = 0
    for now in range(wind.size):
        if not np.isfinite(wind[now]):
            age = 0
            continue
        if age == 0:
            heading = mean = first_heading if now == 0 and np.isfinite(first_heading) else wind[now]
            lagged = smooth = _look_up(curves[0], 0.0)
            remaining, rested, exceeded = 0.0, 0, 0
        if remaining != 0.0:
            turn = min(max(remaining, -step), step)
            heading += turn
            remaining -= turn
            rested = -1
        age += 1
        rested += 1
        lagged += vane_gain * (_look_up(curves[0], wind[now] - heading) - lagged)
        headings[now], readings[now] = heading, lagged + noise[now]
        smooth += stop_gain * (readings[now] - smooth)
        # Averaging heading + reading keeps the average valid while the nacelle turns.
        leaving = headings[now - window] + readings[now - window] if moving and age > window else mean
        mean += (heading + readings[now] - leaving) / min(age, window)
        if remaining != 0.0:
            if until_aligned and _look_up(curves[2], smooth) * remaining <= 0.0:
                remaining = 0.0
            continue
        exceeded = exceeded + 1 if abs(_look_up(curves[1], mean - heading)) > trigger else 0
        if exceeded > delay and rested >= pause and age >= window:
            target = _look_up(curves[2], mean - heading)
            remaining = 180.0 * np.sign(target) if until_aligned else target
            exceeded = 0
    return headings, readings
