"""The report's figures as images that the page carries within itself."""

import io
from base64 import b64encode
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import cast

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from waketrack.compare import Comparison
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.inputs.reread import Snapshot
from waketrack.report import compare_figures, scada_charts, vane_figures, wake_figures, yaw_figures
from waketrack.report import statistics_tables as text
from waketrack.report.contents import DATED, Contents
from waketrack.report.page_tables import Table
from waketrack.report.scan_figures import plot_scan, plot_scene_instead
from waketrack.report.statistics_figures import Panel, panels
from waketrack.report.style import new_figure, plain_text, prepare_axes
from waketrack.scenes.scene import Scene
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.statistics.results import WakeStatistics

# In inches. At this width the lettering stays legible on a phone and in one column of a printed page.
_WIDTH, _WIDE = 4.8, 9.8
_DPI = 200
_OPTIMUM_CAPTION = (
    "The offset of best power by wind speed. The line for all bins is no part of the verdict and can differ "
    "from it: it takes the wind from the turbine's own anemometer, and the vane's slope as 1."
)

Plot = Callable[[Axes], object]


@dataclass(frozen=True)
class Image:
    """A figure with its caption."""

    caption: str
    source: str
    wide_source: str | None
    """The same across the whole page, for time series."""


def page_images(contents: Contents) -> dict[str, list[Image]]:
    """The images of each section."""
    return {
        "estimates": _estimates(contents.comparison),
        "paths": _paths(contents),
        "series": _series(contents),
        "vane": _vane(contents.comparison),
        "snapshots": [
            drawn_image(_snapshot_caption(each), partial(_plot_snapshot, each), 4.3)
            for each in contents.snapshots
        ],
        "scans": [_scene(each) for each in contents.scenes.get(contents.turbine, ())],
        "scada": _scada(contents),
    }


def drawn_image(caption: str, plot: Plot, height: float = 3.7, wide: bool = False) -> Image:
    """What `plot` draws on new axes, `height` inches high; if `wide`, also across the whole page."""
    return Image(caption, _png(plot, _WIDTH, height), _png(plot, _WIDE, 0.85 * height) if wide else None)


# The reader's own matplotlib settings must not change a page that is handed on.
@matplotlib.style.context("default")
def _png(plot: Plot, width: float, height: float) -> str:
    figure, file = new_figure(width, height), io.BytesIO()
    figure.set_dpi(_DPI)
    plain_text(plot)(ax := figure.add_subplot())
    # A legend as wide as the figure would squeeze the axes to a strip.
    if (legend := ax.get_legend()) and legend.get_window_extent().width > 0.85 * figure.bbox.width:
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.45, 1.1 if ax.get_title() else 1),
            ncols=2,
            frameon=False,
            fontsize="small",
        )
    figure.savefig(file, format="png", dpi=_DPI, bbox_inches="tight", pad_inches=0.06)
    return "data:image/png;base64," + b64encode(file.getvalue()).decode()


def _estimates(comparison: Comparison | None) -> list[Image]:
    if comparison is None or (len(comparison.estimates) < 2 and not comparison.pairs):
        return []
    return [
        drawn_image(
            f"The {quantity} by each source, with 95 % intervals.",
            partial(compare_figures.plot_estimates, comparison, quantity=quantity),
            1.1 + 0.36 * len(comparison.estimates),
        )
        for quantity in ("offset", "slope")
        if any(np.isfinite(getattr(each, quantity)) for each in comparison.estimates)
    ]


def _paths(contents: Contents) -> list[Image]:
    images = []
    if contents.wake is not None and contents.wake.path_y.count():
        caption = "Each block's mean path from above. The wind blows from the left."
        images.append(drawn_image(caption, partial(wake_figures.plot_paths, contents.wake)))
    if contents.comparison and (binned := contents.comparison.binned_paths):
        caption = "Mean paths by the vane's reading, ± 1 standard error. A sound vane's 0° path is level."
        images.append(drawn_image(caption, partial(wake_figures.plot_binned_paths, binned)))
    return images


def _series(contents: Contents) -> list[Image]:
    images = []
    if contents.wake is not None and contents.wake.sizes["block"] > 1:
        caption = "The wake's angle and the misalignment that follows from it. Lost blocks are shaded."
        images.append(drawn_image(caption, partial(wake_figures.plot_wake_angles, contents.wake), wide=True))
    if contents.comparison and contents.comparison.pairs:
        caption = "The misalignment by each instrument, on the lidar's clock."
        images.append(
            drawn_image(caption, partial(compare_figures.plot_misalignments, contents.comparison), wide=True)
        )
    return images


def _vane(comparison: Comparison | None) -> list[Image]:
    if not (comparison and comparison.pairs):
        return []
    caption = "One point for each block. A sound vane's points would lie on the dashed line."
    return [drawn_image(caption, partial(compare_figures.plot_vane_against_wake, comparison), 4.2)]


def _scene(scene: Scene) -> Image:
    whole = _png(partial(plot_scene_instead, scene), _WIDE, 7.0 if scene.has_fit else 4.6)
    return Image(f"{scene.title}. {scene.verdict}", _png(partial(plot_scan, scene), _WIDTH, 4.6), whole)


def _plot_snapshot(snapshot: Snapshot, ax: Axes) -> None:
    wake_figures.plot_snapshot(*snapshot, ax)
    # A plane of any shape keeps its colour bar and its legend close, and clear of the labels.
    cast(Figure, ax.figure).set_layout_engine("compressed")
    below = offset_copy(ax.transAxes, cast(Figure, ax.figure), y=-34, units="points")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=3,
        frameon=False,
        fontsize="small",
    )
    if snapshot.fit.time.values < DATED:
        ax.set_title(ax.get_title().partition(",")[0], fontsize="medium")
    if snapshot.fit.depth.attrs.get("units") == "1":
        for each in ax.figure.axes:
            each.set_ylabel(each.get_ylabel().replace("(m/s)", "(share of the wind speed)"))


def _snapshot_caption(snapshot: Snapshot) -> str:
    if not np.isfinite(centre := float(snapshot.fit.centre_y)):
        return "A snapshot in which no wake was tracked."
    side = "left" if centre > 0 else "right"
    aside = f"{abs(centre):.1f}" if abs(centre) >= 1 else f"{abs(centre):.2g}"
    return f"Looking downstream. The centre lies {aside} m to the {side} of the x axis."


def _scada(contents: Contents) -> list[Image]:
    steps, power = (
        (contents.comparison.steps, contents.comparison.power) if contents.comparison else (None, None)
    )
    panels: list[tuple[object, Callable[..., Axes], str]] = [
        (steps, vane_figures.plot_steps, "Yaw steps: the measured wind direction around a manoeuvre."),
        (contents.optimum, yaw_figures.plot_offset_by_speed, _OPTIMUM_CAPTION),
        (contents.anemometer, yaw_figures.plot_anemometer, "The nacelle anemometer against the mast."),
    ]
    images = [drawn_image(caption, partial(plot, result), 4.0) for result, plot, caption in panels if result]
    if power and power.details:
        images.insert(0, Image("Power against the vane's reading.", scada_charts.power_chart(power), None))
    charts = {
        "The offset over time. Each signal has a constant bias of its own.": scada_charts.offset_chart,
        "Heading plus vane against the neighbours'. A slip or a north mark makes it step; steps over "
        f"{scada_charts.LARGEST_STEP}° are taken out.": scada_charts.heading_chart,
    }
    for caption, chart in charts.items():
        if contents.monitoring and (narrow := chart(contents.monitoring, False)):
            images.append(Image(caption, narrow, chart(contents.monitoring, True)))
    return images


# --- The report's section on the wake itself.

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
