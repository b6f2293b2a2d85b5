"""Planes through the campaign's chunks."""

import shutil

import numpy as np
import pytest
import xarray as xr

from tests.campaign.made_campaign import START, assert_same_values, made_scans, settings_for
from waketrack.campaign.track import track_campaign
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import PlaneSettings
from waketrack.io.lidar import write_scans
from waketrack.io.results import open_result
from waketrack.wake.planes.track import track_planes

pytestmark = pytest.mark.usefixtures("block_chunks")


def made_planes(slope=-0.1):
    """Half an hour of three planes, every five minutes."""
    y = np.linspace(-200, 200, 21)
    planes = xr.Dataset(
        coords={"time": START + np.arange(6) * np.timedelta64(5, "m"), "x": [200.0, 300, 400], "y": y, "z": y}
    )
    centre = slope * planes.x + xr.DataArray(np.arange(6.0), dims="time")
    return planes.assign(u=8 - 3 * np.exp(-((np.hypot(planes.y - centre, planes.z) / 55) ** 3)))


def test_planes_are_recognised_and_count_once(tmp_path):
    planes, folder = made_planes(), tmp_path / "les"
    folder.mkdir()
    planes.isel(time=slice(0, 3)).to_netcdf(folder / "a.nc")
    planes.isel(time=slice(2, 6)).to_netcdf(folder / "restart.nc")
    planes.isel(time=4).to_netcdf(folder / "single.nc")
    shutil.copy(folder / "a.nc", folder / "copy.nc")
    (folder / "README.txt").write_text("Planes of a simulation.")
    settings = settings_for([folder])
    summary = track_campaign(settings, tmp_path / "wake.nc")
    assert (summary.kind, summary.files, summary.chunks, summary.snapshots) == ("planes", 4, 3, 6)
    assert summary.unreadable_files == []
    assert summary.wake_angle == pytest.approx(np.degrees(np.arctan(0.1)), abs=0.05)
    assert_same_values(open_result(tmp_path / "wake.nc"), track_planes(planes, settings))
    assert track_campaign(settings, tmp_path / "wake.nc").chunks_reused == 3


@pytest.mark.parametrize("minutes", [5, 10, 20])
def test_planes_that_come_and_go_keep_one_list_of_stations(tmp_path, minutes):
    parts = [made_planes().isel(x=[0, 1]), made_planes().isel(x=[2], time=[0, 1])]
    for index, part in enumerate(parts):
        part.to_netcdf(tmp_path / f"{index}.nc")
    planes = PlaneSettings(files=(str(tmp_path / "?.nc"),))
    settings = settings_for([], block_minutes=minutes).model_copy(update={"planes": planes})
    track_campaign(settings, tmp_path / "wake.nc")
    assert_same_values(open_result(tmp_path / "wake.nc"), track_planes(parts, settings))


def test_two_cases_at_one_time_are_refused(tmp_path):
    made_planes().to_netcdf(tmp_path / "left.nc")
    made_planes(0.1).to_netcdf(tmp_path / "right.nc")
    with pytest.raises(InputError, match="given twice"):
        track_campaign(settings_for([tmp_path / "left.nc", tmp_path / "right.nc"]), tmp_path / "wake.nc")


def test_an_unreadable_file_of_planes_is_left_out(tmp_path):
    made_planes().to_netcdf(tmp_path / "1.nc")
    (tmp_path / "0.nc").write_bytes((tmp_path / "1.nc").read_bytes()[:5000])
    with pytest.warns(UserWarning, match=r"0\.nc.*cut short"):
        summary = track_campaign(settings_for([tmp_path / "?.nc"]), tmp_path / "wake.nc")
    assert (summary.kind, summary.good_blocks, len(summary.unreadable_files)) == ("planes", 3, 1)


def test_scans_and_planes_together_are_refused(tmp_path):
    write_scans(made_scans(1), tmp_path / "scans.nc")
    settings = settings_for([tmp_path / "scans.nc"]).model_copy(
        update={"planes": PlaneSettings(files=("a.nc",))}
    )
    with pytest.raises(SettingsError, match="both"):
        track_campaign(settings, tmp_path / "wake.nc")
