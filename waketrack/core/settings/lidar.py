"""The [lidar] section: where the lidar is and how it points, its files, and how its scans are cleaned."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from waketrack.core.settings.base import Section


class LidarGeometry(Section):
    """Where the lidar is and how it points."""

    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Source of the beam in the nacelle frame: x downstream, y left, z up, in m."""
    ground_position: tuple[float, float, float] | None = None
    """For a lidar on the ground, instead of `position`: m east, north and up from the foot of the tower.
    With `[farm] layout`: east and north in the layout's coordinates, and the height above the ground."""
    azimuth_offset: float = 0.0
    """Added to every recorded azimuth to make 0 point downstream (north on the ground), in degrees.
    A WindCube's azimuths already hold its own `azimuth_correction`: give only what remains."""
    pitch_offset: float = Field(0.0, ge=-90, le=90)
    """Tilt of the lidar in degrees; positive raises a beam that points downstream (north on the ground)."""
    roll_offset: float = Field(0.0, ge=-180, le=180)
    """Roll of the lidar in degrees; positive raises a beam that points left (west on the ground)."""
    pitch_sign: Literal[1, -1, 0] | None = None
    """For a pitch that the files record on the nacelle: 1 if it counts as `pitch_offset` does, -1 if the
    other way, 0 to ignore it. It adds to `pitch_offset`. When not given, the errors allow for either sign."""
    roll_sign: Literal[1, -1, 0] | None = None
    """The same for a recorded roll."""
    north_offset: float = 0.0
    """Added to SCADA's `nacelle_position` to make it a compass heading, in degrees; for a ground lidar."""
    north_offsets: dict[str, float] = Field(default_factory=dict)
    """The same for single turbines of a layout, as `{ T2 = -3.5 }`; the others take `north_offset`.
    Give only what a survey found: a calibration from SCADA holds the vane's offset too."""
    north_uncertainty: float = Field(2.0, ge=0)
    """Standard uncertainty of a surveyed heading's north in degrees. Without a survey, 7 is allowed.
    From the ground it looks exactly like a vane offset, so set it only after a survey of the headings."""
    mounting_uncertainty: float = Field(1.0, ge=0)
    """Standard uncertainty of the lidar's alignment in azimuth, in degrees. It does not average out."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.ground_position is not None and any(self.position):
            raise ValueError("give position (on the nacelle) or ground_position, not both")
        if self.ground_position is None and self.north_offset:
            raise ValueError("north_offset needs ground_position; on the nacelle use azimuth_offset")
        return self


ScanName = Literal[
    "time",
    "azimuth",
    "elevation",
    "zenith",
    "range",
    "radial_velocity",
    "cnr",
    "intensity",
    "vendor_flag",
    "pitch",
    "roll",
]


class LidarSettings(LidarGeometry):
    """The [lidar] section of campaign.toml: the lidar's files, its place, and how its scans are cleaned."""

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""
    probe_length: float = Field(0.0, ge=0)
    """Length of the probe volume in m (full width at half maximum); 0 takes each gate as a point."""

    names: dict[ScanName, str] = Field(default_factory=dict)
    """What a netCDF or CSV file calls each variable, as `{ radial_velocity = "RWS" }`."""
    units: dict[ScanName, str] = Field(default_factory=dict)
    """Units that a netCDF or CSV file omits or gets wrong, as `{ range = "km" }`."""
    day_first: bool | None = None
    """Whether 03/04/2024 in a CSV file is the third of April; needed only where the dates leave it open."""
    vendor_flag_good: int = 0
    """Value of the variable named as `vendor_flag` that marks a good gate."""
    gate_length: PositiveFloat | None = Field(None, le=1000)
    """Gate length in m for files that only number their gates (Galion); 30 is assumed, with a warning."""
    clock_offset: float = Field(0.0, ge=-1e9, le=1e9)
    """Seconds added to the lidar's clock to get UTC: -3600 for a clock on central European time."""
    angle_lead: float | None = Field(None, ge=-3, le=3)
    """Steps by which a turning head's recorded angles are ahead of the ray's middle: 0.5 if taken at its end,
    -0.5 at its start. By default as the format says."""

    flip_sign: bool = False
    """Set where the files count speeds towards the lidar as positive."""
    use_vendor_flags: bool = True
    """Remove the gates that the instrument itself rejected."""
    range_min: float = Field(0.0, ge=0)
    """End of the lidar's blind zone in m; nearer gates are removed."""
    cnr_min: float | None = None
    """Lowest carrier-to-noise ratio kept, in dB; found from the data when not given."""
    cnr_max: float | None = None
    """Highest carrier-to-noise ratio kept, in dB; above it lie hard targets."""
    noise_filter: bool = True
    """Without `cnr_min`, remove the gates below the CNR at which the speeds turn to noise."""
    hard_target_filter: bool = True
    """Remove strong echoes that stand still."""
    blade_filter: bool = True
    """Remove strong echoes that move otherwise than the air around them."""
    echo_margin: PositiveFloat = 8.0
    """An echo is strong from this many dB above the air's at the same gate."""
    blade_speed: float = Field(0.0, ge=0)
    """Slower gates count as blade returns, in m/s. Only for a view through the rotor: wakes are slow too."""
    spike_filter: bool = True
    """Remove speeds that are far from all their neighbours."""
    spike_threshold: PositiveFloat = 3.0
    """Least difference from every neighbour that makes a spike, in m/s; it grows with the turbulence."""
    density_filter: bool = True
    """Remove rare pairs of speed and CNR that no neighbours confirm (after Beck and Kuehn 2017)."""
    density_threshold: float = Field(0.01, gt=0, lt=1)
    """A pair is rare below this share of the peak density."""

    @model_validator(mode="after")
    def _check_cnr_limits(self) -> Self:
        if self.cnr_min is not None and self.cnr_max is not None and self.cnr_min >= self.cnr_max:
            raise ValueError("cnr_min must be below cnr_max")
        return self
