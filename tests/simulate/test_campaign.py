"""Scenarios, whole campaigns, their files and the command."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from tests.simulate.probes import steady
from waketrack.core.errors import OutputError, SettingsError
from waketrack.io.lidar import read_scans, validate_scans
from waketrack.io.netcdf import open_netcdf, write_netcdf
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_mast, read_scada
from waketrack.simulate import Scenario, simulate_campaign, write, write_campaign
from waketrack.simulate.flow import block_conditions

EVENTFUL = Scenario(
    blocks=4, stopped_blocks=[1], foggy_blocks=[2], scada_clock_shift=-0.5, snapshot_seconds=21
)


def test_seed_decides_everything_and_a_longer_campaign_begins_like_a_shorter_one():
    short, long, other = (
        simulate_campaign(Scenario(blocks=n, seed=seed)) for n, seed in [(2, 0), (3, 0), (2, 1)]
    )
    for name in ("scans", "mast", "scada"):
        part = getattr(short, name)
        xr.testing.assert_identical(part, getattr(long, name).isel(time=slice(part.sizes["time"])))
        assert not part.equals(getattr(other, name))
    xr.testing.assert_identical(short.scans, validate_scans(short.scans))


def test_instruments_do_not_change_the_truth():
    other = {"pattern": "ppi", "noise": 1, "vane_slope": 0.7, "mounting_error": 2, "foggy_blocks": [0]}
    first, second = (simulate_campaign(Scenario(blocks=2, **changes)).truth for changes in ({}, other))
    xr.testing.assert_equal(first.path_y, second.path_y)


def test_blocks_have_the_asked_means_and_spreads():
    blocks = list(block_conditions(Scenario(blocks=4000, misalignment=-4, misalignment_spread=3)))
    angles = np.array([block.misalignment(0.0) for block in blocks])
    speeds = np.array([block.wind_speed for block in blocks])
    assert [angles.mean(), angles.std(), speeds.mean(), speeds.std()] == pytest.approx(
        [-4, 3, 8, 0.8], abs=0.15
    )
    wide = block_conditions(Scenario(blocks=100, misalignment_spread=30))
    assert max(abs(block.misalignment(0.0)) for block in wide) == 30
    given = block_conditions(Scenario(blocks=3, misalignments=np.array([5.0, -9.0])))
    assert [block.misalignment(0.0) for block in given] == [5, -9, 5]


def test_help_explains_every_key():
    assert [key for key, field in Scenario.model_fields.items() if not field.description] == []


def test_a_stopped_turbine_has_no_true_wake():
    truth = simulate_campaign(EVENTFUL).truth
    assert truth.wake_angle.isnull().values.tolist() == [False, True, False, False]
    assert (truth.centre_y.isnull().all("station") == (truth.time.dt.minute // 10 == 1)).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"rotor_diameter": 10, "hub_height": 10, "lidar_position": (0, 0, 0), "wind_speed": 30},
        {"rotor_diameter": 400, "hub_height": 201, "wind_speed": 3, "wind_speed_spread": 6, "shear": -0.2},
        {"turbulence_intensity": 0.3, "thrust_coefficient": 0.95, "wake_shape": "ring", "misalignment": 30},
        {"thrust_coefficient": 0.05, "wake_shape": "curled", "skew": 0, "wake_flow": "along_path"},
        {"gates": 300, "gate_spacing": 200, "scan_width": 60, "probe_length": 0.1, "veer": -30},
    ],
)
def test_extreme_scenarios_stay_finite(changes):
    campaign = simulate_campaign(Scenario(blocks=2, snapshot_seconds=300, **changes))
    for table in (campaign.scans, campaign.mast, campaign.scada, campaign.truth):
        assert all(np.isfinite(values).all() for values in table.data_vars.values())


def test_a_copy_is_checked_and_a_huge_campaign_is_sent_to_files():
    with pytest.raises(SettingsError, match=r"unknown key vear.*veer"):
        simulate_campaign(Scenario().model_copy(update={"vear": 3}))
    with pytest.raises(SettingsError, match="write_campaign"):
        simulate_campaign(Scenario(blocks=20_736))


@pytest.mark.parametrize(("gates", "minutes", "files"), [(None, None, 2), (None, 7, 6), (8, 1e12, 1)])
def test_files_hold_the_campaign_however_it_is_cut(tmp_path, monkeypatch, gates, minutes, files):
    monkeypatch.setattr(write, "_BATCH_BLOCKS", 3)
    scenario, done = EVENTFUL.model_copy(update={"gates": gates}), []
    written = write_campaign(scenario, tmp_path / "a [1]", file_minutes=minutes, progress=done.append)
    campaign, settings = simulate_campaign(scenario), load_settings(written.settings_file)
    assert (written.scan_files, written.snapshots, done) == (files, campaign.truth.sizes["time"], [3, 1])
    xr.testing.assert_equal(read_scans(settings.lidar.files), campaign.scans)
    xr.testing.assert_allclose(read_mast(settings.mast.files), campaign.mast)
    xr.testing.assert_allclose(read_scada(settings.scada.files), campaign.scada)
    with open_netcdf(written.truth_file) as truth:
        xr.testing.assert_equal(truth, campaign.truth)
        assert truth.operating.dtype == bool
        assert Scenario.model_validate_json(truth.attrs["scenario"]) == scenario
    no_files = {section: {"files"} for section in ("lidar", "mast", "scada")}
    assert settings.model_dump(exclude=no_files) == campaign.settings.model_dump(exclude=no_files)


def test_the_reference_scorer_reads_the_truth(shared_data, tmp_path):
    write_campaign(EVENTFUL, tmp_path)
    truth = simulate_campaign(EVENTFUL).truth
    result = truth.assign(wake_angle=truth.wake_angle + 0.25, wake_angle_error=0.5 + 0 * truth.wake_angle)
    write_netcdf(result, tmp_path / "wake.nc")
    command = [sys.executable, shared_data.parent / "score.py", tmp_path / "wake.nc", tmp_path]
    scores = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (scores["wake_angle_rmse"], scores["error_over_stated_rms"]) == (0.25, 0.5)
    assert (scores["snapshots_found_1D"], scores["stopped_snapshots_tracked"]) == (1, 0)


def test_only_an_earlier_simulation_is_replaced_and_only_when_asked(tmp_path):
    write_campaign(steady(), tmp_path, file_minutes=4)
    (tmp_path / "scans" / "mine.nc").write_text("mine")
    with pytest.raises(OutputError, match="overwrite=True"):
        write_campaign(steady(), tmp_path)
    write_campaign(steady(), tmp_path, overwrite=True)
    assert sorted(path.name for path in (tmp_path / "scans").iterdir()) == [
        "mine.nc",
        "simulated_20240601T000000.nc",
    ]


@pytest.mark.parametrize("name", ["campaign.toml", "scada.csv", "mast.csv", "truth.nc"])
def test_measured_data_are_never_replaced(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    outcome = cli("simulate", tmp_path, "--overwrite")
    assert (outcome.code, name in outcome.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_interrupted_run_leaves_no_campaign_and_no_half_files(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    write_campaign(steady(), tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write_campaign(steady(), tmp_path, overwrite=True, progress=interrupt)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_command_passes_flags_and_assignments_on(cli, tmp_path):
    flags = ["--diameter", 82, "--vane-offset", -2.4, "--pattern", "ppi", "--file-minutes", 10]
    keys = ["misalignments=4,-7", "stopped_blocks=1", "wake-flow=along_path", "start=2025-01-02T03:40"]
    outcome = cli("simulate", tmp_path, *flags, *(f"--set={key}" for key in keys), "--json")
    assert (outcome.code, outcome.stderr) == (0, "")
    assert (outcome.json["blocks"], outcome.json["scan_files"]) == (2, 2)
    assert Scenario(**outcome.json["scenario"]) == Scenario(
        rotor_diameter=82,
        vane_offset=-2.4,
        pattern="ppi",
        misalignments=(4, -7),
        stopped_blocks=(1,),
        wake_flow="along_path",
        start="2025-01-02T03:40",
    )
    assert str(tmp_path / "campaign.toml") in cli("simulate", tmp_path, "--blocks", 1, "--overwrite").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--misalignment 31", "30"),
        ("--wind-speed nan", "wind_speed"),
        ("--pattern rhi", "rosette"),
        ("--diameter 200", "hub_height"),
        ("--gates 1001", "1000"),
        ("--vane-slope 0", "from zero"),
        ("--scada-interval 7", "divide"),
        ("--file-minutes 0", "file_minutes"),
        ("--blocks 2 --days 1", "one of them"),
        ("--seed 1 --set seed=2", "twice"),
        ("--set noise", "KEY=VALUE"),
        ("--set nois=1", "nearest key is noise"),
        ("--set foggy_blocks=12", "between 0 and 11"),
        ("--set start=2024-01-01T00:05", "ten minutes"),
        ("--set stations=1,0.5", "increase"),
        ("--set gate_spacing=3", "number of gates"),
        ("--set beams=7,1", "one row"),
        ("--pattern rosette --set beams=7,2", "three petals"),
        ("--set lidar_position=80,0,0", "upstream"),
        ("--gates 1000 --set snapshot_seconds=1", "fewer beams"),
    ],
)
def test_bad_options_get_one_message_and_write_nothing(cli, tmp_path, arguments, words):
    outcome = cli("simulate", tmp_path / "new", *arguments.split())
    assert (outcome.code, outcome.stdout, outcome.stderr.count("\n")) == (2, "", 1)
    assert words in outcome.stderr
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("target", ["file", "file/below"])
def test_a_file_in_place_of_the_folder(cli, tmp_path, target):
    (tmp_path / "file").write_text("mine")
    outcome = cli("simulate", tmp_path / target)
    assert (outcome.code, "folder" in outcome.stderr) == (2, True)
