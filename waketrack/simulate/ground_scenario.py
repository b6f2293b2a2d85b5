"""What a simulated farm with a lidar on the ground is made of."""

from typing import Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from waketrack.core.settings.base import Section
from waketrack.simulate.scenario import BLOCK_SECONDS, MAX_BLOCK_VALUES, WakeShape


class GroundScenario(Section):
    """Turbines T1, T2 and so on, their wind, and one lidar on the ground that sweeps their wakes.

    >>> GroundScenario(towers=[(0, 0), (0, 400)], vane_offsets={"T2": 5}).names
    ('T1', 'T2')
    """

    blocks: int = Field(12, ge=1, le=600_000)
    """Number of 10-minute blocks."""
    seed: NonNegativeInt = 0
    """Seed of all that is random."""

    towers: tuple[tuple[float, float], ...] = Field(
        ((0.0, 420.0), (60.0, 30.0), (10.0, -370.0), (650.0, -150.0)), min_length=1
    )
    """East and north of each turbine in m."""
    rotor_diameter: float = Field(116.0, ge=10, le=400)
    """Rotor diameter in m."""
    hub_height: float = Field(90.0, ge=10, le=400)
    """Hub height in m."""
    thrust_coefficient: float = Field(0.8, ge=0.05, le=0.95)
    """Thrust coefficient, the same at every wind speed."""
    wake_shape: WakeShape = "blade"
    """The family of the wakes' cross-section."""
    vane_offsets: dict[str, float] = Field(default_factory=dict)
    """Degrees that a turbine's vane reads too low, and by which it therefore stands out of the wind."""
    heading_errors: dict[str, float] = Field(default_factory=dict)
    """Degrees that must be added to a turbine's logged heading to make it true."""
    misalignment_spread: float = Field(4.0, ge=0, le=15)
    """Standard deviation of a turbine's misalignment from block to block, in degrees."""
    stopped: dict[str, tuple[NonNegativeInt, ...]] = Field(default_factory=dict)
    """The blocks, counted from 0, in which a turbine stands still."""

    wind_speed: float = Field(8.0, ge=3, le=30)
    """Wind speed at hub height in m/s."""
    wind_directions: tuple[float, ...] = Field((265.0, 272.0, 280.0, 275.0, 268.0, 258.0), min_length=1)
    """Each block's compass direction, repeated as needed."""
    turbulence_intensity: float = Field(0.08, ge=0, le=0.3)
    """Standard deviation of the wind speed over its mean."""
    shear: float = Field(0.14, ge=-0.2, le=0.6)
    """Exponent of the power-law wind profile."""
    veer: float = Field(3.0, ge=-30, le=30)
    """Clockwise turn of the wind from the bottom of the rotor to its top, in degrees."""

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
