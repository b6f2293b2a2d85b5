"""Deficits summed in cells around the wake's centre. Lengths are in rotor diameters."""

from collections.abc import Iterator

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
_GRAIN = 0.05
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


def compacted(sums: Floats) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of `sums` (block, ..., cell, sum), with their sums cut down to few more than the filled cells.

    A block's length depends on no other block, and so neither does the rounding of what is summed along it.
    """
    empty = sums[..., COUNTS:DEFICITS] @ np.ones(BATCHES) == 0
    lengths = (~empty).sum(axis=-1).max(axis=(1, 2)) // _SPARE_CELLS * _SPARE_CELLS + _SPARE_CELLS
    rows = np.argsort(empty, kind="stable") + CELLS * np.arange(empty[..., 0].size).reshape(
        *empty.shape[:3], 1
    )
    for length in np.unique(lengths) if len(sums) else [1]:
        blocks = np.flatnonzero(lengths == length)
        yield blocks, sums.reshape(-1, sums.shape[-1])[rows[blocks, ..., :length]]


def batch_of(time: Times, start: Times | np.datetime64, diameter: float) -> Ints:
    """The batch of snapshots at `time`, in blocks that begin at `start`; `diameter` is in m."""
    seconds = (time - start) / np.timedelta64(1, "s")
    return (seconds // (_BATCH_SECONDS_PER_METRE * diameter)).astype(np.int64) % BATCHES


@compiled(_nrt=False)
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
            for frame in range(2):
                for point in range(deficit.shape[2]):
                    value = deficit[snapshot, station, point]
                    dy = (y[snapshot, station, point] - origins[snapshot, station, frame, 0]) * scale
                    dz = (z[snapshot, station, point] - origins[snapshot, station, frame, 1]) * scale
                    across, up = dy / _GRAIN + _COLUMN.size / 2, dz / _GRAIN + _ROW.size / 2
                    if 0 <= across < _COLUMN.size and 0 <= up < _ROW.size and -1 < value < 2:
                        cell = _COLUMN[int(across)] * _ROWS + _ROW[int(up)]
                        smear_y, smear_z = (
                            smear[snapshot, 0, point] * scale,
                            smear[snapshot, 1, point] * scale,
                        )
                        sums[station, frame, cell, Y] += dy
                        sums[station, frame, cell, Z] += dz
                        sums[station, frame, cell, Y_SQUARE] += dy * dy + smear_y * smear_y
                        sums[station, frame, cell, Z_SQUARE] += dz * dz + smear_z * smear_z
                        sums[station, frame, cell, DEFICIT_SQUARE] += value * value
                        sums[station, frame, cell, COUNTS + batch[snapshot]] += 1
                        sums[station, frame, cell, DEFICITS + batch[snapshot]] += value
