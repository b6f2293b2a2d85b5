"""A simulated campaign of one ground lidar in a farm, written to files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.result import Result
from waketrack.io.atomic import atomic_output
from waketrack.io.lidar import write_scans
from waketrack.io.lidar.model import Rays, to_dataset
from waketrack.io.settings_file import validate_section
from waketrack.io.tables.write import csv_output
from waketrack.simulate.campaign import SCAN_ATTRIBUTES
from waketrack.simulate.ground_flow import BlockFlow, FarmWind
from waketrack.simulate.ground_scenario import GroundScenario
from waketrack.simulate.scenario import BLOCK_SECONDS
from waketrack.simulate.streams import Stream, random_stream
from waketrack.simulate.write import make_room

_START = np.datetime64("2024-06-01", "ns")
_SETTINGS, _LAYOUT, _SCADA, _TRUTH = "campaign.toml", "layout.csv", "scada.csv", "truth.csv"
_TOWER_RADIUS = 2.5
# The share of the rays through a turning rotor that meet a blade.
_BLADE_SHARE = 0.1
_POWER_COEFFICIENT, _AIR_DENSITY, _VANE_NOISE = 0.45, 1.225, 0.5


class WrittenGroundCampaign(Result):
    """The files of a simulated ground lidar's campaign."""

    settings_file: str
    """The campaign.toml, which names the scans, the layout and SCADA."""
    truth_file: str
    """A table of each block's and turbine's true `misalignment` and `wind_direction`, in degrees."""
    scenario: GroundScenario
    """All that the campaign was made from."""


def write_ground_campaign(
    scenario: GroundScenario,
    folder: str | Path,
    *,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> WrittenGroundCampaign:
    """Simulate a lidar on the ground that sweeps several turbines' wakes, with tower and blade echoes.

    Parameters
    ----------
    scenario : GroundScenario
        The farm, its faults, the wind and the scan.
    folder : str or Path
        Gets campaign.toml, layout.csv, scada.csv, truth.csv and a scan file for each block.
    overwrite : bool
        Replace an earlier simulation. Other files are never replaced.
    progress : callable, optional
        Called with 1 after each block.

    Returns
    -------
    WrittenGroundCampaign
        Where the settings and the truth are.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = write_ground_campaign(GroundScenario(blocks=1), folder)
    ...     pd.read_csv(written.truth_file).turbine.tolist()
    ['T1', 'T2', 'T3', 'T4']
    """
    scenario, folder = validate_section(GroundScenario, dict(scenario), "scenario"), Path(folder)
    make_room(folder, overwrite, (_SETTINGS, _LAYOUT, _SCADA, _TRUTH))
    wind = FarmWind(scenario)
    with csv_output(folder / _SCADA) as scada, csv_output(folder / _TRUTH) as truth:
        for block in range(scenario.blocks):
            flow, start = block_flow(wind, block), _START + np.timedelta64(block * BLOCK_SECONDS, "s")
            name = f"simulated_{start.astype('M8[s]').item():%Y%m%dT%H%M%S}.nc"
            write_scans(to_dataset(scan_block(flow), SCAN_ATTRIBUTES), folder / "scans" / name)
            for rows, file in zip(log_block(flow), (scada, truth), strict=True):
                rows.insert(0, "time", np.datetime_as_string(start, "s", "UTC"))
                rows.round(3).to_csv(file, header=block == 0, index=False, lineterminator="\n")
            if progress:
                progress(1)
    with csv_output(folder / _LAYOUT) as file:
        layout = pd.DataFrame(scenario.towers, pd.Index(scenario.names, name="turbine"), ["east", "north"])
        layout.to_csv(file, lineterminator="\n")
    with atomic_output(folder / _SETTINGS) as temporary:
        temporary.write_text(_settings_text(scenario), encoding="utf-8")
    return WrittenGroundCampaign(
        settings_file=str(folder / _SETTINGS), truth_file=str(folder / _TRUTH), scenario=scenario
    )


def block_flow(wind: FarmWind, block: int) -> BlockFlow:
    """The wind and the turbines' yaw in one block."""
    scenario = wind.scenario
    random = random_stream(scenario.seed, Stream.MISALIGNMENT, block)
    yaw = random.normal(
        [scenario.vane_offsets.get(k, 0.0) for k in scenario.names], scenario.misalignment_spread
    )
    running = np.array([block not in scenario.stopped.get(name, ()) for name in scenario.names])
    return BlockFlow(
        wind, block, scenario.wind_directions[block % len(scenario.wind_directions)], yaw, running
    )


def log_block(flow: BlockFlow) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row of SCADA and one of truth for each turbine."""
    scenario, (speed, misalignment) = flow.wind.scenario, flow.at_rotors()
    vane_offset, heading_error = (
        np.array([faults.get(name, 0.0) for name in scenario.names])
        for faults in (scenario.vane_offsets, scenario.heading_errors)
    )
    random, heading = random_stream(scenario.seed, Stream.VANE, flow.block), flow.direction - flow.yaw
    wind_power = _AIR_DENSITY * np.pi * scenario.rotor_diameter**2 / 8 * speed**3 / 1000
    log = {
        "nacelle_position": wrap_360(heading - heading_error),
        "vane": random.normal(misalignment - vane_offset, _VANE_NOISE),
        "wind_speed": speed,
        "power": flow.running * _POWER_COEFFICIENT * wind_power * np.cos(np.radians(misalignment)) ** 2,
    }
    truth = {"misalignment": misalignment, "wind_direction": wrap_360(heading + misalignment)}
    names = {"turbine": scenario.names}
    return pd.DataFrame(names | log), pd.DataFrame(names | truth | {"running": flow.running})


def scan_block(flow: BlockFlow) -> Rays:
    """The rays of one block."""
    scenario = flow.wind.scenario
    random = random_stream(scenario.seed, Stream.LIDAR, flow.block)
    sweep = np.arange(scenario.sector[0], scenario.sector[1] + 1e-9, scenario.azimuth_step)
    first, stop = (int(np.ceil((flow.block + k) * BLOCK_SECONDS / scenario.ray_seconds)) for k in (0, 1))
    number = np.arange(first, stop)
    azimuth = sweep[number % sweep.size]
    elevation = np.array(scenario.elevations)[number // sweep.size % len(scenario.elevations)]
    ranges = np.arange(scenario.ranges[0], scenario.ranges[1] + 1e-9, scenario.gate_length)
    turn, rise = np.radians([azimuth, elevation])
    beams = np.column_stack([np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise), np.sin(rise)])
    places = scenario.ground_position + beams[:, None] * ranges[:, None]
    seconds = number * scenario.ray_seconds
    speed = flow.line_of_sight(
        places.reshape(-1, 3),
        beams.repeat(ranges.size, 0),
        (seconds - flow.block * BLOCK_SECONDS).repeat(ranges.size),
    ).reshape(places.shape[:2])
    speed += random.normal(0, scenario.noise, speed.shape)
    cnr = random.normal(-8 - 4 * np.log2(ranges / ranges[0]), 0.8, speed.shape)
    _add_echoes(flow, azimuth, elevation, ranges, speed, cnr, random)
    return {
        "time": _START + np.rint(seconds * 1e3).astype("timedelta64[ms]"),
        "azimuth": wrap_360(azimuth - scenario.azimuth_offset),
        "elevation": elevation,
        "range": ranges,
        "radial_velocity": speed,
        "cnr": cnr,
    }


def _add_echoes(
    flow: BlockFlow,
    azimuth: np.ndarray,
    elevation: np.ndarray,
    ranges: np.ndarray,
    speed: np.ndarray,
    cnr: np.ndarray,
    random: np.random.Generator,
) -> None:
    """A ray that sweeps across a tower is lit over a pulse's length, and sees no air behind it."""
    scenario = flow.wind.scenario
    for tower, running in zip(scenario.towers, flow.running, strict=True):
        east, north = np.subtract(tower, scenario.ground_position[:2])
        distance = np.hypot(east, north)
        aside = distance * np.radians(np.abs(wrap_180(azimuth - np.degrees(np.arctan2(east, north)))))
        above = scenario.ground_position[2] + distance * np.tan(np.radians(elevation)) - scenario.hub_height
        hit = (aside < _TOWER_RADIUS + distance * np.radians(scenario.azimuth_step) / 2) & (above < 0)
        blade = (np.hypot(aside, above) < scenario.rotor_diameter / 2) & running
        blade &= random.random(aside.size) < _BLADE_SHARE
        for rays, fastest in ((blade, 15.0), (hit, 0.05)):
            rays = np.flatnonzero(rays)
            miss = (ranges - distance / np.cos(np.radians(elevation[rays, None]))) / scenario.gate_length
            echo = 10 - 8 * miss**2
            lit = echo > cnr[rays]
            speed[rays] = np.where(lit, random.uniform(-fastest, fastest, (rays.size, 1)), speed[rays])
            cnr[rays] = np.where(lit, echo, cnr[rays])
        shadow = hit & (aside < _TOWER_RADIUS)
        speed[np.ix_(shadow, ranges > distance + 2 * scenario.gate_length)] = np.nan


def _settings_text(scenario: GroundScenario) -> str:
    return f"""# A simulated campaign; {_TRUTH} holds the truth.

[turbine]
rotor_diameter = {scenario.rotor_diameter}
hub_height = {scenario.hub_height}
thrust_coefficient = {scenario.thrust_coefficient}

[farm]
layout = "{_LAYOUT}"

[lidar]
files = ["scans/simulated_*.nc"]
ground_position = {list(scenario.ground_position)}

[scada]
files = ["{_SCADA}"]
"""
