"""How the turbulence that is left in a mean scan is correlated from point to point."""

import numpy as np
from scipy.linalg import lapack

from waketrack.core.arrays import Floats

# Eddies span about a rotor radius across the wind. Averaged over time they become streaks along it.
_EDDY_SIZE = 0.5
_STREAK_LENGTH = 5.0
# The share of the variance that neighbouring points do not have in common.
_UNSHARED = 0.1


def correlation(x: Floats, y: Floats, z: Floats, slope: float) -> Floats:
    """Correlation matrix of points (in rotor diameters) in a flow that runs along y = slope x."""
    # Single precision is ample, and makes the exponential several times cheaper.
    place = np.array([x / _STREAK_LENGTH, (y - slope * x) / _EDDY_SIZE, z / _EDDY_SIZE])
    place = (place - place.mean(axis=1, keepdims=True)).astype(np.float32)
    size, ones = np.sum(place**2, axis=0), np.ones(len(x), np.float32)
    work = np.vstack([place, size, ones]).T @ np.vstack([-2 * place, ones, size])
    np.sqrt(np.abs(work, out=work), out=work)
    np.exp(np.subtract(np.float32(np.log(1 - _UNSHARED)), work, out=work), out=work)
    np.fill_diagonal(work, 1.0)
    return work.astype(float)


def cholesky(correlation: Floats, extra_variance: Floats) -> Floats:
    """Lower Cholesky factor of the correlation matrix with a variance of each point's own added."""
    covariance = correlation.copy()
    np.fill_diagonal(covariance, 1 + extra_variance)
    return lapack.dpotrf(covariance.T, overwrite_a=True)[0].T
