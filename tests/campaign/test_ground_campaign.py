import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.compare.test_report import assert_the_pages_agree, browser, page  # noqa: F401
from waketrack import (
    Settings,
    align_lidar,
    load_settings,
    open_result,
    read_farm,
    read_scans,
    track_campaign,
    track_scans,
)
from waketrack.campaign import demo
from waketrack.execution import chunks
from waketrack.simulate.ground import GroundScenario, write_ground_campaign


@pytest.fixture(scope="module")
def toml(tmp_path_factory):
    return write_ground_campaign(GroundScenario(blocks=3), tmp_path_factory.mktemp("ground")).settings_file


def test_chunks_workers_and_memory_give_the_same_result(toml, tmp_path, monkeypatch):
    whole = track_campaign(toml, tmp_path / "whole.nc", workers=1)
    assert [each.good_blocks for each in whole.turbines] == [3] * 4 and whole.alignment.contradiction is None
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    cut = track_campaign(toml, tmp_path / "cut.nc", workers=2)
    assert (whole.chunks, cut.chunks) == (1, 3)
    result = open_result(tmp_path / "whole.nc")
    xr.testing.assert_identical(result, open_result(tmp_path / "cut.nc"))
    settings = load_settings(toml)
    direct = track_scans(read_scans(settings.lidar.files), settings, scada=read_farm(settings.scada.files))
    np.testing.assert_array_equal(direct.misalignment, result.misalignment)
    assert result.lidar_north_error < 0.3 and direct.lidar_north_error == 1.0


def test_a_dask_cluster_gives_the_same_result(toml, tmp_path):
    distributed = pytest.importorskip("distributed")
    track_campaign(toml, tmp_path / "here.nc", workers=1)
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        track_campaign(toml, tmp_path / "there.nc", scheduler=cluster.scheduler_address)
    xr.testing.assert_identical(open_result(tmp_path / "here.nc"), open_result(tmp_path / "there.nc"))


def test_a_run_resumes_until_the_layout_changes(tmp_path):
    toml = write_ground_campaign(GroundScenario(blocks=1), tmp_path).settings_file
    assert [track_campaign(toml, tmp_path / "wake.nc", workers=1).chunks_reused for _ in range(2)] == [0, 1]
    layout = pd.read_csv(tmp_path / "layout.csv")
    layout.assign(east=layout.east + 1).to_csv(tmp_path / "layout.csv", index=False)
    assert track_campaign(toml, tmp_path / "wake.nc", workers=1).chunks_reused == 0


def test_track_leads_with_a_north_that_the_echoes_contradict(cli, toml, tmp_path):
    outcome = cli("track", toml, "-o", tmp_path / "wake.nc", "--workers", 1, "--azimuth-offset", -1.0)
    assert outcome.stdout.startswith("Check first") and "degrees too low" in outcome.stderr
    result = open_result(tmp_path / "wake.nc")
    assert float(result.lidar_north_error) == pytest.approx(1.0, abs=0.3)
    assert "azimuth_offset" in result.attrs["alignment_contradiction"]


def test_align_takes_settings_from_the_command_line(cli, toml):
    found = cli("align", toml, "--set", "lidar.azimuth_offset=-4", "--json").json
    assert found["azimuth_offset"] == pytest.approx(0, abs=0.3) and "not -4.0" in found["contradiction"]


def test_a_mast_serves_as_a_target(toml, tmp_path):
    settings = load_settings(toml)
    layout = pd.read_csv(settings.farm.layout)
    layout[:2].to_csv(tmp_path / "two.csv", index=False)
    layout[2:3].assign(turbine="mast").to_csv(tmp_path / "masts.csv", index=False)
    farm = settings.farm.model_copy(update={"layout": str(tmp_path / "two.csv")})
    found = align_lidar(settings.model_copy(update={"farm": farm}), targets=tmp_path / "masts.csv")
    assert [each.name for each in found.targets] == ["T1", "T2", "mast"] and found.other_echoes == 1


def test_the_large_eddy_simulation_is_aligned_and_tracked(cli, shared_data, tmp_path):
    campaign = shared_data / "campaigns" / "flow_ground"
    found = cli("align", campaign / "campaign.toml", "--json", "--figure", tmp_path / "echoes.png").json
    assert found["azimuth_offset"] == pytest.approx(2.4, abs=0.3) and found["azimuth_offset_error"] < 0.3
    assert (tmp_path / "echoes.png").stat().st_size > 10_000
    output, offset = tmp_path / "wake.nc", found["azimuth_offset"]
    assert not cli("track", campaign / "campaign.toml", "-o", output, "--azimuth-offset", offset).code
    command = [sys.executable, shared_data.parent / "score.py", output, campaign]
    score = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert score["blocks_found"] >= 0.9 and score["misalignment_rmse"] <= 1.0
    assert 0.6 <= score["error_over_stated_rms"] <= 1.4 and score["confidently_wrong"] == 0


def test_the_farm_demo_finds_the_north_and_both_faulty_vanes(cli, tmp_path, monkeypatch, request):
    monkeypatch.setattr(demo, "FARM_SCENARIO", demo.FARM_SCENARIO.model_copy(update={"blocks": 24}))
    summary = cli("demo", tmp_path, "--farm", "--json", "--quiet").json
    assert len(summary["checks"]) == 5
    assert all(each["interval"][0] < each["true"] < each["interval"][1] for each in summary["checks"])
    ranking = summary["run"]["farm"]["ranking"]
    assert [(each["turbine"], each["outcome"]) for each in ranking[:2]] == [
        ("T2", "correct"),
        ("T3", "correct"),
    ]
    assert ranking[0]["energy_per_year"] > ranking[1]["energy_per_year"] > 0
    assert_the_pages_agree(request.getfixturevalue("page"), tmp_path)


def test_a_lone_turbine_in_another_wake_model_keeps_its_angle_and_its_thrust(shared_data, tmp_path):
    folder = shared_data / "faults" / "verdict" / "heading-off-north"
    settings = load_settings(folder / "campaign.toml", {"lidar": {"north_offset": 6.0}})
    track_campaign(settings, tmp_path / "wake.nc", workers=1)
    result = open_result(tmp_path / "wake.nc")
    assert result.misalignment.values == pytest.approx(pd.read_csv(folder / "truth.csv").truth, abs=1.0)
    # Further on, the one elevation passes above the wake's middle.
    assert result.fixed_thrust.sel(station=[1, 2, 3]).mean("block").values == pytest.approx(0.81, abs=0.08)


def test_a_position_in_other_coordinates_is_refused(cli, toml, tmp_path):
    outcome = cli("track", toml, "-o", tmp_path / "wake.nc", "--set", "lidar.ground_position=[5e5,6e6,2]")
    assert outcome.code and "in the layout's own coordinates" in outcome.stderr


@pytest.mark.filterwarnings("ignore:these lidar files do not say")
def test_real_scans_without_a_wake_give_no_angle_and_no_alignment(shared_data, tmp_path):
    east, north = np.random.default_rng(0).uniform(-2000, 2000, (2, 30))
    pd.DataFrame({"turbine": range(30), "east": east, "north": north}).to_csv(
        tmp_path / "layout.csv", index=False
    )
    for name in ("1352170_06061705_42.scn", "20161213181000_wind.txt"):
        settings = Settings(
            turbine={"rotor_diameter": 120, "hub_height": 90, "thrust_coefficient": 0.8},
            farm={"layout": str(tmp_path / "layout.csv")},
            lidar={
                "files": [str(shared_data / "lidar" / name)],
                "ground_position": (0, 0, 2),
                "gate_length": 30,
            },
        )
        summary = track_campaign(settings, tmp_path / "wake.nc", workers=1)
        assert summary.alignment is None and not any(each.wake_direction for each in summary.turbines)
