"""The keys of the [lidar] section that say where the lidar is and how it points."""

from pydantic import Field

from waketrack.core.settings.base import Section


class LidarGeometry(Section):
    """Where the lidar is and how it points."""

    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Source of the beam in the nacelle frame: x downstream, y left, z up, in m."""
    azimuth_offset: float = 0.0
    """Added to every recorded azimuth to make 0 point downstream along the rotor axis, in degrees."""
    mounting_uncertainty: float = Field(1.0, ge=0)
    """Standard uncertainty of the lidar's alignment in azimuth, in degrees. It does not average out."""
