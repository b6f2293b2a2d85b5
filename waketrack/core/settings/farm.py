"""The [farm] section."""

from waketrack.core.settings.base import Section


class FarmSettings(Section):
    """The wind farm around the turbine."""

    layout: str | None = None
    """Where the turbines stand, relative to the settings file: a table of `turbine` with `east`, `north` in m
    or `latitude`, `longitude`, or a windIO or FLORIS farm file."""
