import numpy as np
import pytest
import xarray as xr

from tests.io.lidar.writers import assert_same_scans, galion_text, halo_text, small_scans, write_windcube
from waketrack.core.settings import LidarSettings
from waketrack.intake import convert
from waketrack.intake.convert import convert_scans
from waketrack.io.lidar import read_scans, spans

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")
SCANS = small_scans(rays=300, step=6)


@pytest.fixture
def folder(tmp_path):
    """Half an hour in three files, of which two overlap."""
    (folder := tmp_path / "raw").mkdir()
    for number, rows in enumerate([slice(130), slice(110, 205), slice(205, 300)]):
        (folder / f"User1_{9 - number}.hpl").write_text(halo_text(SCANS.isel(time=rows)))
    return folder


def test_a_folder_becomes_one_file(cli, folder, tmp_path):
    outcome = cli("convert", folder, "-o", tmp_path / "scans.nc", "--json")
    assert (outcome.code, outcome.stderr) == (0, "")
    assert [outcome.json[key] for key in ("files", "rays", "gates")] == [3, 300, 4]
    assert outcome.json["start"] == "2024-06-29T12:00:00Z"
    with xr.open_dataset(tmp_path / "scans.nc") as stored:
        assert_same_scans(stored, SCANS)
        assert {"azimuth", "elevation", "range"} <= set(stored.coords)


@pytest.mark.parametrize("other_ranges", [False, True])
def test_pieces_are_bounded_and_add_up(folder, tmp_path, monkeypatch, other_ranges):
    # The later files bring more gates, a vendor flag, no tilt, and perhaps ranges of their own.
    later = small_scans(rays=20, gates=6, start="2024-06-29T15:00")
    later = later.assign_coords(range=later.range + 5 * other_ranges)
    write_windcube(
        folder / "later.nc", [later.assign(radial_velocity=later.radial_velocity.where(later.gate != 2))]
    )
    (folder / "last.scn").write_text(galion_text(small_scans(gates=2, start="2025-01-01")))
    sizes = []

    def read_piece(*arguments):
        piece = spans.read_piece(*arguments)
        sizes.append(0 if piece is None else piece.sizes["time"])
        return piece

    monkeypatch.setattr(convert, "read_piece", read_piece)
    monkeypatch.setattr(convert, "_PIECE_VALUES", 400)
    convert_scans(folder, tmp_path / "scans.nc")
    assert max(sizes) <= 40
    assert read_scans(tmp_path / "scans.nc").equals(read_scans(folder))


def test_start_and_end(cli, folder, tmp_path):
    output = tmp_path / "scans.nc"
    assert (
        cli(
            "convert",
            folder,
            "-o",
            output,
            "--start",
            "2024-06-29T12:04:59",
            "--end",
            "2024-06-29T13:09:59+01:00",
        ).code
        == 0
    )
    assert_same_scans(read_scans(output), SCANS.isel(time=slice(50, 100)))
    outcome = cli("convert", folder, "-o", output, "--start", "2025-01-01")
    assert outcome.code == 2
    assert "2024-06-29 12:00 to 2024-06-29 12:29" in outcome.stderr
    assert read_scans(output).sizes["time"] == 50
    assert sorted(path.name for path in tmp_path.iterdir()) == ["raw", "scans.nc"]


def test_the_output_can_replace_the_files_under_the_same_settings(cli, tmp_path):
    odd = SCANS.assign_coords(range=SCANS.range / 1000).assign(ok=("gate", [1, 0, 1, 1]))
    odd.rename(radial_velocity="v").to_netcdf(tmp_path / "odd.nc")
    (tmp_path / "campaign.toml").write_text(
        '[lidar]\nfiles = ["odd.nc"]\nnames = { radial_velocity = "v", vendor_flag = "ok" }\n'
        'vendor_flag_good = 1\nunits = { range = "km" }\nclock_offset = -3600\n'
    )
    assert cli("convert", tmp_path / "campaign.toml", "-o", tmp_path / "scans.nc").code == 0
    names = {"radial_velocity": "v", "vendor_flag": "ok"}
    lidar = LidarSettings(names=names, vendor_flag_good=1, units={"range": "km"}, clock_offset=-3600)
    found = read_scans(tmp_path / "scans.nc", lidar)
    assert found.equals(read_scans(tmp_path / "odd.nc", lidar))
    assert (found.time[0], found.range[0]) == (np.datetime64("2024-06-29T11:00"), 15)


def test_unreadable_files_are_named_and_the_rest_is_written(cli, folder, tmp_path):
    (folder / "User1_10.hpl").touch()
    SCANS.assign(cnr=SCANS.cnr.assign_attrs(units="furlong")).to_netcdf(folder / "odd.nc")
    assert cli("convert", folder, "-o", tmp_path / "scans.nc", "--strict").code == 2
    assert not (tmp_path / "scans.nc").exists()
    outcome = cli("convert", folder, "-o", tmp_path / "scans.nc", "--json")
    assert outcome.code == 3
    assert [each["file"] for each in outcome.json["unreadable_files"]] == [
        str(folder / name) for name in ("User1_10.hpl", "odd.nc")
    ]
    assert "User1_10.hpl: the file is empty" in outcome.stderr
    assert_same_scans(read_scans(tmp_path / "scans.nc"), SCANS)


def test_an_input_is_never_overwritten(cli, folder):
    before = (folder / "User1_9.hpl").read_bytes()
    outcome = cli("convert", folder, "-o", folder / "User1_9.hpl")
    assert (outcome.code, (folder / "User1_9.hpl").read_bytes()) == (2, before)


def test_all_real_files(shared_data, tmp_path):
    files = [
        path for path in (shared_data / "lidar").iterdir() if not path.name.startswith(("sgp", "warsaw"))
    ]
    convert_scans(files, tmp_path / "scans.nc")
    assert read_scans(tmp_path / "scans.nc").equals(read_scans(files))
