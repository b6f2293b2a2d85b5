"""What the blocks' fits say of the wind that reached the rotor. Lengths are in rotor diameters."""

import numpy as np

from waketrack.core.arrays import Bools, Floats
from waketrack.fit.templates.volume import lopsided_at, neighbour_at, wind_at
from waketrack.wake.joint.batches import for_formulas, named
from waketrack.wake.joint.scan import HEIGHTS, BlockScans, level

_TIPS = np.array([0.5, -0.5])
# Among `HEIGHTS`: the two whose speeds give the shear over the rotor.
_ROTOR_HALVES = np.searchsorted(HEIGHTS, [-0.25, 0.25])
# Points that each stand for the same area of the rotor, placed like a sunflower's seeds.
_DISC = 0.5 * np.sqrt((np.arange(64) + 0.5) / 64) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(64))
_MEAN_SQUARE_HEIGHT = 1 / 16
# Veer comes with stable air, and so with about this shear exponent.
_SHEAR_IN_VEER = 0.3
# The maximum of (1 - 2^-(r^2)) / r.
_MOST_DRAUGHT = 0.531


def _neighbours_deficit(
    parameters: Floats, beyond: Floats | float, across: Floats, z: Floats | float
) -> Floats:
    """(block, point)"""
    bell = neighbour_at(for_formulas(parameters), np.reshape(beyond, (-1, 1)), across, z)[0]
    return np.asarray(named(parameters, "neighbour_depth")[:, None] * bell)


def neighbour_flank(parameters: Floats) -> Floats:
    """The neighbour's deficit at the left tip minus that at the right, at the middle station."""
    left, right = _neighbours_deficit(parameters, 0.0, _TIPS, 0.0).T
    return np.asarray(left - right)


def neighbour_draught(parameters: Floats) -> Floats:
    """The leftward flow that the neighbour's recovery draws at our axis, as a share of its depth.

    By continuity a bell that fills up draws (1 - bell) / r at the distance r from its own axis: nothing
    there, most at its edge, and still much where its deficit has ended. The most is scaled to the depth.
    """
    aside = named(parameters, "neighbour_y") / np.exp(named(parameters, "log_neighbour_width"))
    drawn = (1 - np.exp2(-(aside**2))) / np.where(aside == 0, 1.0, aside)
    return named(parameters, "neighbour_depth") * drawn / _MOST_DRAUGHT


def waked_share(parameters: Floats, beyond: Floats) -> Floats:
    """The neighbour's mean deficit over the rotor's disc, `beyond` the middle station."""
    return np.asarray(_neighbours_deficit(parameters, beyond, _DISC.real, _DISC.imag).mean(axis=1))


def lateral_gradient(parameters: Floats, beyond: Floats) -> Floats:
    """The inflow at the left tip minus that at the right, over that at the hub."""
    across = np.array([*_TIPS, 0.0])
    waked = np.minimum(_neighbours_deficit(parameters, beyond, across, 0.0), 0.9)
    left, right, hub = (wind_at(for_formulas(parameters), 1.0, 0.0, across)[1] * (1 - waked)).T
    return np.asarray((left - right) / hub)


def wake_gradient(parameters: Floats, x: Floats) -> Floats:
    """The leftward gradient of the wind inside the wake at hub height, between its two half radii."""
    left, right = lopsided_at(for_formulas(parameters), x[:, None], _TIPS / 2, 0.0)[0].T
    return np.asarray(2 * (right - left) * np.exp(named(parameters, "log_depth")))


def shear_exponent(parameters: Floats, scans: BlockScans, is_flat: Bools) -> Floats:
    """The power law through the rotor's upper and lower half: the mast's, or else the fit's, or NaN."""
    levels, speeds = level(HEIGHTS[_ROTOR_HALVES], scans.hub_height), scans.profile[:, _ROTOR_HALVES]
    fitted = np.where(is_flat[:, None], np.nan, wind_at(for_formulas(parameters), speeds, levels, 0.0)[0])
    lower, upper = np.log(np.maximum(np.where(scans.mast_sees_shear[:, None], speeds, fitted), 1e-3)).T
    return np.asarray((upper - lower) / (levels[1] - levels[0]))


def disc_height(shear: Floats, hub_height: float) -> Floats:
    """The height above the hub at which a veering wind has the direction of its mean over the rotor's disc.

    The upper half has more wind, so its direction counts for more.
    """
    return np.where(np.isnan(shear), _SHEAR_IN_VEER, shear) / hub_height * _MEAN_SQUARE_HEIGHT
