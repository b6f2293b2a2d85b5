"""The error of a forecast of the wind from its own past, for any trial slope of the vane.

The wind, in the vane's units, is vane + gain * heading with gain = 1 / slope. Every predictor and the
target are linear in it. So sums of products of the vane's and the heading's parts, taken once per
block of time, give the refitted forecast for any gain and any resample of the blocks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

from waketrack.core.arrays import Floats, Ints
from waketrack.vane.log import EvenLog

# The forecast uses exponential means with these time constants (s), each less the latest value.
_TIME_CONSTANTS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256, 600, 1800])
# Those whose coefficients may vary with the state of the atmosphere.
_ADAPTIVE = (16, 64, 256)
# The target is a weighted mean of the wind between these times ahead (s).
_HORIZONS = np.array([0, 5, 10, 15, 20, 30, 40, 60, 90, 120])
# A forecast needs this many unbroken seconds behind it.
_WARM_UP = 180.0
# The forecast is fitted on one sample in this many seconds.
_STRIDE = 10.0
# Seconds over which the state of the atmosphere is judged, and the size of the gusts.
_STATE_MEMORY, _GUST_MEMORY = 1200.0, 200.0
# Swings beyond this many times the usual one are fronts, which no forecast describes; they count less.
_USUAL_SWINGS = 3.0
# Share of the forecast's variance added as noise, so that the weights lean on no fine detail.
_NOISE_FLOOR = 0.1
_SAMPLE_ROWS = 30_000


@dataclass(frozen=True)
class Moments:
    """Weighted sums per block. Axis 'part' is (vane, heading); axis 'term' is (target, predictors...)."""

    products: Floats
    """(block, part, term, part, term), over the evenly spaced samples."""
    at_starts: Floats
    """(block, part, term), signed by the direction of the turn."""
    starts: Floats
    """(block,), the weight of the starts."""

    def error_and_rise(self, counts: Floats, gain: float) -> tuple[Floats, Floats]:
        """For each row of block counts, the summed error after starts, and its derivative by the gain."""
        products, at_starts = np.tensordot(counts, self.products, 1), np.tensordot(counts, self.at_starts, 1)
        return _error_and_rise(products, at_starts, np.full(len(counts), gain))

    def solve(self, counts: Floats, gain: float) -> Floats:
        """For each row of block counts, the gain near `gain` that leaves no error after starts; or NaN."""
        products, at_starts = np.tensordot(counts, self.products, 1), np.tensordot(counts, self.at_starts, 1)
        gains = np.full(len(counts), gain)
        for _ in range(20):
            error, rise = _error_and_rise(products, at_starts, gains)
            step = np.clip(error / np.maximum(rise, 1e-12), -0.3, 0.3)
            gains = gains - step
            if np.quantile(np.abs(step), 0.98) < 1e-4:
                break
        return np.where((np.abs(step) < 1e-2) & (rise > 0) & (gains > 0), gains, np.nan)


class Forecast:
    """The forecast's terms on evenly spaced samples, with weights and states judged at a first gain."""

    def __init__(self, log: EvenLog, felt_heading: Floats, gain: float) -> None:
        self._log, self._gain = log, gain
        self._parts = (log.vane, felt_heading)
        self._sums = [np.cumsum(part - part.mean()) for part in self._parts]
        self._taus = _TIME_CONSTANTS[log.interval <= _TIME_CONSTANTS]
        self._edges = np.unique(np.round(_HORIZONS / log.interval).astype(int))
        self._stride = max(1, log.samples(_STRIDE))
        self._grid = np.arange(0, log.vane.size, self._stride)
        self._past = self._history(self._grid)
        self._weight, self._state = self._atmosphere()

    def usable(self, rows: Ints) -> np.ndarray:
        """Which samples have enough unbroken log before and after them."""
        return self._log.unbroken(rows - self._log.samples(_WARM_UP), rows + self._edges[-1])

    def moments(self, rows: Ints, signs: Floats) -> Moments:
        """Sums for turns that start at the sorted samples `rows`; `signs` may be signed chances."""
        usable = self.usable(rows)
        rows, signs = rows[usable], signs[usable] * self._weight[rows[usable] // self._stride]
        past = self._history(rows)
        fitted = np.flatnonzero(self.usable(self._grid))
        horizon = self._horizon_weights(fitted[:: 1 + fitted.size // _SAMPLE_ROWS], rows, past, signs)
        bounds = np.linspace(0, self._log.vane.size, self._log.blocks + 1)[1:-1]
        products, at_starts, starts = [], [], []
        for even, chosen in zip(
            np.split(fitted, np.searchsorted(self._grid[fitted], bounds)),
            np.split(np.arange(rows.size), np.searchsorted(rows, bounds)),
            strict=True,
        ):
            terms = self._terms(self._grid[even], self._past[even], horizon)
            flat = terms.reshape(even.size, 2 * terms.shape[2]) * np.sqrt(self._weight[even, None])
            products.append((flat.T @ flat).reshape(terms.shape[1:] * 2))
            at_starts.append(np.tensordot(signs[chosen], self._terms(rows[chosen], past[chosen], horizon), 1))
            starts.append(np.abs(signs[chosen]).sum())
        return Moments(np.array(products), np.array(at_starts), np.array(starts))

    def _history(self, rows: Ints) -> Floats:
        history = np.empty((rows.size, 2, self._taus.size), np.float32)
        for index, part in enumerate(self._parts):
            for column, tau in enumerate(self._taus):
                history[:, index, column] = _smooth(part, tau / self._log.interval)[rows] - part[rows]
        return history

    def _future(self, rows: Ints) -> Floats:
        means = [
            np.diff(sums[rows[:, None] + self._edges]) / np.diff(self._edges)
            - (sums[rows] - sums[rows - 1])[:, None]
            for sums in self._sums
        ]
        return np.stack(means, axis=1)

    def _predictors(self, rows: Ints, past: Floats) -> Floats:
        adaptive = past[:, :, np.isin(self._taus, _ADAPTIVE)]
        states = self._state[rows // self._stride].T
        return np.concatenate([past, *(adaptive * state[:, None, None] for state in states)], 2, dtype=float)

    def _terms(self, rows: Ints, past: Floats, horizon: Floats) -> Floats:
        return np.concatenate([(self._future(rows) @ horizon)[..., None], self._predictors(rows, past)], 2)

    def _wind(self, parts: Floats) -> Floats:
        return parts[:, 0] + self._gain * parts[:, 1]

    def _atmosphere(self) -> tuple[Floats, Floats]:
        """Weight and state of each evenly spaced sample, both from the past alone, so as to add no bias."""
        wind = self._wind(self._past)
        short, medium, long = (wind[:, np.argmin(np.abs(self._taus - tau))] for tau in (6, 32, 256))
        noise, gust, swing = (np.abs(band) + 0.01 for band in (short, short - medium, medium - long))
        step = self._stride * self._log.interval
        noises, gusts, swings = (_running_mean(band, _STATE_MEMORY / step) for band in (noise, gust, swing))
        state = np.c_[np.log(gusts / noises), np.log(swings / gusts), swing / gusts]
        state = np.clip((state - np.median(state, axis=0)) / (state.std(axis=0) + 1e-9), -2.5, 2.5)
        variance = np.prod([_running_mean(band, _GUST_MEMORY / step) for band in (noise, gust)], axis=0)
        variance = np.maximum(variance / np.median(variance), 0.2)
        return 1 / (variance * np.maximum(1, swing / (_USUAL_SWINGS * np.median(swing))) ** 2), state

    def _horizon_weights(self, even: Ints, rows: Ints, past: Floats, signs: Floats) -> Floats:
        """Positive weights of the horizons with the most turn per forecast error."""
        root = np.sqrt(self._weight[even, None])
        design = self._wind(self._predictors(self._grid[even], self._past[even])) * root
        target = self._wind(self._future(self._grid[even])) * root
        coefficients = _regress(design.T @ design, design.T @ target)
        covariance = np.cov(target - design @ coefficients, rowvar=False)
        covariance += _NOISE_FLOOR * np.median(np.diag(covariance)) * np.eye(len(covariance))
        some = slice(None, None, 1 + rows.size // _SAMPLE_ROWS)
        turned = (
            self._future(rows[some])[:, 1] - self._predictors(rows[some], past[some])[:, 1] @ coefficients
        )
        factor = np.linalg.cholesky(covariance)
        weights = nnls(factor.T, np.linalg.solve(factor, signs[some] @ turned))[0]
        return weights / (weights.sum() or 1.0)


def _error_and_rise(products: Floats, at_starts: Floats, gains: Floats) -> tuple[Floats, Floats]:
    error = _mean_error(products, at_starts, gains)
    return error, (_mean_error(products, at_starts, gains + 1e-4) - error) / 1e-4


def _mean_error(products: Floats, at_starts: Floats, gains: Floats) -> Floats:
    mix = np.c_[np.ones(gains.size), gains]
    wind = np.einsum("rp,rptqu,rq->rtu", mix, products, mix)
    starts = np.einsum("rp,rpt->rt", mix, at_starts)
    return starts[:, 0] - (starts[:, 1:] * _regress(wind[:, 1:, 1:], wind[:, 1:, :1])[..., 0]).sum(axis=1)


def _regress(squares: Floats, cross: Floats) -> Floats:
    # The tiny ridge keeps predictors that happen to coincide from making the system singular.
    return np.linalg.solve(squares + (1e-9 * squares + 1e-12) * np.eye(squares.shape[-1]), cross)


def _smooth(series: Floats, samples: float) -> Floats:
    keep = np.exp(-1 / samples)
    return lfilter([1 - keep], [1, -keep], series, zi=[keep * series[0]])[0]


def _running_mean(series: Floats, samples: float) -> Floats:
    start = series[: round(samples)].mean()
    return _smooth(np.r_[start, series], samples)[1:]
