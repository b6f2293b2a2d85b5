"""The joint method from points on stations to result variables. No block depends on another."""

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats
from waketrack.core.flags import BlockStatus, FitStatus, InflowSource, InflowStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.fit.templates.volume import USUAL_FLOW
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.joint import inflow, meander, sections, verdict
from waketrack.wake.joint.block_fit import BlockFit, fit_block
from waketrack.wake.joint.line import PathLine, line_of
from waketrack.wake.joint.scan import BlockScan, MeanScan, block_scan, mean_scan
from waketrack.wake.joint.second_pass import EVIDENCE, EVIDENCE_SHAPE
from waketrack.wake.joint.sections import SnapshotFits, StationFits
from waketrack.wake.published.gaussians import fit_gaussians
from waketrack.wake.published.paths import angle_of

_VARIABLES = (
    *("status", "centre_y", "centre_z", "centre_y_error", "centre_z_error"),
    *("width_y", "width_z", "rho", "depth", "jet_width", "jet_depth", "residual"),
    *("path_status", "path_y", "path_z", "path_y_error", "path_z_error"),
    *("tracked_share", "meander_y", "meander_z", "meandering_deficit"),
    *("block_status", "wake_angle", "wake_angle_error", "origin_y", "origin_y_error"),
    *("flow_angle", "block_residual", "inflow_speed", "inflow_source"),
    *("inflow_status", "waked_share", "inflow_gradient", "shear", "veer", "lopsidedness"),
)
_OF_SNAPSHOTS = {name for name, variable in RESULT_VARIABLES.items() if "time" in variable.dims}
_FIT_STATUS_OF = {BlockStatus.NO_WAKE: FitStatus.NO_WAKE, BlockStatus.POOR_COVERAGE: FitStatus.TOO_FEW_POINTS}
_HALF_WIDTH_PER_SIGMA = np.sqrt(2 * np.log(2))
# A rotor that loses this share of its wind loses 6 % of its power.
_WAKED = 0.02
# Blocks with this many points in all take each step together, which keeps its code in the processor's cache.
_POINTS_TOGETHER = 200_000

Arrays = dict[str, NDArray | float]


def track_joint(points: StationPoints, mast: Inflow, settings: Settings) -> dict[str, NDArray]:
    """Centres of each snapshot, and each block's path, wake angle and status, under their result names.

    Beside them are each block's `drift` and `drift_variance` (see `PathLine`), its `skew_share`, whether its
    wake `looks_old`, the second pass's `EVIDENCE`, and each point's relative `deficit` along its beam.
    """
    sizes = {
        "time": len(points.time),
        "block": len(points.blocks),
        "station": len(points.x),
        "offset": len(meander.OFFSETS),
    }
    out: dict[str, NDArray] = {"offset": meander.OFFSETS}
    for name in _VARIABLES:
        variable = RESULT_VARIABLES[name]
        out[name] = np.full(
            [sizes[dim] for dim in variable.dims], 0 if variable.flags else np.nan, variable.dtype
        )
    out["inflow_speed"][:], out["inflow_source"][:] = mast.hub_speed, mast.source
    out["tracked_share"][:] = 0.0
    out |= {name: np.zeros(len(points.blocks)) for name in ("drift", "drift_variance", "skew_share")}
    out["looks_old"] = np.zeros(len(points.blocks), bool)
    out[EVIDENCE] = np.zeros((len(points.blocks), *EVIDENCE_SHAPE))
    out["deficit"] = np.full(points.speed.shape, np.nan)

    edges = np.searchsorted(points.block, np.arange(len(points.blocks) + 1))
    rows = list(map(slice, edges[:-1], edges[1:]))
    together = max(_POINTS_TOGETHER * len(rows) // max(points.speed.size, 1), 1)
    for first in range(0, len(rows), together):
        blocks = range(first, min(first + together, len(rows)))
        scans = [block_scan(points, rows[block], block, mast, settings) for block in blocks]
        for step in zip_longest(*(_track_block(scan, settings) for scan in scans), fillvalue={}):
            for block, found in zip(blocks, step, strict=True):
                _store(found, out, block, rows[block])
    return out


def _store(found: Arrays, out: dict[str, NDArray], block: int, rows: slice) -> None:
    for name, values in found.items():
        if name == "deficit":
            out[name][rows, :, : np.shape(values)[-1]] = values
        else:
            out[name][rows if name in _OF_SNAPSHOTS else block] = values


def _track_block(scan: BlockScan, settings: Settings) -> Iterator[Arrays]:
    """What is found at each step. It pauses there, so that other blocks can take the same step."""
    mean = mean_scan(scan)
    if not verdict.is_covered(scan, mean):
        yield _rejected(BlockStatus.POOR_COVERAGE)
        return
    yield {}
    wake = fit_block(scan, mean, settings.tracking.solver)
    if wake is None:
        yield _rejected(BlockStatus.POOR_FIT)
        return
    yield {"block_residual": wake.residual * scan.unit_speed}
    line = line_of(wake, scan, mean)
    status = verdict.judge_fit(scan, mean, wake, line)
    if status != BlockStatus.GOOD:
        yield _rejected(status)
        return
    yield {}
    yield from _follow_wake(scan, mean, wake, line, settings)


def _follow_wake(
    scan: BlockScan, mean: MeanScan, wake: BlockFit, line: PathLine, settings: Settings
) -> Iterator[Arrays]:
    """The steps after a good fit: each station's own answer, each snapshot's, and the block's angles."""
    stations = sections.fit_stations(scan, mean, wake, settings.tracking)
    yield _path(stations, settings.turbine.rotor_diameter)
    inputs = sections.section_inputs(wake, scan, scan.x[:, None], scan)
    snapshots = sections.fit_snapshots(scan, inputs, stations, wake.noise, settings.tracking)
    diameter = settings.turbine.rotor_diameter
    free_speed = scan.unit_speed * wake.value("scale")
    deficit = (inputs[-2] - scan.speed) / inputs[-1]
    yield {"deficit": 1 - scan.speed / inputs[-2]}
    out = _centres(scan, stations, snapshots, deficit, free_speed, diameter)
    if settings.tracking.template is not None:
        # The deficit along the rotor axis, with the measured flow angles taken out of the projection.
        in_speed = deficit * scan.profile * free_speed
        same = np.zeros(len(scan.travel), int)
        out |= {"jet_width": np.nan, "jet_depth": np.nan}
        out |= fit_gaussians(
            scan.y * diameter, scan.z * diameter, in_speed, same + free_speed, settings, block=same
        )
    out["tracked_share"] = np.mean(out["status"] == FitStatus.GOOD, axis=0)
    if not scan.has_mast:
        whole_speed = free_speed * np.hypot(1, _wind_slope(wake))
        out |= {"inflow_speed": whole_speed, "inflow_source": InflowSource.SCAN}
    yield out
    if verdict.wake_comes_and_goes(snapshots.status):
        yield {"block_status": BlockStatus.NO_WAKE}
    else:
        yield (
            {"looks_old": verdict.looks_old(scan, wake)}
            | _angles(wake, line, diameter)
            | _inflow(scan, wake, diameter)
        )


def _rejected(status: BlockStatus) -> Arrays:
    fits = _FIT_STATUS_OF.get(status, FitStatus.BLOCK_REJECTED)
    return {"block_status": status, "path_status": fits, "status": fits}


def _wind_slope(wake: BlockFit) -> float:
    return USUAL_FLOW * wake.value("slope_y") + wake.value("flow_y")


def _angles(wake: BlockFit, line: PathLine, diameter: float) -> Arrays:
    return {
        "block_status": BlockStatus.GOOD,
        "wake_angle": line.angle,
        "wake_angle_error": line.angle_error,
        "origin_y": line.origin * diameter,
        "origin_y_error": line.origin_error * diameter,
        "flow_angle": angle_of(np.array(_wind_slope(wake))),
        "drift": line.drift,
        "drift_variance": line.drift_variance,
        "skew_share": line.evidence.skew_share,
        EVIDENCE: line.evidence.packed(),
    }


def _inflow(scan: BlockScan, wake: BlockFit, diameter: float) -> Arrays:
    """The wind at the rotor. A neighbour's wake is taken as it is at the first station, the nearest seen."""
    beyond = wake.stations[0] - wake.middle
    waked = inflow.waked_share(wake.parameters, beyond)
    veer = -np.degrees(wake.value("veer") / (1 + _wind_slope(wake) ** 2)) / diameter
    return {
        "veer": np.nan if wake.is_flat else veer,
        "shear": inflow.shear_exponent(wake.parameters, scan, wake.is_flat),
        "inflow_gradient": inflow.lateral_gradient(wake.parameters, beyond),
        "waked_share": waked,
        "inflow_status": InflowStatus.WAKED if waked > _WAKED else InflowStatus.FREE,
        "lopsidedness": inflow.wake_gradient(wake.parameters, wake.middle),
    }


def _path(stations: StationFits, diameter: float) -> Arrays:
    out: Arrays = {"path_status": stations.status}
    good = stations.status == FitStatus.GOOD
    for index, (axis, known) in enumerate((("y", good), ("z", good & stations.sees_height))):
        out[f"path_{axis}"] = np.where(known, stations.parameters[:, index] * diameter, np.nan)
        out[f"path_{axis}_error"] = np.where(known, stations.errors[:, index] * diameter, np.nan)
    return out


def _centres(
    scan: BlockScan,
    stations: StationFits,
    fits: SnapshotFits,
    deficit: Floats,
    free_speed: float,
    diameter: float,
) -> Arrays:
    """The variables of each snapshot, and the meandering that they add up to."""
    out: Arrays = {}
    status, centres = fits.status.copy(), []
    travel = scan.travel * free_speed / scan.unit_speed
    for index, axis in enumerate("yz"):
        known = (status == FitStatus.GOOD) & (stations.sees_height | (axis == "y"))
        raw = np.where(known, fits.departure[index], np.nan)
        departure, variance, size = meander.smooth(travel, scan.x, raw, fits.variance[index])
        error = np.sqrt(variance + stations.errors[:, index] ** 2)
        if axis == "y":
            status[known & ~(error <= sections.MAX_ERROR)] = FitStatus.UNCERTAIN
        departure[status != FitStatus.GOOD] = np.nan
        centres.append(stations.parameters[:, index] + departure)
        out[f"centre_{axis}"] = centres[-1] * diameter
        out[f"centre_{axis}_error"] = np.where(np.isnan(departure), np.nan, error * diameter)
        out[f"meander_{axis}"] = size * diameter

    height = np.where(stations.sees_height, centres[1], stations.parameters[:, sections.Z])
    out["meandering_deficit"] = meander.meandering_deficit(
        scan.y - centres[0][..., None], scan.z - height[..., None], deficit
    )
    good = np.where(status == FitStatus.GOOD, 1.0, np.nan)
    _, aspect, lean, _, _, jet, log_jet_width = stations.constants.T
    # The ellipse at half depth, in the terms of the Gaussian that has the same one.
    sigma = good * np.exp(fits.parameters[..., sections.LOG_WIDTH]) / _HALF_WIDTH_PER_SIGMA * diameter
    width_z = sigma * np.exp(aspect / 2)
    width_y = np.hypot(sigma * np.exp(-aspect / 2), lean * width_z)
    depth = good * fits.parameters[..., sections.DEPTH] * free_speed
    return out | {
        "status": status,
        "width_y": width_y,
        "width_z": np.where(stations.sees_height, width_z, np.nan),
        "rho": np.where(stations.sees_height, lean * width_z / width_y, np.nan),
        "depth": depth,
        "jet_depth": depth * jet,
        "jet_width": good * np.exp(log_jet_width) * diameter,
        "residual": good * fits.residual * scan.unit_speed,
    }
