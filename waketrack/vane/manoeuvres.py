"""Finding yaw manoeuvres in a logged heading."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.vane.log import EvenLog, steps_of

# Yaw drives turn at 0.2 to 1 deg/s. Anything under this is a logger's interpolation, or drift.
_MIN_RATE = 0.1
# Degrees from which a turn counts as a manoeuvre: above the flicker of an encoder of whole degrees.
_MIN_SIZE = 1.5
# A steady heading shows smaller turns too. To miss them would select turns by what the wind did next.
_MIN_STEADY_SIZE = 0.2
# A heading flickers if more than this share of its steps are taken back at once.
_FLICKER_SHARE = 0.02
# A coarse encoder stands still for up to this many seconds while the nacelle turns.
_MAX_STANDSTILL = 10.0
# A step is part of a turn if the heading, this many seconds to each side, has made this share of one.
_REACH, _MIN_PROGRESS = 5.0, 0.6
# Longer or larger turns are untwisting, a restart or a reset of the encoder.
_MAX_DURATION, _MAX_SIZE = 120.0, 45.0


@dataclass(frozen=True)
class Manoeuvres:
    """Turns of the nacelle, in order of time."""

    start: Ints
    """The last sample at the old heading."""
    end: Ints
    """The first sample at the new heading."""
    size: Floats
    """Degrees, clockwise positive."""

    def __len__(self) -> int:
        return self.start.size

    def __getitem__(self, chosen: Bools | Ints) -> "Manoeuvres":
        return Manoeuvres(self.start[chosen], self.end[chosen], self.size[chosen])

    def regular(self, interval: float) -> Bools:
        """Which ones follow the wind, as against untwisting and the like."""
        return ((self.end - self.start) * interval <= _MAX_DURATION) & (np.abs(self.size) <= _MAX_SIZE)

    def counted(self, interval: float) -> Bools:
        """The regular ones that are large enough to show in any log, and so are comparable between logs."""
        return self.regular(interval) & (np.abs(self.size) >= _MIN_SIZE)


def locate_manoeuvres(heading: Floats, interval: float) -> tuple[Manoeuvres, Floats]:
    """The manoeuvres in an evenly sampled, unwrapped heading, and that heading held still between them."""
    # A median leaves ramps and steps as they are, and removes spikes and flicker.
    heading = median_filter(heading, 5 if interval < 4 else 3, mode="nearest")
    at = np.flatnonzero(heading[1:] != heading[:-1])
    at = at[np.abs(heading[at + 1] - heading[at]) >= _MIN_RATE * min(interval, 2.0)]
    sense = np.sign(heading[at + 1] - heading[at])
    taken_back = (np.diff(at) * interval <= _MAX_STANDSTILL) & (np.diff(sense) != 0)
    smallest = _MIN_SIZE if taken_back.sum() > _FLICKER_SHARE * at.size else _MIN_STEADY_SIZE
    reach = max(1, round(_REACH / interval))
    progress = heading.take(at + 1 + reach, mode="clip") - heading.take(at - reach, mode="clip")
    onward = progress * sense >= _MIN_PROGRESS * smallest
    at, sense = at[onward], sense[onward]
    apart = (np.diff(at) * interval > _MAX_STANDSTILL) | (np.diff(sense) != 0)
    start, end = at[np.r_[True, apart][: at.size]], at[np.r_[apart, True][: at.size]] + 1
    large = np.abs(heading[end] - heading[start]) >= smallest
    start, end = start[large], end[large]

    # Creep and settling lie at the ends of a rest, so its middle gives its heading.
    rest_from, rest_to = np.r_[0, end], np.r_[start, heading.size - 1]
    middle = rest_from[:, None] + np.outer(rest_to - rest_from, [0.1, 0.2, 0.3, 0.4, 0.5]).astype(int)
    level = np.median(heading[middle], axis=1)
    for first, last, value in zip(rest_from, rest_to, level, strict=True):
        heading[first : last + 1] = value
    return Manoeuvres(start, end, np.diff(level)), heading


def without_irregular_turns(log: EvenLog, manoeuvres: Manoeuvres) -> EvenLog:
    """The log broken at every sample of an irregular turn, so that no window of time includes one."""
    odd = manoeuvres[~manoeuvres.regular(log.interval)]
    if not len(odd):
        return log
    turn, broken = steps_of(log.heading, first=0), steps_of(log.segment, first=0) > 0
    vane = log.vane.copy()
    for start, end in zip(odd.start, odd.end, strict=True):
        turn[start + 1 : end + 1], broken[start + 1 : end + 1] = 0.0, True
        # The readings of an untwisting nacelle would linger in the long means of the wind.
        vane[start + 1 : end + 1] = vane[start]
    heading, segment = np.cumsum(turn, out=turn), np.cumsum(broken, dtype=np.int32)
    return replace(log, vane=vane, heading=heading, segment=segment)
