"""The speed where a beam crosses a station, from the gates around it."""

import math

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled
from waketrack.core.flags import Rejection

# A beam within 10 degrees of the rotor plane says next to nothing about the flow through it.
MIN_AXIAL = 0.17
# A gate this close to a station, as a share of the gate spacing, is used alone.
_ON_STATION = 0.03
# So is an end gate this close, lest a small mounting angle lose half of the first and last station.
_PAST_THE_END = 0.2
# The same for a beam with one gate, as a share of its range.
_PAST_A_LONE_GATE = 0.03
# Instruments set their own flag where the signal is too weak for them.
_WEAK = (int(Rejection.LOW_CNR), int(Rejection.VENDOR_FLAG))


@compiled(_nrt=False, error_model="numpy")
def cross_stations(
    rays: Ints,
    source: Floats,
    direction: Floats,
    ranges: Floats,
    velocity: Floats,
    rejection: Ints,
    x: Floats,
    max_spacing: float,
    max_bridge: float,
    y: Floats,
    z: Floats,
    speed: Floats,
    beams: Floats,
) -> tuple[int, int]:
    """Fill `y`, `z` and `speed` (snapshot, station, ray); count the points, and those with a weak signal.

    `beams` (snapshot, 3, ray) gets each ray's `direction`.
    `rays` (snapshot, ray) are rows of the other arrays, or negative. `ranges` has one row or one for each
    ray, increasing, with any NaN last. Speeds are interpolated between neighbouring gates up to
    `max_spacing` apart, and across removed gates over up to `max_bridge`.
    """
    points, weak = 0, 0
    for snapshot in range(rays.shape[0]):
        for slot in range(rays.shape[1]):
            ray = rays[snapshot, slot]
            if ray < 0:
                continue
            for axis in range(3):
                beams[snapshot, axis, slot] = direction[axis, ray]
            if not abs(direction[0, ray]) >= MIN_AXIAL:
                continue
            row = ray if ranges.shape[0] > 1 else 0
            gates = ranges.shape[1]
            while gates > 0 and math.isnan(ranges[row, gates - 1]):
                gates -= 1
            for station in range(x.size if gates else 0):
                reach = (x[station] - source[0, ray]) / direction[0, ray]
                near, far = 0, gates - 1
                while far - near > 1:
                    middle = (near + far) // 2
                    if ranges[row, middle] <= reach:
                        near = middle
                    else:
                        far = middle
                spacing = ranges[row, far] - ranges[row, near]
                gate = near if reach - ranges[row, near] <= ranges[row, far] - reach else far
                inside = ranges[row, near] <= reach <= ranges[row, far]
                tolerance = (_ON_STATION if inside else _PAST_THE_END) * min(spacing, max_spacing)
                if gates == 1:
                    tolerance = _PAST_A_LONE_GATE * ranges[row, 0]
                if reach > 0 and abs(ranges[row, gate] - reach) <= tolerance:
                    reach, value = ranges[row, gate], velocity[ray, gate]
                elif reach > 0 and inside and spacing <= max_spacing:
                    while (
                        near > 0
                        and math.isnan(velocity[ray, near])
                        and reach - ranges[row, near] < max_bridge
                    ):
                        near -= 1
                    while (
                        far < gates - 1
                        and math.isnan(velocity[ray, far])
                        and ranges[row, far] - reach < max_bridge
                    ):
                        far += 1
                    span = ranges[row, far] - ranges[row, near]
                    share = (reach - ranges[row, near]) / span
                    value = velocity[ray, near] + share * (velocity[ray, far] - velocity[ray, near])
                    if span > max(spacing, max_bridge):
                        value = np.nan
                    if not math.isnan(velocity[ray, gate]):
                        gate = far if math.isnan(velocity[ray, far]) else near
                else:
                    continue
                y[snapshot, station, slot] = source[1, ray] + reach * direction[1, ray]
                z[snapshot, station, slot] = source[2, ray] + reach * direction[2, ray]
                speed[snapshot, station, slot] = value
                points += 1
                if math.isnan(value) and (
                    rejection[ray, gate] == _WEAK[0] or rejection[ray, gate] == _WEAK[1]
                ):
                    weak += 1
    return points, weak
