"""Means and slopes over blocks, with intervals from the blocks' scatter and from their own errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.bootstrap import MIN_BLOCKS, effective_blocks, longest_blocks
from waketrack.core.result import Interval

_ENOUGH_PERIODS = 6


class GroupEstimate(NamedTuple):
    """A value and half the length of its 95 % interval."""

    value: float = np.nan
    margin: float = np.nan

    @property
    def interval(self) -> Interval:
        """Lower and upper end."""
        return self.value - self.margin, self.value + self.margin

    def named(self, name: str) -> dict[str, float | Interval]:
        """As the two fields of a result."""
        return {name: self.value, f"{name}_interval": self.interval}


def periods_of(time: Times) -> Ints:
    """Number the blocks by periods of up to a day, within which the weather is alike. Few stand alone."""
    periods = longest_blocks(time)
    return periods if periods.max() + 1 >= _ENOUGH_PERIODS else np.arange(len(time))


def ratio(tops: Floats, bottoms: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The sum of the blocks' `tops` over that of their `bottoms`; `errors` are those of the tops.

    The margin is Student's from the scatter between periods, or that from the errors if it is larger.
    """
    known = np.isfinite(tops) & (bottoms > 0)
    if not known.any():
        return GroupEstimate()
    tops, bottoms, errors, periods = tops[known], bottoms[known], errors[known], periods[known]
    value, weights = tops.sum() / bottoms.sum(), np.bincount(periods, bottoms)
    margin = ndtri(0.975) * np.sqrt(np.nansum(errors**2)) if np.isfinite(errors).any() else np.nan
    if np.count_nonzero(weights) >= MIN_BLOCKS:
        count = max(effective_blocks(weights), 2.0)
        scatter = np.sum(np.bincount(periods, tops - value * bottoms) ** 2) * count / (count - 1)
        margin = np.fmax(margin, stdtrit(count - 1, 0.975) * np.sqrt(scatter))
    return GroupEstimate(float(value), float(margin / bottoms.sum()))


def mean(values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The mean of the blocks' values."""
    return ratio(values, np.ones(len(values)), errors, periods)


def root_mean_square(values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """For standard deviations, whose squares add."""
    square = mean(values**2, 2 * values * errors, periods)
    root = float(np.sqrt(square.value))
    return GroupEstimate(root, square.margin / (2 * root) if root > 0 else square.margin)


def slope(x: Floats, values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The slope that the blocks' lines (block, station) have in common.

    Each has its own level, so it does no harm that the far stations are seen only in some weather.
    """
    known = np.isfinite(x + values)
    lever = np.where(known, x - known_mean(np.where(known, x, np.nan), 1)[:, None], np.nan)
    own = np.where(np.isfinite(lever * errors).any(axis=1), np.nansum((lever * errors) ** 2, axis=1), np.nan)
    return ratio(np.nansum(lever * values, axis=1), np.nansum(lever**2, axis=1), np.sqrt(own), periods)


def known_mean(values: Floats, axis: int = 0) -> Floats:
    """The mean of what is not NaN; NaN without a warning if that is nothing."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)
