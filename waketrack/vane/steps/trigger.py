"""When the logged wind alone says that the controller should have yawed.

A controller sees more of the wind than its log keeps, so the moment at which it really yawed
betrays a gust that no forecast from the log can know. The moment at which a copy of it, fed with
the logged wind, would have yawed does not. Where the log holds everything the two coincide.

The copy starts a turn at the sample t with the chance expit(|sum_k c_k (m_k(t) - level) + c_0| + r(age)).
The m_k are averages of the wind, `level` is the wind that the resting nacelle faces, and r depends on how
long it has rested. The c_k and r are fitted to the real starts by logistic regression.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.vane.log import EvenLog
from waketrack.vane.manoeuvres import Manoeuvres
from waketrack.vane.steps.forecast_error import WARM_UP
from waketrack.vane.steps.smoothing import convolve

# The controller's own average is learnt as a blend of these (s).
_TIME_CONSTANTS = (2, 4, 8, 16, 32, 64, 128, 256)
_WINDOWS = (10, 20, 30, 45, 60, 90, 120, 180, 300, 600)
_MEMORY = 900.0
# The copy may yaw up to this many seconds after the turbine did.
_GRACE = 60.0
# Degrees that count as one unit, and the weight of the penalty that keeps the coefficients finite.
_UNIT, _RIDGE = 5.0, 0.01
# The rule is learnt from up to this many rests: their last samples, and a few others that stand for the rest.
_MAX_RESTS, _LAST_SAMPLES, _OTHER_SAMPLES = 1000, 4, 10_000
_MAX_STEPS = 30
# Starts less likely than this are not worth their arithmetic.
_MIN_CHANCE = 1e-3
# The others are stood for by about this many samples in all, and at least this many for each turn.
_DRAWS, _DRAWS_PER_TURN = 20_000, 1


def expected_starts(log: EvenLog, manoeuvres: Manoeuvres, wind: Floats, gain: float) -> tuple[Ints, Floats]:
    """The sorted samples at which the copy may start a turn, and the chance, negative if anticlockwise.

    `wind` is vane + gain * heading. The copy is a logistic rule for the start of a turn, given
    averages of the wind relative to the heading at rest, and the time for which it has rested.
    """
    ended = np.r_[0, manoeuvres.end[:-1]]
    resumed = np.searchsorted(log.segment, log.segment[manoeuvres.start])
    pause = max(0, int(np.quantile(manoeuvres.start - ended, 0.02)))
    first = np.minimum(np.maximum(ended + pause, resumed + log.samples(WARM_UP)), manoeuvres.start)
    last = np.minimum(manoeuvres.start + log.samples(_GRACE), wind.size - 1)
    level = (
        gain * log.heading[np.minimum((np.maximum(ended, resumed) + manoeuvres.start) // 2, manoeuvres.start)]
    )
    kernels = _averages(log)
    padded = np.pad(wind, (kernels.shape[1] - 1, 0), "edge")
    del wind  # Its memory can serve again.

    rest, age, weight = _examples(
        manoeuvres.start - first, manoeuvres.start - resumed >= log.samples(WARM_UP)
    )
    rows = first[rest] + age
    windows = sliding_window_view(padded, kernels.shape[1])
    means = np.vstack([windows[part] @ kernels[:, ::-1].T for part in np.array_split(rows, 32)])
    signed = np.c_[(means - level[rest, None]) / _UNIT, np.ones(rows.size)]
    readiness = _readiness(age, log.interval)
    turn = np.sign(manoeuvres.size[rest]) * (rows == manoeuvres.start[rest])
    coefficients = _logistic_fit(
        np.block([[signed, readiness], [-signed, readiness]]), np.r_[turn > 0, turn < 0], np.tile(weight, 2)
    )
    blend, bias, timing = np.split(coefficients, [len(kernels), len(kernels) + 1])

    urge = convolve(padded, blend @ kernels / _UNIT)
    ready = _readiness(np.arange((last - first).max() + 1), log.interval) @ timing
    zero, found = level * blend.sum() / _UNIT - bias, []
    for some in np.array_split(np.arange(first.size), 1 + urge.size // 100_000):
        rest, age = _ages(last[some] + 1 - first[some])
        rows = first[some][rest] + age
        push = urge[rows] - zero[some][rest]
        odds = np.abs(push) + ready[age]
        likely = np.flatnonzero(odds > np.log(_MIN_CHANCE))
        chance = _first_start(odds[likely], rest[likely])
        likely, chance = likely[chance > _MIN_CHANCE], chance[chance > _MIN_CHANCE]
        found.append((rows[likely], np.copysign(chance, push[likely])))
    rows, chances = map(np.concatenate, zip(*found, strict=True))
    return _thinned(rows, chances, max(_DRAWS / first.size, _DRAWS_PER_TURN))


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


def _ages(lengths: Ints) -> tuple[Ints, Ints]:
    """For each sample of rests of these lengths, the number of its rest and its place in it."""
    rest = np.repeat(np.arange(lengths.size), lengths)
    return rest, np.arange(rest.size) - (np.cumsum(lengths) - lengths)[rest]


def _averages(log: EvenLog) -> Floats:
    age = np.arange(log.samples(_MEMORY))
    kernels = [np.exp(-age * log.interval / tau) for tau in _TIME_CONSTANTS]
    kernels += [age < max(1, log.samples(window)) for window in _WINDOWS]
    return np.array([kernel / kernel.sum() for kernel in kernels])


def _readiness(age: Ints, interval: float) -> Floats:
    # A turn that was held back by the pause comes the moment that the pause ends.
    return np.c_[age == 0, np.exp(-np.outer(age * interval, [1 / 5, 1 / 30])), np.ones(age.size)]


def _examples(waited: Ints, seen: Bools) -> tuple[Ints, Ints, Floats]:
    """Rest, age and weight of samples to learn from. Just after a gap, what the controller saw is unknown."""
    rests = np.flatnonzero(seen)[:: 1 + seen.sum() // _MAX_RESTS]
    rest, age = _ages(waited[rests] + 1)
    rest = rests[rest]
    stride = 1 + rest.size // min(_OTHER_SAMPLES, 60 * rests.size)
    certain = (age == 0) | (waited[rest] - age < _LAST_SAMPLES)
    kept = certain | (np.arange(rest.size) % stride == 0)
    return rest[kept], age[kept], np.where(certain[kept], 1.0, stride)


def _logistic_fit(design: Floats, happened: Floats, weight: Floats) -> Floats:
    """Newton's method with halved steps; the last column is the constant."""

    def cost(coefficients: Floats) -> Floats:
        odds = design @ coefficients
        return weight @ (np.logaddexp(0, odds) - happened * odds) + _RIDGE / 2 * coefficients @ coefficients

    best = np.zeros(design.shape[1])
    best[-1] = np.log(np.average(happened, weights=weight))
    lowest = cost(best)
    for _ in range(_MAX_STEPS):
        chance = expit(design @ best)
        curvature = (design.T * (weight * chance * (1 - chance))) @ design + _RIDGE * np.eye(best.size)
        step = np.linalg.solve(curvature, design.T @ (weight * (happened - chance)) - _RIDGE * best)
        while (trial := cost(best + step)) > lowest + 1e-6:
            step /= 2
        best, gained, lowest = best + step, lowest - trial, trial
        if gained < 0.2:
            break
    return best
