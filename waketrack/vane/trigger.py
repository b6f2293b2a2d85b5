"""When the logged wind alone says that the controller should have yawed.

A controller sees more of the wind than its log keeps, so the moment at which it really yawed
betrays a gust that no forecast from the log can know. The moment at which a copy of it, fed with
the logged wind, would have yawed does not. Where the log holds everything the two coincide.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve
from scipy.special import expit

from waketrack.core.arrays import Floats, Ints
from waketrack.vane.log import EvenLog
from waketrack.vane.manoeuvres import Manoeuvres

# The controller's own average is learnt as a blend of these (s).
_TIME_CONSTANTS = (2, 4, 8, 16, 32, 64, 128, 256)
_WINDOWS = (10, 20, 30, 45, 60, 90, 120, 180, 300, 600)
_MEMORY = 900.0
# The copy may yaw up to this many seconds after the turbine did.
_GRACE = 60.0
# Degrees that count as one unit, and the weight of the penalty that keeps the coefficients finite.
_UNIT, _RIDGE = 5.0, 0.01
# The rule is learnt from up to this many rests: their last samples, and a few others that stand for the rest.
_MAX_RESTS, _LAST_SAMPLES, _OTHER_SAMPLES = 1500, 4, 20_000
_MAX_STEPS = 30


def expected_starts(log: EvenLog, manoeuvres: Manoeuvres, wind: Floats, gain: float) -> Floats:
    """Per sample, the chance that the copy starts a clockwise turn minus that of the other way.

    `wind` is vane + gain * heading. The copy is a logistic rule for the start of a turn, given
    averages of the wind relative to the heading at rest, and the time for which it has rested.
    """
    rested = np.r_[0, manoeuvres.end[:-1]]
    pause = max(0, int(np.quantile(manoeuvres.start - rested, 0.02)))
    first = np.minimum(rested + pause, manoeuvres.start)
    last = np.minimum(manoeuvres.start + log.samples(_GRACE), wind.size - 1)
    level = gain * log.heading[np.minimum((rested + manoeuvres.start) // 2, manoeuvres.start)]
    kernels = _averages(log)
    padded = np.pad(wind, (kernels.shape[1] - 1, 0), "edge")

    rest, age, weight = _examples(manoeuvres.start - first)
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

    urge = oaconvolve(padded, blend @ kernels / _UNIT, "valid") + bias
    ready = _readiness(np.arange((last - first).max() + 1), log.interval) @ timing
    expected = np.zeros(wind.size)
    for start, stop, zero in zip(first, last + 1, level * blend.sum() / _UNIT, strict=True):
        push, base = urge[start:stop] - zero, ready[: stop - start]
        chance = expit(np.abs(push) + base)
        chance[1:] *= np.cumprod(1 - chance[:-1])
        expected[start:stop] += np.copysign(chance, push)
    return expected


def _averages(log: EvenLog) -> Floats:
    age = np.arange(log.samples(_MEMORY))
    kernels = [np.exp(-age * log.interval / tau) for tau in _TIME_CONSTANTS]
    kernels += [age < max(1, log.samples(window)) for window in _WINDOWS]
    return np.array([kernel / kernel.sum() for kernel in kernels])


def _readiness(age: Ints, interval: float) -> Floats:
    # A turn that was held back by the pause comes the moment that the pause ends.
    return np.c_[age == 0, np.exp(-np.outer(age * interval, [1 / 5, 1 / 30])), np.ones(age.size)]


def _examples(waited: Ints) -> tuple[Ints, Ints, Floats]:
    """Rest, age and weight of the samples to learn from."""
    rests = np.arange(0, waited.size, 1 + waited.size // _MAX_RESTS)
    lengths = waited[rests] + 1
    rest = np.repeat(rests, lengths)
    age = np.arange(rest.size) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    stride = 1 + rest.size // min(_OTHER_SAMPLES, 60 * rests.size)
    certain = (age == 0) | (waited[rest] - age < _LAST_SAMPLES)
    kept = certain | (np.arange(rest.size) % stride == 0)
    return rest[kept], age[kept], np.where(certain[kept], 1.0, stride)


def _logistic_fit(design: Floats, happened: Floats, weight: Floats) -> Floats:
    """Newton's method with halved steps; the last column is the constant."""

    def cost(coefficients: Floats) -> float:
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
