import numpy as np
import pytest
import xarray as xr

from tests.wake.fields import flat_top, grid, settings
from waketrack.report.style import save_figure
from waketrack.report.wake_figures import plot_binned_paths, plot_paths, plot_snapshot, plot_wake_angles
from waketrack.wake.planes.track import track_planes
from waketrack.wake.published.path_analysis import bin_paths


@pytest.fixture(scope="module")
def result():
    """Three blocks: wakes to either side, and none."""
    across = np.linspace(-200, 200, 21)
    planes = xr.Dataset(coords={"time": [0, 600, 1200], "x": [200, 300], "y": across, "z": across})
    slope, depth = (xr.DataArray(values, dims="time") for values in ([-0.1, 0.05, 0], [3, 3, 0]))
    return track_planes(
        planes.assign(u=8 - flat_top(planes.y, planes.z, slope * planes.x, 0, depth)), settings()
    )


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_paths_are_drawn_as_found(result, tmp_path):
    ax = plot_paths(result)
    assert ax.collections[0].get_segments()[0] == pytest.approx(np.array([[2, -20], [3, -30]]), abs=0.3)
    save_figure(ax, tmp_path / "paths.png")
    ax = plot_binned_paths(bin_paths(result, result.misalignment))
    assert labels(ax) == ["-3° (1)", "+6° (1)"]
    save_figure(ax, tmp_path / "bins.png")


@pytest.mark.parametrize("blocks", [[0, 1, 2], [2]])
def test_flagged_blocks_are_named(result, blocks, tmp_path):
    ax = plot_wake_angles(result.isel(block=blocks))
    assert "No wake" in labels(ax)
    save_figure(ax, tmp_path / "angles.png")


def test_the_contour_is_one_width_from_the_centre(result):
    fit = result.isel(time=0, station=0).assign(centre_y=-20, centre_z=5, width_y=40, width_z=25, rho=0.5)
    y, z = grid(80)
    ax = plot_snapshot(fit, y, z, flat_top(y, z, -20))
    offsets = next(line for line in ax.lines if line.get_label() == "Fitted width").get_xydata() - [-20, 5]
    distance = np.sum(offsets @ np.linalg.inv([[1600, 500], [500, 625]]) * offsets, axis=1)
    assert distance == pytest.approx(1)
    assert ax.xaxis_inverted()


def test_a_profile_shows_the_fitted_curve(result):
    shape = {"centre_y": -20, "centre_z": np.nan, "width_y": 40, "depth": 5, "jet_width": 10, "jet_depth": 2}
    ax = plot_snapshot(result.isel(time=0, station=0).assign(shape), [-20, 0, 20], 0.0, [3, 4, 3])
    curve = next(line for line in ax.lines if line.get_label() == "Fit").get_ydata()
    assert curve[[0, -1]] == pytest.approx([3, 3.032], abs=1e-3)


def test_lines_and_failed_fits_are_drawn(result, tmp_path):
    y = np.linspace(-150, 150, 31)
    line = result.isel(time=0, station=0).assign(centre_z=np.nan)
    assert plot_snapshot(line, y, 0.0, flat_top(y, 0, -20)).get_ylabel() == "Deficit (m/s)"
    for deficit in (0.0, np.nan):
        ax = plot_snapshot(result.isel(time=2, station=0), *grid(80), deficit)
        assert ax.get_title().endswith("no wake")
        save_figure(ax, tmp_path / "snapshot.png")


def test_a_good_fit_is_drawn_even_if_no_deficit_is_known(result):
    assert plot_snapshot(result.isel(time=0, station=0), *grid(80), np.nan).get_ylabel() == "Deficit (m/s)"
