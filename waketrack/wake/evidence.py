"""Whether a fitted Gaussian is a wake or an eddy, and how well the points place its centre.

Turbulence is correlated in space, so a scan of 49 points holds only a few independent ones. A test that
counts all 49 finds a wake behind most stopped turbines.
"""

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.wake.footprint import Footprint

ASSUMED_TURBULENCE = 0.1
# Lengths in rotor diameters. Twice the lateral integral scale of the wind, which at hub height is some
# 40 to 60 m (IEC 61400-1) and grows with the turbine.
_EDDY = 1.0
# A mast gives the wind at the turbine to about 3 % (Trujillo et al. 2016, section 3.2).
_INFLOW_ERROR = 0.03
# Chi-square of one degree of freedom that 1 % of wake-free snapshots exceed with a deficit, not a surplus.
_CHI_SQUARE = 5.4
# Fewer snapshots say less about the gusts than the assumed turbulence does.
_MIN_SNAPSHOTS = 8


def independent_points(seen: Footprint, cell: float) -> Floats:
    """How many cells of this size (m) the points cover, at most one for each point."""
    return np.minimum(seen.points, (1 + seen.y_extent / cell) * (1 + seen.z_extent / cell))


def gust_variance(mean_deficit: Floats, block: Ints) -> Floats:
    """Variance within each block of a scan's mean deficit (snapshot, station); NaN in a short block."""
    stations = mean_deficit.shape[1]
    group = (block[:, None] * stations + np.arange(stations)).ravel()
    known = np.isfinite(mean_deficit).ravel()
    values = np.where(known, mean_deficit.ravel(), 0.0)
    count = np.bincount(group, known)[group]
    departure = np.where(known, values - np.bincount(group, values)[group] / np.maximum(count, 1), 0.0)
    variance = np.bincount(group, departure**2)[group] / np.maximum(count - 1, 1)
    return np.where(count >= _MIN_SNAPSHOTS, variance, np.nan).reshape(mean_deficit.shape)


def wake_evidence(
    seen: Footprint,
    left: Floats,
    variance: Floats,
    gusts: Floats,
    free_speed: Floats,
    diameter: float,
    turbulence: float,
) -> Floats:
    """The likelihood ratio against no wake, scaled so that a wake needs more than 1.

    `left` is the fit's sum of squared residuals and `variance` their variance. Eddies larger than the scan
    leave no residual, so their variance is added: `gusts`, or where that is NaN, what `turbulence` implies.
    """
    eddies = independent_points(seen, _EDDY * diameter)
    gusts = np.where(np.isnan(gusts), (turbulence * free_speed) ** 2 / eddies, gusts)
    noise = variance + gusts + (_INFLOW_ERROR * free_speed) ** 2
    explained = (seen.squares - left) / seen.points
    # A fit picks the deepest of the eddies in view, which raises the bar by twice their logarithm.
    return eddies * explained / noise / (_CHI_SQUARE + 2 * np.log(eddies))


def centre_error(formal: Floats, extent: Floats, seen: Footprint, diameter: float) -> Floats:
    """Standard error of a centre in m, from the solver's `formal` one, which assumes independent points.

    A scan narrower than the rotor may lie anywhere in a flat-topped wake and look the same. That play,
    taken as uniform, is added: no residual shows it. The error ends at half the range open to the centre.
    """
    repeats = seen.points / independent_points(seen, _EDDY * diameter)
    play = np.maximum(diameter - extent, 0.0)
    return np.minimum(np.sqrt(formal**2 * repeats + play**2 / 12), np.maximum(extent, diameter) / 2)
