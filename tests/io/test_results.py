"""Result files. To make the fixture of a new format version: python -m tests.io.test_results

The fixtures of released versions are never made again: they are what users have on disk.
"""

import json
import socket
import tempfile
import tracemalloc
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.campaign.made_campaign import made_scans, write_campaign
from waketrack.core.errors import InputError
from waketrack.core.flags import BlockStatus
from waketrack.core.version import RESULT_FORMAT_VERSION
from waketrack.io.netcdf import write_netcdf
from waketrack.io.results import open_result, write_result_parts
from waketrack.wake.provenance import settings_of

FIXTURES = Path(__file__).parent / "fixtures"
VERSION_1 = FIXTURES / "result_v1.nc"


def make_fixture():
    from waketrack.campaign.track import track_campaign
    from waketrack.io.settings_file import load_settings
    from waketrack.simulate import Scenario, write_campaign

    scenario = Scenario(
        misalignments=(8, 0, -4), stopped_blocks=(1,), snapshot_seconds=20, turbulence_intensity=0.04
    )
    name = f"result_v{RESULT_FORMAT_VERSION}.nc"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_campaign(scenario, ".")
        # Relative names, so that the file holds no path of the machine that made it.
        files = {"lidar": "scans", "mast": "mast.csv", "scada": "scada.csv"}
        track_campaign(
            load_settings("campaign.toml", {key: {"files": [file]} for key, file in files.items()}), name
        )
        FIXTURES.mkdir(exist_ok=True)
        (FIXTURES / name).write_bytes(Path(name).read_bytes())


def test_a_result_of_version_1_opens():
    result = open_result(VERSION_1)
    assert result.attrs["format_version"] == 1
    assert [str(block)[:16] for block in result.block.values] == [f"2024-06-01T00:{n}0" for n in range(3)]
    assert result.station.values.tolist() == [0.6, 0.8, 1.0, 1.2, 1.4]
    # What was simulated.
    assert result.misalignment.values == pytest.approx([8, np.nan, -4], abs=1.5, nan_ok=True)
    assert result.block_status.values.tolist() == [
        BlockStatus.GOOD,
        BlockStatus.TURBINE_STOPPED,
        BlockStatus.GOOD,
    ]
    assert (result.centre_y.notnull() == (result.status == 0)).all()
    assert settings_of(result).turbine.rotor_diameter == 116
    assert "mast.csv" in json.loads(result.attrs["input_files"])


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_result_opens_whole(version):
    file = FIXTURES / f"result_v{version}.nc"
    result, stored = open_result(file), xr.load_dataset(file)
    assert result.variables.keys() == stored.variables.keys()
    for name in stored.data_vars:
        np.testing.assert_array_equal(result[name], stored[name])


def test_the_present_version_has_a_fixture():
    assert (
        open_result(FIXTURES / f"result_v{RESULT_FORMAT_VERSION}.nc").format_version == RESULT_FORMAT_VERSION
    )


def test_the_snapshots_can_be_left_out():
    xr.testing.assert_identical(
        open_result(VERSION_1, snapshots=False), open_result(VERSION_1).drop_dims("time")
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result: result.assign_attrs(format_version=99), "version 99.*Upgrade waketrack"),
        (lambda result: result.drop_attrs(deep=False), "not a waketrack result"),
        (lambda result: result.drop_vars("wake_angle"), "lacks wake_angle"),
    ],
)
def test_other_files_are_refused(tmp_path, change, message):
    write_netcdf(change(open_result(VERSION_1)), tmp_path / "other.nc")
    with pytest.raises(InputError, match=rf"other\.nc.*{message}"):
        open_result(tmp_path / "other.nc")


def test_parts_are_written_a_few_at_a_time(tmp_path):
    rows, count = 20_000, 400
    parts = (xr.Dataset({"centre_y": ("time", np.arange(rows) + float(rows * n))}) for n in range(count))
    tracemalloc.start()
    write_result_parts(parts, {"time": rows * count}, {}, tmp_path / "wake.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * count / 4
    assert np.array_equal(xr.load_dataset(tmp_path / "wake.nc").centre_y, np.arange(rows * count))


@pytest.mark.parametrize("kind", ["joint", "published", "planes"])
def test_results_pass_the_cf_checker(cli, tmp_path, monkeypatch, kind):
    runner = pytest.importorskip("compliance_checker.runner")
    attempts = []

    def offline(*arguments, **_):
        attempts.append(arguments)
        raise OSError("the checker must work offline")

    monkeypatch.setattr(socket, "getaddrinfo", offline)
    monkeypatch.setattr(socket.socket, "connect", offline)
    if kind == "planes":
        y = np.linspace(-200, 200, 21)
        u = 8 - 3 * np.exp(-(y[:, None] ** 2 + y**2) / 50**2)
        xr.Dataset({"u": (("y", "z"), u)}, {"x": 300.0, "y": y, "z": y}).to_netcdf(tmp_path / "plane.nc")
        arguments = [tmp_path / "plane.nc", "--diameter", 100]
    else:
        arguments = [
            write_campaign(tmp_path, (0, 20), made_scans(2)),
            "--method",
            kind,
            "--template",
            "double",
        ]
    assert cli("track", *arguments, "-o", tmp_path / "wake.nc").code == 0

    runner.CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = runner.ComplianceChecker.run_checker(
        str(tmp_path / "wake.nc"), ["cf:1.8"], 0, "normal", output_filename=str(report)
    )
    assert (passed, crashed, attempts) == (True, False, []), report.read_text()


if __name__ == "__main__":
    make_fixture()
