import numpy as np
import pytest
from scipy import stats

from tests.vane.logs import DAY, START, staircase, table, wander
from waketrack.core.aep import Weibull
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.vane import analyse_toggle, toggle_schedule
from waketrack.vane.toggle import reductions, yaw_activity


@pytest.mark.parametrize(
    ("normal", "corrected", "rates", "falls"),
    [
        ((21.07, 4960, 41450), (20.95, 2869, 21954), (1.64, 13.66, 0.95, 7.28), (41.8, 46.7)),
        ((31.93, 5373, 42625), (32.52, 5047, 31522), (1.17, 9.27, 1.08, 6.73), (7.8, 27.4)),
    ],
)
def test_table_1_of_the_paper(normal, corrected, rates, falls):
    modes = yaw_activity(*normal), yaw_activity(*corrected)
    found = [rate for mode in modes for rate in (mode.manoeuvres_per_10_min, mode.yaw_distance_per_10_min)]
    # The printed durations are rounded, which turns the paper's 1.64 into 1.635.
    assert found == pytest.approx(rates, abs=0.006)
    assert reductions(*modes) == pytest.approx(falls, abs=0.05)


def test_manoeuvres_are_counted_in_the_mode_of_their_hour():
    turns = {}
    for hour in range(0, 24, 2):
        turns |= {hour * 3600 + 600: 6, hour * 3600 + 1800: -6}
        turns |= {(hour + 1) * 3600 + 600 * number: 10 * (-1) ** number for number in range(1, 5)}
    log = table(vane=np.resize([1, -1], DAY), nacelle_position=staircase(turns, DAY) % 360)
    result = analyse_toggle(log, toggle_schedule(log.time.values, START))
    assert (result.yaw.normal.days, result.yaw.normal.manoeuvres) == pytest.approx((0.5, 48))
    assert result.yaw.corrected.yaw_distance == pytest.approx(144)
    assert (result.yaw.manoeuvre_reduction, result.yaw.yaw_distance_reduction) == pytest.approx((50, 70))
    assert result.power is None


def curve(speed):
    return np.clip(1.5 * speed**3, 0, 2000) * (speed >= 3)


def ten_minute_test(gain, seed=0, size=144 * 60):
    rng = np.random.default_rng(seed)
    speed = 8 * np.hypot(wander(rng, size, 30), wander(rng, size, 30)) / np.sqrt(2)
    on = toggle_schedule(table(600, speed=speed).time.values, START)
    power = curve(speed) * (1 + gain * on * (speed < 9.5) + 0.02 * wander(rng, size, 4))
    return table(600, wind_speed=speed, power=power), on


def test_a_gain_below_rated_is_weighted_by_the_sites_wind():
    powers = [analyse_toggle(*ten_minute_test(0.02, seed), Weibull(11.33, 2.29)).power for seed in range(10)]
    speeds = np.arange(0, 25, 0.01)
    energy = curve(speeds) * stats.weibull_min.pdf(speeds, 2.29, scale=11.33)
    truth = 2 * energy[speeds < 9.5].sum() / energy.sum()
    assert np.mean([power.aep_change for power in powers]) == pytest.approx(truth, abs=0.07)
    assert sum(0 < low < truth < high for low, high in (power.aep_change_interval for power in powers)) >= 8
    at_7 = [each.difference for power in powers for each in power.bins if each.wind_speed == 7]
    assert np.mean(at_7) == pytest.approx(0.02 * curve(7), abs=0.5)


def test_the_published_difference_is_that_of_the_plain_bin_means():
    log, on = ten_minute_test(0.0, seed=1)
    result = analyse_toggle(log, on)
    at_8 = next(each for each in result.power.bins if each.wind_speed == 8)
    with_it, without = (
        log.power.values[(np.round(log.wind_speed.values) == 8) & (on == one)] for one in (1, 0)
    )
    assert at_8.published_difference == pytest.approx(with_it.mean() - without.mean())
    assert at_8.published_error == pytest.approx(2.576 * np.hypot(stats.sem(with_it), stats.sem(without)))
    assert result.power.aep_change_interval[0] < 0 < result.power.aep_change_interval[1]


def test_before_and_after_is_no_toggle_test():
    log, on = ten_minute_test(0.0)
    assert "seldom alternate" in analyse_toggle(log, np.arange(on.size) > on.size / 2).notes[-1]


def test_refusals():
    log, on = ten_minute_test(0.0, size=12)
    with pytest.raises(InsufficientDataError, match="never off"):
        analyse_toggle(log, np.ones(12))
    with pytest.raises(InputError, match="0 or 1"):
        analyse_toggle(log, on + 1)
    with pytest.raises(InsufficientDataError, match="No power curves"):
        analyse_toggle(log, on)
