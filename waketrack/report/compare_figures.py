"""Figures of a comparison."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from waketrack.compare import Comparison, FarmComparison
from waketrack.compare.results import SOURCE_NAMES
from waketrack.core.errors import InsufficientDataError
from waketrack.core.result import Result
from waketrack.inputs.reread import Snapshot
from waketrack.report.style import new_figure, plain_text, prepare_axes
from waketrack.report.wake_figures import plot_binned_paths, plot_snapshot
from waketrack.scenes.scene import BLUE, GREEN, GREY, ORANGE, SKY, VERMILION

# More blocks than this are drawn small and without error bars.
_MANY = 300
_LEGEND: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "frameon": False,
    "fontsize": "small",
}


@plain_text
def plot_vane_against_wake(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Plot each block's misalignment by the wake against the vane's mean, with the line and a sound vane's.

    Parameters
    ----------
    comparison : Comparison
        From `compare_vane` with a tracked wake. Without one, InsufficientDataError is raised.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import compare_vane, track_scans
    >>> from waketrack.simulate import Scenario, simulate_campaign
    >>> made = simulate_campaign(Scenario(blocks=3))
    >>> wake = track_scans(made.scans, made.settings, made.mast)
    >>> plot_vane_against_wake(compare_vane(made.scada, wake)).get_xlabel()
    'Vane (°)'
    """
    pairs, ax = _pairs(comparison), prepare_axes(ax)
    used, others = (pairs.isel(block=which) for which in (pairs.used.values, ~pairs.used.values))
    readings = np.array([used.vane.min(), used.vane.max()])
    ax.plot(readings, readings, "--", color=GREY, linewidth=1.2, label="A sound vane")
    wake = next(each for each in comparison.estimates if each.source == pairs.attrs["source"])
    if np.isfinite(wake.slope):
        label = f"Slope {wake.slope:.2f}, offset {wake.offset:+z.1f}°"
        ax.plot(readings, wake.slope * readings + wake.offset, color=VERMILION, label=label, zorder=4)
    if used.sizes["block"] > _MANY:
        ax.plot(used.vane, used.misalignment, ".", color=BLUE, markersize=2, alpha=0.4, label="Blocks")
    else:
        errors = used.misalignment_error, used.vane_error.fillna(0)
        style: dict[str, Any] = {"fmt": "o", "color": BLUE, "markersize": 4, "elinewidth": 0.8}
        ax.errorbar(used.vane, used.misalignment, *errors, label="Blocks ± 1 s.e.", **style)
    if others.vane.count():
        ax.plot(others.vane, others.misalignment, "x", color=ORANGE, markersize=4, label="Left out", zorder=1)
    ax.set(xlabel="Vane (°)", ylabel=f"Misalignment by the {SOURCE_NAMES[wake.source]} (°)")
    ax.legend(ncols=2, **_LEGEND)
    return ax


@plain_text
def plot_misalignments(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Plot the misalignment by the wake, the vane and the mast over time, on the lidar's clock.

    Parameters
    ----------
    comparison : Comparison
        From `compare_vane` with a tracked wake. Without one, InsufficientDataError is raised.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import compare_vane, track_scans
    >>> from waketrack.simulate import Scenario, simulate_campaign
    >>> made = simulate_campaign(Scenario(blocks=3))
    >>> wake = track_scans(made.scans, made.settings, made.mast)
    >>> plot_misalignments(compare_vane(made.scada, wake)).get_xlabel()
    'Start of the block (UTC)'
    """
    pairs, ax = _pairs(comparison), prepare_axes(ax)
    time, few = pairs.block.values, pairs.sizes["block"] <= _MANY
    # A line across lost blocks would show values that nobody measured.
    gaps = np.flatnonzero(np.diff(time) > np.diff(time).min()) + 1
    ax.axhline(0, color=GREY, linewidth=0.8)
    for name, label, colour, marker in (
        ("vane", "Vane", ORANGE, "s"),
        ("mast", "Mast less heading", GREEN, "^"),
        ("misalignment", SOURCE_NAMES[pairs.attrs["source"]].capitalize(), BLUE, "o"),
    ):
        if name in pairs and pairs[name].count():
            series = np.insert(time, gaps, time[gaps]), np.insert(pairs[name].values, gaps, np.nan)
            ax.plot(
                *series, color=colour, marker=marker, markersize=3.5 if few else 1, lw=0.8 * few, label=label
            )
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set(xlabel="Start of the block (UTC)", ylabel="Misalignment, clockwise (°)")
    ax.legend(ncols=3, markerscale=1 if few else 4, **_LEGEND)
    return ax


@plain_text
def plot_estimates(
    comparison: Comparison, ax: Axes | None = None, quantity: Literal["offset", "slope"] = "offset"
) -> Axes:
    """Plot each source's offset or slope with its 95 % interval, whose thick part is from the scatter alone.

    Parameters
    ----------
    comparison : Comparison
        From `compare_vane`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.
    quantity : {"offset", "slope"}
        Which of the two to show.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import compare_vane
    >>> from waketrack.simulate import simulate_scada_log
    >>> found = compare_vane(simulate_scada_log(10, offset=6.0))
    >>> [label.get_text() for label in plot_estimates(found).get_yticklabels()]
    ['Power', 'Flow equilibrium']
    """
    rows = [
        (SOURCE_NAMES[each.source].capitalize(), each)
        for each in comparison.estimates
        if np.isfinite(getattr(each, quantity)) or (each.no_answer and quantity == "offset")
    ]
    return _plot_intervals(rows, quantity, prepare_axes(ax))


def _plot_intervals(rows: Sequence[tuple[str, Result]], quantity: str, ax: Axes) -> Axes:
    shown = [each for _, each in rows]
    labels = [name + " (no answer)" * bool(np.isnan(getattr(each, quantity))) for name, each in rows]
    ax.axvline(float(quantity == "slope"), linestyle="--", color=GREY, linewidth=1.2, label="Sound")
    places = np.arange(len(shown))
    for interval, colour, width, label in (
        ("interval", SKY, 2, "All errors"),
        ("statistical_interval", BLUE, 6, "Scatter alone"),
    ):
        ends = np.reshape([getattr(each, f"{quantity}_{interval}") for each in shown], (-1, 2))
        ax.hlines(places, *ends.T, color=colour, linewidth=width, label=label)
    ax.plot([getattr(each, quantity) for each in shown], places, "|", color="black", markersize=14, mew=1.5)
    ax.set_yticks(places, labels)
    ax.set(
        ylim=(max(len(shown), 1) - 0.4, -0.6), xlabel="Offset (°)" if quantity == "offset" else "Slope (°/°)"
    )
    ax.grid(axis="y", visible=False)
    ax.margins(x=0.08)
    ax.legend(ncols=3, columnspacing=1.2, handlelength=1.6, **_LEGEND)
    return ax


@plain_text
def plot_overview(comparison: Comparison, snapshot: Snapshot) -> Figure:
    """The method in three panels: a snapshot with its fit, the binned paths, and vane against wake."""
    figure = new_figure(13.5, 4.3)
    panels = figure.subfigures(1, 3, squeeze=False, width_ratios=(1.15, 1.1, 0.95), wspace=0.04)[0]
    plot_snapshot(*snapshot, panels[0].add_subplot())
    plot_binned_paths(comparison.binned_paths, panels[1].add_subplot())
    plot_vane_against_wake(comparison, panels[2].add_subplot())
    titles = ("Find the wake in each scan", "Follow its path", "Check the vane against it")
    for panel, title in zip(panels, titles, strict=True):
        panel.suptitle(title, fontweight="bold")
    return figure


@plain_text
def plot_comparison(comparison: Comparison | FarmComparison) -> Figure:
    """Plot the estimates of offset and slope and, if there is a wake, the vane against it.

    Parameters
    ----------
    comparison : Comparison or FarmComparison
        For a farm, the figure has each turbine's offset instead, ranked by the energy at stake.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, for `save_figure`.

    Examples
    --------
    >>> from waketrack import compare_vane
    >>> from waketrack.simulate import simulate_scada_log
    >>> found = compare_vane(simulate_scada_log(10, offset=6.0))
    >>> len(plot_comparison(found).axes)
    2
    """
    if isinstance(comparison, FarmComparison):
        figure = new_figure(6.4, min(1.3 + 0.3 * len(comparison.ranking), 60))
        rows = [(rank.turbine, rank) for rank in comparison.ranking]
        _plot_intervals(rows, "offset", prepare_axes(figure.add_subplot()))
        return figure
    if not comparison.pairs:
        figure = new_figure(6.0, 5.0)
        axes = figure.subplot_mosaic("o;s")
    else:
        figure = new_figure(11.0, 4.8)
        axes = figure.subplot_mosaic("wo;ws")
        plot_vane_against_wake(comparison, axes["w"])
    plot_estimates(comparison, axes["o"], "offset")
    plot_estimates(comparison, axes["s"], "slope")
    return figure


def _pairs(comparison: Comparison) -> xr.Dataset:
    if not comparison.pairs:
        raise InsufficientDataError(None, "the vane was not compared with a wake", "See `skipped` for why")
    return comparison.pairs
