"""The vane's slope from its own log, while a controller acts on that vane."""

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
_HIDDEN_GUST, _HIDDEN_GUST_PER_SECOND, _HIDDEN_CONTROLLER = 0.02, 0.02, 0.2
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

    The wind is forecast from its own past, which accounts for its return to the mean after the gust
    that set off a turn. With the right slope, the errors of those forecasts that are made at the start
    of a turn average zero, whichever way the nacelle then goes. That is solved for the real starts
    and for those of a copy of the controller (see `trigger`), and the two answers are blended.
    """
    response, timing_doubt = fit_response(log, manoeuvres)
    felt = response.apply(log.heading, log.interval)[log.source]
    # The forecast is made when the vane's clock says that the turn began.
    start, end = (
        np.clip(at + log.samples(response.delay), 0, felt.size - 1)
        for at in (manoeuvres.start, manoeuvres.end)
    )
    turns = Manoeuvres(start, end, manoeuvres.size)
    heading_interval = _heading_interval(log, manoeuvres)
    forecast = WindForecast(log, felt, _USUAL_GAIN)
    used = int((forecast.usable(start) & turns.counted(log.interval)).sum())
    unsettled = ClosedLoopFit(np.nan, (np.nan, np.nan), response, heading_interval, used)
    if used < MIN_BLOCKS:
        return unsettled
    # The first row is the log itself.
    counts = np.vstack([np.ones(log.blocks), block_counts(log.blocks, _RESAMPLES, seed)])
    real = forecast.moments(start, np.sign(turns.size))
    by_real = real.solve(counts, np.nan_to_num(real.solve(counts[:1], _USUAL_GAIN)[0], nan=_USUAL_GAIN))
    # With a gain of 0 the error is that of the vane alone, which must clearly show the turns.
    alone = real.error_and_rise(counts, 0.0)[0]
    if np.isnan(by_real[0]) or not alone[0] < -_CLEAR * alone.std():
        return unsettled

    unseen = heading_interval / np.mean(log.source == np.arange(felt.size)) - 1
    hidden = _HIDDEN_GUST + _HIDDEN_GUST_PER_SECOND * (unseen + response.smoothing / 2)
    trust = _GAIN_SPREAD**2 / (_GAIN_SPREAD**2 + hidden**2 + np.nanvar(by_real))
    near = _USUAL_GAIN + trust * (by_real[0] - _USUAL_GAIN)
    copy = forecast.moments(*expected_starts(log, turns, log.vane + near * felt, near))
    gains, doubt = _blend(real, by_real, copy, counts, near, hidden)

    gain = gains[0]
    timing = max(timing_doubt, _MODEL_ERROR_PER_SECOND * np.hypot(unseen, response.smoothing))
    # Where adapting the forecast matters, the wind is of a kind that a still better one would also change.
    adapting = np.nan_to_num(real.stationary().solve(counts[:1], by_real[0])[0] - by_real[0])
    model = np.hypot(gain * np.hypot(_MODEL_ERROR, timing), _FORECAST_DOUBT * adapting)
    ends = bootstrap_interval(gain, gains[1:], effective_blocks(real.starts))
    low, high = gain + np.hypot(ends - gain, _Z95 * np.hypot(doubt, model)) * [-1, 1]
    if not low > 0:
        return unsettled
    return ClosedLoopFit(float(1 / gain), (float(1 / high), float(1 / low)), response, heading_interval, used)


def _heading_interval(log: EvenLog, manoeuvres: Manoeuvres) -> float:
    some = manoeuvres[np.arange(0, len(manoeuvres), 1 + len(manoeuvres) // 1000)]
    steps = [np.abs(np.diff(log.heading[a : b + 1])).max() for a, b in zip(some.start, some.end, strict=True)]
    return max(log.interval, float(np.median(steps)) / _FAST_DRIVE)


def _blend(
    real: Moments, by_real: Floats, copy: Moments, counts: Floats, near: float, hidden: float
) -> tuple[Floats, float]:
    """The gain of each resample in the blend with the least squared error, and the bias that it may keep.

    The real starts give the more precise gain, with a relative bias of about `hidden` from gusts that
    the log missed. The copy's starts have no such bias, but are vague if the copy is poor.
    """
    error, rise = copy.error_and_rise(counts, near)
    if not rise[0] > 0:
        return by_real, float(near * np.hypot(hidden, _HIDDEN_CONTROLLER))
    # A single Newton step, since a poor copy's equation is flat and has roots that mean nothing.
    difference = near - error / rise[0] - by_real
    real_rise = real.error_and_rise(counts[:1], near)[1][0]
    likeness = np.clip(rise[0] / copy.starts.sum() / (real_rise / real.starts.sum()), 0, 1)
    bias = near * np.hypot(hidden, _HIDDEN_CONTROLLER * (1 - likeness) ** 2)
    share = bias**2 / (bias**2 + np.nanvar(difference))
    return by_real + share * difference, float((1 - share) * bias)
