"""The echoes of a lidar on the farm's layout."""

import numpy as np
from matplotlib.axes import Axes

from waketrack.lidar.alignment.ground import Alignment
from waketrack.report.style import BLUE, GREY, VERMILION, prepare_axes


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
