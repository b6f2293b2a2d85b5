"""A simulated campaign of one ground lidar in a farm, written to files.

`GroundScenario` says what stands where. For each block `block_flow` sets up the wind and the wakes,
`scan_block` sweeps the beam through them, with the echoes of towers and blades, and `log_block` gives each
turbine's row of SCADA and of the truth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator
from scipy.ndimage import map_coordinates, uniform_filter

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Bools, Floats
from waketrack.core.result import Result
from waketrack.farm import wind_frame
from waketrack.io.lidar import write_scans
from waketrack.io.lidar.model import Rays, to_dataset
from waketrack.io.paths import atomic_output
from waketrack.io.settings_file import validate_section
from waketrack.io.tables.write import csv_output
from waketrack.simulate.campaign import SCAN_ATTRIBUTES
from waketrack.simulate.field import DEFICIT, RADIAL_STEP, REACH, ROWS, SWIRL, wake_table
from waketrack.simulate.scenario import (
    BLOCK_SECONDS,
    MAX_BLOCK_VALUES,
    BaseScenario,
    Stream,
    random_stream,
)
from waketrack.simulate.turbine import Turbine
from waketrack.simulate.turbulence import LARGE_SPACING, length_scale, random_turbulence
from waketrack.simulate.write import make_room


class GroundScenario(BaseScenario):
    """Turbines T1, T2 and so on, their wind, and one lidar on the ground that sweeps their wakes.

    >>> GroundScenario(towers=[(0, 0), (0, 400)], vane_offsets={"T2": 5}).names
    ('T1', 'T2')
    """

    towers: tuple[tuple[float, float], ...] = Field(
        ((0.0, 420.0), (60.0, 30.0), (10.0, -370.0), (650.0, -150.0)), min_length=1
    )
    """East and north of each turbine in m."""
    vane_offsets: dict[str, float] = Field(default_factory=dict)
    """Degrees that a turbine's vane reads too low, and by which it therefore stands out of the wind."""
    heading_errors: dict[str, float] = Field(default_factory=dict)
    """Degrees that must be added to a turbine's logged heading to make it true."""
    misalignment_spread: float = Field(4.0, ge=0, le=15)
    """Standard deviation of a turbine's misalignment from block to block, in degrees."""
    stopped: dict[str, tuple[NonNegativeInt, ...]] = Field(default_factory=dict)
    """The blocks, counted from 0, in which a turbine stands still."""

    wind_directions: tuple[float, ...] = Field((265.0, 272.0, 280.0, 275.0, 268.0, 258.0), min_length=1)
    """Each block's compass direction, repeated as needed."""

    ground_position: tuple[float, float, float] = (-800.0, 60.0, 2.0)
    """East, north and height of the lidar in m."""
    azimuth_offset: float = 0.0
    """Degrees that must be added to the recorded azimuths. The campaign's settings do not know it."""
    sector: tuple[float, float] = (55.0, 128.0)
    """First and last true azimuth of a sweep, in degrees."""
    azimuth_step: PositiveFloat = 1.0
    """Degrees that the beam turns during a ray."""
    elevations: tuple[float, ...] = Field((3.0, 4.8), min_length=1)
    """Of the sweeps, in degrees."""
    ray_seconds: float = Field(0.4, ge=0.001, le=10)
    """Duration of a ray."""
    ranges: tuple[PositiveFloat, PositiveFloat] = (600.0, 2000.0)
    """First and last gate in m."""
    gate_length: PositiveFloat = 30.0
    """In m."""
    noise: float = Field(0.15, ge=0)
    """Standard deviation of a speed's noise in m/s."""

    @property
    def names(self) -> tuple[str, ...]:
        """The turbines' names."""
        return tuple(f"T{number + 1}" for number in range(len(self.towers)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if strangers := {*self.vane_offsets, *self.heading_errors, *self.stopped} - set(self.names):
            raise ValueError(f"there is no turbine {min(strangers)}: they are T1 to {self.names[-1]}")
        if self.sector[0] >= self.sector[1] or self.ranges[0] >= self.ranges[1]:
            raise ValueError("sector and ranges must each increase; across north, write [-30, 30]")
        gates = (self.ranges[1] - self.ranges[0]) / self.gate_length
        if gates * BLOCK_SECONDS / self.ray_seconds > MAX_BLOCK_VALUES:
            raise ValueError(f"a block would hold over {MAX_BLOCK_VALUES:,} speeds")
        return self


# --- The wind, on other equations than those that are fitted to it
#
# Each wake has the eddy-viscosity profile of the one-turbine simulator, is sheared by the veer, and meanders
# as a tracer in the large eddies. Its skew starts at c_T sin(yaw) cos(yaw)^2 / 4 and falls as its area grows.
# Deficits add as squares.

# The wake's widening per diameter in the model of deflection.
_WIDENING = 0.2
# A wake travels at this share of the free wind, and is followed for so many diameters.
_CONVECTION, _LENGTH = 0.8, 25.0


class FarmWind:
    """The turbulence and wake profiles that all blocks of a scenario share."""

    def __init__(self, scenario: GroundScenario) -> None:
        self.scenario = scenario
        self.spacing = LARGE_SPACING * length_scale(scenario.hub_height)
        parts = random_turbulence(scenario.seed)
        size = scenario.turbulence_intensity * scenario.wind_speed
        self.line, self.box = size * parts.line[:, :2], size * np.moveaxis(parts.large[..., :2], -1, 0)
        # Only eddies larger than the wake move it as a whole.
        self.carrier = uniform_filter(
            self.box[1], max(round(1.5 * scenario.rotor_diameter / self.spacing), 1), mode="wrap"
        )
        self.table = wake_table(
            scenario.wake_shape, scenario.thrust_coefficient, scenario.turbulence_intensity
        )


@dataclass(frozen=True)
class BlockFlow:
    """The wind of one block, in the frame of its nominal direction; times are seconds from its start."""

    wind: FarmWind
    block: int
    direction: float
    yaw: Floats
    """(turbine) That direction less the true heading, in degrees."""
    running: Bools

    def line_of_sight(self, places: Floats, beams: Floats, time: Floats) -> Floats:
        """Speeds in m/s along `beams` at `places`, both (point, 3) east, north and up."""
        scenario = self.wind.scenario
        x, y = wind_frame(places[:, 0], places[:, 1], self.direction)
        z = (places[:, 2] - scenario.hub_height) / scenario.rotor_diameter
        speed = scenario.wind_speed * (np.maximum(places[:, 2], 1) / scenario.hub_height) ** scenario.shear
        turn = -np.radians(scenario.veer) * np.clip(z, -1, 1.5)
        slowed, sideways = self._wakes(x, y, z, time)
        gust = self._gusts(x, y, places[:, 2], time)
        u = speed * np.cos(turn) * (1 - slowed) + gust[0]
        v = speed * (np.sin(turn) * (1 - slowed) + sideways) + gust[1]
        along, across = wind_frame(beams[:, 0], beams[:, 1], self.direction)
        return u * along + v * across

    def at_rotors(self) -> tuple[Floats, Floats]:
        """Each turbine's mean wind speed in m/s, and its true misalignment in degrees."""
        scenario, (x, y) = self.wind.scenario, self._towers()
        aside, above = np.array([[0, 0.3, 0, -0.3, 0], [0, 0, 0.3, 0, -0.3]])[..., None]
        x, y, z, time = np.broadcast_arrays(
            x[:, None, None],
            y[:, None, None] + aside * scenario.rotor_diameter,
            above,
            np.arange(2, 600, 4.0),
        )
        height = scenario.hub_height + z.ravel() * scenario.rotor_diameter
        u, v = self._gusts(x.ravel(), y.ravel(), height, time.ravel()).reshape(2, len(x), -1).mean(axis=-1)
        ahead = x.ravel() - scenario.rotor_diameter
        slowed = self._wakes(ahead, y.ravel(), z.ravel(), time.ravel())[0].reshape(len(x), -1).mean(axis=1)
        free = scenario.wind_speed + u
        return free * (1 - slowed), self.yaw - np.degrees(np.arctan2(v, free))

    def wake_centre(self, turbine: int, behind: Floats, time: Floats) -> Floats:
        """Diameters left of the nominal wind's line through the rotor, at hub height."""
        scenario, (x, y) = self.wind.scenario, self._towers()
        released = time - behind * scenario.rotor_diameter / (_CONVECTION * scenario.wind_speed)
        along = self._frozen(x[turbine], released)
        grid = [np.full(along.shape, each / self.wind.spacing) for each in (y[turbine], scenario.hub_height)]
        gust = self._sample(self.wind.carrier, *grid, along) + self._line(along, 1)
        yaw = np.radians(self.yaw[turbine])
        skew = -scenario.thrust_coefficient / 4 * np.sin(yaw) * np.cos(yaw) ** 2
        return behind * (gust / scenario.wind_speed + skew / (1 + _WIDENING * behind))

    def _wakes(self, x: Floats, y: Floats, z: Floats, time: Floats) -> tuple[Floats, Floats]:
        """The deficit and the sideways speed, as shares of the free wind."""
        scenario, squares, sideways = self.wind.scenario, np.zeros(x.size), np.zeros(x.size)
        towers = self._towers()
        for turbine in np.flatnonzero(self.running).tolist():
            behind = (x - towers[0][turbine]) / scenario.rotor_diameter
            aside = (y - towers[1][turbine]) / scenario.rotor_diameter
            near = np.flatnonzero((behind > 0) & (behind < _LENGTH) & (np.abs(aside) < 1.5 + 0.2 * behind))
            behind, up = behind[near], z[near]
            sheared = -np.radians(scenario.veer) * np.clip(up, -1, 1.5) * behind
            aside = aside[near] - self.wake_centre(turbine, behind, time[near]) - sheared
            where = [
                ROWS * np.sqrt(behind / REACH),
                np.hypot(aside, up) / RADIAL_STEP,
            ]
            lost, swirl = (
                map_coordinates(self.wind.table[..., part], where, order=1, mode="nearest")
                for part in (DEFICIT, SWIRL)
            )
            lost *= np.minimum((_LENGTH - behind) / (_LENGTH - REACH), 1)
            squares[near] += lost**2
            sideways[near] += swirl * up - lost * np.sin(np.radians(self.yaw[turbine])) / 2
        return np.minimum(np.sqrt(squares), 0.95), sideways

    def _towers(self) -> tuple[Floats, Floats]:
        east, north = np.transpose(self.wind.scenario.towers)
        return wind_frame(east, north, self.direction)

    def _frozen(self, x: Floats, time: Floats) -> Floats:
        return (x - self.wind.scenario.wind_speed * (time + self.block * BLOCK_SECONDS)) / self.wind.spacing

    def _line(self, along: Floats, component: int) -> Floats:
        return self._sample(self.wind.line[:, component], along)

    def _gusts(self, x: Floats, y: Floats, height: Floats, time: Floats) -> Floats:
        grid = y / self.wind.spacing, height / self.wind.spacing, self._frozen(x, time)
        return np.array([self._sample(self.wind.box[k], *grid) + self._line(grid[2], k) for k in range(2)])

    @staticmethod
    def _sample(field: Floats, *grid: Floats) -> Floats:
        return map_coordinates(field, grid, order=1, mode="grid-wrap")


# --- The instruments and their files

_START = np.datetime64("2024-06-01", "ns")
_SETTINGS, _LAYOUT, _SCADA, _TRUTH = "campaign.toml", "layout.csv", "scada.csv", "truth.csv"
_TOWER_RADIUS = 2.5
# The share of the rays through a turning rotor that meet a blade.
_BLADE_SHARE = 0.1
_POWER_COEFFICIENT = 0.45
_VANE_NOISE = 0.5  # [deg] of a block's mean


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
    turbine = Turbine(scenario.rotor_diameter)
    log = {
        "nacelle_position": wrap_360(heading - heading_error),
        "vane": random.normal(turbine.vane(misalignment, vane_offset), _VANE_NOISE),
        "wind_speed": speed,
        "power": flow.running * turbine.available_power(speed, misalignment, _POWER_COEFFICIENT),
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
