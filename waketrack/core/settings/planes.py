"""The [planes] section."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from waketrack.core.settings.base import Section


class PlaneSettings(Section):
    """Velocity fields on planes across the wake, from LES, PIV or measured profiles.

    They are tracked instead of lidar scans. x runs downstream, y to the left looking downstream, and z up.
    """

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""
    names: dict[Literal["u", "x", "y", "z", "time"], str] = Field(default_factory=dict)
    """What the files call each variable, as `{ u = "U_x" }`."""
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
