"""From the angle of the wake to the misalignment of the rotor: Trujillo et al. (2016), appendix B."""

from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.settings import Settings, TurbineSettings

# Typical of partial load, where the paper's turbine ran.
ASSUMED_THRUST = 0.8
# The vortex-cylinder model's fit of the skew, from Burton et al., Wind Energy Handbook (2001).
_SKEW_PER_INDUCTION = 0.6
# In rotor diameters. Near wakes end between 2 in strong turbulence and 5 in stable air.
NEAR_WAKE = 3.0
# That range makes the faded part of the skew uncertain by this share of itself.
FADING_UNCERTAINTY = 0.5
# The standard uncertainty of the 0.6. At c_T = 0.8 a lifting line's skew of c_T / 4 amounts to 0.7, and
# the momentum balance's c_T / 2 to 1.45; wakes that are carried by the wind alone have 0.
_SKEW_LAW_ERROR = 0.35
# A wake travels at about this share of the free wind: between the air in it and the air around it.
CONVECTION = 0.8

Values = TypeVar("Values", float, Floats, xr.DataArray)


def induction(thrust_coefficient: Values) -> Values:
    """Axial induction a = (1 - sqrt(1 - c_T)) / 2. Momentum theory ends at c_T = 1, so a stops at 0.5.

    >>> float(induction(0.75))
    0.25
    """
    return cast(Values, (1 - np.sqrt(1 - np.clip(thrust_coefficient, 0.0, 1.0))) / 2)


def skew_factor(thrust_coefficient: Values, share: float | Floats = 1.0) -> Values:
    """Wake angle over misalignment, 1 + 0.6 a, where the path still has this `share` of its skew.

    >>> float(skew_factor(0.75))
    1.15
    """
    factor: Any = 1 + _SKEW_PER_INDUCTION * induction(thrust_coefficient) * share
    return factor


def skew_law_error(thrust_coefficient: Values, share: float | Floats = 1.0) -> Values:
    """The relative standard uncertainty of `skew_factor`, from the spread of the laws for it.

    >>> round(float(skew_law_error(0.75)), 3)
    0.076
    """
    error: Any = _SKEW_LAW_ERROR * induction(thrust_coefficient) * share
    return error / skew_factor(thrust_coefficient, share)


def travel_time(stations: ArrayLike, wind_speed: Values) -> Values:
    """Seconds since the air whose direction a path shows passed the rotor; `stations` are in m.

    A line from the rotor's centre leans on each station with the square of its distance.

    >>> round(travel_time([100, 300], 10.0))
    35
    """
    x = np.asarray(stations, dtype=float)
    return float(np.sum(x**3) / np.sum(x**2)) / (CONVECTION * wind_speed)


def skew_reach(x: ArrayLike) -> Floats:
    """The deflection at `x` over the initial skew; both lengths are in rotor diameters.

    The skew is the wake's sideways momentum over its mass. It holds through the near wake, and then falls
    as the wake's area grows, with the square of the distance.

    >>> skew_reach([1, 3, 9]).tolist()
    [1.0, 3.0, 5.0]
    """
    x = np.asarray(x, dtype=float)
    return np.where(x <= NEAR_WAKE, x, NEAR_WAKE * (2 - NEAR_WAKE / np.maximum(x, NEAR_WAKE)))


def skew_share(stations: ArrayLike, *, through_rotor: bool = False) -> float:
    """The share of the initial skew in a straight line fitted to the path at `stations` (rotor diameters).

    The line is free, unless it is tied `through_rotor` or there is only one station.

    >>> skew_share([1, 2, 3]), round(skew_share([3, 4, 5, 6, 7]), 2)
    (1.0, 0.42)
    """
    x = np.asarray(stations, dtype=float)
    lever = x if through_rotor or np.ptp(x) == 0 else x - x.mean()
    return float(lever @ skew_reach(x) / (lever @ x))


def misalignment_from_wake_angle(
    wake_angle: Values, thrust_coefficient: Values | float, stations: ArrayLike | None = None
) -> Values:
    """Remove from a wake's angle the skew that the rotor's thrust adds.

    misalignment = wake_angle / (1 + 0.6 a s), with the axial induction a = (1 - sqrt(1 - c_T)) / 2 [1]_.
    The share s of the skew is 1 up to 3 rotor diameters downstream and (3 / x)^2 beyond.

    Parameters
    ----------
    wake_angle : float, array or DataArray
        Angle from the rotor axis to the wake's path, clockwise seen from above. [deg]
    thrust_coefficient : float, array or DataArray
        c_T of the aligned rotor, from 0 to 1.
    stations : array, optional
        Where the straight line that gave `wake_angle` was fitted to the path. Without them it is
        taken to lie in the near wake. [rotor diameters]

    Returns
    -------
    float, array or DataArray
        Wind direction minus nacelle heading. [deg]

    References
    ----------
    .. [1] Trujillo et al. (2016), appendix B.

    Examples
    --------
    >>> round(float(misalignment_from_wake_angle(-11.5, 0.75)), 6)
    -10.0
    >>> round(float(misalignment_from_wake_angle(-11.5, 0.75, stations=[3, 5, 7])), 1)
    -10.8
    """
    share = 1.0 if stations is None else skew_share(stations)
    thrust: Any = thrust_coefficient
    return wake_angle / skew_factor(thrust, share)


def thrust_for(turbine: TurbineSettings, wind_speed: ArrayLike) -> Floats:
    """Thrust coefficient at each hub-height wind speed (m/s).

    It comes from the turbine's curve (held level beyond its ends), else from its constant, else it is
    0.8, with a warning. Where the speed is unknown, a curve gives way to the constant, or to NaN.
    """
    speed = np.asarray(wind_speed, dtype=float)
    constant = turbine.thrust_coefficient
    if turbine.thrust_curve is not None:
        speeds, thrusts = np.transpose(turbine.thrust_curve)
        fallback = np.nan if constant is None else constant
        return np.where(np.isnan(speed), fallback, np.interp(speed, speeds, thrusts))
    if constant is None:
        warn(
            f"No thrust coefficient is given, so {ASSUMED_THRUST} is assumed. Above rated wind speed this "
            "makes the misalignment up to 14 % too small. Set turbine.thrust_coefficient or thrust_curve."
        )
    return np.full(speed.shape, ASSUMED_THRUST if constant is None else constant)


def misalignment_arrays(
    wake_angle: Floats,
    wake_angle_error: Floats,
    hub_speed: Floats,
    settings: Settings,
    share: float | Floats = 1.0,
) -> dict[str, Floats]:
    """The result variables that follow from each block's wake angle (degrees) and wind speed (m/s).

    `share` is the `skew_share` of the line that gave the angle. Its uncertainty goes into the error.
    """
    turbine = settings.turbine
    if np.isnan(wake_angle).all() and turbine.thrust_coefficient is None and turbine.thrust_curve is None:
        # Without an angle, as from a single plane, the assumption is not worth a warning.
        turbine = turbine.model_copy(update={"thrust_coefficient": ASSUMED_THRUST})
    thrust = thrust_for(turbine, hub_speed)
    factor = skew_factor(thrust, share)
    misalignment = wake_angle / factor
    fading = FADING_UNCERTAINTY * (skew_factor(thrust) - factor) * misalignment
    mounting = settings.lidar.mounting_uncertainty / factor
    return {
        "misalignment": misalignment,
        "misalignment_error": np.hypot(wake_angle_error, fading) / factor,
        "misalignment_mounting_error": np.where(np.isnan(misalignment), np.nan, mounting),
        "misalignment_skew_error": skew_law_error(thrust, share) * np.abs(misalignment),
        "skew": wake_angle - misalignment,
        "thrust_coefficient": thrust,
    }
