"""From the angle of the wake to the misalignment of the rotor: Trujillo et al. (2016), appendix B."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.settings import Settings, TurbineSettings

# Typical of partial load, where the paper's turbine ran.
ASSUMED_THRUST = 0.8
# The vortex-cylinder model's fit of the skew, from Burton et al., Wind Energy Handbook (2001).
_SKEW_PER_INDUCTION = 0.6


def induction(thrust_coefficient: Any) -> Any:
    """Axial induction a = (1 - sqrt(1 - c_T)) / 2. Momentum theory ends at c_T = 1, so a stops at 0.5.

    >>> float(induction(0.75))
    0.25
    """
    return (1 - np.sqrt(1 - np.clip(thrust_coefficient, 0.0, 1.0))) / 2


def skew_factor(thrust_coefficient: Any) -> Any:
    """Wake angle over misalignment, 1 + 0.6 a.

    >>> float(skew_factor(0.75))
    1.15
    """
    return 1 + _SKEW_PER_INDUCTION * induction(thrust_coefficient)


def misalignment_from_wake_angle(wake_angle: Any, thrust_coefficient: Any) -> Any:
    """Misalignment = wake angle / (1 + 0.6 a), both in degrees, for numbers, arrays or DataArrays.

    >>> round(float(misalignment_from_wake_angle(-11.5, 0.75)), 6)
    -10.0
    """
    return wake_angle / skew_factor(thrust_coefficient)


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
    wake_angle: Floats, wake_angle_error: Floats, hub_speed: Floats, settings: Settings
) -> dict[str, Floats]:
    """The result variables that follow from each block's wake angle (degrees) and wind speed (m/s)."""
    turbine = settings.turbine
    if np.isnan(wake_angle).all() and turbine.thrust_coefficient is None and turbine.thrust_curve is None:
        # Without an angle, as from a single plane, the assumption is not worth a warning.
        turbine = turbine.model_copy(update={"thrust_coefficient": ASSUMED_THRUST})
    thrust = thrust_for(turbine, hub_speed)
    factor = skew_factor(thrust)
    misalignment = wake_angle / factor
    mounting = settings.lidar.mounting_uncertainty / factor
    return {
        "misalignment": misalignment,
        "misalignment_error": wake_angle_error / factor,
        "misalignment_mounting_error": np.where(np.isnan(misalignment), np.nan, mounting),
        "skew": wake_angle - misalignment,
        "thrust_coefficient": thrust,
    }
