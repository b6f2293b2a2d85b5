"""A chosen period, files that lose rays, and a lidar's own north offset."""

import netCDF4
import numpy as np
import pytest

from tests.campaign.made_campaign import START, assert_same_values, between, made_scans, settings_for
from tests.io.lidar.writers import csv_text, halo_text, small_scans, write_windcube
from waketrack import convert_scans, open_result, read_scans, track_campaign
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, WaketrackWarning

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")

STATIONS = (1.0, 1.5, 2.0)


@pytest.mark.parametrize(
    ("start", "end", "blocks"),
    [
        ("2024-06-29T00:10", "2024-06-29T00:40", slice(1, 4)),
        ("2024-06-29T02:21+02:00", None, slice(3, 6)),
        (None, "2024-06-29T00:11", slice(0, 2)),
    ],
)
def test_a_period_gives_the_blocks_that_begin_in_it(made_toml, made_result, start, end, blocks):
    track_campaign(made_toml, output := made_toml.with_name("wake.nc"), start=start, end=end, workers=1)
    expected = made_result.drop_dims("time").isel(block=blocks)
    assert_same_values(open_result(output).drop_dims("time"), expected)


def test_a_period_leaves_the_whole_campaigns_chunks_kept(made_toml):
    output = made_toml.with_name("wake.nc")
    track_campaign(made_toml, output, workers=1)
    assert track_campaign(made_toml, output, start="2024-06-29T00:45", workers=1).files == 2
    assert track_campaign(made_toml, output, workers=1).chunks_reused == 1


def test_an_empty_period_is_refused(made_toml):
    with pytest.raises(InsufficientDataError, match="from 2024-06-29T00:00 to 2024-06-29T01:00 UTC"):
        track_campaign(made_toml, made_toml.with_name("wake.nc"), start="2024-07-01")
    with pytest.raises(SettingsError, match="is empty"):
        track_campaign(made_toml, made_toml.with_name("wake.nc"), start="2024-07-01", end="2024-06-01")


def damaged_file(folder, kind):
    scans = between(made_scans(1, 15.0 + 30 * np.arange(10)), 0, 5)
    if kind == "netcdf without a time":
        with netCDF4.Dataset(write_windcube(folder / "a.nc", [scans]), "a") as root:
            root["Sweep_98/time"][0] = np.nan
        return folder / "a.nc"
    lines = (csv_text if kind == "csv" else halo_text)(scans).splitlines()
    if kind == "halo without a time":
        lines[22] = "99." + lines[22].partition(".")[2]
    else:
        lines[300] = lines[300][:5]
    (folder / "a.txt").write_text("\n".join([*lines, ""]))
    return folder / "a.txt"


@pytest.mark.parametrize("kind", ["halo", "halo without a time", "csv", "netcdf without a time"])
def test_lost_rays_are_listed_in_every_run_and_stop_a_strict_one(tmp_path, kind):
    path = damaged_file(tmp_path, kind)
    settings = settings_for([path], stations=STATIONS)
    for kept in (0, 1):
        summary = track_campaign(settings, tmp_path / "wake.nc", workers=1)
        assert (summary.chunks_reused, summary.unreadable_files) == (kept, [])
        assert [each.file for each in summary.damaged_files] == [str(path)]
    with pytest.raises(InputError, match="damaged"):
        track_campaign(settings, tmp_path / "wake.nc", workers=1, strict=True)
    assert len(convert_scans(path, tmp_path / "scans.nc").damaged_files) == 1
    with pytest.raises(InputError, match="damaged"):
        convert_scans(path, tmp_path / "scans.nc", strict=True)


def test_a_damaged_file_gives_exit_code_3(shared_data, tmp_path, capsys):
    from waketrack.cli.main import main

    path = shared_data / "faults/files/damaged.hpl.xz"
    command = [
        "track",
        str(path),
        "--diameter",
        "120",
        "--stations",
        "1,2,3",
        "-o",
        str(tmp_path / "wake.nc"),
    ]
    for flags, code in (["--strict"], 2), (["--end", "2024-09-14T00:10"], 3):
        with pytest.raises(SystemExit) as stopped:
            main([*command, *flags])
        assert stopped.value.code == code
        assert "whole rays kept: 3799" in capsys.readouterr().err


def test_awakens_elevation_in_metres_is_read_as_degrees(shared_data):
    with pytest.warns(WaketrackWarning, match="elevation in 'm'; it is read as degrees"):
        scans = read_scans(shared_data / "faults/files/awaken/*.nc")
    assert (scans.elevation[0], scans.pitch[0], scans["roll"][0], scans.range[1]) == (90, -0.05, 0.06, 45)


def test_a_windcubes_own_correction_is_known_and_survives_convert(shared_data, tmp_path):
    files = shared_data / "lidar/WLS200s*"
    convert_scans(files, tmp_path / "scans.nc")
    assert read_scans(files).azimuth_correction == read_scans(tmp_path).azimuth_correction == 1.57


@pytest.mark.parametrize(
    ("corrections", "offset", "told"),
    [
        ((-7, -7), 0, None),
        ((0, 0), 2, None),
        ((-7, -7), 2, "-7 deg, and azimuth_offset"),
        ((0, 3), 0, "0 or 3"),
    ],
)
def test_a_correction_that_may_count_twice_or_that_changed_is_mentioned(tmp_path, corrections, offset, told):
    for number, correction in enumerate(corrections):
        scans = between(made_scans(1), 3 * number, 3 * number + 3)
        with netCDF4.Dataset(write_windcube(tmp_path / f"{number}.nc", [scans]), "a") as root:
            group = root.createGroup("georeference_correction")
            group.createVariable("azimuth_correction", float)[...] = correction
    settings = settings_for([tmp_path], {"azimuth_offset": offset}, stations=STATIONS)
    warnings = track_campaign(settings, tmp_path / "wake.nc", workers=1).warnings
    assert [told in each for each in warnings if "azimuth_correction" in each] == [True] * bool(told)


def test_pitch_and_roll_are_found_under_longer_names(tmp_path):
    scans = small_scans(start=START).assign(pitch_angle=("time", [1.5] * 6), roll_angle=("time", [-0.5] * 6))
    scans.to_netcdf(tmp_path / "a.nc")
    (tmp_path / "a.csv").write_text(csv_text(scans))
    for read in map(read_scans, tmp_path.iterdir()):
        assert (read["pitch"][3], read["roll"][3]) == (1.5, -0.5)
