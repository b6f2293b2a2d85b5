"""How the logged vane follows the logged heading: its own lag, a logger's filter, a clock offset."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import correlate, lfilter, oaconvolve

from waketrack.core.arrays import Floats, Ints
from waketrack.vane.log import EvenLog
from waketrack.vane.manoeuvres import Manoeuvres

MAX_DELAY = 20.0
"""Largest clock offset between vane and heading that is looked for, in s."""
_DELAYS = np.r_[-MAX_DELAY:-6, -6:6:0.5, 6 : MAX_DELAY + 1]
_TIME_CONSTANTS = (0.0, *np.arange(0.5, 5, 0.5), *np.geomspace(5, 40, 43))
_WINDOWS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 45, 60)
_KERNEL_SECONDS = 180.0
# The wind's memory, in s. A shorter one leaves its return to the mean to be mistaken for lag.
_MEMORY = 400.0
# What a delay or a filter must add to twice the log-likelihood: about three standard deviations.
_EVIDENCE = 10.0
# The busiest hours of a long log settle the lag.
_MAX_HOURS = 96
_MAX_ROUNDS = 6


@dataclass(frozen=True)
class Response:
    """A delay, followed by a first-order lag or a moving average. All in s."""

    delay: float = 0.0
    time_constant: float = 0.0
    window: float = 0.0

    @property
    def lag(self) -> float:
        """Seconds by which the vane trails a steady turn; negative if the heading is logged late."""
        return self.delay + self.time_constant + self.window / 2

    def kernel(self, interval: float) -> Floats:
        """Weights of the heading's samples, from `MAX_DELAY` ahead to the past."""
        lead = _lead(interval)
        samples = np.arange(-lead, round(_KERNEL_SECONDS / interval))
        kernel = np.maximum(0.0, 1 - np.abs(samples - self.delay / interval))
        if self.time_constant:
            kernel = lfilter([1.0], [1.0, -np.exp(-interval / self.time_constant)], kernel)
        if self.window:
            kernel = lfilter(np.ones(round(self.window / interval)), [1.0], kernel)
        return kernel / kernel.sum()

    def apply(self, heading: Floats, interval: float) -> Floats:
        """The heading as the vane feels it."""
        if self == Response():
            return heading
        kernel, lead = self.kernel(interval), _lead(interval)
        return oaconvolve(np.pad(heading, (kernel.size - 1 - lead, lead), "edge"), kernel, "valid")


def fit_response(log: EvenLog, manoeuvres: Manoeuvres) -> Response:
    """The response under which a long autoregression best predicts vane + heading / slope."""
    candidates, kernels, cost = _candidates(log.interval)
    lead, size = _lead(log.interval), kernels.shape[1]
    rows = _busy_rows(log, manoeuvres)
    joined = np.diff(log.segment[rows], prepend=-1) == 0
    joined &= np.diff(rows, prepend=-2) == 1
    vane, heading = (np.diff(series[rows], prepend=0.0) * joined for series in (log.vane, log.heading))
    source = np.minimum(np.searchsorted(rows, log.source[rows]), rows.size - 1)
    onset = np.zeros(log.vane.size)
    onset[manoeuvres.start + 1] = np.sign(manoeuvres.size)
    # Gusty hours must not drown the quiet ones.
    scale = oaconvolve(np.abs(vane), np.hanning(log.samples(1800)), "same")
    scale = np.maximum(scale / scale.mean(), 0.2)
    onset = onset[rows]
    best, gain = 0, 1.0
    for round_ in range(_MAX_ROUNDS):
        felt = candidates[best].apply(np.cumsum(heading), log.interval)
        wind = vane + gain * np.diff(felt[source], prepend=felt[0])
        whitener = _whitener(wind / scale, min(log.samples(_MEMORY), rows.size // 20))
        # Bridged gaps get the turn that the vane would have shown, or they would pass for lag.
        surprise, turned, full = (
            oaconvolve(series, whitener)[: rows.size] / scale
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
        chosen = int(np.argmax((2 * gains * fit - gains**2 * norm) / full.var() - cost))
        if round_ and chosen == best and abs(gains[chosen] - gain) < 0.01:
            break
        best, gain = chosen, gains[chosen]
    return candidates[best]


def _lead(interval: float) -> int:
    return int(np.ceil(MAX_DELAY / interval))


@cache
def _candidates(interval: float) -> tuple[list[Response], Floats, Floats]:
    filters = [(float(tau), 0.0) for tau in _TIME_CONSTANTS if tau == 0 or tau > interval / 4]
    filters += [(0.0, float(window)) for window in _WINDOWS if window >= 2 * interval]
    responses = [Response(float(delay), *pair) for delay in sorted(_DELAYS, key=abs) for pair in filters]
    parts = [bool(each.delay) + bool(each.time_constant or each.window) for each in responses]
    return responses, np.array([each.kernel(interval) for each in responses]), _EVIDENCE * np.array(parts)


def _busy_rows(log: EvenLog, manoeuvres: Manoeuvres) -> Ints:
    hour = log.samples(3600)
    counts = np.bincount(manoeuvres.start // hour, minlength=-(-log.vane.size // hour))
    chosen = np.sort(np.argsort(-counts, kind="stable")[:_MAX_HOURS])
    rows = (chosen[:, None] * hour + np.arange(hour)).ravel()
    return rows[rows < log.vane.size]


def _products(first: Floats, second: Floats, lowest: int, count: int) -> Floats:
    """Sums of first[t] * second[t - k] for `count` lags k from `lowest` on."""
    padded = np.pad(first, (max(0, -lowest), count - 1 + lowest))
    return correlate(padded, second, "valid", "fft")


def _whitener(series: Floats, order: int) -> Floats:
    covariance = _products(series, series, 0, order + 1)
    covariance[0] *= 1 + 1e-6
    return np.r_[1.0, -solve_toeplitz(covariance[:-1], covariance[1:])]
