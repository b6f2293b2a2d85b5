"""The [filters] section."""

from waketrack.core.settings.base import Section


class FilterSettings(Section):
    """Which SCADA rows count as normal operation."""
