"""Steps of all headings at once. Neighbours cannot show them, but the wakes can: they seem to move.

The ratio of two turbines' power has a dip and a peak over the compass, where one stands in the other's
wake. If that pattern lies elsewhere after some date than before it, the farm's north has stepped. No
layout is needed.
"""

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.scada.change_points import RowEvidence, date_step
from waketrack.scada.neighbours import FarmGrid
from waketrack.scada.north.steps import HeadingStep, sector_of
from waketrack.scada.tidy import DAY

_BINS = 180
_WIDTH = 360 / _BINS
# So many turbines, spread over the farm, and their two nearest neighbours are enough for any farm.
_TURBINES = 8
# Dates are tried a week apart, each with up to this many weeks on either side.
_WEEK, _REACH, _MIN_WEEKS = 7 * DAY, 13, 2
# A bin counts by its rows up to this many, so that the prevailing wind does not rule.
_FULL_BIN = 20
# Once turned, the two patterns must agree this well, and their mismatch must fall to this share.
_MIN_CONCORDANCE, _MAX_MISMATCH = 0.55, 0.65
# Degrees: the smallest step, and the standard error that the seasons' veer leaves in any.
_MIN_STEP, _ERROR = 5.0, 1.0
_MOST_STEPS = 4
# So many rows and pairs err together.
_ROWS_AS_ONE = 6


def common_steps(grid: FarmGrid, direction: Floats) -> list[HeadingStep]:
    """The steps of the farm's wind `direction` against its wakes, in time order."""
    chosen = np.unique(np.linspace(0, len(grid.names) - 1, _TURBINES).round().astype(int)).tolist()
    pairs = {(min(one, other), max(one, other)) for one in chosen for other in grid.power_neighbours(one)[:2]}
    ratios: list[tuple[Ints, Floats]] = []
    for one, other in sorted(pairs):
        ratio = np.log(grid.power[one] / grid.power[other])
        if (rows := np.flatnonzero(np.isfinite(ratio + direction))).size:
            ratios.append((rows, (ratio[rows] - np.median(ratio[rows])).clip(-1, 1)))
    steps: list[HeadingStep] = []
    while ratios and len(steps) < _MOST_STEPS and (step := _clearest_step(grid, direction, ratios)):
        steps.append(step)
        direction = direction - np.float32(step.size) * (grid.time >= step.dates[0])
    return sorted(steps, key=lambda step: step.dates[0])


def _clearest_step(
    grid: FarmGrid, direction: Floats, ratios: list[tuple[Ints, Floats]]
) -> HeadingStep | None:
    week, sector = (grid.time - grid.time[0]) // _WEEK, sector_of(direction, _BINS)
    weeks = int(week[-1]) + 1
    splits = np.arange(_MIN_WEEKS, weeks - _MIN_WEEKS + 1)
    if not splits.size:
        return None
    # Running sums by week, so that any span's pattern is a difference.
    totals = np.zeros((2, weeks + 1, len(ratios), _BINS))
    for pair, (rows, ratio) in enumerate(ratios):
        for total, values in zip(totals, (None, ratio), strict=True):
            cells = np.bincount(week[rows] * _BINS + sector[rows], values, weeks * _BINS)
            total[1:, pair] = cells.reshape(weeks, _BINS).cumsum(axis=0)
    first, last = (splits - _REACH).clip(0), (splits + _REACH).clip(max=weeks)
    before, after = totals[:, splits] - totals[:, first], totals[:, last] - totals[:, splits]
    squares, mismatch = _compared(before, after)
    share = mismatch / squares.clip(1e-9)
    # Of turns that fit alike, the one that lays most of the pattern on itself.
    best = np.argmax(squares - 3 * mismatch, axis=1)
    fitted = share[np.arange(splits.size), best]
    found = (1 - fitted > _MIN_CONCORDANCE) & (fitted < _MAX_MISMATCH * share[:, 0])
    found &= np.abs(wrap_180(best * _WIDTH)) >= _MIN_STEP
    if not found.any():
        return None
    at = int(np.argmax(np.where(found, share[:, 0] - fitted, -np.inf)))
    turns = best[at] + np.arange(-1, 2)
    left, middle, right = share[at, turns % _BINS]
    size = wrap_180(_WIDTH * (best[at] + np.clip((left - right) / (2 * (left - 2 * middle + right)), -1, 1)))
    counts, sums = before[:, at] + np.roll(after[:, at], -best[at], axis=-1)
    span = week.searchsorted([first[at], last[at]])
    evidence = []
    for pattern, (rows, ratio) in zip(sums / (counts + 3), ratios, strict=True):
        inside = slice(*rows.searchsorted(span))
        old, new = (pattern[(sector[rows[inside]] - turn) % _BINS] for turn in (0, best[at]))
        rest = ratio[inside] - old
        lever = (new - old) / (_ROWS_AS_ONE * rest.var())
        evidence.append((rows[inside], rest * lever, (new - old) * lever))
    rows, score, information = map(np.concatenate, zip(*evidence, strict=True))
    by_row = [np.bincount(rows, values, grid.time.size).astype(float) for values in (score, information)]
    dates = date_step([RowEvidence(grid.time, *by_row)], grid.time[span[0]], grid.time[span[1] - 1])
    return HeadingStep(dates, float(size), _ERROR)


def _compared(before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """By date and turn, the weighted squares of two patterns and of their difference, over all pairs."""
    spectra = []
    for counts, sums in (before, after):
        weight, mean = counts.clip(max=_FULL_BIN), sums / counts.clip(1)
        spectra.append([np.fft.rfft(weight * mean**power) for power in range(3)])

    def turned(first: int, second: int) -> Floats:
        return np.fft.irfft((spectra[0][first].conj() * spectra[1][second]).sum(axis=1), _BINS)

    squares = turned(2, 0) + turned(0, 2)
    return squares, squares - 2 * turned(1, 1)
