import re

import numpy as np
import pytest
import xarray as xr

from tests.campaign.instrument_folder import ppi_campaign, write_site
from tests.io.lidar.writers import galion_text, halo_text, small_scans
from waketrack.intake.inspect import inspect_files
from waketrack.io.netcdf import write_netcdf
from waketrack.wake.track import track_scans

SETTINGS = """[turbine]
rotor_diameter = 116
[lidar]
files = ["Proc"]
[mast]
files = ["tower.csv"]
[scada]
files = ["export.csv"]
"""


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path)


def test_a_folder_of_everything(cli, site):
    outcome = cli("inspect", site, "--json")
    assert (outcome.code, outcome.stderr) == (0, "")
    (scans,) = outcome.json["scans"]
    assert (scans["format"], len(scans["files"]), scans["rays"]) == ("Halo hpl", 5, 40 * 21)
    assert (scans["pattern"]["kind"], scans["pattern"]["azimuth_range"]) == ("ppi", [320, 40])
    assert (scans["missing"], scans["problems"]) == (["vendor_flag"], [])
    assert sum(scans["cleaning"].values()) == scans["rays"] * scans["gates"]
    assert {table["file"]: table["kind"] for table in outcome.json["tables"]} == {
        str(site / "export.csv"): "scada",
        str(site / "tower.csv"): "mast",
    }
    assert len(outcome.json["other"]) == 2
    assert [lack.partition(":")[0] for lack in outcome.json["missing"]] == ["the rotor diameter"]
    assert ".hpl and 4 more: lidar scans, Halo hpl" in cli("inspect", site).stdout


def test_a_campaign_is_checked_against_its_files(cli, site):
    (site / "campaign.toml").write_text(SETTINGS + 'time_zone = "+05:00"\n[tracking]\nstations = [1, 2, 9]\n')
    found = cli("inspect", site / "campaign.toml", "--json").json
    missing = " ".join(found["missing"])
    assert "hub_height" in missing
    assert "SCADA data at the time of the scans" in missing
    assert "mast data" not in missing
    assert "No beam reaches 9 D" in found["scans"][0]["notes"][0]


def test_a_campaigns_lost_file_and_typo(cli, site):
    (site / "campaign.toml").write_text(SETTINGS.replace("tower", "gone"))
    outcome = cli("inspect", site / "campaign.toml")
    assert (outcome.code, "gone.csv: no such file" in outcome.stderr) == (3, True)
    (site / "campaign.toml").write_text(SETTINGS.replace("diameter", "diametre"))
    outcome = cli("inspect", site / "campaign.toml")
    assert (outcome.code, "rotor_diameter" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda s: s.assign(radial_velocity=-s.radial_velocity), "flip_sign = true"),
        (lambda s: s.assign_coords(azimuth=s.azimuth + 180), "centred on azimuth 180.*azimuth_offset"),
        (lambda s: s.assign_coords(azimuth=np.radians(s.azimuth)), 'azimuth = "rad"'),
        (lambda s: s.assign_coords(range=s.range / 1000), 'range = "km"'),
        (lambda s: s.assign(radial_velocity=100 * s.radial_velocity), 'radial_velocity = "cm/s"'),
        (lambda s: s.assign_coords(azimuth=0 * s.azimuth), "no scan across a wake"),
    ],
)
def test_what_would_spoil_tracking_is_named(tmp_path, change, remedy):
    change(ppi_campaign().scans).to_netcdf(tmp_path / "scans.nc")
    (problem,) = inspect_files(tmp_path / "scans.nc").scans[0].problems
    assert re.search(remedy, problem)


def test_a_blind_zone_is_noted(tmp_path):
    scans = small_scans(rays=30)
    scans.radial_velocity[:, :2] = 38.3
    (tmp_path / "a.scn").write_text(galion_text(scans))
    notes = inspect_files(tmp_path, {"lidar": {"gate_length": 30}}).scans[0].notes
    assert [note.endswith("range_min = 75") for note in notes] == [True]


def test_damaged_files_are_named_beside_the_rest(cli, site):
    first, second, *_ = sorted(site.rglob("*.hpl"))
    first.write_bytes(bytes(1000))
    second.write_bytes(second.read_bytes()[:-50])
    outcome = cli("inspect", site, "--json")
    assert outcome.code == 3
    assert [each["file"] for each in outcome.json["unreadable_files"]] == [str(first)]
    assert outcome.json["scans"][0]["notes"][0].startswith(f"{second}: cut short")


def test_a_column_for_the_turbine_leaves_the_mast_alone(cli, site):
    export = site / "export.csv"
    export.write_text(export.read_text().replace("vane", "Fahne7"))
    tables = cli("inspect", export, site / "tower.csv", "--column", "vane=Fahne7", "--json").json["tables"]
    assert [(table["kind"], table["columns"].get("vane")) for table in tables] == [
        ("scada", "Fahne7"),
        ("mast", None),
    ]
    assert cli("inspect", export, "--column", "vane=Nothing").code == 2


def test_planes_and_results(cli, tmp_path):
    planes = xr.Dataset(
        dict.fromkeys("ab", (("y", "z"), np.ones((3, 2)))), {"y": [-60, 0, 80], "z": [-50, 50]}
    )
    planes.to_netcdf(tmp_path / "planes.nc")
    campaign = ppi_campaign()
    result = track_scans(campaign.scans, campaign.settings, campaign.mast)
    write_netcdf(result, tmp_path / "wake.nc")
    found = cli("inspect", tmp_path, "--json").json
    assert found["planes"][0]["extents"] == {"y": [-60, 80], "z": [-50, 50]}
    assert 'names={"u": "NAME"}' in found["planes"][0]["problems"][0]
    (tmp_path / "c.toml").write_text('[lidar]\nfiles = ["planes.nc"]')
    assert cli("inspect", tmp_path / "c.toml", "--json").json["planes"] == found["planes"]
    assert (found["results"][0]["snapshots"], found["results"][0]["blocks"]) == (40, {"good": 1})
    assert f"misalignment {result.misalignment.item():+.1f}" in cli("inspect", tmp_path).stdout


def write_bad_file(path, fault):
    scans = small_scans()
    changed = {
        "no variable 'elevation'": scans.drop_vars("elevation"),
        "units 'knots'": scans.assign(radial_velocity=scans.radial_velocity.assign_attrs(units="knots")),
    }
    changed.get(fault, scans).to_netcdf(path)
    contents = {
        "empty": b"",
        "cut short": path.read_bytes()[:2000],
        "not a lidar file": b"<html>Not found</html>",
        "4,000,000,000 gates": halo_text(scans).replace("gates:\t4", "gates:\t4000000000").encode(),
    }
    path.write_bytes(contents.get(fault, path.read_bytes()))


@pytest.mark.parametrize(
    "command",
    [
        ["inspect"],
        ["convert", "-o", "out.nc"],
        ["init"],
        ["track", "--diameter", 80, "-o", "out.nc", "--workers", 1],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.parametrize(
    "fault",
    [
        "no variable 'elevation'",
        "units 'knots'",
        "empty",
        "cut short",
        "not a lidar file",
        "4,000,000,000 gates",
    ],
)
def test_a_bad_file_gets_one_message_and_no_output(cli, tmp_path, monkeypatch, command, fault):
    monkeypatch.chdir(tmp_path)
    write_bad_file(tmp_path / "bad.nc", fault)
    outcome = cli(*command, "bad.nc", "--json")
    assert (outcome.code, outcome.stdout) == (2, "")
    assert re.fullmatch(f"error: .*bad.nc: .*{fault}.*\n", outcome.stderr)
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["bad.nc"]


@pytest.mark.parametrize("command", [["inspect"], ["convert", "-o", "out.nc"]])
def test_a_file_without_any_direction(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    small_scans().assign_coords(azimuth=("time", [np.nan] * 6)).to_netcdf("bad.nc")
    outcome = cli(*command, "bad.nc")
    assert (outcome.code, "error: bad.nc: holds no whole ray" in outcome.stderr) == (2, True)


def test_every_real_lidar_file_is_described(shared_data):
    found = inspect_files(shared_data / "lidar")
    assert sum(len(series.files) for series in found.scans) == len(list((shared_data / "lidar").iterdir()))
    assert not found.unreadable_files
