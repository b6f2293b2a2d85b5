"""Mean wake paths of blocks of snapshots, and their angle: Trujillo et al. (2016), sections 4.1 and 4.2.

Sums over snapshots use `bincount`, which adds in order, so that a block's result is the same in any batch.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import BlockStatus, FitStatus

ANGLE_STATIONS = 3
# Fewer centres give no usable scatter, so their fits' own errors are propagated instead.
_MIN_FOR_SCATTER = 5
_MAX_LAG = 100
_BLOCK_STATUS_OF = {
    FitStatus.TOO_FEW_POINTS: BlockStatus.POOR_COVERAGE,
    FitStatus.NO_WAKE: BlockStatus.NO_WAKE,
    FitStatus.NO_INFLOW: BlockStatus.NO_INFLOW,
}


def mean_paths(
    fits: dict[str, NDArray],
    block: Ints,
    blocks: int,
    x: Floats,
    min_share: float,
    all_stations: bool = True,
    angle_stations: int = ANGLE_STATIONS,
) -> dict[str, NDArray]:
    """The result variables of each block, from those of its snapshots.

    `block` numbers each snapshot's block, with snapshots in time order, and `x` holds the stations in m.
    A station's mean needs `min_share` of the snapshots tracked, and the angle needs every station, or
    without `all_stations` the last `angle_stations`, from which it comes.
    """
    sums = _BlockSums(block, blocks)
    counts = np.stack([sums(fits["status"] == status) for status in FitStatus])
    share = counts[FitStatus.GOOD] / np.maximum(counts.sum(axis=0), 1)
    present = share >= min_share
    path_status = np.where(present, FitStatus.GOOD, 1 + counts[1:].argmax(axis=0))
    out: dict[str, NDArray] = {"tracked_share": share, "path_status": path_status.astype(np.int8)}

    with np.errstate(invalid="ignore", divide="ignore"):
        for axis in "zy":
            centre, error = fits[f"centre_{axis}"], fits[f"centre_{axis}_error"]
            known = np.isfinite(centre)
            count = sums(known)
            enough = count / counts.sum(axis=0) >= min_share
            mean = np.where(enough, sums(np.where(known, centre, 0.0)) / count, np.nan)
            departure = np.where(known, centre - mean[block], 0.0)
            # What each snapshot adds to the error of its block's mean, and the same from the fits' errors.
            influence = departure / count[block]
            formal = sums(np.where(known, error, 0.0) ** 2) / count**2
            variance = np.where(count >= _MIN_FOR_SCATTER, sums.variance(influence, count), formal)
            out[f"path_{axis}"] = mean
            out[f"path_{axis}_error"] = np.where(enough, np.sqrt(variance), np.nan)
            out[f"meander_{axis}"] = np.where(enough, np.sqrt(sums(departure**2) / (count - 1)), np.nan)

        if not all_stations:
            present[:, :-angle_stations] = True
        complete = present.all(axis=1) & (len(x) > 1)
        out["block_status"] = _block_status(complete, present, counts)
        lines = []
        for weights in line_weights(x, angle_stations):
            fewest = count[:, -angle_stations:].min(axis=1)
            scatter = sums.variance(_combine(influence, weights)[:, None], fewest[:, None])[:, 0]
            variance = np.where(fewest >= _MIN_FOR_SCATTER, scatter, _combine(formal, weights**2))
            lines.append(np.where(complete, [_combine(mean, weights), np.sqrt(variance)], np.nan))
    (slope, slope_error), (out["origin_y"], out["origin_y_error"]) = lines
    out["wake_angle"] = angle_of(slope)
    out["wake_angle_error"] = np.degrees(slope_error / (1 + slope**2))
    return out


def angle_of(slope: Floats) -> Floats:
    """Wake angle in degrees of a path with this dy/dx. A path towards negative y has a positive angle.

    >>> float(angle_of(np.float64(-1)))
    45.0
    """
    return -np.degrees(np.arctan(slope))


def line_weights(x: Floats, stations: int = ANGLE_STATIONS) -> tuple[Floats, Floats]:
    """Weights of the last `stations` that give a least-squares line's slope and its value at x = 0."""
    x = np.asarray(x[-stations:], dtype=float)
    slope = (x - x.mean()) / (np.sum((x - x.mean()) ** 2) or np.nan)
    return slope, 1 / len(x) - x.mean() * slope


def _combine(table: Floats, weights: Floats) -> Floats:
    """Weighted sum of the last columns. A matrix product would round differently with each batch size."""
    total = np.zeros(len(table))
    for weight, column in zip(weights, table.T[-len(weights) :], strict=True):
        total += weight * column
    return total


def _block_status(complete: Bools, present: Bools, counts: Floats) -> NDArray:
    """A failed block takes the commonest failure at the stations that it lacks."""
    commonest = 1 + (counts[1:] * ~present).sum(axis=2).argmax(axis=0)
    table = np.array([_BLOCK_STATUS_OF.get(status, BlockStatus.POOR_FIT) for status in FitStatus])
    return np.where(complete, BlockStatus.GOOD, table[commonest]).astype(np.int8)


class _BlockSums:
    """Sums of (snapshot, column) arrays over each block."""

    def __init__(self, block: Ints, blocks: int) -> None:
        self.block, self.blocks = np.asarray(block), blocks

    def __call__(self, table: NDArray) -> Floats:
        return np.stack([np.bincount(self.block, column, self.blocks) for column in table.T], axis=1)

    def variance(self, influence: Floats, count: Floats) -> Floats:
        """Variance of a block's mean. Its n snapshots count as n / (1 + 2 sum of the autocorrelations).

        The sum ends before the first that is not positive. The lag-one correlation alone would not do:
        the fits' noise dilutes it, and hides the slow swings of the wind that decide the error.
        """
        squares, edges = self(influence**2), np.searchsorted(self.block, np.arange(self.blocks + 1))
        repeats = _repeats(np.ascontiguousarray(influence.T), edges, squares)
        return squares * count / np.maximum(count / repeats - 1, 1.0)


@njit(cache=True)
def _repeats(series: Floats, edges: Ints, squares: Floats) -> Floats:
    """Snapshots per independent one (block, column), from centred (column, snapshot) series."""
    repeats = np.ones(squares.shape)
    for block in range(edges.size - 1):
        for column in range(len(series)):
            for lag in range(1, _MAX_LAG + 1):
                product = 0.0
                for row in range(edges[block] + lag, edges[block + 1]):
                    product += series[column, row] * series[column, row - lag]
                if not product > 0:
                    break
                repeats[block, column] += 2 * product / squares[block, column]
    return repeats
