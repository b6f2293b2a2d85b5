import numpy as np
import pytest
import xarray as xr

from tests.compare.made import MINUTE, SETTINGS, START, made
from waketrack.compare.pairing import LoggedColumn, seconds
from waketrack.core.settings import LidarSettings
from waketrack.scada.resample import resample_means


def test_a_window_weighs_rows_by_their_overlap_and_needs_most_of_them():
    log = xr.Dataset(coords={"time": START + 10 * MINUTE * np.array([0, 1, 2, 5])})
    means = LoggedColumn(log, [1.0, 5.0, np.nan, 7.0]).means(
        seconds(START) + np.array([0, 150, 900, 1800, 3000]), 600
    )
    np.testing.assert_allclose(means, [1, 2, np.nan, np.nan, 7])


@pytest.mark.parametrize("interval", [60, 600])
@pytest.mark.parametrize("shift", [3600, -3600, -7200, 600, 9 * 3600, -86400])
def test_a_shift_is_found_and_allowed_for(shift, interval):
    data = made(0.7, 4.0, shift=shift)
    data.scada = resample_means(data.scada, interval)
    found = data.compare(mast=True)
    assert found.clock_shift == shift and found.blocks == 30
    assert [each.slope for each in found.estimates] == pytest.approx([0.7, 0.7], abs=0.04)
    assert found.offset == pytest.approx(4, abs=0.3)
    caution = found.verdict.cautions[0]
    assert ("ahead of" if shift > 0 else "behind") in caution and f"clock_offset = {shift} " in caution


def test_a_shift_of_odd_minutes_is_found_with_a_reversed_vane():
    found = made(-0.8, shift=-1020).compare()
    assert (found.clock_shift, found.opposite_sign) == (-1020, True)


def test_a_mast_on_scadas_clock_is_not_shifted():
    data = made(0.8, shift=3600)
    data.mast["time"] = data.mast.time + 60 * MINUTE
    assert data.compare(mast=True).estimates[1].slope == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("spread", [0.3, 6.0])
def test_few_blocks_in_a_long_log_show_no_false_shift(spread):
    for seed in range(15):
        data = made(blocks=300, spread=spread, seed=seed)
        data.wake, data.scada = data.wake.isel(block=slice(150, 156)), data.scada[["vane"]]
        assert data.compare().clock_shift == 0


def test_a_change_to_summer_time_withholds_the_correction():
    data = made(0.8, 5.0, blocks=150)
    data.scada["time"] = data.scada.time + 60 * MINUTE * (np.arange(1500) >= 1100)
    verdict = data.compare().verdict
    assert verdict.outcome == "check" and "a clock jumps" in verdict.headline


def test_a_ground_lidar_must_be_tracked_again():
    data = made(0.8, 5.0, shift=3600)
    settings = SETTINGS.model_copy(update={"lidar": LidarSettings(ground_position=(50, 0, 2))})
    assert "the clocks differ" in data.compare(settings=settings).verdict.headline


def test_logs_of_another_month_are_said_to_be_so():
    found = made(shift=31 * 86400).compare()
    assert not found.estimates and found.verdict.outcome == "check"
    assert "SCADA from 2024-07-02" in found.verdict.cautions[0]
