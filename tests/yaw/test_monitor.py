import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import binom

from waketrack.core.errors import InsufficientDataError, WaketrackWarning
from waketrack.simulate.scada_log import START, simulate_scada_log
from waketrack.stats.change_points import Series, find_steps
from waketrack.yaw import flow_equilibrium, monitor_offset
from waketrack.yaw.equilibrium import line_crossings

DAY = np.timedelta64(1, "D")
WEEK = simulate_scada_log(7, offset=-4)


def found(events):
    return np.reshape(
        [((np.datetime64(e.time.replace(tzinfo=None)) - START) / DAY, e.size) for e in events], (-1, 2)
    )


def after(log, day):
    return log.time >= START + day * DAY


def turned(log, day, degrees):
    return log.assign(nacelle_position=(log.nacelle_position + degrees * after(log, day)) % 360)


def test_lines_through_one_point_cross_there():
    speed, vane = np.repeat([5.0, 6, 7, 8], 50), np.tile(np.linspace(-10, 10, 50), 4)
    assert line_crossings(vane, speed, 0.3 + 0.004 * speed * (vane - 5.3)) == pytest.approx([5.3] * 6)


def test_the_equilibrium_shows_the_offset_and_what_a_calibration_error_does():
    log = simulate_scada_log(30, offset=-4)
    sound = flow_equilibrium(log)
    assert (sound.offset, sound.crossing_offset) == pytest.approx((-4, -4), abs=1)
    high = flow_equilibrium(log.assign(wind_speed_1=1.01 * log.wind_speed_1))
    assert high.offset - sound.offset == pytest.approx(sound.calibration_sensitivity, rel=0.05)


@settings(max_examples=8)
@given(st.floats(-1, 1), st.booleans())
def test_swapping_the_anemometers_or_adding_a_constant_changes_nothing(constant, swap):
    log = WEEK.assign(wind_speed_1=WEEK.wind_speed_1 + constant)
    log = log.rename(wind_speed_1="wind_speed_2", wind_speed_2="wind_speed_1") if swap else log
    plain, changed = flow_equilibrium(WEEK), flow_equilibrium(log)
    assert (changed.offset, *changed.crossings) == pytest.approx((plain.offset, *plain.crossings), abs=1e-6)


@pytest.mark.parametrize(
    ("days", "changes", "kind"),
    [
        (33, [(30, -6)], {}),
        (33.4, [(30.4, 6)], {"seed": 1014}),
        (6, [(3.5, 8)], {}),
        (60, [(15.3, 4), (30.7, -9), (45, 5)], {"offset": 2}),
        (40, [(20, 7), (24, -7)], {"two_anemometers": False}),
        (180, [(60.5, -5), (130, 3)], {"interval": 600, "two_anemometers": False, "yaw_response": 0.011}),
        (90, [], {"offset": 8, "interval": 600, "yaw_response": 0.03}),
        (60, [], {"offset": -5}),
    ],
)
def test_each_change_is_dated_within_a_day_and_sized_within_a_degree(days, changes, kind):
    result = monitor_offset(simulate_scada_log(days, changes=changes, **kind))
    np.testing.assert_allclose(found(result.changes), np.reshape(changes, (-1, 2)), atol=1)
    assert result.sensor_changes == result.heading_jumps == ()
    assert len(result.stretches) == len(changes) + 1


def test_a_change_during_an_outage_is_dated_to_within_it():
    log = simulate_scada_log(40, changes=[(20, 5)])
    (change,) = monitor_offset(log.isel(time=~after(log, 15) | after(log, 25))).changes
    assert change.size == pytest.approx(5, abs=0.5)
    assert change.time_interval[0].day <= 16 < 26 <= change.time_interval[1].day


def test_a_row_stamped_1970_does_not_stretch_the_log():
    log = WEEK.assign_coords(time=np.r_[np.datetime64("1970-01-01", "ns"), WEEK.time.values[1:]])
    with pytest.warns(WaketrackWarning, match="first 1970-01-01"):
        assert monitor_offset(log).details.time.size < 10


def test_anemometer_faults_are_no_vane_faults():
    log = simulate_scada_log(40)
    shifted = monitor_offset(
        log.assign(wind_speed_1=log.wind_speed_1 + 0.3 * after(log, 20)), method="equilibrium"
    )
    assert shifted.changes == ()
    replaced = monitor_offset(log.assign(wind_speed=log.wind_speed - 0.01 * log.vane * after(log, 20)))
    assert replaced.changes == ()
    assert found(replaced.sensor_changes)[:, 0] == pytest.approx([20], abs=1)


def test_a_copied_anemometer_leaves_the_power_signal():
    log = simulate_scada_log(20, changes=[(10, 6)])
    result = monitor_offset(log.assign(wind_speed_2=log.wind_speed_1))
    assert (result.signals, len(result.changes)) == (("power",), 1)
    assert "equilibrium signal is not used" in result.warnings[0]


def test_a_few_hours_cannot_be_called_healthy():
    with pytest.raises(InsufficientDataError):
        monitor_offset(simulate_scada_log(0.5))


def test_a_heading_jump_is_blamed_on_its_own_turbine_and_a_slipped_vane_is_not_one():
    farm = [simulate_scada_log(50, interval=600, seed=seed, weather_seed=0) for seed in range(2)]
    farm.append(simulate_scada_log(50, changes=[(35, 14)], interval=600, seed=2, weather_seed=0))
    farm[0] = turned(farm[0], 20, -170)
    results = [
        monitor_offset(own, neighbours={str(i): log for i, log in enumerate(farm) if log is not own})
        for own in farm
    ]
    np.testing.assert_allclose(found(results[0].heading_jumps), [(20, -170)], atol=1)
    assert [(len(one.heading_jumps), len(one.changes)) for one in results] == [(1, 0), (0, 0), (0, 1)]


def test_a_sudden_heading_jump_shows_in_one_log():
    result = monitor_offset(turned(WEEK, 4, 45))
    np.testing.assert_allclose(found(result.heading_jumps), [(4, 45)], rtol=0.1)
    assert result.changes == ()


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_noise_raises_no_more_alarms_than_stated(correlation):
    years = lfilter([1], [1, -correlation], np.random.default_rng(0).standard_t(5, (40, 365)))
    alarms = [find_steps(Series(year, np.full(365, 0.3)).calibrated(), 0.05 / 365).size > 0 for year in years]
    assert sum(alarms) <= binom.ppf(0.95, len(years), 0.05)


def test_a_day_that_holds_both_levels_does_not_hide_the_step():
    value = np.random.default_rng(0).normal(size=34) + np.r_[np.zeros(30), 8, 16, 16, 16]
    assert find_steps(Series(value, np.ones(34)).calibrated(), 0.01 / 365).tolist() in ([30], [31])


def test_one_wild_day_is_no_change():
    value = np.random.default_rng(0).normal(size=60)
    value[[30, 59]] = 40
    assert find_steps(Series(value, np.ones(60)).calibrated(), 1e-4).size == 0
