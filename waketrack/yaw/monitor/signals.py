"""Two signs of the vane's offset that can be followed from day to day: power, and the flow equilibrium."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.scada.change_points import MIN_PERIODS, RowEvidence, Series
from waketrack.yaw.rows import OperatingRows, SpeedBins
from waketrack.yaw.sums import centred, ratio

YEAR = np.timedelta64(365, "D")
_MIN_PERIOD_ROWS = 12
# A signal is followed only if its response to yaw is known to better than this share.
_MAX_SCALE_ERROR = 0.25
# A period with less than this share of the usual information has errors that are far from normal.
_MIN_INFORMATION = 0.05
_MIN_VARIANCE = 1e-8


@dataclass(frozen=True)
class OffsetSeries:
    """The offset in degrees per period, as one method sees it. It may have a constant bias."""

    series: Series
    evidence: RowEvidence
    """For dating a change."""
    scale_error: float
    """Relative standard error common to all its changes."""


def power_signal(rows: OperatingRows, bins: SpeedBins, edges: Times) -> OffsetSeries:
    """Where each period's parabola of log power against the vane peaks. All share one curvature."""
    period, periods = np.searchsorted(edges, rows.time, "right") - 1, edges.size - 1
    group = period * bins.centres.size + bins.index
    speed, power = (centred(np.log(rows[name]), group) for name in ("wind_speed", "power"))
    vane, square = centred(rows["vane"], group), centred(rows["vane"] ** 2, group)
    power = _freed(power, speed, bins.index)
    freedom = bins.counts - np.bincount(np.flatnonzero(np.bincount(group)) % bins.centres.size)
    variance = np.bincount(bins.index, power**2) / np.maximum(freedom, 1)
    scale = np.maximum(variance, _MIN_VARIANCE)[bins.index] ** -0.5
    power, vane, square = power * scale, vane * scale, square * scale
    curved, response = _freed(square, vane, period), _freed(power, vane, period)
    curvature = float(ratio(curved @ response, curved @ curved))
    error = _relative_error(curvature, curved, response - curvature * curved, period)
    if not (curvature < 0 and error < _MAX_SCALE_ERROR):
        raise InsufficientDataError(
            rows.source,
            "power does not clearly fall on both sides of a vane reading",
            "Give a longer log, best of one-minute means",
        )
    lever = 2 * curvature * vane
    score, information = (power - curvature * square) * lever, lever**2
    # An anemometer that responds to yaw biases each speed differently, and each day has other speeds.
    scores, informations = (
        np.bincount(group, values, periods * bins.centres.size).reshape(periods, -1)
        for values in (score, information)
    )
    bias: Floats = np.zeros(bins.centres.size)
    for _ in range(20):
        level = ratio(scores.sum(axis=1) - informations @ bias, informations.sum(axis=1), 0.0)
        bias = ratio(scores.sum(axis=0) - level @ informations, informations.sum(axis=0), 0.0)
    score = score - information * bias[bins.index]
    return OffsetSeries(
        _series(score, information, period, periods), RowEvidence(rows.time, score, information), error
    )


def equilibrium_signal(rows: OperatingRows, edges: Times) -> OffsetSeries:
    """The flow equilibrium per period, from difference = (c + d u) (vane + offset) + f(u) + level.

    Each period has its own level, so an anemometer that drifts by a constant raises no alarm.
    """
    period, periods = np.searchsorted(edges, rows.time, "right") - 1, edges.size - 1
    difference, vane = rows["difference"], rows["vane"]
    speed = rows["mean_speed"] - rows["mean_speed"].mean()
    spread = centred(speed, period)
    terms = [speed * vane, vane, speed**2, speed**3]
    design = np.column_stack([_freed(centred(term, period), spread, period) for term in terms])
    response = _freed(centred(difference, period), spread, period)
    coefficients = np.linalg.lstsq(design, response)[0]
    residual = response - design @ coefficients
    own = design[:, 0] - design[:, 1:] @ np.linalg.lstsq(design[:, 1:], design[:, 0])[0]
    error = _relative_error(coefficients[0], own, residual, period)
    if not error < _MAX_SCALE_ERROR:
        raise InsufficientDataError(
            rows.source,
            "the two anemometers' difference does not clearly respond to vane and wind speed together",
            "Give a longer log, or use --method power",
        )
    rest = difference - np.column_stack(terms) @ coefficients
    precision = 1 / max(residual.var(), _MIN_VARIANCE)
    lever = coefficients[0] * spread
    series = _series(rest * lever * precision, lever**2 * precision, period, periods)
    # Once a change is certain, the shift of the level dates it far better than the equilibrium can.
    lever = coefficients[1] + coefficients[0] * speed
    rest = _freed(rest - rest.mean(), speed, np.zeros(speed.size, int))
    return OffsetSeries(series, RowEvidence(rows.time, rest * lever * precision, lever**2 * precision), error)


def _freed(values: Floats, other: Floats, group: Ints) -> Floats:
    """Values less their regression on another centred column, within each group."""
    slope = ratio(np.bincount(group, values * other), np.bincount(group, other**2), 0.0)
    return values - slope[group] * other


def _relative_error(coefficient: float, regressor: Floats, residual: Floats, period: Ints) -> float:
    """From the scatter between periods; infinite if there are too few of them."""
    if (
        np.count_nonzero(np.bincount(period)) < MIN_PERIODS
        or not abs(coefficient) * (regressor @ regressor) > 1e-9
    ):
        return np.inf
    scatter = np.linalg.norm(np.bincount(period, regressor * residual))
    return float(scatter / (regressor @ regressor) / abs(coefficient))


def _series(score: Floats, information: Floats, period: Ints, periods: int) -> Series:
    total = np.bincount(period, information, periods)
    filled = np.bincount(period, minlength=periods) >= _MIN_PERIOD_ROWS
    usual = np.median(total[filled]) if filled.any() else np.inf
    total = np.where(filled & (total > _MIN_INFORMATION * usual), total, 0.0)
    value = ratio(np.bincount(period, score, periods), total)
    return Series(value, ratio(np.ones(periods), total, np.inf)).calibrated()
