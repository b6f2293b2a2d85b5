"""A ground lidar's scans in, a result with a `turbine` dimension out."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InsufficientDataError, SettingsError, warn
from waketrack.core.flags import BlockStatus, FitStatus, InflowSource, Rejection
from waketrack.core.result_variables import COMMON_TO_TURBINES, GROUND_VARIABLES, RESULT_VARIABLES
from waketrack.core.settings import Settings, TurbineSettings
from waketrack.core.threads import one_thread
from waketrack.core.times import block_length, block_start
from waketrack.core.variables import build_dataset
from waketrack.farm import farm_layout
from waketrack.lidar.site import Site, compass_beams, site_of
from waketrack.lidar.snapshots import Snapshots, find_snapshots
from waketrack.wake.ground import model
from waketrack.wake.ground.centres import SHAPE_VARIABLES, wake_centres
from waketrack.wake.ground.fit import MAX_YAW, FarmFit, Rotors, TurbineWake, first_wind, fit_farm
from waketrack.wake.ground.model import MeanCells, block_cells
from waketrack.wake.ground.view import View
from waketrack.wake.operation import block_operation, briefly_scanned, farm_operation
from waketrack.wake.provenance import result_attributes
from waketrack.wake.skew import FADING_UNCERTAINTY, skew_factor, thrust_for

# --- Whether a fitted wake may be believed, and how well its direction is known.

# A wake proves itself within this many diameters of its own rotor.
_NEAR = 4.5
_MIN_CORE_CELLS = 6
# Streaks and errors of the background reach this share of the wind, and this many standard errors.
_LEAST_DEFICIT, _LEAST_SIGNIFICANCE = 0.08, 5.0
# In diameters: a path that starts further from the hub is not that of a rotor at this place.
_MAX_ORIGIN = 0.18
# The sum of squares by which a path may bend, in standard deviations; chance exceeds it once in a thousand.
_MAX_BENDING = 20.0
# What the model leaves near the wake: in standard deviations, and as a share of the deficit.
_MAX_SURPRISE, _MAX_MISFIT = 3.0, 0.4
# In degrees, for beams along the wake. Other rotors steer a wake and air is drawn into its flanks,
# which an oblique beam takes for a shift; the fit knows neither.
_UNMODELLED = 0.35
# The wind along a wake differs from that at its rotor by the eddies that do not average out. In degrees,
# for a turbulence intensity of 1 and a single eddy of the rotor's size.
_EDDY = 40.0
# Of the wake's own deficit. With more than this in front of the rotor, the wake may be an unlisted turbine's.
_MAX_INFLOW_DEFICIT = 0.4
_MAX_ERROR = 3.0


class WakeOutcome(NamedTuple):
    """What became of one wake."""

    status: BlockStatus
    error: float = np.nan
    """Standard error of the wind's direction at the rotor, in degrees."""
    residual: float = np.nan
    """In m/s."""
    height: float = np.nan
    """Where the beams cut the wake, in diameters above the hub."""


def judge_wake(fit: FarmFit, wake: TurbineWake, travel: float) -> WakeOutcome:
    """Good, no wake, poor fit, or poor coverage if too little of it is seen to aim it.

    The wind covered `travel` rotor diameters while the block was scanned.
    """
    points, p = wake.points, wake.parameters
    section = points.section(p, derivatives=True)
    assert section.derivatives is not None
    near = (points.x > 0) & (points.x < _NEAR) & (np.abs(points.z) < 0.5)
    core, around = (near & (np.abs(section.aside) < reach) for reach in (0.4, 1.0))
    if core.sum() < _MIN_CORE_CELLS:
        return WakeOutcome(BlockStatus.POOR_COVERAGE)
    deficit, gradient = section.deficit[core].mean(), section.derivatives[:, core].mean(axis=1)
    doubt = np.sqrt(gradient @ wake.covariance @ gradient)
    cells = wake.cells[around]
    residual = float(np.sqrt(np.mean((fit.cells.speed - fit.fitted)[cells] ** 2)))
    seen = {"residual": residual, "height": float(points.z[core].mean())}
    if not deficit > max(_LEAST_DEFICIT, _LEAST_SIGNIFICANCE * doubt):
        # Only a fit that would have found a wake can say that there is none.
        absent = deficit < _LEAST_DEFICIT or doubt < _LEAST_DEFICIT / 3
        return WakeOutcome(BlockStatus.NO_WAKE if absent else BlockStatus.POOR_COVERAGE, **seen)

    signal = deficit * np.abs(fit.along[wake.cells[core]]).mean()
    bending = sum((p[model.INDEX[name]] / model.WAKE[name][1]) ** 2 for name in model.WAKE if "bend" in name)
    if (
        not fit.converged
        or abs(p[model.ORIGIN]) > _MAX_ORIGIN
        or bending > _MAX_BENDING
        or np.sqrt(np.mean(fit.surprise[cells] ** 2)) > _MAX_SURPRISE
        or residual > _MAX_MISFIT * signal
        or _unexplained_inflow(fit, wake) > _MAX_INFLOW_DEFICIT * deficit
    ):
        return WakeOutcome(BlockStatus.POOR_FIT, **seen)
    fitted = np.degrees(np.sqrt(wake.covariance[model.SLOPE, model.SLOPE]))
    skew = np.degrees(p[model.SLOPE] - wake.axis) * (1 - 1 / skew_factor(wake.thrust))
    oblique = _UNMODELLED / np.abs(fit.beam[cells, 0]).mean()
    eddies = _EDDY * fit.turbulence / np.sqrt(max(travel, 1.0))
    error = float(np.linalg.norm([fitted, oblique, eddies, FADING_UNCERTAINTY / 2 * skew]))
    return WakeOutcome(BlockStatus.GOOD if error < _MAX_ERROR else BlockStatus.POOR_COVERAGE, error, **seen)


def _unexplained_inflow(fit: FarmFit, wake: TurbineWake) -> float:
    """The share of the wind that is missing in front of the rotor, beyond what the known wakes take."""
    points = wake.points
    cells = wake.cells[(points.x < 0) & (np.abs(points.y) < 0.4) & (np.abs(points.z) < 0.5)]
    along = fit.along[cells]
    return float((fit.fitted - fit.cells.speed)[cells] @ along / (along @ along)) if cells.size else 0.0


# --- One block of a ground lidar's scans, from its mean scan to every turbine's result variables.

Arrays = dict[str, NDArray | float]

_MIN_CELLS = 50
# No turbine runs in less wind, in m/s.
_CALM = 1.5
_FIT_STATUS_OF = {
    BlockStatus.NO_WAKE: FitStatus.NO_WAKE,
    BlockStatus.POOR_COVERAGE: FitStatus.TOO_FEW_POINTS,
    BlockStatus.OUT_OF_VIEW: FitStatus.TOO_FEW_POINTS,
}


def track_block(
    cells: MeanCells,
    blind: Floats,
    site: Site,
    heading: Floats,
    operation: Ints,
    stations: Floats,
    turbine: TurbineSettings,
) -> tuple[float, list[Arrays]]:
    """The wind's direction, and each turbine's variables. `blind` are the places that gave no speed."""
    scanned = View(np.vstack([cells.place, blind]), site)
    everyone = range(len(site.names))
    start = first_wind(cells, site) if len(cells.speed) >= _MIN_CELLS else None
    if start is None or start.speed < _CALM:
        reason = BlockStatus.POOR_COVERAGE if start is None else BlockStatus.NO_WAKE
        return np.nan, [rejected(reason if scanned.ever(k) else BlockStatus.OUT_OF_VIEW) for k in everyone]

    thrust = thrust_for(turbine, np.full(len(site.names), start.speed))
    returned, fit, direction = View(cells.place, site), None, start.direction
    if any(returned.status(k, direction) == BlockStatus.GOOD for k in everyone):
        with suppress(np.linalg.LinAlgError):
            fit = fit_farm(cells, site, start, Rotors(heading, thrust))
            direction = fit.wind_direction
    wakes = {wake.turbine: wake for wake in fit.wakes} if fit else {}
    out = []
    for k in everyone:
        if (status := scanned.status(k, direction)) != BlockStatus.GOOD:
            out.append(rejected(status))
        elif operation[k] != BlockStatus.GOOD:
            out.append(rejected(BlockStatus(operation[k])))
        elif returned.status(k, direction) != BlockStatus.GOOD:
            out.append(rejected(BlockStatus.POOR_COVERAGE))
        elif fit is None or k not in wakes:
            out.append(rejected(BlockStatus.POOR_FIT))
        else:
            out.append(_wake_arrays(fit, wakes[k], site, heading[k], stations))
            out[-1]["thrust_coefficient"] = thrust[k]
    return float(wrap_360(direction)), out


def rejected(status: BlockStatus) -> Arrays:
    """The variables of a turbine whose wake was not tracked."""
    fits = _FIT_STATUS_OF.get(status, FitStatus.BLOCK_REJECTED)
    statuses = dict.fromkeys(("status", "path_status", "fixed_status", "meandering_status"), fits)
    return {"block_status": status, "tracked_share": 0.0, **statuses}


def _wake_arrays(fit: FarmFit, wake: TurbineWake, site: Site, heading: float, stations: Floats) -> Arrays:
    diameter = float(site.diameters[wake.turbine])
    verdict = judge_wake(fit, wake, fit.hub_speed[wake.turbine] * fit.cells.seconds / diameter)
    out: Arrays = {
        "block_residual": verdict.residual,
        "view_height": verdict.height * diameter,
        "inflow_speed": fit.hub_speed[wake.turbine],
        "inflow_source": InflowSource.SCAN,
    }
    if verdict.status != BlockStatus.GOOD:
        return out | rejected(verdict.status)
    wind = fit.direction - np.degrees(np.arctan(wake.parameters[model.SLOPE]))
    headed = abs(wrap_180(fit.direction - heading)) < MAX_YAW
    if np.isfinite(heading) and not headed:
        warn(
            f"the heading of {site.names[wake.turbine]} is more than {MAX_YAW:.0f} degrees from its wake, so "
            "it is not used. Make it a compass heading with north_offsets under [lidar]"
        )
    frame = heading if headed else fit.wind_direction
    misalignment, factor = wrap_180(wind - frame), skew_factor(wake.thrust)
    out |= wake_centres(fit, wake, stations, np.radians(wrap_180(fit.direction - frame)), diameter)
    out |= {
        "block_status": BlockStatus.GOOD if headed else BlockStatus.NO_HEADING,
        "frame_direction": wrap_360(frame),
        "wake_direction": wrap_360(frame + misalignment * factor),
        "wake_direction_error": verdict.error * factor,
        "origin_y": wake.parameters[model.ORIGIN] * diameter,
        "origin_y_error": np.sqrt(wake.covariance[model.ORIGIN, model.ORIGIN]) * diameter,
    }
    if not headed:
        return out
    return out | {
        "wake_angle": misalignment * factor,
        "wake_angle_error": verdict.error * factor,
        "misalignment": misalignment,
        "misalignment_error": verdict.error,
        "skew": misalignment * (factor - 1),
        "flow_angle": wrap_180(fit.wind_direction - heading),
    }


# --- A ground lidar's scans in, a result with a `turbine` dimension out.

STATIONS = (1.0, 2.0, 3.0, 4.0, 5.0)
"""Where the paths are given unless the settings say otherwise; the angle does not depend on them."""

VARIABLES = {
    name: variable
    if name in COMMON_TO_TURBINES or variable.dims[:1] not in (("time",), ("block",))
    else replace(variable, dims=(variable.dims[0], "turbine", *variable.dims[1:]))
    for name, variable in (RESULT_VARIABLES | GROUND_VARIABLES).items()
}
"""The definitions with their `turbine` dimension."""

_OF_EACH_TURBINE = (
    *("status", "centre_y", "centre_z", "centre_y_error", "centre_z_error"),
    *("width_y", "width_z", "rho", "depth", "residual"),
    *("path_status", "path_y", "path_z", "path_y_error", "path_z_error", "tracked_share", "meander_y"),
    *SHAPE_VARIABLES,
    *("block_status", "wake_angle", "wake_angle_error", "misalignment", "misalignment_error", "skew"),
    *("wake_direction", "wake_direction_error", "frame_direction", "view_height", "thrust_coefficient"),
    *("origin_y", "origin_y_error", "flow_angle", "block_residual", "inflow_speed", "inflow_source"),
)
# A block that lost this share of its gates to a weak signal, and a wake with them, is put down to fog.
_FOG_SHARE = 0.3


def track_farm_scans(
    cleaned: xr.Dataset,
    settings: Settings,
    scada: xr.Dataset | Mapping[str, xr.Dataset] | None,
    start: Any = None,
    end: Any = None,
) -> xr.Dataset:
    """`track_scans` for a ground lidar with a layout. `scada` is `read_farm`'s result, or one log."""
    check_method(settings)
    if isinstance(scada, xr.Dataset):
        scada = {str(settings.scada.turbine or scada.attrs.get("turbine", "")): scada}
    scada, length = scada or {}, block_length(settings.tracking.block_minutes)
    layout = farm_layout(settings, scada or None)
    assert layout is not None
    site, time = site_of(layout, settings.lidar), cleaned["time"].values
    # A snapshot's middle may lie in a block that has no ray.
    blocks = np.unique(block_start(time, length)[:, None] + length * np.arange(-1, 2))
    turbines = {name: block_operation(log, blocks, settings, name) for name, log in scada.items()}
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
    sizes = {"time": len(starts), "block": len(blocks), "turbine": len(site.names), "station": len(stations)}
    out = {
        name: np.full([sizes[dim] for dim in each.dims], 0 if each.flags else np.nan, each.dtype)
        for name in (*_OF_EACH_TURBINE, "wind_direction")
        for each in [VARIABLES[name]]
    }
    gates = np.zeros((len(blocks), len(Rejection)), int)
    heading, operation = (logs[name].sel(block=blocks).values for name in ("heading", "operation"))
    brief = briefly_scanned(cleaned["time"].values, blocks, settings)
    # A threaded BLAS rounds differently with each number of threads, and is slower on matrices this small.
    with one_thread():
        for block, (rays, cells, blind) in enumerate(_mean_scans(cleaned, snapshots, settings, site)):
            gates[block] = np.bincount(cleaned["rejection"].values[rays].ravel(), minlength=len(Rejection))
            out["wind_direction"][block], turbines = track_block(
                cells, blind, site, heading[block], operation[block], stations, settings.turbine
            )
            foggy = (
                gates[block, [Rejection.LOW_CNR, Rejection.VENDOR_FLAG]].sum()
                > _FOG_SHARE * gates[block].sum()
            )
            rows = slice(first[block], first[block] + counts[block])
            for turbine, arrays in enumerate(turbines):
                if brief[block] and "wake_direction" in arrays:
                    arrays = rejected(BlockStatus.POOR_COVERAGE)
                elif foggy and arrays["block_status"] == BlockStatus.POOR_COVERAGE:
                    arrays = rejected(BlockStatus.FOG)
                for name, values in arrays.items():
                    out[name][rows if "time" in VARIABLES[name].dims else block, turbine] = values
    labels: dict[str, Any] = {
        "time": snapshots.time,
        "block": blocks,
        "turbine": site.names,
        "station": stations,
    }
    counted = {"reason": np.arange(len(Rejection)), "snapshots": counts, "gates": gates}
    return build_dataset(VARIABLES, labels | out | counted)


def with_site(result: xr.Dataset, site: Site, settings: Settings, north_error: float) -> xr.Dataset:
    """The result with what holds for the whole campaign; `north_error` is the lidar's, in degrees."""
    heading_error = np.full(len(site.names), settings.lidar.north_uncertainty)
    common = np.hypot(north_error, heading_error) / skew_factor(result["thrust_coefficient"].values)
    added = {
        **dict(zip(("east", "north", "hub_height"), site.hubs.T, strict=True)),
        "rotor_diameter": site.diameters,
        "lidar_north_error": north_error,
        "heading_north_error": heading_error,
        "misalignment_mounting_error": np.where(np.isnan(result["misalignment"].values), np.nan, common),
    }
    result = result.assign(build_dataset(VARIABLES, added).variables)
    # As coordinates they stay with whatever is taken from the result, and tell whose it is.
    result["block_status"].attrs["coordinates"] = "east north hub_height rotor_diameter"
    return result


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
        _, turbines = track_block(signed, blind, site, *unknown, np.array(STATIONS), settings.turbine)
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
    starts = block_start(snapshots.time, block_length(settings.tracking.block_minutes))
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
        cells, blind = block_cells(beams, own, air, snapshot, site)
        seconds = np.ptp(cleaned["time"].values[rays]) / np.timedelta64(1, "s")
        yield rays, replace(cells, seconds=float(seconds)), blind
