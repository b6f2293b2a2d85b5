"""A block's gates, averaged in cells that are just fine enough to show a wake."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.lidar.site import Site

# A cell's size in rotor diameters. Finer scans cost no more than this.
_ALONG_BEAM, _ACROSS_BEAM, _UPRIGHT = 1 / 3, 1 / 8, 1 / 6
# Air further than this above the highest hub, in diameters, says little about the wind at the rotors.
_CEILING = 1.2
# A cell that keeps less of its gates is no fair sample of the block.
_MIN_RETURNS = 0.3


@dataclass(frozen=True)
class MeanCells:
    """The mean scan of one block, and the snapshots that make it up."""

    place: Floats
    """(cell, 3) East, north and up in m."""
    beam: Floats
    """(cell, 3) Direction of the beams."""
    speed: Floats
    """(cell) Mean line-of-sight speed in m/s."""
    visits: Floats
    """(cell) Number of snapshots with a speed there."""
    snapshots: sparse.csr_array
    """(cell, snapshot) Each snapshot's mean speed, where it has one."""
    seconds: float = 600.0
    """From the first ray to the last."""

    def scatter(self) -> float:
        """The usual standard deviation of a cell's snapshots in m/s; 0 if no cell has several."""
        if not (often := self.visits > 1).any():
            return 0.0
        squares = self.snapshots.power(2).sum(axis=1) - self.snapshots.sum(axis=1) ** 2 / self.visits
        return float(np.sqrt(np.median(np.abs(squares[often]) / (self.visits[often] - 1))))

    def take(self, chosen: Bools | Ints) -> "MeanCells":
        """Only these cells."""
        parts = "place", "beam", "speed", "visits", "snapshots"
        return replace(self, **{name: getattr(self, name)[chosen] for name in parts})


def block_cells(
    beams: Floats, ranges: Floats, speed: Floats, snapshot: Ints, site: Site
) -> tuple[MeanCells, Floats]:
    """Average `speed` (ray, gate). Also returns the places (cell, 3) that were scanned but gave no speed.

    `beams` (ray, 3) point east, north and up, `ranges` are in m, and `snapshot` (ray) counts from 0.
    """
    diameter = float(np.median(site.diameters))
    height = site.lidar_height + beams[:, 2:] * ranges
    top = float(np.max(site.hubs[:, 2] + _CEILING * site.diameters))
    ray, gate = np.nonzero((height < top) & (height > 0) & (ranges > 0))
    distance, values = np.broadcast_to(ranges, speed.shape)[ray, gate], speed[ray, gate]

    # Cells follow the beams, so a beam that comes back always meets the same ones.
    shell = (distance / (_ALONG_BEAM * diameter)).astype(np.int64)
    radius = (shell + 0.5) * _ALONG_BEAM
    azimuth, elevation = np.arctan2(beams[:, 0], beams[:, 1]) + np.pi, np.arcsin(beams[:, 2]) + np.pi
    across = (azimuth[ray] * radius / _ACROSS_BEAM).astype(np.int64)
    level = (elevation[ray] * radius / _UPRIGHT).astype(np.int64)
    _, first, cell = np.unique(shell << 40 | level << 20 | across, return_index=True, return_inverse=True)

    known = np.isfinite(values)
    count = np.bincount(cell[known], minlength=first.size)
    kept = count >= _MIN_RETURNS * np.bincount(cell, minlength=first.size)
    lidar = np.array([0.0, 0.0, site.lidar_height])
    blind = lidar + beams[ray[first[~kept]]] * distance[first[~kept], None]
    known &= kept[cell]
    cell, count = (np.cumsum(kept) - 1)[cell[known]], count[kept]
    ray, distance, values = ray[known], distance[known], values[known].astype(float)

    def mean(of: Floats) -> Floats:
        return np.bincount(cell, of, count.size) / count

    where, shape = (cell, snapshot[ray]), (count.size, int(snapshot.max()) + 1)
    # One complex sum keeps a speed of zero apart from no speed.
    sums = sparse.csr_array((values + 1j, where), shape)
    snapshots = sparse.csr_array((sums.data.real / sums.data.imag, sums.indices, sums.indptr), shape)
    place = lidar + np.column_stack([mean(beams[ray, axis] * distance) for axis in range(3)])
    beam = np.column_stack([mean(beams[ray, axis]) for axis in range(3)])
    return MeanCells(place, beam, mean(values), np.diff(sums.indptr).astype(float), snapshots), blind
