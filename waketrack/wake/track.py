"""Scans in, result out: the steps that both tracking methods share.

Clean the scans, cut them at the stations, take the nacelle's turns out, track, judge each block by what else
is known of it, turn the wake's angle into a misalignment with its errors, and measure the mean wake's shape.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.flags import BlockStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.threads import one_thread
from waketrack.core.times import Moment, block_length
from waketrack.core.variables import build_dataset
from waketrack.io.lidar import validate_scans
from waketrack.io.lidar.ray_middle import ray_steps
from waketrack.lidar.cleaning.filters import check_sign, clean_scans
from waketrack.lidar.inflow import inflow_for, mast_inflow
from waketrack.lidar.points import StationPoints
from waketrack.lidar.site import uses_ground_fit
from waketrack.lidar.stations import default_stations, station_points
from waketrack.wake.joint.fitted import LEVELS
from waketrack.wake.joint.line import EVIDENCE, EVIDENCE_DIMS, apply_priors, learn
from waketrack.wake.joint.method import Arrays, JointFits, track_joint
from waketrack.wake.joint.scan import HEIGHTS
from waketrack.wake.operation import turbine_status
from waketrack.wake.provenance import result_attributes
from waketrack.wake.shape import scan_shapes
from waketrack.wake.skew import misalignment_arrays, skew_factor
from waketrack.wake.turning import follow_turns


@dataclass(frozen=True)
class _Assumed:
    """What both methods assume. These are judgements unless they say otherwise."""

    fog_share: float = 0.3  # a failed block that lost this share of its points to a weak signal is in fog
    turn_timing: float = 0.025  # when a turn reaches the stations is known to 15 s, this share of a block
    unknown_lead: float = 0.5  # [steps] angles may be recorded at a ray's start, middle or end
    standing: float = 0.05  # [deg] a head that turns less during a ray stands still
    usual_meander: float = 2.5  # [deg] by which a wake's bearing wanders in moderate turbulence
    meander_seconds: float = 60.0  # [s] in which it forgets its course
    # A fit's errors were matched to whole blocks of flow_*, so this share of them is meandering already.
    allowed_for: float = 0.5


_ASSUMED = _Assumed()

_ANGLES = (
    *("wake_angle", "wake_angle_error", "origin_y", "origin_y_error", "flow_angle"),
    *("travel_time", "misalignment_height_error"),
)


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
    scans = validate_scans(scans)
    cleaned = clean_scans(scans, settings.lidar)
    if uses_ground_fit(settings):
        from waketrack.wake.ground.track import track_farm_scans  # slow to import

        return track_farm_scans(cleaned, settings, scada, start, end)
    if not isinstance(scada, xr.Dataset | None):
        raise InputError(
            "scada", "it holds several turbines' logs", "Give that of the turbine that is tracked"
        )
    is_joint = settings.tracking.method == "joint"
    stations = settings.tracking.stations or default_stations(cleaned, settings, scada)
    points = station_points(cleaned, settings, stations, scada, start, end, with_rhis=is_joint)
    if start is None and end is None:
        source = scans.attrs.get("source")
        if not len(points.time):
            raise InsufficientDataError(
                source,
                "no repeating scan across the wake was found",
                "Run `waketrack inspect` to see the pattern; stares and RHIs alone cannot be tracked",
            )
        check_sign(points.speed, source)

    turns = follow_turns(points, scada, settings)
    points, joint = turns.points, None
    with one_thread():
        if is_joint:
            joint = track_joint(points, mast_inflow(mast, points.blocks, settings), settings)
            arrays, deficit = joint.variables, joint.deficit
        else:
            from waketrack.wake.published.method import track_published  # slow to import

            inflow = inflow_for(points, mast, settings)
            arrays = track_published(points, inflow, settings)
            arrays |= {"inflow_speed": inflow.hub_speed, "inflow_source": inflow.source}
            heights = HEIGHTS[LEVELS] * settings.turbine.rotor_diameter
            profile = inflow.speed_at(np.arange(len(points.blocks))[:, None], heights)
            arrays |= {"level": HEIGHTS[LEVELS], "inflow_profile": profile}
    turns.restore(arrays, settings.turbine.rotor_diameter)
    _judge_blocks(arrays, joint, points, scada, settings)
    arrays |= _misalignment(arrays, joint, points, settings)
    arrays["misalignment_angle_lead_error"] = _angle_lead_error(scans, arrays, points.blocks, settings)
    arrays |= scan_shapes(points, arrays, turns.shift, deficit if joint else inflow, settings)
    arrays |= {
        "time": points.time,
        "station": np.array(stations),
        "block": points.blocks,
        "reason": np.arange(points.rejected.shape[1]),
        "snapshots": np.bincount(points.block, minlength=len(points.blocks)),
        "gates": points.rejected,
        "unknown_tilt": np.asarray(points.unknown_tilt),
    }
    result = build_dataset(
        RESULT_VARIABLES, {name: arrays[name] for name in RESULT_VARIABLES if name in arrays}
    )
    if joint:
        result[EVIDENCE] = EVIDENCE_DIMS, joint.evidence
    sources = [table.attrs.get("source") for table in (scans, mast, scada) if table is not None]
    return result.assign_attrs(result_attributes(settings, settings.tracking.method, filter(None, sources)))


def _misalignment(
    arrays: Arrays, joint: JointFits | None, points: StationPoints, settings: Settings
) -> Arrays:
    """The misalignment, from the wake's angle without the drift that the joint method found in it."""
    unseen, late = _unseen_meandering(arrays, points, settings)
    turned = _ASSUMED.turn_timing * np.nan_to_num(arrays["nacelle_movement"])
    angle, variance = arrays["wake_angle"], arrays["wake_angle_error"] ** 2 + turned**2 + late
    if joint:
        angle, variance = angle - joint.drift, variance + joint.drift_variance
    share = joint.skew_share if joint else 1.0
    found = misalignment_arrays(angle, np.sqrt(variance), arrays["inflow_speed"], settings, share)
    return found | {
        "skew": arrays["wake_angle"] - found["misalignment"],
        "wake_angle_error": np.sqrt(arrays["wake_angle_error"] ** 2 + unseen),
    }


def _unseen_meandering(arrays: Arrays, points: StationPoints, settings: Settings) -> tuple[Floats, Floats]:
    """The variance of the snapshots' mean bearing about the block's: at the stations, and at the rotor.

    A few sweeps catch the wake wherever it happens to be, and all show air that left the rotor earlier.
    """
    length, seconds = 60 * settings.tracking.block_minutes, np.timedelta64(1, "s")
    when = (points.time - points.blocks[points.block]) / seconds
    edges = np.searchsorted(points.block, np.arange(len(points.blocks) + 1))
    delay = np.nan_to_num(arrays.get("travel_time", 0 * edges[1:]))
    # The steadiest station has averaged the quick movement away, as the line through all stations does.
    seen = np.degrees(np.fmin.reduce(arrays["meander_y"] / points.x, axis=1))
    variance = np.zeros((2, len(points.blocks)))
    for block in np.flatnonzero(np.isfinite(arrays["wake_angle"])):
        rows = slice(*edges[block : block + 2])
        own, span = when[rows] / _ASSUMED.meander_seconds, length / _ASSUMED.meander_seconds
        # Mean correlations exp(-|t - t'|): among the snapshots, within the block, and between the two.
        earlier = np.exp(np.logaddexp.accumulate(own) - own)
        among, within = (2 * earlier.mean() - 1) / own.size, 2 * (span - 1 + np.exp(-span)) / span**2
        lagged = own - np.array([[0.0], [delay[block] / _ASSUMED.meander_seconds]])
        since, until = (-np.sign(each) * np.expm1(-np.abs(each)) for each in (lagged, span - lagged))
        between = (since + until).mean(axis=1) / span
        # A snapshot is no instant: it averages what happens while it is taken.
        lasts = 0.0 if points.delay is None else 2 * np.nanmax(points.delay[rows]) / _ASSUMED.meander_seconds
        missed = among + within - 2 * between - min(lasts, 1.0) / (6 * own.size)
        # The usual size stands in until the snapshots have had about three independent looks at it.
        known = min((1 / among - 1) / 2, 1.0) * np.isfinite(seen[block])
        size = known * np.nan_to_num(seen[block]) ** 2 + (1 - known) * _ASSUMED.usual_meander**2
        variance[:, block] = size * missed
    unseen, late = np.maximum(variance - (_ASSUMED.allowed_for * arrays["wake_angle_error"]) ** 2, 0.0)
    return unseen, late


def _angle_lead_error(scans: xr.Dataset, arrays: Arrays, blocks: Times, settings: Settings) -> Floats:
    """From the mean step of the rays whose files do not say where in them the angles were recorded."""
    step = np.zeros(len(blocks))
    unknown = np.isnan(scans["azimuth_to_middle"].values if "azimuth_to_middle" in scans.variables else [])
    if unknown.any():
        time, azimuth, elevation = (scans[name].values for name in ("time", "azimuth", "elevation"))
        ends = blocks + block_length(settings.tracking.block_minutes)
        for block, rays in enumerate(map(slice, np.searchsorted(time, blocks), np.searchsorted(time, ends))):
            turn = ray_steps(time[rays], azimuth[rays], elevation[rays])[1] * unknown[rays]
            # The usual step, times the share by which one sense of turning outnumbers the other.
            if (moving := turn[np.abs(turn) > _ASSUMED.standing]).size:
                step[block] = np.median(np.abs(moving)) * abs(np.sign(moving).mean())
    error = _ASSUMED.unknown_lead * step / skew_factor(arrays["thrust_coefficient"])
    return np.where(np.isnan(arrays["misalignment"]), np.nan, error)


def _judge_blocks(
    arrays: Arrays,
    joint: JointFits | None,
    points: StationPoints,
    scada: xr.Dataset | None,
    settings: Settings,
) -> None:
    """Amend each block's status by what is known beside its fit, and withhold the angles of rejected ones."""
    status = arrays["block_status"]
    status[(status != BlockStatus.GOOD) & (points.low_signal > _ASSUMED.fog_share)] = BlockStatus.FOG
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
