"""The [lidar] section."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from waketrack.core.settings.geometry import LidarGeometry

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
    """End of the lidar's blind zone in m; nearer gates count as missing."""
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
