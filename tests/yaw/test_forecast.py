import sys

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.yaw import forecast_yaw_error


def autoregressive_log(rows, seed=0):
    source = np.random.default_rng(seed)
    vane = lfilter([3.0], [1, -0.5], source.standard_normal(rows))
    time = np.datetime64("2024-01-01", "ns") + np.arange(rows) * np.timedelta64(1, "m")
    return xr.Dataset(
        {"vane": ("time", vane), "wind_speed": ("time", source.uniform(5, 9, rows))}, {"time": time}
    )


def test_scores_are_those_that_theory_gives_for_an_autoregression():
    result = forecast_yaw_error(autoregressive_log(6000), autoregressive_log(1000, seed=1), offset=5)
    # The innovation is 3, the variance 9 / (1 - 0.25), and persistence's twice that times (1 - 0.5).
    assert result.scores["hybrid"].rmse == pytest.approx(3, rel=0.04)
    assert result.scores["ridge"].mae == pytest.approx(3 * np.sqrt(2 / np.pi), rel=0.04)
    assert result.scores["persistence"].rmse == pytest.approx(np.sqrt(12), rel=0.04)
    assert result.scores["ridge"].skill == pytest.approx(1 - 3 / np.sqrt(12), abs=0.02)
    assert result.scores["ridge"].correction_factor == pytest.approx(100 * (1 - 3 / np.sqrt(25 + 12)), abs=2)
    assert (result.test_samples, next(iter(result.grey_grades))) == (5990, "vane")


def test_the_test_follows_the_training_and_no_lag_crosses_a_gap():
    whole = autoregressive_log(521)
    result = forecast_yaw_error(whole.drop_isel(time=480))
    assert (result.training_samples, result.test_samples) == (400, 100)
    tested = np.r_[410:480, 491:521]
    np.testing.assert_array_equal(result.details.time, whole.time[tested])
    np.testing.assert_allclose(result.details.persistence, whole.vane.values[tested - 1])
    np.testing.assert_allclose(result.details.persistence_10, whole.vane.rolling(time=10).mean()[tested - 1])


def test_a_log_full_of_gaps_is_refused():
    with pytest.raises(InsufficientDataError, match="unbroken"):
        forecast_yaw_error(autoregressive_log(900).drop_isel(time=np.arange(0, 900, 9)))


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.compose", None)
    with pytest.raises(SettingsError, match=r"waketrack\[forecast\]"):
        forecast_yaw_error(autoregressive_log(900))
