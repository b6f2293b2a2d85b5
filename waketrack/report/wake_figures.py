"""Figures of a tracking result. Paths are seen from above, with the wind from the left and +y up."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.core.times import block_length
from waketrack.report.style import plain_text, prepare_axes
from waketrack.scenes.scene import BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from waketrack.wake.provenance import settings_of

# Diverging through grey, not white, so that the aligned case stays visible.
_BY_ANGLE = LinearSegmentedColormap.from_list("angle", ["#003f66", SKY, "#888888", ORANGE, "#992f00"])
_FLAG_COLOURS = dict(
    zip(list(BlockStatus)[1:], (SKY, GREY, PURPLE, ORANGE, "black", GREEN, VERMILION), strict=False)
)
# More error bars than this hide one another.
_MAX_ERROR_BARS = 300
_Y_LABEL = "y, left looking downstream (m)"


@plain_text
def plot_binned_paths(binned: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot the mean paths by vane angle with their standard errors, as figure 8 of Trujillo et al. (2016).

    Parameters
    ----------
    binned : xarray.Dataset
        As `bin_paths` gives it.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import Settings, bin_paths, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> ax = plot_binned_paths(bin_paths(result, xr.DataArray([7.0], {"block": result.block})))
    >>> ax.get_legend_handles_labels()[1]
    ['+6° (1)']
    """
    ax = _path_axes(ax)
    scale = _symmetric(binned.vane.values)
    for index in np.argsort(binned.vane.values):
        row = binned.isel(vane=index)
        vane = float(row.vane)
        label = f"{vane:+g}° ({int(row.blocks)})" if vane else f"0° ({int(row.blocks)})"
        style: dict[str, Any] = {"color": _BY_ANGLE(scale(vane)), "label": label}
        ax.errorbar(row.station, row.path_y, row.path_y_error, marker="o", markersize=4, capsize=2, **style)
    ax.legend(
        title="Vane (blocks)", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small"
    )
    return ax


@plain_text
def plot_paths(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each block's path from above, coloured by its misalignment; grey where the block has none.

    Parameters
    ----------
    result : xarray.Dataset
        One turbine's tracking result; only its blocks are used.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> plot_paths(result).get_ylabel()
    'y, left looking downstream (m)'
    """
    ax = _path_axes(ax)
    paths = result.path_y.transpose("block", "station").values
    stations = np.broadcast_to(result.station.values, paths.shape)
    angle = result.misalignment.values
    scale, known = _symmetric(angle), np.isfinite(angle).any()
    colours = _BY_ANGLE.with_extremes(bad="#d0d0d0" if known else BLUE)(scale(np.ma.masked_invalid(angle)))
    ax.add_collection(
        LineCollection(list(np.stack([stations, paths], axis=-1)), colors=colours, linewidths=1)
    )
    ax.scatter(stations, paths, s=8, c=np.repeat(colours, paths.shape[1], axis=0), zorder=3)
    if known:
        ax.figure.colorbar(ScalarMappable(scale, _BY_ANGLE), ax=ax, label="Misalignment (°)")
    return ax


@plain_text
def plot_wake_angles(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot each block's wake angle, with one standard error, and misalignment. Lost blocks are shaded.

    Parameters
    ----------
    result : xarray.Dataset
        One turbine's tracking result; only its blocks are used.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> plot_wake_angles(result).get_ylabel()
    'Angle, clockwise (°)'
    """
    ax = prepare_axes(ax)
    length = block_length(settings_of(result).tracking.block_minutes)
    start, end = (dates.date2num(result.block.values + shift) for shift in (0 * length, length))
    middle, few = (start + end) / 2, result.sizes["block"] <= _MAX_ERROR_BARS
    size = 4 if few else 1.5
    ax.axhline(0, color=GREY, linewidth=0.8)
    error = result.wake_angle_error if few else None
    ax.errorbar(
        middle, result.wake_angle, error, fmt="o", color=BLUE, markersize=size, label="Wake angle ± 1 s.e."
    )
    ax.plot(
        middle, result.misalignment, "_", color=VERMILION, markersize=2 * size, label="Misalignment", zorder=3
    )
    for status in np.unique(result.block_status.values[result.block_status.values != BlockStatus.GOOD]):
        flagged = result.block_status.values == status
        ax.broken_barh(
            list(zip(start[flagged], (end - start)[flagged], strict=True)),
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=_FLAG_COLOURS.get(BlockStatus(status), GREY),
            alpha=0.25,
            # Its shade is close to that of "no wake".
            hatch="///" if status == BlockStatus.TURBINE_STOPPED else None,
            label=_in_words(BlockStatus(status)).capitalize(),
        )
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set(xlabel="Time (UTC)", ylabel="Angle, clockwise (°)", xlim=(start.min(), end.max()))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small")
    return ax


@plain_text
def plot_snapshot(
    fit: xr.Dataset, y: ArrayLike, z: ArrayLike, deficit: ArrayLike, ax: Axes | None = None
) -> Axes:
    """Plot the measured deficits of one snapshot and station, with what was fitted to them.

    A plane is seen looking downstream, with the rotor's outline and the fit's contour of one width. A line
    is drawn as a profile, with the width as a band. `read_snapshot` gives the first four arguments.

    Parameters
    ----------
    fit : xarray.Dataset
        The result at that time and station, as from ``result.isel(time=0, station=2)``.
    y, z : array
        The points, to the left of the rotor axis looking downstream and above it. [m]
    deficit : array
        How much slower than the inflow the air is at each. [m/s]
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those that were drawn on.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> plot_snapshot(result.isel(time=0, station=2), y, 0.0, 8 - planes.u.sel(x=300)).get_xlabel()
    'y, left looking downstream (m)'
    """
    ax = prepare_axes(ax)
    y, z, deficit = (np.ravel(each) for each in np.broadcast_arrays(y, z, deficit))
    known = np.isfinite(y + z + deficit)
    y, z, deficit = y[known], z[known], deficit[known]
    status = FitStatus(int(fit.status))
    line = status == FitStatus.GOOD and bool(np.isnan(fit.centre_z + fit.width_z))
    if line or not known.any() or z.std() <= 0.1 * y.std():
        _draw_profile(ax, fit, y, deficit)
    else:
        _draw_plane(ax, fit, y, z, deficit)
    when = np.datetime_as_string(fit.time.values, "s").replace("T", " ")
    outcome = "" if status == FitStatus.GOOD else f": {_in_words(status)}"
    ax.set_title(f"{float(fit.station):g} D downstream, {when} UTC{outcome}", fontsize="medium")
    ax.set_xlabel(_Y_LABEL)
    ax.xaxis.set_inverted(True)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False, fontsize="small")
    return ax


def _draw_plane(ax: Axes, fit: xr.Dataset, y: Floats, z: Floats, deficit: Floats) -> None:
    size = np.clip(12_000 / y.size, 2, 70)
    # An outline keeps pale dots visible, but would drown small ones.
    outline: dict[str, Any] = {"edgecolors": GREY, "linewidths": 0.4 if size > 30 else 0}
    dots = ax.scatter(y, z, size, deficit, cmap=colormaps["YlGnBu"], rasterized=y.size > 2000, **outline)
    ax.figure.colorbar(dots, ax=ax, label="Deficit (m/s)")
    turn = np.linspace(0, 2 * np.pi, 121)
    radius = settings_of(fit).turbine.rotor_diameter / 2
    ax.plot(radius * np.cos(turn), radius * np.sin(turn), "--", color=GREY, linewidth=1, label="Rotor")
    if np.isfinite(fit.centre_y):
        centre_y, centre_z, rho = float(fit.centre_y), float(fit.centre_z), np.nan_to_num(float(fit.rho))
        across = centre_y + float(fit.width_y) * np.cos(turn)
        up = centre_z + float(fit.width_z) * (rho * np.cos(turn) + np.sqrt(1 - rho**2) * np.sin(turn))
        ax.plot(across, up, color=VERMILION, label="Fitted width")
        ax.plot(
            centre_y, centre_z, "P", color=VERMILION, markersize=10, markeredgecolor="white", label="Centre"
        )
    ax.set(ylabel="z, above the hub (m)", aspect="equal")


def _draw_profile(ax: Axes, fit: xr.Dataset, y: Floats, deficit: Floats) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(y, deficit, "o", color=BLUE, markersize=4, label="Measured")
    if np.isfinite(fit.centre_y):
        centre, width = float(fit.centre_y), float(fit.width_y)
        ax.axvline(centre, color=VERMILION, label="Centre")
        band = centre - width, centre + width
        ax.axvspan(*band, color=VERMILION, alpha=0.12, linewidth=0, label="Fitted width")
        # The joint method's template is no Gaussian of these deficits.
        if fit.attrs.get("method") in ("published", "planes") and y.size:
            across = np.linspace(y.min(), y.max(), 200)
            curve = float(fit.depth) * np.exp(-(((across - centre) / width) ** 2) / 2)
            if float(fit.get("jet_depth", 0)) > 0:
                curve -= float(fit.jet_depth) * np.exp(-(((across - centre) / float(fit.jet_width)) ** 2) / 2)
            ax.plot(across, curve, color="black", linewidth=1, label="Fit")
    ax.set_ylabel("Deficit (m/s)")


def _path_axes(ax: Axes | None) -> Axes:
    ax = prepare_axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set(xlabel="x, downstream (rotor diameters)", ylabel=_Y_LABEL)
    return ax


def _symmetric(angles: Floats) -> Normalize:
    limit = np.abs(angles[np.isfinite(angles)]).max(initial=1.0)
    return Normalize(-limit, limit)


def _in_words(flag: FitStatus | BlockStatus) -> str:
    return flag.name.lower().replace("_", " ")
