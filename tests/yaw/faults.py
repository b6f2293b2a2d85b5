"""Known faults for real and simulated logs."""

import numpy as np

from waketrack.core.times import parse_moment

DAY = np.timedelta64(1, "D")


def turned(log, time, degrees):
    """A new north mark."""
    added = degrees * (log.time >= np.datetime64(time))
    return log.assign({name: (log[name] + added) % 360 for name in ("nacelle_position", "wind_direction")})


def slipped(log, time, degrees):
    """Under a yaw controller, a slip leaves the vane's reading alone, turns the heading and costs power."""
    vane = np.radians(log.vane.clip(-60, 60))
    loss = (np.cos(vane + np.radians(degrees)) / np.cos(vane)) ** 2
    return turned(log, time, -degrees).assign(
        power=log.power.where(log.time < np.datetime64(time), log.power * loss)
    )


def days_off(event, time):
    return abs(parse_moment(event.time) - np.datetime64(time)) / DAY


def kinds(result):
    return [event.kind for event in result.events]
