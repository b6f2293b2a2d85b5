"""Jumps of the heading that one turbine's log shows by itself."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.times import usual_step
from waketrack.scada.neighbours import wind_direction_seen
from waketrack.scada.north.steps import HeadingStep
from waketrack.scada.tidy import MINUTE

# A jump is this many degrees and typical steps, and lasts this many rows.
_DEGREES, _STEPS, _ROWS = 20.0, 12.0, 5


def sudden_jumps(scada: xr.Dataset) -> list[HeadingStep]:
    """Lasting steps from one minute to the next. Had the wind turned, the vane would have shown it."""
    if "nacelle_position" not in scada or not usual_step(scada.time.values) <= 1.1 * MINUTE:
        return []
    direction = wind_direction_seen(scada, float(scada.power.max()) if "power" in scada else np.nan)
    known = np.isfinite(direction)
    time, direction = scada.time.values[known].astype("datetime64[ns]"), direction[known]
    if time.size < 2 * _ROWS:
        return []
    vane = scada.vane.values[known] if "vane" in scada else np.zeros(time.size)
    step = np.where(np.diff(time) <= np.timedelta64(2, "m"), wrap_180(np.diff(direction)), 0.0)
    usual = float(np.median(np.abs(step)))
    limit = max(_DEGREES, _STEPS * usual)
    jumps: list[HeadingStep] = []
    for row in np.flatnonzero(np.abs(step) > limit) + 1:
        if _ROWS <= row <= time.size - _ROWS:
            near = slice(row - _ROWS, row + _ROWS)
            before = np.median(wrap_180(direction[near][:_ROWS] - direction[row - 1]))
            after = np.median(wrap_180(direction[near][_ROWS:] - direction[row]))
            size = wrap_180(step[row - 1] + after - before)
            repeated = bool(jumps) and time[near][0] <= jumps[-1].dates[0]
            if abs(size) > max(limit, 2 * np.abs(vane[near]).max()) and not repeated:
                jumps.append(HeadingStep(time[[row, row - 1, row]], float(size), 2 * usual))
    return jumps
