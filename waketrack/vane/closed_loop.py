"""The vane's slope from its own log, while a controller acts on that vane."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.bootstrap import MIN_BLOCKS, block_counts, bootstrap_interval, effective_blocks
from waketrack.core.result import Interval
from waketrack.vane.forecast_error import Forecast, Moments
from waketrack.vane.lag import Response, fit_response
from waketrack.vane.log import EvenLog
from waketrack.vane.manoeuvres import Manoeuvres
from waketrack.vane.trigger import expected_starts

_RESAMPLES = 400
# Starts less likely than this are not worth their arithmetic.
_MIN_CHANCE = 1e-3
# The search starts between a sound vane's gain (1 / slope) and the paper's, and keeps to this range.
_FIRST_GAIN, _GAINS = 1.1, (0.6, 2.0)
# The copy of the controller is learnt again if the gain moved by more than this share.
_SETTLED = 0.05
_MAX_ROUNDS = 3
# Errors that more data do not reduce, as relative standard deviations: a floor, and a part for each
# second of timing that the log leaves open. They are the sizes seen in simulated logs with these faults.
_MODEL_ERROR, _MODEL_ERROR_PER_SECOND = 0.008, 0.004
_HIDDEN_GUST, _HIDDEN_GUST_PER_SECOND = 0.02, 0.04
# Hardly any yaw drive is faster than this (deg/s), so a larger step shows a heading that is seldom updated.
_FAST_DRIVE = 1.0
_Z95 = 1.96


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
    response = fit_response(log, manoeuvres)
    felt = response.apply(log.heading, log.interval)[log.source]
    # A heading that is logged late began to move earlier than it shows.
    early = log.samples(max(0.0, -response.delay))
    start, end = (np.maximum(at - early, 0) for at in (manoeuvres.start, manoeuvres.end))
    turns = Manoeuvres(start, end, manoeuvres.size)

    forecast = Forecast(log, felt, _FIRST_GAIN)
    used = int((forecast.usable(turns.start) & turns.counted(log.interval)).sum())
    largest = np.maximum.reduceat(np.abs(np.diff(log.heading, append=log.heading[-1])), manoeuvres.start)
    heading_interval = max(log.interval, float(np.median(largest)) / _FAST_DRIVE)
    if used < MIN_BLOCKS:
        return ClosedLoopFit(np.nan, (np.nan, np.nan), response, heading_interval, used)
    # The first row is the log itself.
    counts = np.vstack([np.ones(log.blocks), block_counts(log.blocks, _RESAMPLES, seed)])
    real = forecast.moments(turns.start, np.sign(turns.size))
    by_real = _gains(real, counts, _FIRST_GAIN)
    by_copy = _gains(*_copy_moments(forecast, log, turns, felt, by_real[0], counts))

    measured = np.mean(log.source == np.arange(log.source.size))
    unseen = heading_interval / measured - 1
    hidden = _HIDDEN_GUST + _HIDDEN_GUST_PER_SECOND * (unseen + abs(response.lag) / 2)
    gains, doubt = _blend(by_real, by_copy, hidden)
    gain = gains[0]
    model = np.hypot(_MODEL_ERROR, _MODEL_ERROR_PER_SECOND * np.hypot(unseen, response.lag))
    ends = bootstrap_interval(gain, gains[1:], effective_blocks(real.starts))
    low, high = gain + np.hypot(ends - gain, _Z95 * gain * np.hypot(doubt, model)) * [-1, 1]
    interval = (float(1 / high), float(1 / low)) if low > 0 else (np.nan, np.nan)
    return ClosedLoopFit(float(1 / gain), interval, response, heading_interval, used)


def _gains(moments: Moments, counts: Floats, near: float) -> Floats:
    gain = moments.solve(counts[:1], near)[0]
    return moments.solve(counts, gain) if np.isfinite(gain) else np.full(len(counts), np.nan)


def _copy_moments(
    forecast: Forecast, log: EvenLog, turns: Manoeuvres, felt: Floats, gain: float, counts: Floats
) -> tuple[Moments, Floats, float]:
    for _ in range(_MAX_ROUNDS):
        before = float(np.clip(np.nan_to_num(gain, nan=_FIRST_GAIN), *_GAINS))
        chances = expected_starts(log, turns, log.vane + before * felt, before)
        rows = np.flatnonzero(np.abs(chances) > _MIN_CHANCE)
        moments = forecast.moments(rows, chances[rows])
        gain = moments.solve(counts[:1], before)[0]
        if not abs(gain / before - 1) > _SETTLED:
            break
    return moments, counts, before


def _blend(by_real: Floats, by_copy: Floats, hidden: float) -> tuple[Floats, float]:
    """The blend with the least squared error, and the relative bias that it may keep.

    The real starts give the more precise gain, with a bias of about `hidden` (relative) from gusts that
    the log missed. The copy's starts have no such bias, but are vague if the copy is poor.
    """
    if np.isnan(by_real[0]):
        return by_copy, 0.0
    difference = (by_copy - by_real) / np.fmax(by_real[0], by_copy[0])
    if not np.isfinite(difference[0]) or np.isnan(difference).mean() > 0.1:
        return by_real, hidden
    variance = np.nanvar(difference[1:])
    # A difference beyond chance shows that the bias is larger than was assumed.
    bias = max(hidden**2, difference[0] ** 2 - 4 * variance)
    share = bias / (bias + variance)
    return by_real + share * (by_copy - by_real), float((1 - share) * np.sqrt(bias))
