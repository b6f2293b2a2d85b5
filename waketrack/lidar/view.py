"""Whether the points on a station show enough of a wake to fit it. Lengths are in rotor diameters."""

import numpy as np

from waketrack.core.arrays import Floats

GOOD_WIDTH = 1.4
"""A station should show this much of the flow from side to side: the wake and both its edges."""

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
