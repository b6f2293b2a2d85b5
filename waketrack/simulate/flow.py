"""The flow around the turbine in one block.

`block_conditions` draws the block's mean wind and the turbine's state, and `block_flow` adds turbulence and
the wake. Instruments sample the resulting `Flow`, which calls the compiled functions of `field`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from waketrack.core.arrays import Floats, Times
from waketrack.simulate.field import (
    DEFICIT,
    HUB_ROW,
    RADIAL_STEP,
    REACH,
    ROWS,
    Air,
    Wake,
    free_wind,
    induction,
    mean_square_height,
    radial_speeds,
    skew_kept,
    wake_centres,
    wake_table,
)
from waketrack.simulate.scenario import BLOCK_SECONDS, MAX_MISALIGNMENT, Scenario, Stream, random_stream
from waketrack.simulate.turbulence import Turbulence, length_scale, random_turbulence

YAW_RATE = 0.5
"""In degrees a second."""
COURSE_SECONDS = np.arange(-BLOCK_SECONDS, BLOCK_SECONDS + 1.0)
"""The times of a `Course`: its block, and the one before, whose air is still in the wake."""

_SPEED_MEMORY = 0.8  # correlation of one block's wind speed with the next one's
_LEAST_SPEED = 3.0


class Course(NamedTuple):
    """Directions in degrees, not wrapped, at `COURSE_SECONDS`."""

    wind: Floats
    heading: Floats


@dataclass(frozen=True)
class Conditions:
    """One block without its turbulence. Times are seconds since its start, and angles are in degrees."""

    number: int
    start: np.datetime64
    wind_speed: float
    wind_direction: float
    first_heading: float
    turn: float
    travelled: float
    """Metres of air that passed the rotor before this block."""
    operating: bool
    fog: bool
    neighbour: float | None
    """Rotor diameters that a turbine upwind stands to the left of the wind's line through the hub."""
    course: Course | None = None
    """Under a controller, what takes the place of a steady wind and `turn`."""

    @property
    def moved(self) -> bool:
        """Whether the nacelle turns during the block."""
        return bool(np.ptp(self.heading(COURSE_SECONDS[BLOCK_SECONDS:])) > 1e-9)

    def heading(self, seconds: Floats) -> Floats:
        """The nacelle's heading, not wrapped."""
        if self.course is not None:
            return np.interp(seconds, COURSE_SECONDS, self.course.heading)
        half = abs(self.turn) / 2
        turned = np.clip((seconds - BLOCK_SECONDS / 2) * YAW_RATE, -half, half) + half
        return self.first_heading + np.sign(self.turn) * turned

    def misalignment(self, seconds: Floats) -> Floats:
        """Mean wind direction at hub height minus heading."""
        wind = (
            self.wind_direction
            if self.course is None
            else np.interp(seconds, COURSE_SECONDS, self.course.wind)
        )
        return wind - self.heading(seconds)

    def travel(self, seconds: Floats) -> Floats:
        """Metres of air that have passed the rotor since the campaign began."""
        return self.travelled + self.wind_speed * seconds

    def clock(self, seconds: Floats) -> Times:
        """The times in UTC, to the microsecond that files keep."""
        return self.start + np.round(seconds * 1e6).astype("timedelta64[us]")


def block_conditions(scenario: Scenario) -> Iterator[Conditions]:
    """Each block in turn. A longer campaign begins like a shorter one."""
    angles = random_stream(scenario.seed, Stream.MISALIGNMENT)
    speeds = random_stream(scenario.seed, Stream.WIND_SPEED)
    foggy, stopped, moved = map(set, (scenario.foggy_blocks, scenario.stopped_blocks, scenario.moved_blocks))
    heading, step, travelled, anomaly = scenario.heading, scenario.nacelle_step, 0.0, speeds.normal()
    offsets = scenario.neighbour_offsets
    for number in range(scenario.blocks):
        if scenario.misalignments:
            misalignment = scenario.misalignments[number % len(scenario.misalignments)]
        else:
            drawn = angles.normal(scenario.misalignment, scenario.misalignment_spread)
            misalignment = min(max(drawn, -MAX_MISALIGNMENT), MAX_MISALIGNMENT)
        speed = max(scenario.wind_speed + scenario.wind_speed_spread * anomaly, _LEAST_SPEED)
        turn = step if number in moved else 0.0
        yield Conditions(
            number=number,
            start=np.datetime64(scenario.start, "ns") + np.timedelta64(number * BLOCK_SECONDS, "s"),
            wind_speed=speed,
            wind_direction=heading + turn / 2 + misalignment,
            first_heading=heading,
            turn=turn,
            travelled=travelled,
            operating=number not in stopped,
            fog=number in foggy,
            neighbour=offsets[number % len(offsets)] if offsets else None,
        )
        heading, step = heading + turn, -step if turn else step
        travelled += speed * BLOCK_SECONDS
        anomaly = _SPEED_MEMORY * anomaly + (1 - _SPEED_MEMORY**2) ** 0.5 * speeds.normal()


# --- Turbulence and wake

_VEER_REACH = 1.5  # rotor diameters above and below the hub
_EDDY_STEPS = 6  # per rotor diameter
# Only eddies longer than two diameters move the wake: this Gaussian halves the power there.
_EDDY_SMOOTHING = np.sqrt(np.log(2)) / np.pi * _EDDY_STEPS
_EDDY_MARGIN = 8  # steps, which hold the whole Gaussian
# Bow of a curled wake per unit of the skew's deflection, over the square of the height in diameters.
_CURL = 10.0
# Two rings of equal area, in diameters.
_DISC = np.outer(
    np.sqrt([1 / 16, 3 / 16]) * [1, np.exp(1j * np.pi / 6)], np.exp(1j * np.pi / 3 * np.arange(6))
)


@dataclass(frozen=True)
class Flow:
    """The wind around the turbine during one block. Times are seconds since its start."""

    conditions: Conditions
    air: Air
    wake: Wake

    def along_beams(
        self, seconds: Floats, source: tuple[float, float, float], beams: Floats, ranges: Floats, probe: float
    ) -> Floats:
        """Line-of-sight speeds at `ranges` (ray, gate) along unit vectors `beams` (ray, 3)."""
        return radial_speeds(self.air, self.wake, source, beams, ranges, probe, *self._state(seconds))

    def centres(self, seconds: Floats, x: Floats) -> Floats:
        """y and z of the wake's centre in m, on (time, x, 2); NaN while the turbine stands."""
        centres = wake_centres(self.air, self.wake, x, *self._state(seconds))
        return centres if self.wake.present else np.full_like(centres, np.nan)

    def at_point(self, seconds: Floats, across: float = 0.0, z: float = 0.0) -> tuple[Floats, Floats]:
        """Free wind speed, and direction clockwise from the mean, beside and above the hub."""
        wind = free_wind(self.air, -self.conditions.travel(seconds), np.array([across]), np.array([z]))
        return np.hypot(wind[:, 0], wind[:, 1]), -np.degrees(np.arctan2(wind[:, 1], wind[:, 0]))

    def at_rotor(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Wind speed and misalignment that the rotor as a whole meets."""
        places = self.wake.first_eddy + self.wake.eddy_step * np.arange(len(self.wake.eddies))
        u, v = (np.interp(-self.conditions.travel(seconds), places, part) for part in self.wake.eddies.T[:2])
        return self.air.speed * self.sheltered(_DISC) + u, self.conditions.misalignment(seconds) - np.degrees(
            v / self.air.speed
        )

    def mean_misalignment(self) -> float:
        """The block's mean misalignment in degrees, against the wind vector averaged over the rotor disc."""
        disc = self.wake.diameter * _DISC.ravel()
        steady = self.air._replace(deviation=0.0)
        forward, left, _ = free_wind(steady, np.zeros(1), disc.real.copy(), disc.imag.copy())[0]
        at_hub = self.at_rotor(np.arange(BLOCK_SECONDS) + 0.5)[1].mean()
        return float(at_hub - np.degrees(np.arctan2(left, forward)))

    def sheltered(self, places: ArrayLike = 0.0) -> float:
        """The share of the wind that a neighbour's mean wake leaves at places y + iz, in diameters."""
        present, upwind, left = np.array(self.wake.neighbour) / self.wake.diameter
        if not present:
            return 1.0
        deficit = self.wake.table[round(ROWS * np.sqrt(upwind / REACH)), :, DEFICIT]
        radius = np.abs(np.subtract(places, left))
        return 1 - float(np.interp(radius / RADIAL_STEP, np.arange(deficit.size), deficit).mean())

    def _state(self, seconds: Floats) -> tuple[Floats, Floats]:
        return self.conditions.travel(seconds), np.radians(self.conditions.misalignment(seconds))


def block_flow(scenario: Scenario, conditions: Conditions) -> Flow:
    """The flow of one block."""
    diameter, turbulent = scenario.rotor_diameter, scenario.turbulence_intensity > 0
    turbulence, small_deviation = _turbulence(scenario.seed if turbulent else None)
    air = Air(
        speed=conditions.wind_speed,
        hub_height=scenario.hub_height,
        profile=_profile(scenario),
        veer=np.radians(scenario.veer) / diameter,
        deviation=scenario.turbulence_intensity * conditions.wind_speed,
        length_scale=length_scale(scenario.hub_height),
        **turbulence._asdict(),
    )
    axial = induction(scenario.thrust_coefficient)
    skew_factor = 1 + scenario.skew * axial
    table = wake_table(scenario.wake_shape, scenario.thrust_coefficient, scenario.turbulence_intensity)
    first_eddy, eddies = _rotor_eddies(air, conditions, diameter)
    wind, heading = conditions.course or (np.empty(0), np.empty(0))
    wake = Wake(
        present=conditions.operating,
        diameter=diameter,
        skew_factor=skew_factor,
        bend=np.radians(scenario.bend) / diameter,
        origin_y=scenario.origin[0],
        origin_z=scenario.origin[1],
        curl=_CURL * (1 - 1 / skew_factor) if scenario.wake_shape == "curled" else 0.0,
        swirl=scenario.swirl,
        core_deficit=2 * axial if scenario.wake_flow == "along_path" else 0.0,
        added=tuple(scenario.wake_turbulence / small_deviation),
        table=table,
        mean_square_height=mean_square_height(table),
        eddies=eddies,
        first_eddy=first_eddy,
        eddy_step=diameter / _EDDY_STEPS,
        lopsided=scenario.lopsided,
        skew_kept=skew_kept(table) if scenario.skew_fades else np.ones(len(table)),
        course=np.radians(np.column_stack([wind, wind - heading, heading])),
        course_start=conditions.travelled + conditions.wind_speed * COURSE_SECONDS[0],
        wake_speed=1 - axial,
        neighbour=(
            float(conditions.neighbour is not None),
            scenario.neighbour_distance * diameter,
            (conditions.neighbour or 0.0) * diameter,
        ),
    )
    return Flow(conditions, air, wake)


def _profile(scenario: Scenario) -> Floats:
    """The power law and the veer, up to 25 hub heights."""
    heights = np.maximum(np.arange(5 * HUB_ROW + 1) / HUB_ROW, 0.03) ** 2
    above_hub = (heights - 1) * scenario.hub_height / scenario.rotor_diameter
    turned = np.radians(scenario.veer) * np.clip(above_hub, -_VEER_REACH, _VEER_REACH)
    return (heights**scenario.shear)[:, None] * np.column_stack(
        [np.ones_like(turned), np.cos(turned), -np.sin(turned)]
    )


@lru_cache(maxsize=2)
def _turbulence(seed: int | None) -> tuple[Turbulence, Floats]:
    """The turbulence, still without a seed, and the deviations of its small box between the nodes."""
    if seed is None:
        calm = np.zeros((1, 1, 1, 3), np.float32)
        return Turbulence(np.zeros((2, 3), np.float32), calm, calm), np.ones(3)
    turbulence = random_turbulence(seed)
    between = turbulence.small[:8].astype(float)
    for axis in range(3):
        # At this share of a cell, interpolation loses as much variance as it does on average.
        between = 0.789 * between + 0.211 * np.roll(between, 1, axis)
    return turbulence, between.std(axis=(0, 1, 2))


def _rotor_eddies(air: Air, conditions: Conditions, diameter: float) -> tuple[float, Floats]:
    """Where they begin, and the smoothed disc means of all air that is in the wake during the block."""
    step = diameter / _EDDY_STEPS
    upstream = -conditions.travelled - air.speed * BLOCK_SECONDS
    downstream = -conditions.travelled + 1.5 * REACH * diameter
    # The steps are counted from the campaign's start, so that the meandering runs on from block to block.
    places = step * np.arange(upstream // step - _EDDY_MARGIN, downstream // step + _EDDY_MARGIN)
    disc = diameter * _DISC.ravel()
    eddies = free_wind(air._replace(speed=0.0), places, disc.real.copy(), disc.imag.copy())
    return float(places[0]), gaussian_filter1d(eddies, _EDDY_SMOOTHING, axis=0)
