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
# Streaks of turbulence and errors of the inflow reach this share of the wind speed, but not beyond.
_LEAST_CONTRAST = 0.06
_CONTRAST_SIGMAS = 5.0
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


def judge_fit(wake: BlockFit) -> BlockStatus:
    """Good, no wake, poor fit, or poor coverage when the scan sees too little of the wake to aim it."""
    if wake.contrast < max(_LEAST_CONTRAST, _CONTRAST_SIGMAS * wake.noise):
        return BlockStatus.NO_WAKE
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
    """Whether the wake is missing from so many snapshots (snapshot, station) that the turbine must have stopped."""
    without, tracked = (status == FitStatus.NO_WAKE).sum(axis=1), (status == FitStatus.GOOD).sum(axis=1)
    return bool(np.mean(without > tracked) > _MAX_WAKELESS_SHARE)
