"""Intervals that allow for serial correlation, by resampling whole blocks of time.

`block_bootstrap` serves any statistic of rows. One that needs only sums per block is far quicker
with `block_counts` and `bootstrap_interval`.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.times import block_start

RESAMPLES = 1000
# Fewer blocks have too few distinct resamples to show a spread.
MIN_BLOCKS = 3
# When more resamples than this fail, those that are left are no fair sample.
_MAX_FAILED_SHARE = 0.2
_BLOCK_MINUTES, _ENOUGH_BLOCKS = (1440, 720, 360, 180, 120, 60, 30), 10


def time_blocks(time: Times, length: np.timedelta64) -> Ints:
    """Number each row by its clock-aligned block, from 0, skipping empty blocks.

    >>> time = np.array(["2024-01-01T03", "2024-01-01T20", "2024-01-05T00"], "datetime64[ns]")
    >>> time_blocks(time, np.timedelta64(1, "D")).tolist()
    [0, 0, 1]
    """
    return np.unique(block_start(time, length), return_inverse=True)[1]


def longest_blocks(time: Times) -> Ints:
    """`time_blocks` of a day, or of as much less (down to half an hour) as it takes to make ten."""
    for minutes in _BLOCK_MINUTES:
        blocks = time_blocks(time, np.timedelta64(minutes, "m"))
        if effective_blocks(np.bincount(blocks)) >= _ENOUGH_BLOCKS:
            break
    return blocks


def block_counts(blocks: int, resamples: int = RESAMPLES, seed: int = 0) -> Ints:
    """How often each block is drawn in each resample, with shape (resamples, blocks)."""
    return np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), resamples)


def bootstrap_interval(estimate: ArrayLike, replicates: ArrayLike, blocks: float) -> Floats:
    """Lower and upper 95 % ends, along a new last axis, from replicates along the first axis.

    The percentile interval is too narrow with few blocks. So it is centred on the estimate and
    stretched by sqrt(n / (n - 1)) t(n - 1) / z, which for a mean gives Student's interval.
    The ends are NaN with fewer than `MIN_BLOCKS` blocks, or if over a fifth of the replicates are NaN.
    """
    estimate = np.asarray(estimate, dtype=float)
    table = np.asarray(replicates, dtype=float).reshape(-1, estimate.size)
    ends = np.full((estimate.size, 2), np.nan)
    if blocks >= MIN_BLOCKS:
        upper = 0.975
        stretch = np.sqrt(blocks / (blocks - 1)) * stdtrit(blocks - 1, upper) / ndtri(upper)
        for index, (centre, column) in enumerate(zip(estimate.ravel(), table.T, strict=True)):
            finite = column[np.isfinite(column)]
            if finite.size >= (1 - _MAX_FAILED_SHARE) * column.size:
                low, middle, high = np.quantile(finite, [1 - upper, 0.5, upper])
                ends[index] = centre + stretch * (np.array([low, high]) - middle)
    return ends.reshape(*estimate.shape, 2)


def effective_blocks(sizes: ArrayLike) -> float:
    """The number of equal blocks that blocks of these sizes are worth: (sum n)^2 / sum n^2.

    >>> effective_blocks([10, 10, 0])
    2.0
    """
    sizes = np.asarray(sizes, dtype=float)
    return float(sizes.sum() ** 2 / (sizes @ sizes)) if sizes.any() else 0.0


def block_bootstrap(
    statistic: Callable[[Ints], ArrayLike], blocks: ArrayLike, resamples: int = RESAMPLES, seed: int = 0
) -> Floats:
    """95 % interval of `statistic(rows)`, where `rows` are indices and `blocks` labels each row's block.

    The statistic returns a number or an array (NaN where it fails); the result has its shape plus
    a last axis for the lower and upper end. See `bootstrap_interval`.

    >>> values = np.arange(100.0)
    >>> low, high = block_bootstrap(lambda rows: values[rows].mean(), values // 10)
    >>> bool(25 < low < 49.5 < high < 75)
    True
    """
    _, labels, sizes = np.unique(np.asarray(blocks), return_inverse=True, return_counts=True)
    rows = np.arange(labels.size)
    estimate = np.asarray(statistic(rows), dtype=float)
    if sizes.size < MIN_BLOCKS:
        return np.full((*estimate.shape, 2), np.nan)
    replicates = [
        statistic(np.repeat(rows, counts[labels])) for counts in block_counts(sizes.size, resamples, seed)
    ]
    return bootstrap_interval(estimate, np.array(replicates), max(effective_blocks(sizes), MIN_BLOCKS))
