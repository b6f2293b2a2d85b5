"""Two signs of the vane's offset that can be followed from day to day: power, and the flow equilibrium."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.core.result import Interval
from waketrack.stats.change_points import MIN_PERIODS, RowEvidence, Series
from waketrack.yaw.power_law import centred, ratio
from waketrack.yaw.rows import OperatingRows, SpeedBins

YEAR = np.timedelta64(365, "D")
_MIN_PERIOD_ROWS = 12
# A signal is followed only if its response to yaw is known to better than this share.
_MAX_SCALE_ERROR = 0.25
# A period with less than this share of the usual information has errors that are far from normal.
_MIN_INFORMATION = 0.05
_MIN_VARIANCE = 1e-8


class Step(NamedTuple):
    """An estimate and its standard error; by default unknown, so that every comparison with it is false."""

    size: float = np.nan
    error: float = np.nan

    @property
    def known(self) -> bool:
        """Whether there is an estimate."""
        return bool(np.isfinite(self.size + self.error))

    @property
    def interval(self) -> Interval:
        """95 %, for errors that are known from about thirty periods."""
        return self.size - 2.04 * self.error, self.size + 2.04 * self.error

    def times(self, factor: float) -> "Step":
        """In other units."""
        return Step(self.size * factor, self.error * abs(factor))

    def differs(self, other: "Step", errors: float) -> bool:
        """Whether the two are more than so many standard errors apart."""
        return bool(abs(self.size - other.size) > errors * np.hypot(self.error, other.error))


@dataclass(frozen=True)
class Trace:
    """The offset in degrees per period, as one method sees it. It may have a constant bias."""

    edges: Times
    series: Series
    scale_error: float = 0.0
    """Relative standard error common to all its changes."""
    exponent: float = np.nan
    """For a signal from power, the cosine's exponent that its curvature amounts to."""
    shape: Series | None = None
    """That exponent by period."""

    def step(self, time: np.datetime64, others: Times, reach: np.timedelta64 = 100 * YEAR) -> Step:
        """The step at a time, from the periods within `reach` that no step at `others` parts from it."""
        size, error = self.series.step_at(*self._window(time, others, reach))
        return Step(size, float(np.hypot(error, size * self.scale_error)))

    def exponents(self, time: np.datetime64, others: Times, reach: np.timedelta64) -> tuple[Step, Step]:
        """The exponent before and after a time, over the same periods."""
        if self.shape is None:
            return Step(), Step()
        before, after = self.shape.either_side(*self._window(time, others, reach))
        return _mean(self.shape, before), _mean(self.shape, after)

    def means(self, starts: Times) -> list[Step]:
        """The mean from each of these times to the next, and from the last on."""
        known = self.series.known
        part = starts.searchsorted(self.edges[known + 1] - np.diff(self.edges)[known] // 2) - 1
        return [_mean(self.series, known[part == number]) for number in range(starts.size)]

    def _window(self, time: np.datetime64, others: Times, reach: np.timedelta64) -> tuple[int, Ints, int]:
        middles = self.edges[:-1] + np.diff(self.edges) // 2
        periods = int(reach / np.diff(self.edges).max())
        return int(middles.searchsorted(time)), middles.searchsorted(others), periods


def _mean(series: Series, at: Ints) -> Step:
    weight = 1 / series.variance[at]
    return Step(float(weight @ series.value[at] / weight.sum()), weight.sum() ** -0.5) if at.size else Step()


@dataclass(frozen=True)
class OffsetSeries(Trace):
    """A trace with the rows behind it, which date a change."""

    evidence: RowEvidence = field(kw_only=True)

    @property
    def trace(self) -> Trace:
        """Without the rows."""
        return Trace(self.edges, self.series, self.scale_error, self.exponent, self.shape)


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
    evidence = RowEvidence(rows.time, score, information)
    # log cos(v)^k is about -k v^2 / 2.
    curved = curved * -(np.radians(1) ** 2) / 2
    shape = series_of(RowEvidence(rows.time, curved * response, curved**2), period, periods)
    exponent = -2 * curvature / np.radians(1) ** 2
    return OffsetSeries(
        edges, series_of(evidence, period, periods), error, exponent, shape, evidence=evidence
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
            "Give a longer log, or `method=power`",
        )
    rest = difference - np.column_stack(terms) @ coefficients
    precision = 1 / max(residual.var(), _MIN_VARIANCE)
    lever = coefficients[0] * spread
    series = series_of(
        RowEvidence(rows.time, rest * lever * precision, lever**2 * precision), period, periods
    )
    # Once a change is certain, the shift of the level dates it far better than the equilibrium can.
    lever = coefficients[1] + coefficients[0] * speed
    rest = _freed(rest - rest.mean(), speed, np.zeros(speed.size, int))
    evidence = RowEvidence(rows.time, rest * lever * precision, lever**2 * precision)
    return OffsetSeries(edges, series, error, evidence=evidence)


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


def series_of(evidence: RowEvidence, period: Ints, periods: int) -> Series:
    """The estimate of each period that has enough rows, from those of its rows."""
    total = np.bincount(period, evidence.information, periods)
    filled = np.bincount(period, minlength=periods) >= _MIN_PERIOD_ROWS
    usual = np.median(total[filled]) if filled.any() else np.inf
    total = np.where(filled & (total > _MIN_INFORMATION * usual), total, 0.0)
    value = ratio(np.bincount(period, evidence.score, periods), total)
    return Series(value, ratio(np.ones(periods), total, np.inf)).calibrated()
