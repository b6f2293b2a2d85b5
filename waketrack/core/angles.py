"""Angles in degrees, clockwise positive."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def wrap_180(angle: Any) -> Any:
    """Wrap numbers, arrays or DataArrays into [-180, 180).

    >>> wrap_180(350.0)
    -10.0
    """
    return wrap_360(angle + 180.0) - 180.0


def wrap_360(angle: Any) -> Any:
    """Wrap numbers, arrays or DataArrays into [0, 360).

    >>> wrap_360(-10.0)
    350.0
    """
    # The remainder of a tiny negative number rounds to 360 itself, hence twice.
    return angle % 360.0 % 360.0


def circular_mean(angle: ArrayLike, axis: int | None = None) -> Any:
    """Mean direction in [0, 360), skipping NaN; NaN where nothing is left or the directions cancel.

    >>> round(float(circular_mean([350, 20])), 6)
    5.0
    """
    radians = np.radians(np.asarray(angle, dtype=float))
    return direction_of(np.nansum(np.sin(radians), axis), np.nansum(np.cos(radians), axis))


def direction_of(sine: ArrayLike, cosine: ArrayLike) -> Any:
    """Direction in [0, 360) of summed sines and cosines; NaN where they cancel."""
    direction = wrap_360(np.degrees(np.arctan2(sine, cosine)))
    return np.where(np.hypot(sine, cosine) > 1e-9, direction, np.nan)[()]
