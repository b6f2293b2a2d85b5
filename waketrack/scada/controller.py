"""A dead-band yaw controller, run in closed loop on a record of the wind direction."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numba import njit
from pydantic import NonNegativeFloat, PositiveFloat

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.settings.base import Section

Curve = Callable[[Floats], Floats]

# The compiled loop reads its three curves from tables on this grid.
_PER_DEGREE = 20
_ANGLES = np.linspace(-180.0, 180.0, 360 * _PER_DEGREE + 1)
# A controller that yaws until it is aligned watches a reading smoothed over this many seconds.
_STOP_SMOOTHING = 5.0


class YawController(Section):
    """When and how far the nacelle turns."""

    trigger: PositiveFloat = 8.0
    """A manoeuvre starts when the averaged reading exceeds this many degrees."""
    averaging: PositiveFloat = 60.0
    """Length of the average in s (its time constant, if exponential)."""
    average: Literal["moving", "exponential"] = "moving"
    """Kind of average."""
    delay: NonNegativeFloat = 0.0
    """The trigger must be exceeded for this many seconds."""
    pause: NonNegativeFloat | None = None
    """Least rest after a manoeuvre in s; `averaging` when not given."""
    yaw_rate: PositiveFloat = 0.5
    """Speed of the yaw drive in degrees per second."""
    stop: Literal["target", "aligned"] = "target"
    """Turn by the averaged reading, or until the reading, smoothed over 5 s, changes sign."""


def run_controller(
    wind_direction: Floats,
    interval: float,
    controller: YawController,
    vane: Curve = np.asarray,
    for_trigger: Curve = np.asarray,
    for_target: Curve = np.asarray,
    vane_lag: float = 0.0,
    vane_noise: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Heading (not wrapped) and vane reading in degrees, for a wind sampled every `interval` s.

    `vane` turns misalignment into a reading, which follows with the time constant `vane_lag` (s)
    and gets `vane_noise` added. `for_trigger` and `for_target` correct the averaged reading.
    Where the wind is NaN so are both results, and the nacelle starts again facing the wind.
    """
    wind = np.ascontiguousarray(wind_direction, dtype=float)
    pause = controller.averaging if controller.pause is None else controller.pause
    heading, reading = _loop(
        wind,
        np.zeros(wind.size) if vane_noise is None else vane_noise,
        np.array([curve(_ANGLES) for curve in (vane, for_trigger, for_target)], dtype=float),
        1 - np.exp(-interval / vane_lag) if vane_lag else 1.0,
        1 - np.exp(-interval / _STOP_SMOOTHING),
        controller.trigger,
        max(1, round(controller.averaging / interval)),
        controller.average == "moving",
        round(controller.delay / interval),
        round(pause / interval),
        controller.yaw_rate * interval,
        controller.stop == "aligned",
    )
    return heading, wrap_180(reading)


@njit(cache=True)
def _look_up(table: Floats, angle: float) -> float:
    position = (angle + 180.0) % 360.0 * _PER_DEGREE
    index = min(int(position), table.size - 2)
    return table[index] + (position - index) * (table[index + 1] - table[index])


@njit(cache=True)
def _loop(
    wind: Floats,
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
    headings, readings = np.full(wind.size, np.nan), np.full(wind.size, np.nan)
    heading = lagged = smooth = mean = remaining = 0.0
    age = rested = exceeded = 0
    for now in range(wind.size):
        if not np.isfinite(wind[now]):
            age = 0
            continue
        if age == 0:
            heading = mean = wind[now]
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
