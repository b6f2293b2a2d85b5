"""A farm's layout, and planes, among the files that `inspect`, `init` and `convert` are given."""

import pytest

from tests.campaign.instrument_folder import write_site
from waketrack.io.settings_file import load_settings

LAYOUT = "turbine,x,y,rotor_diameter,hub_height\nA,0,0,116,90\nB,500,30,116,100\n"


def test_init_names_the_layout_and_takes_the_sizes_that_all_turbines_share(cli, tmp_path):
    (write_site(tmp_path / "site") / "farm.csv").write_text(LAYOUT)
    assert cli("init", tmp_path / "site", "-o", tmp_path / "c.toml").code == 0
    settings = load_settings(tmp_path / "c.toml")
    assert settings.farm.layout == str(tmp_path / "site/farm.csv")
    assert (settings.turbine.rotor_diameter, settings.turbine.hub_height) == (116, None)
    [layout] = cli("inspect", tmp_path / "c.toml", "--json").json["layouts"]
    assert (layout["turbines"], layout["extent"], layout["hub_heights"]) == (["A", "B"], [500, 30], [90, 100])


def test_a_campaign_s_layout_that_cannot_be_read_is_said_so(cli, tmp_path):
    (tmp_path / "farm.csv").write_text("turbine,height\nA,90\nB,90\n")
    (tmp_path / "c.toml").write_text('[farm]\nlayout = "farm.csv"')
    outcome = cli("inspect", tmp_path / "c.toml")
    assert (outcome.code, "farm.csv" in outcome.stderr) == (2, True)


@pytest.mark.parametrize("name", ["amr.nc", "piv.dat", "points.csv", "plane.vtp"])
def test_planes_are_neither_a_layout_nor_scans(cli, shared_data, tmp_path, name):
    path = shared_data / "faults/lidar/planes-formats" / name
    assert len(cli("inspect", path, "--json").json["planes"]) == 1
    assert "holds velocity planes" in cli("convert", path, "-o", tmp_path / "a.nc").stderr
