"""The [planes] section."""

from waketrack.core.settings.base import Section


class PlaneSettings(Section):
    """Velocity fields on planes, tracked instead of lidar scans."""

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""
