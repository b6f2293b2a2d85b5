import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import waketrack
from tests.compare.made import START, covers
from waketrack.inputs import logs as campaign_logs
from waketrack.io.correction import read_correction
from waketrack.io.settings_file import settings_from
from waketrack.simulate import simulate_scada_log


def settings_file(folder, text):
    path = folder / "campaign.toml"
    path.write_text(f"[turbine]\nrotor_diameter = 116\nthrust_coefficient = 0.8\n{text}")
    return path


def test_the_reference_campaign(cli, shared_data):
    found = cli("compare", shared_data / "campaigns/turbulent/campaign.toml", "--json", "--workers", 1).json
    assert found["slope"] == pytest.approx(0.8, abs=0.04) and covers(found["slope_interval"], 0.8)
    assert found["offset"] == pytest.approx(-2.4, abs=0.4) and covers(found["offset_interval"], -2.4)
    assert found["correction_justified"] and found["clock_shift"] == 0


def test_a_result_is_compared_without_its_scans_and_the_correction_applies(cli, campaign, finished, tmp_path):
    correction, figure, log = tmp_path / "c.json", tmp_path / "c.png", campaign.with_name("scada.csv")
    gone = settings_file(tmp_path, '[lidar]\nfiles = ["gone/*.nc"]')
    outcome = cli("compare", gone, finished / "wake.nc", "--scada", log, "-o", correction, "--figure", figure)
    assert outcome.code == 0 and outcome.stdout.startswith("Correct the vane")
    assert "1 h behind" in outcome.stdout and figure.stat().st_size
    assert cli("vane", "correct", log, "--correction", correction, "-o", tmp_path / "log.csv").code == 0
    corrected = pd.read_csv(tmp_path / "log.csv").vane_corrected.to_numpy().reshape(-1, 10).mean(axis=1)
    with xr.open_dataset(campaign.with_name("truth.nc")) as truth:
        np.testing.assert_allclose(corrected, truth.misalignment, atol=0.8)


def test_a_result_brings_its_settings_and_flags_win(cli, finished):
    found = cli("compare", finished / "wake.nc", "--mounting-uncertainty", 4, "--json").json
    assert found["offset"] == pytest.approx(5, abs=0.4) and covers(found["offset_interval"], 0)


def test_bad_input_gets_one_message(cli, campaign, finished, tmp_path):
    scada, result, empty = campaign.with_name("scada.csv"), finished / "wake.nc", settings_file(tmp_path, "")
    scan = next(campaign.parent.glob("scans/*.nc"))
    for arguments, words in [
        (("compare", empty), "no SCADA files"),
        (("compare", empty, "--scada", scada), "nothing gives an estimate"),
        (("compare", scan), "not a waketrack result"),
        (("compare", result, result), "one file too many"),
        (("compare", result, "-o", scada), "would overwrite an input"),
        (("compare", result, "-o", scan), "would overwrite an input"),
        (("run", empty, "-o", tmp_path), "no scans, planes or SCADA"),
        (("run", campaign, "-o", scada), "this is a file"),
    ]:
        outcome = cli(*arguments)
        assert (outcome.code, outcome.stdout) == (2, "") and words in outcome.stderr


def test_a_run_writes_all_that_it_lists(finished):
    summary = json.loads((finished / "summary.json").read_text())
    assert {path.name for path in finished.glob("[!.]*")} == set(summary["files"])
    assert summary["comparison"]["clock_shift"] == -3600
    assert read_correction(finished / "correction.json").transfer.slope == pytest.approx(0.75, abs=0.04)
    blocks = pd.read_csv(finished / "blocks.csv")
    assert blocks.block_status[4] == "fog" and blocks.compared.sum() == 15
    assert pd.read_csv(finished / "estimates.csv").source.tolist() == ["wake", "mast"]


def test_a_run_resumes_and_reports_an_unreadable_file(cli, campaign, tmp_path):
    toml = shutil.copytree(campaign.parent, tmp_path / "data") / "campaign.toml"
    (toml.parent / "scans/simulated_<b>.nc").write_bytes(b"CDF\x01 cut short")
    first, again = (cli("run", toml, "-o", tmp_path / "out", "--workers", 1, "--json") for _ in range(2))
    assert first.code == again.code == 3
    assert again.json["tracking"]["chunks_reused"] == again.json["tracking"]["chunks"]
    assert "simulated_&lt;b&gt;.nc" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert cli("run", toml, "-o", tmp_path / "out", "--strict").code == 2


def test_a_run_on_planes_removes_an_earlier_runs_correction(cli, finished, tmp_path):
    y = np.linspace(-250, 250, 41)
    u = 8 - 3 * np.exp(-((y[:, None] + 30) ** 2 + y**2) / 60**2)
    xr.Dataset({"u": (("y", "z"), u)}, {"x": 348.0, "y": y, "z": y}).to_netcdf(tmp_path / "plane.nc")
    folder = shutil.copytree(finished, tmp_path / "out")
    outcome = cli(
        "run", settings_file(tmp_path, '[planes]\nfiles = ["plane.nc"]'), "-o", folder, "--workers", 1
    )
    assert outcome.code == 0 and "No SCADA files" in outcome.stdout
    assert not (folder / "correction.json").exists()
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The vane was not checked" in page and "30.0 m to the right" in page


def test_a_run_on_scada_alone(cli, shared_data, tmp_path):
    log = shared_data / "scada/simulated_1hz_slope_0.8.csv.gz"
    found = cli("run", settings_file(tmp_path, f"[scada]\nfiles = ['{log}']"), "-o", tmp_path, "--json").json
    assert found["tracking"] is None and found["skipped"][0]["analysis"] == "Wake tracking"
    assert found["comparison"]["slope_source"] == "steps"
    assert found["comparison"]["slope"] == pytest.approx(0.8, abs=0.04)


def test_a_run_takes_data_files_and_names_those_that_it_cannot_read(cli, tmp_path):
    (data := tmp_path / "data").mkdir()
    simulate_scada_log(10, offset=8.0).to_dataframe().round(2).to_csv(data / "T7.csv")
    # The second run finds the tables of the first among the data.
    first, again = (cli("run", data, "-o", data / "out", "--site", "Moor", "--json") for _ in range(2))
    assert first.code == again.code == 0 and first.json == again.json
    assert first.json["findings"]["site"] == "Moor"
    assert covers(first.json["findings"]["offset_interval"], 8.0)
    (tmp_path / "T8.csv").write_bytes(bytes(range(256)))
    outcome = cli("run", data / "T7.csv", tmp_path / "T8.csv", "-o", tmp_path / "out")
    assert outcome.code == 3 and outcome.stdout.startswith("Adjust the vane")
    assert "MWh a year" in outcome.stdout and "T8.csv" in outcome.stdout and "T8.csv" in outcome.stderr
    assert cli("run", data / "T7.csv", tmp_path / "T8.csv", "-o", tmp_path / "out", "--strict").code == 2


def test_a_run_on_bare_scans_needs_the_diameter(cli, campaign, tmp_path):
    outcome = cli("run", campaign.with_name("scans"), "-o", tmp_path)
    assert outcome.code == 2 and "--diameter" in outcome.stderr


def test_rows_lost_from_a_table_set_the_exit_code_of_a_run(cli, campaign, tmp_path):
    (tmp_path / "log.csv").write_text(campaign.with_name("scada.csv").read_text()[:-40])
    # A settings file may have any name.
    settings = settings_file(tmp_path, '[scada]\nfiles = ["log.csv"]').rename(tmp_path / "site.cfg")
    for given in (settings, tmp_path / "log.csv"):
        outcome = cli("run", given, "-o", tmp_path / "out", "--json")
        assert outcome.code == 3 and outcome.json["damaged_files"][0]["file"].endswith("log.csv")
        assert cli("run", given, "-o", tmp_path / "out", "--strict").code == 2


def test_a_corrupt_log_among_others_is_named_in_the_verdict(cli, campaign, tmp_path):
    (logs := tmp_path / "logs").mkdir()
    shutil.copy(campaign.with_name("scada.csv"), logs / "june.csv")
    for name in ("july.csv", "logo.png"):
        (logs / name).write_bytes(bytes(range(256)) * 4)
    outcome = cli("run", settings_file(tmp_path, '[scada]\nfiles = ["logs"]'), "-o", tmp_path / "out")
    verdict = (
        (tmp_path / "out/report.html")
        .read_text("utf-8")
        .partition('id="verdict"')[2]
        .partition("</section>")[0]
    )
    assert outcome.code == 3 and "july.csv" in verdict and "logo.png" not in verdict


def test_a_run_does_not_write_over_its_input(cli, campaign, tmp_path):
    log = shutil.copy(campaign.with_name("scada.csv"), tmp_path / "blocks.csv")
    outcome = cli("run", settings_file(tmp_path, '[scada]\nfiles = ["blocks.csv"]'), "-o", tmp_path)
    assert outcome.code == 2 and log.read_bytes() == campaign.with_name("scada.csv").read_bytes()


def test_a_large_log_is_read_in_pieces_to_the_same_means(tmp_path, monkeypatch):
    time = pd.Index(START + np.arange(1800) * np.timedelta64(1, "s"), name="time")
    columns = np.random.default_rng(0).normal([0, 200, 900], 3, (1800, 3)).round(2)
    pd.DataFrame(columns, time, ["vane", "nacelle_position", "power"]).to_csv(tmp_path / "log.csv")
    settings = settings_from(
        {"turbine": {"rotor_diameter": 80}, "scada": {"files": [str(tmp_path / "log.csv")]}}
    )
    for name, value in {"MINUTES_AT_ONCE_BYTES": 0, "FAST_ROWS": 500, "_ROWS_AT_ONCE": 250}.items():
        monkeypatch.setattr(campaign_logs, name, value)
    logs = campaign_logs.read_logs(settings, False)
    np.testing.assert_allclose(logs.scada.power, columns[:, 2].reshape(-1, 60).mean(axis=1))
    np.testing.assert_allclose(logs.fast.vane, columns[-500:, 0], atol=1e-9)


def test_large_logs_of_a_farm_all_keep_a_column_that_they_share(tmp_path, monkeypatch):
    time = pd.Index(START + np.arange(600) * np.timedelta64(1, "s"), name="time")
    for seed, name in enumerate("AB"):
        vane = np.random.default_rng(seed).normal(10 * seed, 1, 600)
        pd.DataFrame({"vane": vane, "power_limit": 800.0}, time).to_csv(tmp_path / f"{name}.csv")
    settings = settings_from({"turbine": {"rotor_diameter": 80}, "scada": {"files": [str(tmp_path)]}})
    monkeypatch.setattr(campaign_logs, "MINUTES_AT_ONCE_BYTES", 0)
    logs = campaign_logs.read_logs(settings, False).turbines
    assert [(round(float(log.vane.mean())), log.power_limit[0]) for log in logs.values()] == [
        (0, 800),
        (10, 800),
    ]


def test_the_demo_finds_the_truth_and_can_run_again(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Found" in cli("demo").stdout
    checks = cli("demo", "--json", "--seed", 1).json["checks"]
    assert [each["true"] for each in checks[:2]] == [0.8, -4.0]
    assert all(covers(each["interval"], each["true"]) for each in checks[:2])
    assert all(abs(each["found"] - each["true"]) < 1 for each in checks)
    assert "Found beside true" in (tmp_path / "waketrack-demo/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "waketrack-demo/demo.png").stat().st_size


def test_any_snapshot_is_read_with_the_deficits_behind_its_fit(finished):
    result = waketrack.open_result(finished / "wake.nc")
    time = result.time.values[100]
    fit, y, z, deficit = waketrack.read_snapshot(finished / "wake.nc", time + np.timedelta64(1, "s"), 1.35)
    assert fit.time == time and fit.station == pytest.approx(1.4)
    assert fit.centre_y == result.centre_y[100, -1]
    # The air is slower near the fitted centre than far from it.
    radius = np.hypot(y - float(fit.centre_y), z - float(fit.centre_z))
    assert np.nanmean(deficit[radius < 45]) > np.nanmean(deficit[radius > 70]) + 1
    for moment, words in (("1999-01-01", "no snapshot near 1999"), ("noon", "is no time")):
        with pytest.raises(waketrack.WaketrackError, match=words):
            waketrack.read_snapshot(finished / "wake.nc", moment, 1)
