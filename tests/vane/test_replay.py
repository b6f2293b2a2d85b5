import numpy as np
import pytest

from tests.vane.logs import gusty_wind, table, turbine_log
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.vane import LinearTransfer, analyse_steps, replay_wind

HIGH = LinearTransfer(slope=0.8)


def test_one_shift_of_the_wind_in_each_mode():
    # The raw reading of 8.75 degrees passes the trigger of 8, and the true 7 degrees do not.
    result = replay_wind(table(wind_direction=np.repeat([358, 5], 1800)), HIGH)
    assert [mode.manoeuvres for mode in (result.off, result.target, result.both)] == [1, 1, 0]
    assert result.off.yaw_distance == pytest.approx(8, abs=0.15)
    assert result.target.yaw_distance_reduction == pytest.approx(20)
    assert (result.both.mean_misalignment, result.both.rms_misalignment) == pytest.approx((3.5, 7 / 2**0.5))


def test_the_wind_is_rebuilt_from_the_corrected_vane():
    result = replay_wind(turbine_log(0.8), HIGH)
    error = (result.series.wind_direction.values - gusty_wind() + 180) % 360 - 180
    assert np.abs(error).max() < 1e-6
    assert result.both.yaw_distance < result.target.yaw_distance < result.off.yaw_distance


def test_a_replayed_log_gives_back_the_real_vane_and_not_the_correction():
    result = replay_wind(table(wind_direction=gusty_wind() % 360), HIGH, vane=LinearTransfer(slope=0.65))
    low, high = analyse_steps(result.log("both")).slope_interval
    assert low < 0.65 < high < 0.8


def test_a_long_gap_is_neither_time_nor_a_manoeuvre():
    log = table(wind_direction=np.repeat([10, 100], 1800)).drop_isel(time=[100, 101, *range(1500, 2100)])
    result = replay_wind(log, HIGH)
    assert (result.off.manoeuvres, result.off.days) == (0, pytest.approx(3000 / 86400))


def test_refusals():
    with pytest.raises(InsufficientDataError, match="10 s or faster"):
        replay_wind(table(600, wind_direction=np.arange(100)), HIGH)
    with pytest.raises(InsufficientDataError, match="10 minutes"):
        replay_wind(table(wind_direction=np.arange(100)), HIGH)
    with pytest.raises(InputError, match="nacelle_position"):
        replay_wind(table(vane=np.arange(100)), HIGH)
    with pytest.raises(InputError, match="wind_direction"):
        replay_wind(table(power=np.arange(100)), HIGH)
