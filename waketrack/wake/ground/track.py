"""A ground lidar's scans in, a result with a `turbine` dimension out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter1d

from waketrack.core.arrays import Floats, Ints
from waketrack.core.blocks import block_length, block_start
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.flags import BlockStatus, Rejection
from waketrack.core.result_variables import COMMON_TO_TURBINES, GROUND_VARIABLES, RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.threads import one_thread
from waketrack.core.variables import build_dataset
from waketrack.farm import farm_layout
from waketrack.lidar.site import Site, compass_beams, site_of
from waketrack.lidar.snapshots import Snapshots, find_snapshots
from waketrack.wake.ground.block import rejected, track_block
from waketrack.wake.ground.cells import MeanCells, block_cells
from waketrack.wake.ground.logs import block_operation, farm_operation
from waketrack.wake.ground.shape import SHAPE_VARIABLES
from waketrack.wake.ground.start import first_wind
from waketrack.wake.operation import briefly_scanned
from waketrack.wake.provenance import result_attributes
from waketrack.wake.skew import skew_factor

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
