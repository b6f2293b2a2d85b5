"""The cosine law fitted to bin means of P / u^3, which is how OpenOA defines static yaw."""

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.yaw.power_law import MAX_OFFSET, BinOffsets
from waketrack.yaw.rows import OperatingRows, SpeedBins
from waketrack.yaw.sums import Blocks, ratio

_MAX_VANE = 25
_MIN_CELL_ROWS = 50
_MIN_CELLS = 5
_ITERATIONS = 10


def fit_bin_means(rows: OperatingRows, bins: SpeedBins, blocks: Blocks) -> BinOffsets:
    """Fit A cos(vane + offset)^k to the 1-degree vane bins of each speed bin, all with equal weight."""
    vane = np.arange(-_MAX_VANE - 1, _MAX_VANE + 2)
    cell = bins.index * vane.size + (np.round(rows["vane"]).clip(vane[0], vane[-1]) - vane[0]).astype(int)
    shape = (-1, bins.centres.size, vane.size)
    performance = rows["power"] / rows["wind_speed"] ** 3
    performance /= bins.mean(performance)[bins.index]
    counts = blocks.sums(cell, shape[1] * shape[2]).reshape(shape)
    means = ratio(blocks.sums(cell, shape[1] * shape[2], performance).reshape(shape), counts, 0.0)
    used = (counts[0] > _MIN_CELL_ROWS) & (np.abs(vane) <= _MAX_VANE) & (counts > 0)
    offsets, exponents = _fit_cosine(vane.astype(float), means, used)
    found = (exponents > 0) & (np.abs(offsets) < MAX_OFFSET) & (used.sum(axis=-1) >= _MIN_CELLS)
    found &= found[0]
    exponent = ratio((exponents * found).sum(axis=1), found.sum(axis=1).astype(float))
    return BinOffsets(np.where(found, offsets, np.nan), np.ones(offsets.shape), exponent)


def _fit_cosine(vane: Floats, means: Floats, used: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton for every draw and speed bin at once."""
    level, exponent, offset = (np.full((*means.shape[:2], 1), start) for start in (0.0, 2.0, 0.0))
    for _ in range(_ITERATIONS):
        angle = np.radians(vane + offset)
        law = np.log(np.cos(angle))
        model = np.exp(level + exponent * law) * used
        design = np.stack([model, model * law, -model * np.tan(angle)], axis=-2)
        normal = design @ design.swapaxes(-1, -2) + 1e-12 * np.eye(3)
        step = np.linalg.solve(normal, design @ (means * used - model)[..., None])
        level = (level + step[..., 0, :]).clip(-5, 5)
        exponent = (exponent + step[..., 1, :]).clip(-50, 50)
        offset = (offset + np.degrees(ratio(step[..., 2, :], exponent, 0.0))).clip(-MAX_OFFSET, MAX_OFFSET)
    return offset[..., 0], exponent[..., 0]
