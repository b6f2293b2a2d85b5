"""Files that were joined, that count their azimuth on, or that another program has converted."""

import gzip
from codecs import BOM_UTF8

import numpy as np
import pytest
import xarray as xr

from tests.io.lidar.writers import (
    assert_same_scans,
    galion_text,
    halo_text,
    small_scans,
    windscanner_text,
    write_windcube,
)
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scan_file, read_scans

FIRST, SECOND = small_scans(), small_scans(rays=5, gates=7, start="2024-07-02T03:10:00")
PAIRS = {
    "halo": (halo_text(FIRST), halo_text(SECOND, gate_length=18.0, tilt="")),
    "galion": (galion_text(SECOND), galion_text(FIRST)),
    "windscanner": (windscanner_text(FIRST), windscanner_text(SECOND, counters="7;8")),
    "halo and galion": (halo_text(FIRST), galion_text(SECOND)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [bytes, gzip.compress, BOM_UTF8.__add__], ids=["plain", "gzip", "marked"])
@pytest.mark.parametrize("kind", PAIRS)
def test_files_joined_end_to_end_read_as_they_do_apart(tmp_path, kind, form):
    files, settings = [form(text.encode()) for text in PAIRS[kind]], LidarSettings(gate_length=30)
    for name, data in zip(("a", "b", "joined"), (*files, b"".join(files)), strict=True):
        (tmp_path / name).write_bytes(data)
    joined = read_scans(tmp_path / "joined", settings)
    xr.testing.assert_equal(joined, read_scans([tmp_path / "a", tmp_path / "b"], settings))
    assert str(joined.time.values[6]).startswith("2024-07-02T03:10:00")


def test_a_joined_file_that_is_cut_short_costs_only_its_own_rays(tmp_path):
    first, second = PAIRS["halo"]
    (tmp_path / "a.hpl").write_text(first[:-30] + first[:200] + second)
    with pytest.warns(WaketrackWarning) as caught:
        assert read_scans(tmp_path).sizes["time"] == 5 + 5
    assert any("left out 1 of the 3 files" in str(each.message) for each in caught)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_joined_netcdf_files_are_refused(tmp_path, form):
    FIRST.to_netcdf(tmp_path / "a.nc", format=form, unlimited_dims=["time"])
    (tmp_path / "a.nc").write_bytes(2 * (tmp_path / "a.nc").read_bytes())
    with pytest.raises(InputError, match="joined"):
        read_scans(tmp_path)


def test_a_tar_of_two_days(shared_data):
    path = shared_data / "faults/lidar/tar-of-hpl/two_days.tar.gz"
    for scans in (read_scans(path), read_scan_file(path)):
        second = scans.sel(time=slice("2024-06-30", None))
        assert str(second.time.values[0]).startswith("2024-06-30T12:10")
        assert (second.range.values[0, 1], scans.range.values[0, 1]) == (27, 45)


def test_an_azimuth_that_counts_on(shared_data):
    scans = read_scans(shared_data / "faults/lidar/unwrapped-azimuth")
    np.testing.assert_allclose(scans.azimuth, 14.966 + 2 * np.arange(70), atol=0.1)


def test_whole_turns_are_taken_off_but_fill_values_are_no_direction(tmp_path):
    azimuth = [-30, 365, -725, 9999.9, 65535, 9.96921e36]
    write_windcube(tmp_path / "a.nc", [FIRST.assign_coords(azimuth=("time", azimuth))])
    with pytest.warns(WaketrackWarning, match="3 of 6 rays"):
        assert read_scans(tmp_path).azimuth.values.tolist() == [-30, 5, 355]


@pytest.mark.parametrize(
    ("name", "rays"),
    [("xradar_halo", 123), ("windcube_timestamp_only", 124), ("arm_base_time", 124), ("zenith", 124)],
)
def test_netcdf_of_other_programs(shared_data, name, rays):
    scans = read_scans(shared_data / f"faults/lidar/netcdf-refusals/{name}.nc")
    assert scans.sizes == {"time": rays, "gate": 16}
    assert abs(scans.time.values[0] - np.datetime64("2024-06-29T12:00")) < np.timedelta64(1, "ms")
    assert (scans.azimuth.values[1], abs(scans.elevation).max(), "cnr" in scans) == (332, 0, True)


def test_a_zenith_angle_under_any_name_and_unit(tmp_path):
    tilt = ("time", np.radians(90 - FIRST.elevation.values), {"units": "rad"})
    FIRST.drop_vars("elevation").rename(radial_velocity="rws").assign(theta=tilt).to_netcdf(tmp_path / "a.nc")
    assert_same_scans(read_scans(tmp_path, LidarSettings(names={"zenith": "theta"})), FIRST)


def test_a_scan_over_the_top_looks_downstream(cli, shared_data, tmp_path):
    path = shared_data / "faults/lidar/over-the-top-advice/User1.hpl"
    assert cli("inspect", path, "--json").json["scans"][0]["problems"] == []
    scans = read_scans(path)
    (tmp_path / "a.hpl").write_text(halo_text(scans.assign_coords(azimuth=scans.azimuth - 150)))
    assert "centred on azimuth 210" in cli("inspect", tmp_path).stdout


@pytest.mark.parametrize(
    ("content", "cause"),
    [(bytes(5000), "zero bytes"), (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "LFS pointer")],
)
def test_a_file_whose_content_never_arrived_is_called_so(tmp_path, content, cause):
    (tmp_path / "scan.nc").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_scan_file(tmp_path / "scan.nc", LidarSettings())
