"""The keys of the [lidar] section that say where the lidar is and how it points."""

from typing import Self

from pydantic import Field, model_validator

from waketrack.core.settings.base import Section


class LidarGeometry(Section):
    """Where the lidar is and how it points."""

    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Source of the beam in the nacelle frame: x downstream, y left, z up, in m."""
    ground_position: tuple[float, float, float] | None = None
    """For a lidar on the ground, instead of `position`: m east, north and up from the foot of the tower.
    With `[farm] layout`: east and north in the layout's coordinates, and the height above the ground."""
    azimuth_offset: float = 0.0
    """Added to every recorded azimuth to make 0 point downstream (north on the ground), in degrees."""
    pitch_offset: float = Field(0.0, ge=-90, le=90)
    """Tilt of the lidar in degrees; positive raises a beam that points downstream (north on the ground)."""
    roll_offset: float = Field(0.0, ge=-180, le=180)
    """Roll of the lidar in degrees; positive raises a beam that points left (west on the ground)."""
    north_offset: float = 0.0
    """Added to SCADA's `nacelle_position` to make it a compass heading, in degrees; for a ground lidar."""
    north_offsets: dict[str, float] = Field(default_factory=dict)
    """The same for single turbines of a layout, as `{ T2 = -3.5 }`; the others take `north_offset`.
    Give only what a survey found: a calibration from SCADA holds the vane's offset too."""
    north_uncertainty: float = Field(2.0, ge=0)
    """Standard uncertainty of a SCADA heading's north in degrees, for a lidar with a layout.
    From the ground it looks exactly like a vane offset, so lower it only after a survey of the headings."""
    mounting_uncertainty: float = Field(1.0, ge=0)
    """Standard uncertainty of the lidar's alignment in azimuth, in degrees. It does not average out."""

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        if self.ground_position is not None and any(self.position):
            raise ValueError("give position (on the nacelle) or ground_position, not both")
        if self.ground_position is None and self.north_offset:
            raise ValueError("north_offset needs ground_position; on the nacelle use azimuth_offset")
        return self
