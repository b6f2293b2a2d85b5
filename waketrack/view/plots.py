"""The explorer's empty Bokeh plots. `page/explorer.js` finds their parts by name, and fills them."""

from typing import Any

from bokeh.core.properties import value
from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.layouts import column, row
from bokeh.models import (
    ColumnDataSource,
    DatetimeTickFormatter,
    HoverTool,
    LinearColorMapper,
    NoOverlap,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations import BoxAnnotation, Span, Title
from bokeh.plotting import figure

from waketrack.scenes.scene import FIELDS, GREY, MARKS, UNKNOWN_COLOUR

VIEWS = ("above", "section")
# The same in every plot, so that the panels of a row are equally wide and can share their ranges.
_LEFT_BORDER = 58
# Where Bokeh's own Helvetica is missing, Firefox would take a font with serifs.
_FONT = "sans-serif"


def plot_items(fields: tuple[str, ...]) -> dict[str, Any]:
    """Each group of plots as BokehJS takes it, by the id of its place in the page."""
    above, section = (_panels(view, fields) for view in VIEWS)
    rows = [above, section] if len(fields) > 1 else [above + section]
    panels = column([row(each, sizing_mode="stretch_both") for each in rows], sizing_mode="stretch_both")
    groups = {"timeline": _timeline("timeline"), "snapshots": _timeline("snapshots"), "panels": panels}
    return {name: json_item(group, ID(name)) for name, group in groups.items()}


def _figure(name: str, tools: list[Any], **options: Any) -> Any:
    plot = figure(
        name=name,
        tools=tools,
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border_left=_LEFT_BORDER,
        min_border_right=16,
        min_border_top=4,
        outline_line_color="#cccccc",
        **options,
    )
    plot.toolbar.active_scroll = tools[1]
    for axis in (plot.xaxis, plot.yaxis):
        axis.update(
            axis_label_text_font_style="normal", axis_label_text_font_size="11px", axis_label_standoff=2
        )
        axis.update(minor_tick_line_color=None, axis_line_color=None, major_tick_line_color="#999999")
        axis.update(axis_label_text_font=_FONT, major_label_text_font=_FONT)
        axis.major_label_policy = NoOverlap(min_distance=4)
    plot.grid.grid_line_color = "#eeeeee"
    return plot


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({each: [] for each in columns}, name=name)


def _timeline(name: str) -> Any:
    """Values against time over a strip of statuses, for the campaign's blocks or a block's snapshots."""
    tools = [PanTool(dimensions="width"), WheelZoomTool(dimensions="width", maintain_focus=False)]
    plot = _figure(name, tools, x_axis_type="datetime", x_range=Range1d(), y_range=Range1d())
    plot.xaxis.formatter = DatetimeTickFormatter(
        seconds="%T", minsec="%T", minutes="%H:%M", hourmin="%H:%M", hours="%H:%M", days="%F", months="%F"
    )
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.xaxis.ticker.desired_num_ticks = 7 if name == "timeline" else 3
    runs = _source(f"{name}:runs", "left", "right", "bottom", "top", "colour", "alpha")
    plot.quad(
        "left", "right", "top", "bottom", color="colour", alpha="alpha", line_alpha="alpha", source=runs
    )
    plot.line("x", "y", color=MARKS["vane"].colour, source=_source(f"{name}:vane", "x", "y"))
    dots = _source(f"{name}:dots", "x", "y")
    plot.scatter("x", "y", size=5, color="#003f66", line_color=None, source=dots, name=f"{name}:dots:drawn")
    plot.add_layout(Span(location=0, dimension="width", line_color=GREY, line_width=0.5))
    plot.add_layout(
        BoxAnnotation(name=f"{name}:cursor", fill_alpha=0, line_color="black", line_alpha=1, line_width=2)
    )
    return plot


def _panels(view: str, fields: tuple[str, ...]) -> list[Any]:
    """The fields of one view, which pan and zoom together."""
    cells = _source(f"{view}:cells", "xs", "ys", *FIELDS)
    profile = _source(f"{view}:profile", "x", *FIELDS)
    lines = _source(f"{view}:lines", "xs", "ys", "colour", "size", "dash")
    points = _source(f"{view}:points", "x", "y", "colour", "edge", "size", "marker")
    names = _source(f"{view}:names", "x", "y", "text")
    across, up, panels = Range1d(), Range1d(), []
    tips = [(name, f"@{name}{{0.00}}") for name in fields] + [("at", "$x{0.0}, $y{0.0}")]
    for name in fields:
        # A profile's residual has a scale of its own.
        own = Range1d() if (view, name) == ("section", "residual") else up
        hover = HoverTool(tooltips=tips, point_policy="follow_mouse", limit=1)
        plot = _figure(f"{view}:{name}", [PanTool(), WheelZoomTool(), hover], x_range=across, y_range=own)
        plot.xaxis.ticker.desired_num_ticks = 5
        plot.title = Title(
            text=" ", text_font=_FONT, text_font_size="11px", text_font_style="normal", standoff=2
        )
        mapper = LinearColorMapper(palette=["white"], nan_color=UNKNOWN_COLOUR, name=f"{view}:{name}:colours")
        colour = {"field": name, "transform": mapper}
        # An outline in the cell's own colour closes the seams.
        hover.renderers = [plot.patches("xs", "ys", color=colour, line_width=0.6, source=cells)]
        plot.multi_line("xs", "ys", color="colour", line_width="size", line_dash="dash", source=lines)
        if view == "section":
            if name == "fitted":
                plot.scatter("x", "measured", size=5, color="#cccccc", source=profile)
            dots = plot.scatter("x", name, size=7, fill_color=colour, line_color=GREY, source=profile)
            hover.renderers.append(dots)
        plot.scatter("x", "y", size="size", marker="marker", color="colour", line_width="edge", source=points)
        if view == "above":
            label = {"text_font_size": "11px", "background_fill_color": "white", "background_fill_alpha": 0.7}
            beside = {"x_offset": -10, "text_align": "right", "text_baseline": "middle"}
            plot.text("x", "y", "text", source=names, text_font=value(_FONT), **label, **beside)
        panels.append(plot)
    return panels
