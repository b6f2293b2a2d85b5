"""Matching logs in time: means over windows, and a shift between the lidar's clock and SCADA's.

The shift is found from the wake and the vane themselves. Each is scored by how much better than chance the
vane then follows the wake, times how common such a shift is. Among thousands of shifts some fit a few blocks
by accident, and the second factor outweighs that.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.times import usual_step

# A block's mean stands for the block if this share of it is logged.
_MIN_COVERAGE = 0.65
_USUAL_INTERVAL = 600.0

MAX_SHIFT = 26 * 3600.0
"""Seconds either way: any two time zones, or a wrong day."""
# The air takes up to a minute from the vane to the far stations, so this much is no fault of a clock.
_TOLERATED = 90.0
_MIN_BLOCKS, _MOST_BLOCKS = 4, 600
# A wake that varies less (degrees times the root of the blocks) has only its noise to match.
_MIN_SIGNAL = 4.0
# Prior shares of: no shift, whole hours (time zones), whole ten minutes (stamps at the end), any other.
_RIGHT, _HOURS, _TENS, _OTHER = 0.9, 0.07, 0.02, 0.01
_REVERSED = 0.05
_ODDS = 20.0
# A fit closer than this is not taken as closer.
_LEAST_UNEXPLAINED = 1e-4
_PART_BLOCKS, _PARTS = 36, 12


def seconds(time: Times) -> Floats:
    """Seconds since 1970."""
    return (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def unwrapped(angle: Floats) -> Floats:
    """Angles within 180 degrees of their mean, so that a cloud around 180 stays whole."""
    centre = wrap_180(np.nan_to_num(circular_mean(angle)))
    return centre + wrap_180(angle - centre)


class LoggedColumn:
    """A column whose rows each hold from their stamp to the end of their interval."""

    def __init__(self, log: xr.Dataset, values: ArrayLike) -> None:
        self.starts = seconds(log.time.values)
        self.interval = float(np.nan_to_num(usual_step(log.time.values), nan=_USUAL_INTERVAL))
        values = np.asarray(values, dtype=float)
        # A little slack, so that rows with jitter in their stamps leave no gaps.
        lengths = np.diff(self.starts, append=np.inf)
        lengths[lengths > 1.5 * self.interval] = self.interval
        self._edges = np.column_stack([self.starts, self.starts + lengths]).ravel()
        self._sums = [
            np.r_[0.0, np.repeat(np.cumsum(lengths * column), 2)[:-1]]
            for column in (np.nan_to_num(values), np.isfinite(values))
        ]

    def means(self, starts: Floats, length: float) -> Floats:
        """Means over `length` s from each of `starts`; NaN where too little is logged."""
        total, covered = (
            np.interp(starts + length, self._edges, sums) - np.interp(starts, self._edges, sums)
            for sums in self._sums
        )
        return total / np.where(covered >= _MIN_COVERAGE * length, covered, np.nan)


def direction_means(log: xr.Dataset, name: str, starts: Floats, length: float) -> Floats:
    """Circular means of a compass direction."""
    radians = np.radians(log[name].values)
    sine, cosine = (LoggedColumn(log, part(radians)).means(starts, length) for part in (np.sin, np.cos))
    return np.degrees(np.arctan2(sine, cosine))


def find_shift(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, usual: float = 0.0
) -> float:
    """Seconds by which SCADA's clock is ahead; `usual` unless the data clearly say otherwise."""
    if starts.size < _MIN_BLOCKS or misalignment.std() * np.sqrt(starts.size) < _MIN_SIGNAL:
        return usual
    some = np.unique(np.linspace(0, starts.size - 1, _MOST_BLOCKS).astype(int))
    starts, misalignment = starts[some], misalignment[some]
    shifts = _candidates(vane, starts[0], usual)
    readings = vane.means(starts + shifts[:, None], length)
    score = _log_evidence(misalignment, readings) + _log_prior(shifts - usual)
    best, stay = int(np.argmax(score)), np.abs(shifts - usual) <= _TOLERATED
    # The rivals are the usual shift, and a vane that follows the wake at no shift whatever.
    rival = max(score[stay].max(), np.log(_OTHER))
    return float(shifts[best]) if score[best] - rival > np.log(_ODDS) else usual


def shift_varies(
    starts: Floats, length: float, misalignment: Floats, vane: LoggedColumn, shift: float
) -> bool:
    """Whether a part of the campaign has another shift, as after a change to summer time."""
    parts = min(starts.size // _PART_BLOCKS, _PARTS)
    return parts > 1 and any(
        find_shift(starts[rows], length, misalignment[rows], vane, shift) != shift
        for rows in np.array_split(np.arange(starts.size), parts)
    )


def _candidates(vane: LoggedColumn, start: float, usual: float) -> Floats:
    """Whole minutes, or for a slower log the shifts that line its rows up with the blocks."""
    step = max(round(vane.interval / 60), 1) * 60.0
    phase = np.round((vane.starts[vane.starts.size // 2] - start) % step / 60) * 60 % step
    reach = MAX_SHIFT // step
    return np.union1d(phase + step * np.arange(-reach, reach + 1), [usual])


def _log_prior(shifts: Floats) -> Floats:
    kind = np.select([shifts == 0, shifts % 3600 == 0, shifts % 600 == 0], [0, 1, 2], 3)
    # Within each kind, small shifts are the more common.
    weight = 1 / (1 + np.abs(shifts) / 3600)
    return np.log(np.array([_RIGHT, _HOURS, _TENS, _OTHER])[kind] * weight / np.bincount(kind, weight)[kind])


def _log_evidence(true: Floats, readings: Floats) -> Floats:
    """For each row of `readings`, the log odds of a line against no relation (Schwarz's approximation)."""
    known = np.isfinite(readings)
    count = known.sum(axis=1)

    def centred(values: Floats) -> Floats:
        values = np.where(known, values, 0.0)
        return np.where(known, values - (values.sum(axis=1) / count.clip(1))[:, None], 0.0)

    x, y = centred(readings), centred(true)
    spread = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1))
    correlation = (x * y).sum(axis=1) / np.where(spread > 1e-6, spread, np.inf)
    # Series that wander slowly resemble each other by chance more often.
    anomaly = true - true.mean()
    memory = max(anomaly[1:] @ anomaly[:-1] / max(anomaly @ anomaly, 1e-12), 0.0) ** 2
    freedom = np.maximum(count - 2, 0) * (1 - memory) / (1 + memory)
    unexplained = np.maximum(1 - correlation**2, _LEAST_UNEXPLAINED)
    evidence = -freedom / 2 * np.log(unexplained) - np.log(count.clip(1)) / 2
    return np.where(count >= _MIN_BLOCKS, evidence + np.log(_REVERSED) * (correlation < 0), -np.inf)
