import io
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.io.tables.logs import CLEAN, assert_is_clean, mast, refused, row, scada
from waketrack.io.netcdf import write_netcdf


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(CLEAN), index_col="time", parse_dates=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda frame: frame.reset_index().astype(str),
        lambda frame: frame.astype("Float32"),
    ],
)
def test_parquet_is_recognised_by_content(tmp_path, frame, change):
    pytest.importorskip("pyarrow")
    change(frame).to_parquet(tmp_path / "log.bin")
    assert_is_clean(scada(tmp_path / "log.bin"))


def test_parquet_cut_short_or_without_rows(write, frame):
    pytest.importorskip("pyarrow")
    with refused("cut short or damaged"):
        scada(write(frame.to_parquet()[:-30]))
    with refused("no rows"):
        scada(write(frame[:0].to_parquet()))


def test_parquet_names_the_extra_that_it_needs(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with refused(r"waketrack\[parquet\]"):
        scada(write(b"PAR1"))


def test_a_log_that_was_read_survives_netcdf(write, tmp_path):
    write_netcdf(scada(write(CLEAN)), tmp_path / "log.nc")
    assert_is_clean(scada(tmp_path / "log.nc"))


def test_netcdf_units_are_converted(tmp_path, frame):
    dataset = frame.to_xarray()
    dataset["power"] = (dataset.power * 1000).assign_attrs(units="W")
    dataset.wind_speed.attrs["units"] = "m s**-1"
    dataset.to_netcdf(tmp_path / "log.nc", format="NETCDF3_CLASSIC")
    assert_is_clean(scada(tmp_path / "log.nc"))


@pytest.mark.parametrize(("unit", "message"), [("K", "cannot be converted"), ("Bft", "`wind_speed_unit=")])
def test_wrong_netcdf_units_are_refused(tmp_path, frame, unit, message):
    dataset = frame.to_xarray()
    dataset.wind_speed.attrs["units"] = unit
    dataset.to_netcdf(tmp_path / "log.nc")
    with refused(f"unit '{unit}' of column 'wind_speed'.*{message}"):
        scada(tmp_path / "log.nc")


def test_netcdf_with_a_turbine_dimension(tmp_path, frame):
    farm = xr.concat([frame.to_xarray() * 2, frame.to_xarray()], pd.Index(["A", "B"], name="turbine"))
    farm.to_netcdf(tmp_path / "farm.nc")
    assert_is_clean(scada(tmp_path / "farm.nc", turbine="B"))


def test_netcdf_with_a_height_dimension(tmp_path):
    dims = ("height", "time")
    xr.Dataset(
        {"wind_speed": (dims, [[6.0], [7.0]]), "wind_direction": (dims, [[200.0], [210.0]])},
        {"height": [40, 80.5], "time": [np.datetime64("2024-03-13", "ns")]},
    ).to_netcdf(tmp_path / "mast.nc")
    expected = {"wind_speed_40m": 6, "wind_speed_80.5m": 7, "wind_direction": 210}
    assert row(mast(tmp_path / "mast.nc")) == expected


def test_netcdf_without_a_time(tmp_path):
    xr.Dataset({"vane": ("row", [1.0])}).to_netcdf(tmp_path / "log.nc")
    with refused("no variable holds the time"):
        scada(tmp_path / "log.nc")
