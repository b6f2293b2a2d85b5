"""Scans from above and in cross-section: the explorer's pictures, as matplotlib figures."""

import textwrap
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.transforms import offset_copy

from waketrack.core.errors import InputError, SettingsError
from waketrack.report.style import new_figure, plain_text, prepare_axes
from waketrack.scenes.scene import BLUE, FIELDS, MARKS, UNKNOWN_COLOUR, FieldName, Picture, Scene

_MARKERS = {"circle": "o", "cross": "+", "x": "x", "square": "s", "triangle": "^", "diamond": "D"}
_POINTS_PER_PIXEL = 0.7
_LETTERS_PER_INCH = 13
# In inches: room for three lines of title, or of legend.
_STEADY_MARGIN = 0.65


@plain_text
def plot_scan(
    scene: Scene,
    ax: Axes | None = None,
    *,
    view: Literal["above", "section"] = "above",
    field: Literal["measured", "fitted", "residual"] = "measured",
) -> Axes:
    """Draw a scan with the rotor, the wake's centres and path, the vane, neighbours and removed gates.

    Parameters
    ----------
    scene : Scene
        A block's mean or a snapshot, from `waketrack.read_scene`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    view : {"above", "section"}, default "above"
        From above the wind comes from the left. The cross-section is seen looking downstream, and that
        of a level scan is a profile.
    field : {"measured", "fitted", "residual"}, default "measured"
        The residual is measured minus fitted.

    Returns
    -------
    matplotlib.axes.Axes
        With a colour bar and a legend. Lengths are in m.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import read_scene, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = simulate.write_campaign(simulate.Scenario(blocks=1, snapshot_seconds=60), folder)
    ...     scene = read_scene(written.settings_file)
    >>> plot_scan(scene, view="section").get_ylabel()
    'z, up (m)'
    """
    _check(scene)
    if view not in ("above", "section") or field not in FIELDS:
        remedy = 'Give view "above" or "section", and field "measured", "fitted" or "residual"'
        raise SettingsError(None, f"there is no picture {view!r}, {field!r}", remedy)
    ax, picture = prepare_axes(ax), scene.above if view == "above" else scene.section
    colours = _draw(ax, scene, picture, field)
    if not picture.profile:
        # As high as the picture, whatever its shape.
        ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=_quantity(scene, field))
    ax.set_title(f"{scene.title}\n{picture.title}", fontsize="medium")
    if picture.marks:
        figure = ax.figure.figure
        below = offset_copy(ax.transAxes, figure, y=-32, units="points")
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        inches = ax.get_position(original=True).width * figure.get_figwidth()
        ax.legend(ncols=3 if inches > 4.5 else 2, frameon=False, fontsize="small", **place)
    return ax


@plain_text
def plot_scene(scene: Scene, figure: Figure | None = None) -> Figure:
    """Draw all that the explorer shows of a scene: both views, as measured, fitted and residual.

    Parameters
    ----------
    scene : Scene
        A block's mean or a snapshot, from `waketrack.read_scene`.
    figure : matplotlib.figure.Figure, optional
        An empty figure with constrained layout to draw in; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
        Under the block's status and its reason. A scene without a fit has only its two measured pictures.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import read_scene, simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     written = simulate.write_campaign(simulate.Scenario(blocks=1, snapshot_seconds=60), folder)
    ...     scene = read_scene(written.settings_file)
    >>> plot_scene(scene).get_suptitle().splitlines()[0]
    '2024-06-01 00:00 UTC, mean of 10 snapshots'
    """
    _check(scene)
    return draw_scene(scene, figure or new_figure(11.0, 7.6 if scene.has_fit else 5.0), scene.has_fit)


@plain_text
def draw_scene(scene: Scene, figure: Figure, with_fit: bool, steady: bool = False) -> Figure:
    """`plot_scene`, with the same panels whatever the scene holds; if `steady`, also in the same places."""
    fields = FIELDS if with_fit else FIELDS[:1]
    panels = figure.subplots(2, 3) if with_fit else figure.subplots(1, 2, squeeze=False).T
    for field, column in zip(fields, panels.T, strict=True):
        for ax, picture in zip(column, (scene.above, scene.section), strict=True):
            colours = _draw(prepare_axes(ax), scene, picture, field)
            ax.set_title(picture.title if field == "measured" else "", fontsize="small", loc="left")
            ax.tick_params(labelsize="small")
            ax.set_ylabel(ax.get_ylabel() if field == "measured" or picture.profile else "", fontsize="small")
            ax.xaxis.label.set_fontsize("small")
        place: dict[str, Any] = (
            {"location": "top", "aspect": 25} if with_fit else {"location": "right", "aspect": 30}
        )
        figure.colorbar(colours, ax=list(column), label=_quantity(scene, field), shrink=0.85, **place)
    angles = [f"{name} {scene.facts[name]}" for name in ("Misalignment", "Vane") if name in scene.facts]
    width = int(figure.get_figwidth() * _LETTERS_PER_INCH)
    lines = [scene.title, " ".join([scene.verdict, ", ".join(angles)]), *scene.notes]
    title = "\n".join(textwrap.fill(line, width) for line in lines)
    figure.suptitle(title, fontsize="medium", in_layout=not steady)
    keys = {line.get_label(): line for ax in panels[:, 0] for line in ax.lines}
    columns = max(int(figure.get_figwidth() / 1.8), 1)
    where: Any = "lower center" if steady else "outside lower center"
    figure.legend(keys.values(), keys, loc=where, ncols=columns, frameon=False, fontsize="small")
    if steady:
        room = _STEADY_MARGIN / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, room, 1, 1 - 2 * room))
    return figure


def _check(scene: object) -> None:
    if not isinstance(scene, Scene):
        remedy = "Give `read_scene(files)`, which reads a result or lidar files and chooses a block of them"
        raise InputError(None, f"a {type(scene).__name__} is no scene to draw", remedy)


def _quantity(scene: Scene, field: FieldName) -> str:
    return f"{field.capitalize()}: {scene.quantity[0].lower()}{scene.quantity[1:]}"


def _draw(ax: Axes, scene: Scene, picture: Picture, field: FieldName) -> ScalarMappable:
    name, low, high = scene.scale(field)
    colours = ScalarMappable(Normalize(low, high), colormaps[name].with_extremes(bad=UNKNOWN_COLOUR))
    values, (left, right, bottom, top) = getattr(picture, field), picture.extent
    filled = colours.to_rgba(np.ma.masked_invalid(values))
    if picture.profile:
        bottom, top = scene.value_range(field)
        if field == "fitted":
            ax.scatter(picture.middles[:, 0], picture.measured, 12, "#cccccc")
        ax.scatter(picture.middles[:, 0], values, 22, filled, edgecolors=BLUE, linewidths=0.4, zorder=3)
    else:
        # An outline in the cell's own colour closes the seams.
        cells = PolyCollection(list(picture.corners), facecolors=filled, edgecolors="face", linewidths=0.3)
        cells.set_rasterized(values.size > 2000)
        ax.add_collection(cells, autolim=False)
        ax.set_aspect("equal")
    for kind, style in MARKS.items():
        if kind in picture.marks:
            size = _POINTS_PER_PIXEL * style.size
            (line,) = ax.plot(*picture.marks[kind].T, color=style.colour, label=style.label)
            if style.marker:
                line.set(linestyle="", marker=_MARKERS[style.marker], markersize=size)
                line.set_markeredgewidth(1.5 if style.marker in ("cross", "x") else 0)
            else:
                line.set(linestyle="--" if style.dashed else "-", linewidth=size)
    halo = [withStroke(linewidth=2, foreground="white")]
    for x, y, text in picture.names:
        ax.annotate(text, (x, y), (5, 5), textcoords="offset points", size="small", path_effects=halo)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel=picture.axes[0], ylabel=picture.axes[1])
    return colours
