"""What the tracking methods take: measured points on stations, and the inflow around them."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Bools, Floats, Ints, Times


@dataclass(frozen=True)
class StationPoints:
    """Cleaned line-of-sight speeds where beams cross the stations, in the nacelle frame.

    Snapshots are in time order. Those with fewer rays than the longest are padded with NaN (`beam` -1).
    """

    time: Times
    """(snapshot) Middle of each snapshot."""
    blocks: Times
    """(block) Start of each block that holds a snapshot."""
    block: Ints
    """(snapshot) Index into `blocks`."""
    x: Floats
    """(station) Distance downstream in m."""
    y: Floats
    """(snapshot, station, ray) Lateral position in m; NaN where the beam's gates do not reach the station."""
    z: Floats
    """(snapshot, station, ray) Height above the hub in m; NaN like `y`."""
    speed: Floats
    """(snapshot, station, ray) Radial velocity in m/s; NaN also where cleaning removed it."""
    direction: Floats
    """(snapshot, 3, ray) Unit vector of each beam. One that looks upwind is reversed, with its `speed`."""
    beam: Ints
    """(snapshot, ray) Rays of one block that point the same way share a number, counted from 0."""
    low_signal: Floats
    """(block) Share of the block's points that were lost to a weak signal, as in fog."""
    rejected: Ints
    """(block, reason) Number of gates by `Rejection`."""
    delay: Floats | None = None
    """(snapshot, ray) Seconds from the snapshot's middle to each ray. None if all were measured at once."""
    unknown_tilt: Floats | float = 0.0
    """(block) The size in degrees of a recorded tilt that could not be applied for want of its sign."""
    has_rhi: Bools | bool = False
    """(block) Whether its snapshots lie at one elevation, and some have taken in the rays of an RHI."""


# --- Whether the points on a station show enough of a wake to fit it. Lengths are in rotor diameters.

GOOD_WIDTH = 1.4
"""A station should show this much of the flow from side to side: the wake and both its edges."""

LEAST_BEAMS = 6
"""A section has a place, a depth, a width and a wind around it. Fewer beams fit any flow."""

# Points half a diameter apart, the least that tells a wake's place from its width, put this many
# within this distance of its centre.
_REACH = 0.75
_ON_A_LINE, _ON_A_PLANE = 4, 9
# Points whose heights spread by less than this form a line.
_THIN = 0.1
# No wake's edge lies nearer to its centre.
_EDGE = 0.55


def density(y: Floats, z: Floats, snapshots: float) -> float:
    """Points per snapshot around y = z = 0, over the fewest that a fit to one snapshot needs."""
    near = np.hypot(y, z) < _REACH
    if not near.any():
        return 0.0
    return float(near.sum() / snapshots / (_ON_A_LINE if z[near].std() < _THIN else _ON_A_PLANE))


def shows_both_edges(y: Floats) -> bool:
    """Whether points, measured from the wake's centre and with any NaN, reach past it on both sides."""
    left, right = np.fmax.reduce(y, axis=None), -np.fmin.reduce(y, axis=None)
    return bool(left + right >= GOOD_WIDTH and min(left, right) >= _EDGE)
