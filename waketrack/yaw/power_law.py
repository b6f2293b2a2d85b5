"""The cosine law with its scale and exponent free: P = scale(u, day) cos(vane + offset)^exponent.

All yaw methods resample the same `Blocks` of time, so those come first. `fit_power_law` then gives an offset
for each wind-speed bin, and one exponent.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.result import Interval
from waketrack.stats.bootstrap import block_counts, bootstrap_interval, effective_blocks, time_blocks
from waketrack.yaw.rows import OperatingRows, SpeedBins

# --- Sums per block of time, from which a fit and all its bootstrap replicates follow at once.
#
# Arrays called `draws` hold a statistic along their first axis: the estimate, then its replicates.

_RESAMPLES = 500
# The longest of these that gives enough blocks is taken, since weather lasts for days.
_BLOCK_HOURS = (168, 72, 24, 6, 2, 1)
_ENOUGH_BLOCKS = 20


@dataclass(frozen=True)
class Blocks:
    """Rows grouped into blocks of time, and how often each draw takes each block."""

    index: Ints
    counts: Floats
    effective: float

    def sums(self, group: Ints, groups: int, values: Floats | None = None) -> Floats:
        """Draws of each group's sum of `values`, or of its number of rows."""
        blocks = self.counts.shape[1]
        return self.counts @ np.bincount(self.index * groups + group, values, blocks * groups).reshape(
            blocks, groups
        )

    def products(self, bins: SpeedBins, columns: list[Floats]) -> Floats:
        """Draws of each bin's sums of products, with shape (draws, bins, columns, columns)."""
        size = len(columns)
        products = np.empty((len(self.counts), bins.centres.size, size, size))
        for i, j in zip(*np.triu_indices(size), strict=True):
            products[..., i, j] = products[..., j, i] = self.sums(
                bins.index, bins.centres.size, columns[i] * columns[j]
            )
        return products

    def intervals(self, draws: Floats) -> Floats:
        """95 % intervals, with the ends along a new last axis."""
        return bootstrap_interval(draws[0], draws[1:], self.effective)

    def interval(self, draws: Floats) -> Interval:
        """The 95 % interval of one number."""
        return as_interval(self.intervals(draws))


def as_interval(ends: Floats) -> Interval:
    """Two ends as results hold them."""
    return float(ends[0]), float(ends[1])


def resampling_blocks(time: Times) -> Blocks:
    """Blocks of a week, or as much shorter as it takes to have twenty."""
    for hours in _BLOCK_HOURS:
        index = time_blocks(time, np.timedelta64(hours, "h"))
        sizes = np.bincount(index)
        if effective_blocks(sizes) >= _ENOUGH_BLOCKS:
            break
    counts = np.vstack([np.ones(sizes.size), block_counts(sizes.size, _RESAMPLES)])
    return Blocks(index, counts, effective_blocks(sizes))


def same_day(time: Times, blocks: Blocks) -> Ints:
    """Number the groups of rows, in time order, that share a day and a block."""
    day = time.astype("datetime64[D]")
    return np.r_[0, np.cumsum(day[1:] != day[:-1])] + blocks.index


def like_conditions(time: Times, blocks: Blocks, bins: SpeedBins) -> Ints:
    """Number the groups of rows that share a day, a block and a speed bin.

    Comparing rows only within such a group keeps slow changes, such as dirty blades or a turbulent
    day's wider vane readings and different power curve, from passing for an effect of yaw.
    """
    return same_day(time, blocks) * bins.centres.size + bins.index


def centred(values: Floats, group: Ints) -> Floats:
    """Each value less its group's mean.

    >>> centred(np.array([1.0, 3.0, 7.0]), np.array([0, 0, 2])).tolist()
    [-1.0, 1.0, 0.0]
    """
    return values - np.bincount(group, values)[group] / np.bincount(group)[group]


def ratio(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = np.nan) -> Floats:
    """A quotient that is `otherwise` wherever the denominator is zero."""
    numerator, denominator = np.broadcast_arrays(numerator, denominator)
    return np.divide(numerator, denominator, out=np.full(numerator.shape, otherwise), where=denominator != 0)


def without_first(products: Floats) -> Floats:
    """Sums of products of the other columns, once each is freed of its regression on the first."""
    explained = ratio(products[..., 1:, :1] * products[..., :1, 1:], products[..., :1, :1], 0.0)
    return products[..., 1:, 1:] - explained


# --- The fit

MAX_OFFSET = 40.0
"""Degrees. With the widest vane reading that the filters allow, the cosine is still positive."""
_ITERATIONS = 6
_CONVERGED = 0.05
# Keeps the weights finite on a log without noise.
_MIN_VARIANCE = 1e-8


@dataclass(frozen=True)
class BinOffsets:
    """Draws of what each static method finds."""

    offsets: Floats
    """Degrees, by draw and speed bin; NaN where a bin has no maximum."""
    weights: Floats
    """Of each bin in the overall offset, by draw and bin."""
    exponent: Floats

    def mean(self, values: Floats) -> Floats:
        """Draws of the mean over those bins that have an offset, under the method's weights."""
        weights = np.where(np.isfinite(self.offsets + values), self.weights, 0.0)
        return ratio((weights * np.nan_to_num(values)).sum(axis=1), weights.sum(axis=1))


def fit_power_law(
    rows: OperatingRows, bins: SpeedBins, blocks: Blocks, exponent: float | None = None
) -> BinOffsets:
    """An offset per speed bin, weighted by its precision, and one exponent unless that is given.

    In logarithms, and about a trial offset t, the law is linear in log cos(vane + t) and its
    derivative -tan(vane + t). Log wind speed is a third regressor, for the spread within a bin.
    """
    group = like_conditions(rows.time, blocks, bins)
    speed, power = (centred(np.log(rows[name]), group) for name in ("wind_speed", "power"))
    trial = 0.0
    for _ in range(_ITERATIONS):
        angle = np.radians(rows["vane"] + trial)
        turn, law = centred(-np.tan(angle), group), centred(np.log(np.cos(angle)), group)
        sums = without_first(blocks.products(bins, [speed, turn, law, power]))
        curved = without_first(sums)
        variance = without_first(curved[0])[:, 0, 0] / bins.counts
        precision = 1 / np.maximum(variance, _MIN_VARIANCE)
        fitted = ratio(curved[..., 0, 1] @ precision, curved[..., 0, 0] @ precision)
        exponents = fitted if exponent is None else np.full(fitted.size, exponent)
        positive = np.where(exponents > 0, exponents, np.nan)[:, None]
        step = ratio(sums[..., 0, 2] / positive - sums[..., 0, 1], sums[..., 0, 0])
        fit = BinOffsets(trial + np.degrees(step), sums[..., 0, 0] * precision, exponents)
        better = np.clip(fit.mean(fit.offsets)[0], -MAX_OFFSET, MAX_OFFSET)
        if not abs(better - trial) > _CONVERGED:
            break
        trial = better
    return fit


def speed_exponents(rows: OperatingRows, bins: SpeedBins, name: str = "power") -> Floats:
    """Each bin's n in `name` ~ wind speed^n."""
    speed, response = (centred(np.log(rows[column]), bins.index) for column in ("wind_speed", name))
    return ratio(np.bincount(bins.index, speed * response), np.bincount(bins.index, speed**2), 0.0)


def relative_response(rows: OperatingRows, bins: SpeedBins, name: str = "power") -> Floats:
    """A column over what is usual at each row's wind speed."""
    speed, response = (centred(np.log(rows[column]), bins.index) for column in ("wind_speed", name))
    relative = np.exp(response - speed_exponents(rows, bins, name)[bins.index] * speed)
    return relative / bins.mean(relative)[bins.index]
