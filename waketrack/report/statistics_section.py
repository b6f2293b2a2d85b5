"""The report's section on the wake itself."""

from contextlib import suppress
from functools import partial

import matplotlib.style
from matplotlib.axes import Axes

from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.report import statistics_tables as text
from waketrack.report.contents import Contents
from waketrack.report.page_figures import drawn_image
from waketrack.report.page_tables import Table
from waketrack.report.statistics_figures import Panel, panels
from waketrack.report.style import prepare_axes
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.statistics.results import WakeStatistics

_CAPTIONS = {
    "Recovery": "The mean wake's deficit, with 95 % intervals.",
    "Growth": "Its width: that of the Gaussian which is as wide at half depth.",
    "Deflection": "How far the wake lies to the left of the wind's line through the rotor.",
    "Spectrum of the meandering": "The spectrum of the centre's sideways movement.",
}
_FITS_A_PHONE = ("depth", "width", "rotor_deficit", "meander_y")


def statistics_section(contents: Contents) -> dict[str, object] | None:
    """What the template shows; None if no block has a wake."""
    statistics = contents.statistics
    if statistics is None and contents.wake is not None:
        with suppress(InputError, InsufficientDataError):
            statistics = wake_statistics(contents.wake)
    if statistics is None:
        return None
    group = statistics.groups[0]
    with matplotlib.style.context("default"):
        images = [
            drawn_image(_CAPTIONS[title], partial(_draw, panel, statistics))
            for title, panel in panels(statistics).items()
            if title in _CAPTIONS
        ]
    return {
        "images": images,
        "findings": Table(("Quantity", "Value"), text.findings(group) + text.model_lines(group), True),
        "stations": text.station_table(group, _FITS_A_PHONE),
        "reasons": text.reasons(statistics),
        "notes": statistics.notes,
    }


def _draw(panel: Panel, statistics: WakeStatistics, ax: Axes) -> None:
    panel(statistics, prepare_axes(ax))
