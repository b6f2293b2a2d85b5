"""The vane's slope from its own log, while a controller acts on that vane.

With the gain g = 1 / slope, the wind in the vane's units is w = vane + g * heading. At the right gain the
nacelle's turns leave no trace in w. Let e(t; g) be the error of a forecast of w from its own past, made at t
(`_WindForecast`), and s = +1 or -1 the direction of a turn. The gain solves

    E(g) = sum over the starts of turns of s e(t; g) = 0.                                          (1)

The real starts give `real_gain`. Gusts that the controller saw and the log missed bias it by a share of

    missed_gust_bias = 0.02 + 0.02 / s * (unlogged_seconds + smoothing / 2),                       (2)

where `unlogged_seconds` is the time between fresh samples beyond one second, and `smoothing` the vane's
fitted lag. The starts of a copy of the controller that sees only the log (`_copy_starts`) have no such bias,
but are vaguer. The copy needs a gain to work with: `real_gain`, shrunk towards the usual 1.1 (spread 0.3),

    data_weight = 0.3^2 / (0.3^2 + missed_gust_bias^2 + var(real_gain))
    pilot_gain = 1.1 + data_weight * (real_gain - 1.1).                                            (3)

One Newton step of (1) from there, on the copy's starts, gives `copy_gain`. With d = copy_gain - real_gain and
b the bias of `real_gain`, the blend with the least expected squared error is

    gain = real_gain + copy_share * d,   copy_share = b^2 / (b^2 + var(d)),                        (4)

and it keeps a bias of (1 - copy_share) b. Variances come from resampling blocks of time. The 95 % interval
adds in squares the bootstrap's, that bias, and type B uncertainties for timing and the forecast's form.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.result import Interval
from waketrack.stats.bootstrap import MIN_BLOCKS, block_counts, bootstrap_interval, effective_blocks
from waketrack.stats.smoothing import ExponentialMeans, convolve, decaying_sum
from waketrack.stats.uncertainty import COVERAGE
from waketrack.vane.lag import Response, fit_response
from waketrack.vane.log import EvenLog, Manoeuvres, places_in_runs


@dataclass(frozen=True)
class ClosedLoopModel:
    """What the estimator assumes.

    The uncertainties were set on simulated logs of benchmarks/vane_logs.py, with other seeds than those that
    vane_coverage.py scores. The rest are judgements, tried on such logs.
    """

    usual_gain: float = 1.1  # the prior of eq. 3, between a sound vane's 1 and the paper's 1 / 0.8
    gain_spread: float = 0.3  # its standard deviation
    fastest_drive: float = 1.0  # [deg/s] a larger step shows a heading that is seldom updated
    resamples: int = 400

    # Type B uncertainties, as shares of the gain.
    missed_gust: float = 0.02  # eq. 2, and
    missed_gust_rate: float = 0.02  # [1/s] its second term
    unknown_controller: float = 0.2  # added to that where no copy of the controller can be made
    model_error: float = 0.01  # that is always there
    timing_error: float = 0.004  # [1/s] for each second of timing that the log leaves open
    forecast_error: float = 0.5  # of what adapting the forecast changes, this share may still be missing

    # The forecast.
    time_constants: tuple[int, ...] = (1, 2, 4, 8, 16, 32, 64, 128, 256, 600, 1800)  # [s] of the m_k
    adaptive: tuple[int, ...] = (16, 64, 256)  # [s] those whose weight varies with the atmosphere's state
    horizons: tuple[int, ...] = (0, 5, 10, 15, 20, 30, 40, 60, 90, 120)  # [s] edges of the means ahead
    warm_up: float = 180.0  # [s] of unbroken log that a forecast needs behind it
    stride: float = 10.0  # [s] between the samples that it is fitted on,
    most_fitted: int = 100_000  # or longer, so that they are no more than these
    state_memory: float = 1200.0  # [s] over which the state of the atmosphere is judged,
    gust_memory: float = 200.0  # [s] and the size of the gusts
    front: float = 3.0  # times the usual swing is a front, which no forecast describes; it counts less
    noise_floor: float = 0.1  # share of the variance added as noise, so that the a_h lean on no fine detail

    # The copy of the controller, whose average is learnt as a blend of exponential and moving means.
    copy_time_constants: tuple[int, ...] = (2, 4, 8, 16, 32, 64, 128, 256)  # [s]
    copy_windows: tuple[int, ...] = (10, 20, 30, 45, 60, 90, 120, 180, 300, 600)  # [s]
    copy_memory: float = 900.0  # [s] at which the exponential ones are cut off
    grace: float = 60.0  # [s] by which the copy may yaw later than the turbine did
    unit: float = 5.0  # [deg] of the averages in the logistic fit
    ridge: float = 0.01  # the penalty that keeps its coefficients finite
    most_rests: int = 1000  # that it learns from: each one's
    last_samples: int = 4  # last samples, and about
    other_samples: int = 10_000  # so many in all that stand for the others
    least_chance: float = 1e-3  # of a start that is worth its arithmetic
    draws: int = 20_000  # that stand for all likely starts, but at least one for each turn


MODEL = ClosedLoopModel()
_STATES = 3  # the numbers that describe the atmosphere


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
    response, response_error = fit_response(log, manoeuvres)
    lagged_heading = response.apply(log.heading, log.interval)[log.source]
    # The forecast is made when the vane's clock says that the turn began.
    start, end = (
        np.clip(at + log.samples(response.delay), 0, lagged_heading.size - 1)
        for at in (manoeuvres.start, manoeuvres.end)
    )
    turns = Manoeuvres(start, end, manoeuvres.size)
    heading_interval = _heading_interval(log, manoeuvres)
    forecast = _WindForecast(log, lagged_heading, MODEL.usual_gain)
    used = int((forecast.usable(start) & turns.counted).sum())
    unsettled = ClosedLoopFit(np.nan, (np.nan, np.nan), response, heading_interval, used)
    if used < MIN_BLOCKS:
        return unsettled
    # Eq. 1, for each resample. The first row is the log itself.
    counts = np.vstack([np.ones(log.blocks), block_counts(log.blocks, MODEL.resamples, seed)])
    real = forecast.moments(start, np.sign(turns.size))
    first_gain = np.nan_to_num(real.solve(counts[:1], MODEL.usual_gain)[0], nan=MODEL.usual_gain)
    real_gain = real.solve(counts, first_gain)
    if np.isnan(real_gain[0]):
        return unsettled

    # Eqs. 2 to 4.
    measured_share = np.mean(log.source == np.arange(log.source.size, dtype=log.source.dtype))
    unlogged_seconds = heading_interval / measured_share - 1
    missed_gust_bias = _missed_gust_bias(unlogged_seconds, response.smoothing)
    pilot_gain = _pilot_gain(real_gain, missed_gust_bias)
    copy = forecast.moments(*_copy_starts(log, turns, log.vane + pilot_gain * lagged_heading, pilot_gain))
    gains, remaining_bias = _blend(real, real_gain, copy, counts, pilot_gain, missed_gust_bias)

    # The interval.
    gain = gains[0]
    # Where adapting the forecast matters, the wind is of a kind that a still better one would also change.
    adaptation_shift = np.nan_to_num(real.stationary().solve(counts[:1], real_gain[0])[0] - real_gain[0])
    model_error = _model_error(gain, response_error, unlogged_seconds, response.smoothing, adaptation_shift)
    ends = bootstrap_interval(gain, gains[1:], effective_blocks(real.starts))
    low, high = gain + np.hypot(ends - gain, COVERAGE * np.hypot(remaining_bias, model_error)) * [-1, 1]
    if not low > 0:
        return unsettled
    return ClosedLoopFit(float(1 / gain), (float(1 / high), float(1 / low)), response, heading_interval, used)


def _heading_interval(log: EvenLog, manoeuvres: Manoeuvres) -> float:
    some = manoeuvres[np.arange(0, len(manoeuvres), 1 + len(manoeuvres) // 1000)]
    steps = [np.abs(np.diff(log.heading[a : b + 1])).max() for a, b in zip(some.start, some.end, strict=True)]
    return max(log.interval, float(np.median(steps)) / MODEL.fastest_drive)


def _missed_gust_bias(unlogged_seconds: float, smoothing: float) -> float:
    """Eq. 2."""
    return MODEL.missed_gust + MODEL.missed_gust_rate * (unlogged_seconds + smoothing / 2)


def _pilot_gain(real_gain: Floats, missed_gust_bias: float) -> float:
    """Eq. 3, from the gain of the log itself and of each resample."""
    data_weight = MODEL.gain_spread**2 / (MODEL.gain_spread**2 + missed_gust_bias**2 + np.nanvar(real_gain))
    return float(MODEL.usual_gain + data_weight * (real_gain[0] - MODEL.usual_gain))


def _model_error(
    gain: float, response_error: float, unlogged_seconds: float, smoothing: float, adaptation_shift: float
) -> float:
    """The gain's type B uncertainty, for timing and for the form of the forecast."""
    timing = max(response_error, MODEL.timing_error * np.hypot(unlogged_seconds, smoothing))
    return float(
        np.hypot(gain * np.hypot(MODEL.model_error, timing), MODEL.forecast_error * adaptation_shift)
    )


def _blend(
    real: "_Moments",
    real_gain: Floats,
    copy: "_Moments",
    counts: Floats,
    pilot_gain: float,
    missed_gust_bias: float,
) -> tuple[Floats, float]:
    """Eq. 4 for each resample, and the bias that remains. A copy unlike the real controller adds to b."""
    error, rise = copy.error_and_rise(counts, pilot_gain)
    if not rise[0] > 0:
        return real_gain, float(pilot_gain * np.hypot(missed_gust_bias, MODEL.unknown_controller))
    # A single Newton step, since a poor copy's equation is flat and has roots that mean nothing.
    copy_gain = pilot_gain - error / rise[0]
    difference = copy_gain - real_gain
    real_rise = real.error_and_rise(counts[:1], pilot_gain)[1][0]
    likeness = np.clip(rise[0] / copy.starts.sum() / (real_rise / real.starts.sum()), 0, 1)
    bias = pilot_gain * np.hypot(missed_gust_bias, MODEL.unknown_controller * (1 - likeness) ** 2)
    copy_share = bias**2 / (bias**2 + np.nanvar(difference))
    return real_gain + copy_share * difference, float((1 - copy_share) * bias)


# --- The error of a forecast of the wind from its own past, for any trial gain
#
# The wind, in the vane's units, is vane + gain * heading with gain = 1 / slope. Every predictor and the
# target are linear in it. So sums of products of the vane's and the heading's parts, taken once per
# block of time, give the refitted forecast for any gain and any resample of the blocks.
#
# For that wind w, the error at the time t is
#
#     e(t) = sum_h a_h (mean of w over the horizon h - w(t)) - sum_k b_k (m_k(t) - w(t)),
#
# where m_k are exponential means of w up to t, some of them also multiplied by the state of the atmosphere.
# The b_k are weighted least squares over the whole log. The a_h >= 0 sum to 1, and favour the horizons in
# which a turn shows most against the forecast's error.


@dataclass(frozen=True)
class _Moments:
    """Weighted sums per block. Axis 'part' is (vane, heading); axis 'term' is (target, predictors...)."""

    products: Floats
    """(block, part, term, part, term), over the evenly spaced samples."""
    at_starts: Floats
    """(block, part, term), signed by the direction of the turn."""
    starts: Floats
    """(block,), the weight of the starts."""

    def stationary(self) -> "_Moments":
        """Without the last terms, by which the forecast adapts to the state of the atmosphere."""
        fixed = slice(-_STATES * len(MODEL.adaptive))
        return _Moments(self.products[:, :, fixed, :, fixed], self.at_starts[..., fixed], self.starts)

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


class _WindForecast:
    """The forecast's terms on evenly spaced samples, with weights and states judged at a first gain."""

    def __init__(self, log: EvenLog, felt_heading: Floats, gain: float) -> None:
        self._log, self._gain = log, gain
        self._sums = [part.cumsum() for part in (log.vane, felt_heading)]
        self._taus = np.array([tau for tau in MODEL.time_constants if tau >= log.interval])
        self._edges = np.unique(np.round(np.divide(MODEL.horizons, log.interval)).astype(int))
        self._stride = max(1, log.samples(MODEL.stride))
        self._means = [
            ExponentialMeans(part, self._taus / log.interval, self._stride)
            for part in (log.vane, felt_heading)
        ]
        self._weight, self._state = self._atmosphere()
        strides = 1 + log.vane.size // self._stride // MODEL.most_fitted
        even = np.arange(0, log.vane.size, self._stride * strides)
        # The state is judged once a stride, and must be as stale in the fit as it is at the starts.
        even += np.arange(even.size) % self._stride
        even = even[self.usable(even)]
        # (block, part, column, part, column), where the columns are the horizons and then the predictors.
        self._products = np.array([self._square(rows) for rows in np.split(even, self._cuts(even))])

    def usable(self, rows: Ints) -> np.ndarray:
        """Which samples have enough unbroken log before and after them."""
        return self._log.unbroken(rows - self._log.samples(MODEL.warm_up), rows + self._edges[-1])

    def moments(self, rows: Ints, signs: Floats) -> _Moments:
        """Sums for turns that start at the sorted samples `rows`; `signs` may be signed chances."""
        usable = self.usable(rows)
        rows, signs = rows[usable], signs[usable] * self._weight[rows[usable] // self._stride]
        blocks = list(zip(np.split(rows, self._cuts(rows)), np.split(signs, self._cuts(rows)), strict=True))
        at_starts = np.array([np.tensordot(weights, self._columns(some), 1) for some, weights in blocks])
        horizons, columns = self._edges.size - 1, at_starts.shape[2]
        mix = np.eye(columns)[:, horizons - 1 :]
        mix[:horizons, 0] = self._horizon_weights(at_starts.sum(axis=0)[1])
        products = np.einsum("bpcqd,ct,du->bptqu", self._products, mix, mix, optimize=True)
        return _Moments(products, at_starts @ mix, np.array([np.abs(weights).sum() for _, weights in blocks]))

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
            adaptive = states * past[:, np.isin(self._taus, MODEL.adaptive)]
            parts.append(np.hstack([future - (sums[rows] - sums[rows - 1])[:, None], past, *adaptive]))
        return np.stack(parts, axis=1)

    def _atmosphere(self) -> tuple[Floats, Floats]:
        """Weight and state of each evenly spaced sample, both from the past alone, so as to add no bias."""
        vane, heading = self._means
        columns = (int(np.argmin(np.abs(self._taus - tau))) for tau in (6, 32, 256))
        short, medium, long = (vane.on_grid(each) + self._gain * heading.on_grid(each) for each in columns)
        noise, gust, swing = (np.abs(band) + 0.01 for band in (short, short - medium, medium - long))
        step = self._stride * self._log.interval
        noises, gusts, swings = (
            _running_mean(band, MODEL.state_memory / step) for band in (noise, gust, swing)
        )
        state = np.array([np.log(gusts / noises), np.log(swings / gusts), swing / gusts])
        state = np.array(
            [np.clip((each - _typical(each)) / (each.std() + 1e-9), -2.5, 2.5) for each in state]
        )
        variance = np.prod([_running_mean(band, MODEL.gust_memory / step) for band in (noise, gust)], axis=0)
        variance = np.maximum(variance / _typical(variance), 0.2)
        return 1 / (variance * np.maximum(1, swing / (MODEL.front * _typical(swing))) ** 2), state

    def _horizon_weights(self, heading_at_starts: Floats) -> Floats:
        """Positive weights of the horizons with the most turn per forecast error."""
        mix, count = np.array([1, self._gain]), self._edges.size - 1
        wind = np.einsum("p,pcqd,q->cd", mix, self._products.sum(axis=0), mix)
        coefficients = _regress(wind[count:, count:], wind[count:, :count])
        covariance = wind[:count, :count] - wind[:count, count:] @ coefficients
        covariance += (MODEL.noise_floor * np.median(np.diag(covariance)) + 1e-9) * np.eye(count)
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
    """The median, from a sample that is large enough."""
    return float(np.median(series[:: 1 + series.size // 10_000]))


def _running_mean(series: Floats, samples: float) -> Floats:
    keep = np.exp(-1 / samples)
    return decaying_sum(np.r_[series[: round(samples)].mean(), (1 - keep) * series], keep)[1:]


# --- When the logged wind alone says that the controller should have yawed
#
# A controller sees more of the wind than its log keeps, so the moment at which it really yawed
# betrays a gust that no forecast from the log can know. The moment at which a copy of it, fed with
# the logged wind, would have yawed does not. Where the log holds everything the two coincide.
#
# The copy starts a turn at the sample t with the chance expit(|sum_k c_k (m_k(t) - level) + c_0| + r(age)).
# The m_k are averages of the wind, `level` is the wind that the resting nacelle faces, and r depends on how
# long it has rested. The c_k and r are fitted to the real starts by logistic regression.


def _copy_starts(log: EvenLog, manoeuvres: Manoeuvres, wind: Floats, gain: float) -> tuple[Ints, Floats]:
    """The sorted samples at which the copy may start a turn, and the chance, negative if anticlockwise.

    `wind` is vane + gain * heading. The copy is a logistic rule for the start of a turn, given
    averages of the wind relative to the heading at rest, and the time for which it has rested.
    """
    ended = np.r_[0, manoeuvres.end[:-1]]
    resumed = np.searchsorted(log.segment, log.segment[manoeuvres.start])
    pause = max(0, int(np.quantile(manoeuvres.start - ended, 0.02)))
    first = np.minimum(np.maximum(ended + pause, resumed + log.samples(MODEL.warm_up)), manoeuvres.start)
    last = np.minimum(manoeuvres.start + log.samples(MODEL.grace), wind.size - 1)
    level = (
        gain * log.heading[np.minimum((np.maximum(ended, resumed) + manoeuvres.start) // 2, manoeuvres.start)]
    )
    kernels = _averages(log)
    padded = np.pad(wind, (kernels.shape[1] - 1, 0), "edge")
    del wind  # Its memory can serve again.

    rest, age, weight = _examples(
        manoeuvres.start - first, manoeuvres.start - resumed >= log.samples(MODEL.warm_up)
    )
    rows = first[rest] + age
    windows = sliding_window_view(padded, kernels.shape[1])
    means = np.vstack([windows[part] @ kernels[:, ::-1].T for part in np.array_split(rows, 32)])
    signed = np.c_[(means - level[rest, None]) / MODEL.unit, np.ones(rows.size)]
    readiness = _readiness(age, log.interval)
    turn = np.sign(manoeuvres.size[rest]) * (rows == manoeuvres.start[rest])
    coefficients = _logistic_fit(
        np.block([[signed, readiness], [-signed, readiness]]), np.r_[turn > 0, turn < 0], np.tile(weight, 2)
    )
    blend, bias, timing = np.split(coefficients, [len(kernels), len(kernels) + 1])

    urge = convolve(padded, blend @ kernels / MODEL.unit)
    ready = _readiness(np.arange((last - first).max() + 1), log.interval) @ timing
    zero, found = level * blend.sum() / MODEL.unit - bias, []
    for some in np.array_split(np.arange(first.size), 1 + urge.size // 100_000):
        rest, age = places_in_runs(last[some] + 1 - first[some])
        rows = first[some][rest] + age
        push = urge[rows] - zero[some][rest]
        odds = np.abs(push) + ready[age]
        likely = np.flatnonzero(odds > np.log(MODEL.least_chance))
        chance = _first_start(odds[likely], rest[likely])
        likely, chance = likely[chance > MODEL.least_chance], chance[chance > MODEL.least_chance]
        found.append((rows[likely], np.copysign(chance, push[likely])))
    rows, chances = map(np.concatenate, zip(*found, strict=True))
    return _thinned(rows, chances, max(MODEL.draws / first.size, 1))


def _first_start(odds: Floats, rest: Ints) -> Floats:
    """The chance of a start at each sample, and at no earlier one of the same rest."""
    hazard = np.maximum(odds, 0) + np.log1p(np.exp(-np.abs(odds)))  # np.logaddexp is several times slower
    before = np.cumsum(hazard) - hazard
    first = np.maximum.accumulate(np.arange(rest.size) * (np.diff(rest, prepend=-1) > 0))
    return expit(odds) * np.exp(before[first] - before)


def _thinned(rows: Ints, chances: Floats, per_turn: float) -> tuple[Ints, Floats]:
    """Evenly spaced draws from the chances. Whether a sample is drawn depends on no later one."""
    order = np.argsort(rows, kind="stable")
    draws = np.diff(np.floor(per_turn * np.cumsum(np.abs(chances[order]))), prepend=0)
    drawn = order[draws > 0]
    return rows[drawn], np.copysign(draws[draws > 0] / per_turn, chances[drawn])


def _averages(log: EvenLog) -> Floats:
    age = np.arange(log.samples(MODEL.copy_memory))
    kernels = [np.exp(-age * log.interval / tau) for tau in MODEL.copy_time_constants]
    kernels += [age < max(1, log.samples(window)) for window in MODEL.copy_windows]
    return np.array([kernel / kernel.sum() for kernel in kernels])


def _readiness(age: Ints, interval: float) -> Floats:
    # A turn that was delayed by the pause comes the moment that the pause ends.
    return np.c_[age == 0, np.exp(-np.outer(age * interval, [1 / 5, 1 / 30])), np.ones(age.size)]


def _examples(waited: Ints, seen: Bools) -> tuple[Ints, Ints, Floats]:
    """Rest, age and weight of samples to learn from. Just after a gap, what the controller saw is unknown."""
    rests = np.flatnonzero(seen)[:: 1 + seen.sum() // MODEL.most_rests]
    rest, age = places_in_runs(waited[rests] + 1)
    rest = rests[rest]
    stride = 1 + rest.size // min(MODEL.other_samples, 60 * rests.size)
    certain = (age == 0) | (waited[rest] - age < MODEL.last_samples)
    kept = certain | (np.arange(rest.size) % stride == 0)
    return rest[kept], age[kept], np.where(certain[kept], 1.0, stride)


def _logistic_fit(design: Floats, happened: Floats, weight: Floats) -> Floats:
    """Newton's method with halved steps; the last column is the constant."""

    def cost(coefficients: Floats) -> Floats:
        odds = design @ coefficients
        penalty = MODEL.ridge / 2 * coefficients @ coefficients
        return weight @ (np.logaddexp(0, odds) - happened * odds) + penalty

    best = np.zeros(design.shape[1])
    best[-1] = np.log(np.average(happened, weights=weight))
    lowest = cost(best)
    for _ in range(30):
        chance = expit(design @ best)
        curvature = (design.T * (weight * chance * (1 - chance))) @ design + MODEL.ridge * np.eye(best.size)
        step = np.linalg.solve(curvature, design.T @ (weight * (happened - chance)) - MODEL.ridge * best)
        while (trial := cost(best + step)) > lowest + 1e-6:
            step /= 2
        best, gained, lowest = best + step, lowest - trial, trial
        if gained < 0.2:
            break
    return best
