"""Short names for array types, and quick forms of two of numpy's functions for small arrays."""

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
