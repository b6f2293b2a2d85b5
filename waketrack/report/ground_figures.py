"""A ground lidar's sweep with the wakes that were found in it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from waketrack.core.settings import LidarSettings
from waketrack.lidar.alignment import Alignment
from waketrack.lidar.site import compass_beams
from waketrack.report.style import plain_text, prepare_axes
from waketrack.scenes.scene import BLUE, GREY, VERMILION

# --- The echoes of a lidar on the farm's layout.


@plain_text
def plot_alignment(alignment: Alignment, ax: Axes | None = None) -> Axes:
    """A map of the known targets, with their echoes as the settings place them and as aligned.

    Parameters
    ----------
    alignment : Alignment
        From `align_lidar`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure if not given.

    Returns
    -------
    matplotlib.axes.Axes
        The map, in m from where the settings put the lidar.

    Examples
    --------
    >>> from tempfile import mkdtemp
    >>> from waketrack import align_lidar
    >>> from waketrack.simulate import GroundScenario, write_ground_campaign
    >>> campaign = write_ground_campaign(GroundScenario(blocks=1, azimuth_offset=3), mkdtemp())
    >>> ax = plot_alignment(align_lidar(campaign.settings_file))
    """
    ax, details = prepare_axes(ax), alignment.details
    matched, lidar = details["matched"].values, details["lidar"].values
    aligned, known = details["aligned"].values, details["known"].values
    # Towers far beyond the last echo would only shrink the map.
    shown = np.hypot(*(known - lidar).T) < 1.3 * np.hypot(*(aligned - lidar).T).max()
    for place in aligned[matched]:
        ax.plot(*np.transpose([lidar, place]), color=GREY, linewidth=0.5, alpha=0.5)
    ax.plot(*known[shown].T, "o", color="black", markerfacecolor="none", markersize=9, label="Layout")
    for name, place in zip(details["target"].values[shown], known[shown], strict=True):
        ax.annotate(name, tuple(place), (9, 0), textcoords="offset points", va="center", fontsize="small")
    ax.plot(*details["set"].values[matched].T, "x", color=VERMILION, label="Echo, as set")
    ax.plot(*aligned[matched].T, ".", color=BLUE, markersize=8, label="Echo, aligned")
    if not matched.all():
        ax.plot(*aligned[~matched].T, ".", color=GREY, markersize=4, label="Other echo")
    ax.plot(*lidar, "^", color="black", label="Lidar")
    offset = f"{alignment.azimuth_offset:+.2f} ± {alignment.azimuth_offset_error:.2f}°"
    ax.set_title(f"Azimuth offset {offset}", fontsize="medium")
    ax.set(xlabel="East (m)", ylabel="North (m)")
    ax.margins(0.1)
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3, frameon=False, fontsize="small")
    return ax


# --- A ground lidar's sweep with the wakes that were found in it.


@plain_text
def plot_ground_overview(
    block: xr.Dataset, cleaned: xr.Dataset, lidar: LidarSettings, alignment: Alignment
) -> Figure:
    """The echoes on the layout, beside one block of a result over the mean of its highest sweeps."""
    figure = Figure(figsize=(11, 5), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_alignment(alignment, left)
    _draw_sweep(right, cleaned, lidar)
    for name in block["turbine"].values:
        one = block.sel(turbine=name)
        tower = complex(one.east, one.north)
        path = one.station.values * float(one.rotor_diameter) + 1j * one.path_y.values
        path = tower - 1j * np.exp(-1j * np.radians(float(one.frame_direction))) * path
        right.plot(path.real, path.imag, ".-", color=VERMILION)
        right.plot(tower.real, tower.imag, "ko")
        text = f"{name} {float(one.misalignment):+.1f}°" if one.misalignment.notnull() else str(name)
        right.annotate(
            text, (tower.real, tower.imag), (-8, 8), textcoords="offset points", ha="right", fontsize="small"
        )
    right.set_title("Wakes and misalignments of one block", fontsize="medium")
    return figure


def _draw_sweep(ax: Axes, cleaned: xr.Dataset, lidar: LidarSettings) -> None:
    elevation = float(cleaned["elevation"].max())
    sweeps = cleaned.isel(time=cleaned["elevation"].values == elevation)
    mean = sweeps["radial_velocity"].groupby("azimuth").mean()
    beams = compass_beams(mean["azimuth"].values, np.array(elevation), lidar)
    east, north = (beams[:, axis, None] * mean["range"].values for axis in range(2))
    mesh = ax.pcolormesh(east, north, mean.values, cmap="YlGnBu_r", shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Mean line-of-sight speed (m/s)")
    ax.set(xlabel="East (m)", ylabel="North (m)")
    ax.set_aspect("equal", adjustable="datalim")
