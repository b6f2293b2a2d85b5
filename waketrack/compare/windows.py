"""Means of a logged signal over windows that need not line up with its rows."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.times import usual_step

# A block's mean stands for the block if this share of it is logged.
_MIN_COVERAGE = 0.65
_USUAL_INTERVAL = 600.0


def seconds(time: Times) -> Floats:
    """Seconds since 1970."""
    return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def unwrapped(angle: Floats) -> Floats:
    """Angles within 180 degrees of their mean, so that a cloud around 180 stays whole."""
    centre = wrap_180(np.nan_to_num(circular_mean(angle)))
    return centre + wrap_180(angle - centre)


class LoggedColumn:
    """A column whose rows each hold from their stamp to the end of their interval."""

    def __init__(self, log: xr.Dataset, values: ArrayLike) -> None:
        self.starts = seconds(log.time.values)
        self.interval = float(np.nan_to_num(usual_step(log.time.values), nan=_USUAL_INTERVAL))
        values = np.asarray(values, dtype=float)
        # A little slack, so that rows with jitter in their stamps leave no gaps.
        lengths = np.diff(self.starts, append=np.inf)
        lengths[lengths > 1.5 * self.interval] = self.interval
        self._edges = np.column_stack([self.starts, self.starts + lengths]).ravel()
        self._sums = [
            np.r_[0.0, np.repeat(np.cumsum(lengths * column), 2)[:-1]]
            for column in (np.nan_to_num(values), np.isfinite(values))
        ]

    def means(self, starts: Floats, length: float) -> Floats:
        """Means over `length` s from each of `starts`; NaN where too little is logged."""
        total, covered = (
            np.interp(starts + length, self._edges, sums) - np.interp(starts, self._edges, sums)
            for sums in self._sums
        )
        return total / np.where(covered >= _MIN_COVERAGE * length, covered, np.nan)


def direction_means(log: xr.Dataset, name: str, starts: Floats, length: float) -> Floats:
    """Circular means of a compass direction."""
    radians = np.radians(log[name].values)
    sine, cosine = (LoggedColumn(log, part(radians)).means(starts, length) for part in (np.sin, np.cos))
    return np.degrees(np.arctan2(sine, cosine))
