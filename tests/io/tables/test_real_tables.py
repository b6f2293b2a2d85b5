"""The reference tables. Expected values were copied from the raw files."""

import numpy as np
import pandas as pd
import pytest

from tests.io.tables.logs import mast, refused, row, scada, times, warned
from waketrack.io.tables import read_farm


def test_la_haute_borne(shared_data):
    with pytest.warns(UserWarning) as caught:
        farm = read_farm(shared_data / "scada/la-haute-borne-data-2014-2015.csv.gz")
    assert list(farm) == ["R80711", "R80721", "R80736", "R80790"]
    log = farm["R80711"]
    assert log.sizes["time"] == 420480 // 4 - 12
    assert log.attrs["duplicate_rows"] == 12
    assert log.time[0] == np.datetime64("2014-01-01T00:00")
    assert row(log) == pytest.approx(
        {
            "pitch": -0.93,
            "power": 514.24,
            "wind_speed": 6.87,
            "vane": 6.95,
            "temperature": 4.3,
            "nacelle_position": 172.77,
            "wind_direction": 179.72,
        }
    )
    # The file has 03:00+02:00 twice, with 202.32 and 172.61 kW.
    assert log.power.sel(time="2014-03-30T01:00") == pytest.approx(202.32)
    assert log.vane.sel(time="2014-10-26T01:00") == 110.49
    broken = farm["R80721"].sel(time="2014-06-08T20:40")
    assert np.isnan(broken.temperature) and broken.vane == 16.02
    assert any("-273.2 in column 'Ot_avg'" in str(warning.message) for warning in caught)


def test_engie_layout_with_138_columns(shared_data):
    log = scada(shared_data / "scada/la-haute-borne-138-columns.csv")
    assert (log.attrs["turbine"], log.sizes["time"]) == ("R80711", 9)
    assert times(log)[1] == "2013-01-05 21:20:00"
    assert row(log, 1) == pytest.approx(
        {
            "pitch": -1.0,
            "power": 161.86,
            "nacelle_position": 264.93,
            "wind_speed_1": 5.07,
            "wind_speed_2": 5.54,
            "wind_speed": 5.3,
            "wind_direction": 298.35,
            "vane": 12.88,
            "temperature": 4.77,
            "rotor_speed": 11.0,
        }
    )


def test_mm82_takes_the_logged_heading(shared_data):
    path = shared_data / "scada/mm82_1hz.csv.gz"
    with warned("not 'nacellePosition'", "no date"):
        log = scada(path)
    assert log.vane.values[[0, 1, 2, -1]] == pytest.approx([4.0, -15.0, -20.0, 8.0])
    named = scada(path, columns={"nacelle_position": "nacelle position logs"}, time_origin="2020-05-01")
    assert named.vane.values.tolist() == log.vane.values.tolist()
    assert named.time[-1] == np.datetime64("2020-05-01") + np.timedelta64(95662, "s")


def test_engie_2s_takes_the_sine_and_cosine(shared_data):
    pytest.importorskip("pyarrow")
    path = shared_data / "scada/engie_2s.parquet"
    log = scada(path)
    assert (times(log)[0], log.sizes["time"]) == ("2019-04-21 23:56:48", 86496)
    assert row(log) == pytest.approx(
        {
            "wind_speed": 4.7598,
            "pitch": -0.49,
            "rotor_speed": 8.4423,
            "power": 130.4592,
            "nacelle_position": 62.5619,
            "wind_direction": 60.417,
            "vane": 60.417 - 62.5619,
        },
        abs=1e-3,
    )
    named = scada(path, columns={"wind_direction": "cor. wind direction"})
    # The pair there is sin 0.00606, cos -0.313758.
    assert log.wind_direction[24868] == pytest.approx(178.894, abs=1e-3)
    assert named.wind_direction[24868] == pytest.approx(108.286, abs=1e-3)


@pytest.mark.parametrize("name", ["1hz_slope_0.8", "1hz_slope_1.0", "1min_vane_slip"])
def test_simulated_logs_equal_what_pandas_reads(shared_data, name):
    path = shared_data / f"scada/simulated_{name}.csv.gz"
    log, raw = scada(path), pd.read_csv(path, index_col="time", parse_dates=True)
    raw["nacelle_position"] %= 360
    assert set(log) == set(raw) and (log.time.values == raw.index.values).all()
    for column in raw:
        np.testing.assert_array_equal(log[column], raw[column])


@pytest.mark.parametrize(
    ("name", "notes", "last", "speed"),
    [
        ("campbell_toa5.csv", ["Campbell"], "2016-01-30 11:50:00", 16.38),
        ("campbell_day_first.csv", ["Campbell", "read day first"], "2016-01-10 23:50:00", 10.59),
        ("windographer.txt", ["read day first"], "2016-01-10 23:50:00", 10.59),
    ],
)
def test_three_exports_of_one_mast(shared_data, name, notes, last, speed):
    with warned("not 'Spd40mS'", *notes):
        log = mast(shared_data / "mast" / name)
    assert (times(log)[0], times(log)[-1], log.wind_speed_80m[-1]) == ("2016-01-09 15:30:00", last, speed)
    assert row(log) == {
        "wind_speed_40m": 7.857,
        "wind_speed_60m": 8.16,
        "wind_speed_80m": 8.37,
        "wind_direction": 114.2,
        "temperature": 0.711,
    }


def test_nrg_symphonie(shared_data):
    log = mast(shared_data / "mast/nrg_symphonie.txt")
    assert (times(log)[0], times(log)[-1]) == ("2022-03-17 05:00:00", "2022-03-17 11:09:00")
    assert row(log) == {"wind_speed_10m": 0.35, "wind_speed_85m": 0.139, "wind_direction": 345.0}


def test_the_licence_is_no_table(shared_data):
    with refused("no row of column names"):
        scada(shared_data / "scada/la-haute-borne-LICENCE.md")
