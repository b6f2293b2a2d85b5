"""Whether a block's fit may be believed."""

import numpy as np

from waketrack.core.arrays import Ints
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.wake.joint.block_fit import BlockFit
from waketrack.wake.joint.scan import BlockScan, MeanScan

_MIN_CELLS = 12
# Beams that fan out by less than this (the spread of their sideways component) see no lateral profile.
_MIN_FAN = 0.03
# The best station must keep this share of its points: what fog leaves is no fair sample.
_MIN_RETURNS = 0.4
# Errors of the inflow profile reach this share of the wind speed.
_LEAST_CONTRAST = 0.06
# Gusts are independent after the wind has covered this many diameters.
_GUST_LENGTH = 2.0
# Behind a stopped turbine the fit finds the deepest streak, up to about 7 standard deviations deep.
# Between these two contrasts, a wake is told from a streak by how well the model fixes its depth.
_DOUBTFUL_CONTRAST, _CLEAR_CONTRAST = 4.0, 9.0
_MAX_DEPTH_ERROR = 0.11
# No lull takes this share from the mast's wind for a whole block: an even scan so slow lies inside the wake.
_DEEP = 0.35
_MAX_RESIDUAL_SHARE = 0.2
_MAX_ANGLE_ERROR = 3.0
# On any of these bounds the fit has found something else than this turbine's wake.
_TELLING_BOUNDS = frozenset({"scale", "flow_y", "origin_y", "slope_y", "slope_z", "log_depth", "log_width"})
_MAX_ORIGIN = 0.25
_MAX_WAKELESS_SHARE = 0.2


def is_covered(scan: BlockScan, mean: MeanScan) -> bool:
    """Whether there are enough points, spread widely enough, to try a fit."""
    if len(mean.speed) < _MIN_CELLS or mean.direction[1].std() < _MIN_FAN:
        return False
    returns = np.isfinite(scan.speed).sum(axis=(0, 2)) / np.maximum(np.isfinite(scan.y).sum(axis=(0, 2)), 1)
    return bool(returns.max() >= _MIN_RETURNS)


def stands_out(scan: BlockScan, mean: MeanScan, wake: BlockFit) -> bool:
    """Whether the fitted deficit is more than a streak that the turbulence left in the mean."""
    gusts = min(1 + scan.travel[-1] / _GUST_LENGTH, len(scan.travel))
    streak = max(float(np.median(mean.scatter)) / np.sqrt(gusts), wake.noise)
    needed = _DOUBTFUL_CONTRAST if wake.error("log_depth") < _MAX_DEPTH_ERROR else _CLEAR_CONTRAST
    return wake.contrast > max(_LEAST_CONTRAST, needed * streak)


def judge_fit(scan: BlockScan, mean: MeanScan, wake: BlockFit) -> BlockStatus:
    """Good, no wake, poor fit, or poor coverage when the scan sees too little of the wake to aim it."""
    if not stands_out(scan, mean, wake):
        return BlockStatus.POOR_COVERAGE if scan.has_mast and wake.depth > _DEEP else BlockStatus.NO_WAKE
    if (
        not wake.converged
        or wake.at_bound & _TELLING_BOUNDS
        or wake.residual > _MAX_RESIDUAL_SHARE * wake.contrast
        or abs(wake.value("origin_y")) > _MAX_ORIGIN
    ):
        return BlockStatus.POOR_FIT
    slope, error = wake.slope
    return (
        BlockStatus.GOOD
        if np.degrees(error / (1 + slope**2)) <= _MAX_ANGLE_ERROR
        else BlockStatus.POOR_COVERAGE
    )


def wake_comes_and_goes(status: Ints) -> bool:
    """Whether so many snapshots of (snapshot, station) lack the wake that the turbine must have stopped."""
    without, tracked = (status == FitStatus.NO_WAKE).sum(axis=1), (status == FitStatus.GOOD).sum(axis=1)
    return bool(np.mean(without > tracked) > _MAX_WAKELESS_SHARE)
