"""Fitting the non-linear thrust model of the vane (Rott 2023) to a reference."""

from collections.abc import Callable

import numpy as np
import scipy  # It imports each of its parts when that is first used.
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.correction import ThrustTransfer, deflected
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.regression import orthogonal_line

MAX_OFFSET = 30.0
"""Degrees. A larger offset is no property of the vane, and would bend the curve in the wrong place."""
# s, p, offset and c_T0. Within these bounds the model can always be inverted.
_LOWER, _UPPER = np.array([-4.0, 0.2, -2 * MAX_OFFSET, 0.2]), np.array([1.9, 5.0, 2 * MAX_OFFSET, 0.95])
# Small angles show only the product s a, so p and c_T0 lean on these values and standard deviations.
_USUAL_P, _USUAL_THRUST = (2.0, 1.0), (0.8, 0.1)
_MIN_POINTS = 5
_STEP = 1e-3


def fit_thrust_model(
    vane: ArrayLike, reference: ArrayLike, error_ratio: float = 1.0, thrust_coefficient: float | None = None
) -> ThrustTransfer:
    """Fit the model of a vane behind a rotor that slows only the axial wind.

    A misalignment nu reads as mu, with tan(mu) = tan(nu) / (1 - s a) and the induction
    a = (1 - sqrt(1 - c_T0 cos(nu)^p)) / 2 [1]_. The fit minimises orthogonal distances. Small angles show
    only the product s a, so p and c_T0 lean on 2 +- 1 and 0.8 +- 0.1: trust the curve, not the single
    parameters.

    Parameters
    ----------
    vane : array_like
        Readings, clockwise. [deg]
    reference : array_like
        The true misalignment at each. [deg]
    error_ratio : float
        Standard deviation of the reference's noise over the vane's.
    thrust_coefficient : float, optional
        c_T0 of the aligned rotor, from 0.2 to 0.95, at which it is held.

    Returns
    -------
    ThrustTransfer
        s, p, c_T0 and the offset.

    References
    ----------
    .. [1] Rott (2023), Draft for non-linear wind vane correction model. Its last formula closes the root too
       early; this is the form that its derivation gives.

    Examples
    --------
    >>> true = np.linspace(-30, 30, 13)
    >>> round(fit_thrust_model(deflected(true, 0.7, 2, 0.8), true, thrust_coefficient=0.8).s, 3)
    0.7
    """
    if thrust_coefficient is not None and not _LOWER[3] <= thrust_coefficient <= _UPPER[3]:
        remedy = f"Give one from {_LOWER[3]} to {_UPPER[3]}"
        raise SettingsError(None, f"the thrust coefficient is {thrust_coefficient:g}", remedy)
    points = np.array([vane, reference], dtype=float)
    readings, true = points[:, np.isfinite(points).all(axis=0)]
    line = orthogonal_line(readings, true, error_ratio)
    if readings.size < _MIN_POINTS or not (line.slope > 0 and abs(line.offset) <= MAX_OFFSET):
        raise InsufficientDataError(
            None,
            "the points do not follow a vane's curve",
            f"Give {_MIN_POINTS} or more that rise, with an offset under {MAX_OFFSET:g} degrees",
        )
    scatter = line.scatter / np.hypot(1, line.slope / error_ratio)
    thrust = thrust_coefficient or _USUAL_THRUST[0]
    start = np.array([2 * (1 - line.slope) / (1 - np.sqrt(1 - thrust)), _USUAL_P[0], line.offset, thrust])
    free = 3 if thrust_coefficient else 4

    def residuals(values: Floats) -> Floats:
        s, p, offset, c = (*values, thrust)[:4]
        zero = deflected(offset, s, p, c)
        misfit = distances(lambda angle: deflected(angle, s, p, c) - zero, readings, true, error_ratio)
        leaning = np.array([(p - _USUAL_P[0]) / _USUAL_P[1], (c - thrust) / _USUAL_THRUST[1]])
        return np.r_[misfit, min(scatter, 3 * misfit.std()) * leaning]

    bounds = _LOWER[:free], _UPPER[:free]
    best = scipy.optimize.least_squares(residuals, np.clip(start[:free], *bounds), bounds=bounds, ftol=1e-7).x
    s, p, offset, thrust = (*best, thrust)[:4]
    return ThrustTransfer(s=s, p=p, thrust_coefficient=thrust, offset=offset)


def distances(
    reading: Callable[[Floats], Floats], vane: Floats, reference: Floats, error_ratio: float
) -> Floats:
    """Each point's signed distance in degrees from the curve vane = reading(reference).

    The vane's axis is stretched by `error_ratio`, the reference's error over the vane's, and the
    distance is taken from the tangent at the nearest point.
    """
    vane_variance, nearest = error_ratio**-2.0, reference
    for _ in range(2):
        value = reading(nearest)
        rise = (reading(nearest + _STEP) - value) / _STEP
        misfit, variance = vane - value - rise * (reference - nearest), rise**2 + vane_variance
        nearest = reference + rise * misfit / variance
    return misfit / np.sqrt(variance)
