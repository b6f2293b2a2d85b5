"""The slow swing of a wake over the ground during one block, when the wind changes its direction.

Taken out of the points, it leaves a sharper mean wake. It is counted from its own mean, so a poor estimate of
it blurs that wake and does not move it. Angles are in radians, to the left.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from waketrack.core.arrays import Floats
from waketrack.lidar.points import StationPoints

# Meandering alone gives the smoothed bearing a standard deviation of about the first, and seldom the second.
_USUAL_MEANDER, _STRONG_MEANDER = np.radians([2.5, 4.0])
# A scan that cuts off the wake's edge shows too little of the swing, so these multiples of it are tried.
_GAINS = (0.0, 1.0, 1.4)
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
        smooth = gaussian_filter1d(np.append(filled, np.full(_MEMORY, filled[-_MEMORY:].mean())), _SMOOTHING)
        seconds, lead = seconds[0] + np.arange(smooth.size), travel.mean() - travel
        seen_mean = np.interp(middles + lead, seconds, smooth).mean(axis=1, keepdims=True)
        mean = np.interp(middles + travel.mean(), seconds, smooth).mean()
        return cls(
            seconds, smooth, lead, seen_mean, float(mean), float(np.interp(middles, seconds, smooth).std())
        )

    @property
    def gains(self) -> tuple[float, ...]:
        """The multiples of the swing that are worth trying."""
        return _GAINS if self.size > _STRONG_MEANDER else _GAINS[:1]

    @property
    def doubt(self) -> float:
        """The standard error that the swing adds to the wake angle."""
        return float(_DOUBT * np.sqrt(max(self.size**2 - _USUAL_MEANDER**2, 0.0)))

    def at(self, when: Floats, gain: float) -> Floats:
        """(station, time) The angle to take out: `gain` times the swing, and what the stations lag behind it.

        Only a change of the wind's direction makes them lag, so the share that may be meandering is left in.
        """
        by_wind = 1 - (_STRONG_MEANDER / max(self.size, _STRONG_MEANDER)) ** 2
        swing = np.interp(when + self.lead, self.seconds, self.bearing) - self.seen_mean
        return gain * swing + by_wind * (self.seen_mean - self.mean)
