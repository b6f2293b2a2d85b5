import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.campaign.instrument_folder import ppi_campaign, write_site
from tests.io.lidar.writers import galion_text, halo_text, small_scans
from waketrack.io.lidar import scan_files
from waketrack.io.settings_file import load_settings, settings_from


@pytest.fixture
def site(tmp_path, monkeypatch):
    # Brackets and quotes mean something to globs and to TOML.
    monkeypatch.chdir(write_site(tmp_path / 'Süd [2] "a"'))
    return tmp_path / 'Süd [2] "a"'


def written(path="campaign.toml"):
    return tomllib.loads(Path(path).read_text(encoding="utf-8"))


def test_track_accepts_what_init_writes(cli, site):
    outcome = cli("init", ".", "--diameter", 116, "--hub-height", 90, "--json")
    assert (outcome.code, outcome.json["to_do"]) == (0, [])
    assert outcome.json["files"] == {
        "lidar": ["Proc/202406/20240601/User*.hpl"],
        "mast": ["tower.csv"],
        "scada": ["export.csv"],
    }
    tracked = cli("track", "campaign.toml", "-o", "wake.nc", "--workers", 1, "--json")
    assert tracked.code == 0
    assert tracked.json["misalignment"] == pytest.approx(ppi_campaign().truth.misalignment.item(), abs=2)


def test_the_diameter_is_never_invented(cli, site):
    assert "Set rotor_diameter" in cli("init", ".").stdout
    assert written()["turbine"] == {}
    outcome = cli("track", "campaign.toml", "-o", "wake.nc")
    assert (outcome.code, "rotor_diameter is missing" in outcome.stderr) == (2, True)


def test_without_the_hub_height_the_mast_waits(cli, site):
    (task,) = cli("init", ".", "--diameter", 116, "--json").json["to_do"]
    assert "hub_height" in task
    assert cli("track", "campaign.toml", "-o", "wake.nc", "--workers", 1).code == 0


def test_every_example_is_a_valid_setting(cli, site):
    cli("init", ".")
    text = re.sub(r"(?m)^# (?!ground_position)(\w+ = )", r"\1", (site / "campaign.toml").read_text())
    assert settings_from(tomllib.loads(text)).lidar.probe_length == 30


def test_paths_lead_from_the_settings_file(cli, site, tmp_path):
    output = tmp_path / "elsewhere" / "one.toml"
    assert cli("init", site, "-o", output, "--diameter", 116).code == 0
    assert len(scan_files(load_settings(output).lidar.files)) == 5
    cli("init", "Proc", "tower.csv", "-o", output, "--force")
    assert written(output)["lidar"]["files"] == [f"../{site.name}/Proc"]


def test_a_choice_of_files_stays_a_choice(cli, site):
    chosen = sorted(site.rglob("*.hpl"))[:4]
    cli("init", *chosen, "--diameter", 116)
    assert scan_files(load_settings("campaign.toml").lidar.files) == chosen


def test_existing_settings_are_kept(cli, site):
    (site / "campaign.toml").write_text("# mine")
    outcome = cli("init", ".")
    assert (outcome.code, "--force" in outcome.stderr) == (2, True)
    assert cli("init", ".", "-o", "tower.csv", "--force").code == 2
    assert (site / "campaign.toml").read_text() == "# mine"


def test_flags_for_reading_are_written_to_their_sections(cli, site):
    (site / "farm.csv").write_text(
        "time,turbine,F 7,power\n"
        + "".join(f"2024-06-01 02:0{i},{name},3,900\n" for i in range(3) for name in "AB")
    )
    (site / "a.scn").write_text(galion_text(small_scans(start="2024-06-01")))
    arguments = ["init", "farm.csv", "tower.csv", "a.scn", "--column", "vane=F 7", "--force"]
    assert "Set turbine under [scada] to one of A, B." in cli(*arguments, "--json").json["to_do"]
    cli(*arguments, "--turbine", "B", "--time-zone", "+02:00", "--gate-length", 18)
    assert written()["scada"] == {
        "files": ["farm.csv"],
        "columns": {"vane": "F 7"},
        "turbine": "B",
        "time_zone": "+02:00",
    }
    assert written()["mast"] == {"files": ["tower.csv"], "time_zone": "+02:00"}
    assert written()["lidar"] == {"files": ["a.scn"], "gate_length": 18}


def test_a_sector_that_is_turned_is_left_for_the_user_to_align(cli, tmp_path):
    scans = ppi_campaign().scans
    scans.assign_coords(azimuth=scans.azimuth + 180).to_netcdf(tmp_path / "scans.nc")
    (tmp_path / "Stare_1.hpl").write_text(halo_text(small_scans().assign_coords(azimuth=("time", [0.0] * 6))))
    (task,) = cli("init", tmp_path, "-o", tmp_path / "c.toml", "--diameter", 116, "--json").json["to_do"]
    assert "azimuth_offset" in task
    assert "azimuth_offset" not in written(tmp_path / "c.toml")["lidar"]


def test_planes(cli, tmp_path):
    y = np.linspace(-100, 100, 21)
    u = 8 - 4 * np.exp(-((y[:, None] - 12) ** 2 + y**2) / 2000)
    xr.Dataset({"u": (("y", "z"), u)}, {"x": 160, "y": y, "z": y}).to_netcdf(tmp_path / "planes.nc")
    assert cli("init", tmp_path, "-o", tmp_path / "c.toml", "--diameter", 80).code == 0
    tracked = cli("track", tmp_path / "c.toml", "-o", tmp_path / "wake.nc", "--workers", 1, "--json")
    assert tracked.json["path_y"] == pytest.approx([12], abs=0.5)
