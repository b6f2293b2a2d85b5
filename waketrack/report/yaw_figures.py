"""Figures of the methods that find misalignment from SCADA alone."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure

from waketrack.core.result import Result
from waketrack.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, new_figure, prepare_axes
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
    """Power against the vane's reading, with the cosine law that was found."""
    ax = prepare_axes(ax)
    vane, power = result.details.vane.values, result.details.relative_power.values
    law = np.cos(np.radians(result.vane_slope * vane + result.offset)) ** result.exponent
    weights = result.details.rows.values
    ax.plot(vane, 100 * power, "o", color=BLUE, markersize=4, label="Mean per degree")
    ax.plot(
        vane,
        100 * law * (weights @ power) / (weights @ law),
        color=ORANGE,
        label=f"cos$^{{{result.exponent:.1f}}}$",
    )
    ax.axvspan(
        *(-np.array(result.offset_interval) / result.vane_slope), color=VERMILION, alpha=0.2, linewidth=0
    )
    ax.axvline(
        -result.offset / result.vane_slope, color=VERMILION, label=f"Peak: offset {result.offset:+.1f} deg"
    )
    ax.set(xlabel=_VANE, ylabel="Power (% of usual at that wind)")
    return _with_legend(ax)


def plot_offset_by_speed(result: StaticOffset | Optimum, ax: Axes | None = None) -> Axes:
    """Each wind-speed bin's offset with its 95 % interval. A cross on the axis marks a bin without one."""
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
    ax.vlines(speed, low, high, color=BLUE)
    ax.plot(speed, offset, "o", color=BLUE, label="Bin, 95 % interval")
    if (lacking := speed[np.isnan(offset)]).size:
        marks = ax.get_xaxis_transform()
        ax.plot(lacking, np.full(lacking.size, 0.04), "x", color=GREY, transform=marks, label="No maximum")
    if np.isfinite(result.offset):
        ax.axhline(result.offset, color=VERMILION, label="All bins")
    ax.set(xlabel="Wind speed (m/s)", ylabel="Offset (deg)")
    return _with_legend(ax)


def plot_optimum(result: Optimum, ax: Axes | None = None) -> Axes:
    """Each wind-speed bin's parabola, with a triangle at its peak."""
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
            one.peak,
            np.interp(one.peak, vane, parabola),
            "v",
            color=colour,
            markeredgecolor="white",
            zorder=3,
        )
    ax.set(xlabel=_VANE, ylabel=f"{result.response.replace('_', ' ').capitalize()} (% of usual at that wind)")
    return _with_legend(ax, 6)


def plot_anemometer(result: AnemometerFit, ax: Axes | None = None) -> Axes:
    """The anemometer's error against the vane's reading, before and after the correction."""
    ax = prepare_axes(ax)
    means = result.details.isel(vane=result.details.rows.values >= min(10, int(result.details.rows.max())))
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(means.vane, means.before, "o", color=ORANGE, markersize=4, label="As logged")
    ax.plot(means.vane, means.after, "s", color=BLUE, markersize=4, label="Corrected")
    ax.set(xlabel=_VANE, ylabel="Free less nacelle wind speed (m/s)")
    return _with_legend(ax)


def plot_monitoring(result: Monitoring, ax: Axes | None = None) -> Axes:
    """The offset in moving windows, with the changes that were found."""
    ax = prepare_axes(ax)
    windows, time = result.details, result.details.time.values
    if "pooled_offset" in windows:
        ax.plot(time, windows.pooled_offset, ".-", color=GREEN, label="Equilibrium, pooled")
    if "power_offset" in windows:
        half = 1.96 * windows.power_error
        ax.fill_between(
            time, windows.power_offset - half, windows.power_offset + half, color=SKY, alpha=0.4, lw=0
        )
        ax.plot(time, windows.power_offset, color=BLUE, label="Power")
    ax.margins(y=0.25)
    # The crossings scatter widely in a calm window, and must not set the scale.
    ax.set_ylim(ax.get_ylim())
    if "crossing_offset" in windows:
        spread, label = windows.crossing_spread.values, "Crossings: median, spread"
        ax.errorbar(time, windows.crossing_offset, spread, fmt=".", color=GREY, lw=0.5, zorder=1, label=label)
    events: list[tuple[Any, str, str, str]] = [
        (result.changes, VERMILION, "-", "Offset change"),
        (result.sensor_changes, ORANGE, "--", "Anemometer change"),
        (result.heading_jumps, PURPLE, ":", "Heading jump"),
    ]
    for found, colour, style, label in events:
        for number, event in enumerate(found):
            ax.axvline(date2num(event.time), color=colour, linestyle=style, label=None if number else label)
    _date_axis(ax)
    ax.set_ylabel(f"Offset, {result.window_days:g}-day window (deg)")
    return _with_legend(ax, 4)


def plot_forecast(result: Forecast, ax: Axes | None = None) -> Axes:
    """The first test samples: the vane's reading and the hybrid forecast."""
    ax = prepare_axes(ax)
    shown = result.details.isel(time=slice(_FORECAST_SAMPLES))
    ax.plot(shown.observed, color=GREY, linewidth=1, label="Observed")
    ax.plot(shown.hybrid, color=BLUE, label="Hybrid forecast")
    ax.set(xlabel=f"Test sample (steps of {result.horizon:g} s)", ylabel=_VANE)
    return _with_legend(ax)


def plot_forecast_errors(result: Forecast, ax: Axes | None = None) -> Axes:
    """Each model's root mean square error, the baselines in grey."""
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
    """One row of panels for each turbine's result of one yaw method."""
    figure = new_figure(11.0, 3.8 * len(results))
    rows = figure.subfigures(len(results), squeeze=False)[:, 0]
    for row, (name, result) in zip(rows, results.items(), strict=True):
        panels = _PANELS[type(result)]
        for panel, ax in zip(panels, row.subplots(1, len(panels), squeeze=False)[0], strict=True):
            panel(result, ax)
        row.suptitle(name, fontweight="bold", parse_math=False)
    return figure


def _with_legend(ax: Axes, columns: int = 3) -> Axes:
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
