"""A dead-band yaw controller, run in closed loop on a record of the wind direction."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.settings.base import Section

Curve = Callable[[Floats], Floats]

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
    first_heading: float | None = None,
) -> tuple[Floats, Floats]:
    """Heading (not wrapped) and vane reading in degrees, for a wind sampled every `interval` s.

    `vane` turns misalignment into a reading, which follows with the time constant `vane_lag` (s)
    and gets `vane_noise` added. `for_trigger` and `for_target` correct the averaged reading.
    The nacelle starts at `first_heading`, or else facing the wind. Where the wind is NaN so are both
    results, and the nacelle starts again facing the wind.
    """
    # Imported here because numba is slow to load, and most users of the settings run no controller.
    from waketrack.scada.controller_kernel import ANGLES, run_loop

    wind = np.ascontiguousarray(wind_direction, dtype=float)
    pause = controller.averaging if controller.pause is None else controller.pause
    heading, reading = run_loop(
        wind,
        np.nan if first_heading is None else float(first_heading),
        np.zeros(wind.size) if vane_noise is None else vane_noise,
        np.array([curve(ANGLES) for curve in (vane, for_trigger, for_target)], dtype=float),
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
