"""How the logged vane follows the logged heading: its own lag, a logger's filter, a clock offset.

A vane that lags still shows part of the old reading after a turn, which would make the slope too large. The
paper does not treat this. `fit_response` tries a few thousand responses, each a delay and a filter:

1. The wind is rebuilt as vane + gain * (the heading passed through the best response so far).
2. A long autoregression whitens that wind's steps. With the right response no turn shows in what is left.
3. Each response is scored by the variance that it removes, less a penalty for each part that it has.

These are repeated until the choice settles. `clock_offset` looks in the same way for a far larger delay.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_toeplitz, toeplitz

from waketrack.core.arrays import Floats, Ints
from waketrack.stats.smoothing import convolve
from waketrack.vane.log import EvenLog, Manoeuvres


@dataclass(frozen=True)
class LagSearch:
    """What the search for the vane's response assumes. Judgements, tried on benchmarks/vane_logs.py."""

    longest_delay: float = 20.0  # [s] between the clocks of vane and heading, that is allowed for
    longest_time_constant: float = 40.0  # [s] of a first-order lag
    windows: tuple[int, ...] = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 45, 60)  # [s] of moving means
    # Smoothed for longer than this, the vane's own error looks like the wind's return to its mean.
    longest_direct_smoothing: float = 15.0  # [s]
    kernel_length: float = 180.0  # [s] of the heading's past that a response reaches
    memory: float = 400.0  # [s] of the autoregression; with less, the return to the mean passes for lag
    gust_window: float = 1800.0  # [s] over which the steps are scaled to one size
    penalty: float = 10.0  # on twice the log-likelihood for a delay or a filter: about 3 standard deviations
    hours: int = 96  # the busiest of a long log, which settle the lag
    rounds: int = 6  # at most
    longest_clock_offset: float = 7500.0  # [s] two hours of time zone and summer time, and a little more
    clear_match: float = 6.0  # standard deviations by which such an offset must stand out


LAG = LagSearch()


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
        return abs(self.delay) >= LAG.longest_delay or self.time_constant >= LAG.longest_time_constant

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
    candidates, kernels, penalty, prior = _candidates(log.interval)
    direct = np.array([each.direct for each in candidates])
    lead, size = _lead(log.interval), kernels.shape[1]
    rows, vane, heading, scale = _changes(log, manoeuvres)
    source = np.minimum(np.searchsorted(rows, log.source[rows]), rows.size - 1)
    onset = np.zeros(log.vane.size)
    onset[manoeuvres.start + 1] = np.sign(manoeuvres.size)
    onset = onset[rows]
    best, gain = 0, 1.1
    for _ in range(LAG.rounds):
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
        gains = np.where(direct > 0, 1 / np.maximum(direct, 1e-12), fit / np.maximum(norm, 1e-12))
        score = (2 * gains * fit - gains**2 * norm) / (full.var() + 1e-12)
        chosen = int(np.argmax(score - penalty))
        if chosen == best and abs(gains[chosen] - gain) < 0.03:
            break
        best, gain = chosen, gains[chosen]
    weights = prior * np.exp((score - score.max()) / 2)
    return candidates[best], float(np.sqrt(np.average((gains / gains[best] - 1) ** 2, weights=weights)))


def clock_offset(log: EvenLog, manoeuvres: Manoeuvres) -> float:
    """Seconds by which the vane shows the turns late, if that is clearly beyond any response; else 0."""
    rows, vane, heading, scale = _changes(log, manoeuvres)
    whitener = _whitener(vane / scale, log)
    reach = min(log.samples(LAG.longest_clock_offset), rows.size // 4)
    vane, heading = (_whitened(series, whitener) / scale for series in (vane, heading))
    match = -_products(vane, heading, -reach, 2 * reach + 1)
    delays = np.arange(-reach, reach + 1) * log.interval
    best, nearby = np.argmax(match), np.abs(match[np.abs(delays) <= LAG.longest_delay]).max()
    chance = 1.4826 * np.median(np.abs(match))
    return float(delays[best]) if match[best] > max(LAG.clear_match * chance, 1.5 * nearby) else 0.0


def _changes(log: EvenLog, manoeuvres: Manoeuvres) -> tuple[Ints, Floats, Floats, Floats]:
    """The busiest samples, the steps of vane and heading in them, and how gusty they are."""
    rows = _busy_rows(log, manoeuvres)
    joined = (np.diff(log.segment[rows], prepend=-1) == 0) & (np.diff(rows, prepend=-2) == 1)
    vane, heading = (np.diff(series[rows], prepend=0.0) * joined for series in (log.vane, log.heading))
    # Gusty hours must not drown the quiet ones.
    half = log.samples(LAG.gust_window / 2)
    scale = convolve(np.pad(np.abs(vane), half), np.hanning(2 * half + 1))
    return rows, vane, heading, np.maximum(scale / (scale.mean() + 1e-12), 0.2)


def _lead(interval: float) -> int:
    return int(np.ceil(LAG.longest_delay / interval))


def _kernels(responses: list[Response], interval: float) -> Floats:
    """For each response the weights of the heading's samples, from the longest delay ahead to the past."""
    fields = [(each.delay, each.time_constant, each.window, each.direct) for each in responses]
    delay, time_constant, window, direct = np.array(fields).T[..., None]
    samples = np.arange(-_lead(interval), round(LAG.kernel_length / interval))
    whole, part = np.divmod(delay / interval, 1)
    age = samples - whole
    decay = np.exp(-np.abs(age) * interval / np.where(time_constant > 0, time_constant, np.inf))
    smooth = decay * (age >= 0) * ((time_constant > 0) | (age < np.maximum(1, np.round(window / interval))))
    kernels = (1 - part) * smooth
    kernels[:, 1:] += part * smooth[:, :-1]
    return (1 - direct) * kernels / kernels.sum(axis=1, keepdims=True) + direct * (samples == 0)


@cache
def _candidates(interval: float) -> tuple[list[Response], Floats, Floats, Floats]:
    """The responses, their kernels, the penalty of each, and its prior weight."""
    delays = np.r_[-LAG.longest_delay : -6, -6:6:0.5, 6 : LAG.longest_delay + 1]
    time_constants = (*np.arange(0, 5, 0.5), *np.geomspace(5, LAG.longest_time_constant, 43))
    direct_shares = (*np.arange(0.6, 0.96, 0.025), 1.05, 1.1, 1.15, 1.2)
    filters = [(float(tau), 0.0) for tau in time_constants if tau == 0 or tau > interval / 4]
    filters += [(0.0, float(window)) for window in LAG.windows if window >= 2 * interval]
    responses = [Response(float(delay), *pair) for delay in sorted(delays, key=abs) for pair in filters]
    partial = [Response(0.0, *pair, direct) for direct in direct_shares for pair in filters[1:]]
    responses += [each for each in partial if each.smoothing <= LAG.longest_direct_smoothing]
    parts = np.array([(bool(each.delay), bool(each.smoothing), bool(each.direct)) for each in responses])
    # Every kind of response is as likely as any other, however many of it are tried.
    _, kind, counts = np.unique(parts @ [1, 2, 4], return_inverse=True, return_counts=True)
    kernels = _kernels(responses, interval)
    return responses, kernels, LAG.penalty * parts[:, :2].sum(axis=1), 1 / counts[kind]


def _busy_rows(log: EvenLog, manoeuvres: Manoeuvres) -> Ints:
    hour = log.samples(3600)
    counts = np.bincount(manoeuvres.start // hour, minlength=-(-log.vane.size // hour))
    chosen = np.sort(np.argsort(-counts, kind="stable")[: LAG.hours])
    rows = (chosen[:, None] * hour + np.arange(hour)).ravel()
    return rows[rows < log.vane.size]


def _products(first: Floats, second: Floats, lowest: int, count: int) -> Floats:
    """Sums of first[t] * second[t - k] for `count` lags k from `lowest` on."""
    size = next_fast_len(first.size + count, real=True)
    return irfft(rfft(first, size) * rfft(second, size).conj(), size)[np.arange(lowest, lowest + count)]


def _whitened(series: Floats, whitener: Floats) -> Floats:
    return convolve(np.pad(series, (whitener.size - 1, 0)), whitener)


def _whitener(series: Floats, log: EvenLog) -> Floats:
    covariance = _products(series, series, 0, min(log.samples(LAG.memory), series.size // 20) + 2)
    covariance[0] += 1e-6 * covariance[0] + 1e-12
    return np.r_[1.0, -solve_toeplitz(covariance[:-1], covariance[1:])]
