"""Angles in degrees, clockwise positive."""

from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

Angle = TypeVar("Angle", bound="float | np.ndarray | xr.DataArray")


def wrap_180(angle: Angle) -> Angle:
    """Wrap angles into [-180, 180).

    Parameters
    ----------
    angle : float, array or DataArray
        Of any size. [deg]

    Returns
    -------
    float, array or DataArray
        The same directions. [deg]

    Examples
    --------
    >>> wrap_180(350.0)
    -10.0
    """
    return cast(Angle, wrap_360(angle + 180.0) - 180.0)


def wrap_360(angle: Angle) -> Angle:
    """Wrap angles into [0, 360).

    Parameters
    ----------
    angle : float, array or DataArray
        Of any size. [deg]

    Returns
    -------
    float, array or DataArray
        The same directions. [deg]

    Examples
    --------
    >>> wrap_360(-10.0)
    350.0
    """
    # The remainder of a tiny negative number rounds to 360 itself, hence twice.
    return cast(Angle, angle % 360.0 % 360.0)


def circular_mean(angle: ArrayLike, axis: int | None = None) -> Floats:
    """Average directions as unit vectors, skipping NaN.

    Parameters
    ----------
    angle : array_like
        Directions. [deg]
    axis : int, optional
        Along which to average; all of them by default.

    Returns
    -------
    float or array
        The mean direction in [0, 360); NaN where nothing is left or the directions cancel. [deg]

    Examples
    --------
    >>> round(float(circular_mean([350, 20])), 6)
    5.0
    """
    radians = np.radians(np.asarray(angle, dtype=float))
    return direction_of(np.nansum(np.sin(radians), axis), np.nansum(np.cos(radians), axis))


def direction_of(sine: ArrayLike, cosine: ArrayLike) -> Floats:
    """Direction in [0, 360) of summed sines and cosines; NaN where they cancel."""
    direction = wrap_360(np.degrees(np.arctan2(sine, cosine)))
    return np.where(np.hypot(sine, cosine) > 1e-9, direction, np.nan)[()]
