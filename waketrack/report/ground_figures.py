"""A ground lidar's sweep with the wakes that were found in it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from waketrack.core.settings import LidarSettings
from waketrack.lidar.alignment.ground import Alignment
from waketrack.lidar.site import compass_beams
from waketrack.report.alignment_figure import plot_alignment
from waketrack.report.style import VERMILION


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
