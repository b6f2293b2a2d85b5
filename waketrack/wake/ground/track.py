"""A ground lidar's scans in, a result out: with a layout for all its turbines, without one for one tower.

1. Each block's gates are averaged in cells, and geometry says which wakes they can show (`view`).
2. The background and all wakes are fitted at once, in compass coordinates (`fit`).
3. Each wake is judged, and gets a direction with its error, a path and centres (`centres`).
4. Only then does SCADA's heading come in, to turn the direction into a misalignment.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InsufficientDataError, SettingsError, warn
from waketrack.core.flags import BlockStatus, FitStatus, InflowSource, InflowStatus, Rejection
from waketrack.core.result_variables import COMMON_TO_TURBINES, GROUND_VARIABLES, RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.threads import one_thread
from waketrack.core.times import block_length, block_start
from waketrack.core.variables import build_dataset
from waketrack.lidar.site import Site, compass_beams, ground_layout, heading_north, log_name, site_of
from waketrack.lidar.snapshots import Snapshots, find_snapshots
from waketrack.wake.ground import model
from waketrack.wake.ground.centres import SHAPE_VARIABLES, wake_centres
from waketrack.wake.ground.fit import FarmFit, TurbineWake, first_wind, fit_farm
from waketrack.wake.ground.view import MeanCells, View, block_cells
from waketrack.wake.joint.sections import OFFSETS
from waketrack.wake.operation import block_operation, farm_operation
from waketrack.wake.provenance import result_attributes
from waketrack.wake.skew import misalignment_arrays, skew_factor, skew_reach, travel_time


@dataclass(frozen=True)
class _Limits:
    """When a wake is believed. D is the rotor diameter. All are judgements, tried on simulated farms."""

    least_cells: int = 50  # of a block
    calm: float = 1.5  # [m/s] no turbine runs in less wind
    fog_share: float = 0.3  # of the gates lost to a weak signal, from which a lost wake is put down to fog
    near: float = 4.5  # [D] a wake proves itself within this distance of its rotor
    least_core_cells: int = 6
    least_deficit: float = 0.08  # streaks and errors of the background reach this share of the wind,
    least_significance: float = 5.0  # this many standard errors,
    least_contrast: float = 3.5  # and this many of the scan's lulls; from single sweeps of stopped rotors
    max_origin: float = 0.18  # [D] a path that starts further from the hub is no rotor's at this place
    max_swerve: float = 0.5  # [D] nor is one that only lean and veer bring to where it is first seen
    max_bending: float = 20.0  # chi-square of the bends, which chance exceeds once in a thousand
    max_misfit: float = 0.4  # residual near the wake, as a share of its deficit,
    wake_gusts: float = 2.0  # beyond this many times the scan's streaks: a wake stirs its air
    max_inflow_deficit: float = 0.4  # with this share of it in front of the rotor, it may be another's
    max_error: float = 6.0  # [deg] a vaguer direction says less than the yaw controller's dead band does
    max_yaw: float = 45.0  # [deg] no running turbine stands further out of the wind: the heading is wrong


@dataclass(frozen=True)
class _Errors:
    """Type B uncertainties of a wake's direction; judgements unless said. TI is the turbulence intensity."""

    unmodelled: float = 0.35  # [deg] other rotors steer a wake, and oblique beams mistake its inflow
    eddy: float = 40.0  # [deg] wind along the wake against that at the rotor, for one eddy and a TI of 1
    swing: float = 0.6  # [rad per TI] the direction's swings: IEC 61400-1's 0.8, less the small eddies,
    drift: float = 2.0  # [deg] and its drift within a block; both chosen on single sweeps of simulations
    tilt: float = 0.2  # [deg] of a lidar that was levelled with care
    level: float = 0.05  # [D] by which a wake leaves hub height, as over ground that slopes by 1 deg


_LIMITS, _ERRORS = _Limits(), _Errors()

# --- Whether a fitted wake may be believed, and how well its direction is known.


class _Outcome(NamedTuple):
    """What became of one wake."""

    status: BlockStatus
    residual: float = np.nan
    """In m/s."""
    height: float = np.nan
    """Where the beams cut the wake, in diameters above the hub."""


def _judge_wake(fit: FarmFit, wake: TurbineWake) -> _Outcome:
    """Good, no wake, poor fit, or poor coverage if too little of it is seen to aim it."""
    points, p = wake.points, wake.parameters
    section = points.section(p, derivatives=True)
    assert section.derivatives is not None
    near = (points.x > 0) & (points.x < _LIMITS.near) & (np.abs(points.z) < 0.5)
    core, around = (near & (np.abs(section.aside) < reach) for reach in (0.4, 1.0))
    if core.sum() < _LIMITS.least_core_cells:
        return _Outcome(BlockStatus.POOR_COVERAGE)
    deficit, gradient = section.deficit[core].mean(), section.derivatives[:, core].mean(axis=1)
    error = np.sqrt(gradient @ wake.covariance @ gradient)
    cells = wake.cells[around]
    residual = float(np.sqrt(np.mean((fit.cells.speed - fit.fitted)[cells] ** 2)))
    seen = {"residual": residual, "height": float(points.z[core].mean())}
    if not deficit > max(
        _LIMITS.least_deficit, _LIMITS.least_significance * error, _LIMITS.least_contrast * fit.lulls
    ):
        # Only a fit that would have found a wake can say that there is none.
        absent = deficit < _LIMITS.least_deficit or error < _LIMITS.least_deficit / 3
        return _Outcome(BlockStatus.NO_WAKE if absent else BlockStatus.POOR_COVERAGE, **seen)

    signal = deficit * np.abs(fit.along[wake.cells[core]]).mean()
    swerve = (points.centre(p) - p[model.SLOPE] * points.x)[core]
    bending = np.sum((p / wake.spread)[model.BENDS] ** 2)
    if (
        not fit.converged
        or abs(p[model.ORIGIN]) > _LIMITS.max_origin
        or abs(swerve[points.x[core] < points.x[core].min() + 1].mean()) > _LIMITS.max_swerve
        or bending > _LIMITS.max_bending
        or residual > np.hypot(_LIMITS.max_misfit * signal, _LIMITS.wake_gusts * fit.streaks)
        or _unexplained_inflow(fit, wake) > _LIMITS.max_inflow_deficit * deficit
    ):
        return _Outcome(BlockStatus.POOR_FIT, **seen)
    return _Outcome(BlockStatus.GOOD, **seen)


def _direction_errors(fit: FarmFit, wake: TurbineWake, site: Site) -> tuple[float, float]:
    """The standard error of a wake's direction, and what of it comes from the beams' height, in degrees."""
    points, covariance, diameter = wake.points, wake.covariance, site.diameters[wake.turbine]
    near = wake.cells[(points.x > 0) & (points.x < _LIMITS.near)]
    oblique = _ERRORS.unmodelled / np.abs(fit.beam[near, 0]).mean()
    travel = fit.hub_speed[wake.turbine] * fit.cells.seconds / diameter
    eddies = _ERRORS.eddy * fit.turbulence / np.sqrt(max(travel, 1.0))
    missed = np.hypot(np.degrees(_ERRORS.swing * fit.turbulence), _ERRORS.drift) * fit.unsampled
    fitted = np.degrees(np.sqrt(covariance[model.SLOPE, model.SLOPE]))

    # What the slope's variance would lose if lean and veer were known.
    shared = covariance[model.SLOPE, model.SHEARING]
    shearing = shared @ np.linalg.solve(covariance[model.SHEARING, model.SHEARING], shared)
    distance = np.hypot(*fit.cells.place[near, :2].T).mean()
    misplaced = (
        np.hypot(np.radians(_ERRORS.tilt) * distance / diameter, _ERRORS.level) * wake.parameters[model.VEER]
    )
    height = np.degrees(np.sqrt(shearing + misplaced**2))
    return float(np.linalg.norm([fitted, oblique, eddies, missed])), float(height)


def _skew_share(wake: TurbineWake) -> float:
    """The share of the initial skew in the fitted slope: the prior keeps the bends from taking its fading."""
    fading = np.diff(skew_reach(model.KNOTS) - model.KNOTS)
    return float(1 - wake.covariance[model.SLOPE, model.BENDS] @ (fading / wake.spread[model.BENDS] ** 2))


def _unexplained_inflow(fit: FarmFit, wake: TurbineWake) -> float:
    """The share of the wind that is missing in front of the rotor, beyond what the known wakes take."""
    points = wake.points
    cells = wake.cells[(points.x < 0) & (np.abs(points.y) < 0.4) & (np.abs(points.z) < 0.5)]
    along = fit.along[cells]
    return float((fit.fitted - fit.cells.speed)[cells] @ along / (along @ along)) if cells.size else 0.0


# --- One block of a ground lidar's scans, from its mean scan to every turbine's result variables.

Arrays = dict[str, NDArray | float]

_FIT_STATUS_OF = {
    BlockStatus.NO_WAKE: FitStatus.NO_WAKE,
    BlockStatus.POOR_COVERAGE: FitStatus.TOO_FEW_POINTS,
    BlockStatus.OUT_OF_VIEW: FitStatus.TOO_FEW_POINTS,
}


def _track_block(
    cells: MeanCells, blind: Floats, site: Site, heading: Floats, operation: Ints, stations: Floats
) -> tuple[Arrays, list[Arrays]]:
    """The variables that all turbines share, and those of each. `blind` are the places that gave no speed."""
    scanned = View(np.vstack([cells.place, blind]), site)
    everyone = range(len(site.names))
    start = first_wind(cells, site) if len(cells.speed) >= _LIMITS.least_cells else None
    if start is None or start.speed < _LIMITS.calm:
        reason = BlockStatus.POOR_COVERAGE if start is None else BlockStatus.NO_WAKE
        return {}, [_rejected(reason if scanned.ever(k) else BlockStatus.OUT_OF_VIEW) for k in everyone]

    returned, fit, direction = View(cells.place, site), None, start.direction
    if any(returned.status(k, direction) == BlockStatus.GOOD for k in everyone):
        with suppress(np.linalg.LinAlgError):
            fit = fit_farm(cells, site, start)
            direction = fit.wind_direction
    wakes = {wake.turbine: wake for wake in fit.wakes} if fit else {}
    out = []
    for k in everyone:
        if (status := scanned.status(k, direction)) != BlockStatus.GOOD:
            out.append(_rejected(status))
        elif operation[k] != BlockStatus.GOOD:
            out.append(_rejected(BlockStatus(operation[k])))
        elif returned.status(k, direction) != BlockStatus.GOOD:
            out.append(_rejected(BlockStatus.POOR_COVERAGE))
        elif fit is None or k not in wakes:
            out.append(_rejected(BlockStatus.POOR_FIT))
        else:
            out.append(_wake_arrays(fit, wakes[k], site, heading[k], stations))
        if k in wakes:
            out[-1]["fitted_wake"] = wakes[k].parameters
    flow = np.append(fit.frame, fit.background) if fit else np.nan
    return {"wind_direction": float(wrap_360(direction)), "fitted_flow": flow}, out


def _rejected(status: BlockStatus) -> Arrays:
    """The variables of a turbine whose wake was not tracked."""
    fits = _FIT_STATUS_OF.get(status, FitStatus.BLOCK_REJECTED)
    statuses = dict.fromkeys(("status", "path_status", "fixed_status", "meandering_status"), fits)
    return {"block_status": status, "tracked_share": 0.0, **statuses}


def _wake_arrays(fit: FarmFit, wake: TurbineWake, site: Site, heading: float, stations: Floats) -> Arrays:
    diameter = float(site.diameters[wake.turbine])
    outcome, background = _judge_wake(fit, wake), dict(zip(model.BACKGROUND, fit.background, strict=True))
    out: Arrays = {
        "block_residual": outcome.residual,
        "view_height": outcome.height * diameter,
        "inflow_speed": fit.hub_speed[wake.turbine],
        "inflow_source": InflowSource.SCAN,
        "scan_turbulence": fit.turbulence,
        "shear": background["shear"],
        "veer": -np.degrees(background["veer"]) / fit.frame.diameter,
    }
    if outcome.status != BlockStatus.GOOD:
        return out | _rejected(outcome.status)
    error, height_error = _direction_errors(fit, wake, site)
    if not error < _LIMITS.max_error:
        return out | _rejected(BlockStatus.POOR_COVERAGE)
    direction = fit.frame.direction - np.degrees(np.arctan(wake.parameters[model.SLOPE]))
    headed = abs(wrap_180(direction - heading)) < _LIMITS.max_yaw
    if np.isfinite(heading) and not headed:
        warn(
            f"the heading of {site.names[wake.turbine]} is more than {_LIMITS.max_yaw:.0f} degrees from "
            "its wake, so it is not used. Make it a compass heading with north_offset or north_offsets under "
            "[lidar]"
        )
    axis = heading if headed else fit.wind_direction
    out |= wake_centres(fit, wake, stations, np.radians(wrap_180(fit.frame.direction - axis)), diameter)
    out |= {
        "block_status": BlockStatus.GOOD if headed else BlockStatus.NO_HEADING,
        "frame_direction": wrap_360(axis),
        "wake_direction": wrap_360(direction),
        "wake_direction_error": error,
        "origin_y": wake.parameters[model.ORIGIN] * diameter,
        "origin_y_error": np.sqrt(wake.covariance[model.ORIGIN, model.ORIGIN]) * diameter,
    }
    if not headed:
        return out
    x, speed = wake.points.x, fit.hub_speed[wake.turbine]
    return out | {
        "wake_angle": wrap_180(direction - heading),
        "wake_angle_error": error,
        "flow_angle": wrap_180(fit.wind_direction - heading),
        "misalignment_height_error": height_error,
        "travel_time": travel_time(x[(x > 0) & (x < _LIMITS.near)] * diameter, speed),
        "skew_share": _skew_share(wake),
    }


# --- All blocks.

STATIONS = (1.0, 2.0, 3.0, 4.0, 5.0)
"""Where the paths are given unless the settings say otherwise; the angle does not depend on them."""

VARIABLES = {
    name: variable
    if name in COMMON_TO_TURBINES or variable.dims[:1] not in (("time",), ("block",))
    else replace(variable, dims=(variable.dims[0], "turbine", *variable.dims[1:]))
    for name, variable in (RESULT_VARIABLES | GROUND_VARIABLES).items()
}
"""The definitions with their `turbine` dimension."""

_OF_SNAPSHOTS = (
    *("status", "centre_y", "centre_z", "centre_y_error", "centre_z_error"),
    *("width_y", "width_z", "rho", "depth", "residual"),
)
_OF_EACH_TURBINE = (
    *_OF_SNAPSHOTS,
    *("path_status", "path_y", "path_z", "path_y_error", "path_z_error", "tracked_share", "meander_y"),
    *SHAPE_VARIABLES,
    *("block_status", "wake_angle", "wake_angle_error", "misalignment_height_error", "fitted_wake"),
    *("wake_direction", "wake_direction_error", "frame_direction", "view_height", "scan_turbulence", "shear"),
    *("origin_y", "origin_y_error", "flow_angle", "block_residual", "inflow_speed", "inflow_source"),
    *("travel_time", "veer"),
)


def track_farm_scans(
    cleaned: xr.Dataset,
    settings: Settings,
    scada: xr.Dataset | Mapping[str, xr.Dataset] | None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """`track_scans` for a lidar on the ground. `scada` is `read_farm`'s result, or one log."""
    check_method(settings)
    if isinstance(scada, xr.Dataset):
        scada = {log_name(scada, settings): scada}
    scada, length = scada or {}, block_length(settings.tracking.block_minutes)
    site, time = site_of(ground_layout(settings, list(scada)), settings.lidar), cleaned["time"].values
    # A snapshot's middle may lie in a block that has no ray.
    blocks = np.unique(block_start(time, length)[:, None] + length * np.arange(-1, 2))
    turbines = {name: block_operation(log, blocks, settings) for name, log in scada.items()}
    result = track_ground(cleaned, settings, site, farm_operation(turbines, site.names, blocks), start, end)
    if start is None and end is None:
        if not result.sizes["block"]:
            raise InsufficientDataError(
                cleaned.attrs.get("source"),
                "no repeating scan across the wakes was found",
                "Run `waketrack inspect` to see the pattern; stares and RHIs cannot be tracked",
            )
        check_wake_side([wake_side(cleaned, settings, site)])
    result = xr.decode_cf(with_site(result, site, settings, settings.lidar.mounting_uncertainty))
    sources = [table.attrs.get("source") for table in (cleaned, *scada.values())]
    return result.assign_attrs(result_attributes(settings, "joint", dict.fromkeys(filter(None, sources))))


def track_ground(
    cleaned: xr.Dataset, settings: Settings, site: Site, logs: xr.Dataset, start: Any = None, end: Any = None
) -> xr.Dataset:
    """Track the blocks between `start` and `end`. `logs` is the `farm_operation` of at least these blocks."""
    snapshots = find_snapshots(cleaned, start, end, settings.tracking.block_minutes)
    starts = block_start(snapshots.time, block_length(settings.tracking.block_minutes))
    blocks, first, counts = np.unique(starts, return_index=True, return_counts=True)
    stations = np.array(settings.tracking.stations or STATIONS)
    labels: dict[str, Any] = {
        "time": snapshots.time,
        "block": blocks,
        "turbine": site.names,
        "station": stations,
        "reason": np.arange(len(Rejection)),
        "flow_parameter": model.FLOW_PARAMETERS,
        "wake_parameter": list(model.WAKE),
    }
    out = {
        name: np.full([len(labels[dim]) for dim in each.dims], 0 if each.flags else np.nan, each.dtype)
        for name in (*_OF_EACH_TURBINE, "wind_direction", "fitted_flow")
        for each in [VARIABLES[name]]
    }
    out["skew_share"] = np.ones((len(blocks), len(site.names)))
    gates = np.zeros((len(blocks), len(Rejection)), int)
    heading, operation = (logs[name].sel(block=blocks).values for name in ("heading", "operation"))
    # A threaded BLAS rounds differently with each number of threads, and is slower on matrices this small.
    with one_thread():
        for block, (rays, cells, blind) in enumerate(_mean_scans(cleaned, snapshots, settings, site)):
            gates[block] = np.bincount(cleaned["rejection"].values[rays].ravel(), minlength=len(Rejection))
            compass = heading[block] + site.north_offsets
            common, turbines = _track_block(cells, blind, site, compass, operation[block], stations)
            for name, values in common.items():
                out[name][block] = values
            weak = gates[block, [Rejection.LOW_CNR, Rejection.VENDOR_FLAG]].sum() / gates[block].sum()
            rows = slice(first[block], first[block] + counts[block])
            for turbine, arrays in enumerate(turbines):
                if weak > _LIMITS.fog_share and arrays["block_status"] == BlockStatus.POOR_COVERAGE:
                    arrays |= _rejected(BlockStatus.FOG)
                for name, values in arrays.items():
                    out[name][rows if name in _OF_SNAPSHOTS else block, turbine] = values
    angle, share = out["wake_angle"], out.pop("skew_share")
    out |= misalignment_arrays(angle, out["wake_angle_error"], out["inflow_speed"], settings, share)
    out["misalignment_height_error"] /= skew_factor(out["thrust_coefficient"], share)
    return build_dataset(VARIABLES, labels | out | {"snapshots": counts, "gates": gates})


def with_site(result: xr.Dataset, site: Site, settings: Settings, north_error: float) -> xr.Dataset:
    """The result with what holds for the whole campaign; `north_error` is the lidar's, in degrees.

    Without a layout there is one turbine, and the result loses that dimension.
    """
    heading_error = np.array([heading_north(settings, name).error for name in site.names])
    common = np.hypot(north_error, heading_error) / skew_factor(result["thrust_coefficient"].values)
    added = {
        **dict(zip(("east", "north", "hub_height"), site.hubs.T, strict=True)),
        "rotor_diameter": site.diameters,
        "north_offset": site.north_offsets,
        "lidar_north_error": north_error,
        "heading_north_error": heading_error,
        "misalignment_mounting_error": np.where(np.isnan(result["misalignment"].values), np.nan, common),
    }
    result = result.assign(build_dataset(VARIABLES, added).variables)
    if settings.farm.layout is None:
        return _with_nacelle_variables(result.isel(turbine=0, drop=True))
    # As coordinates they stay with whatever is taken from the result, and tell whose it is.
    result["block_status"].attrs["coordinates"] = "east north hub_height rotor_diameter"
    return result


def _with_nacelle_variables(result: xr.Dataset) -> xr.Dataset:
    """Programs may read a result of one turbine as they read a nacelle lidar's, so it lacks none of these."""
    unknown = (
        *("jet_width", "jet_depth", "meander_z", "fixed_centre_y", "fixed_centre_y_error", "fixed_width_z"),
        *(f"meandering_{name}" for name in ("deficit", "thrust", "thrust_error", "width_z", "order")),
        *("waked_share", "inflow_gradient", "lopsidedness", "nacelle_movement"),
    )
    sizes = {**result.sizes, "offset": len(OFFSETS)}
    arrays = {name: np.full([sizes[dim] for dim in RESULT_VARIABLES[name].dims], np.nan) for name in unknown}
    arrays |= {"offset": OFFSETS, "inflow_status": np.full(sizes["block"], InflowStatus.UNKNOWN)}
    return result.assign(build_dataset(RESULT_VARIABLES, arrays).variables)


def check_method(settings: Settings) -> None:
    """Raise `SettingsError` for the method that knows only one wake."""
    if settings.tracking.method == "published":
        remedy = "Use the joint method, or leave out [farm] and give ground_position from the one tower"
        raise SettingsError(
            None, "the published method cannot follow a layout's wakes from the ground", remedy
        )


def wake_side(cleaned: xr.Dataset, settings: Settings, site: Site) -> int:
    """How many more wakes the first block shows with the sign of its speeds reversed."""
    snapshots = find_snapshots(cleaned, block_minutes=settings.tracking.block_minutes)
    _, cells, blind = next(_mean_scans(cleaned, snapshots, settings, site), (None, None, None))
    if cells is None or blind is None or not len(cells.speed):
        return 0
    wind = first_wind(cells, site)
    if wind.windward_deficit < wind.lee_deficit:
        return 0
    unknown = np.full(len(site.names), np.nan), np.zeros(len(site.names), int)
    counts = []
    for signed in (cells, replace(cells, speed=-cells.speed, snapshots=-cells.snapshots)):
        _, turbines = _track_block(signed, blind, site, *unknown, np.array(STATIONS))
        counts.append(sum("wake_direction" in each for each in turbines))
    return counts[1] - counts[0]


def check_wake_side(sides: Sequence[int]) -> None:
    """Raise `SettingsError` if at least half of these values of `wake_side` put the wakes upwind."""
    if sides and np.median(sides) > 0:
        raise SettingsError(
            None,
            "by the sign of the radial speeds, the wakes lie upwind of the turbines",
            "If the files count speeds towards the lidar as positive, set flip_sign = true under [lidar] "
            "(if it is set, remove it); otherwise check the layout with `waketrack align`",
        )


def _mean_scans(
    cleaned: xr.Dataset, snapshots: Snapshots, settings: Settings, site: Site
) -> Iterator[tuple[Ints, MeanCells, Floats]]:
    """For each block with snapshots: its rays, its cells, and the places that gave no speed."""
    starts = block_start(snapshots.time, length := block_length(settings.tracking.block_minutes))
    azimuth, elevation, ranges, speed = (
        cleaned[name].values for name in ("azimuth", "elevation", "range", "radial_velocity")
    )
    for block in np.unique(starts):
        table = snapshots.rays[starts == block]
        rays, snapshot = table[table >= 0], np.nonzero(table >= 0)[0]
        beams = compass_beams(azimuth[rays], elevation[rays], settings.lidar)
        own = ranges[rays] if ranges.ndim == 2 else ranges[None]
        # An echo's pulse reaches into the gates before and after it, too weakly for cleaning to tell.
        echo = np.isin(cleaned["rejection"].values[rays], [Rejection.HARD_TARGET, Rejection.BLADE])
        air = np.where(maximum_filter1d(echo, 3, axis=1), np.nan, speed[rays])
        moments, seconds = (snapshots.time[starts == block] - block) / length, length / np.timedelta64(1, "s")
        yield rays, *block_cells(beams, own, air, snapshot, site, moments, float(seconds))
