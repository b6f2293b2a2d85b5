"""The slow swing of a wake over the ground during one block, when the wind changes its direction.

Taken out of the points, it leaves a sharper mean wake. It is counted from its own mean, so a poor estimate of
it blurs that wake and does not move it. Angles are in radians, to the left.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy  # It imports each of its parts when that is first used.

from waketrack.core.arrays import Floats
from waketrack.lidar.points import StationPoints

# Meandering alone gives the smoothed bearing a standard deviation of about the first, and seldom the second.
_USUAL_MEANDER, _STRONG_MEANDER = np.radians([2.5, 4.0])
# A scan that cuts off the wake's edge shows too little of its movement, so these multiples are tried.
_GAINS = (1.0, 1.5, 2.2, 3.2)
# The mean of a swing is known to this share of its size: the block's last air never reaches the stations
# in time, and the extremes lie at the edge of the scan.
_DOUBT = 0.2
# In seconds: the smoothing, and the span whose mean is expected to go on after the last snapshot.
_SMOOTHING, _MEMORY = 20, 180
# The wake is sought within this many diameters of hub height, on beams within 60 degrees of the axis.
_CORE_HEIGHT, _MIN_AXIAL = 0.35, 0.5
_LEAST_PROJECTION = 0.25
_ROUNDS = 3


def slowest_bearing(points: StationPoints, rows: slice, diameter: float) -> Floats:
    """(snapshot) The angle from the rotor axis at which the deeper half of the deficit lies; else NaN."""
    along, across = (points.direction[rows, None, axis] for axis in range(2))
    along = np.where(
        (np.abs(points.z[rows]) < _CORE_HEIGHT * diameter) & (along >= _MIN_AXIAL), along, np.nan
    )
    # Without the padding, whose length depends on the other blocks and would change the sums' rounding.
    rays = slice(np.flatnonzero((points.beam[rows] >= 0).any(axis=0)).max() + 1)
    along, across, measured = along[..., rays], across[..., rays], points.speed[rows, :, rays]
    slope = points.y[rows, :, rays] / points.x[:, None]
    bearing = np.zeros(len(slope))
    for _ in range(_ROUNDS):
        # A cross wind makes one side of the scan look slow, so the wind is taken along the last bearing.
        wind = np.nan_to_num(bearing)[:, None, None]
        speed = measured / np.maximum(along * np.cos(wind) + across * np.sin(wind), _LEAST_PROJECTION)
        slowest, fastest = (end.reduce(speed, axis=2, keepdims=True) for end in (np.fmin, np.fmax))
        weight = np.fmax((slowest + fastest) / 2 - speed, 0.0)
        total = weight.sum(axis=(1, 2))
        bearing = np.arctan(np.nansum(weight * slope, axis=(1, 2)) / np.where(total > 0, total, np.nan))
    return bearing


@dataclass(frozen=True)
class Swing:
    """A block's smoothed bearing. Times are seconds since the block's start."""

    seconds: Floats
    bearing: Floats
    lead: Floats
    """(station, 1) Seconds by which each station sees the air before the stations do on average."""
    seen_mean: Floats
    """(station, 1) The mean bearing of the air that each station sees."""
    mean: float
    """That of the air that passes the rotor during the block."""
    size: float
    """Standard deviation of the bearing."""

    @classmethod
    def of(cls, middles: Floats, bearing: Floats, travel: Floats) -> Self:
        """From each snapshot's time and bearing, and the air's seconds (station, 1) since the rotor."""
        known = np.isfinite(bearing)
        seconds = np.arange(middles[0], middles[-1] + 1)
        filled = np.interp(seconds, middles[known], bearing[known]) if known.any() else 0 * seconds
        filled = np.append(filled, np.full(_MEMORY, filled[-_MEMORY:].mean()))
        smooth = scipy.ndimage.gaussian_filter1d(filled, _SMOOTHING)
        seconds, lead = seconds[0] + np.arange(smooth.size), travel.mean() - travel
        seen_mean = np.interp(middles + lead, seconds, smooth).mean(axis=1, keepdims=True)
        mean = np.interp(middles + travel.mean(), seconds, smooth).mean()
        return cls(
            seconds, smooth, lead, seen_mean, float(mean), float(np.interp(middles, seconds, smooth).std())
        )

    @property
    def doubt(self) -> float:
        """The standard error that the swing adds to the wake angle."""
        return float(_DOUBT * np.sqrt(max(self.size**2 - _USUAL_MEANDER**2, 0.0)))

    def at(self, when: Floats) -> Floats:
        """(station, time) The angle to take out: the swing, and what each station lags behind the rotor.

        Only a change of the wind's direction makes them lag, so the share that may be meandering is left in.
        """
        if self.size <= _STRONG_MEANDER:
            return np.zeros((len(self.lead), when.size))
        by_wind = 1 - (_STRONG_MEANDER / self.size) ** 2
        swing = np.interp(when + self.lead, self.seconds, self.bearing) - self.seen_mean
        return swing + by_wind * (self.seen_mean - self.mean)


def possible_swings(middles: Floats, bearing: Floats, by_nacelle: Floats, travel: Floats) -> list[Swing]:
    """What the wake may have done over the ground: first no more than meander, then any larger swing.

    `bearing` is each snapshot's `slowest_bearing`, and `by_nacelle` what the nacelle's turn adds to it.
    """
    swings = [Swing.of(middles, gain * bearing - by_nacelle, travel) for gain in _GAINS]
    calm = min(swings, key=lambda swing: swing.size)
    large = [swing for swing in swings if swing.size > _STRONG_MEANDER]
    return [replace(calm, size=min(calm.size, _STRONG_MEANDER)), *large]
