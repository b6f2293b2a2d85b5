"""How the logged vane follows the logged heading: its own lag, a logger's filter, a clock offset."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_toeplitz, toeplitz

from waketrack.core.arrays import Floats, Ints
from waketrack.stats.smoothing import convolve
from waketrack.vane.log import EvenLog, Manoeuvres

MAX_DELAY = 20.0
"""Largest clock offset between vane and heading that is looked for, in s."""
_DELAYS = np.r_[-MAX_DELAY:-6, -6:6:0.5, 6 : MAX_DELAY + 1]
_TIME_CONSTANTS = (0.0, *np.arange(0.5, 5, 0.5), *np.geomspace(5, 40, 43))
_WINDOWS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 45, 60)
_DIRECT_SHARES = (*np.arange(0.6, 0.96, 0.025), 1.05, 1.1, 1.15, 1.2)
# Smoothed for longer than this (s), the vane's error looks like the wind's own return to the mean.
_MAX_DIRECT_SMOOTHING = 15.0
_KERNEL_SECONDS = 180.0
# The wind's memory, in s. A shorter one leaves its return to the mean to be mistaken for lag.
_MEMORY = 400.0
# What a delay or a filter must add to twice the log-likelihood: about three standard deviations.
_EVIDENCE = 10.0
# The busiest hours of a long log settle the lag.
_MAX_HOURS = 96
_MAX_ROUNDS = 6
# Other clocks are looked for within this many seconds, and must match by this many standard deviations.
_MAX_CLOCK_OFFSET, _CLEAR_MATCH = 7500.0, 6.0


@dataclass(frozen=True)
class Response:
    """A delay, followed by a first-order lag or a moving average. All in s."""

    delay: float = 0.0
    time_constant: float = 0.0
    window: float = 0.0
    direct: float = 0.0
    """The share of a turn that shows at once. Where the reading is a smoothed wind direction minus the
    heading, only the vane's own error is smoothed, and this is the slope."""

    @property
    def smoothing(self) -> float:
        """The mean age of what the filter averages."""
        return self.time_constant + self.window / 2

    @property
    def lag(self) -> float:
        """Seconds by which the vane trails a steady turn; negative if the heading is logged late."""
        return self.delay + (1 - self.direct) * self.smoothing

    @property
    def at_limit(self) -> bool:
        """Whether the delay or the lag is the longest that is looked for, and so may be longer still."""
        return abs(self.delay) >= MAX_DELAY or self.time_constant >= _TIME_CONSTANTS[-1]

    def apply(self, heading: Floats, interval: float) -> Floats:
        """The heading as the vane feels it."""
        if self == Response():
            return heading
        kernel, lead = _kernels([self], interval)[0], _lead(interval)
        return convolve(np.pad(heading, (kernel.size - 1 - lead, lead), "edge"), kernel)


def fit_response(log: EvenLog, manoeuvres: Manoeuvres) -> tuple[Response, float]:
    """The response under which a long autoregression best predicts vane + heading / slope.

    Also the relative spread of the slopes under all responses, each weighted by how well it fits.
    """
    candidates, kernels, cost, prior = _candidates(log.interval)
    direct = np.array([each.direct for each in candidates])
    lead, size = _lead(log.interval), kernels.shape[1]
    rows, vane, heading, scale = _changes(log, manoeuvres)
    source = np.minimum(np.searchsorted(rows, log.source[rows]), rows.size - 1)
    onset = np.zeros(log.vane.size)
    onset[manoeuvres.start + 1] = np.sign(manoeuvres.size)
    onset = onset[rows]
    best, gain = 0, 1.1
    for _ in range(_MAX_ROUNDS):
        felt = candidates[best].apply(np.cumsum(heading), log.interval)
        wind = vane + gain * np.diff(felt[source], prepend=felt[0])
        whitener = _whitener(wind / scale, log)
        # Bridged gaps get the turn that the vane would have shown, or they would pass for lag.
        surprise, turned, full = (
            _whitened(series, whitener) / scale
            for series in (wind - gain * np.diff(felt, prepend=felt[0]), heading, wind)
        )
        cross = -_products(surprise, turned, -lead, size)
        power = toeplitz(_products(turned, turned, 0, size))
        # The gust that set off a manoeuvre may show only after its start, and is no sign of lag.
        if count := onset @ onset:
            overlap = _products(onset, turned, -lead, size)
            cross += overlap * (onset @ surprise) / count
            power -= np.outer(overlap, overlap) / count
        fit, norm = kernels @ cross, ((kernels @ power) * kernels).sum(axis=1)
        gains = np.clip(fit / np.maximum(norm, 1e-12), 0.5, 2.5)
        gains = np.where(direct > 0, 1 / np.maximum(direct, 1e-12), gains)
        score = (2 * gains * fit - gains**2 * norm) / (full.var() + 1e-12)
        chosen = int(np.argmax(score - cost))
        if chosen == best and abs(gains[chosen] - gain) < 0.03:
            break
        best, gain = chosen, gains[chosen]
    weights = prior * np.exp((score - score.max()) / 2)
    return candidates[best], float(np.sqrt(np.average((gains / gains[best] - 1) ** 2, weights=weights)))


def clock_offset(log: EvenLog, manoeuvres: Manoeuvres) -> float:
    """Seconds by which the vane shows the turns late, if that is clearly beyond `MAX_DELAY`; else 0."""
    rows, vane, heading, scale = _changes(log, manoeuvres)
    whitener = _whitener(vane / scale, log)
    reach = min(log.samples(_MAX_CLOCK_OFFSET), rows.size // 4)
    vane, heading = (_whitened(series, whitener) / scale for series in (vane, heading))
    match, delays = (
        -_products(vane, heading, -reach, 2 * reach + 1),
        np.arange(-reach, reach + 1) * log.interval,
    )
    best, nearby = np.argmax(match), np.abs(match[np.abs(delays) <= MAX_DELAY]).max()
    chance = 1.4826 * np.median(np.abs(match))
    return float(delays[best]) if match[best] > max(_CLEAR_MATCH * chance, 1.5 * nearby) else 0.0


def _changes(log: EvenLog, manoeuvres: Manoeuvres) -> tuple[Ints, Floats, Floats, Floats]:
    """The busiest samples, the steps of vane and heading in them, and how gusty they are."""
    rows = _busy_rows(log, manoeuvres)
    joined = (np.diff(log.segment[rows], prepend=-1) == 0) & (np.diff(rows, prepend=-2) == 1)
    vane, heading = (np.diff(series[rows], prepend=0.0) * joined for series in (log.vane, log.heading))
    # Gusty hours must not drown the quiet ones.
    half = log.samples(900)
    scale = convolve(np.pad(np.abs(vane), half), np.hanning(2 * half + 1))
    return rows, vane, heading, np.maximum(scale / (scale.mean() + 1e-12), 0.2)


def _lead(interval: float) -> int:
    return int(np.ceil(MAX_DELAY / interval))


def _kernels(responses: list[Response], interval: float) -> Floats:
    """For each response the weights of the heading's samples, from `MAX_DELAY` ahead to the past."""
    fields = [(each.delay, each.time_constant, each.window, each.direct) for each in responses]
    delay, time_constant, window, direct = np.array(fields).T[..., None]
    samples = np.arange(-_lead(interval), round(_KERNEL_SECONDS / interval))
    whole, part = np.divmod(delay / interval, 1)
    age = samples - whole
    decay = np.exp(-np.abs(age) * interval / np.where(time_constant > 0, time_constant, np.inf))
    smooth = decay * (age >= 0) * ((time_constant > 0) | (age < np.maximum(1, np.round(window / interval))))
    kernels = (1 - part) * smooth
    kernels[:, 1:] += part * smooth[:, :-1]
    return (1 - direct) * kernels / kernels.sum(axis=1, keepdims=True) + direct * (samples == 0)


@cache
def _candidates(interval: float) -> tuple[list[Response], Floats, Floats, Floats]:
    """The responses, their kernels, the evidence that each needs, and its weight beforehand."""
    filters = [(float(tau), 0.0) for tau in _TIME_CONSTANTS if tau == 0 or tau > interval / 4]
    filters += [(0.0, float(window)) for window in _WINDOWS if window >= 2 * interval]
    responses = [Response(float(delay), *pair) for delay in sorted(_DELAYS, key=abs) for pair in filters]
    partial = [Response(0.0, *pair, direct) for direct in _DIRECT_SHARES for pair in filters[1:]]
    responses += [each for each in partial if each.smoothing <= _MAX_DIRECT_SMOOTHING]
    parts = np.array([(bool(each.delay), bool(each.smoothing), bool(each.direct)) for each in responses])
    # Every kind of response is as likely as any other, however many of it are tried.
    _, kind, counts = np.unique(parts @ [1, 2, 4], return_inverse=True, return_counts=True)
    kernels = _kernels(responses, interval)
    return responses, kernels, _EVIDENCE * parts[:, :2].sum(axis=1), 1 / counts[kind]


def _busy_rows(log: EvenLog, manoeuvres: Manoeuvres) -> Ints:
    hour = log.samples(3600)
    counts = np.bincount(manoeuvres.start // hour, minlength=-(-log.vane.size // hour))
    chosen = np.sort(np.argsort(-counts, kind="stable")[:_MAX_HOURS])
    rows = (chosen[:, None] * hour + np.arange(hour)).ravel()
    return rows[rows < log.vane.size]


def _products(first: Floats, second: Floats, lowest: int, count: int) -> Floats:
    """Sums of first[t] * second[t - k] for `count` lags k from `lowest` on."""
    size = next_fast_len(first.size + count, real=True)
    return irfft(rfft(first, size) * rfft(second, size).conj(), size)[np.arange(lowest, lowest + count)]


def _whitened(series: Floats, whitener: Floats) -> Floats:
    return convolve(np.pad(series, (whitener.size - 1, 0)), whitener)


def _whitener(series: Floats, log: EvenLog) -> Floats:
    covariance = _products(series, series, 0, min(log.samples(_MEMORY), series.size // 20) + 2)
    covariance[0] += 1e-6 * covariance[0] + 1e-12
    return np.r_[1.0, -solve_toeplitz(covariance[:-1], covariance[1:])]
