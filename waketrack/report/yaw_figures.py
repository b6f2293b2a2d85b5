"""Figures of the methods that find misalignment from SCADA alone."""

from collections.abc import Callable, Mapping
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from waketrack.core.formatting import with_interval
from waketrack.core.result import Result
from waketrack.report.style import new_figure, plain_text, prepare_axes
from waketrack.scenes.scene import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from waketrack.yaw import AnemometerFit, Forecast, Monitoring, NorthCalibration, Optimum, StaticOffset

# --- Figures along time: the offset and its events, the heading, and the north calibration.

_EVENT_STYLES = {
    "vane slip": (VERMILION, "-"),
    "anemometer": (ORANGE, "--"),
    "north mark": (PURPLE, ":"),
    "slip or north mark": (PURPLE, "-."),
    "slip or anemometer": (ORANGE, "-."),
    "power loss": (VERMILION, ":"),
    "power gain": (GREEN, ":"),
}


@plain_text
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
    ax.set_ylabel(f"Apparent offset, {result.window_days:g} days (°)")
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
    ax.set_ylabel("Heading against neighbours (°)")
    return with_legend(ax)


def plot_level(result: Monitoring, ax: Axes) -> Axes:
    """The power against the neighbours', day by day."""
    days = 100 * result.level
    ax.plot(days.time, days.change, ".", color=GREY, markersize=3, label="Day")
    ax.plot(days.time, days.level, color=BLUE, drawstyle="steps-mid", label="Stretch")
    ax.set_ylim(days.level.min() - 20, days.level.max() + 20)
    _mark_events(ax, result, labelled=False)
    ax.set_ylabel("Power against neighbours (%)")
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


@plain_text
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
    ax.set_yticks(range(len(calibration.turbines)), list(calibration.turbines))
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


# --- Figures of the methods that find misalignment from SCADA alone.

__all__ = [
    "plot_anemometer",
    "plot_farm",
    "plot_forecast",
    "plot_forecast_errors",
    "plot_monitoring",
    "plot_offset_by_speed",
    "plot_optimum",
    "plot_static_offset",
]

_VANE = "Vane reading (°)"
_FORECAST_SAMPLES = 120


@plain_text
def plot_static_offset(result: StaticOffset, ax: Axes | None = None) -> Axes:
    """Draw power against the vane's reading, with the cosine law that was found.

    Parameters
    ----------
    result : StaticOffset
        From `static_offset`. The bands are its whole and its statistical interval.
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
    >>> plot_static_offset(yaw.static_offset(simulate_scada_log(5, offset=4))).get_xlabel()
    'Vane reading (°)'
    """
    ax = prepare_axes(ax)
    means = result.details
    ax.plot(means.vane, 100 * means.relative_power, "o", color=BLUE, markersize=4, label="Mean per degree")
    ax.plot(
        means.vane,
        100 * means.law,
        color=GREY if result.no_answer else ORANGE,
        label=f"cos^{result.exponent:.1f}",
    )
    if result.no_answer:
        _say_why(ax, result.no_answer)
    else:
        for interval in (result.offset_interval, result.offset_statistical_interval):
            low, high = -np.array(interval) / result.vane_slope
            ax.axvspan(low, high, color=VERMILION, alpha=0.13, linewidth=0)
        label = f"Offset {with_interval(result.offset, result.offset_interval, '+.1f', '°')}"
        ax.axvline(-result.offset / result.vane_slope, color=VERMILION, label=label)
    usual = "beside the neighbours" if result.neighbours else "at that wind"
    ax.set(xlabel=_VANE, ylabel=f"Power (% of usual {usual})")
    return with_legend(ax, 4)


def _say_why(ax: Axes, no_answer: str) -> None:
    text = fill(f"No answer: {no_answer.rpartition('. ')[0]}", 60)
    box = {"facecolor": "white", "alpha": 0.85, "edgecolor": VERMILION}
    ax.text(0.5, 0.04, text, transform=ax.transAxes, ha="center", va="bottom", fontsize="small", bbox=box)


@plain_text
def plot_offset_by_speed(result: StaticOffset | Optimum, ax: Axes | None = None) -> Axes:
    """Draw each wind-speed bin's offset with its 95 % interval.

    Parameters
    ----------
    result : StaticOffset or Optimum
        From `static_offset` or `find_optimum`. A cross on the axis marks a bin without an offset.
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
    >>> plot_offset_by_speed(yaw.static_offset(simulate_scada_log(5))).get_ylabel()
    'Offset (°)'
    """
    ax = prepare_axes(ax)
    speed = np.array([one.wind_speed for one in result.bins])
    if isinstance(result, Optimum):
        offset, high, low = -np.array([(one.peak, *one.peak_interval) for one in result.bins]).T
        if line := result.by_wind_speed:
            ax.plot(
                speed, line.intercept + line.slope * speed, "--", color=GREEN, label="Deflection function"
            )
    else:
        offset, low, high = np.array([(one.offset, *one.offset_interval) for one in result.bins]).T
    colour = GREY if result.no_answer else BLUE
    ax.vlines(speed, low, high, color=colour)
    ax.plot(
        speed,
        offset,
        "o",
        color=colour,
        label="Rejected fit" if result.no_answer else "Bin, statistical 95 %",
    )
    if (lacking := speed[np.isnan(offset)]).size:
        marks = ax.get_xaxis_transform()
        ax.plot(lacking, np.full(lacking.size, 0.04), "x", color=GREY, transform=marks, label="No maximum")
    if np.isfinite(result.offset):
        ax.axhspan(*result.offset_interval, color=VERMILION, alpha=0.13, linewidth=0)
        ax.axhline(result.offset, color=VERMILION, label="This method, all bins (95 %)")
    ax.set(xlabel="Wind speed (m/s)", ylabel="Offset (°)")
    return with_legend(ax)


@plain_text
def plot_optimum(result: Optimum, ax: Axes | None = None) -> Axes:
    """Draw each wind-speed bin's parabola, with a triangle at its peak.

    Parameters
    ----------
    result : Optimum
        From `find_optimum`.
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
    >>> plot_optimum(yaw.find_optimum(simulate_scada_log(5))).get_xlabel()
    'Vane reading (°)'
    """
    ax = prepare_axes(ax)
    vane = result.details.vane.values
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(result.bins)))
    for one, colour, mean, parabola in zip(
        result.bins,
        colours,
        100 * result.details["mean"].values,
        100 * result.details.parabola.values,
        strict=True,
    ):
        ax.plot(vane, mean, ".", color=colour, markersize=3, alpha=0.6)
        ax.plot(vane, parabola, color=colour, label=f"{one.wind_speed:g} m/s")
        ax.plot(
            np.nan if result.no_answer else one.peak,
            np.interp(one.peak, vane, parabola),
            "v",
            color=colour,
            markeredgecolor="white",
            zorder=3,
        )
    if result.no_answer:
        _say_why(ax, result.no_answer)
    ax.set(xlabel=_VANE, ylabel=f"{result.response.replace('_', ' ').capitalize()} (% of usual at that wind)")
    return with_legend(ax, 6)


@plain_text
def plot_anemometer(result: AnemometerFit, ax: Axes | None = None) -> Axes:
    """Draw the anemometer's error against the vane's reading, before and after the correction.

    Parameters
    ----------
    result : AnemometerFit
        From `fit_anemometer`.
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
    >>> plot_anemometer(yaw.fit_anemometer(simulate_scada_log(2))).get_xlabel()
    'Vane reading (°)'
    """
    ax = prepare_axes(ax)
    means = result.details.isel(vane=result.details.rows.values >= min(10, int(result.details.rows.max())))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(means.vane, means.before, "o", color=ORANGE, markersize=4, label="As logged")
    ax.plot(means.vane, means.after, "s", color=BLUE, markersize=4, label="Corrected")
    ax.set(xlabel=_VANE, ylabel="Free less nacelle wind speed (m/s)")
    return with_legend(ax)


@plain_text
def plot_forecast(result: Forecast, ax: Axes | None = None) -> Axes:
    """Draw the first test samples: the vane's reading and the hybrid forecast.

    Parameters
    ----------
    result : Forecast
        From `forecast_yaw_error`.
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
    >>> plot_forecast(yaw.forecast_yaw_error(simulate_scada_log(0.3))).get_ylabel()
    'Vane reading (°)'
    """
    ax = prepare_axes(ax)
    shown = result.details.isel(time=slice(_FORECAST_SAMPLES))
    ax.plot(shown.observed, color=GREY, linewidth=1, label="Observed")
    ax.plot(shown.hybrid, color=BLUE, label="Hybrid forecast")
    ax.set(xlabel=f"Test sample (steps of {result.horizon:g} s)", ylabel=_VANE)
    return with_legend(ax)


@plain_text
def plot_forecast_errors(result: Forecast, ax: Axes | None = None) -> Axes:
    """Draw each model's root mean square error, the baselines in grey.

    Parameters
    ----------
    result : Forecast
        From `forecast_yaw_error`.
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
    >>> plot_forecast_errors(yaw.forecast_yaw_error(simulate_scada_log(0.3))).get_xlabel()
    'Root mean square error (°)'
    """
    ax = prepare_axes(ax)
    colours = [GREY if name.startswith(("persistence", "mean")) else BLUE for name in result.scores]
    bars = ax.barh(list(result.scores), [score.rmse for score in result.scores.values()], color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set_xlabel("Root mean square error (°)")
    return ax


_PANELS: dict[type, tuple[Callable[..., Axes], ...]] = {
    StaticOffset: (plot_static_offset, plot_offset_by_speed),
    Optimum: (plot_optimum, plot_offset_by_speed),
    AnemometerFit: (plot_anemometer,),
    Monitoring: (plot_monitoring,),
    Forecast: (plot_forecast, plot_forecast_errors),
}


@plain_text
def plot_farm(results: Mapping[str, Result]) -> Figure:
    """Draw one row of panels for each turbine's result of a yaw method.

    Parameters
    ----------
    results : mapping of str to Result
        By turbine name, such as the `turbines` of `for_each_turbine`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure.

    Examples
    --------
    >>> from waketrack import yaw
    >>> from waketrack.simulate import simulate_scada_log
    >>> len(plot_farm({"T1": yaw.static_offset(simulate_scada_log(5))}).axes)
    2
    """
    wide = any(isinstance(result, Monitoring) and result.level for result in results.values())
    figure = new_figure(16.0 if wide else 11.0, 3.8 * len(results))
    rows = figure.subfigures(len(results), squeeze=False)[:, 0]
    for row, (name, result) in zip(rows, results.items(), strict=True):
        panels = _PANELS[type(result)]
        if isinstance(result, Monitoring) and result.heading:
            panels = (*panels, plot_heading)
        if isinstance(result, Monitoring) and result.level:
            panels = (*panels, plot_level)
        for panel, ax in zip(panels, row.subplots(1, len(panels), squeeze=False)[0], strict=True):
            panel(result, ax)
        row.suptitle(name, fontweight="bold")
    return figure
