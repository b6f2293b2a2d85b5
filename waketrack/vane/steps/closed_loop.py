"""The vane's slope from its own log, while a controller acts on that vane.

With the gain g = 1 / slope, the wind in the vane's units is w = vane + g * heading. At the right gain the
nacelle's turns leave no trace in w. Let e(t; g) be the error of a forecast of w from its own past, made at t
(`forecast_error`), and s = +1 or -1 the direction of a turn. The gain solves

    E(g) = sum over the starts of turns of s e(t; g) = 0.                                          (1)

The real starts give `real_gain`. Gusts that the controller saw and the log missed bias it by a share of

    missed_gust_bias = 0.02 + 0.02 / s * (unlogged_seconds + smoothing / 2),                       (2)

where `unlogged_seconds` is the time between fresh samples beyond one second, and `smoothing` the vane's
fitted lag. The starts of a copy of the controller that sees only the log (`trigger`) have no such bias, but
are vaguer. The copy needs a gain to work with: `real_gain`, shrunk towards the usual 1.1 (spread 0.3),

    data_weight = 0.3^2 / (0.3^2 + missed_gust_bias^2 + var(real_gain))
    pilot_gain = 1.1 + data_weight * (real_gain - 1.1).                                            (3)

One Newton step of (1) from there, on the copy's starts, gives `copy_gain`. With d = copy_gain - real_gain and
b the bias of `real_gain`, the blend with the least expected squared error is

    gain = real_gain + copy_share * d,   copy_share = b^2 / (b^2 + var(d)),                        (4)

and it keeps a bias of (1 - copy_share) b. Variances come from resampling blocks of time. The 95 % interval
adds in squares the bootstrap's, that bias, and allowances for timing and for the form of the forecast.
"""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.bootstrap import MIN_BLOCKS, block_counts, bootstrap_interval, effective_blocks
from waketrack.core.result import Interval
from waketrack.vane.log import EvenLog
from waketrack.vane.manoeuvres import Manoeuvres
from waketrack.vane.steps.forecast_error import Moments, WindForecast
from waketrack.vane.steps.lag import Response, fit_response
from waketrack.vane.steps.trigger import expected_starts

_RESAMPLES = 400
# Where the search for the gain (1 / slope) starts: between a sound vane's and the paper's, and its spread.
_USUAL_GAIN, _GAIN_SPREAD = 1.1, 0.3
# Errors that more data do not reduce, as relative standard deviations of the sizes seen in simulated logs:
# a floor, and a part for each second of timing that the log leaves open.
_MODEL_ERROR, _MODEL_ERROR_PER_SECOND = 0.01, 0.004
# The share of what adapting the forecast changes that is taken to be still missing.
_FORECAST_DOUBT = 0.5
# The relative bias from gusts that the log missed, and its size if no copy of the controller can be made.
_MISSED_GUST, _MISSED_GUST_PER_SECOND, _UNKNOWN_CONTROLLER = 0.02, 0.02, 0.2
# Hardly any yaw drive is faster than this (deg/s), so a larger step shows a heading that is seldom updated.
_FAST_DRIVE = 1.0
_Z95, _CLEAR = 1.96, 2.5


@dataclass(frozen=True)
class ClosedLoopFit:
    """The slope and its 95 % interval (NaN if the log does not settle them), and what they rest on."""

    slope: float
    interval: Interval
    response: Response
    heading_interval: float
    """Seconds between updates of the heading, at least."""
    manoeuvres: int


def closed_loop_slope(log: EvenLog, manoeuvres: Manoeuvres, seed: int = 0) -> ClosedLoopFit:
    """The slope at which the nacelle's turns leave no trace in the wind, heading + slope * vane.

    The equations are in this module's docstring.
    """
    response, timing_doubt = fit_response(log, manoeuvres)
    lagged_heading = response.apply(log.heading, log.interval)[log.source]
    # The forecast is made when the vane's clock says that the turn began.
    start, end = (
        np.clip(at + log.samples(response.delay), 0, lagged_heading.size - 1)
        for at in (manoeuvres.start, manoeuvres.end)
    )
    turns = Manoeuvres(start, end, manoeuvres.size)
    heading_interval = _heading_interval(log, manoeuvres)
    forecast = WindForecast(log, lagged_heading, _USUAL_GAIN)
    used = int((forecast.usable(start) & turns.counted(log.interval)).sum())
    unsettled = ClosedLoopFit(np.nan, (np.nan, np.nan), response, heading_interval, used)
    if used < MIN_BLOCKS:
        return unsettled
    # The first row is the log itself.
    counts = np.vstack([np.ones(log.blocks), block_counts(log.blocks, _RESAMPLES, seed)])
    real = forecast.moments(start, np.sign(turns.size))
    real_gain = real.solve(counts, np.nan_to_num(real.solve(counts[:1], _USUAL_GAIN)[0], nan=_USUAL_GAIN))
    # With a gain of 0 the error is that of the vane alone, which must clearly show the turns.
    vane_only_error = real.error_and_rise(counts, 0.0)[0]
    if np.isnan(real_gain[0]) or not vane_only_error[0] < -_CLEAR * vane_only_error.std():
        return unsettled

    measured_share = np.mean(log.source == np.arange(log.source.size, dtype=log.source.dtype))
    unlogged_seconds = heading_interval / measured_share - 1
    missed_gust_bias = _MISSED_GUST + _MISSED_GUST_PER_SECOND * (unlogged_seconds + response.smoothing / 2)
    data_weight = _GAIN_SPREAD**2 / (_GAIN_SPREAD**2 + missed_gust_bias**2 + np.nanvar(real_gain))
    pilot_gain = _USUAL_GAIN + data_weight * (real_gain[0] - _USUAL_GAIN)
    copy = forecast.moments(*expected_starts(log, turns, log.vane + pilot_gain * lagged_heading, pilot_gain))
    gains, remaining_bias = _blend(real, real_gain, copy, counts, pilot_gain, missed_gust_bias)

    gain = gains[0]
    timing = max(timing_doubt, _MODEL_ERROR_PER_SECOND * np.hypot(unlogged_seconds, response.smoothing))
    # Where adapting the forecast matters, the wind is of a kind that a still better one would also change.
    adaptation_shift = np.nan_to_num(real.stationary().solve(counts[:1], real_gain[0])[0] - real_gain[0])
    model_error = np.hypot(gain * np.hypot(_MODEL_ERROR, timing), _FORECAST_DOUBT * adaptation_shift)
    ends = bootstrap_interval(gain, gains[1:], effective_blocks(real.starts))
    low, high = gain + np.hypot(ends - gain, _Z95 * np.hypot(remaining_bias, model_error)) * [-1, 1]
    if not low > 0:
        return unsettled
    return ClosedLoopFit(float(1 / gain), (float(1 / high), float(1 / low)), response, heading_interval, used)


def _heading_interval(log: EvenLog, manoeuvres: Manoeuvres) -> float:
    some = manoeuvres[np.arange(0, len(manoeuvres), 1 + len(manoeuvres) // 1000)]
    steps = [np.abs(np.diff(log.heading[a : b + 1])).max() for a, b in zip(some.start, some.end, strict=True)]
    return max(log.interval, float(np.median(steps)) / _FAST_DRIVE)


def _blend(
    real: Moments,
    real_gain: Floats,
    copy: Moments,
    counts: Floats,
    pilot_gain: float,
    missed_gust_bias: float,
) -> tuple[Floats, float]:
    """Eq. 4 for each resample, and the bias that remains. A copy unlike the real controller adds to b."""
    error, rise = copy.error_and_rise(counts, pilot_gain)
    if not rise[0] > 0:
        return real_gain, float(pilot_gain * np.hypot(missed_gust_bias, _UNKNOWN_CONTROLLER))
    # A single Newton step, since a poor copy's equation is flat and has roots that mean nothing.
    copy_gain = pilot_gain - error / rise[0]
    difference = copy_gain - real_gain
    real_rise = real.error_and_rise(counts[:1], pilot_gain)[1][0]
    likeness = np.clip(rise[0] / copy.starts.sum() / (real_rise / real.starts.sum()), 0, 1)
    bias = pilot_gain * np.hypot(missed_gust_bias, _UNKNOWN_CONTROLLER * (1 - likeness) ** 2)
    copy_share = bias**2 / (bias**2 + np.nanvar(difference))
    return real_gain + copy_share * difference, float((1 - copy_share) * bias)
