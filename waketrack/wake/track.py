"""Scans in, result out: the steps that both tracking methods share."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Times
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.flags import BlockStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.threads import one_thread
from waketrack.core.times import Moment, block_length
from waketrack.core.variables import build_dataset
from waketrack.io.lidar import validate_scans
from waketrack.lidar.cleaning.filters import check_sign, clean_scans
from waketrack.lidar.inflow import inflow_for, mast_inflow
from waketrack.lidar.points import StationPoints
from waketrack.lidar.site import uses_ground_fit
from waketrack.lidar.stations import default_stations, station_points
from waketrack.wake.joint.line import EVIDENCE, EVIDENCE_DIMS, apply_priors, learn
from waketrack.wake.joint.method import Arrays, JointFits, track_joint
from waketrack.wake.operation import briefly_scanned, turbine_status
from waketrack.wake.provenance import result_attributes
from waketrack.wake.shape import scan_shapes
from waketrack.wake.skew import misalignment_arrays
from waketrack.wake.turning import follow_turns

# A failed block that lost this share of its points to a weak signal is put down to fog.
_FOG_SHARE = 0.3
# When a turn of the nacelle reaches the stations is known to some 15 s, this share of a usual block.
_TURN_TIMING = 0.025
_ANGLES = ("wake_angle", "wake_angle_error", "origin_y", "origin_y_error", "flow_angle", "travel_time", "misalignment_height_error")


def track_scans(
    scans: xr.Dataset,
    settings: Settings,
    mast: xr.Dataset | None = None,
    scada: xr.Dataset | Mapping[str, xr.Dataset] | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
) -> xr.Dataset:
    """Track the wake in lidar scans that fit in memory.

    `track_campaign` gives the same result for files of any size. The default method fits one wake to each
    block's mean scan, and then centres its priors on what all blocks show; see docs/joint-method.md.

    Parameters
    ----------
    scans : Dataset
        As from `read_scans`: `radial_velocity` (time, gate) in m/s away from the lidar, with `range` in m
        and `azimuth` (clockwise) and `elevation` in degrees.
    settings : Settings
        Its sections turbine, lidar, tracking, inflow and farm are used, but none of their lists of files.
    mast : Dataset, optional
        `wind_speed_<height>m` (time) in m/s, for the inflow profile. Without it the scan gives the inflow.
    scada : Dataset or dict of Dataset, optional
        Any of `nacelle_position` in degrees, `power` in kW and `rotor_speed` in rpm, along time, to tell when
        the turbine turned or stood. For a ground lidar with a layout it is one log for each turbine's name.
    start, end : str, datetime or datetime64, optional
        Return only the blocks between these block boundaries (UTC), which may be none. Nothing is then learnt
        across blocks, so once the settings name the stations, no block depends on scans more than ten
        minutes outside the span.

    Returns
    -------
    Dataset
        Wake centres along (time, station), mean paths along (block, station), and along block `wake_angle`,
        `misalignment` (wind direction minus heading, clockwise, in degrees), their errors and
        `block_status`. A ground lidar with a layout adds the dimension turbine.

    Raises
    ------
    InsufficientDataError
        If the scans hold no repeating pattern across the wake.

    Examples
    --------
    >>> from waketrack.simulate import Scenario, simulate_campaign
    >>> made = simulate_campaign(Scenario(misalignments=(8,), turbulence_intensity=0))
    >>> result = track_scans(made.scans, made.settings, made.mast)
    >>> round(float(result.misalignment[0]))
    8
    """
    result = first_pass(scans, settings, mast, scada, start, end)
    with one_thread():
        campaign = learn([result] if start is None and end is None else [])
        return apply_priors(result, campaign).assign_attrs(campaign.attributes())


def first_pass(
    scans: xr.Dataset,
    settings: Settings,
    mast: xr.Dataset | None,
    scada: xr.Dataset | Mapping[str, xr.Dataset] | None,
    start: Moment | None,
    end: Moment | None,
) -> xr.Dataset:
    """As `track_scans`, but with each block on its own, and with the evidence for the second pass."""
    cleaned = clean_scans(validate_scans(scans), settings.lidar)
    if uses_ground_fit(settings):
        from waketrack.wake.ground.track import track_farm_scans  # slow to import

        return track_farm_scans(cleaned, settings, scada, start, end)
    if not isinstance(scada, xr.Dataset | None):
        raise InputError(
            "scada", "it holds several turbines' logs", "Give that of the turbine that is tracked"
        )
    stations = settings.tracking.stations or default_stations(cleaned, settings, scada)
    points = station_points(cleaned, settings, stations, scada, start, end)
    if start is None and end is None:
        source = scans.attrs.get("source")
        if not len(points.time):
            raise InsufficientDataError(
                source,
                "no repeating scan across the wake was found",
                "Run `waketrack inspect` to see the pattern; stares and RHIs cannot be tracked",
            )
        check_sign(points.speed, source)

    turns = follow_turns(points, scada, settings)
    points, joint = turns.points, None
    with one_thread():
        if settings.tracking.method == "joint":
            joint = track_joint(points, mast_inflow(mast, points.blocks, settings), settings)
            arrays, deficit = joint.variables, joint.deficit
        else:
            from waketrack.wake.published.method import track_published  # slow to import

            inflow = inflow_for(points, mast, settings)
            arrays = track_published(points, inflow, settings)
            arrays |= {"inflow_speed": inflow.hub_speed, "inflow_source": inflow.source}
    turns.restore(arrays, settings.turbine.rotor_diameter)
    _judge_blocks(arrays, joint, points, cleaned["time"].values, scada, settings)
    arrays |= _misalignment(arrays, joint, settings)
    arrays |= scan_shapes(points, arrays, turns.shift, deficit if joint else inflow, settings)
    arrays |= {
        "time": points.time,
        "station": np.array(stations),
        "block": points.blocks,
        "reason": np.arange(points.rejected.shape[1]),
        "snapshots": np.bincount(points.block, minlength=len(points.blocks)),
        "gates": points.rejected,
    }
    result = build_dataset(
        RESULT_VARIABLES, {name: arrays[name] for name in RESULT_VARIABLES if name in arrays}
    )
    if joint:
        result[EVIDENCE] = EVIDENCE_DIMS, joint.evidence
    sources = [table.attrs.get("source") for table in (scans, mast, scada) if table is not None]
    return result.assign_attrs(result_attributes(settings, settings.tracking.method, filter(None, sources)))


def _misalignment(arrays: Arrays, joint: JointFits | None, settings: Settings) -> Arrays:
    """The misalignment, from the wake's angle without the drift that the joint method found in it."""
    turned = _TURN_TIMING * np.nan_to_num(arrays["nacelle_movement"])
    angle, variance = arrays["wake_angle"], arrays["wake_angle_error"] ** 2 + turned**2
    if joint:
        angle, variance = angle - joint.drift, variance + joint.drift_variance
    share = joint.skew_share if joint else 1.0
    found = misalignment_arrays(angle, np.sqrt(variance), arrays["inflow_speed"], settings, share)
    return found | {"skew": arrays["wake_angle"] - found["misalignment"]}


def _judge_blocks(
    arrays: Arrays,
    joint: JointFits | None,
    points: StationPoints,
    ray_time: Times,
    scada: xr.Dataset | None,
    settings: Settings,
) -> None:
    """Amend each block's status by what is known beside its fit, and withhold the angles of rejected ones."""
    status = arrays["block_status"]
    status[(status != BlockStatus.GOOD) & (points.low_signal > _FOG_SHARE)] = BlockStatus.FOG
    status[briefly_scanned(ray_time, points.blocks, settings)] = BlockStatus.POOR_COVERAGE
    if joint:
        doubtful = joint.looks_old & ~_has_operation(scada, points.blocks, settings)
        status[doubtful & (status == BlockStatus.GOOD)] = BlockStatus.POOR_FIT
    turbine = turbine_status(scada, points.blocks, settings)
    # A stop explains any failure, and a turn that was not followed any but a want of data.
    seen = ~np.isin(status, (BlockStatus.FOG, BlockStatus.POOR_COVERAGE, BlockStatus.NO_INFLOW))
    moved = seen & (turbine == BlockStatus.NACELLE_MOVED)
    np.copyto(status, turbine, where=(turbine == BlockStatus.TURBINE_STOPPED) | moved)
    for name in arrays.keys() & _ANGLES:
        arrays[name][status != BlockStatus.GOOD] = np.nan


def _has_operation(scada: xr.Dataset | None, blocks: Times, settings: Settings) -> NDArray:
    """Whether SCADA has a power or a rotor speed in each block, and so would tell of a stop."""
    known = np.zeros(len(blocks), bool)
    ends = blocks + block_length(settings.tracking.block_minutes)
    for name in ("power", "rotor_speed"):
        if scada is not None and name in scada:
            time = scada["time"].values[np.isfinite(scada[name].values)]
            known |= np.searchsorted(time, ends) > np.searchsorted(time, blocks)
    return known
