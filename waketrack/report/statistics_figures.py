"""Figures of the wake's recovery, growth, deflection, meandering and mean field."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from matplotlib.typing import ColorType

from waketrack.core.arrays import Floats
from waketrack.report.style import COLOURS, new_figure, plain_text, prepare_axes
from waketrack.scenes.scene import GREY
from waketrack.wake.statistics.gaussian_model import gaussian_wake
from waketrack.wake.statistics.meandering import LIMITS
from waketrack.wake.statistics.results import WakeGroup, WakeStatistics

Panel = Callable[[WakeStatistics, Axes], None]

_DISTANCE = "Distance along the wind (D)"
_MAX_LABELLED = 12


@plain_text
def plot_wake_statistics(statistics: WakeStatistics) -> Figure:
    """Plot the recovery, growth, thrust, deflection and meandering, as far as the scan shows them.

    Bars are 95 % intervals, and lines are the fitted Gaussian model.

    Parameters
    ----------
    statistics : WakeStatistics
        From `wake_statistics` or `analyse_wake`.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each quantity, and a colour for each group.

    Examples
    --------
    >>> from waketrack import Settings, track_planes, wake_statistics
    >>> x, y = xr.DataArray([400.0, 600, 800], dims="x"), xr.DataArray(np.arange(-250.0, 251, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 900 / x * np.exp(-((y / (40 + x / 25)) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> [ax.get_title() for ax in plot_wake_statistics(wake_statistics(result)).axes]
    ['Recovery', 'Growth', 'Thrust']
    """
    shown = panels(statistics)
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    figure = new_figure(4.4 * columns, 3.5 * rows + 0.4 * bool(statistics.by))
    for place, (title, panel) in enumerate(shown.items(), 1):
        panel(statistics, ax := prepare_axes(figure.add_subplot(rows, columns, place)))
        ax.set_title(title, fontsize="medium")
    if statistics.by and len(statistics.groups) <= _MAX_LABELLED:
        marks = [
            Line2D([], [], color=colour, marker="o", linestyle="") for _, colour in _coloured(statistics)
        ]
        labels = [f"{group.label} ({group.blocks})" for group in statistics.groups]
        across = max(columns - len(statistics.by) + 1, 1)
        figure.legend(
            marks, labels, loc="outside lower center", ncols=across, frameon=False, fontsize="small"
        )
    return figure


@plain_text
def plot_wake_field(field: xr.Dataset) -> Figure:
    """Plot a field's mean wind and its standard deviation from above, at the height nearest to the hub's.

    Parameters
    ----------
    field : xarray.Dataset
        One of `wake_fields`.

    Returns
    -------
    matplotlib.figure.Figure
        Two maps, in which undersampled cells are blank.

    Examples
    --------
    >>> u = xr.DataArray(np.full((3, 2, 1), 8.0), {"x": [100, 200, 300], "y": [-50, 50], "z": [0]})
    >>> field = xr.Dataset({"u": u, "u_variance": u / 20}, attrs={"rotor_diameter": 100})
    >>> plot_wake_field(field).axes[0].get_ylabel()
    'y, left (D)'
    """
    diameter = field.attrs["rotor_diameter"]
    seen = field.dropna("z", how="all", subset=["u"])
    level = seen.isel(z=int(np.abs(seen["z"].values).argmin()))
    aspect = max(np.ptp(level["y"].values), diameter) / float(level["x"].max())
    figure = new_figure(8.0, float(np.clip(3.6 * aspect, 1.5, 5.0)) + 1.8)
    maps = ((level["u"], "viridis", "Mean"), (level["u_variance"] ** 0.5, "magma", "Standard deviation"))
    for ax, (values, colours, name) in zip(figure.subplots(1, 2, sharey=True), maps, strict=True):
        mesh = ax.pcolormesh(level["x"] / diameter, level["y"] / diameter, values.T, cmap=colours)
        ax.plot([0, 0], [-0.5, 0.5], color="black", linewidth=3, clip_on=False)
        ax.set(xlabel="x, along the rotor axis (D)", ylabel="y, left (D)", aspect="equal")
        ax.label_outer()
        figure.colorbar(mesh, label=f"{name} of u (m/s)", location="bottom", shrink=0.7)
    title = f"{field.attrs.get('title', 'Mean wind')}, {float(level['z']):+z.0f} m from hub height"
    figure.suptitle(title, fontsize="medium")
    figure.set_layout_engine("compressed")
    return figure


def panels(statistics: WakeStatistics) -> dict[str, Panel]:
    """Those that have something to show, by their titles."""
    details = statistics.details
    possible = {
        "Recovery": (_recovery, "depth"),
        "Growth": (_growth, "width"),
        "Thrust": (_thrust, "implied_thrust"),
        "Deflection": (_deflection, "deflection"),
        "Meandering": (_amplitude, "meander_y"),
        "Spectrum of the meandering": (_spectrum, "spectrum"),
    }
    shown: dict[str, Panel] = {
        title: panel for title, (panel, name) in possible.items() if details[name].count()
    }
    if statistics.deflection_slopes and not statistics.by:
        shown["Deflection"] = _deflection_by_misalignment
    return shown


def _coloured(statistics: WakeStatistics) -> Iterator[tuple[WakeGroup, ColorType]]:
    count = len(statistics.groups)
    colours = COLOURS if count <= len(COLOURS) else colormaps["turbo"](np.linspace(0.05, 0.95, count))
    return zip(statistics.groups, colours, strict=False)


def _along(group: WakeGroup, name: str) -> Floats:
    return np.array([getattr(station, name) for station in group.stations])


def _points(
    statistics: WakeStatistics, ax: Axes, name: str, label: str, marker: str = "o", hollow: bool = False
) -> None:
    """Each group's values with their intervals; in the legend once, if there are any."""
    face = "white" if hollow else None
    for group, colour in _coloured(statistics):
        values = _along(group, name)
        margin = _along(group, f"{name}_interval")[:, 1] - values
        ax.errorbar(
            _along(group, "distance"), values, margin, fmt=marker, color=colour, ms=4.5, lw=0.8, mfc=face
        )
    if any(np.isfinite(_along(group, name)).any() for group in statistics.groups):
        ax.plot([], [], marker, color=GREY if statistics.by else COLOURS[0], ms=4.5, label=label, mfc=face)
    ax.set_xlabel(_DISTANCE)


def _model(statistics: WakeStatistics, ax: Axes, name: str) -> None:
    for group, colour in _coloured(statistics):
        if model := group.model:
            distance = _along(group, "distance")
            x = np.linspace(
                np.fmax(model.near_wake_length, np.nanmin(distance) - 0.3), np.nanmax(distance) + 0.3
            )
            rotor = model.near_wake_length, model.thrust_coefficient, model.misalignment
            ax.plot(x, gaussian_wake(x, model.growth_rate, *rotor)[name], color=colour, linewidth=1)
    if any(group.model for group in statistics.groups):
        ax.plot([], [], color=GREY if statistics.by else COLOURS[0], linewidth=1, label="Gaussian model")


def _finish(ax: Axes, label: str, from_zero: bool = True) -> None:
    ax.set_ylabel(label)
    low, high = ax.get_ylim()
    # Room for the legend.
    ax.set_ylim(
        low := 0 if from_zero else low, high + (high - low) * 0.11 * len(ax.get_legend_handles_labels()[0])
    )
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _recovery(statistics: WakeStatistics, ax: Axes) -> None:
    _points(statistics, ax, "depth", "Depth")
    if len(statistics.groups) == 1:
        _points(statistics, ax, "meandering_depth", "In the meandering frame", hollow=True)
        _points(statistics, ax, "rotor_deficit", "Over a rotor", "s")
    _model(statistics, ax, "depth")
    _finish(ax, "Deficit over the free wind")


def _growth(statistics: WakeStatistics, ax: Axes) -> None:
    _points(statistics, ax, "width", "Fixed frame")
    if len(statistics.groups) == 1:
        _points(statistics, ax, "meandering_width", "Meandering frame", hollow=True)
    _model(statistics, ax, "width_y")
    _finish(ax, "Width as a standard deviation (D)")


def _thrust(statistics: WakeStatistics, ax: Axes) -> None:
    _points(statistics, ax, "implied_thrust", "From the momentum deficit")
    for group, colour in _coloured(statistics):
        if np.isfinite(group.given_thrust):
            ax.axhline(group.given_thrust, color=colour, linestyle="--", linewidth=1)
    if statistics.details["given_thrust"].count():
        ax.plot([], [], "--", color=GREY if statistics.by else COLOURS[0], linewidth=1, label="Given")
    _finish(ax, "Thrust coefficient along the wind")


def _deflection(statistics: WakeStatistics, ax: Axes) -> None:
    _points(statistics, ax, "deflection", "Measured")
    _model(statistics, ax, "deflection")
    ax.axhline(0, color=GREY, linewidth=0.6)
    _finish(ax, "Left of the wind's line (D)", False)


def _deflection_by_misalignment(statistics: WakeStatistics, ax: Axes) -> None:
    details, slopes = statistics.details, statistics.deflection_slopes
    for each, colour in zip({at: slopes[at] for at in (len(slopes) - 1, 0)}.values(), COLOURS, strict=False):
        angle, aside = details["block_misalignment"], details["block_deflection"].sel(station=each.station)
        label = f"At {each.station:g} D: {each.slope:+z.4f} D per degree"
        alpha = float(np.clip(200 / angle.size, 0.05, 0.8))
        ax.plot(angle, aside, ".", color=colour, alpha=alpha, rasterized=True)
        angle = angle.where(aside.notnull())
        ends = np.array([angle.min(), angle.max()])
        ax.plot(
            ends, float(aside.mean()) + each.slope * (ends - float(angle.mean())), color=colour, label=label
        )
    ax.set_xlabel("Misalignment (°)")
    _finish(ax, "Left of the wind's line (D)", False)


def _amplitude(statistics: WakeStatistics, ax: Axes) -> None:
    _points(statistics, ax, "meander_y", "Sideways")
    if len(statistics.groups) == 1:
        _points(statistics, ax, "meander_z", "Up and down", "^", hollow=True)
    _finish(ax, "Standard deviation of the centre (D)")


def _spectrum(statistics: WakeStatistics, ax: Axes) -> None:
    stations = set()
    for index, (group, colour) in enumerate(_coloured(statistics)):
        if np.isfinite(group.meander_station):
            spectrum = (
                statistics.details["spectrum"][index].sel(station=group.meander_station).dropna("strouhal")
            )
            ax.plot(spectrum["strouhal"], spectrum / group.meander_amplitude**2, color=colour, linewidth=1.2)
            stations.add(group.meander_station)
    high = float(np.nanmax([group.strouhal_range[1] for group in statistics.groups]))
    ax.axvspan(high, end := 2 * max(high, LIMITS.fastest), color="#e6e6e6", label="Too fast for the scan")
    ax.set(xscale="log", xlabel="Strouhal number f D / U")
    ax.set_xlim(right=end)
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    _finish(ax, "f S(f) / variance" + f", at {min(stations, default=0):g} D" * (len(stations) == 1))
