"""True north from the wakes: a turbine's power dips when the wind comes from its neighbour's bearing."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.farm import waked_sectors
from waketrack.scada.neighbours import FarmGrid
from waketrack.scada.north.steps import sector_of

# Wakes from further than this many rotor diameters are too faint, and each turbine's nearest few suffice.
_REACH, _SOURCES = 10.0, 3
_COMPASS = wrap_180(np.arange(360.0))
# A degree of direction counts by its rows up to this many, so that the prevailing wind does not rule.
_FULL_BIN = 20
# A dip must take this share of the power, and stand this many standard errors clear of the scatter.
_MIN_DEPTH, _MIN_SIGNIFICANCE = 0.1, 6.0
# Degrees within which a dip agrees with the others.
_AGREEMENT = 10
# Standard uncertainty in degrees that is common to all wakes: veer and the mean yaw deflect them.
_DEFLECTION = 1.0


def rotation_from_wakes(grid: FarmGrid, layout: xr.Dataset, direction: Floats) -> tuple[float, float] | None:
    """Degrees to add to the farm's wind `direction`, and the half-width of their 95 % interval.

    For each turbine and near neighbour, a Gaussian dip is slid round the compass over the logarithm of
    their powers' ratio. The rotation that explains most in all pairs together picks each pair's dip,
    and their median is the answer. None unless two dips, and most of those that show, agree.
    """
    number = {name: i for i, name in enumerate(grid.names) if name in layout["turbine"].values}
    degree, known = sector_of(direction + 0.5, 360), np.isfinite(direction)
    gains = []
    for name, own in number.items():
        for wake in [wake for wake in waked_sectors(layout, name, _REACH) if wake.source in number][
            :_SOURCES
        ]:
            ratio = np.log(grid.power[own] / grid.power[number[wake.source]])
            used = known & np.isfinite(ratio)
            counts = np.bincount(degree[used], minlength=360)
            means = np.bincount(degree[used], ratio[used], 360) / counts.clip(1)
            gain = _dip_gain(means, counts.clip(max=_FULL_BIN), wake.width)
            # Entry k now belongs to a dip at the bearing less k degrees.
            gains.append(np.interp(wake.centre - np.arange(360), np.arange(360), gain, period=360))
    showing = [gain for gain in gains if gain.any()]
    if len(showing) < 2:
        return None
    best = int(np.argmax(np.sum(showing, axis=0)))
    near = np.arange(best - _AGREEMENT, best + _AGREEMENT + 1)
    found = [_peak(near, gain[near % 360]) for gain in showing]
    rotations = np.array([rotation for rotation in found if np.isfinite(rotation)])
    if rotations.size < max(2, len(showing) / 2):
        return None
    scatter = stdtrit(rotations.size - 1, 0.975) * 1.25 * rotations.std(ddof=1) / np.sqrt(rotations.size)
    return float(wrap_180(np.median(rotations))), float(np.hypot(scatter, 1.96 * _DEFLECTION))


def _dip_gain(means: Floats, weights: Floats, width: float) -> Floats:
    """The weighted squares that a dip at each degree explains; 0 where there is no clear one."""
    window = (np.abs(_COMPASS) <= 0.7 * width).astype(float)
    dip = -np.exp(-0.5 * (_COMPASS / (width / 6)) ** 2) * window

    def slid(values: Floats, shape: Floats) -> Floats:
        return np.fft.irfft(np.fft.rfft(values) * np.fft.rfft(shape).conj(), 360)

    total = slid(weights, window).clip(1e-6)
    mean, shape = slid(weights * means, window) / total, slid(weights, dip) / total
    lever = (slid(weights, dip**2) - total * shape**2).clip(1e-6)
    depth = (slid(weights * means, dip) - total * shape * mean) / lever
    rest = slid(weights * means**2, window) - total * mean**2 - depth**2 * lever
    filled = (weights > 0).astype(float)
    variance = rest.clip(0) / (slid(filled, window) - 2).clip(1)
    # With one flank unseen, a dip's depth and place could be traded for each other.
    flanks = [
        slid(filled, ((side * _COMPASS > 0) & (side * _COMPASS <= width / 3)) * 1.0) for side in (1, -1)
    ]
    clear = (depth > _MIN_DEPTH) & (depth**2 * lever > _MIN_SIGNIFICANCE**2 * variance)
    return np.where(clear & (np.minimum(*flanks) > width / 4), depth**2 * lever, 0.0)


def _peak(places: Ints, gain: Floats) -> float:
    """Where a parabola through the highest gain and those beside it peaks; NaN at an edge."""
    top = int(gain.argmax())
    if not 0 < top < gain.size - 1 or not gain[top - 1 : top + 2].all():
        return np.nan
    left, middle, right = gain[top - 1 : top + 2]
    return float(places[top] + (right - left) / (2 * (2 * middle - left - right)))
