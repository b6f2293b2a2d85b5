"""The figures of a turbine's page with their captions, as images that the page carries within itself.

Those of the wake are drawn by the public plot functions. A farm has a page for every turbine, so those pages
have only the figures that bear on the verdict, and a scan in one view.
"""

import gc
import io
import re
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave
from matplotlib.transforms import offset_copy

from waketrack.compare import Comparison
from waketrack.core.formatting import with_interval
from waketrack.inputs.reread import Snapshot
from waketrack.report import compare_figures, scada_charts, vane_figures, wake_figures, yaw_figures
from waketrack.report.findings import DATED, Contents
from waketrack.report.scan_figures import plot_scan, plot_scene
from waketrack.report.statistics_figures import Panel, panels
from waketrack.report.style import new_figure, plain_text, prepare_axes
from waketrack.scenes.scene import Scene
from waketrack.wake.statistics.results import WakeStatistics

# In inches. At this width the lettering stays legible on a phone and in one column of a printed page.
_WIDTH, _WIDE = 4.8, 9.8
# The room on every side of the axes, and what their labels usually take of a figure's size.
_ROOM, _LABELS = 2.2, 0.8
_DPI = 170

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
    alone = contents.in_farm is None
    if contents.wake is not None:
        gc.collect()  # The last page's figures are cycles of references, with some 15 MB of pixels each.
    scenes = contents.scenes.get(contents.in_farm, ())
    return {
        "vane": _vane(contents.comparison),
        "series": _series(contents, alone),
        "scada": _scada(contents),
        "scans": [_scene(each, alone) for each in scenes],
        "paths": _paths(contents, alone),
        "snapshots": [
            drawn_image(_snapshot_caption(each), partial(_plot_snapshot, each), 4.3)
            for each in contents.snapshots
        ],
        "diagnostics": _diagnostics(contents),
    }


def drawn_image(caption: str, plot: Plot, height: float = 3.7, wide: bool = False) -> Image:
    """What `plot` draws on new axes, `height` inches high; if `wide`, also across the whole page."""
    return Image(caption, _png(plot, _WIDTH, height), _png(plot, _WIDE, 0.85 * height) if wide else None)


# The reader's own matplotlib settings must not change a page that is handed on.
@matplotlib.style.context("default")
def _png(plot: Plot, width: float, height: float) -> str:
    # Laying a figure out costs more than drawing it. So the axes get a set size, on a sheet with room for
    # any label, and what stays white is cut off.
    sheet = np.array([width, height]) + 2 * _ROOM
    figure = Figure(tuple(sheet), _DPI)
    canvas, size = FigureCanvasAgg(figure), np.array([width, height]) - _LABELS
    plain_text(plot)(ax := figure.add_axes((*(_ROOM / sheet), *(size / sheet))))
    # A legend as wide as the figure would shrink all else.
    if (legend := ax.get_legend()) and legend.get_window_extent().width > 0.9 * width * _DPI:
        ax.legend(
            loc="lower center",
            bbox_to_anchor=(0.45, 1.1 if ax.get_title() else 1),
            ncols=2,
            frameon=False,
            fontsize="small",
        )
    for text in legend.get_texts() if (legend := ax.get_legend()) else ():
        text.set_text(re.sub(r"(?<!\w)-(?=\d)", "\N{MINUS SIGN}", text.get_text()))
    return _cropped(canvas)


def _cropped(canvas: FigureCanvasAgg) -> str:
    canvas.draw()
    pixels, file = np.asarray(canvas.buffer_rgba()), io.BytesIO()
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (np.flatnonzero(inked.any(axis=axis)) for axis in (1, 0))
    kept = tuple(slice(max(each[0] - 8, 0), each[-1] + 9) for each in (rows, columns))
    imsave(file, np.ascontiguousarray(pixels[kept]), format="png")
    return "data:image/png;base64," + b64encode(file.getvalue()).decode()


# --- The wake against the vane


def _paths(contents: Contents, alone: bool) -> list[Image]:
    images = []
    if alone and contents.wake is not None and contents.wake.path_y.count():
        caption = "Each block's mean path from above. The wind blows from the left."
        images.append(drawn_image(caption, partial(wake_figures.plot_paths, contents.wake)))
    if contents.comparison and (binned := contents.comparison.binned_paths):
        caption = "Mean paths by the vane's reading, ± 1 standard error. A sound vane's 0° path is level."
        images.append(drawn_image(caption, partial(wake_figures.plot_binned_paths, binned)))
    return images


def _series(contents: Contents, alone: bool) -> list[Image]:
    images, wake, comparison = [], contents.wake, contents.comparison
    if comparison and comparison.pairs:
        caption = "The misalignment by each instrument, on the lidar's clock."
        images.append(
            drawn_image(caption, partial(compare_figures.plot_misalignments, comparison), wide=True)
        )
    if wake is not None and wake.sizes["block"] > 1 and (alone or not images):
        caption = "The wake's angle and the misalignment that follows from it. Lost blocks are shaded."
        images.append(drawn_image(caption, partial(wake_figures.plot_wake_angles, wake), wide=True))
    return images


def _vane(comparison: Comparison | None) -> list[Image]:
    if not (comparison and comparison.pairs):
        return []
    caption = "One point for each block. A sound vane's points would lie on the dashed line."
    return [drawn_image(caption, partial(compare_figures.plot_vane_against_wake, comparison), 4.2)]


@matplotlib.style.context("default")
def _whole_scene(scene: Scene) -> str:
    figure = plot_scene(scene, new_figure(_WIDE, 7.0 if scene.has_fit else 4.6))
    figure.set_dpi(_DPI)
    return _cropped(FigureCanvasAgg(figure))


def _scene(scene: Scene, alone: bool) -> Image:
    whole = _whole_scene(scene) if alone else None
    return Image(
        " ".join([f"{scene.title}.", scene.verdict, *scene.notes]),
        _png(partial(plot_scan, scene), _WIDTH, 4.6),
        whole,
    )


def _plot_snapshot(snapshot: Snapshot, ax: Axes) -> None:
    wake_figures.plot_snapshot(*snapshot, ax)
    # A plane of any shape keeps its legend close, and clear of the labels.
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


# --- SCADA

_OVER_TIME = {
    scada_charts.offset_chart: "The offset by each signal, in moving windows. A signal has a constant bias "
    "of its own, which a change of the wind sensors moves too.",
    scada_charts.heading_chart: "Heading plus vane against the neighbours'. A slip or a north mark makes it "
    "step. Steps that the whole farm shares do not show, and those over "
    f"{scada_charts.LARGEST_STEP}° are taken out.",
    scada_charts.level_chart: "Power at partial load against the neighbours'. A slip or a fault lowers it.",
}


def _scada(contents: Contents) -> list[Image]:
    comparison, images = contents.comparison, []
    if comparison and comparison.power and comparison.power.details.sizes.get("vane", 0) > 2:
        images.append(_power(comparison))
    if comparison and (steps := comparison.steps):
        caption = "Yaw steps: the measured wind direction around a manoeuvre."
        images.append(drawn_image(caption, partial(vane_figures.plot_steps, steps), 4.0))
    for chart, caption in _OVER_TIME.items():
        if contents.monitoring and (narrow := chart(contents.monitoring, False)):
            images.append(Image(caption, narrow, chart(contents.monitoring, True)))
    return images


def _power(comparison: Comparison) -> Image:
    """The band is the interval that the table of estimates has, turned into readings of the vane."""
    power, own = comparison.power, next(each for each in comparison.estimates if each.source == "power")
    assert power is not None
    caption, band = "Power against the vane's reading.", None
    if np.isfinite(own.offset + power.peak_offset):
        slope = comparison.slope if comparison.slope_determined else 1.0
        band = -own.offset_interval[1] / slope, -own.offset_interval[0] / slope
        caption += (
            " The rotor faces the wind, and power peaks, where the reading cancels the offset. So the "
            f"offset of {with_interval(own.offset, own.offset_interval, '+.1f', '°')} shows here with the "
            f"opposite sign{', and divided by the slope' * comparison.slope_determined}."
        )
        if round(power.offset - power.peak_offset, 1):
            caption += " That offset also uses the size of the last slip, so the peak is not at its middle."
    return Image(caption, scada_charts.power_chart(power, band), None)


def _diagnostics(contents: Contents) -> list[Image]:
    images = []
    if optimum := contents.optimum:
        caption = (
            "The offset of best power by wind speed. The line for all bins, at "
            f"{optimum.offset:+z.1f}°, is no part of the verdict and can differ from it: it takes the wind "
            "from the turbine's own anemometer, and the vane's slope as 1."
        )
        images.append(drawn_image(caption, partial(yaw_figures.plot_offset_by_speed, optimum), 4.0))
    if contents.anemometer:
        plot = partial(yaw_figures.plot_anemometer, contents.anemometer)
        images.append(drawn_image("The nacelle anemometer against the mast.", plot, 4.0))
    return images


# --- The wake itself

_CAPTIONS = {
    "Recovery": "The mean wake's deficit, with 95 % intervals.",
    "Growth": "Its width: that of the Gaussian which is as wide at half depth.",
    "Deflection": "How far the wake lies to the left of the wind's line through the rotor.",
    "Spectrum of the meandering": "The spectrum of the centre's sideways movement.",
}


@matplotlib.style.context("default")
def statistics_images(statistics: WakeStatistics) -> list[Image]:
    """Those of its figures that the appendix shows."""
    return [
        drawn_image(_CAPTIONS[title], partial(_draw, panel, statistics))
        for title, panel in panels(statistics).items()
        if title in _CAPTIONS
    ]


def _draw(panel: Panel, statistics: WakeStatistics, ax: Axes) -> None:
    panel(statistics, prepare_axes(ax))
