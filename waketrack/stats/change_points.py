"""Steps in a series of noisy estimates, found at a stated rate of false alarms."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.times import DAY, MINUTE, usual_step

MIN_PERIODS = 6
_SHORT_LOG = 10 * DAY
_MIN_SEGMENT = 2
# A candidate must lower chi-square by this much; the test proper comes afterwards.
_PENALTY = 3.5**2
# A search over all dates and lengths makes at most about this many independent tests per period.
_TESTS_PER_PERIOD = 4
_MAX_LAG = 30
_FITTED = 3
# The rows' own scatter is a floor under the errors, and counts as this many uncorrelated periods.
_PRIOR_PERIODS = 15
_SPIKE = 3.0
# The 95 % point of the likelihood ratio for the position of a step.
_DATING_CHI_SQUARE = 7.35


def period_edges(time: Times) -> Times:
    """The bounds of the periods that cover a log: days, or in a short log 4 hours, or 12 if it is slow."""
    if time.size == 0:
        return time
    first, last = time[0], time[-1]
    hours = 24 if last - first >= _SHORT_LOG else 4 if usual_step(time) <= 2 * MINUTE else 12
    length = np.timedelta64(hours, "h")
    start = first.astype("datetime64[D]")
    return (start + np.arange((last - start) // length + 2) * length).astype("datetime64[ns]")


@dataclass(frozen=True)
class Series:
    """One estimate per period; the variance is infinite where a period has none."""

    value: Floats
    variance: Floats

    @property
    def known(self) -> Ints:
        """The periods that have an estimate."""
        return np.flatnonzero(np.isfinite(self.value + self.variance))

    def calibrated(self) -> "Series":
        """With variances raised to the scatter between neighbouring periods, and lone spikes clipped."""
        known = self.known
        if known.size < 3:
            return self
        value, variance = self.value[known], self.variance[known]
        # What the rows' own noise does not explain is partly common to a whole period.
        extra = (variance + np.median(variance)) / 2
        raised = variance
        for _ in range(4):
            squares = np.diff(value) ** 2 / (raised[1:] + raised[:-1])
            scale = squares[squares <= 3.5**2 * np.median(squares) / 0.455].mean()
            raised = np.maximum(variance, raised + (scale - 1) * extra * np.median(raised / extra))
        around, spread = np.pad(value, 1, "reflect"), np.pad(raised, 1, "reflect")
        before, after = (_SPIKE * np.sqrt(raised + other) for other in (spread[:-2], spread[2:]))
        low = np.minimum(around[:-2] - before, around[2:] - after)
        high = np.maximum(around[:-2] + before, around[2:] + after)
        values, variances = np.full(self.value.size, np.nan), np.full(self.value.size, np.inf)
        values[known] = value.clip(low, high)
        # A spike is also trusted less, by as much as it stood out.
        variances[known] = raised + (value - values[known]) ** 2
        return Series(values, variances)

    def levels(self, starts: Ints) -> Floats:
        """The mean of each segment, where `starts` are the first periods of all but the first."""
        segment, weight = np.searchsorted(starts, self.known, "right"), 1 / self.variance[self.known]
        total = np.bincount(segment, weight, len(starts) + 1)
        sums = np.bincount(segment, weight * self.value[self.known], total.size)
        return sums / np.where(total > 0, total, np.nan)

    def steps(self, starts: Ints) -> tuple[Floats, Floats, Floats]:
        """Each step's size and standard error, and the errors' degrees of freedom.

        Periods err together. The errors take the larger of two estimates of that: a first-order
        autoregression, which is steady, and Bartlett's estimate, which also sees slow wander.
        """
        known, levels = self.known, self.levels(starts)
        segment, weight = np.searchsorted(starts, known, "right"), 1 / self.variance[known]
        residual = (self.value[known] - levels[segment]) * np.sqrt(weight)
        # The period in which a step falls lies between the two levels, and that is no error.
        beside = np.searchsorted(known, starts)[:, None] + np.array([-1, 0])
        towards = residual[np.minimum(beside, known.size - 1)] * np.sign(np.diff(levels))[:, None] * [1, -1]
        mixed = beside[np.arange(len(beside)), np.nan_to_num(towards).argmax(axis=1)]
        residual[mixed[(towards > _SPIKE).any(axis=1)]] = 0.0
        lags = np.arange(min(_MAX_LAG, known.size // 6) + 2)
        freedom = max(known.size - levels.size, 1)
        covariance = np.array([residual[lag:] @ residual[: residual.size - lag] for lag in lags]) / freedom
        # Each step that was fitted, at the best of many dates, has taken some of the correlation away.
        correlation = covariance[1] / max(covariance[0], 1e-12)
        restored = correlation * known.size + (1 + correlation) * _FITTED * len(starts)
        correlation = np.clip(restored / (known.size + _PRIOR_PERIODS), 0, 0.9)
        memory = (1 + correlation) / (1 - correlation)
        total, lengths = (np.bincount(segment, values, levels.size) for values in (weight, None))
        lengths = lengths.clip(1)
        autoregressive = (
            memory - 2 * correlation * (1 - correlation**lengths) / lengths / (1 - correlation) ** 2
        )
        taper = (1 - lags / lengths.clip(max=lags.size)[:, None]).clip(0) * np.where(lags, 2, 1)
        inflation = np.maximum(taper @ covariance, autoregressive * covariance[0]).clip(1)
        variance = inflation / np.where(total > 0, total, np.nan)
        # A short segment keeps its periods' heavy tails. Student's t has an excess kurtosis of 6 / (n - 4).
        excess = max(np.mean(residual**4) / np.maximum(np.mean(residual**2), 1e-12) ** 2 - 3, 0)
        tails = excess / (4 * excess + 6 * np.minimum(lengths[1:], lengths[:-1]))
        freedoms = 1 / (1 / (freedom / memory + _PRIOR_PERIODS) + tails)
        return np.diff(levels), np.sqrt(variance[1:] + variance[:-1]), freedoms

    def either_side(self, start: int, others: Ints, reach: int) -> tuple[Ints, Ints]:
        """Up to `reach` known periods before `start` and from it on, and none beyond the steps `others`."""
        known = self.known
        first = others[others < start].max(initial=0)
        last = others[others > start].min(initial=self.value.size)
        return known[(known >= first) & (known < start)][-reach:], known[(known >= start) & (known < last)][
            :reach
        ]

    def step_at(self, start: int, others: Ints, reach: int) -> tuple[float, float]:
        """Size and standard error of the step between `either_side`; NaN if a side has no estimate."""
        before, after = self.either_side(start, others, reach)
        if not (before.size and after.size):
            return np.nan, np.nan
        near = np.r_[before, after]
        size, error, _ = Series(self.value[near], self.variance[near]).steps(np.array([before.size]))
        return float(size[0]), float(error[0])

    def scan(self, others: Ints, reach: int, gap: int = 0) -> tuple[Floats, Floats]:
        """The step at the start of every period, and its variance, between means of `reach` known periods.

        No mean looks beyond the steps `others`, except those within `gap` periods: they may be this one.

        >>> Series(np.array([1.0, 1, 4, 4]), np.ones(4)).scan(np.array([], int), 2)[0].tolist()
        [nan, 1.5, 3.0, 1.5]
        """
        known, period = self.known, np.arange(self.value.size)
        weight, limits = 1 / self.variance[known], np.r_[0, np.sort(others), period.size]
        total, sums = np.r_[0, np.cumsum(weight)], np.r_[0, np.cumsum(weight * self.value[known])]
        earlier = limits[(limits.searchsorted(period - gap) - 1).clip(0)]
        later = limits[limits.searchsorted(period + gap, "right").clip(max=limits.size - 1)]
        at = known.searchsorted(period)
        first = np.maximum(at - reach, known.searchsorted(earlier))
        last = np.minimum(at + reach, known.searchsorted(later))
        before, after = (np.where(j > i, total[j] - total[i], np.nan) for i, j in ((first, at), (at, last)))
        return (sums[last] - sums[at]) / after - (sums[at] - sums[first]) / before, 1 / before + 1 / after


def find_steps(series: Series, false_alarms: float, min_size: float = 0.0, sure_size: float = np.inf) -> Ints:
    """The first period after each step in a calibrated series; `false_alarms` is the rate per period.

    The best partition under a lenient penalty gives candidates. The weakest is dropped until each
    that is left is at least `min_size`, and significant against the scatter about all of them. One of
    `sure_size` is kept in any case: in a series that steps often, each step would hide the others.

    >>> find_steps(Series(np.repeat([0.0, 9.0, 1.0], 10), np.ones(30)), 1e-4).tolist()
    [10, 20]
    """
    known = series.known
    if known.size < MIN_PERIODS:
        return np.array([], int)
    value, weight = series.value[known], 1 / series.variance[known]
    value = value - np.median(value)
    total, sums = np.r_[0, np.cumsum(weight)], np.r_[0, np.cumsum(weight * value)]
    starts = _best_partition(total, sums)
    while (weakest := weakest_step(series, known[starts], false_alarms, min_size, sure_size)) is not None:
        del starts[weakest]
        for i in range(max(weakest - 1, 0), min(weakest + 1, len(starts))):
            first, last = [0, *starts][i], [*starts, known.size][i + 1]
            split = np.arange(first + _MIN_SEGMENT, last - _MIN_SEGMENT + 1)
            gain = _explained(total, sums, first, split) + _explained(total, sums, split, last)
            starts[i] = int(split[gain.argmax()])
    return known[starts]


def weakest_step(
    series: Series, starts: Ints, false_alarms: float, min_size: float, sure_size: float = np.inf
) -> int | None:
    """Which of `starts` falls furthest short of being large and significant; None if none does."""
    if starts.size == 0:
        return None
    size, error, freedom = series.steps(starts)
    threshold = -stdtrit(freedom, false_alarms / _TESTS_PER_PERIOD / 2)
    margin = np.nan_to_num(np.abs(size) / np.maximum(np.minimum(threshold * error, sure_size), min_size))
    return int(margin.argmin()) if margin.min() < 1 else None


def _explained(total: Floats, sums: Floats, first: int | slice | Ints, last: int | Ints) -> Floats:
    return (sums[last] - sums[first]) ** 2 / np.maximum(total[last] - total[first], 1e-300)


def _best_partition(total: Floats, sums: Floats) -> list[int]:
    """Dynamic programming over cumulative weights and weighted sums."""
    best, previous = np.full(total.size, -np.inf), np.zeros(total.size, int)
    best[0] = 0.0
    for last in range(_MIN_SEGMENT, total.size):
        first = slice(last - _MIN_SEGMENT + 1)
        gain = best[first] + _explained(total, sums, first, last) - _PENALTY
        previous[last] = gain.argmax()
        best[last] = gain[previous[last]]
    starts = [int(previous[-1])]
    while starts[0] > 0:
        starts.insert(0, int(previous[starts[0]]))
    return starts[1:]


@dataclass(frozen=True)
class RowEvidence:
    """What single rows say about a level: each has the estimate score / information."""

    time: Times
    score: Floats
    information: Floats


def date_step(evidence: list[RowEvidence], first: np.datetime64, last: np.datetime64) -> Times:
    """The likeliest time of the one step between two times, then the earliest and latest that fit."""
    windows = [slice(*np.searchsorted(rows.time, np.array([first, last]))) for rows in evidence]
    times = np.unique(np.concatenate([rows.time[at] for rows, at in zip(evidence, windows, strict=True)]))
    if times.size < 3:
        return np.array([first + (last - first) / 2, first, last])
    gain = np.zeros(times.size - 1)
    for rows, at in zip(evidence, windows, strict=True):
        total, sums = np.r_[0, np.cumsum(rows.information[at])], np.r_[0, np.cumsum(rows.score[at])]
        split = np.searchsorted(rows.time[at], times[1:])
        gain += _explained(total, sums, 0, split) + _explained(total, sums, split, total.size - 1)
    # Doubled, since neighbouring rows err together.
    fitting = np.flatnonzero(gain >= gain.max() - 2 * _DATING_CHI_SQUARE)
    return times[[gain.argmax() + 1, fitting[0], fitting[-1] + 1]]


def date_steps(evidence: list[RowEvidence], edges: Times, known: Ints, starts: Ints) -> Times:
    """`date_step` near each of `starts`, with shape (steps, 3). `edges` bound the periods."""
    position = np.searchsorted(known, starts)
    # Up to five periods on each side, and not into the one beside the next step.
    first = np.maximum(position - 5, np.r_[0, position[:-1] + 1][: position.size])
    last = np.minimum(position + 4, np.r_[position[1:] - 2, known.size - 1][: position.size])
    dates = [
        date_step(evidence, edges[known[i]], edges[known[j] + 1]) for i, j in zip(first, last, strict=True)
    ]
    return np.sort(np.array(dates, "datetime64[ns]").reshape(-1, 3), axis=0)
