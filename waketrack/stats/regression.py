"""Straight lines, `y = slope * x + offset`, under three assumptions about the errors.

Points with a missing value are left out. Where the rest define no line, every field is NaN.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError

# Directions tried first, since York's sum of squares can have several minima.
_START_ANGLES = 90
# The robust line needs this many points, and takes at most this many, as its cost grows with their square.
_FEWEST_ROBUST, _MOST_ROBUST = 8, 400
_OUTLIER_SIGMAS, _SIGMA_PER_MAD = 5.0, 1.4826


@dataclass(frozen=True)
class Line:
    """A fitted line. The standard errors assume independent points; see `core.bootstrap` otherwise."""

    slope: float = np.nan
    offset: float = np.nan
    slope_error: float = np.nan
    offset_error: float = np.nan
    scatter: float = np.nan
    """Root mean square of the weighted residuals in y; for `york_line`, 1 if the errors are as stated."""

    def __call__(self, x: ArrayLike) -> Floats:
        """The line's value at `x`."""
        return self.slope * np.asarray(x, dtype=float) + self.offset


def ordinary_line(x: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0) -> Line:
    """Least squares in y, for an x without error. `weights` are relative inverse variances.

    >>> line = ordinary_line([0, 1, 2], [1, 3, 5])
    >>> line.slope, line.offset
    (2.0, 1.0)
    """
    return orthogonal_line(x, y, np.inf, weights)


def orthogonal_line(x: ArrayLike, y: ArrayLike, error_ratio: float = 1.0, weights: ArrayLike = 1.0) -> Line:
    """Deming's line: `error_ratio` r is the standard deviation of y's error over that of x's.

    With the centred sums of squares and d = Syy - r^2 Sxx, the slope is
    (d + sqrt(d^2 + 4 r^2 Sxy^2)) / (2 Sxy). A ratio of 1 minimises the perpendicular distances,
    and an infinite one gives `ordinary_line`.

    >>> round(orthogonal_line([0, 1, 2, 3], [0, 2, 1, 3]).slope, 6)
    1.0
    """
    if not error_ratio > 0:
        raise SettingsError(None, f"the error ratio is {error_ratio}", "Give a positive number")
    x, y, weights = _complete(x, y, weights)
    x, y, weights = x[weights > 0], y[weights > 0], weights[weights > 0]
    if x.size < 2 or np.ptp(x) == 0:
        return Line()
    weights = weights / weights.mean()
    dx, dy = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    sxx, sxy, syy = weights @ (dx * dx), weights @ (dx * dy), weights @ (dy * dy)
    x_variance = error_ratio**-2.0
    excess = sxx - x_variance * syy
    root = np.sqrt(excess**2 + 4 * x_variance * sxy**2)
    if excess <= 0 and sxy == 0:
        return Line()
    # Two forms of one root, each free of cancellation on its side.
    slope = 2 * sxy / (excess + root) if excess > 0 else (root - excess) / (2 * x_variance * sxy)
    residual = dy - slope * dx
    scatter = np.sqrt(weights @ residual**2 / (x.size - 2)) if x.size > 2 else np.nan
    on_line = dx + slope * x_variance * residual / (1 + slope**2 * x_variance)
    # Noise in x widens the spread of the points on the line, and adds nothing to what they tell.
    spread = weights @ on_line**2
    signal = spread - (weights @ residual**2) * x_variance / (1 + slope**2 * x_variance) ** 2
    slope_error = scatter * np.sqrt(spread) / signal if signal > 0 else np.inf
    mean_x = np.average(x, weights=weights)
    return Line(
        float(slope),
        float(np.average(y, weights=weights) - slope * mean_x),
        float(slope_error),
        float(np.hypot(scatter / np.sqrt(x.size), mean_x * slope_error if mean_x else 0.0)),
        float(scatter),
    )


def york_line(x: ArrayLike, y: ArrayLike, x_error: ArrayLike, y_error: ArrayLike) -> Line:
    """The most likely line when each point has its own standard deviation on both axes.

    Minimises sum (y - slope x - offset)^2 / (y_error^2 + slope^2 x_error^2), York's problem for
    uncorrelated errors. The standard errors follow from the stated errors; multiply them by
    `scatter` where that exceeds 1.

    >>> round(york_line([0, 1, 2], [1, 3, 5], 0.1, [0.1, 0.2, 0.3]).slope, 6)
    2.0
    """
    from scipy.optimize import minimize_scalar

    x, y, x_error, y_error = _complete(x, y, x_error, y_error)
    x_variance, y_variance = x_error**2, y_error**2
    if np.any(x_variance + y_variance == 0):
        raise SettingsError(None, "a point has no error on either axis", "Give each point a positive error")
    if x.size < 2 or np.ptp(x) == 0:
        return Line()
    scale = (y.std() or 1.0) / x.std()

    def fit(slope: float) -> tuple[Floats, Floats]:
        weights = 1 / (y_variance + slope**2 * x_variance)
        residual = y - slope * x
        return weights, residual - weights @ residual / weights.sum()

    def squares(angle: float) -> float:
        weights, residual = fit(scale * np.tan(angle))
        return float(weights @ residual**2)

    step = np.pi / _START_ANGLES
    start = min(np.arange(-np.pi / 2 + step / 2, np.pi / 2, step), key=squares)
    best = minimize_scalar(squares, bounds=(start - step, start + step), options={"xatol": 1e-12})
    slope = scale * np.tan(best.x)
    weights, residual = fit(slope)
    on_line = x + slope * x_variance * weights * residual
    centre = np.average(on_line, weights=weights)
    slope_variance = 1 / (weights @ (on_line - centre) ** 2)
    return Line(
        float(slope),
        float(np.average(y - slope * x, weights=weights)),
        float(np.sqrt(slope_variance)),
        float(np.sqrt(1 / weights.sum() + centre**2 * slope_variance)),
        float(np.sqrt(best.fun / (x.size - 2))) if x.size > 2 else np.nan,
    )


def near_line(x: Floats, y: Floats, tolerance: float) -> Bools:
    """Which points are no outliers from Siegel's repeated-median line, which a faulty minority cannot move.

    An outlier lies over five robust standard deviations from that line, and over `tolerance` in y.
    """
    from scipy.stats import siegelslopes

    if x.size < _FEWEST_ROBUST or not np.ptp(x):
        return np.ones(x.size, bool)
    some = np.unique(np.linspace(0, x.size - 1, _MOST_ROBUST).astype(int))
    residual = y - (siegelslopes(y[some], x[some])[0] if np.ptp(x[some]) else 1.0) * x
    deviation = np.abs(residual - np.median(residual))
    return deviation <= max(_OUTLIER_SIGMAS * _SIGMA_PER_MAD * np.median(deviation), tolerance)


def _complete(*columns: ArrayLike) -> Floats:
    table = np.array(np.broadcast_arrays(*(np.asarray(column, dtype=float) for column in columns)))
    table = table.reshape(len(columns), -1)
    return table[:, np.isfinite(table).all(axis=0)]
