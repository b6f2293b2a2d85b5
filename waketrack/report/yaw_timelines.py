"""Figures along time: the offset and its events, the heading, and the north calibration."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from waketrack.core.formatting import with_interval
from waketrack.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, new_figure, prepare_axes
from waketrack.yaw import Monitoring, NorthCalibration

_EVENT_STYLES = {
    "vane slip": (VERMILION, "-"),
    "anemometer": (ORANGE, "--"),
    "north mark": (PURPLE, ":"),
    "slip or north mark": (PURPLE, "-."),
    "slip or anemometer": (ORANGE, "-."),
}


def plot_monitoring(result: Monitoring, ax: Axes | None = None) -> Axes:
    """Draw the offset in moving windows, with the events that were found.

    Parameters
    ----------
    result : Monitoring
        From `monitor_offset`. Each signal has a constant bias, so only its steps count.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> from waketrack import yaw
    >>> from waketrack.simulate import simulate_scada_log
    >>> plot_monitoring(yaw.monitor_offset(simulate_scada_log(7))).get_xlabel()
    'Time (UTC)'
    """
    ax = prepare_axes(ax)
    windows, time = result.details, result.details.time.values
    if "pooled_offset" in windows:
        ax.plot(time, windows.pooled_offset, ".-", color=GREEN, label="Equilibrium, pooled")
    for name, colour, label in (
        ("power", BLUE, "Power, own anemometer"),
        ("neighbours", SKY, "Power, neighbours"),
    ):
        if f"{name}_offset" in windows:
            offset, half = windows[f"{name}_offset"], 1.96 * windows[f"{name}_error"]
            ax.fill_between(time, offset - half, offset + half, color=colour, alpha=0.2, lw=0)
            ax.plot(time, offset, color=colour, label=label)
    ax.margins(y=0.25)
    # The crossings scatter widely in a calm window, and must not set the scale.
    ax.set_ylim(ax.get_ylim())
    if "crossing_offset" in windows:
        spread, label = windows.crossing_spread.values, "Crossings: median, spread"
        ax.errorbar(time, windows.crossing_offset, spread, fmt=".", color=GREY, lw=0.5, zorder=1, label=label)
    _mark_events(ax, result, labelled=True)
    ax.set_ylabel(f"Apparent offset, {result.window_days:g} days (deg)")
    return with_legend(ax, 3)


def plot_heading(result: Monitoring, ax: Axes) -> Axes:
    """Heading plus vane against the neighbours', day by day."""
    days = result.heading
    ax.plot(days.time, days.apart, ".", color=GREY, markersize=3, label="Daily median")
    ax.plot(days.time, days.level, color=BLUE, drawstyle="steps-mid", label="Stretch")
    # A north mark that was half a turn out for a week must not flatten the rest.
    low, high = np.nanquantile(days.apart, [0.05, 0.95])
    ax.set_ylim(low - 6, high + 6)
    _mark_events(ax, result, labelled=False)
    ax.set_ylabel("Heading against neighbours (deg)")
    return with_legend(ax)


def _mark_events(ax: Axes, result: Monitoring, labelled: bool) -> None:
    for kind, (colour, style) in _EVENT_STYLES.items():
        for number, event in enumerate(event for event in result.events if event.kind == kind):
            label = kind.capitalize() if labelled and not number else None
            ax.axvline(date2num(event.time), color=colour, linestyle=style, label=label)
            if labelled and np.isfinite(event.size):
                text, place = (
                    with_interval(event.size, event.size_interval, "+.1f", "°"),
                    (date2num(event.time), 0.98),
                )
                ax.text(
                    *place,
                    f" {text}",
                    transform=ax.get_xaxis_transform(),
                    va="top",
                    color=colour,
                    fontsize="small",
                )
    _date_axis(ax)


def north_figure(calibration: NorthCalibration) -> Figure:
    """Each turbine's corrections as bars along time, coloured round the compass and labelled in degrees."""
    figure = new_figure(11.0, 1.4 + 0.35 * len(calibration.turbines))
    ax = prepare_axes(figure.subplots())
    for row, stretches in enumerate(calibration.turbines.values()):
        whole = stretches[-1].end - stretches[0].start
        for one in stretches:
            start, end = date2num(one.start), date2num(one.end)
            colour = colormaps["twilight_shifted"](
                0.5 + np.sign(one.correction) * abs(one.correction / 720) ** 0.5
            )
            ax.barh(row, end - start, 0.7, start, color=colour, edgecolor=GREY)
            if one.end - one.start > whole / 25:
                ink = "black" if abs(one.correction) < 30 else "white"
                ax.text(
                    (start + end) / 2, row, f"{one.correction:+.1f}°", ha="center", va="center", color=ink
                )
    ax.set_yticks(range(len(calibration.turbines)), list(calibration.turbines), parse_math=False)
    ax.invert_yaxis()
    ax.grid(False)
    ax.set_title(f"Add to the heading for {'true' if calibration.true_north else 'a common'} north")
    _date_axis(ax)
    return figure


def with_legend(ax: Axes, columns: int = 3) -> Axes:
    """The axes with a legend above them."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        handlelength=1.2,
        columnspacing=1.2,
        fontsize="small",
    )
    return ax


def _date_axis(ax: Axes) -> None:
    locator = AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    ax.set_xlabel("Time (UTC)")
