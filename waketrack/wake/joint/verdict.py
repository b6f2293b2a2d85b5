"""Whether each block's fit may be believed."""

import numpy as np

from waketrack.core.arrays import Bools, Ints
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.fit.templates.volume import VOLUME
from waketrack.wake.joint.batches import mean_of
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.line import PathLines
from waketrack.wake.joint.scan import BlockScans, MeanScans, cells_of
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
_TELLING_BOUNDS = np.isin(
    VOLUME.parameters, ("scale", "flow_y", "origin_y", "slope_y", "slope_z", "log_depth", "log_width")
)
_MAX_ORIGIN = 0.25
_MAX_WAKELESS_SHARE = 0.2


def is_covered(mean: MeanScans) -> Bools:
    """Whether there are enough points, spread widely enough, to try a fit."""
    sideways = cells_of(mean.direction[:, 1])
    fans_out = mean_of(sideways**2) - mean_of(sideways) ** 2 >= _MIN_FAN**2
    enough = np.isfinite(sideways).sum(axis=1) >= _MIN_CELLS
    return np.asarray(enough & fans_out & (mean.returns.max(axis=1) >= _MIN_RETURNS))


def _stands_out(scans: BlockScans, mean: MeanScans, wake: BlockFits) -> Bools:
    """Whether the fitted deficit is more than a streak that the turbulence left in the mean."""
    gusts = np.minimum(1 + np.fmax.reduce(scans.travel, axis=1) / _GUST_LENGTH, scans.snapshots)
    streak, width = mean.scatter / np.sqrt(gusts), np.exp(wake.value("log_width"))
    return np.select(
        [
            wake.contrast <= np.maximum(_LEAST_CONTRAST, _DOUBTFUL_CONTRAST * np.maximum(streak, wake.noise)),
            wake.has_neighbour,
            wake.error("log_depth") < _MAX_DEPTH_ERROR,
        ],
        [
            False,
            wake.contrast > np.minimum(_PLAIN, _CLEAR_CONTRAST * streak),
            width < _WIDEST + _FASTEST_WIDENING * wake.middle,
        ],
        (width < _WIDEST + _WIDENING * wake.middle) & (wake.contrast > _CLEAR_CONTRAST * streak),
    )


def looks_old(scans: BlockScans, wake: BlockFits) -> Bools:
    """Whether the wake is a bell that is too shallow for this rotor so near to it, or starts beside it.

    That is how a neighbour's wake looks when it blows through a stopped rotor.
    """
    least = _LEAST_DEPTH * 2 * induction(scans.thrust)
    shallow = np.exp(wake.value("log_depth")) < least * np.minimum(_POTENTIAL_CORE / wake.middle, 1.0)
    # Beside a neighbour the depth is held near the expected one, so it is the contrast that tells.
    faint = (wake.contrast < least / 2) & wake.has_neighbour
    aside = abs(wake.value("origin_y")) > _MAX_ORIGIN / 2
    order = np.exp(wake.value("log_order"))
    cusp = (order < _CUSP) & (wake.contrast < least)
    return (
        scans.knows_thrust & (wake.middle <= NEAR_WAKE) & (order < _BELL) & (shallow | faint | aside | cusp)
    )


def _why_not_found(scans: BlockScans, mean: MeanScans, wake: BlockFits) -> Ints:
    """`NO_WAKE` only if the scan would have shown one."""
    # Speeds that vary over time by more than the contrast come from a wake that was there only for a while.
    misfit = np.maximum(wake.contrast, 2 * wake.residual) > np.maximum(_PLAIN, mean.scatter)
    y, z = (cells - mean_of(cells)[:, None] for cells in map(cells_of, (mean.y, mean.z)))
    inside = np.where(
        scans.has_mast, wake.depth > _DEEP, np.fmax.reduce(y * y + z * z, axis=1) < _WAKE_RADIUS**2
    )
    return np.select([misfit, inside], [BlockStatus.POOR_FIT, BlockStatus.POOR_COVERAGE], BlockStatus.NO_WAKE)


def judge_fits(scans: BlockScans, mean: MeanScans, wake: BlockFits, line: PathLines) -> Ints:
    """Good, no wake, poor fit, or poor coverage when the scan sees too little of the wake to aim it."""
    poor = (
        ~wake.converged
        | (wake.at_bound & _TELLING_BOUNDS).any(axis=1)
        | (wake.residual > _MAX_RESIDUAL_SHARE * wake.contrast)
        | (abs(wake.value("origin_y")) > _MAX_ORIGIN)
    )
    return np.select(
        [~_stands_out(scans, mean, wake), poor, line.angle_error <= _MAX_ANGLE_ERROR],
        [_why_not_found(scans, mean, wake), BlockStatus.POOR_FIT, BlockStatus.GOOD],
        BlockStatus.POOR_COVERAGE,
    )


def wake_comes_and_goes(status: Ints, snapshots: Ints) -> Bools:
    """Whether so many of (block, snapshot, station) lack the wake that the turbine must have stopped."""
    without, tracked = (status == FitStatus.NO_WAKE).sum(axis=2), (status == FitStatus.GOOD).sum(axis=2)
    return np.asarray((without > tracked).sum(axis=1) / snapshots > _MAX_WAKELESS_SHARE)
