"""`waketrack track` as users call it."""

import json
import shutil
import sys

import pytest

from tests.campaign.made_campaign import ANGLES, made_scans, write_campaign
from waketrack.campaign.track import track_campaign
from waketrack.core.errors import WaketrackWarning
from waketrack.io.results import open_result
from waketrack.wake.provenance import settings_of


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_campaign(tmp_path_factory.mktemp("made"), (0, 7, 20), made_scans(2)).parent


@pytest.fixture(autouse=True)
def folder(original, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(original, tmp_path / "my campaign [1]"))
    return tmp_path / "my campaign [1]"


def test_the_summary_tells_what_was_found(cli):
    outcome = cli("track", "campaign.toml", "-o", "out/wake.nc")
    misalignment = open_result("out/wake.nc").misalignment.mean().item()
    assert outcome.code == 0
    assert "2024-06-29 00:00 to 2024-06-29 00:20 UTC" in outcome.stdout
    assert f"Misalignment  {misalignment:+.1f} deg" in outcome.stdout


def test_files_and_a_diameter_are_enough(cli):
    outcome = cli(
        "track", "scans/scan_007.nc", "scans/scan_000.nc", "--diameter", 100, "-o", "w.nc", "--json"
    )
    result = open_result("w.nc")
    assert (outcome.code, outcome.json["method"], outcome.json["good_blocks"]) == (0, "joint", 2)
    assert result.wake_angle.values == pytest.approx(ANGLES[:2], abs=1.5)
    assert outcome.json["snapshots"] == result.sizes["time"]
    assert outcome.json["tracked_share"] == pytest.approx((result.status == 0).mean().item())
    assert outcome.json["path_y"] == pytest.approx(result.path_y.mean("block").values)
    assert json.loads(result.attrs["input_files"]) == ["scan_000.nc", "scan_007.nc"]
    assert outcome.stderr.count("No thrust coefficient") == 1


def test_flags_win_over_the_settings(cli, folder):
    toml = folder / "campaign.toml"
    toml.write_text(
        toml.read_text().replace("thrust_coefficient = 0.75", "thrust_curve = [[3, 0.9], [20, 0.9]]")
    )
    flags = "--template double --stations 1,1.2,1.4 --thrust-coefficient 0.5 --diameter 101 --position -1,0,0"
    more = "--set lidar.spike_filter=false --set inflow.profile=power_law --unit range=m"
    assert cli("track", toml, "scans/scan_000.nc", "-o", "w.nc", *flags.split(), *more.split()).code == 0
    result = open_result("w.nc")
    settings = settings_of(result)
    assert (result.station.values.tolist(), result.thrust_coefficient.item()) == ([1, 1.2, 1.4], 0.5)
    assert "jet_depth" in result
    assert (settings.turbine.rotor_diameter, settings.turbine.hub_height) == (101, 90)
    assert (settings.lidar.position, settings.lidar.spike_filter) == ((-1, 0, 0), False)
    assert (settings.inflow.profile, settings.tracking.method) == ("power_law", "published")


def test_an_unreadable_file_is_exit_3_or_with_strict_exit_2(cli, folder):
    (folder / "scans" / "scan_020.nc").touch()
    strict = cli("track", "campaign.toml", "-o", "w.nc", "--strict", "--json")
    assert (strict.code, strict.stdout, (folder / "w.nc").exists()) == (2, "", False)
    outcome = cli("track", "campaign.toml", "-o", "w.nc", "--json")
    assert (outcome.code, outcome.json["blocks"]) == (3, 2)
    assert outcome.json["unreadable_files"][0]["reason"] == "the file is empty"
    assert "scan_020.nc: the file is empty" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scans", "--diameter"),
        ("absent.toml", "absent.toml: no such file"),
        ("absent.nc --diameter 100", "absent.nc: no such file"),
        ("mast.csv --diameter 100", "mast.csv: is not a lidar file"),
        ("scans --diameter -1", "rotor_diameter"),
        ("campaign.toml campaign.toml", "second settings file"),
        ("campaign.toml --stations 1,x", "not a list of numbers"),
        ("campaign.toml --set lidar.cnr_mni=3", "cnr_min"),
        ("campaign.toml --set flip_sign", "has no ="),
        ("campaign.toml --mast absent.csv", "absent.csv: no such file"),
        ("campaign.toml --mast scada.csv", "scada.csv"),
        ("campaign.toml --workers 0", "1 or more"),
        ("campaign.toml --scheduler=", "address is empty"),
        ("campaign.toml -o campaign.toml", "overwrite an input"),
        ("scans --diameter 100 -o scans/scan_000.nc", "overwrite an input"),
        ("campaign.toml -o scans", "is a folder"),
        ("campaign.toml -o mast.csv/w.nc", "cannot be written"),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(cli, folder, arguments, message):
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    outcome = cli("track", "-o", "w.nc", *arguments.split())
    assert (outcome.code, outcome.stdout, outcome.stderr.count("\n")) == (2, "", 1)
    assert message in outcome.stderr
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_broken_link_with_a_name_that_is_no_text(folder):
    (folder / "scans" / "m\udce4rz.nc").symlink_to("gone")
    with pytest.warns(WaketrackWarning):
        summary = track_campaign("campaign.toml", "w.nc")
    assert json.loads(summary.model_dump_json())["unreadable_files"][0]["file"].endswith("m\\udce4rz.nc")


def test_stares_are_refused(cli, folder):
    scans = made_scans(1)
    scans.assign_coords(azimuth=0 * scans.azimuth, elevation=0 * scans.elevation).to_netcdf("stare.nc")
    outcome = cli("track", "stare.nc", "--diameter", 100, "-o", "w.nc")
    assert outcome.code == 2
    assert "stare.nc: the rays form no scan" in outcome.stderr
    assert not list(folder.glob("*w.nc*"))


def test_a_plane_of_other_people(cli, shared_data):
    plane = shared_data / "planes" / "samwich" / "instantaneous.nc"
    outcome = cli("track", plane, "--diameter", 27, "-o", "w.nc", "--json")
    # The spread of the seven trackers in instantaneous_detected_centers.csv.
    assert -20.7 <= outcome.json["path_y"][0] <= -16.8
    assert (outcome.json["kind"], outcome.json["misalignment"]) == ("planes", None)
