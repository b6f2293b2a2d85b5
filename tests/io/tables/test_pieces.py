"""A log that is read in pieces gives the rows and warnings of the whole, or says that it cannot."""

import tempfile
import warnings

import numpy as np
import pandas as pd
import pytest

from waketrack.core.settings.tables import MastSettings, ScadaSettings
from waketrack.inputs.logs import SpilledRows
from waketrack.io.tables import binary, pieces, read_mast, read_scada
from waketrack.io.tables.pieces import NotInPiecesError, read_in_pieces
from waketrack.io.text import delimited

WANTED = ["nacelle_position", "power"]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_ROWS", 100)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 4000)
    monkeypatch.setattr(binary, "_BLOCK_ROWS", 70)


def log(start="2024-03-09", rows=900, step="10min"):
    random = np.random.default_rng(0)
    columns = {"power": random.uniform(100, 2000, rows), "nacelle_position": random.uniform(0, 359, rows)}
    return pd.DataFrame(columns, pd.date_range(start, periods=rows, freq=step, name="time")).round(1)


def in_pieces(settings, variables):
    with tempfile.TemporaryFile() as file:
        rows, count = SpilledRows(file), 0
        for piece in read_in_pieces(settings, variables):
            rows.append(piece)
            count += 1
        assert count > 2
        return rows.within(0, 2**62)


def assert_as_whole(files, **settings):
    settings = ScadaSettings(files=[str(file) for file in files], **settings)
    with warnings.catch_warnings(record=True) as of_whole:
        warnings.simplefilter("always")
        whole = read_scada(files, settings, variables=WANTED)
    with warnings.catch_warnings(record=True) as of_pieces:
        warnings.simplefilter("always")
        assert in_pieces(settings, WANTED).equals(whole)
    assert {str(each.message) for each in of_pieces} == {str(each.message) for each in of_whole}


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_dates_that_only_a_later_piece_settles_and_faults_in_several(tmp_path, form):
    table = log()
    table.iloc[[5, 700], 0] = -9999
    table.iloc[200:500, 1] = np.nan
    table.to_csv(tmp_path / "log.csv", date_format=form)
    assert_as_whole([tmp_path / "log.csv"], time_zone="+02:00", stamp="end")


def test_files_out_of_order_that_repeat_their_seam(tmp_path):
    table = log()
    table[400:].to_csv(tmp_path / "a.csv")
    table[:401].to_csv(tmp_path / "b.csv")
    assert_as_whole([tmp_path / "a.csv", tmp_path / "b.csv"])


@pytest.mark.parametrize("order", ["time", "turbine"])
def test_one_turbine_of_several(tmp_path, order):
    farm = pd.concat([log().assign(turbine="T1"), (log() / 2).assign(turbine="T2")])
    farm.sort_values(order, kind="stable").to_csv(tmp_path / "farm.csv")
    assert_as_whole([tmp_path / "farm.csv"], turbine="T2")


@pytest.mark.parametrize("suffix", ["parquet", "nc"])
def test_binary_tables(tmp_path, suffix):
    path = tmp_path / f"log.{suffix}"
    if suffix == "nc":
        log().to_xarray().to_netcdf(path)
    else:
        pytest.importorskip("pyarrow")
        log().to_parquet(path)
    assert_as_whole([path])


def test_all_speeds_of_a_mast(tmp_path):
    (log() / 100).set_axis(["wind_speed_40m", "wind_speed_80m"], axis=1).to_csv(tmp_path / "mast.csv")
    found = in_pieces(MastSettings(files=[str(tmp_path / "mast.csv")]), ["wind_speed"])
    assert found.equals(read_mast(tmp_path / "mast.csv"))


def calm_days_in_watts():
    table = log()
    table.iloc[400:, 0] *= 1000
    return [table], {}


def two_turbines_in_two_files():
    return [log(), log() / 2], {}


def an_edge_in_the_repeated_hour():
    table = log("2024-10-27 00:00Z", 1440, "5s").tz_convert("Europe/Berlin").tz_localize(None)
    return [table], {"time_zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    "case", [calm_days_in_watts, two_turbines_in_two_files, an_edge_in_the_repeated_hour]
)
def test_what_only_the_whole_shows_is_not_guessed(tmp_path, case):
    tables, settings = case()
    for number, table in enumerate(tables):
        table.to_csv(tmp_path / f"log{number}.csv")
    with pytest.raises(NotInPiecesError):
        list(read_in_pieces(ScadaSettings(files=[str(tmp_path)], **settings), WANTED))
