"""What the joint fit assumes where a scan says little: each parameter's usual value, spread and limits.

Lengths are in rotor diameters, speeds in units of the hub-height wind, and flow angles are tangents.
Depth, width and order are those at the middle station; a trend is the exponent of their growth with x.
"""

from math import log

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME

_TABLE = {
    # name: (usual, spread, lowest, highest)
    "scale": (1.0, 0.1, 0.2, 5.0),  # a mast stands elsewhere, and blockage speeds the flow beside a wake
    "shear": (0.0, 0.1, -1.5, 1.5),
    "flow_y": (0.0, 0.1, -2.0, 2.0),  # wind and path differ by some 5 degrees at most
    "flow_z": (0.0, 0.1, -0.7, 0.7),  # rotor tilt and terrain: some 5 degrees
    "veer": (0.0, 0.1, -1.0, 1.0),  # some 5 degrees across the rotor
    "wake_flow_y": (0.0, 0.03, -1.0, 1.0),
    "swirl": (0.0, 0.3, -3.0, 3.0),
    "origin_y": (0.0, 0.005, -1.0, 1.0),  # the rotor's overhang times the tangent of a usual misalignment
    "slope_y": (0.0, 1.0, -1.5, 1.5),
    "bend": (0.0, 0.003, -0.2, 0.2),  # a skew of 2 degrees that fades over 5 diameters
    "origin_z": (0.0, 0.03, -0.5, 0.5),
    "slope_z": (0.0, 0.05, -0.4, 0.4),
    "tilt": (0.0, 0.1, -0.8, 0.8),  # as veer, which causes it
    "curl": (0.0, 0.5, -5.0, 5.0),  # at -1, the middle leads top and bottom by a quarter of the deflection
    "log_depth": (log(0.45), 0.7, log(0.005), log(1.5)),
    "depth_trend": (-0.1, 0.4, -2.5, 1.5),
    "log_width": (log(0.55), 0.25, log(0.15), log(2.5)),  # half width at half depth: the expanded stream tube
    "width_trend": (0.1, 0.2, -0.7, 1.2),
    "log_order": (log(4.0), 0.6, log(1.5), log(20.0)),  # 2 is a bell, 10 nearly a top hat
    "order_trend": (-0.3, 0.4, -2.0, 1.0),
    "aspect": (0.0, 0.1, -0.8, 0.8),
    "jet": (0.2, 0.4, 0.0, 1.2),
    "jet_fade": (1.0, 1.0, 0.0, 6.0),
    "log_jet_width": (log(0.14), 0.4, log(0.05), log(0.3)),
}
_WITHOUT_MAST = {"scale": 1.0, "shear": 0.2}
# A scan at one height would only use these to mimic other things.
_FLAT_SCAN = {"origin_z": 0.001, "slope_z": 0.001, "aspect": 0.001}
_FREE_PATH = {"origin_y": 0.3, "bend": 0.05}
_RELEASE_SIGMAS = 3.0
# The slowed air may keep anything from none to all of its crosswind.
_WAKE_FLOW_PER_SLOPE = 0.35

USUAL, _SPREAD, LOWER, UPPER = np.array([_TABLE[name] for name in VOLUME.parameters]).T


def usual(name: str) -> float:
    """A parameter's usual value."""
    return _TABLE[name][0]


def spreads(has_mast: bool, is_flat: bool, slope: float) -> Floats:
    """The spread of each parameter, for a path of about this slope."""
    changes = ({} if has_mast else _WITHOUT_MAST) | (_FLAT_SCAN if is_flat else {})
    spread = _changed(_SPREAD, changes)
    at = VOLUME.index("wake_flow_y")
    spread[at] = np.hypot(spread[at], _WAKE_FLOW_PER_SLOPE * slope)
    return spread


def with_free_path(spread: Floats) -> Floats:
    """The spreads with the path's origin and bend left to the data."""
    return _changed(spread, _FREE_PATH)


def released(spread: Floats, free: Floats, covariance: Floats) -> Floats:
    """The spreads with those of origin and bend widened by as much as a free fit clearly contradicts them."""
    spread = spread.copy()
    for index in map(VOLUME.index, _FREE_PATH):
        allowed = _RELEASE_SIGMAS**2 * (covariance[index, index] + spread[index] ** 2)
        spread[index] = np.sqrt(spread[index] ** 2 + max(free[index] ** 2 - allowed, 0.0))
    return spread


def _changed(spread: Floats, changes: dict[str, float]) -> Floats:
    spread = spread.copy()
    for name, value in changes.items():
        spread[VOLUME.index(name)] = value
    return spread
