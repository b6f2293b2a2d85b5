"""The simulated wind in a farm, on other equations than those that are fitted to it.

Each wake has the eddy-viscosity profile of the one-turbine simulator, is sheared by the veer, and meanders
as a tracer in the large eddies. Its skew starts at c_T sin(yaw) cos(yaw)^2 / 4 and falls as its area grows.
Deficits add as squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter

from waketrack.core.arrays import Bools, Floats
from waketrack.farm import wind_frame
from waketrack.simulate import deficit
from waketrack.simulate.ground_scenario import GroundScenario
from waketrack.simulate.scenario import BLOCK_SECONDS
from waketrack.simulate.turbulence import LARGE_SPACING, length_scale, random_turbulence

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
        self.table = deficit.wake_table(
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
                deficit.ROWS * np.sqrt(behind / deficit.REACH),
                np.hypot(aside, up) / deficit.RADIAL_STEP,
            ]
            lost, swirl = (
                map_coordinates(self.wind.table[..., part], where, order=1, mode="nearest")
                for part in (deficit.DEFICIT, deficit.SWIRL)
            )
            lost *= np.minimum((_LENGTH - behind) / (_LENGTH - deficit.REACH), 1)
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
