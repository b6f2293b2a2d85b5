"""Slips that no signal shows by itself, from the evidence of all of them together.

A slip by s on some day turns the heading by -s, tilts the power against the vane by s, and moves the level
of power. Where headings jump and drift, and the power is noisy, none of these is sure alone. So for each
day and each size, the likelihood of what the signals did is held against that of no slip. Each signal's
errors follow Student's t, whose tails are its other causes: an encoder that jumps, a new anemometer, a loss
of another kind. With a prior rate of slips, Bayes' rule gives a probability, a date and a size.

As far as that model holds, the share 1 - p of the slips with a probability p is false, in any farm.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from waketrack.core.aep import DEFAULT_EXPONENT
from waketrack.core.arrays import Floats, Times, median_of
from waketrack.scada.north.steps import turn
from waketrack.stats.change_points import Series
from waketrack.yaw.headline import LOSS_EXPONENT, LOSS_EXPONENT_ERROR
from waketrack.yaw.level import LEVEL, PowerLevel
from waketrack.yaw.signals import YEAR, Step, Trace


@dataclass(frozen=True)
class _Model:
    """What the search assumes. The errors are those of untouched SDWPF logs; the rest are judgements."""

    rate: float = 0.25  # [1/year] slips of one turbine; then 1 of 29 untouched turbine-years shows one
    least_size: float = 5.0  # [deg] a smaller slip costs under 1 % at partial load
    largest_size: float = 45.0  # [deg] a turbine that was further out would hardly produce
    least_probability: float = 0.5
    reach: int = 90  # [periods] of power on either side
    same_step: int = 10  # [periods] within which the power cannot tell two dates apart
    heading_reaches: tuple[int, ...] = (2, 5, 15)  # [periods]; short for drifts, long for passing jumps
    heading_error: float = 0.7  # [deg] the least error of a step of the heading
    own_error: float = 2.5  # [deg] that seasons leave in the tilt against an own anemometer
    unshared_error: float = 1.8  # [deg] what is left of that, less the median of other turbines' tilts
    neighbours_error: float = 1.0  # [deg] that seasons leave against the neighbours' power
    tilt_scale: float = 0.2  # relative error of a tilt, from the cosine's exponent and the vane's slope
    usual_offset: float = 3.0  # [deg] standard deviation of the offset of a vane that passes for sound
    repairs: float = 0.3  # the share of slips that end at a sound vane and do not start from one


_MODEL = _Model()
_SIZES = np.arange(-_MODEL.largest_size, _MODEL.largest_size + 0.1, 1.0)
_SIZES = _SIZES[np.abs(_SIZES) >= _MODEL.least_size]


@dataclass(frozen=True)
class LikelySlip:
    """A slip as all signals together see it."""

    dates: Times
    """The likeliest time, the earliest and the latest."""
    size: Step
    probability: float
    heading_step: float
    """Degrees; NaN without a heading."""


def likely_slips(
    tilts: Mapping[str, Trace], theirs: list[Trace], level: PowerLevel, heading: Series | None, known: Times
) -> list[LikelySlip]:
    """The probable slips of one turbine besides those at the `known` times, the surest first.

    `theirs` are other turbines' tilts against their own anemometers, which show what the seasons do to it.
    """
    edges = level.edges
    seasons = [_tilt_steps(trace, edges, edges[:0])[0] for trace in theirs]
    season = np.nan_to_num(median_of(np.transpose(seasons).copy())) if seasons else None
    turns, by_heading = _heading_evidence(heading) if heading else (np.full(edges.size - 1, np.nan), 0.0)
    # Small slips are commoner than large ones.
    prior = _MODEL.rate * float((edges[1] - edges[0]) / YEAR) / np.abs(_SIZES) / np.sum(1 / np.abs(_SIZES))
    found: list[LikelySlip] = []
    while True:
        times = np.array([*known, *(slip.dates[0] for slip in found)], edges.dtype)
        bounds = np.r_[times, edges[level.starts]]
        evidence = by_heading + _level_evidence(level, bounds)
        for name, trace in tilts.items():
            step, variance = _tilt_steps(trace, edges, bounds)
            if name == "neighbours":
                evidence += _tilt_evidence(step, variance + _MODEL.neighbours_error**2, 30)
            elif name == "power" and season is not None:
                evidence += _tilt_evidence(step - season, variance + _MODEL.unshared_error**2, 5)
            else:
                evidence += _tilt_evidence(step, variance + _MODEL.own_error**2, 5)
        odds = prior * np.exp(evidence)
        for taken in edges.searchsorted(times):
            odds[max(taken - _MODEL.same_step, 0) : taken + _MODEL.same_step + 1] = 0
        best = int(odds.sum(axis=1).argmax())
        near = np.arange(max(best - _MODEL.same_step, 0), min(best + _MODEL.same_step + 1, len(odds)))
        total = odds[near].sum()
        if total / (1 + total) < _MODEL.least_probability:
            return found
        # The size is left to the data alone: the prior would shrink every correction.
        by_size, by_date = (odds[near] / prior).sum(axis=0), odds[near].sum(axis=1).cumsum() / total
        by_size /= by_size.sum()
        size = float(by_size @ _SIZES)
        first, last = near[by_date.searchsorted([0.025, 0.975])]
        dates = edges[[best, max(min(first, best) - 1, 0), max(last, best) + 1]]
        error = float(np.sqrt(by_size @ (_SIZES - size) ** 2))
        found.append(LikelySlip(dates, Step(size, error), float(total / (1 + total)), float(turns[best])))


def _student(residual: Floats, variance: Floats, freedom: float) -> Floats:
    """The logarithm of the density, but for a constant."""
    return -np.log(variance) / 2 - (freedom + 1) / 2 * np.log1p(residual**2 / variance / freedom)


def _tilt_steps(trace: Trace, edges: Times, bounds: Times) -> tuple[Floats, Floats]:
    """The step at each of the `edges` but the last, in the degrees of a usual rotor, and its variance."""
    step, variance = trace.series.scan(trace.edges.searchsorted(bounds), _MODEL.reach, _MODEL.same_step)
    at = trace.edges.searchsorted(edges[:-1]).clip(max=step.size - 1)
    scale = trace.exponent / DEFAULT_EXPONENT if np.isfinite(trace.exponent) else 1.0
    return scale * step[at], scale**2 * variance[at]


def _tilt_evidence(step: Floats, variance: Floats, freedom: float) -> Floats:
    """The logarithm of the likelihood ratio by period and size, as for the other signals."""
    step, variance = step[:, None], variance[:, None]
    slipped = _student(step - _SIZES, variance + (_MODEL.tilt_scale * _SIZES) ** 2, freedom)
    return np.nan_to_num(slipped - _student(step, variance, freedom))


def _level_evidence(level: PowerLevel, bounds: Times) -> Floats:
    """A slip away from a sound vane costs cos(size)^exponent, and a repair wins as much back."""
    step, variance = level.series.scan(level.edges.searchsorted(bounds), LEVEL.reach, _MODEL.same_step)
    step, variance = step[:, None], variance[:, None] + 2 * LEVEL.season**2
    angle = np.radians(_SIZES)
    loss = np.log(np.cos(angle))
    unsure = np.hypot(LOSS_EXPONENT_ERROR * loss, LOSS_EXPONENT * np.radians(_MODEL.usual_offset) * angle)
    away, back = (_student(step - way * LOSS_EXPONENT * loss, variance + unsure**2, 4) for way in (1, -1))
    slipped = np.log((1 - _MODEL.repairs) * np.exp(away) + _MODEL.repairs * np.exp(back))
    return np.nan_to_num(slipped - _student(step, variance, 4))


def _heading_evidence(heading: Series) -> tuple[Floats, Floats]:
    """Each period's step of the heading, and the evidence. Its errors are this heading's own usual steps."""
    known, evidence, turns = heading.known, [], []
    at = known.searchsorted(np.arange(heading.value.size))
    for reach in _MODEL.heading_reaches:
        padded = np.pad(heading.value[known], reach, constant_values=np.nan)
        medians = median_of(sliding_window_view(padded, reach).copy())
        step = turn(medians[reach:] - medians[:-reach])[at][:, None]
        usual = np.median(np.abs(step[np.isfinite(step)])) if known.size > 1 else np.nan
        variance = np.array(usual**2 + _MODEL.heading_error**2)
        evidence.append(np.nan_to_num(_student(step + _SIZES, variance, 1.5) - _student(step, variance, 1.5)))
        turns.append(step[:, 0])
    return np.median(turns, axis=0), np.mean(evidence, axis=0)
