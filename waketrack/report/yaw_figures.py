"""Figures of the methods that find misalignment from SCADA alone."""

from collections.abc import Callable, Mapping
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from waketrack.core.formatting import with_interval
from waketrack.core.result import Result
from waketrack.report.style import BLUE, GREEN, GREY, ORANGE, VERMILION, new_figure, prepare_axes
from waketrack.report.yaw_timelines import plot_heading, plot_monitoring, with_legend
from waketrack.yaw import AnemometerFit, Forecast, Monitoring, Optimum, StaticOffset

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

_VANE = "Vane reading (deg)"
_FORECAST_SAMPLES = 120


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
    'Vane reading (deg)'
    """
    ax = prepare_axes(ax)
    means = result.details
    ax.plot(means.vane, 100 * means.relative_power, "o", color=BLUE, markersize=4, label="Mean per degree")
    ax.plot(
        means.vane,
        100 * means.law,
        color=GREY if result.no_answer else ORANGE,
        label=f"cos$^{{{result.exponent:.1f}}}$",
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
    'Offset (deg)'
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
        ax.axhline(result.offset, color=VERMILION, label="All bins, whole 95 %")
    ax.set(xlabel="Wind speed (m/s)", ylabel="Offset (deg)")
    return with_legend(ax)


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
    'Vane reading (deg)'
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
    'Vane reading (deg)'
    """
    ax = prepare_axes(ax)
    means = result.details.isel(vane=result.details.rows.values >= min(10, int(result.details.rows.max())))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(means.vane, means.before, "o", color=ORANGE, markersize=4, label="As logged")
    ax.plot(means.vane, means.after, "s", color=BLUE, markersize=4, label="Corrected")
    ax.set(xlabel=_VANE, ylabel="Free less nacelle wind speed (m/s)")
    return with_legend(ax)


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
    'Vane reading (deg)'
    """
    ax = prepare_axes(ax)
    shown = result.details.isel(time=slice(_FORECAST_SAMPLES))
    ax.plot(shown.observed, color=GREY, linewidth=1, label="Observed")
    ax.plot(shown.hybrid, color=BLUE, label="Hybrid forecast")
    ax.set(xlabel=f"Test sample (steps of {result.horizon:g} s)", ylabel=_VANE)
    return with_legend(ax)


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
    'Root mean square error (deg)'
    """
    ax = prepare_axes(ax)
    colours = [GREY if name.startswith(("persistence", "mean")) else BLUE for name in result.scores]
    bars = ax.barh(list(result.scores), [score.rmse for score in result.scores.values()], color=colours)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.margins(x=0.12)
    ax.invert_yaxis()
    ax.set_xlabel("Root mean square error (deg)")
    return ax


_PANELS: dict[type, tuple[Callable[..., Axes], ...]] = {
    StaticOffset: (plot_static_offset, plot_offset_by_speed),
    Optimum: (plot_optimum, plot_offset_by_speed),
    AnemometerFit: (plot_anemometer,),
    Monitoring: (plot_monitoring,),
    Forecast: (plot_forecast, plot_forecast_errors),
}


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
    figure = new_figure(11.0, 3.8 * len(results))
    rows = figure.subfigures(len(results), squeeze=False)[:, 0]
    for row, (name, result) in zip(rows, results.items(), strict=True):
        panels = _PANELS[type(result)]
        if isinstance(result, Monitoring) and result.heading:
            panels = (*panels, plot_heading)
        for panel, ax in zip(panels, row.subplots(1, len(panels), squeeze=False)[0], strict=True):
            panel(result, ax)
        row.suptitle(name, fontweight="bold", parse_math=False)
    return figure
