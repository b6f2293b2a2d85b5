"""Every beam is placed at the middle of its ray, whichever part of a file is read."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.io.lidar.writers import halo_text, small_scans, windscanner_text, write_windcube
from waketrack.core.errors import WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.execution import chunks
from waketrack.io.lidar import netcdf_sweep, read_scan_file, read_scans, write_scans
from waketrack.io.lidar.ray_middle import to_ray_middles
from waketrack.io.results import open_result

FORTH = np.arange(-7.0, 8, 2)
SWEEPS = {"clockwise": [FORTH] * 3, "anticlockwise": [-FORTH] * 3, "to and fro": [FORTH, -FORTH, FORTH]}


def turning(sweeps, lead, axis="azimuth", pause=3.0):
    """Rays of 0.5 s whose middles are at `sweeps`, and the same recorded `lead` steps later."""
    angle = np.concatenate(sweeps)
    step = np.concatenate([np.gradient(sweep) for sweep in sweeps])
    seconds = 0.5 * np.arange(angle.size) + pause * (np.arange(angle.size) // len(sweeps[0]))
    scans = small_scans(rays=angle.size).assign_coords(azimuth=("time", np.full(angle.size, 20.0)))

    def at(lead):
        time = scans.time.values[0] + ((seconds + 0.5 * lead) * 1000).astype("timedelta64[ms]")
        turned = angle + lead * step
        return scans.assign_coords(
            {"time": time, axis: ("time", turned % 360 if axis == "azimuth" else turned)}
        )

    return at(0), at(lead)


def windcube(path, scans, **variables):
    with netCDF4.Dataset(write_windcube(path, [scans]), "a") as root:
        for name, value in variables.items():
            root["Sweep_98"].createVariable(name, type(value))[...] = np.array(value, object)
    return path


def assert_same_beams(found, expected):
    np.testing.assert_array_equal(found.time, expected.time)
    np.testing.assert_allclose(np.sin(np.radians(found.azimuth - expected.azimuth)), 0, atol=1e-9)
    np.testing.assert_allclose(found.elevation, expected.elevation, atol=1e-9)


@pytest.mark.parametrize("stated", [{}, {"ray_angle_resolution": 2.0, "ray_accumulation_time": 500}])
@pytest.mark.parametrize(("mode", "axis"), [("ppi", "azimuth"), ("rhi", "elevation")])
@pytest.mark.parametrize("sweeps", SWEEPS)
def test_a_windcube_records_the_end_of_each_ray(tmp_path, sweeps, mode, axis, stated):
    middles, ends = turning(SWEEPS[sweeps], 0.5, axis)
    scans = read_scans(windcube(tmp_path / "a.nc", ends, sweep_mode=mode, **stated))
    assert_same_beams(scans, ends)
    assert_same_beams(to_ray_middles(scans), middles)
    write_scans(scans, tmp_path / "converted.nc")
    assert_same_beams(converted := read_scans(tmp_path / "converted.nc"), ends)
    assert_same_beams(to_ray_middles(converted), middles)


def test_a_head_that_stands_for_each_ray_is_moved_in_time_alone(tmp_path):
    scans = small_scans()
    path = windcube(tmp_path / "a.nc", scans, sweep_mode="vad", ray_accumulation_time=600)
    earlier = scans.assign_coords(time=scans.time - np.timedelta64(300, "ms"))
    assert_same_beams(to_ray_middles(read_scans(path)), earlier)


@pytest.mark.parametrize("page", [5, 1000])
@pytest.mark.parametrize("lead", [None, -0.5])
def test_the_window_that_is_read_changes_nothing(tmp_path, monkeypatch, page, lead):
    monkeypatch.setattr(netcdf_sweep, "_PAGE", page)
    ends = turning(SWEEPS["clockwise"], 0.5)[1]
    ends["azimuth"] = ends.azimuth + np.random.default_rng(0).normal(0, 0.01, ends.sizes["time"])
    path, settings = windcube(tmp_path / "a.nc", ends, sweep_mode="ppi"), LidarSettings(angle_lead=lead)
    whole = read_scan_file(path, settings)
    for row, time in enumerate(whole.time.values):
        one = read_scan_file(path, settings, time, time + np.timedelta64(1, "ms"))
        xr.testing.assert_identical(one, whole.isel(time=[row]))


@pytest.mark.parametrize("pause", [0, 3])
@pytest.mark.parametrize("lead", [-0.5, 0, 0.5])
def test_a_format_that_does_not_say_asks_for_the_setting(tmp_path, lead, pause):
    middles, recorded = turning(SWEEPS["anticlockwise"], lead, pause=pause)
    (tmp_path / "a.hpl").write_text(halo_text(recorded, scan_type="User file 1 - csm"))
    with pytest.warns(WaketrackWarning, match="angle_lead"):
        np.testing.assert_array_equal(to_ray_middles(read_scans(tmp_path)).azimuth, recorded.azimuth)
    found = to_ray_middles(read_scans(tmp_path, LidarSettings(angle_lead=lead)))
    np.testing.assert_allclose(found.azimuth % 360, middles.azimuth)
    assert abs(found.time.values - middles.time.values).max() < np.timedelta64(1, "ms")


def test_a_windscanner_ray_lies_between_its_start_and_its_stop(tmp_path):
    (tmp_path / "a_wind.txt").write_text(windscanner_text(small_scans()))  # whose rays last 0.8 s
    found = to_ray_middles(read_scans(tmp_path, LidarSettings(angle_lead=0)))
    np.testing.assert_array_equal(found.time, small_scans().time + np.timedelta64(400, "ms"))


@pytest.mark.parametrize(
    ("name", "azimuth", "seconds"),
    [
        ("WLS200s-218_2021-03-31_13-20-58_ppi_274_100m.nc", -2.5, -2.5),
        ("WLS200s-218_2021-03-31_13-22-31_ppi_275_100m.nc", -1.5, -0.5),
        ("cfrad.20210630_152022_WLS200s-181_133_PPI_50m.nc", -0.5, -0.5),
        ("DWL_raw_SHAWL_2024-07-10_12-11-42_dbs_34_50m.nc", 0, -0.5),
    ],
)
def test_real_windcube_files(shared_data, name, azimuth, seconds):
    scans = read_scans(shared_data / "lidar" / name)
    np.testing.assert_allclose(scans.azimuth_to_middle, azimuth, atol=0.02)
    np.testing.assert_allclose(scans.time_to_middle, seconds, atol=0.002)


@pytest.mark.parametrize("name", ["clockwise.nc", "anticlockwise.nc"])
def test_a_straight_wake_has_no_angle_whichever_way_the_head_turns(
    cli, shared_data, tmp_path, monkeypatch, name
):
    def tracked(path):
        # The clock is set so that the scan crosses from one block into the next.
        flags = "--diameter", 100, "--workers", 1, "--set", "lidar.clock_offset=420"
        assert cli("track", path, *flags, "-o", tmp_path / f"wake of {path.name}").code == 0
        return open_result(tmp_path / f"wake of {path.name}")

    result = tracked(path := shared_data / "faults/lidar/windcube-end-of-ray" / name)
    np.testing.assert_allclose(result.wake_angle, 0, atol=0.1)
    assert cli("convert", path, "-o", tmp_path / "converted.nc").code == 0
    monkeypatch.setattr(chunks, "FRAME_MINUTES", 10)
    xr.testing.assert_equal(tracked(tmp_path / "converted.nc"), result)
