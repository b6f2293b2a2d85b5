"""The line of a reference on the vane, where both have errors and only the reference states its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import stdtrit

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.bootstrap import block_bootstrap, longest_blocks
from waketrack.core.regression import ordinary_line, york_line

MIN_POINTS = 3
# Three points leave one degree of freedom, and now and then lie on a line by chance.
_MIN_SLOPE_POINTS = 4
# As a share of the slope. A wider half-width says no more than is known of any vane.
_MAX_SLOPE_ERROR = 0.25
# No ten-minute mean of a direction is better than this, in degrees.
_LEAST_ERROR = 0.05
_RESAMPLES = 400
# Below this, resampled stretches of time say less than Student's interval does.
_BOOTSTRAP_POINTS = 18


@dataclass(frozen=True)
class VaneLine:
    """A line through (`reading`, `misalignment`). Errors are half-widths of 95 % intervals."""

    slope: float
    """NaN if the points do not determine it."""
    slope_error: float
    reading: float
    misalignment: float
    misalignment_error: float
    vane_error: float
    """Standard deviation of a vane mean in degrees: the scatter that the reference's errors leave."""
    residual: Floats


def fit_line(time: Times, vane: Floats, true: Floats, true_error: Floats | None = None) -> VaneLine:
    """York's line. Without `true_error`, both sides are taken to err alike.

    The scatter cannot show whose it is. So the slope's interval also covers the slope that follows if
    it is all the reference's and, where that states no errors, if it is all the vane's.
    """
    stated = None if true_error is None else np.fmax(true_error, _LEAST_ERROR)
    if vane.size >= _MIN_SLOPE_POINTS and np.ptp(vane) > 0 and np.ptp(true) > 0:
        line = _sloping_line(time, vane, true, stated)
        if line.slope_error < _MAX_SLOPE_ERROR * abs(line.slope):
            # Errors in the vane make the slope's distribution lean towards steep lines.
            return replace(line, slope_error=line.slope_error / (1 - line.slope_error / abs(line.slope)))
    # Without a slope of its own, the line is taken to have that of a sound vane.
    residual = true - vane
    scatter = max(residual.std(ddof=1), _LEAST_ERROR if stated is None else np.median(stated))
    student = stdtrit(vane.size - 1, 0.975) * scatter / np.sqrt(vane.size)
    error = np.fmax(student, _resampled(time, lambda rows: residual[rows].mean()))
    return VaneLine(
        np.nan, np.nan, vane.mean(), true.mean(), float(error), np.nan, residual - residual.mean()
    )


def _sloping_line(time: Times, vane: Floats, true: Floats, stated: Floats | None) -> VaneLine:
    # Weights that a single small stated error cannot dominate.
    rough = 1.0 if stated is None else 1 / (stated**2 + np.median(stated) ** 2)
    plain = ordinary_line(vane, true, rough)
    inverse = ordinary_line(true, vane, rough).slope
    steepest = 1 / inverse if inverse else np.inf
    true_error = (
        np.full(vane.size, max(plain.scatter / np.sqrt(2), _LEAST_ERROR)) if stated is None else stated
    )
    vane_error = _remaining_error(true - plain(vane), true_error) / max(abs(plain.slope), _LEAST_ERROR)
    line = york_line(vane, true, vane_error, true_error)
    weights = 1 / (true_error**2 + (line.slope * vane_error) ** 2)
    reading = float(np.average(vane, weights=weights))
    residual = true - line(vane)

    def refit(rows: Ints) -> tuple[float, float]:
        part = ordinary_line(vane[rows], residual[rows], weights[rows])
        return part.slope, float(part(reading))

    standard = max(line.scatter, 1) * np.array([line.slope_error, weights.sum() ** -0.5])
    student = stdtrit(vane.size - 2, 0.975) * standard
    slope_error, level_error = np.fmax(student, _resampled(time, refit))
    attribution = max(abs(line.slope - plain.slope), abs(line.slope - steepest) if stated is None else 0.0)
    return VaneLine(
        line.slope,
        slope_error + attribution,
        reading,
        float(line(reading)),
        level_error,
        vane_error,
        residual,
    )


def _remaining_error(residual: Floats, error: Floats) -> float:
    """The standard deviation to add to `error` for a reduced chi-square of 1."""

    def excess(added: float) -> float:
        return float(np.sum(residual**2 / (error**2 + added**2)) - (residual.size - 2))

    return float(brentq(excess, 0, 2 * np.abs(residual).max())) if excess(0) > 0 else 0.0


def _resampled(time: Times, statistic: Callable[[Ints], ArrayLike]) -> Floats:
    """Half-widths from resampling whole stretches of time, which allows for serial correlation."""
    if time.size < _BOOTSTRAP_POINTS:
        return np.array(np.nan)
    return np.ptp(block_bootstrap(statistic, longest_blocks(time), _RESAMPLES), axis=-1) / 2
