"""What a simulated campaign is made of: the scenario, and random numbers that depend only on its seed."""

from datetime import UTC, datetime
from enum import IntEnum
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from waketrack.core.settings.base import Section

BLOCK_SECONDS = 600
MAX_MISALIGNMENT = 30.0
MAX_BLOCK_VALUES = 20_000_000
"""Most speeds in a block, which is simulated in one piece."""

WakeShape = Literal["blade", "disc", "bell", "ring", "curled"]
ScanPattern = Literal["grid", "ppi", "stacked_ppi", "rosette"]
_Misalignment = Annotated[float, Field(ge=-MAX_MISALIGNMENT, le=MAX_MISALIGNMENT)]

_USUAL_BEAMS = {"grid": (7, 7), "ppi": (41, 1), "stacked_ppi": (15, 5), "rosette": (20, 7)}


class BaseScenario(Section):
    """What every simulated campaign has, whether its lidar is on the nacelle or on the ground."""

    blocks: int = Field(12, ge=1, le=600_000)
    """Number of 10-minute blocks."""
    seed: NonNegativeInt = 0
    """Seed of all that is random."""
    rotor_diameter: float = Field(116.0, ge=10, le=400)
    """Rotor diameter in m."""
    hub_height: float = Field(90.0, ge=10, le=400)
    """Hub height in m."""
    thrust_coefficient: float = Field(0.8, ge=0.05, le=0.95)
    """Thrust coefficient of the aligned rotor, the same at every wind speed."""
    wake_shape: WakeShape = "blade"
    """The family of the wake's cross-section."""
    wind_speed: float = Field(8.0, ge=3, le=30)
    """Mean wind speed at hub height in m/s."""
    turbulence_intensity: float = Field(0.08, ge=0, le=0.3)
    """Standard deviation of the wind speed over its mean; with 0 there are no eddies, in the wake either."""
    shear: float = Field(0.14, ge=-0.2, le=0.6)
    """Exponent of the power-law wind profile."""
    veer: float = Field(3.0, ge=-30, le=30)
    """Clockwise turn of the wind from the bottom of the rotor to its top, in degrees."""


class Scenario(BaseScenario):
    """A turbine, its wind and its instruments. The defaults are the set-up of Trujillo et al. (2016).

    >>> Scenario(misalignments=(-10, 0, 10), wake_shape="ring").blocks
    3
    """

    start: datetime = datetime(2024, 6, 1)
    """Start of the first block, on a whole ten minutes; UTC unless it names a zone."""

    rated_wind_speed: float = Field(12.5, ge=5, le=30)
    """Wind speed in m/s from which the power is held."""
    power_exponent: float = Field(2.0, ge=0, le=5)
    """Power falls with this power of the misalignment's cosine."""

    wind_speed_spread: float = Field(0.8, ge=0, le=6)
    """Standard deviation of the blocks' wind speeds in m/s."""
    neighbour_offsets: tuple[Annotated[float, Field(ge=-10, le=10)], ...] = ()
    """Rotor diameters that a like turbine upwind stands to the left of the wind's line through the hub: one
    value for each block, repeated as needed. Its wake slows the inflow, but not the mast."""
    neighbour_distance: float = Field(4.0, ge=2, le=12)
    """How far upwind it stands, in rotor diameters."""

    misalignment: _Misalignment = 0.0
    """Mean of the blocks' misalignments in degrees."""
    misalignment_spread: float = Field(6.0, ge=0, le=MAX_MISALIGNMENT)
    """Standard deviation of the blocks' misalignments in degrees; draws are cut off at 30."""
    misalignments: tuple[_Misalignment, ...] | None = Field(None, min_length=1)
    """Each block's misalignment, repeated as needed, instead of a mean and a spread. Their number is the
    default of `blocks`."""

    wake_flow: Literal["vortex_cylinder", "along_path"] = "vortex_cylinder"
    """Whether the air in the wake crosses the path, as behind a yawed vortex cylinder, or follows it."""
    skew: float = Field(0.6, ge=0, le=1.5)
    """The wake angle is the misalignment times 1 + `skew` a, for the axial induction a."""
    skew_fades: bool = False
    """Whether the skew falls downstream as the deficit does, so that the path bends back towards the wind."""
    bend: float = Field(0.0, ge=-5, le=5)
    """Degrees that the path's angle gains per rotor diameter downstream."""
    origin: tuple[float, float] = (0.0, 0.0)
    """Where the path leaves the rotor plane: y and z in m."""
    swirl: float = Field(1.0, ge=-3, le=3)
    """Factor on the wake's rotation; positive for a rotor that turns clockwise seen from upstream."""
    lopsided: bool = False
    """Whether the swirl carries the sheared inflow round: fast air sinks on one side, and slow air rises."""
    wake_turbulence: float = Field(1.0, ge=0, le=3)
    """Factor on the turbulence that the wake adds."""

    pattern: ScanPattern = "grid"
    """The scan pattern."""
    scan_width: float = Field(20.0, ge=1, le=60)
    """Largest angle between a beam and the rotor axis, to either side, in degrees."""
    scan_height: float | None = Field(None, ge=1, le=60)
    """The same up and down; `scan_width` when not given."""
    beams: tuple[Annotated[int, Field(ge=3)], Annotated[int, Field(ge=1)]] | None = None
    """Beams in a row and rows, or beams in a petal and petals; the pattern's usual when not given."""
    to_and_fro: bool = False
    """Whether every other pass runs through the pattern backwards."""
    angle_lead: float = Field(0.0, ge=-3, le=3)
    """Steps that the recorded angles are ahead of the beam, unknown to the settings; 0.5 is a ray's end."""
    snapshot_seconds: float = Field(9.0, ge=0.5, le=300)
    """Duration of one pass through the pattern in s."""
    stations: tuple[Annotated[float, Field(gt=0, le=12)], ...] = Field(
        (0.6, 0.8, 1.0, 1.2, 1.4), min_length=2, max_length=200
    )
    """Distances downstream in rotor diameters, for the truth and the settings."""
    gates: int | None = Field(None, ge=2, le=1000)
    """Number of fixed range gates; when not given, every beam has one gate on each station."""
    gate_spacing: PositiveFloat | None = Field(None, le=200)
    """Distance between fixed gates in m; when not given, they reach a little beyond the last station."""
    probe_length: float = Field(34.0, ge=0, le=200)
    """Full width at half maximum of the probe volume in m."""
    lidar_position: tuple[float, float, float] = (4.3, -1.1, 3.5)
    """Source of the beam in the nacelle frame, in m."""
    mounting_error: float = Field(0.0, ge=-15, le=15)
    """Degrees that the lidar is turned clockwise, unknown to the settings; it lowers the wake angle."""
    tilt_error: float = Field(0.0, ge=-15, le=15)
    """Degrees that the lidar looks upwards, unknown to the settings."""
    noise: float = Field(0.15, ge=0, le=5)
    """Standard deviation of a speed's error at a strong signal in m/s."""
    hard_targets: float = Field(0.005, ge=0, le=0.5)
    """Share of the gates that return the echo of something standing still."""

    forward_beams: Literal[0, 2, 4] = 0
    """Beams of a second lidar in the same place that looks upwind, 15 degrees to either side."""
    forward_mounting_error: float = Field(0.0, ge=-15, le=15)
    """Degrees that it is turned clockwise, unknown to the settings; that lowers its misalignment."""

    foggy_blocks: tuple[NonNegativeInt, ...] = ()
    """Blocks, counted from 0, in which the signal is lost."""
    stopped_blocks: tuple[NonNegativeInt, ...] = ()
    """Blocks in which the turbine stands."""
    moved_blocks: tuple[NonNegativeInt, ...] = ()
    """Blocks in whose middle the nacelle turns by `nacelle_step`, there and back in turn."""
    nacelle_step: float = Field(10.0, ge=-30, le=30)
    """Size of the first such turn in degrees, clockwise."""
    heading: float = Field(265.0, ge=0, le=360)
    """Nacelle heading at the start, in degrees from north."""
    yaw_dead_band: float | None = Field(None, ge=1, le=25)
    """Gives the nacelle a controller, which turns it when the vane's mean over a minute exceeds so many
    degrees. `misalignment` is then the first one, and later ones follow from wind, vane and controller."""
    wind_drift: float = Field(4.0, ge=0, le=10)
    """Under a controller, the standard deviation of the wind direction's change in a block, in degrees."""

    vane_slope: float = Field(1.0, ge=-5, le=5)
    """The vane reads so that true = `vane_slope` vane + `vane_offset`."""
    vane_offset: float = Field(0.0, ge=-90, le=90)
    """In degrees."""
    vane_noise: float = Field(3.0, ge=0, le=30)
    """Standard deviation of the vane's error in each second, in degrees."""
    vane_block_noise: float = Field(0.0, ge=0, le=30)
    """Standard deviation of a further error that lasts for a block, in degrees."""
    scada_interval: int = Field(60, ge=1, le=BLOCK_SECONDS)
    """Seconds that a SCADA row averages; they must divide ten minutes."""
    scada_clock_shift: float = Field(0.0, ge=-1e8, le=1e8)
    """Seconds that SCADA's clock is ahead of the lidar's and the mast's."""

    @property
    def beam_counts(self) -> tuple[int, int]:
        """`beams`, or the pattern's usual ones."""
        return self.beams or _USUAL_BEAMS[self.pattern]

    @property
    def block_values(self) -> int:
        """About how many speeds a block holds."""
        across, rows = self.beam_counts
        return round(
            BLOCK_SECONDS / self.snapshot_seconds * across * rows * (self.gates or len(self.stations))
        )

    @model_validator(mode="before")
    @classmethod
    def _count_given_blocks(cls, values: Any) -> Any:
        given = values.get("misalignments") if isinstance(values, dict) else None
        if given is not None and hasattr(given, "__len__") and len(given):
            return {"blocks": len(given), **values}
        return values

    @field_validator("start")
    @classmethod
    def _check_start(cls, start: datetime) -> datetime:
        if not 1971 <= start.year <= 2200:
            raise ValueError("it must lie between 1971 and 2200")
        if start.tzinfo is not None:
            start = start.astimezone(UTC).replace(tzinfo=None)
        if start.minute % 10 or start.second or start.microsecond:
            raise ValueError("it must be a whole ten minutes, such as 12:30")
        return start

    @field_validator("stations")
    @classmethod
    def _check_stations(cls, stations: tuple[float, ...]) -> tuple[float, ...]:
        if any(near >= far for near, far in pairwise(stations)):
            raise ValueError("the stations must increase")
        return stations

    @field_validator("vane_slope")
    @classmethod
    def _check_slope(cls, slope: float) -> float:
        if abs(slope) < 0.2:
            raise ValueError("it must be at least 0.2 from zero")
        return slope

    @field_validator("probe_length")
    @classmethod
    def _check_probe(cls, length: float) -> float:
        if 0 < length < 0.1:
            raise ValueError("it must be 0, for a point, or at least 0.1 m")
        return length

    @field_validator("scada_interval")
    @classmethod
    def _check_interval(cls, seconds: int) -> int:
        if BLOCK_SECONDS % seconds:
            raise ValueError("it must divide 600 s")
        return seconds

    @model_validator(mode="after")
    def _check_controller(self) -> Self:
        if self.yaw_dead_band is None:
            return self
        if self.misalignments or self.moved_blocks:
            raise ValueError("yaw_dead_band leaves no room for misalignments or moved_blocks")
        # At 0.5 each turn would overshoot by as much as it was to correct.
        if self.vane_slope < 0.6:
            raise ValueError("yaw_dead_band needs a vane_slope of at least 0.6, or the nacelle never settles")
        if abs(self.vane_offset) + self.vane_slope * self.yaw_dead_band > MAX_MISALIGNMENT:
            raise ValueError("yaw_dead_band and vane_offset would let the misalignment exceed 30 degrees")
        return self

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.hub_height <= self.rotor_diameter / 2:
            raise ValueError("hub_height must be more than half the rotor_diameter")
        if self.lidar_position[0] >= self.stations[0] * self.rotor_diameter:
            raise ValueError("lidar_position must be upstream of the first station")
        if self.lidar_position[2] <= -self.hub_height:
            raise ValueError("lidar_position must be above the ground")
        if self.gate_spacing is not None and self.gates is None:
            raise ValueError("gate_spacing needs a number of gates")
        if (self.beam_counts[1] == 1) != (self.pattern == "ppi"):
            raise ValueError("beams must have one row for a ppi, and more for every other pattern")
        if self.pattern == "rosette" and self.beam_counts[1] < 3:
            raise ValueError("beams must give a rosette at least three petals")
        if self.block_values > MAX_BLOCK_VALUES:
            raise ValueError(
                f"a block would hold {self.block_values:,} speeds, and {MAX_BLOCK_VALUES:,} is the most; "
                "take fewer beams or gates, or more snapshot_seconds"
            )
        for name in ("foggy_blocks", "stopped_blocks", "moved_blocks"):
            if max(getattr(self, name), default=0) >= self.blocks:
                raise ValueError(f"{name} must lie between 0 and {self.blocks - 1}, the last block")
        return self


class Stream(IntEnum):
    """What the numbers are for. A change in one use leaves the others' numbers as they were."""

    TURBULENCE = 0
    MISALIGNMENT = 1
    WIND_SPEED = 2
    LIDAR = 3
    VANE = 4
    WIND_DIRECTION = 5
    FORWARD_LIDAR = 6


def random_stream(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """The generator for one use, in the block or box of this number."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), number)))
