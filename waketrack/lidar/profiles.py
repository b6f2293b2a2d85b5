"""Wind profiles fitted to mean speeds at a few heights, for many blocks at once.

Speeds are (block, height) with NaN where missing. Each block's result depends on its own row alone.
"""

import numpy as np

from waketrack.core.arrays import Floats

# Obukhov lengths are sought beyond +-10 m, on a scale that is linear near neutral.
_NEUTRAL_INVERSE_LENGTH = 1 / 2000
_STABILITY_LIMIT = float(np.arcsinh(0.1 / _NEUTRAL_INVERSE_LENGTH))
_SEARCH_POINTS = 21
_SEARCH_ROUNDS = 4
# Exponents beyond these come from a faulty sensor, and would be extrapolated to absurd speeds.
EXPONENT_LIMITS = (-0.5, 1.0)


def diabatic_shape(height: Floats, inverse_length: Floats) -> Floats:
    """ln z + psi(z / L), to which the Businger-Dyer speed is linear (Stull 1988). Heights are in m.

    psi is 4.7 z / L when stable. When unstable, with x = (1 - 15 z / L)^(1/4), it is
    -2 ln((1 + x) / 2) - ln((1 + x^2) / 2) + 2 atan x - pi / 2.

    >>> round(float(diabatic_shape(np.array(1.0), np.array(0.1))), 6)
    0.47
    """
    zeta = height * inverse_length
    x = np.sqrt(np.sqrt(1 - 15 * np.minimum(zeta, 0)))
    unstable = -np.log((1 + x) ** 2 * (1 + x**2) / 8) + 2 * np.arctan(x) - np.pi / 2
    return np.log(height) + np.where(zeta < 0, unstable, 4.7 * zeta)


def businger_dyer(heights: Floats, speeds: Floats, wanted: Floats) -> Floats:
    """Speeds (block, wanted) of the least-squares profile u* / k (ln(z / z0) + psi(z / L)).

    For a given L the fit is a straight line, so only L is searched. NaN where u* is not positive.
    """
    centre, reach = np.zeros(len(speeds)), _STABILITY_LIMIT
    for _ in range(_SEARCH_ROUNDS):
        trials = centre[:, None] + reach * np.linspace(-1, 1, _SEARCH_POINTS)
        trials = np.clip(trials, -_STABILITY_LIMIT, _STABILITY_LIMIT)
        shape = diabatic_shape(heights, _NEUTRAL_INVERSE_LENGTH * np.sinh(trials)[..., None])
        offset, slope = _line(shape, speeds[:, None])
        cost = np.nansum((offset + slope * shape - speeds[:, None]) ** 2, axis=-1)
        centre = trials[np.arange(len(speeds)), cost.argmin(axis=1)]
        reach *= 2 / (_SEARCH_POINTS - 1)
    inverse_length = _NEUTRAL_INVERSE_LENGTH * np.sinh(centre)[:, None]
    offset, slope = _line(diabatic_shape(heights, inverse_length), speeds)
    profile = np.maximum(offset + slope * diabatic_shape(wanted, inverse_length), 0)
    return np.where(slope > 0, profile, np.nan)


def power_law(heights: Floats, speeds: Floats, wanted: Floats, exponent: float) -> Floats:
    """Speeds (block, wanted) of u = c z^alpha, fitted in logarithms; alpha = `exponent` with one height."""
    x, y = np.log(heights), np.log(speeds)
    slope = np.clip(np.nan_to_num(_line(x, y)[1], nan=exponent), *EXPONENT_LIMITS)
    return np.exp(_mean(y - slope * x) + slope * np.log(wanted))


def _line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    x = np.where(np.isnan(y), np.nan, x)
    centred = x - _mean(x)
    variance = _mean(centred**2)
    slope = _mean(centred * y) / np.where(variance > 1e-12, variance, np.nan)
    return _mean(y - slope * x), slope


def _mean(values: Floats) -> Floats:
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    return np.nansum(values, axis=-1, keepdims=True) / np.where(count > 0, count, np.nan)
