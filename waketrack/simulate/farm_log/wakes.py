"""The wakes in a simulated farm: Gaussian ones, after Bastankhah and Porte-Agel (2014)."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats
from waketrack.farm import waked_sectors
from waketrack.simulate.farm_log.weather import Weather

_GROWTH = 0.03
_FIRST_WIDTH = 0.26
# The wind's swings within a row, in radians, smear a wake.
_SWING = 0.05
# A misaligned rotor turns its wake by this share of the misalignment, over its first few diameters.
_SKEW, _SKEW_REACH = 0.15, 5.0


class Wakes:
    """The share of the wind speed that the other turbines take from each one.

    `thrust` and `misalignment` (degrees) are by turbine and row; a stopped turbine has no thrust.
    """

    def __init__(self, layout: xr.Dataset, weather: Weather, thrust: Floats, misalignment: Floats) -> None:
        self._layout, self._thrust, self._misalignment = layout, thrust, misalignment
        self._names = layout["turbine"].values.tolist()
        self._growth = _GROWTH * weather.turbulence
        # In order of direction, the rows that a wake can reach are one slice.
        direction = wrap_360(weather.direction)
        order = np.argsort(direction)
        self._order = np.tile(order, 3)
        self._direction = np.concatenate([direction[order] + turn for turn in (-360, 0, 360)])

    def deficit(self, turbine: str) -> Floats:
        """For each row; wakes that overlap add in squares."""
        squares = np.zeros(self._growth.size)
        for sector in waked_sectors(self._layout, turbine):
            reached = slice(
                *np.searchsorted(self._direction, sector.centre + np.array([-0.5, 0.5]) * sector.width)
            )
            rows, source = self._order[reached], self._names.index(sector.source)
            # A wind that veers clockwise carries the wake to the right, and so does a positive misalignment.
            veer = np.radians(self._direction[reached] - sector.centre)
            downwind, aside = sector.distance * np.cos(veer), sector.distance * np.sin(veer)
            aside += _SKEW * np.radians(self._misalignment[source, rows]) * np.minimum(downwind, _SKEW_REACH)
            variance = (_FIRST_WIDTH + self._growth[rows] * downwind) ** 2
            depth = 1 - np.sqrt((1 - self._thrust[source, rows] / (8 * variance)).clip(0.1))
            # Averaging over a rotor disc widens the wake in both directions by a variance of 1/16.
            upright = variance + 1 / 16
            across = upright + (_SWING * downwind) ** 2
            felt = depth * variance / np.sqrt(upright * across) * np.exp(-(aside**2) / (2 * across))
            squares[rows] += felt**2
        return np.sqrt(squares).clip(max=0.7)
