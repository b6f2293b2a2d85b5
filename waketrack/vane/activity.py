"""How much a turbine yaws: the statistics of table 1 in Rott et al. (2023)."""

import numpy as np

from waketrack.core.result import Result

_TEN_MINUTES_A_DAY = 144


class YawActivity(Result):
    """The work of the yaw drive in one mode of the controller."""

    days: float
    manoeuvres: int
    manoeuvres_per_10_min: float
    yaw_distance: float
    """Degrees."""
    yaw_distance_per_10_min: float


def yaw_activity(days: float, manoeuvres: int, yaw_distance: float) -> YawActivity:
    """Totals and their rates.

    >>> round(yaw_activity(20.95, 2869, 21954).yaw_distance_per_10_min, 2)
    7.28
    """
    periods = days * _TEN_MINUTES_A_DAY or np.nan
    return YawActivity(
        days=days,
        manoeuvres=manoeuvres,
        manoeuvres_per_10_min=manoeuvres / periods,
        yaw_distance=yaw_distance,
        yaw_distance_per_10_min=yaw_distance / periods,
    )


def reductions(normal: YawActivity, corrected: YawActivity) -> tuple[float, float]:
    """By how many per cent the rates of manoeuvres and of yaw distance fall; NaN if there were none."""
    return (
        100 * (1 - corrected.manoeuvres_per_10_min / (normal.manoeuvres_per_10_min or np.nan)),
        100 * (1 - corrected.yaw_distance_per_10_min / (normal.yaw_distance_per_10_min or np.nan)),
    )
