import numpy as np
import pytest

from tests.vane.logs import DAY, gusty_wind, lagged, table, turbine, turbine_log
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.vane import analyse_steps

SECONDS = np.arange(DAY)


def assert_finds(result, slope, width=0.3):
    low, high = result.slope_interval
    assert low < slope < high
    assert high - low < width


def test_a_sound_vane_is_left_alone_although_the_published_factor_would_correct_it():
    result = analyse_steps(turbine_log(1.0))
    assert_finds(result, 1.0, 0.25)
    assert result.published.slope_interval[1] < 0.95
    assert not result.correction_justified
    assert result.estimates_agree is False
    assert "outside the slope's interval" in result.notes[0]


def test_a_vane_that_reads_high_is_found_and_the_log_is_not_changed():
    log = turbine_log(0.8)
    result = analyse_steps(log)
    assert_finds(result, 0.8, 0.15)
    assert result.correction_justified
    assert result.correction().apply(10) == pytest.approx(10 * result.slope)
    assert log.identical(turbine_log(0.8))


@pytest.mark.parametrize(
    ("logger", "lag"),
    [
        (lambda vane: lagged(vane, 8), 8),
        (lambda vane: np.convolve(vane, np.ones(10) / 10)[:DAY], 5),
        (lambda vane: np.roll(vane, -7), -7),
    ],
    ids=["first order", "moving mean", "clock"],
)
def test_a_lag_is_measured_and_allowed_for(logger, lag):
    heading, vane = turbine(0.8)
    result = analyse_steps(table(vane=logger(vane), nacelle_position=heading % 360))
    assert_finds(result, 0.8)
    assert result.vane_lag == pytest.approx(lag, abs=2)
    assert any(("trails" if lag > 0 else "leads") in note for note in result.notes)


def test_a_smoothed_wind_direction_serves_instead_of_the_vane():
    heading, vane = turbine(0.8)
    log = table(wind_direction=lagged(heading + vane, 6) % 360, nacelle_position=heading % 360)
    assert_finds(analyse_steps(log), 0.8)


def test_a_reading_that_the_export_repeats_counts_once():
    heading, vane = turbine(0.8)
    result = analyse_steps(table(vane=vane[SECONDS - SECONDS % 5], nacelle_position=heading % 360))
    assert result.sampling_interval == 5
    assert_finds(result, 0.8)


def test_spikes_gaps_stops_and_shuffled_rows_do_no_harm():
    rng = np.random.default_rng(1)
    heading, vane = turbine(0.8)
    vane = np.where(rng.random(DAY) < 0.003, rng.uniform(-180, 180, DAY), vane)
    stopped = SECONDS % 20_000 < 2000
    # Behind an idle rotor the vane does as it likes.
    vane[stopped] *= 3
    log = table(vane=vane, nacelle_position=heading % 360, power=np.where(stopped, -5, 800))
    result = analyse_steps(log.isel(time=rng.permutation(DAY)[: int(0.95 * DAY)]))
    assert_finds(result, 0.8)
    assert result.hours == pytest.approx((~stopped).sum() / 3600, rel=0.01)


def test_a_status_that_marks_yawing_does_not_hide_the_manoeuvres():
    heading, vane = turbine(0.8)
    yawing = np.diff(heading, prepend=0) != 0
    log = table(vane=vane, nacelle_position=heading % 360, power=np.full(DAY, 800), status=yawing)
    assert analyse_steps(log).manoeuvres == np.count_nonzero(np.diff(yawing.astype(int)) == 1)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (
            lambda log: log.isel(time=slice(None, None, 600)),
            InsufficientDataError,
            "every 600 s.*10 s or faster",
        ),
        (lambda log: log.isel(time=slice(1800)), InsufficientDataError, "at least 20 are needed"),
        (lambda log: log.isel(time=SECONDS % 300 < 200), InsufficientDataError, "unbroken minutes"),
        (lambda log: log.isel(time=[]), InsufficientDataError, "no rows"),
        (lambda log: log.assign(vane=-log.vane), InputError, "vane_sign="),
        (lambda log: log.assign(vane=log.vane.roll(time=3600)), InputError, r"about 3(59\d|60\d) s late"),
        (lambda log: log.assign(vane=log.vane.roll(time=-90)), InputError, "s early"),
        (lambda log: log.assign(vane=0 * log.vane), InsufficientDataError, "vane moves"),
        (lambda log: log.assign(vane=("time", gusty_wind()[::-1])), InsufficientDataError, "vane"),
        (
            lambda log: log.assign(vane=0.03 * log.vane + gusty_wind()[::-1]),
            InsufficientDataError,
            "too little",
        ),
        (lambda log: log.drop_vars("vane"), InputError, "columns=..vane"),
    ],
)
def test_a_log_that_cannot_show_the_slope_is_refused(change, error, message):
    with pytest.raises(error, match=message):
        analyse_steps(change(turbine_log(0.8)))
