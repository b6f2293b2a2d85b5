"""The joint method from points on stations to result variables. No block depends on another.

For each batch of blocks: average the scans (`scan`), fit one wake to each mean (`block_fit`, with `priors`),
judge the fit (here), take the angles from it (`line`), and place the wake on each station and in each
snapshot (`sections`). docs/joint-method.md gives the equations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import BlockStatus, FitStatus, InflowSource, InflowStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import LEAST_BEAMS, StationPoints
from waketrack.wake.joint import sections
from waketrack.wake.joint.block_fit import BlockFits, fit_blocks
from waketrack.wake.joint.fitted import LEVELS, PARAMETERS
from waketrack.wake.joint.line import EVIDENCE_SHAPE, PathLines, lines_of
from waketrack.wake.joint.priors import lateral_gradient, shear_exponent, wake_gradient, waked_share
from waketrack.wake.joint.scan import (
    HEIGHTS,
    BlockScans,
    MeanScans,
    batches_of,
    cells_of,
    is_finite,
    mean_of,
    mean_scans,
    take,
)
from waketrack.wake.joint.sections import SnapshotFits, StationFits, at_snapshots
from waketrack.wake.model import HALF_WIDTH_PER_SIGMA, SECTION, USUAL_FLOW, VOLUME
from waketrack.wake.published.paths import angle_of
from waketrack.wake.skew import NEAR_WAKE, induction, skew_factor, travel_time


@dataclass(frozen=True)
class _Assumed:
    """When a fit is believed. Speeds are shares of the wind, and lengths are in rotor diameters.

    Unless a number has a reason of its own, it is a judgement, tried on simulated turbines.
    """

    min_cells: int = 12  # twice the least beams of a station
    min_fan: float = 0.03  # beams whose sideways component spreads less see no lateral profile
    min_returns: float = 0.4  # of the best station's points: what fog leaves is no fair sample
    max_angle_error: float = 3.0  # [deg] a wider error says little more than that the turbine runs

    least_contrast: float = 0.06  # errors of the inflow profile reach this
    induction_trend: float = -0.2  # an induction zone fades with a lower power of x, and a near wake not yet
    gust_length: float = 2.0  # [D] gusts are independent after the wind has covered this
    usual_turbulence: float = 0.08  # stands in where a sweep or two cannot show it
    # Behind a stopped turbine the fit finds the deepest streak, up to about 7 standard deviations deep.
    # Between these two contrasts, a wake is told from a streak by how well the model fixes its depth.
    unclear_contrast: float = 4.0
    clear_contrast: float = 9.0
    max_depth_error: float = 0.11  # relative
    plain: float = 0.25  # no streak in a mean is this deep, and hardly one in a single sweep twice as deep
    widest: float = 0.7  # [D] slow air beyond this half width may be anything: a lull, another wake
    widening: float = 0.03  # its growth with x
    fastest_widening: float = 0.1  # the same where the depth is well fixed
    wake_radius: float = 0.5  # [D] beams within this distance of their middle could all lie inside a wake
    deep: float = 0.35  # no lull takes this from the mast's wind: an even scan so slow lies inside the wake

    potential_core: float = 1.4  # [D] mixing reaches a wake's axis here or later
    least_depth: float = 0.9  # until then it has this share of momentum theory's deficit
    bell: float = 3.5  # below this order a section is a bell
    cusp: float = 1.55  # and below this a cusp, as only a streak or the flank of another wake has
    max_residual_share: float = 0.2  # of the contrast
    max_origin: float = 0.25  # [D] a path that starts half a radius aside is not this rotor's
    max_wakeless_share: float = 0.2  # of the snapshots; with more, the turbine must have stopped
    waked: float = 0.02  # a rotor that loses this share of its wind loses 6 % of its power


_ASSUMED = _Assumed()

# --- Whether each block's fit may be believed.

# On any of these bounds the fit has found something else than this turbine's wake.
_TELLING_BOUNDS = np.isin(
    VOLUME.parameters, ("scale", "flow_y", "origin_y", "slope_y", "slope_z", "log_depth", "log_width")
)


def _is_covered(mean: MeanScans) -> Bools:
    """Whether there are enough points, spread widely enough, to try a fit."""
    sideways = cells_of(mean.direction[:, 1])
    fans_out = mean_of(sideways**2) - mean_of(sideways) ** 2 >= _ASSUMED.min_fan**2
    cells = np.isfinite(mean.speed).sum(axis=2)
    enough = (cells.sum(axis=1) >= _ASSUMED.min_cells) & (cells.max(axis=1) >= LEAST_BEAMS)
    return np.asarray(enough & fans_out & (mean.returns.max(axis=1) >= _ASSUMED.min_returns))


def _stands_out(scans: BlockScans, mean: MeanScans, wake: BlockFits) -> Bools:
    """Whether the fitted deficit is more than an induction zone, or a streak that the turbulence left."""
    gusts = np.minimum(1 + np.fmax.reduce(scans.travel, axis=1) / _ASSUMED.gust_length, scans.snapshots)
    # A sweep or two do not show how strong the turbulence is.
    scatter = np.maximum(mean.scatter, _ASSUMED.usual_turbulence / gusts)
    streak, width = scatter / np.sqrt(gusts), np.exp(wake.value("log_width"))
    # Ahead of a rotor the air is slowed too, by at most this on the axis of a vortex cylinder.
    nearest = scans.x[wake.seen.argmax(axis=1)]
    ahead = (1 - nearest / np.hypot(nearest, 0.5)) / 2
    return np.select(
        [
            (wake.contrast < ahead) & (wake.value("depth_trend") < _ASSUMED.induction_trend),
            wake.contrast
            <= np.maximum(
                _ASSUMED.least_contrast, _ASSUMED.unclear_contrast * np.maximum(streak, wake.noise)
            ),
            wake.has_neighbour,
            wake.error("log_depth") < _ASSUMED.max_depth_error,
        ],
        [
            False,
            False,
            wake.contrast > np.minimum(_ASSUMED.plain, _ASSUMED.clear_contrast * streak),
            width < _ASSUMED.widest + _ASSUMED.fastest_widening * wake.middle,
        ],
        (width < _ASSUMED.widest + _ASSUMED.widening * wake.middle)
        & (wake.contrast > np.minimum(2 * _ASSUMED.plain, _ASSUMED.clear_contrast * streak)),
    )


def _looks_old(scans: BlockScans, wake: BlockFits) -> Bools:
    """Whether the wake is a bell that is too shallow for this rotor so near to it, or starts beside it.

    That is how a neighbour's wake looks when it blows through a stopped rotor.
    """
    least = _ASSUMED.least_depth * 2 * induction(scans.thrust)
    shallow = np.exp(wake.value("log_depth")) < least * np.minimum(_ASSUMED.potential_core / wake.middle, 1.0)
    # Beside a neighbour the depth is held near the expected one, so it is the contrast that tells.
    faint = (wake.contrast < least / 2) & wake.has_neighbour
    aside = abs(wake.value("origin_y")) > _ASSUMED.max_origin / 2
    order = np.exp(wake.value("log_order"))
    cusp = (order < _ASSUMED.cusp) & (wake.contrast < least)
    return (
        scans.knows_thrust
        & (wake.middle <= NEAR_WAKE)
        & (order < _ASSUMED.bell)
        & (shallow | faint | aside | cusp)
    )


def _why_not_found(scans: BlockScans, mean: MeanScans, wake: BlockFits) -> Ints:
    """`NO_WAKE` only if the scan would have shown one."""
    # Speeds that vary over time by more than the contrast come from a wake that was there only for a while.
    misfit = np.maximum(wake.contrast, 2 * wake.residual) > np.maximum(_ASSUMED.plain, mean.scatter)
    y, z = (cells - mean_of(cells)[:, None] for cells in map(cells_of, (mean.y, mean.z)))
    inside = np.where(
        scans.has_mast,
        wake.depth > _ASSUMED.deep,
        np.fmax.reduce(y * y + z * z, axis=1) < _ASSUMED.wake_radius**2,
    )
    return np.select([misfit, inside], [BlockStatus.POOR_FIT, BlockStatus.POOR_COVERAGE], BlockStatus.NO_WAKE)


def _judge_fits(scans: BlockScans, mean: MeanScans, wake: BlockFits, line: PathLines) -> Ints:
    """Good, no wake, poor fit, or poor coverage when the scan sees too little of the wake to aim it."""
    poor = (
        ~wake.converged
        | (wake.at_bound & _TELLING_BOUNDS).any(axis=1)
        | (wake.residual > _ASSUMED.max_residual_share * wake.contrast)
        | (abs(wake.value("origin_y")) > _ASSUMED.max_origin)
    )
    return np.select(
        [~_stands_out(scans, mean, wake), poor, line.angle_error <= _ASSUMED.max_angle_error],
        [_why_not_found(scans, mean, wake), BlockStatus.POOR_FIT, BlockStatus.GOOD],
        BlockStatus.POOR_COVERAGE,
    )


def _wake_comes_and_goes(status: Ints, snapshots: Ints) -> Bools:
    """Whether so many of (block, snapshot, station) lack the wake that the turbine must have stopped."""
    without, tracked = (status == FitStatus.NO_WAKE).sum(axis=2), (status == FitStatus.GOOD).sum(axis=2)
    return np.asarray((without > tracked).sum(axis=1) / snapshots > _ASSUMED.max_wakeless_share)


# --- The steps.

_VARIABLES = (
    *("status", "centre_y", "centre_z", "centre_y_error", "centre_z_error"),
    *("width_y", "width_z", "rho", "depth", "jet_width", "jet_depth", "residual", "gust", "gust_y", "gust_z"),
    *("path_status", "path_y", "path_z", "path_y_error", "path_z_error"),
    *("tracked_share", "meander_y", "meander_z", "meandering_deficit"),
    *("block_status", "wake_angle", "wake_angle_error", "origin_y", "origin_y_error"),
    *("flow_angle", "block_residual", "inflow_speed", "inflow_source"),
    *("inflow_status", "waked_share", "inflow_gradient", "shear", "veer", "lopsidedness"),
    *("misalignment_height_error", "travel_time", "wake_parameters", "inflow_profile"),
)
_OF_SNAPSHOTS = {name for name, variable in RESULT_VARIABLES.items() if "time" in variable.dims}
_FIT_STATUS_OF = {BlockStatus.NO_WAKE: FitStatus.NO_WAKE, BlockStatus.POOR_COVERAGE: FitStatus.TOO_FEW_POINTS}

Arrays = dict[str, NDArray]


@dataclass(frozen=True)
class JointFits:
    """What the joint method found."""

    variables: Arrays
    """Under their names in the result."""
    deficit: Floats
    """(snapshot, station, ray) Each point's relative deficit along its beam."""
    drift: Floats
    """(block) As in `PathLines`, like the next."""
    drift_variance: Floats
    skew_share: Floats
    """(block) The share of the initial skew that is left in the angle."""
    looks_old: Bools
    """(block) Whether the wake could be a neighbour's, behind a stopped rotor."""
    evidence: Floats
    """(block, ...) What the second pass needs."""


def track_joint(points: StationPoints, mast: Inflow, settings: Settings) -> JointFits:
    """Centres of each snapshot, and each block's path, wake angle and status.

    Of the inflow `mast`, from whatever instrument, the speed and the profile are used where it has them.
    """
    blocks = len(points.blocks)
    variables: Arrays = {
        "offset": sections.OFFSETS,
        "level": HEIGHTS[LEVELS],
        "parameter_name": np.array(PARAMETERS),
    }
    sizes = {"time": len(points.time), "block": blocks, "station": len(points.x)}
    sizes |= {RESULT_VARIABLES[name].dims[0]: len(values) for name, values in variables.items()}
    for name in _VARIABLES:
        variable = RESULT_VARIABLES[name]
        shape = [sizes[dim] for dim in variable.dims]
        variables[name] = np.full(shape, 0 if variable.flags else np.nan, variable.dtype)
    variables["inflow_speed"][:], variables["inflow_source"][:] = mast.hub_speed, mast.source
    out = JointFits(
        variables,
        deficit=np.full(points.speed.shape, np.nan),
        drift=np.zeros(blocks),
        drift_variance=np.zeros(blocks),
        skew_share=np.zeros(blocks),
        looks_old=np.zeros(blocks, bool),
        evidence=np.zeros((blocks, *EVIDENCE_SHAPE)),
    )
    for scans in batches_of(points, mast, settings):
        _track_batch(scans, settings, out)
    if blocks:
        first = np.searchsorted(points.block, np.arange(blocks))
        tracked = np.add.reduceat(variables["status"] == FitStatus.GOOD, first, dtype=int)
        variables["tracked_share"][:] = tracked / np.bincount(points.block)[:, None]
    return out


def _store(found: Arrays, scans: BlockScans, out: Arrays) -> None:
    snapshots = scans.rows
    for name, values in found.items():
        if name in _OF_SNAPSHOTS:
            for own, rows in zip(values, snapshots, strict=True):
                out[name][rows] = own[: rows.stop - rows.start]
        else:
            out[name][scans.block] = values


def _passed(status: Ints, scans: BlockScans, out: Arrays) -> Bools:
    """Which blocks have a good `status`. The others are marked with theirs."""
    for block, rows, own in zip(scans.block, scans.rows, status.tolist(), strict=True):
        if own != BlockStatus.GOOD:
            out["block_status"][block] = own
            out["path_status"][block] = out["status"][rows] = _FIT_STATUS_OF.get(
                own, FitStatus.BLOCK_REJECTED
            )
    return np.asarray(status == BlockStatus.GOOD)


def _track_batch(scans: BlockScans, settings: Settings, joint: JointFits) -> None:
    """Fit and judge the blocks. Each step goes on with those that have passed the one before."""
    mean, out = mean_scans(scans), joint.variables
    good = _passed(np.where(_is_covered(mean), BlockStatus.GOOD, BlockStatus.POOR_COVERAGE), scans, out)
    if not good.any():
        return
    scans, mean = take(scans, good), take(mean, good)
    wake = fit_blocks(scans, mean, settings.tracking.solver)
    found = is_finite(wake.covariance)
    good = _passed(np.where(found, BlockStatus.GOOD, BlockStatus.POOR_FIT), scans, out)
    if not good.any():
        return
    scans, mean, wake = take(scans, good), take(mean, good), take(wake, good)
    out["block_residual"][scans.block] = wake.residual * scans.unit_speed
    line = lines_of(wake, scans, mean)
    good = _passed(_judge_fits(scans, mean, wake, line), scans, out)
    if good.any():
        _follow_wakes(
            take(scans, good), take(mean, good), take(wake, good), take(line, good), settings, joint
        )


def _follow_wakes(
    scans: BlockScans, mean: MeanScans, wake: BlockFits, line: PathLines, settings: Settings, joint: JointFits
) -> None:
    """The steps after a good fit: each station's own answer, each snapshot's, and the block's angles."""
    tracking, free_speed, out = settings.tracking, scans.unit_speed * wake.value("scale"), joint.variables
    stations = sections.fit_stations(scans, mean, wake, tracking)
    points = at_snapshots(wake, scans, mean, stations.misfit, joint.deficit)
    each_sees_height = mean.sees_height & ~scans.has_rhi[:, None]
    snapshots = sections.fit_snapshots(scans, points, stations, each_sees_height, wake.noise, tracking)
    found = _path(stations, mean.sees_height, scans.diameter)
    found |= _centres(scans, stations, each_sees_height, snapshots, points.deficit, free_speed)
    _store(found | _model(scans, wake), scans, out)
    if tracking.template is not None:
        _refit_as_gaussians(scans, points.deficit, free_speed, settings, out)
    unaided = scans.block[~scans.has_mast]
    out["inflow_speed"][unaided] = (free_speed * np.hypot(1, _wind_slope(wake)))[~scans.has_mast]
    out["inflow_source"][unaided] = InflowSource.SCAN

    steady = ~_wake_comes_and_goes(snapshots.status, scans.snapshots)
    out["block_status"][scans.block] = np.where(steady, BlockStatus.GOOD, BlockStatus.NO_WAKE)
    found = _angles(scans, wake, line) | _inflow(scans, wake)
    found["travel_time"] = travel_time(scans.points.x, free_speed)
    block, line = scans.block[steady], take(line, steady)
    for name, values in found.items():
        out[name][block] = values[steady]
    joint.drift[block], joint.drift_variance[block] = line.drift, line.drift_variance
    joint.skew_share[block], joint.evidence[block] = line.evidence.skew_share, line.evidence.packed()
    joint.looks_old[block] = _looks_old(scans, wake)[steady]


def _refit_as_gaussians(
    scans: BlockScans, deficit: Floats, free_speed: Floats, settings: Settings, out: Arrays
) -> None:
    """Replace each snapshot's variables by those of the template that the settings name."""
    from waketrack.wake.published.gaussians import fit_gaussians  # slow to import

    for block, rows in enumerate(scans.rows):
        y, z = scans.points.y[rows], scans.points.z[rows]
        # The deficit along the rotor axis, with the measured flow angles taken out of the projection.
        wind = np.interp(z / scans.diameter, HEIGHTS, scans.profile[block]) * free_speed[block]
        same = np.zeros(len(y), int)
        found = fit_gaussians(
            y, z, deficit[block, : len(y)] * wind, same + free_speed[block], settings, block=same
        )
        for name, values in ({"jet_width": np.nan, "jet_depth": np.nan} | found).items():
            out[name][rows] = values


def _wind_slope(wake: BlockFits) -> Floats:
    return USUAL_FLOW * wake.value("slope_y") + wake.value("flow_y")


def _angles(scans: BlockScans, wake: BlockFits, line: PathLines) -> Arrays:
    return {
        "wake_angle": line.angle,
        "wake_angle_error": line.angle_error,
        "origin_y": line.origin * scans.diameter,
        "origin_y_error": line.origin_error * scans.diameter,
        "flow_angle": angle_of(_wind_slope(wake)),
        "misalignment_height_error": line.height_error / skew_factor(scans.thrust, line.evidence.skew_share),
    }


def _model(scans: BlockScans, wake: BlockFits) -> Arrays:
    """What `fitted_flow` needs."""
    others = np.broadcast_arrays(scans.reach, wake.middle, scans.thrust, scans.hub_height)
    return {
        "wake_parameters": np.column_stack([wake.parameters, *others]),
        "inflow_profile": scans.profile[:, LEVELS] * scans.unit_speed[:, None],
    }


def _inflow(scans: BlockScans, wake: BlockFits) -> Arrays:
    """The wind at the rotor. A neighbour's wake is taken as it is at the first station, the nearest seen."""
    beyond = scans.x[wake.seen.argmax(axis=1)] - wake.middle
    waked = waked_share(wake.parameters, beyond)
    veer = -np.degrees(wake.value("veer") / (1 + _wind_slope(wake) ** 2)) / scans.diameter
    return {
        "veer": np.where(wake.is_flat, np.nan, veer),
        "shear": shear_exponent(wake.parameters, scans, wake.is_flat),
        "inflow_gradient": lateral_gradient(wake.parameters, beyond),
        "waked_share": waked,
        "inflow_status": np.where(waked > _ASSUMED.waked, InflowStatus.WAKED, InflowStatus.FREE),
        "lopsidedness": wake_gradient(wake.parameters, wake.middle),
    }


def _path(stations: StationFits, sees_height: Bools, diameter: float) -> Arrays:
    out: Arrays = {"path_status": stations.status}
    good = stations.status == FitStatus.GOOD
    for index, (axis, known) in enumerate((("y", good), ("z", good & sees_height))):
        out[f"path_{axis}"] = np.where(known, stations.parameters[..., index] * diameter, np.nan)
        out[f"path_{axis}_error"] = np.where(known, stations.errors[..., index] * diameter, np.nan)
    return out


def _centres(
    scans: BlockScans,
    stations: StationFits,
    sees_height: Bools,
    fits: SnapshotFits,
    deficit: Floats,
    free_speed: Floats,
) -> Arrays:
    """The variables of each snapshot, and the meandering that they add up to."""
    out: Arrays = {}
    status, diameter, sees_height = fits.status.copy(), scans.diameter, sees_height[:, None]
    centres = np.empty(fits.departure.shape)
    travel = scans.travel * (free_speed / scans.unit_speed)[:, None]
    for index, axis in enumerate("yz"):
        known = (status == FitStatus.GOOD) & (sees_height | (axis == "y"))
        raw = np.where(known, fits.departure[..., index], np.nan)
        departure, variance, size = sections.smooth(travel, scans.x, raw, fits.variance[..., index])
        error = np.sqrt(variance + stations.errors[:, None, :, index] ** 2)
        if axis == "y":
            status[known & ~(error <= sections.MAX_ERROR)] = FitStatus.UNCERTAIN
        departure[status != FitStatus.GOOD] = np.nan
        centres[..., index] = stations.parameters[:, None, :, index] + departure
        out[f"centre_{axis}"] = centres[..., index] * diameter
        out[f"centre_{axis}_error"] = np.where(np.isnan(departure), np.nan, error * diameter)
        out[f"meander_{axis}"] = size * diameter

    np.copyto(centres[..., 1], stations.parameters[:, None, :, sections.Z], where=~sees_height)
    y, z = scans.points.y, scans.points.z
    out["meandering_deficit"] = np.array(
        [
            sections.meandering_deficit(y[rows], z[rows], deficit[block], centres[block], diameter)
            for block, rows in enumerate(scans.rows)
        ]
    )
    good = np.where(status == FitStatus.GOOD, 1.0, np.nan)
    _, aspect, lean, _, _, jet, log_jet_width = np.moveaxis(stations.constants[:, None], -1, 0)
    # The ellipse at half depth, in the terms of the Gaussian that has the same one.
    sigma = good * np.exp(fits.parameters[..., sections.LOG_WIDTH]) / HALF_WIDTH_PER_SIGMA * diameter
    width_z = sigma * np.exp(aspect / 2)
    width_y = sigma * np.sqrt(np.exp(-aspect) + lean**2 * np.exp(aspect))
    depth = good * fits.parameters[..., sections.DEPTH] * free_speed[:, None, None]
    gusts = good * np.moveaxis(fits.parameters[..., sections.GUST :], -1, 0)
    out |= dict(zip(SECTION.parameters[sections.GUST :], gusts, strict=True))
    return out | {
        "status": status,
        "width_y": width_y,
        "width_z": np.where(sees_height, width_z, np.nan),
        "rho": np.where(sees_height, lean * width_z / width_y, np.nan),
        "depth": depth,
        "jet_depth": depth * jet,
        "jet_width": good * np.exp(log_jet_width) * diameter,
        "residual": good * fits.residual * scans.unit_speed[:, None, None],
    }
