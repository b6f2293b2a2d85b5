"""The [lidar] section."""

from pydantic import Field

from waketrack.core.settings.geometry import LidarGeometry


class LidarSettings(LidarGeometry):
    """The lidar's files, place and cleaning."""

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""
    probe_length: float = Field(0.0, ge=0)
    """Length of the probe volume in m (full width at half maximum); 0 takes each gate as a point."""
    cnr_min: float | None = None
    """Lowest carrier-to-noise ratio kept, in dB."""
    cnr_max: float | None = None
    """Highest carrier-to-noise ratio kept, in dB; above it lie hard targets."""
