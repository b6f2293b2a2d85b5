import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.compare.made import SETTINGS, covers, made
from waketrack import SettingsError, compare_vane, read_correction
from waketrack.compare import compare_farm
from waketrack.core.settings import LidarSettings
from waketrack.io.layout import make_layout
from waketrack.simulate import TurbineFaults, simulate_farm
from waketrack.wake.provenance import result_attributes


@pytest.fixture(scope="module")
def farm(farm_run):
    return json.loads((farm_run / "summary.json").read_text())["farm"]


def test_turbines_are_ranked_by_what_their_offsets_cost(farm):
    ranks = {rank["turbine"]: rank for rank in farm["ranking"]}
    assert list(ranks)[:2] == ["T2", "<T4>"] and list(ranks)[-1] == "T5"
    for name, true in {"T1": 0, "T2": 10, "T3": 0, "<T4>": -6}.items():
        assert ranks[name]["offset"] == pytest.approx(true, abs=2.5) and covers(
            ranks[name]["offset_interval"], true
        )
        assert np.ptp(ranks[name]["offset_interval"]) > np.ptp(ranks[name]["offset_statistical_interval"])
    assert [ranks[name]["outcome"] for name in ("T1", "T2", "T3", "T5")] == [
        "leave",
        "correct",
        "leave",
        "check",
    ]
    assert farm["verdict"]["headline"] == "Correct the vanes of T2 and <T4>."
    gain = sum(ranks[name]["energy_at_stake"] for name in ("T2", "<T4>")) / 5
    assert farm["verdict"]["energy_gain"] == pytest.approx(gain, rel=0.01)
    assert ranks["T5"]["energy_at_stake"] is None and "no vane" in ranks["T5"]["no_answer"]


def test_a_farm_run_writes_what_it_lists(farm_run):
    files = json.loads((farm_run / "summary.json").read_text())["files"]
    assert {path.relative_to(farm_run).as_posix() for path in farm_run.rglob("*.*")} == set(files)
    corrections = sorted(name for name in files if name.endswith("correction.json"))
    assert corrections == ["turbines/T2.correction.json", "turbines/_T4_.correction.json"]
    assert read_correction(farm_run / corrections[1]).transfer.offset == pytest.approx(-6, abs=2.5)
    events = pd.read_csv(farm_run / "vane_events.csv")
    assert dict(zip(events.turbine, events.kind, strict=True)) == {"T2": "vane slip", "T3": "north mark"}


def test_the_stop_log_filters_every_turbine(farm):
    assert all(each["power"]["selection"]["removed"]["stop_log"] > 100 for each in farm["turbines"].values())


def test_one_turbine_of_a_farm_has_its_neighbours_as_reference(cli, farm_campaign, farm, farm_run, tmp_path):
    found = cli("compare", farm_campaign, "--turbine", "t2", "--json").json
    assert found["power"]["wind_source"] == "neighbours"
    assert found["offset"] == pytest.approx(farm["turbines"]["T2"]["offset"], abs=0.5)
    refused = cli("compare", farm_campaign, "-o", tmp_path / "c.json")
    assert refused.code == 2 and "--turbine" in refused.stderr


def test_a_later_run_removes_the_pages_and_corrections_of_an_earlier(cli, campaign, farm_run, tmp_path):
    folder = shutil.copytree(farm_run, tmp_path / "out")
    (folder / "turbines/notes.html").write_text("mine")
    toml = tmp_path / "campaign.toml"
    toml.write_text(f"[turbine]\nrotor_diameter = 90\n[scada]\nfiles = ['{campaign.with_name('scada.csv')}']")
    assert cli("run", toml, "-o", folder).code == 0
    assert [path.name for path in (folder / "turbines").iterdir()] == ["notes.html"]
    # These few hours give neither slope nor offset.
    assert not (folder / "correction.json").exists()


def from_the_ground(offsets, **lidar):
    """Logs, and a result with a turbine dimension, for turbines with these vane offsets."""
    settings = SETTINGS.model_copy(update={"lidar": LidarSettings(ground_position=(0, 0, 2), **lidar)})
    parts = {name: made(offset=offset, seed=seed) for seed, (name, offset) in enumerate(offsets.items())}
    wake = xr.concat(
        [part.wake for part in parts.values()], pd.Index(list(parts), name="turbine", dtype=object)
    )
    wake = wake.transpose("block", ...).assign(lidar_north_error=0.1)
    return {name: part.scada for name, part in parts.items()}, wake.assign_attrs(
        result_attributes(settings, "joint")
    )


def test_from_the_ground_the_headings_north_is_in_the_interval():
    logs, wake = from_the_ground({"A": 2.5, "B": -7.0, "C": 0.0})
    del logs["C"]
    found = compare_farm(logs, wake)
    assert [(rank.turbine, rank.outcome) for rank in found.ranking] == [
        ("B", "check"),
        ("A", "check"),
        ("C", "check"),
    ]
    # 7 degrees of heading turn the wake's angle by as much, and the misalignment by that over 1.15.
    assert np.ptp(found.turbines["A"].offset_interval) / 2 == pytest.approx(1.96 * 7 / 1.15, abs=0.1)
    assert "survey the nacelle" in found.verdict.cautions[0]
    surveyed = compare_farm(*from_the_ground({"A": 2.5, "B": -7.0}, north_uncertainty=0.3))
    assert surveyed.turbines["A"].verdict.outcome == "correct"
    with pytest.raises(SettingsError, match="compare_farm"):
        compare_vane(logs["A"], wake)


def test_a_large_offset_from_the_ground_waits_for_a_survey_of_the_heading():
    offsets = {"A": -16.0, "B": 0.0}
    assert "off north" in compare_farm(*from_the_ground(offsets)).turbines["A"].verdict.headline
    assert compare_farm(*from_the_ground(offsets, north_uncertainty=0.5)).turbines["A"].correction_justified


def test_a_survey_is_not_credited_to_a_result_from_before_it():
    lidar = LidarSettings(
        files=["a.nc"], ground_position=(0, 0, 2), north_offsets={"A": 2.9}, north_uncertainty=0.3
    )
    found = compare_farm(*from_the_ground({"A": 2.5, "B": 0.0}), SETTINGS.model_copy(update={"lidar": lidar}))
    assert found.verdict.outcome == "check" and "changed since tracking" in found.verdict.headline


def test_echoes_that_contradict_the_settings_withhold_every_correction():
    logs, wake = from_the_ground({"A": 8.0, "B": 9.0, "C": 6.0})
    layout = make_layout(list("ABC"), east=[700e3, 700.5e3, 701e3], north=[5.9e6] * 3)
    found = compare_farm(
        logs, wake.assign_attrs(alignment_contradiction="the lidar is turned"), layout=layout
    )
    assert "echoes contradict" in found.verdict.headline and found.verdict.energy_gain == 0
    turned, _, grid, shared = found.verdict.cautions
    assert turned == "The lidar is turned." and "map grid" in grid and "common cause" in shared


def test_a_vane_too_far_off_for_an_angle_heads_the_ranking():
    farm = simulate_farm(4, 150, {"T3": TurbineFaults(offset=-19.0)})
    found = compare_farm(farm.logs | {"T4": farm.logs["T4"].isel(time=slice(300))})
    assert [(rank.turbine, rank.far_off) for rank in found.ranking[::3]] == [("T3", True), ("T4", False)]
    assert np.isnan(found.ranking[0].energy_at_stake)
    assert found.verdict.headline == "Inspect T3, which seems far off."
    assert [(item.turbines, item.task) for item in found.work_list] == [(("T3",), "inspect vane")]
