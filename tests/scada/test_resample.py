import numpy as np
import pytest
import xarray as xr

from waketrack.core.errors import SettingsError
from waketrack.scada.resample import resample_means


def table(seconds, **columns):
    time = np.datetime64("2024-01-01", "ns") + np.array(seconds, "timedelta64[s]")
    return xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})


def test_means_agree_with_pandas_in_any_order():
    rng = np.random.default_rng(0)
    power = np.where(rng.random(500) < 0.2, np.nan, rng.random(500))
    log = table(rng.choice(5000, 500, replace=False), power=power)
    expected = log.power.to_series().resample("60s").mean().dropna()
    found = resample_means(log, 60).power.to_series().dropna()
    assert (found.index == expected.index).all()
    np.testing.assert_allclose(found, expected)


def test_angles_average_through_their_wrap():
    means = resample_means(table([0, 1, 2], nacelle_position=[340, 10, np.nan], vane=[-10, -20, np.nan]), 60)
    assert (means.nacelle_position.item(), means.vane.item()) == pytest.approx((355, -15))


def test_each_variable_needs_its_own_coverage():
    log = table([0, 10, 20, 30, 40], power=[1, 2, 3, 4, 5], pitch=[1, np.nan, np.nan, np.nan, 1])
    means = resample_means(log, 40, min_coverage=0.75)
    np.testing.assert_array_equal(means.coverage, [1, 0.25])
    np.testing.assert_array_equal(means.power, [2.5, np.nan])
    assert means.pitch.isnull().all()


def test_status_is_not_averaged():
    np.testing.assert_array_equal(
        resample_means(table([0, 1, 2, 3], status=[4, 4, 1, 3]), 2).status, [4, np.nan]
    )
    assert resample_means(table([0, 1, 2, 3], status=list("aaab")), 2).status.values.tolist() == ["a", ""]


def test_empty_table_and_bad_period():
    assert resample_means(table([], power=[], vane=[]), 60).sizes["time"] == 0
    with pytest.raises(SettingsError, match="period"):
        resample_means(table([0], power=[1]), 0)
