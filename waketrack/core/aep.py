"""Annual energy production, and how much of it a misalignment costs."""

from dataclasses import dataclass
from math import gamma

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import SettingsError

HOURS_PER_YEAR = 8760.0
CUT_OUT = 25.0
"""Wind speed in m/s at which production ends."""
DEFAULT_EXPONENT = 2.0
"""Of the cosine in the power lost to misalignment. Theory gives 3; 2 errs on the side of a small gain."""

_EDGES = np.linspace(0.0, CUT_OUT, 501)
_SPEEDS = (_EDGES[1:] + _EDGES[:-1]) / 2
# A turbine of no particular make, for when only a share is wanted: cubic from 3 m/s to rated at 11 m/s.
_GENERIC_CURVE = (_EDGES, np.clip((_EDGES**3 - 3.0**3) / (11.0**3 - 3.0**3), 0, 1))
_SPECIFIC_POWER = 0.35  # [kW/m2] that rotor at 11 m/s, with a power coefficient of 0.43
_LEAST_DIAMETER = 10.0  # [m] a smaller one is a model's, or stands in for one that is not known

Curve = tuple[ArrayLike, ArrayLike]
"""Rising wind speeds in m/s and a value at each. The ends hold beyond them, and NaN is skipped."""


@dataclass(frozen=True)
class Weibull:
    """A site's distribution of wind speed, P(speed > u) = exp(-(u / A)^k).

    The default is that of Mittelmeier and Kuehn (2018).

    Parameters
    ----------
    scale : float
        A. [m/s]
    shape : float
        The exponent k.
    """

    scale: float = 8.0
    """A, in m/s."""
    shape: float = 2.0
    """k."""

    def __post_init__(self) -> None:
        if not (0 < self.scale < 50 and 0.5 <= self.shape <= 20):
            cause = f"a Weibull scale of {self.scale:g} m/s and shape of {self.shape:g} describe no wind"
            raise SettingsError(None, cause, "Give the scale, then the shape, such as 8 and 2")

    @classmethod
    def from_speeds(cls, wind_speed: ArrayLike) -> "Weibull":
        """From the mean and spread of measured speeds, with k = (std / mean)^-1.086."""
        speeds = np.asarray(wind_speed, dtype=float)
        speeds = speeds[speeds >= 0]
        if speeds.size < 2 or speeds.std() == 0:
            raise SettingsError(None, "the wind speeds have no spread", "Give the Weibull scale and shape")
        shape = float(np.clip((speeds.std() / speeds.mean()) ** -1.086, 0.5, 20))
        return cls(float(speeds.mean() / gamma(1 + 1 / shape)), shape)


def annual_energy(power_curve: Curve, wind: Weibull | None = None) -> float:
    """Weigh a power curve by a site's wind, at full availability.

    Parameters
    ----------
    power_curve : tuple of two arrays
        Rising wind speeds [m/s] and the power at each [kW]. It is zero below the first speed, and holds its
        last value up to 25 m/s.
    wind : Weibull, optional
        By default A = 8 m/s and k = 2.

    Returns
    -------
    float
        Energy in a year. [MWh]

    Examples
    --------
    >>> round(annual_energy(([0, 25], [1000, 1000])))
    8759
    """
    return float(_weights(wind) @ _at(power_curve, _SPEEDS, 0.0)) * HOURS_PER_YEAR / 1000


def energy_at_stake(
    misalignment: float | Curve,
    exponent: float = DEFAULT_EXPONENT,
    power_curve: Curve | None = None,
    wind: Weibull | None = None,
) -> float:
    """Give the share of an aligned turbine's annual energy that a steady misalignment costs.

    The rotor sees the wind speed u cos(misalignment)^(exponent / 3). Where power goes with the cube of
    the wind that costs cos^exponent, and well above rated wind speed nothing.

    Parameters
    ----------
    misalignment : float, or tuple of two arrays
        Of either sign; or rising wind speeds [m/s] and the misalignment at each. [deg]
    exponent : float
        Of the cosine. Theory gives 3; the default errs on the side of a small gain.
    power_curve : tuple of two arrays, optional
        Rising wind speeds [m/s] and the power at each. By default a generic one, rated at 11 m/s.
    wind : Weibull, optional
        By default A = 8 m/s and k = 2.

    Returns
    -------
    float
        From 0 to 1.

    Examples
    --------
    >>> round(100 * energy_at_stake(6.0), 1)
    0.7
    """
    curve = _GENERIC_CURVE if power_curve is None else power_curve
    angle = _at(misalignment, _SPEEDS) if isinstance(misalignment, tuple) else misalignment
    seen = _SPEEDS * np.cos(np.radians(angle)).clip(0) ** (exponent / 3)
    weights = _weights(wind)
    aligned = weights @ _at(curve, _SPEEDS, 0.0)
    return float(1 - weights @ _at(curve, seen, 0.0) / aligned) if aligned > 0 else np.nan


def generic_partial_load(rated_power: float | None, rotor_diameter: float) -> float:
    """The MWh a year that misalignment can lower, on a generic turbine and site. NaN for a model's rotor.

    Without a `rated_power` in kW, the rotor's area gives one.
    """
    if rated_power is None and rotor_diameter < _LEAST_DIAMETER:
        return np.nan
    rated = rated_power or _SPECIFIC_POWER * np.pi * rotor_diameter**2 / 4
    # The share that a small angle costs of the whole, over the share that it costs at partial load.
    partial = energy_at_stake(1.0) / (1 - np.cos(np.radians(1.0)) ** DEFAULT_EXPONENT)
    return float(partial * rated * annual_energy(_GENERIC_CURVE))


def _weights(wind: Weibull | None) -> Floats:
    wind = wind or Weibull()
    return -np.diff(np.exp(-((_EDGES / wind.scale) ** wind.shape)))


def _at(curve: Curve, speeds: Floats, below: float | None = None) -> Floats:
    x, y = (np.asarray(column, dtype=float) for column in curve)
    known = np.isfinite(x + y)
    if not known.any():
        return np.full(speeds.shape, np.nan)
    if np.any(np.diff(x[known]) <= 0):
        raise SettingsError(None, "the wind speeds of a curve do not rise", "Sort the curve by wind speed")
    return np.interp(speeds, x[known], y[known], left=below)
