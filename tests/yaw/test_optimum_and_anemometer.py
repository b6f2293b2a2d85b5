import json

import numpy as np
import pytest

from waketrack import yaw
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.scada.resample import resample_means
from waketrack.simulate.scada_log import simulate_scada_log


@pytest.fixture(scope="module")
def log():
    return simulate_scada_log(30, offset=-3, exponent=3)


@pytest.fixture(scope="module")
def responsive(log):
    """An anemometer that obeys the paper's eq. 14."""
    return log.assign(wind_speed=(log.wind_speed - 1.11 - 0.03 * log.vane) / 0.94)


@pytest.mark.parametrize("response", ["power", "rotor_speed"])
def test_production_peaks_where_the_vane_cancels_the_offset(log, response):
    result = yaw.find_optimum(log, response)
    assert result.offset == pytest.approx(-3, abs=0.3)
    assert [one.peak for one in result.bins[1:5]] == pytest.approx([3] * 4, abs=0.7)


def test_a_deflection_that_grows_with_the_wind_is_found(log):
    result = yaw.find_optimum(log.assign(vane=log.vane - 0.8 * log.free_wind_speed))
    assert result.by_wind_speed.slope == pytest.approx(0.8, abs=0.15)
    assert result.by_wind_speed.intercept == pytest.approx(-3, abs=1)
    assert result.by_rotor_speed.slope_interval[0] > 0


def test_the_energy_at_stake_is_what_the_simulated_turbine_loses():
    aligned, askew = (simulate_scada_log(340, offset, interval=600) for offset in (0, 8))
    lost = 1 - float(askew.power.mean() / aligned.power.mean())
    result = yaw.find_optimum(askew)
    assert result.energy_at_stake == pytest.approx(lost, rel=0.2)
    assert result.energy_at_stake_mwh == pytest.approx(8.76 * lost * float(aligned.power.mean()), rel=0.2)


def test_bins_without_a_maximum_say_so(log):
    beyond = yaw.find_optimum(simulate_scada_log(20, offset=25))
    assert {one.status for one in beyond.bins} == {"maximum outside the data"}
    assert np.isnan([beyond.offset, beyond.energy_at_stake, *(one.peak for one in beyond.bins)]).all()
    hollow = yaw.find_optimum(log.assign(power=log.power / np.cos(np.radians(log.vane)) ** 6))
    assert {one.status for one in hollow.bins} == {"no maximum"}


def test_equation_14_is_recovered(responsive):
    fit = yaw.fit_anemometer(responsive)
    assert fit.model.yaw_slope == pytest.approx(0.03, abs=0.0005)
    assert (fit.model.intercept, fit.model.speed_slope) == pytest.approx((1.11, 0.94), abs=0.02)
    assert fit.scatter_after < 0.6 * fit.scatter_before


@pytest.mark.parametrize("method", [yaw.find_optimum, yaw.static_offset])
def test_the_uncorrected_optimum_is_no_answer_and_the_corrected_one_right(responsive, method):
    wrong = method(responsive)
    assert np.isnan([wrong.offset, wrong.energy_at_stake]).all()
    assert "`mast=`" in wrong.no_answer
    assert "uncorrected nacelle anemometer" in wrong.warnings[-1]
    for better in (
        yaw.correct_anemometer(responsive, yaw.fit_anemometer(responsive).model),
        yaw.use_free_wind(responsive),
    ):
        right = method(better)
        assert (right.offset, right.warnings) == (pytest.approx(-3, abs=0.5), ())


def test_the_sensitivity_is_the_error_that_such_an_anemometer_makes(log):
    sound, skewed = (
        yaw.static_offset(log.assign(wind_speed=log.wind_speed - b * log.vane)) for b in (0, 0.01)
    )
    assert skewed.offset - sound.offset == pytest.approx(sound.anemometer_sensitivity, rel=0.1)


def test_doubt_about_the_correction_widens_the_interval(log):
    model = yaw.AnemometerModel(intercept=0, speed_slope=1, yaw_slope=0, yaw_slope_margin=0.005)
    low, high = yaw.static_offset(yaw.correct_anemometer(log, model)).offset_interval
    ends = [
        yaw.static_offset(log.assign(wind_speed=log.wind_speed + b * log.vane)).offset
        for b in (-0.005, 0.005)
    ]
    # The inflow adds 1 degree of standard uncertainty.
    assert (high - low) / 2 == pytest.approx(np.hypot(np.ptp(ends) / 2, 1.96), abs=0.3)


def test_a_slower_mast_is_joined_on_its_own_periods(responsive):
    mast = resample_means(responsive[["free_wind_speed"]], 600).free_wind_speed
    fit = yaw.fit_anemometer(yaw.with_free_wind(responsive.drop_vars("free_wind_speed"), mast))
    assert (fit.selection.interval, fit.model.yaw_slope) == (600, pytest.approx(0.03, abs=0.001))
    late = mast.assign_coords(time=mast.time + np.timedelta64(2, "D"))
    with pytest.raises(InsufficientDataError, match="does not follow"):
        yaw.fit_anemometer(yaw.with_free_wind(responsive, late))


def test_a_model_is_saved_checked_and_never_applied_twice(log, tmp_path):
    model = yaw.AnemometerModel(intercept=1.11, speed_slope=0.94, yaw_slope=0.03)
    yaw.write_anemometer_model(model, path := tmp_path / "model.json")
    assert yaw.read_anemometer_model(path) == model
    with pytest.raises(InputError, match="corrected already"):
        yaw.correct_anemometer(yaw.correct_anemometer(log, model), model)
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="format_version"):
        yaw.read_anemometer_model(path)


def test_a_stored_model_of_format_1_opens_whole(tmp_path):
    stored = {
        "format_version": 1,
        "sensor": "wind_speed_2",
        "intercept": 1.11,
        "speed_slope": 0.94,
        "yaw_slope": 0.03,
        "yaw_slope_margin": 0.002,
    }
    (path := tmp_path / "model.json").write_text(json.dumps(stored))
    assert yaw.read_anemometer_model(path).model_dump() == stored
