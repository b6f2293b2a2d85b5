import numpy as np
import pytest
from scipy import stats

from tests.vane.logs import staircase, table
from waketrack.vane import StepSelection, step_factor
from waketrack.vane.log import log_in_operation
from waketrack.vane.steps import published_steps


def published(turns, vane):
    log = table(vane=vane, nacelle_position=staircase(turns, vane.size) % 360)
    return published_steps(*log_in_operation(log, None, None, False), StepSelection())


def test_the_papers_factors_follow_from_its_means():
    assert step_factor(9.23, -2.11) == pytest.approx(0.81, abs=0.005)
    assert step_factor(-8.28, 2.11) == pytest.approx(0.80, abs=0.005)


def test_each_direction_gets_its_own_means_and_the_guard_is_left_out():
    vane = np.resize([0.01, -0.01], 2000)
    for start, end, before, after in [(500, 520, 9, -3), (1200, 1212, -8, 1)]:
        vane[start - 60 : start - 10] += before
        vane[start - 10 : end + 11] += 5
        vane[end + 11 : end + 61] += after
    result, composites = published({500: 10, 1200: -6}, vane)
    assert (result.clockwise.slope, result.clockwise.slope_from_vane) == pytest.approx((10 / 12, 9 / 12))
    assert (result.anticlockwise.slope, result.anticlockwise.slope_from_vane) == pytest.approx((6 / 9, 8 / 9))
    assert result.slope == pytest.approx(16 / 21)
    clockwise = composites.sel(direction="clockwise", tau=[-30, 30])
    assert clockwise.heading.values.tolist() == [-10, 0]
    assert clockwise.wind_direction.values == pytest.approx([-1, -3], abs=0.011)


def test_long_crowded_and_cut_off_manoeuvres_are_not_selected():
    turns = {30: 5, 500: 16, 1000: 5, 1050: 5, 1500: -14}
    result, _ = published(turns, np.random.default_rng(0).normal(size=2000))
    assert (result.manoeuvres, result.anticlockwise.turn) == (1, -14)
    assert np.isnan(result.clockwise.slope)


def test_the_band_is_students_99_per_cent_interval():
    starts = np.arange(200, 2000, 200)
    vane = np.random.default_rng(0).normal(0, 2, 2200)
    band = published(dict.fromkeys(starts, 5), vane)[1].vane_band.sel(direction="clockwise", tau=-20)
    low, high = stats.ttest_1samp(vane[starts - 20], 0).confidence_interval(0.99)
    assert band == pytest.approx((high - low) / 2)
