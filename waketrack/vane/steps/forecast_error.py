"""The error of a forecast of the wind from its own past, for any trial slope of the vane.

The wind, in the vane's units, is vane + gain * heading with gain = 1 / slope. Every predictor and the
target are linear in it. So sums of products of the vane's and the heading's parts, taken once per
block of time, give the refitted forecast for any gain and any resample of the blocks.

For that wind w, the error at the time t is

    e(t) = sum_h a_h (mean of w over the horizon h - w(t)) - sum_k b_k (m_k(t) - w(t)),

where m_k are exponential means of w up to t, some of them also multiplied by the state of the atmosphere.
The b_k are weighted least squares over the whole log. The a_h >= 0 sum to 1, and favour the horizons in which
a turn shows most against the forecast's error.
"""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.vane.log import EvenLog
from waketrack.vane.steps.smoothing import ExponentialMeans, decaying_sum

# The forecast uses exponential means with these time constants (s), each less the latest value.
_TIME_CONSTANTS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256, 600, 1800])
# Those whose coefficients may vary with the state of the atmosphere, and the numbers that describe it.
_ADAPTIVE, _STATES = (16, 64, 256), 3
# The target is a weighted mean of the wind between these times ahead (s).
_HORIZONS = np.array([0, 5, 10, 15, 20, 30, 40, 60, 90, 120])
WARM_UP = 180.0
"""A forecast needs this many unbroken seconds behind it."""
# The forecast is fitted on one sample in this many seconds, and in a long log on at most this many.
_STRIDE, _MAX_FITTED = 10.0, 100_000
# Seconds over which the state of the atmosphere is judged, and the size of the gusts.
_STATE_MEMORY, _GUST_MEMORY = 1200.0, 200.0
# Swings beyond this many times the usual one are fronts, which no forecast describes; they count less.
_USUAL_SWINGS = 3.0
# Share of the forecast's variance added as noise, so that the weights lean on no fine detail.
_NOISE_FLOOR = 0.1
# A median is taken from about this many samples.
_SAMPLE_ROWS = 10_000


@dataclass(frozen=True)
class Moments:
    """Weighted sums per block. Axis 'part' is (vane, heading); axis 'term' is (target, predictors...)."""

    products: Floats
    """(block, part, term, part, term), over the evenly spaced samples."""
    at_starts: Floats
    """(block, part, term), signed by the direction of the turn."""
    starts: Floats
    """(block,), the weight of the starts."""

    def stationary(self) -> "Moments":
        """Without the last terms, by which the forecast adapts to the state of the atmosphere."""
        fixed = slice(-_STATES * len(_ADAPTIVE))
        return Moments(self.products[:, :, fixed, :, fixed], self.at_starts[..., fixed], self.starts)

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


class WindForecast:
    """The forecast's terms on evenly spaced samples, with weights and states judged at a first gain."""

    def __init__(self, log: EvenLog, felt_heading: Floats, gain: float) -> None:
        self._log, self._gain = log, gain
        self._sums = [part.cumsum() for part in (log.vane, felt_heading)]
        self._taus = _TIME_CONSTANTS[log.interval <= _TIME_CONSTANTS]
        self._edges = np.unique(np.round(_HORIZONS / log.interval).astype(int))
        self._stride = max(1, log.samples(_STRIDE))
        self._means = [
            ExponentialMeans(part, self._taus / log.interval, self._stride)
            for part in (log.vane, felt_heading)
        ]
        self._weight, self._state = self._atmosphere()
        even = np.arange(0, log.vane.size, self._stride * (1 + log.vane.size // self._stride // _MAX_FITTED))
        # The state is judged once a stride, and must be as stale in the fit as it is at the starts.
        even += np.arange(even.size) % self._stride
        even = even[self.usable(even)]
        # (block, part, column, part, column), where the columns are the horizons and then the predictors.
        self._products = np.array([self._square(rows) for rows in np.split(even, self._cuts(even))])

    def usable(self, rows: Ints) -> np.ndarray:
        """Which samples have enough unbroken log before and after them."""
        return self._log.unbroken(rows - self._log.samples(WARM_UP), rows + self._edges[-1])

    def moments(self, rows: Ints, signs: Floats) -> Moments:
        """Sums for turns that start at the sorted samples `rows`; `signs` may be signed chances."""
        usable = self.usable(rows)
        rows, signs = rows[usable], signs[usable] * self._weight[rows[usable] // self._stride]
        blocks = list(zip(np.split(rows, self._cuts(rows)), np.split(signs, self._cuts(rows)), strict=True))
        at_starts = np.array([np.tensordot(weights, self._columns(some), 1) for some, weights in blocks])
        horizons, columns = self._edges.size - 1, at_starts.shape[2]
        mix = np.eye(columns)[:, horizons - 1 :]
        mix[:horizons, 0] = self._horizon_weights(at_starts.sum(axis=0)[1])
        products = np.einsum("bpcqd,ct,du->bptqu", self._products, mix, mix, optimize=True)
        return Moments(products, at_starts @ mix, np.array([np.abs(weights).sum() for _, weights in blocks]))

    def _cuts(self, rows: Ints) -> Ints:
        return np.searchsorted(self._log.block_of(rows), np.arange(1, self._log.blocks))

    def _square(self, rows: Ints) -> Floats:
        columns = self._columns(rows)
        flat = columns.reshape(rows.size, 2 * columns.shape[2]) * np.sqrt(
            self._weight[rows // self._stride, None]
        )
        return (flat.T @ flat).reshape(columns.shape[1:] * 2)

    def _columns(self, rows: Ints) -> Floats:
        """(row, part, column): the mean over each horizon and the predictors, all less the latest value."""
        states, parts = self._state[:, rows // self._stride, None], []
        for sums, means in zip(self._sums, self._means, strict=True):
            future = np.diff(sums[rows[:, None] + self._edges]) / np.diff(self._edges)
            past = means.at(rows)
            adaptive = states * past[:, np.isin(self._taus, _ADAPTIVE)]
            parts.append(np.hstack([future - (sums[rows] - sums[rows - 1])[:, None], past, *adaptive]))
        return np.stack(parts, axis=1)

    def _atmosphere(self) -> tuple[Floats, Floats]:
        """Weight and state of each evenly spaced sample, both from the past alone, so as to add no bias."""
        vane, heading = self._means
        columns = (int(np.argmin(np.abs(self._taus - tau))) for tau in (6, 32, 256))
        short, medium, long = (vane.on_grid(each) + self._gain * heading.on_grid(each) for each in columns)
        noise, gust, swing = (np.abs(band) + 0.01 for band in (short, short - medium, medium - long))
        step = self._stride * self._log.interval
        noises, gusts, swings = (_running_mean(band, _STATE_MEMORY / step) for band in (noise, gust, swing))
        state = np.array([np.log(gusts / noises), np.log(swings / gusts), swing / gusts])
        state = np.array(
            [np.clip((each - _typical(each)) / (each.std() + 1e-9), -2.5, 2.5) for each in state]
        )
        variance = np.prod([_running_mean(band, _GUST_MEMORY / step) for band in (noise, gust)], axis=0)
        variance = np.maximum(variance / _typical(variance), 0.2)
        return 1 / (variance * np.maximum(1, swing / (_USUAL_SWINGS * _typical(swing))) ** 2), state

    def _horizon_weights(self, heading_at_starts: Floats) -> Floats:
        """Positive weights of the horizons with the most turn per forecast error."""
        mix, count = np.array([1, self._gain]), self._edges.size - 1
        wind = np.einsum("p,pcqd,q->cd", mix, self._products.sum(axis=0), mix)
        coefficients = _regress(wind[count:, count:], wind[count:, :count])
        covariance = wind[:count, :count] - wind[:count, count:] @ coefficients
        covariance += (_NOISE_FLOOR * np.median(np.diag(covariance)) + 1e-9) * np.eye(count)
        turned = heading_at_starts[:count] - heading_at_starts[count:] @ coefficients
        weights = _solved_without_negatives(covariance, turned)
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


def _solved_without_negatives(matrix: Floats, right: Floats) -> Floats:
    """The w >= 0 with the least w' matrix w / 2 - right' w, by trying each choice of zeros among a few.

    It is what `scipy.optimize.nnls` finds, whose import takes longer.

    >>> _solved_without_negatives(np.array([[2.0, 1.0], [1.0, 2.0]]), np.array([4.0, 1.0])).tolist()
    [2.0, 0.0]
    """
    free = np.arange(2**right.size)[:, None] >> np.arange(right.size) & 1
    reduced = np.where(free[:, None] * free[..., None], matrix, np.eye(right.size))
    tried = np.linalg.solve(reduced, (free * right)[..., None])[..., 0]
    return tried[np.argmax(np.where((tried >= 0).all(axis=1), tried @ right, -np.inf))]


def _typical(series: Floats) -> float:
    return float(np.median(series[:: 1 + series.size // _SAMPLE_ROWS]))


def _running_mean(series: Floats, samples: float) -> Floats:
    keep = np.exp(-1 / samples)
    return decaying_sum(np.r_[series[: round(samples)].mean(), (1 - keep) * series], keep)[1:]
