"""The [scada] and [mast] sections."""

from waketrack.core.settings.base import Section


class TableSettings(Section):
    """How to read a table."""

    files: tuple[str, ...] = ()
    """Files, folders or globs, relative to the settings file."""


class ScadaSettings(TableSettings):
    """The turbine's own log."""


class MastSettings(TableSettings):
    """A met mast or profiling lidar in the free wind."""
