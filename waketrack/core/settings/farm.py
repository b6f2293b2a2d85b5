"""The [farm] section."""

from waketrack.core.settings.base import Section


class FarmSettings(Section):
    """The wind farm around the turbine.

    Parameters
    ----------
    layout : str, optional
        The file that says where the turbines stand, in a form that `read_layout` takes.

    Examples
    --------
    >>> FarmSettings(layout="layout.csv").layout
    'layout.csv'
    """

    layout: str | None = None
    """Where the turbines stand, relative to the settings file: a table of `turbine` with `east`, `north` in m
    or `latitude`, `longitude`, or a windIO or FLORIS farm file."""
