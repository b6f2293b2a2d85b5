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
    squares = np.zeros((len(x), len(x)), np.float32)
    for axis in (x / _STREAK_LENGTH, (y - slope * x) / _EDDY_SIZE, z / _EDDY_SIZE):
        single = axis.astype(np.float32)
        squares += np.square(single[:, None] - single)
    matrix = ((1 - _UNSHARED) * np.exp(-np.sqrt(squares))).astype(float)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def whitening(covariance: Floats) -> Floats:
    """The lower-triangular matrix that makes errors with this covariance independent and of size 1."""
    factor, _ = lapack.dpotrf(covariance, lower=True)
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
