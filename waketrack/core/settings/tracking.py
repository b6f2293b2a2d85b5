"""The [tracking], [inflow], [forward_lidar] and [planes] sections."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from waketrack.core.settings.base import Section
from waketrack.core.settings.lidar import LidarSettings, ScanName


class TrackingSettings(Section):
    """The [tracking] section of campaign.toml: by which method, where and over what periods wakes are found.

    >>> TrackingSettings(method="published", stations=(1, 2, 3)).block_minutes
    10.0
    """

    method: Literal["joint", "published"] = "joint"
    """`joint` fits line-of-sight speeds at all stations at once; `published` is Trujillo et al. (2016)."""
    template: Literal["single", "double"] | None = None
    """Gaussian fitted to each snapshot. The published method takes `single` when none is named."""
    stations: tuple[PositiveFloat, ...] | None = Field(None, min_length=1, max_length=200)
    """Distances downstream in rotor diameters; chosen from the scan when not given."""
    block_minutes: float = Field(10.0, ge=1, le=1440)
    """Length of the clock-aligned averaging period; it must divide a day."""
    centre_bound: PositiveFloat | None = None
    """Largest centre offset in rotor diameters (0.5 in the paper); the scanned area when not given."""
    min_tracked_share: float = Field(0.7, gt=0, le=1)
    """Share of a block's snapshots that must be tracked for a mean of Gaussian centres."""
    max_nacelle_movement: PositiveFloat | None = None
    """Reject a block whose heading changes by more degrees than this. When not given, turns are followed."""
    solver: Literal["compiled", "scipy"] = "compiled"
    """`scipy` is the slow reference, `least_squares(method="trf")`."""

    @field_validator("stations")
    @classmethod
    def _check_stations(cls, stations: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if stations is not None and any(near >= far for near, far in pairwise(stations)):
            raise ValueError("the stations must increase")
        return stations

    @field_validator("block_minutes")
    @classmethod
    def _check_block(cls, minutes: float) -> float:
        if 86400 % round(minutes * 60):
            raise ValueError("a day must hold a whole number of blocks")
        return minutes


class InflowSettings(Section):
    """The free wind profile that the wake is measured against: the section [inflow].

    The joint method starts from this profile, and fits its scale and shear to the scan.
    """

    source: Literal["auto", "mast", "scan"] = "auto"
    """`auto` takes the mast or else a forward lidar, and the scan's own free stream where they have none."""
    profile: Literal["businger_dyer", "power_law"] = "businger_dyer"
    """Fitted to the mast. The power law also stands in with under four heights or with negative shear."""
    shear_exponent: float = Field(0.14, ge=-0.5, le=1)
    """Power-law exponent where the data show none: a mast with one height, or a single level PPI."""


class ForwardLidarSettings(LidarSettings):
    """The [forward_lidar] section: a nacelle lidar that looks upwind. It has the keys of [lidar], too.

    Beams about azimuth 0 and beams about 180 both mean upwind.

    >>> ForwardLidarSettings(beams={"0": (-15, 0), "1": (15, 0)}).beams["1"]
    (15.0, 0.0)
    """

    beams: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Azimuth and elevation in degrees of each beam that a table only numbers or names, as
    `{ 0 = [-15, 5], 1 = [15, 5] }`. Facing upwind, a positive azimuth is to the right."""
    distance: PositiveFloat | None = None
    """Range in m, for a table that states none."""
    names: dict[ScanName | Literal["beam", "relative_direction", "wind_speed"], str] = Field(  # type: ignore[assignment]
        default_factory=dict
    )
    """As in [lidar]. `beam` numbers the beams; `relative_direction` is the instrument's own misalignment."""
    flip_sign: bool = False
    """Set where the instrument's own relative direction counts anticlockwise. Speeds may have either sign."""
    spike_filter: bool = False
    """As in [lidar], but off: a fixed beam's own median finds the spikes."""
    density_filter: bool = False
    """Likewise."""

    @model_validator(mode="after")
    def _check_on_nacelle(self) -> Self:
        if self.ground_position is not None or self.north_offsets:
            raise ValueError("it stands on the nacelle, so give its position and nothing of the ground")
        return self


class PlaneSettings(Section):
    """Velocity fields on planes across the wake, from LES, PIV or measured profiles.

    They are tracked instead of lidar scans. x runs downstream, y to the left looking downstream, and z up.
    """

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""
    names: dict[Literal["u", "v", "w", "x", "y", "z", "time"], str] = Field(default_factory=dict)
    """What the files call each variable, as `{ u = "U_x" }`. u, v and w are the velocity along the
    files' x, y and z; v is needed with an `axis_azimuth`."""
    length_unit: Literal["m", "mm", "D"] | None = None
    """Unit of the coordinates, `D` for rotor diameters; when not given, their stated unit or else m."""
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Where the tower axis meets the rotor axis, in the files' own coordinates and unit."""
    axis_azimuth: float = Field(0.0, ge=-360, le=360)
    """Degrees from the files' x axis to the downstream axis, clockwise seen from above. With x to the east,
    it is the wind direction or the nacelle heading minus 270. Points and velocity are turned by it."""
    quantity: Literal["speed", "relative_speed", "deficit", "relative_deficit"] = "speed"
    """What the field holds: u in m/s, u / U, U - u in m/s, or (U - u) / U, for a free wind speed U."""
    flip_sign: bool = False
    """Set where the field has the opposite sign, such as a deficit that is negative in the wake."""
    free_speed: PositiveFloat | None = None
    """Free wind speed at hub height in m/s; when not given, each plane's own at every height."""
    shear_exponent: float = Field(0.0, ge=-1, le=1)
    """Exponent of a power-law profile through `free_speed`; needs the turbine's hub height."""
    frame: Literal["rotor", "wind"] = "rotor"
    """What x runs along: the rotor's axis, or the wind, in which case the wake shows no misalignment."""
    misalignment: float | None = Field(None, gt=-90, lt=90)
    """In the wind frame: the known wind direction minus nacelle heading in degrees, copied to the result."""

    @model_validator(mode="after")
    def _check_free_speed(self) -> Self:
        if self.free_speed is None and self.quantity == "deficit":
            raise ValueError("a deficit in m/s needs free_speed, to be judged against")
        if self.shear_exponent and (self.free_speed is None or self.quantity.endswith("deficit")):
            raise ValueError("shear_exponent needs free_speed, and a field of speeds rather than deficits")
        if self.misalignment is not None and self.frame != "wind":
            raise ValueError('a stated misalignment needs frame = "wind"; in the rotor frame it is measured')
        return self
