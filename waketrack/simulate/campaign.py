"""A simulated campaign of a nacelle lidar, block by block or whole in memory.

For each block of ten minutes:

1. `flow.block_conditions` draws the mean wind, and `steered` lets the nacelle follow its vane.
2. `flow.block_flow` sets up the turbulence and the wake.
3. The lidar (`scanner.scan_block`), the mast and the turbine's SCADA sample that flow.
4. The truth is taken from the same flow.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats
from waketrack.core.errors import SettingsError
from waketrack.core.settings import LidarSettings, Settings, TrackingSettings, TurbineSettings
from waketrack.core.variables import (
    MAST_VARIABLES,
    SCADA_VARIABLES,
    Variable,
    build_dataset,
    mast_height,
    mast_speed_name,
)
from waketrack.core.version import __version__
from waketrack.io.lidar.model import Rays, per_ray, to_dataset
from waketrack.io.settings_file import validate_section
from waketrack.scada.controller import YawController, run_controller
from waketrack.simulate.field import TIP_SPEED_RATIO, induction
from waketrack.simulate.flow import (
    COURSE_SECONDS,
    YAW_RATE,
    Conditions,
    Course,
    Flow,
    block_conditions,
    block_flow,
)
from waketrack.simulate.scanner import CNR_LIMIT, build_scanner, forward_block, scan_block, snapshot_middles
from waketrack.simulate.scenario import BLOCK_SECONDS, Scenario, Stream, random_stream
from waketrack.simulate.turbine import Turbine, regulate

Columns = dict[str, Any]

MAX_VALUES_IN_MEMORY = 200_000_000
SCAN_ATTRIBUTES = {"title": "Simulated lidar scans"}


class Block(NamedTuple):
    """The arrays of ten minutes."""

    rays: Rays
    mast: Columns
    scada: Columns
    truth: Columns
    forward: Columns
    """Empty without a forward lidar."""


@dataclass(frozen=True)
class SimulatedCampaign:
    """A simulated campaign in memory.

    Parameters
    ----------
    scans : Dataset
        The lidar's rays, as `read_scans` returns them.
    mast : Dataset
        Ten-minute means of `wind_speed_<height>m` and `wind_direction`, as `read_mast` returns them.
    scada : Dataset
        The turbine's log, as `read_scada` returns it.
    truth : Dataset
        What happened, under the names of a tracking result: `centre_y`, `centre_z`, `path_y`, `path_z`,
        `wake_angle` and `misalignment`. For each block also `wind_speed`, `turbulence_intensity`,
        `operating`, `fog` and `nacelle_moved`.
    settings : Settings
        To analyse it with. They know nothing of the faults in mounting, vane and clock.

    Examples
    --------
    >>> simulate_campaign(Scenario(blocks=1)).scans.sizes["gate"]
    5
    """

    scans: xr.Dataset
    mast: xr.Dataset
    scada: xr.Dataset
    truth: xr.Dataset
    settings: Settings


def simulate_campaign(scenario: Scenario | None = None) -> SimulatedCampaign:
    """Simulate a campaign in memory; `write_campaign` streams one of any length to files.

    Only the files hold a forward lidar's beams.

    Parameters
    ----------
    scenario : Scenario, optional
        The turbine, its wind and its instruments; two hours of the default scenario if not given.

    Returns
    -------
    SimulatedCampaign
        Scans, mast, SCADA, settings and the truth. Score against the truth and not the scenario, since
        turbulence does not average to zero in ten minutes.

    Examples
    --------
    >>> campaign = simulate_campaign(Scenario(misalignments=(-10, 5), turbulence_intensity=0))
    >>> campaign.truth.wake_angle.values.round(1).tolist()
    [-11.7, 5.8]
    """
    scenario = checked(scenario)
    if scenario.blocks * scenario.block_values > MAX_VALUES_IN_MEMORY:
        cause = f"{scenario.blocks} blocks of {scenario.block_values:,} speeds are too many to hold in memory"
        raise SettingsError(None, cause, "Take fewer blocks, or use write_campaign")
    rays, mast, scada, truth, _ = zip(*simulate_blocks(scenario), strict=True)
    speed = MAST_VARIABLES["wind_speed_<height>m"]
    mast_model = MAST_VARIABLES | {name: speed for name in mast[0] if mast_height(name)}
    return SimulatedCampaign(
        scans=to_dataset(joined(rays), SCAN_ATTRIBUTES),
        mast=_dataset(mast_model, joined(mast), "Simulated mast"),
        scada=_dataset(SCADA_VARIABLES, joined(scada), "Simulated SCADA"),
        truth=build_dataset(TRUTH_VARIABLES, {"station": scenario.stations, **joined(truth)}).assign_attrs(
            truth_attributes(scenario)
        ),
        settings=campaign_settings(scenario),
    )


def checked(scenario: Scenario | None) -> Scenario:
    """The scenario validated anew, since `model_copy` changes one without any check."""
    return Scenario() if scenario is None else validate_section(Scenario, dict(scenario), "scenario")


def simulate_blocks(scenario: Scenario) -> Iterator[Block]:
    """Each block in turn."""
    scanner = build_scanner(scenario)
    for conditions in steered(scenario, block_conditions(scenario)):
        flow = block_flow(scenario, conditions)
        yield Block(
            scan_block(scenario, scanner, flow),
            _mast_block(scenario, flow),
            _scada_block(scenario, flow),
            _truth_block(scenario, flow),
            forward_block(scenario, flow) if scenario.forward_beams else {},
        )


def campaign_settings(scenario: Scenario) -> Settings:
    """What the owner of the campaign knows: nothing of the faults in mounting, vane and clock."""
    return Settings(
        turbine=TurbineSettings(
            rotor_diameter=scenario.rotor_diameter,
            hub_height=scenario.hub_height,
            thrust_coefficient=scenario.thrust_coefficient,
            rated_power=_rated_power(scenario),
        ),
        lidar=LidarSettings(
            position=scenario.lidar_position, probe_length=scenario.probe_length, cnr_min=CNR_LIMIT
        ),
        tracking=TrackingSettings(stations=scenario.stations),
    )


def joined(parts: Sequence[Columns]) -> Columns:
    """The parts end to end; gates that all rays share stay as they are."""
    return {
        name: np.concatenate([part[name] for part in parts]) if per_ray(name, first) else first
        for name, first in parts[0].items()
    }


def _dataset(model: Mapping[str, Variable], columns: Columns, title: str) -> xr.Dataset:
    return build_dataset(model, columns).assign_attrs(title=title)


# --- The yaw controller

_AVERAGING = 60  # [s] of the vane, as in Rott et al. (2023)


def steered(scenario: Scenario, blocks: Iterable[Conditions]) -> Iterator[Conditions]:
    """The blocks with a course each, if the scenario has a controller.

    The controller averages the direction that the vane shows. When that lies more than `yaw_dead_band` from
    the heading, the nacelle turns by the difference.
    """
    if scenario.yaw_dead_band is None:
        yield from blocks
        return
    drifts = random_stream(scenario.seed, Stream.WIND_DIRECTION)
    wind = np.full(COURSE_SECONDS.size, scenario.heading + scenario.misalignment)
    headings = np.full(COURSE_SECONDS.size, scenario.heading)
    seconds = np.arange(1.0, BLOCK_SECONDS + 1)
    # Each average is taken wholly at rest: its first second is the one in which the last turn ends.
    controller = YawController(
        trigger=scenario.yaw_dead_band, averaging=_AVERAGING, pause=_AVERAGING - 1, yaw_rate=YAW_RATE
    )
    vane = partial(_turbine(scenario).vane, offset=scenario.vane_offset)
    felt, heading = np.empty(0), scenario.heading
    for conditions in blocks:
        drifted = wind[-1] + scenario.wind_drift * drifts.normal() * seconds / BLOCK_SECONDS
        felt = np.append(felt, drifted + block_flow(scenario, conditions).at_point(seconds)[1])
        turned, _ = run_controller(felt, 1.0, controller, vane, first_heading=heading)
        wind = np.append(wind[BLOCK_SECONDS:], drifted)
        headings = np.append(headings[BLOCK_SECONDS:], turned[-BLOCK_SECONDS:])
        yield replace(conditions, wind_direction=float(drifted.mean()), course=Course(wind, headings))
        # The controller remembers nothing before its last whole average at rest, so it resumes from there.
        resume = np.flatnonzero(np.ptp(sliding_window_view(turned, _AVERAGING), axis=1) == 0)[-1]
        felt, heading = felt[resume:], turned[resume]


# --- What the turbine and the mast record

SECONDS = np.arange(BLOCK_SECONDS) + 0.5
"""The middle of each second of a block."""

# Share of the ideal rotor's power that is left after drag, tip loss and the drive train.
_EFFICIENCY = 0.78
_IDLING = 0.3  # [rpm]
_MAST_HEIGHTS = (0.4, 0.6, 0.8, 1.0, 1.15)  # of the hub's
_MAST_DISTANCE = 2.5  # rotor diameters to the side


def _turbine(scenario: Scenario) -> Turbine:
    return Turbine(scenario.rotor_diameter, scenario.power_exponent, scenario.vane_slope)


def _rated_power(scenario: Scenario) -> float:
    """The power in kW that the aligned rotor gives at the rated wind speed."""
    axial = induction(scenario.thrust_coefficient)
    coefficient = _EFFICIENCY * 4 * axial * (1 - axial) ** 2
    return round(float(_turbine(scenario).available_power(scenario.rated_wind_speed, 0.0, coefficient)), 2)


def _scada_block(scenario: Scenario, flow: Flow) -> Columns:
    """SCADA's rows: means of each second's values over the scenario's interval."""
    conditions = flow.conditions
    random = random_stream(scenario.seed, Stream.VANE, conditions.number)
    speed, gust_angle = flow.at_point(SECONDS)
    vane = _turbine(scenario).vane(conditions.misalignment(SECONDS) + gust_angle, scenario.vane_offset)
    vane += scenario.vane_block_noise * random.normal() + scenario.vane_noise * random.normal(size=len(vane))
    heading = conditions.heading(SECONDS)
    seconds = {
        "vane": vane,
        "nacelle_position": heading,
        "wind_direction": heading + vane,
        "wind_speed": speed * flow.sheltered(),
    }
    seconds |= _operation(scenario, flow)

    rows = {
        name: values.reshape(-1, scenario.scada_interval).mean(axis=1) for name, values in seconds.items()
    }
    rows["vane"] = wrap_180(rows["vane"])
    for name in ("nacelle_position", "wind_direction"):
        rows[name] = wrap_360(rows[name].round(2))
    starts = np.arange(0, BLOCK_SECONDS, scenario.scada_interval) + scenario.scada_clock_shift
    return {"time": conditions.clock(starts)} | {name: values.round(2) for name, values in rows.items()}


def _mast_block(scenario: Scenario, flow: Flow) -> Columns:
    """The mast's 10-minute means. It stands beside the turbine, so its eddies are not the rotor's."""
    across = _MAST_DISTANCE * scenario.rotor_diameter
    row: Columns = {"time": np.array([flow.conditions.start])}
    for share in _MAST_HEIGHTS:
        height = round(share * scenario.hub_height, 1)
        speed, _ = flow.at_point(SECONDS[::2], across, height - scenario.hub_height)
        row[mast_speed_name(height)] = speed.mean(keepdims=True).round(3)
    direction = flow.conditions.wind_direction + flow.at_point(SECONDS[::2], across)[1].mean(keepdims=True)
    return row | {"wind_direction": wrap_360(direction.round(2)).round(2)}


def _operation(scenario: Scenario, flow: Flow) -> dict[str, Floats]:
    turbine, rated, running = _turbine(scenario), _rated_power(scenario), flow.conditions.operating
    speed, misalignment = flow.at_rotor(SECONDS)
    at_rated = turbine.available_power(scenario.rated_wind_speed, 0.0, 1.0)
    load = turbine.available_power(np.maximum(speed, 0), misalignment, 1.0) / at_rated
    # The rotor turns as in the aligned wind that would give the same power.
    tip_speed = TIP_SPEED_RATIO * np.cbrt(np.minimum(load, 1)) * scenario.rated_wind_speed
    rotor_speed = np.where(running, 60 * tip_speed / (np.pi * scenario.rotor_diameter), _IDLING)
    power, pitch = regulate(rated * load, rated, running).values()
    return {"power": power, "rotor_speed": rotor_speed, "pitch": pitch}


# --- The truth

TRUTH_FORMAT_VERSION = 1

_SNAPSHOT, _PATH, _BLOCK = ("time", "station"), ("block", "station"), ("block",)

TRUTH_VARIABLES = {
    "time": Variable(("time",), "middle of the snapshot", None, "datetime64[ns]", "time"),
    "station": Variable(("station",), "distance downstream in rotor diameters", "1"),
    "block": Variable(_BLOCK, "start of the block", None, "datetime64[ns]", "time"),
    "centre_y": Variable(_SNAPSHOT, "wake centre, left of the rotor axis", "m", "float32"),
    "centre_z": Variable(_SNAPSHOT, "wake centre, above the rotor axis", "m", "float32"),
    "path_y": Variable(_PATH, "mean wake centre, left of the rotor axis", "m"),
    "path_z": Variable(_PATH, "mean wake centre, above the rotor axis", "m"),
    "wake_angle": Variable(_BLOCK, "angle of the straight line fitted to the mean path", "degree"),
    "misalignment": Variable(_BLOCK, "mean wind direction over the rotor minus heading", "degree"),
    "wind_speed": Variable(_BLOCK, "mean free wind speed at the hub", "m s-1"),
    "turbulence_intensity": Variable(_BLOCK, "that speed's standard deviation over its mean", "1"),
    "operating": Variable(_BLOCK, "whether the turbine ran", dtype="bool"),
    "fog": Variable(_BLOCK, "whether fog took the signal", dtype="bool"),
    "nacelle_moved": Variable(_BLOCK, "whether the nacelle turned", dtype="bool"),
}


def _truth_block(scenario: Scenario, flow: Flow) -> Columns:
    """The block's share of every variable that runs along `time` or `block`."""
    conditions = flow.conditions
    x = np.array(scenario.stations) * scenario.rotor_diameter
    middles = snapshot_middles(scenario, conditions.number)
    centres = flow.centres(middles, x)
    path_y, path_z = flow.centres(SECONDS, x).mean(axis=0).T
    lever = x - x.mean()
    speed, _ = flow.at_point(SECONDS)
    block = {
        "block": conditions.start,
        "path_y": path_y,
        "path_z": path_z,
        "wake_angle": -np.degrees(np.arctan(lever @ path_y / (lever @ lever))),
        "misalignment": flow.mean_misalignment(),
        "wind_speed": speed.mean(),
        "turbulence_intensity": speed.std() / speed.mean(),
        "operating": conditions.operating,
        "fog": conditions.fog,
        "nacelle_moved": conditions.moved,
    }
    snapshots = {"time": conditions.clock(middles), "centre_y": centres[..., 0], "centre_z": centres[..., 1]}
    return snapshots | {name: np.array([value]) for name, value in block.items()}


def truth_attributes(scenario: Scenario) -> dict[str, Any]:
    """The faults that an analysis should find, and the whole scenario as JSON."""
    faults = ("vane_slope", "vane_offset", "mounting_error", "scada_clock_shift")
    return {
        "title": "Truth of a simulated campaign",
        "history": f"simulated by waketrack {__version__}",
        "truth_format_version": TRUTH_FORMAT_VERSION,
        **{name: getattr(scenario, name) for name in faults},
        "scenario": scenario.model_dump_json(),
    }
