"""A result finds its inputs after the campaign's folder has been moved, copied or handed on."""

import json
import shutil
import zipfile
from contextlib import chdir
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from tests.campaign.made_campaign import assert_same_values
from waketrack.campaign.track import track_campaign
from waketrack.execution import workers
from waketrack.execution.store import open_store
from waketrack.inputs.reread import read_snapshot
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings
from waketrack.wake.provenance import result_settings

FILES = {"lidar": "scans/*.nc", "mast": "mast.csv", "scada": "scada.csv"}


def located(result):
    settings = result_settings(result)
    return {section: Path(getattr(settings, section).files[0]) for section in FILES}


def within(folder):
    return {section: folder / name for section, name in FILES.items()}


def as_released(result, folder, separator="/", **sections):
    """Make a result say that its files were in `folder`, without the way to them."""
    with netCDF4.Dataset(result, "a") as root:
        settings = json.loads(root.settings) | sections
        for section, name in FILES.items():
            settings[section]["files"] = [f"{folder}{name}".replace("/", separator)]
        root.settings = json.dumps(settings)
        root.delncattr("input_paths")


@pytest.fixture
def copy(made_campaign, tmp_path):
    return shutil.copytree(made_campaign, tmp_path / "Plön")


def test_a_copy_uses_its_own_files_though_the_first_are_still_there(copy):
    assert located(copy / "wake.nc") == within(copy / "campaign")


def test_a_result_that_has_moved_alone_keeps_its_files(made_campaign, tmp_path):
    (tmp_path / "campaign").mkdir()
    (tmp_path / "campaign/scada.csv").write_text("another turbine's")
    assert located(shutil.copy(made_campaign / "wake.nc", tmp_path)) == within(made_campaign / "campaign")


@pytest.mark.parametrize("place", ["wake.nc", "campaign/wake.nc", "campaign/out/june/wake.nc"])
@pytest.mark.parametrize(
    ("old", "separator"), [("/gone/site/campaign/", "/"), ("D:/Site/campaign/", "\\"), ("../campaign/", "/")]
)
def test_a_released_result_from_any_system(copy, tmp_path, place, old, separator):
    (result := copy / place).parent.mkdir(parents=True, exist_ok=True)
    (copy / "wake.nc").rename(result)
    (copy / "campaign/layout.csv").touch()
    as_released(result, old, separator, farm={"layout": f"{old}layout.csv".replace("/", separator)})
    with chdir(tmp_path):
        assert located(result) == within(copy / "campaign")
    assert Path(result_settings(result).farm.layout) == copy / "campaign/layout.csv"


def test_what_is_found_nowhere_stays_and_other_scans_are_not_taken(copy):
    as_released(copy / "wake.nc", "/gone/campaign/")
    for scan in (copy / "campaign/scans").iterdir():
        scan.rename(scan.with_name(f"other_{scan.name}"))
    assert located(copy / "wake.nc") == within(copy / "campaign") | {
        "lidar": Path("/gone/campaign/scans/*.nc")
    }


def test_the_release_s_own_result_is_compared_where_it_lies_now(cli, shared_data, tmp_path):
    folder = shutil.copytree(shared_data.parent / "released/d8f9141", tmp_path / "handed [on]")
    assert result_settings(folder / "wake.nc").scada.files == (str(folder / "scada.csv"),)
    assert cli("compare", folder / "wake.nc").code == 0


def test_reading_a_snapshot_writes_nothing_and_needs_no_lock(made_campaign, copy):
    with open_store(made_campaign / "wake.nc"):
        expected = read_snapshot(made_campaign / "wake.nc", "2024-06-29T00:05", 1.5)
    (copy / ".wake.nc.chunks").unlink()
    before = {path: path.stat().st_mtime_ns for path in [copy, *copy.rglob("*")]}
    np.testing.assert_array_equal(
        read_snapshot(copy / "wake.nc", "2024-06-29T00:05", 1.5).deficit, expected.deficit
    )
    assert {path: path.stat().st_mtime_ns for path in [copy, *copy.rglob("*")]} == before


@pytest.mark.parametrize(("kind", "processes"), [("zip", 1), ("gztar", 2)])
def test_a_campaign_in_one_archive(
    cli, made_campaign, made_result, tmp_path, block_chunks, monkeypatch, kind, processes
):
    monkeypatch.setattr(workers, "START_SECONDS", 1e-6)
    archive = shutil.make_archive(tmp_path / "all", kind, made_campaign / "campaign")
    assert cli("init", archive, "-o", tmp_path / "drafted.toml", "--diameter", 100).code == 0
    drafted = load_settings(tmp_path / "drafted.toml")
    files = {section: {"files": getattr(drafted, section).files} for section in FILES}
    settings = load_settings(made_campaign / "campaign/campaign.toml", files)
    first = track_campaign(settings, tmp_path / "wake.nc", workers=processes)
    assert_same_values(open_result(tmp_path / "wake.nc"), made_result)
    if kind == "zip":
        with zipfile.ZipFile(archive, "a") as grown:
            grown.writestr("notes.txt", "The lens was cleaned.")
    assert track_campaign(settings, tmp_path / "wake.nc", workers=1).chunks_reused == first.chunks > 1
