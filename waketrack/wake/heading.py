"""The nacelle's heading through one block, as far as SCADA shows it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from waketrack.core.angles import direction_of, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.times import usual_step
from waketrack.lidar.snapshots.cutting import MARGIN

STEADY = 2.0
"""A heading that stays within this many degrees blurs the wake far less than meandering does."""

# Following a turn is pointless where the log leaves the heading this uncertain (rms over the block, in
# degrees). Means of a minute pass with turns of up to 19 degrees, means of five minutes with 8.
_MAX_DOUBT = 2.5
# After a turn of more degrees than a wide scan spans, the lidar looks at other air altogether.
_MAX_TURN = 60.0
# No yaw drive is faster, in degrees a second.
_MAX_RATE = 3.0
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class BlockHeading:
    """The heading in and around a block. Times are seconds since the block's start."""

    seconds: Floats
    """(row) Middle of each row's interval."""
    turn: Floats
    """(row) Degrees clockwise from the block's mean heading."""
    movement: float
    """Largest minus smallest heading of the rows in the block, in degrees."""
    beyond_following: bool
    """Whether the rows lie too far apart to tell when the nacelle turned, or it turned too far."""

    def at(self, seconds: Floats) -> Floats:
        """`turn` at any time: linear between the rows, and held beyond them."""
        return np.interp(seconds, self.seconds, self.turn)


def turning_blocks(
    scada: xr.Dataset | None, blocks: Times, length: np.timedelta64
) -> dict[int, BlockHeading]:
    """The heading of each block, by its index, in which the log has rows that differ.

    Only rows within `MARGIN` of a block have a say. One row for a whole block shows no turn.
    """
    if scada is None or "nacelle_position" not in scada:
        return {}
    time, degrees = scada["time"].values, scada["nacelle_position"].values
    edges = np.searchsorted(time, [blocks - MARGIN, blocks, blocks + length, blocks + length + MARGIN]).T
    found = {}
    for block, (low, first, stop, high) in enumerate(edges):
        own = degrees[first:stop]
        if own.size and np.fmax.reduce(own) > np.fmin.reduce(own):
            seconds = (time[low:high] - blocks[block]) / _SECOND
            found[block] = _block_heading(seconds, degrees[low:high].astype(float), length / _SECOND)
    return found


def _block_heading(starts: Floats, degrees: Floats, length: float) -> BlockHeading:
    interval = float(np.nan_to_num(usual_step(starts)))
    known = np.isfinite(degrees)
    starts, degrees = starts[known], degrees[known]
    inside = (starts >= 0) & (starts < length)
    angle = np.radians(degrees[inside])
    # Unlike unwrapping row by row, this lets no faulty row add a whole turn to those after it.
    turn = _without_spikes(starts, wrap_180(degrees - direction_of(np.sin(angle).sum(), np.cos(angle).sum())))
    seconds = starts + interval / 2

    knots = np.concatenate([[0.0], seconds[(seconds > 0) & (seconds < length)], [length]])
    values = np.interp(knots, seconds, turn)
    mean = np.sum(np.diff(knots) * (values[1:] + values[:-1])) / 2 / length
    # A step at an unknown time between two rows leaves their line by a sixth of its square, on average.
    doubt = np.sqrt(np.sum(np.diff(turn) ** 2 * np.diff(seconds.clip(0, length))) / length / 6)
    movement = float(np.ptp(turn[inside]))
    lost = movement > STEADY and (doubt > _MAX_DOUBT or movement > _MAX_TURN)
    return BlockHeading(seconds, turn - mean, movement, bool(lost))


def _without_spikes(seconds: Floats, turn: Floats) -> Floats:
    """Mend rows that no nacelle could reach and leave again, as from a logger that averages through north."""
    reach = STEADY + _MAX_RATE * np.gradient(seconds)
    if (np.abs(np.diff(turn)) <= reach[1:]).all():
        return turn
    usual = np.median(sliding_window_view(np.pad(turn, 3, "reflect"), 7), axis=1)
    return np.where(np.abs(turn - usual) > reach, usual, turn)
