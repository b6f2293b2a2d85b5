import pandas as pd
import pytest
from matplotlib.image import imread

from waketrack.simulate.scada_log import simulate_scada_log


def table(days=8, **kind):
    log = simulate_scada_log(days, **kind).rename(free_wind_speed="upstream")
    return log.to_dataframe().round(3)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    table(14, offset=-2, changes=[(7, 7)]).to_parquet(folder / "slip.parquet")
    responsive = table(5, offset=3, yaw_response=0.02)
    responsive.to_csv(folder / "responsive.csv")
    responsive.upstream.rename("wind_speed_80m").to_csv(folder / "mast.csv")
    farm = {"A": table(5, offset=4), "B": table(5, offset=-6, seed=1), "C": table(5).assign(power=0.0)}
    pd.concat(farm, names=["turbine"]).reset_index().to_parquet(folder / "farm.parquet")
    return folder


@pytest.fixture(autouse=True)
def beside_the_files(files, monkeypatch):
    monkeypatch.chdir(files)


def test_static_takes_a_period_whose_end_is_excluded(cli):
    before = cli("yaw", "static", "slip.parquet", "--end", "2024-01-08", "--json")
    assert before.json["offset"] == pytest.approx(-2, abs=0.6)
    assert before.json["offset_interval"][0] < before.json["offset"] < before.json["offset_interval"][1]
    assert before.json["selection"]["rows"] == 7 * 1440
    assert "uncorrected nacelle anemometer" in before.stderr
    later = cli("yaw", "static", "slip.parquet", "--start", "2024-01-08T01:00+01:00", "--json").json
    assert (later["offset"], later["exponent"]) == pytest.approx((5, 2), rel=0.2)


def test_monitor_lists_changes_and_writes_its_windows(cli, tmp_path):
    (change,) = cli("yaw", "monitor", "slip.parquet", "--json", "-o", tmp_path / "windows.csv").json[
        "changes"
    ]
    assert abs(pd.Timestamp(change["time"]) - pd.Timestamp("2024-01-08", tz="UTC")) < pd.Timedelta(hours=6)
    assert change["size"] == pytest.approx(7, abs=1)
    windows = pd.read_csv(tmp_path / "windows.csv")
    assert windows.power_offset.iloc[[0, -1]].tolist() == pytest.approx([-2, 5], abs=1)
    assert windows.pooled_offset.iloc[[0, -1]].tolist() == pytest.approx([-2, 5], abs=2.5)


def test_a_turbine_that_fails_does_not_stop_the_farm(cli):
    outcome = cli("yaw", "static", "farm.parquet", "--json")
    offsets = {name: one["offset"] for name, one in outcome.json["turbines"].items()}
    assert (outcome.code, offsets) == (0, pytest.approx({"A": 4, "B": -6}, abs=1))
    assert "stopped 7200" in outcome.json["failed"]["C"]
    assert cli("yaw", "static", "farm.parquet", "--turbine", "B", "--json").json["offset"] == offsets["B"]


def test_one_turbine_is_monitored_in_a_table_with_columns_for_each(cli, tmp_path):
    log = pd.read_parquet("slip.parquet")[["vane", "power", "wind_speed"]]
    wide = pd.concat([log.add_prefix("WTG01_"), log.assign(vane=-log.vane).add_prefix("WTG02_")], axis=1)
    wide.to_csv(tmp_path / "wide.csv")
    (change,) = cli("yaw", "monitor", tmp_path / "wide.csv", "--turbine", "WTG02", "--json").json["changes"]
    assert change["size"] == pytest.approx(-7, abs=1)


def test_monthly_files_are_one_log(cli, tmp_path):
    log = pd.read_csv("responsive.csv")
    for number, part in enumerate((log[:3000], log[3000:])):
        part.to_csv(tmp_path / f"2024-0{number + 1}.csv", index=False)
    assert cli("yaw", "static", tmp_path, "--json").json["selection"]["rows"] == len(log)


def test_a_benchmark_is_a_period_a_turbine_or_a_file(cli):
    by_period = ["slip.parquet", "--start", "2024-01-08", "--benchmark", "2024-01-01/2024-01-08=-2"]
    by_turbine = ["farm.parquet", "--turbine", "B", "--benchmark", "A=4"]
    by_file = [
        "slip.parquet",
        "--end",
        "2024-01-08",
        "--benchmark",
        "responsive.csv=3",
        "--free-wind",
        "upstream",
    ]
    for arguments, offset in ((by_period, 5), (by_turbine, -6), (by_file, -2)):
        result = cli("yaw", "static", *arguments, "--json").json
        assert (result["method"], result["exponent"]) == ("curve", pytest.approx(2, abs=0.7))
        # These turbines' efficiency drifts by 2 %, which this method must either survive or own up to.
        assert result["offset"] == pytest.approx(offset, abs=1.5) or "may not suit" in result["warnings"][0]


def test_an_anemometer_is_fitted_saved_and_applied(cli, tmp_path):
    model, copy = tmp_path / "model.json", tmp_path / "copy.csv"
    fit = cli("yaw", "anemometer", "responsive.csv", "--mast", "mast.csv", "--save", model, "--json").json
    assert fit["model"]["yaw_slope"] == pytest.approx(0.02, abs=0.001)
    for flags in (["--anemometer", model], ["--anemometer", "0,1,0.02"], ["--free-wind", "upstream"]):
        outcome = cli("yaw", "optimum", "responsive.csv", *flags, "--json")
        assert outcome.json["offset"] == pytest.approx(3, abs=1)
        assert "uncorrected" not in outcome.stderr
    cli("yaw", "anemometer", "responsive.csv", "--anemometer", model, "-o", copy)
    log = pd.read_csv(copy)
    assert (log.wind_speed_corrected - log.upstream).std() == pytest.approx(0.11, abs=0.01)


def test_filters_come_from_the_campaign_and_flags_override_them(cli, files, tmp_path):
    campaign = tmp_path / "campaign.toml"
    campaign.write_text(f"[scada]\nfiles = ['{files / 'slip.parquet'}']\n[filters]\nmin_temperature = 44\n")
    assert "temperature" in cli("yaw", "static", campaign).stderr
    assert cli("yaw", "static", campaign, "--filter", "min_temperature=-10").code == 0


def test_a_forecast_is_never_scored_on_its_training_rows(cli):
    flags = ["--train", "A", "--end", "2024-01-01T08:00", "--turbine", "A", "--json"]
    assert cli("yaw", "forecast", "farm.parquet", *flags).json["transferred"] is False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["static", "farm.parquet"], "Mean misalignment"),
        (["optimum", "responsive.csv"], "m/s "),
        (["anemometer", "responsive.csv", "--free-wind", "upstream"], "Yaw slope"),
        (["monitor", "slip.parquet"], "Offset change      2024-01-0"),
        (["forecast", "slip.parquet", "--end", "2024-01-01T08:00"], "random_forest"),
    ],
)
def test_each_command_prints_a_summary_and_draws(cli, tmp_path, arguments, words):
    outcome = cli("yaw", *arguments, "--figure", tmp_path / "figure.png")
    assert words in outcome.stdout
    assert imread(tmp_path / "figure.png")[..., :3].std() > 0.03


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("static slip.parquet --start yesterday", "is no time"),
        ("static slip.parquet --start 2030-01-01", "runs from 2024-01-01"),
        ("static slip.parquet --filter max_pich=1", "max_pitch"),
        ("static slip.parquet --filter max_pitch", "KEY=VALUE"),
        ("static slip.parquet --benchmark run.csv", "gives no offset"),
        ("static slip.parquet --power-curve mast.csv", "0 points"),
        ("static slip.parquet --anemometer 1,x,3", "three numbers"),
        ("static slip.parquet --rated-power 0", "rated power"),
        ("static farm.parquet --end 2024-01-01T01:00", "no turbine can be analysed"),
        ("static mast.csv", "vane"),
        ("optimum slip.parquet --weibull 8 0", "describe no wind"),
        ("monitor slip.parquet --false-alarms 0", "out of range"),
        ("monitor slip.parquet -o slip.parquet", "overwrite an input"),
        ("anemometer responsive.csv", "no free wind speed"),
        ("anemometer responsive.csv --mast mast.csv --save mast.csv", "overwrite an input"),
        ("forecast farm.parquet --train Z", "no turbine 'Z'"),
    ],
)
def test_bad_input_gets_one_message(cli, arguments, words):
    outcome = cli("yaw", *arguments.split(), "--json")
    assert (outcome.code, outcome.stdout) == (2, "")
    assert words in outcome.stderr.splitlines()[-1]
