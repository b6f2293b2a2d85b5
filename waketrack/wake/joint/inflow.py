"""What a block's fit says of the wind that reached the rotor. Lengths are in rotor diameters."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.volume import VOLUME, lopsided_at, neighbour_at, wind_at
from waketrack.wake.joint.scan import ROTOR_HEIGHTS, BlockScan, level

_DEPTH = VOLUME.index("neighbour_depth")
_TIPS = np.array([0.5, -0.5])
# Points that each stand for the same area of the rotor, placed like a sunflower's seeds.
_DISC = 0.5 * np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(64))
_MEAN_SQUARE_HEIGHT = 1 / 16
# Veer comes with stable air, and so with about this shear exponent.
_SHEAR_IN_VEER = 0.3
# The maximum of (1 - 2^-(r^2)) / r.
_MOST_DRAUGHT = 0.531


def neighbour_flank(parameters: Floats) -> float:
    """The neighbour's deficit at the left tip minus that at the right, at the middle station."""
    left, right = neighbour_at(parameters, 0.0, _TIPS, 0.0)[0]
    return float(parameters[_DEPTH] * (left - right))


def neighbour_draught(parameters: Floats) -> float:
    """The leftward flow that the neighbour's recovery draws at our axis, as a share of its depth.

    By continuity a bell that fills up draws (1 - bell) / r at the distance r from its own axis: nothing
    there, most at its edge, and still much where its deficit has ended. The most is scaled to the depth.
    """
    width = np.exp(parameters[VOLUME.index("log_neighbour_width")])
    aside = float(parameters[VOLUME.index("neighbour_y")] / width)
    return float(parameters[_DEPTH] * (1 - 2 ** -(aside**2)) / aside / _MOST_DRAUGHT) if aside else 0.0


def waked_share(parameters: Floats, beyond: float) -> float:
    """The neighbour's mean deficit over the rotor's disc, `beyond` the middle station."""
    return float(parameters[_DEPTH] * neighbour_at(parameters, beyond, _DISC.real, _DISC.imag)[0].mean())


def lateral_gradient(parameters: Floats, beyond: float) -> float:
    """The inflow at the left tip minus that at the right, over that at the hub."""
    across = np.array([*_TIPS, 0.0])
    waked = parameters[_DEPTH] * neighbour_at(parameters, beyond, across, 0.0)[0]
    left, right, hub = wind_at(parameters, 1.0, 0.0, across)[1] * (1 - np.minimum(waked, 0.9))
    return float((left - right) / hub)


def wake_gradient(parameters: Floats, x: float) -> float:
    """The leftward gradient of the wind inside the wake at hub height, between its two half radii."""
    left, right = lopsided_at(parameters, x, _TIPS / 2, 0.0)[0]
    return float(2 * (right - left) * np.exp(parameters[VOLUME.index("log_depth")]))


def shear_exponent(parameters: Floats, scan: BlockScan, is_flat: bool) -> float:
    """The power law through the rotor's upper and lower half: the mast's, or else the fit's, or NaN."""
    levels, speeds = level(ROTOR_HEIGHTS, scan.hub_height), scan.rotor_profile
    if not scan.mast_sees_shear:
        speeds = wind_at(parameters, speeds, levels, 0.0)[0] * (np.nan if is_flat else 1.0)
    return float(np.diff(np.log(np.maximum(speeds, 1e-3)))[0] / np.diff(levels)[0])


def disc_height(parameters: Floats, scan: BlockScan, is_flat: bool) -> float:
    """The height above the hub at which a veering wind has the direction of its mean over the rotor's disc.

    The upper half has more wind, so its direction counts for more.
    """
    exponent = np.nan_to_num(shear_exponent(parameters, scan, is_flat), nan=_SHEAR_IN_VEER)
    return float(exponent / scan.hub_height * _MEAN_SQUARE_HEIGHT)
