"""Deficits summed in cells around the wake's centre. Lengths are in rotor diameters."""

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.compiled import compiled

FRAMES = ("fixed", "meandering")
BATCHES = 7
"""Snapshots are dealt into so many stretches of time, whose differences give the sampling error."""

Y, Z, Y_SQUARE, Z_SQUARE, DEFICIT_SQUARE, COUNTS = range(6)
DEFICITS = COUNTS + BATCHES
"""Where each sum lies along the last axis. Counts and deficits have a place for each batch."""

# A stretch lasts while a wind of 8 m/s covers six diameters, which is longer than a gust or a meander.
_BATCH_SECONDS_PER_METRE = 0.75
_GRAINS = 20.0  # in a diameter
_SPARE_CELLS = 24


def _cell_of_grain(*sizes: int) -> Ints:
    """For cells of these sizes in grains, from the middle one outwards."""
    both_sides = [*sizes[:0:-1], *sizes]
    return np.repeat(np.arange(len(both_sides)), both_sides)


_COLUMN, _ROW = _cell_of_grain(2, 2, 2, 2, 2, 3, 3, 4, 5, 8, 10), _cell_of_grain(4, 4, 4, 4, 8)
_ROWS = int(_ROW[-1]) + 1
CELLS = (int(_COLUMN[-1]) + 1) * _ROWS


def empty_sums(*shape: int) -> Floats:
    """(..., frame, cell, sum) Zeros for `add_points`."""
    return np.zeros((*shape, len(FRAMES), CELLS, DEFICITS + BATCHES))


def compacted(sums: Floats) -> Floats:
    """One block's `sums` (station, frame, cell, sum) with the filled cells first, and few of the others.

    The length depends on no other block, and so neither does the rounding of what is summed along it.
    """
    rows = sums.reshape(-1, sums.shape[-1])
    empty = (rows[:, COUNTS:DEFICITS] @ np.ones(BATCHES) == 0).reshape(-1, CELLS)
    length = (CELLS - empty.sum(axis=1).min()) // _SPARE_CELLS * _SPARE_CELLS + _SPARE_CELLS
    first = np.argsort(empty, kind="stable")[:, :length] + CELLS * np.arange(len(empty))[:, None]
    return rows.take(first.reshape(*sums.shape[:2], -1), axis=0)


def batch_of(time: Times, start: Times | np.datetime64, diameter: float) -> Ints:
    """The batch of snapshots at `time`, in blocks that begin at `start`; `diameter` is in m."""
    seconds = (time - start) / np.timedelta64(1, "s")
    return (seconds // (_BATCH_SECONDS_PER_METRE * diameter)).astype(np.int64) % BATCHES


@compiled(_nrt=False, error_model="numpy")
def add_points(
    y: Floats,
    z: Floats,
    deficit: Floats,
    smear: Floats,
    origins: Floats,
    batch: Ints,
    unit: float,
    sums: Floats,
) -> None:
    """Add one block's points (snapshot, station, point) to `sums` (station, frame, cell, sum).

    `origins` (snapshot, station, frame, 2) holds each frame's y and z, with NaN to leave a snapshot out.
    `smear` (snapshot, 2, point) is the probe's standard deviation across the wake, in y and z. All these
    lengths are in units of which `unit` make a diameter.
    """
    scale = 1 / unit
    for snapshot in range(deficit.shape[0]):
        for station in range(deficit.shape[1]):
            # Unsigned indices need no test of their sign.
            counts, deficits = np.uint64(COUNTS + batch[snapshot]), np.uint64(DEFICITS + batch[snapshot])
            for point in range(deficit.shape[2]):
                value = deficit[snapshot, station, point]
                own_y, own_z = y[snapshot, station, point], z[snapshot, station, point]
                smear_y, smear_z = smear[snapshot, 0, point] * scale, smear[snapshot, 1, point] * scale
                for frame in range(2 if -1 < value < 2 else 0):
                    dy = (own_y - origins[snapshot, station, frame, 0]) * scale
                    dz = (own_z - origins[snapshot, station, frame, 1]) * scale
                    across, up = dy * _GRAINS + _COLUMN.size / 2, dz * _GRAINS + _ROW.size / 2
                    if 0 <= across < _COLUMN.size and 0 <= up < _ROW.size:
                        cell = np.uint64(_COLUMN[np.uint32(across)] * _ROWS + _ROW[np.uint32(up)])
                        sums[station, frame, cell, Y] += dy
                        sums[station, frame, cell, Z] += dz
                        sums[station, frame, cell, Y_SQUARE] += dy * dy + smear_y * smear_y
                        sums[station, frame, cell, Z_SQUARE] += dz * dz + smear_z * smear_z
                        sums[station, frame, cell, DEFICIT_SQUARE] += value * value
                        sums[station, frame, cell, counts] += 1
                        sums[station, frame, cell, deficits] += value
