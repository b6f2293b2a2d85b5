"""`waketrack wake`, from files to files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.wake.statistics import virtual
from waketrack.campaign.track import track_campaign
from waketrack.campaign.wake import analyse_wake, wake_fields
from waketrack.io.lidar import write_scans

MISALIGNMENTS, RATES = (8.5, 11.5, -10.0), (0.025, 0.025, 0.045)
D = virtual.DIAMETER


def wind_of(rate):
    def wind(along, left, height):
        width = 0.3 + rate * along / D
        depth = 1 - np.sqrt(1 - 0.7 / (8 * width**2))
        return (
            8
            * (height / 90) ** 0.1
            * (1 - depth * np.exp(-0.5 * (left**2 + (height - 90) ** 2) / (width * D) ** 2))
        )

    return wind


def tracked(folder, volume, blocks):
    parts = [
        virtual.scans_of(wind_of(RATES[block]), MISALIGNMENTS[block], volume, block, noise=0.15)
        for block in blocks
    ]
    write_scans(xr.concat(parts, "time"), folder / "scans.nc")
    times = pd.date_range("2024-06-01", periods=3, freq="10min")
    own = {"time": times, "Stability": ["stable", "stable", "very unstable"], "TI (-)": [0.05, 0.05, 0.11]}
    pd.DataFrame(own).to_csv(folder / "own.csv", index=False)
    pd.DataFrame(own | {"power": 900.0, "vane": MISALIGNMENTS}).to_csv(folder / "scada.csv", index=False)
    files = {"lidar": ["scans.nc"], "scada": ["scada.csv"]}
    settings = virtual.settings()
    sections = {
        name: getattr(settings, name).model_copy(
            update={"files": tuple(str(folder / each) for each in names)}
        )
        for name, names in files.items()
    }
    track_campaign(settings.model_copy(update=sections), folder / "wake.nc", workers=1)
    return folder / "wake.nc"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return tracked(tmp_path_factory.mktemp("wake"), False, range(3))


def test_without_a_grouping_there_is_one_group(cli, result):
    (group,) = cli("wake", result, "--json").json["groups"]
    low, high = group["growth_rate_interval"]
    assert low < np.mean(RATES) < high
    assert group["peak_strouhal"] is None
    assert "no clear peak" in group["missing"]["peak_strouhal"]
    printed = " ".join(cli("wake", result).stdout.split())
    assert f"{group['growth_rate']:.4f}" in printed and group["model"]["floris_limits"] in printed


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        (["--by", "misalignment=-20,0,20"], ["misalignment 0 to 20", "misalignment -20 to 0"]),
        (["--by", "Stability"], ["Stability stable", "Stability very_unstable"]),
        (["--by", "Stability", "--table", "own.csv"], ["Stability stable", "Stability very_unstable"]),
        (
            ["--by", "turbulence", "--turbulence", "TI (-)"],
            ["turbulence 0.02 to 0.06", "turbulence 0.1 to 0.14"],
        ),
        (["--by", "vane=20", "--by", "wind_speed"], None),
    ],
)
def test_groupings(cli, result, monkeypatch, flags, labels):
    monkeypatch.chdir(result.parent)
    found = cli("wake", result, *flags, "--json").json
    groups = {group["label"]: group for group in found["groups"]}
    assert found["blocks"] == sum(group["blocks"] for group in groups.values()) == 3
    if labels:
        assert [groups[label]["growth_rate"] for label in labels] == pytest.approx([0.025, 0.045], rel=0.1)
    else:
        assert [group["bins"]["wind_speed"] for group in groups.values()] == [[7, 9]] * 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--by", "colour"], "column 'colour'"),
        (["--by", "misalignment=5,1"], "increasing edges"),
        (["--by", "misalignment=a"], "no numbers"),
        (["--by", "misalignment=40,50"], "no block lies within"),
        (["--by", "shear"], "shear is known in none"),
        (["--by", "Stability=2"], "holds words"),
        (["--turbulence", "8"], "such as 0.08"),
        (["--turbine", "T1"], "no turbine 'T1'"),
        (["--fields"], "--output"),
        (["--table", "absent.csv"], "absent.csv"),
        (["-o", "wake.nc"], "wake.nc"),
        (["-o", "scada.csv"], "scada.csv"),
    ],
)
def test_mistakes_get_one_clear_error(cli, result, monkeypatch, flags, words):
    monkeypatch.chdir(result.parent)
    outcome = cli("wake", result, *flags)
    assert outcome.code == 2
    assert words in outcome.stderr


def test_the_files_hold_the_figures_and_a_field_is_tracked_as_planes(cli, result, tmp_path):
    found = cli(
        "wake",
        result,
        "--by",
        "misalignment=0,20",
        "--reference",
        "vane",
        "-o",
        tmp_path,
        "--fields",
        "--json",
    ).json
    (group,) = found["groups"]
    assert all(Path(file).stat().st_size for file in found["files"])
    assert pd.read_csv(tmp_path / "groups.csv").growth_rate_high[0] == pytest.approx(
        group["growth_rate_interval"][1]
    )
    stations = pd.read_csv(tmp_path / "stations.csv")
    assert stations.deflection.values == pytest.approx(0, abs=0.015)
    assert xr.load_dataset(tmp_path / "statistics.nc").depth.values[0] == pytest.approx(stations.depth.values)

    file = tmp_path / "field_misalignment_0_to_20.nc"
    assert np.nanmedian(xr.load_dataset(file).u_variance) == pytest.approx(0.15**2, rel=0.15)
    again = cli(
        "track", file, "--diameter", D, "--stations", "4,5,6,7", "-o", tmp_path / "again.nc", "--json"
    ).json
    assert again["wake_angle"] == pytest.approx(10, abs=0.3)
    (from_planes,) = cli("wake", tmp_path / "again.nc", "--json").json["groups"]
    assert from_planes["growth_rate"] == pytest.approx(0.025, rel=0.12)
    assert [each["depth"] for each in from_planes["stations"]] == pytest.approx(stations.depth[1:5], abs=0.01)
    assert "fields already" in cli("wake", tmp_path / "again.nc", "--fields", "-o", tmp_path).stderr


def test_a_volume_scans_field_is_the_wind_itself(tmp_path):
    result = tracked(tmp_path, True, [2])
    (field,) = wake_fields(result, analyse_wake(result)).values()
    cosine, sine = np.cos(np.radians(-10)), np.sin(np.radians(-10))
    field = field.sel(z=slice(-60, None))
    true = cosine * wind_of(0.045)(
        field.x * cosine - field.y * sine, field.x * sine + field.y * cosine, field.z + 90
    )
    assert float(abs(field.u - true).quantile(0.95)) < 0.1
    assert field.u.sel(x=3 * D, y=0.5 * D, z=0, method="nearest").notnull()
    assert field.u.sel(x=3 * D, y=0.5 * D, z=1.4 * D, method="nearest").isnull()


def test_a_released_result(cli):
    found = cli("wake", Path(__file__).parents[1] / "io/fixtures/result_v1.nc", "--json").json
    (group,) = found["groups"]
    assert group["growth_rate"] is None and "track --stations" in group["missing"]["growth_rate"]
    assert 0.5 < group["stations"][-1]["depth"] < 0.7
