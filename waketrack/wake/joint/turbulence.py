"""How the turbulence that is left in a mean scan is correlated from point to point."""

import numpy as np
from scipy.linalg import lapack

from waketrack.core.arrays import Floats

# Lengths in rotor diameters. What a mean scan keeps are the large eddies, drawn out into streaks along
# the wind, and the model's own smooth misfit.
_EDDY_SIZE = 1.0
_STREAK_LENGTH = 3.0
# The share of the variance that neighbouring points do not have in common.
_UNSHARED = 0.04
# The spiral that the swirl makes of a lopsided wake has finer detail than the model, within this radius.
_SPIRAL_RADIUS = 0.3
_SPIRAL_DETAIL = 0.3


def correlation(along: Floats, across: Floats, z: Floats) -> Floats:
    """(..., point, point) Correlation of points (..., point), placed along and across the wake."""
    # Single precision is ample, and makes the exponential and the factor several times cheaper.
    place = np.stack([along / _STREAK_LENGTH, across / _EDDY_SIZE, z / _EDDY_SIZE], -2, dtype=np.float32)
    size = (place * place).sum(axis=-2, keepdims=True)
    ones = np.ones_like(size)
    # All squared distances, |a|^2 + |b|^2 - 2 a.b, by one matrix product.
    left, right = np.concatenate([place, size, ones], -2), np.concatenate([-2 * place, ones, size], -2)
    work = left.swapaxes(-1, -2) @ right
    np.sqrt(np.abs(work, out=work), out=work)
    np.exp(np.subtract(np.float32(np.log(1 - _UNSHARED)), work, out=work), out=work)
    np.einsum("...ii->...i", work)[...] = 1.0
    return work


def cholesky(place: Floats, extra_variance: Floats, spiral: float) -> tuple[Floats, Floats]:
    """Upper Cholesky factor of the points' correlation with a variance of each one's own; and its diagonal.

    `place` (3, point) is as for `correlation`. `spiral` is the standard deviation of the misfit on the wake's
    axis, in units of the turbulence's.
    """
    along, across, z = place
    covariance = correlation(along, across, z)
    covariance.flat[:: len(z) + 1] = 1 + extra_variance
    if spiral:
        core = np.flatnonzero(across**2 + z**2 < (3 * _SPIRAL_RADIUS) ** 2)
        size = spiral * np.exp(-0.5 * (across[core] ** 2 + z[core] ** 2) / _SPIRAL_RADIUS**2)
        fine = correlation(along[core], across[core] / _SPIRAL_DETAIL, z[core] / _SPIRAL_DETAIL)
        covariance[np.ix_(core, core)] += size[:, None] * fine * size
    variance = covariance.diagonal().copy()
    # Below its diagonal the factor is left with numbers that mean nothing.
    return lapack.spotrf(covariance.T, lower=True, overwrite_a=True, clean=False)[0].T, variance
