import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from waketrack.core.errors import SettingsError
from waketrack.core.settings import FilterSettings
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation, relative_density

ROWS = 2000


def sound_log(minutes=10):
    source = np.random.default_rng(0)
    speed = source.uniform(5, 10, ROWS)
    columns = {
        "wind_speed": speed,
        "power": 1.6 * speed**3,
        "vane": source.normal(0, 5, ROWS),
        "nacelle_position": np.full(ROWS, 200.0),
        "pitch": np.full(ROWS, -1.0),
        "power_limit": np.full(ROWS, 2000.0),
        "temperature": np.full(ROWS, 12.0),
        "air_density": np.full(ROWS, 1.2),
        "status": np.full(ROWS, 7.0),
    }
    time = np.datetime64("2024-01-01", "ns") + np.arange(ROWS) * np.timedelta64(minutes, "m")
    return xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})


def spoilt(**values):
    log = sound_log()
    for name, value in values.items():
        log[name][10:14] = value
    return log


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("missing", {"vane": np.nan}),
        ("stopped", {"power": -5}),
        ("fault", {"status": 3}),
        ("curtailed", {"power": 570, "power_limit": 600}),
        ("full_load", {"power": 1990}),
        ("pitch", {"pitch": 1.5}),
        ("temperature", {"temperature": 1}),
        ("air_density", {"air_density": 12}),
        ("stuck", {"vane": 2.5}),
        ("sector", {"nacelle_position": [351, 359, 0, 19]}),
        ("vane_range", {"vane": [31, -31, 90, -179]}),
        ("outlier", {"power": 300, "wind_speed": [9, 9.1, 9.2, 9.3]}),
    ],
)
def test_each_filter_removes_its_own_rows_and_no_others(name, values):
    settings = FilterSettings(excluded_sectors=[(350, 20)])
    operation = filter_operation(spoilt(**values), settings, 2000, require=["vane"])
    assert np.flatnonzero(~operation.keep).tolist() == [10, 11, 12, 13]
    assert {key: count for key, count in operation.removed.items() if count} == {name: 4}


@pytest.mark.parametrize("values", [{"power_limit": 1800}, {"power_limit": 0}, {"temperature": np.nan}])
def test_a_limit_that_does_not_bind_or_a_gap_elsewhere_removes_nothing(values):
    assert filter_operation(spoilt(**values), rated_power=2000).keep.all()


def test_full_load_can_be_kept():
    log = spoilt(power=2000, pitch=12, wind_speed=[13, 16, 20, 24])
    assert filter_operation(log, rated_power=2000, skip=PARTIAL_LOAD).keep.all()


def test_four_equal_minutes_are_not_yet_stuck():
    log = sound_log(minutes=1)
    log.vane[10:14], log.vane[100:110] = 1.0, 1.0
    assert filter_operation(log, rated_power=2000).removed["stuck"] == 10


def test_a_log_that_notes_only_faults_loses_those():
    log = spoilt(status=3)
    log["status"] = log.status.where(log.status == 3)
    assert filter_operation(log, rated_power=2000).removed["fault"] == 4


def test_the_normal_state_can_be_named():
    log = spoilt(status=0)
    log.status.attrs = {"flag_values": np.array([0.0, 7.0]), "flag_meanings": "Grid_run Service"}
    assert filter_operation(log, FilterSettings(normal_status=["grid run"]), 2000).keep.sum() == 4
    with pytest.raises(SettingsError, match="no status 'ok'"):
        filter_operation(log, FilterSettings(normal_status=["ok"]))


def test_one_spike_is_not_the_rated_power():
    log = sound_log()
    log.power[5] = 30_000
    assert filter_operation(log).rated_power == pytest.approx(1600, rel=0.01)


def test_density_follows_from_temperature():
    log = sound_log().drop_vars("air_density").assign(temperature=lambda log: 0 * log.temperature)
    assert 1.225 * relative_density(log)[0] == pytest.approx(1.292, abs=0.001)


@given(st.sets(st.sampled_from(list(sound_log()))), st.integers(0, 60))
def test_the_counts_add_up_whatever_columns_there_are(dropped, rows):
    log = spoilt(power=-1, pitch=80).drop_vars(dropped).isel(time=slice(rows))
    operation = filter_operation(log)
    assert operation.keep.sum() + sum(operation.removed.values()) == rows
