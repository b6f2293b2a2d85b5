"""The mean wind and the turbine's state in each block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats, Times
from waketrack.simulate.scenario import BLOCK_SECONDS, MAX_MISALIGNMENT, Scenario
from waketrack.simulate.streams import Stream, random_stream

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
        return bool(np.ptp(self.heading(COURSE_SECONDS[BLOCK_SECONDS:])))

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
