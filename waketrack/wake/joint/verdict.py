"""Whether a block's fit may be believed."""

import numpy as np

from waketrack.core.arrays import Ints
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.wake.joint.block_fit import BlockFit
from waketrack.wake.joint.line import PathLine
from waketrack.wake.joint.scan import BlockScan, MeanScan
from waketrack.wake.skew import NEAR_WAKE, induction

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
# Slow air beyond this half width, plus its growth with x, may be anything: a lull, another wake.
_WIDEST, _WIDENING, _FASTEST_WIDENING = 0.7, 0.03, 0.1
# Until mixing reaches its axis, at this x or later, a wake has most of momentum theory's deficit.
_POTENTIAL_CORE, _LEAST_DEPTH = 1.4, 0.9
# Orders below which a section is a bell, and a cusp that only a streak or the flank of another wake has.
_BELL, _CUSP = 3.5, 1.55
# No streak is this deep, even in strong turbulence: a scan with such a contrast plainly shows something.
_PLAIN = 0.25
# Beams that stay within this distance of their middle could all lie inside a wake.
_WAKE_RADIUS = 0.5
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
    streak = float(np.median(mean.scatter)) / np.sqrt(gusts)
    if wake.contrast <= max(_LEAST_CONTRAST, _DOUBTFUL_CONTRAST * max(streak, wake.noise)):
        return False
    width = np.exp(wake.value("log_width"))
    if wake.has_neighbour:
        return wake.contrast > min(_PLAIN, _CLEAR_CONTRAST * streak)
    if wake.error("log_depth") < _MAX_DEPTH_ERROR:
        return bool(width < _WIDEST + _FASTEST_WIDENING * wake.middle)
    return bool(width < _WIDEST + _WIDENING * wake.middle and wake.contrast > _CLEAR_CONTRAST * streak)


def looks_old(scan: BlockScan, wake: BlockFit) -> bool:
    """Whether the wake is a bell that is too shallow for this rotor so near to it, or starts beside it.

    That is how a neighbour's wake looks when it blows through a stopped rotor.
    """
    if not scan.knows_thrust or wake.middle > NEAR_WAKE:
        return False
    full = 2 * induction(scan.thrust)
    shallow = np.exp(wake.value("log_depth")) < _LEAST_DEPTH * full * min(_POTENTIAL_CORE / wake.middle, 1.0)
    # Beside a neighbour the depth is held near the expected one, so it is the contrast that tells.
    faint = wake.contrast < _LEAST_DEPTH * full / 2
    aside = abs(wake.value("origin_y")) > _MAX_ORIGIN / 2
    order = np.exp(wake.value("log_order"))
    cusp = order < _CUSP and wake.contrast < _LEAST_DEPTH * full
    return bool(order < _BELL and (shallow or (faint and wake.has_neighbour) or aside or cusp))


def _why_not_found(scan: BlockScan, mean: MeanScan, wake: BlockFit) -> BlockStatus:
    """`NO_WAKE` only if the scan would have shown one."""
    # Speeds that vary over time by more than the contrast come from a wake that was there only for a while.
    if max(wake.contrast, 2 * wake.residual) > max(_PLAIN, float(np.median(mean.scatter))):
        return BlockStatus.POOR_FIT
    if scan.has_mast:
        return BlockStatus.POOR_COVERAGE if wake.depth > _DEEP else BlockStatus.NO_WAKE
    reach = np.hypot(mean.y - mean.y.mean(), mean.z - mean.z.mean()).max()
    return BlockStatus.POOR_COVERAGE if reach < _WAKE_RADIUS else BlockStatus.NO_WAKE


def judge_fit(scan: BlockScan, mean: MeanScan, wake: BlockFit, line: PathLine) -> BlockStatus:
    """Good, no wake, poor fit, or poor coverage when the scan sees too little of the wake to aim it."""
    if not stands_out(scan, mean, wake):
        return _why_not_found(scan, mean, wake)
    if (
        not wake.converged
        or wake.at_bound & _TELLING_BOUNDS
        or wake.residual > _MAX_RESIDUAL_SHARE * wake.contrast
        or abs(wake.value("origin_y")) > _MAX_ORIGIN
    ):
        return BlockStatus.POOR_FIT
    return BlockStatus.GOOD if line.angle_error <= _MAX_ANGLE_ERROR else BlockStatus.POOR_COVERAGE


def wake_comes_and_goes(status: Ints) -> bool:
    """Whether so many snapshots of (snapshot, station) lack the wake that the turbine must have stopped."""
    without, tracked = (status == FitStatus.NO_WAKE).sum(axis=1), (status == FitStatus.GOOD).sum(axis=1)
    return bool(np.mean(without > tracked) > _MAX_WAKELESS_SHARE)
