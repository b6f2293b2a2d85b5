"""Short names for array types, and quick forms of some of numpy's functions."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]
Times = NDArray[np.datetime64]


def differences(values: NDArray) -> NDArray:
    """As `np.diff` of numbers along their only axis, whose checks take longer than a thousand differences."""
    return np.subtract(values[1:], values[:-1])  # type: ignore[no-any-return]


def median(values: NDArray) -> float:
    """The median of some numbers, none of them NaN. For a few hundred, `np.median` takes five times as long.

    >>> median(np.array([7.0, 1.0, 4.0, 2.0]))
    3.0
    """
    ordered = np.sort(values, axis=None)
    return float(ordered[(ordered.size - 1) // 2] + ordered[ordered.size // 2]) / 2


def median_of(values: Floats, count: Ints | None = None) -> Floats:
    """The median along the last axis without its NaN: far quicker than `nanmedian`.

    It is quicker still with the `count` of the others.

    >>> median_of(np.array([[7, np.nan, 1, 4, 2], [np.nan] * 5])).tolist()
    [3.0, nan]
    """
    ordered = np.sort(values, axis=-1)
    count = (~np.isnan(ordered)).sum(axis=-1) if count is None else count.astype(np.int64)
    first = np.arange(0, ordered.size, ordered.shape[-1]).reshape(count.shape)
    return (ordered.take(first + np.maximum(count - 1, 0) // 2) + ordered.take(first + count // 2)) / 2


def known_mean(values: Floats, axis: int = 0) -> Floats:
    """The mean of what is not NaN; NaN without a warning if that is nothing."""
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)
