import json
import re

import jsonschema
import numpy as np
import pandas as pd
import pytest

from tests.test_schemas import schema
from tests.vane.logs import table, turbine_log, wander
from waketrack import read_correction

ENGIE = [
    f"--column={variable}_{part}={part}_{name}_dir"
    for variable, name in (("nacelle_position", "nacelle"), ("wind_direction", "wind"))
    for part in ("sin", "cos")
]


def saved(log, path):
    log.to_dataframe().round(2).to_csv(path)
    return path


@pytest.fixture(scope="module")
def fast_log(tmp_path_factory):
    return saved(turbine_log(0.8).isel(time=slice(40_000)), tmp_path_factory.mktemp("vane") / "fast.csv")


@pytest.fixture
def slow_log(tmp_path):
    rng = np.random.default_rng(0)
    true, speed = 6 * wander(rng, 600, 3), 8 + wander(rng, 600, 20)
    on = np.arange(600) // 6 % 2
    columns = {"vane": (true + 2) / 0.8, "nacelle_position": np.full(600, 358), "wind_speed": speed}
    log = table(600, **columns, power=speed**3 + 20 * on, LidarYaw=true, MastDir=(358 + true) % 360)
    return saved(log.assign(Switch=("time", np.where(on, "B", "A"))), tmp_path / "slow.csv")


@pytest.mark.parametrize("slope", [0.8, 1.0])
def test_steps_on_the_reference_simulations(cli, shared_data, slope):
    result = cli("vane", "steps", shared_data / f"scada/simulated_1hz_slope_{slope}.csv.gz", "--json").json
    assert result["slope"] == pytest.approx(slope, abs=0.03)
    assert result["slope_interval"][0] < slope < result["slope_interval"][1]
    assert result["published"]["slope"] < slope - 0.02


@pytest.mark.parametrize(
    "arguments",
    [["mm82_1hz.csv.gz", "--column=nacelle_position=nacelle position logs"], ["engie_2s.parquet", *ENGIE]],
)
def test_real_logs_run_as_they_are_and_are_too_short_for_a_verdict(cli, shared_data, arguments):
    result = cli("vane", "steps", shared_data / "scada" / arguments[0], *arguments[1:], "--json").json
    assert 30 < result["manoeuvres"] < 60
    assert result["slope_interval"][0] < 0.8 < 1 < result["slope_interval"][1]
    assert result["published"]["slope_interval"][0] < result["published"]["slope"]


def test_steps_prints_both_figures_and_saves_what_replay_reads(cli, fast_log, tmp_path):
    outcome = cli("vane", "steps", fast_log, "-o", tmp_path / "c.json", "--figure", tmp_path / "steps.svg")
    slope = json.loads((tmp_path / "c.json").read_text())["transfer"]["slope"]
    assert f"multiply it by {slope:.2f}" in outcome.stdout
    assert "published factor" in outcome.stdout
    assert "anticlockwise" in (tmp_path / "steps.svg").read_text()
    outputs = ["-o", tmp_path / "log.csv", "--figure", tmp_path / "replay.svg"]
    outcome = cli("vane", "replay", fast_log, "--correction", tmp_path / "c.json", *outputs)
    assert "less yaw distance" in outcome.stdout
    assert pd.read_csv(tmp_path / "log.csv").shape == (40_000, 3)
    assert "target only" in (tmp_path / "replay.svg").read_text()


def test_steps_takes_a_farms_log_and_leaves_out_only_the_turbine_that_it_must(cli, tmp_path):
    logs = {"A": turbine_log(1.0), "B/2": turbine_log(0.8), "C": turbine_log(0.8).isel(time=slice(900))}
    frames = {name: log.isel(time=slice(40_000)).to_dataframe().round(2) for name, log in logs.items()}
    pd.concat(frames, names=["turbine"]).to_csv(farm := tmp_path / "farm.csv")
    outcome = cli("vane", "steps", farm, "--json")
    jsonschema.validate(outcome.json, schema("output/vane-farm"))
    assert [one["slope"] for one in outcome.json["turbines"].values()] == pytest.approx([1, 0.8], abs=0.08)
    assert outcome.json["turbines"]["A"] == cli("vane", "steps", farm, "--turbine", "A", "--json").json
    assert list(outcome.json["failed"]) == ["C"]
    assert "C was left out" in outcome.stderr

    lines = cli("vane", "steps", farm, "-o", tmp_path / "c.json", "--figure", tmp_path / "f.svg").stdout
    assert re.search(r"\nB/2 .* reads high.*\nA .* no correction", lines)
    assert (
        read_correction(tmp_path / "B%2F2.c.json").transfer.slope == outcome.json["turbines"]["B/2"]["slope"]
    )
    assert "B/2" in (tmp_path / "f.svg").read_text()


def test_a_campaigns_stop_log_is_read_in_the_time_zone_of_its_scada(cli, slow_log):
    # The log's first 60 rows, in local time. Read as UTC, the stop would miss the last 18 of them.
    slow_log.with_name("stops.csv").write_text("start,end\n2023-12-31 12:00,2024-01-01 10:00\n")
    campaign = slow_log.with_name("campaign.toml")
    campaign.write_text(
        '[scada]\nfiles = ["slow.csv"]\ntime_zone = "-03:00"\n[turbine]\nrated_power = 9000\n'
    )
    command = ["vane", "transfer", campaign, "--lidar", slow_log, "--reference-column", "LidarYaw", "--json"]
    with_stops = cli(*command, "--set", f"filters.stop_logs=['{slow_log.with_name('stops.csv')}']")
    assert cli(*command).json["points"] - with_stops.json["points"] == 60


@pytest.mark.parametrize(("kind", "column"), [("--lidar", "LidarYaw"), ("--mast", "MastDir")])
def test_transfer_then_correct_gives_back_the_reference(cli, slow_log, tmp_path, kind, column):
    correction, output = tmp_path / "c.json", tmp_path / "out.csv"
    outcome = cli(
        "vane", "transfer", slow_log, kind, slow_log, "--reference-column", column, "-o", correction
    )
    assert "slope 0.80 (0.80 to 0.80), offset -2.00" in outcome.stdout
    assert (
        cli("vane", "correct", slow_log, "--correction", correction, "-o", output, "--json").json["rows"]
        == 600
    )
    copy = pd.read_csv(output)
    assert copy.vane_corrected.values == pytest.approx(copy.LidarYaw.values, abs=0.02)
    assert np.cos(np.radians(copy.wind_direction_corrected - copy.MastDir)).min() > 0.9999
    assert copy.Switch.tolist() == pd.read_csv(slow_log).Switch.tolist()


def test_transfer_takes_the_campaigns_mast(cli, shared_data):
    result = cli("vane", "transfer", shared_data / "campaigns/turbulent/campaign.toml", "--json").json
    assert result["slope_interval"][0] < 0.8 < result["slope_interval"][1]
    assert result["offset_interval"][0] < -2.4 < result["offset_interval"][1]


def test_toggle_by_column_and_by_schedule(cli, slow_log, tmp_path):
    by_column = ["vane", "toggle", slow_log, "--mode-column", "Switch", "--on", "b", "--weibull", 8, 2]
    by_clock = cli("vane", "toggle", slow_log, "--first-on", "2024-01-01T02:00+01:00", "--json").json
    for result in (cli(*by_column, "--json").json, by_clock):
        assert [each["difference"] for each in result["power"]["bins"]][1:-1] == pytest.approx(
            [20] * 3, abs=1
        )
    assert "Weibull A 8.00 m/s and k 2.00" in cli(*by_column, "--figure", tmp_path / "t.svg").stdout
    assert "(kW)" in (tmp_path / "t.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["steps"], "every 10 s or faster"),
        (["steps", "--guard", 70], "shorter than the window"),
        (["steps", "--exclude-sector", "north"], "350:20"),
        (["steps", "-o", "LOG"], "overwrite"),
        (["transfer"], "no reference"),
        (["transfer", "--mast", "LOG"], "--reference-column"),
        (["correct", "-o", "OUT"], "no correction"),
        (["correct", "--slope", -1, "-o", "OUT"], "slope"),
        (["correct", "--slope", 1, "-o", "LOG"], "overwrite"),
        (["correct", "--correction", "LOG", "-o", "OUT"], "not JSON"),
        (["toggle"], "--first-on"),
        (["toggle", "--first-on", "noon"], "no time"),
        (["toggle", "--mode-column", "Switch"], "--on"),
        (["replay", "--slope", 0.8, "--trigger", 0], "trigger"),
    ],
)
def test_mistakes_get_one_message_and_change_nothing(cli, slow_log, arguments, message):
    before, names = slow_log.read_bytes(), {"LOG": slow_log, "OUT": slow_log.with_name("out.csv")}
    outcome = cli("vane", arguments[0], slow_log, *(names.get(each, each) for each in arguments[1:]))
    assert (outcome.code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert slow_log.read_bytes() == before
    assert list(slow_log.parent.iterdir()) == [slow_log]
