"""Signs and intervals, on lopsided cases whose values can be worked out by hand."""

from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.vane.logs import START, staircase, table, turbine_log
from waketrack import InputError, InsufficientDataError
from waketrack.scada.resample import vane_reading
from waketrack.vane import (
    Correction,
    LinearTransfer,
    StepSelection,
    analyse_toggle,
    closed_loop,
    correct_vane,
    pair_with_reference,
    replay_wind,
    steps,
    summarise_correction,
    toggle_schedule,
    transfer,
)
from waketrack.vane.lag import Response, clock_offset
from waketrack.vane.log import log_in_operation


def cloud(lowest, highest, mean=(10, 3), **attributes):
    """Pairs about `mean` whose slope is `lowest` if the vane is exact, and `highest` if the reference is."""
    along, across = np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) * 5
    reference = lowest * along + np.sqrt(lowest * (highest - lowest)) * across
    return table(vane=mean[0] + along, reference=mean[1] + reference).assign_attrs(attributes)


def line(slope, slopes=(0, 0), offsets=(0, 0)):
    """The line through (10, 3), with intervals that reach so far from it."""
    offset = 3 - 10 * slope
    return transfer.FittedLine(
        slope=slope,
        slope_interval=tuple(np.add(slope, slopes)),
        offset=offset,
        offset_interval=tuple(np.add(offset, offsets)),
    )


def test_a_steeper_line_through_a_positive_mean_reading_has_a_lower_offset():
    headline = transfer._headline_line(cloud(0.75, 0.9), line(0.8), None)
    assert headline.slope_interval == pytest.approx((0.75, 0.9))
    assert headline.offset_interval == pytest.approx((3 - 9, 3 - 7.5))


def test_the_references_errors_add_to_chance_in_squares_on_each_side():
    pairs = cloud(0.8, 0.8, reference_scale_error=0.12 / 0.8 / 1.96, reference_offset_error=12 / 1.96)
    headline = transfer._headline_line(pairs, line(0.8, (-0.05, 0.09), (-9, 5)), None)
    assert headline.slope_interval == pytest.approx((0.8 - 0.13, 0.8 + 0.15))
    assert headline.offset_interval == pytest.approx((-5 - 15, -5 + 13))
    assert headline.offset_statistical_interval == (-14, 0)


def test_a_stated_error_ratio_is_trusted_to_within_a_quarter():
    pairs = cloud(0.6, 1.0)

    def by_principal_axis(ratio):
        axis = np.linalg.eigh(np.cov(pairs.vane, pairs.reference / ratio))[1][:, 1]
        return ratio * axis[1] / axis[0]

    headline = transfer._headline_line(pairs, line(by_principal_axis(2)), 2)
    assert headline.slope_interval == pytest.approx((by_principal_axis(2.5), by_principal_axis(1.6)))


@pytest.mark.parametrize(
    ("lowest", "slope", "highest", "answered"),
    [
        (0.95, 1.02, 1.1, True),
        (0.55, 0.7, 0.85, True),
        (0.55, 0.7, 0.95, False),
        (1.15, 1.3, 1.5, True),
        (1.05, 1.3, 1.5, False),
        (0.8, 0.98, 1.2, False),
    ],
)
def test_a_wide_range_of_slopes_answers_only_if_all_show_the_fault(lowest, slope, highest, answered):
    headline = transfer._headline_line(cloud(lowest, highest), line(slope), None)
    assert (headline.no_answer is None) == answered


def test_an_offset_beyond_half_a_circle_is_wrapped_with_its_interval():
    vane = np.resize([-14.0, -6, -9], 30)
    fitted = transfer._fit_line(table(600, vane=vane, reference=186 + 0.8 * vane), 1.0, 0)
    assert (fitted.offset, *fitted.offset_interval) == pytest.approx([-174] * 3)


@pytest.mark.parametrize(
    ("slope", "bounds", "noted"),
    [(0.9, (0.7, 1.1), True), (1.1, (0.9, 1.3), True), (0.9, (0.7, 0.95), False), (1.0, (0.7, 1.1), False)],
)
def test_a_fault_that_rests_on_the_stated_ratio_is_noted(slope, bounds, noted):
    headline = transfer._headline_line(cloud(slope, slope), line(slope, (-0.05, 0.05)), None)
    assert len(transfer._notes(headline, bounds, False)) == noted


def test_each_kind_of_reference_brings_its_own_errors():
    log = table(600, vane=[1, 2], nacelle_position=[10, 10])
    wake = xr.Dataset({"misalignment": ("block", [1, 2])}, {"block": log.time.values})
    references = table(600, wind_direction=[5, 14]), table(600, misalignment=[1, 2]), wake
    mast, lidar, tracked = (pair_with_reference(log, each) for each in references)
    assert mast.reference.values == pytest.approx([-5, 4])
    assert [each.reference_offset_error for each in (mast, lidar)] == [2, 1]
    assert [each.reference_scale_error for each in (lidar, tracked)] == [0, 0.03]
    assert [each.compass_reference for each in (mast, lidar)] == [1, 0]


def test_the_range_is_cut_halfway_between_vane_and_reference():
    # The reference reads 100 more on average. Less that, halfway lies at 31, 29, -31 and -29.
    log, lidar = table(60, vane=[27, 33, -27, -33]), table(60, misalignment=[135, 125, 65, 75])
    assert pair_with_reference(log, lidar).vane.values == pytest.approx([33, -33])


def test_a_wind_clockwise_of_the_heading_is_positive_and_stays_so_when_corrected():
    log = table(wind_direction=[5, 345, 20], nacelle_position=[355, 350, 0])
    assert vane_reading(log).tolist() == [10, -5, 20]
    correction = Correction(transfer=LinearTransfer(slope=0.8, offset=-1), vane_range=(-6, 12))
    corrected = correct_vane(log, correction)
    assert corrected.wind_direction_corrected.values == pytest.approx([2, 345, 15])
    assert summarise_correction(corrected, correction).extrapolated == 1


def test_the_published_interval_is_students_for_the_mirrored_manoeuvres():
    # Twelve turns of 8 degrees, each in a block of its own, after which the reading has fallen by 10 or so.
    falls = np.random.default_rng(0).normal(10, 0.5, 12)
    turns = {900 + 1800 * number: 8 * (-1) ** number for number in range(12)}
    vane = np.resize([0.01, -0.01], 12 * 1800)
    for (start, turn), fall in zip(turns.items(), falls, strict=True):
        vane[start - 70 : start] += np.sign(turn) * fall
    log = table(vane=vane, nacelle_position=staircase(turns, vane.size) % 360)
    result, _ = steps.published_steps(*log_in_operation(log, None, None, False), StepSelection())
    low, high = stats.ttest_1samp(falls, 0).confidence_interval()
    assert result.slope_interval == pytest.approx((8 / high, 8 / low), abs=0.003)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, []),
        ({"interval": (0.6, 0.85)}, ["wide"]),
        ({"interval": (0.65, 0.75)}, ["outside"]),
        ({"interval": (0.85, 0.95)}, ["outside"]),
        ({"slope": 0.4}, ["units"]),
        ({"slope": 1.6}, ["units"]),
        ({"response": Response(delay=-3)}, ["leads"]),
        ({"heading_interval": 7}, ["jumps"]),
    ],
)
def test_each_note_on_the_slope_has_its_cause(changes, words):
    usual = {"slope": 0.8, "interval": (0.75, 0.85), "response": Response(), "heading_interval": 5}
    notes = steps._notes(SimpleNamespace(**usual | changes), SimpleNamespace(slope=0.8), 3.0)
    assert len(notes) == len(words)
    assert all(word in note for word, note in zip(words, notes, strict=True))


def test_the_lag_is_the_delay_plus_the_mean_age_of_what_is_smoothed():
    assert Response(delay=-3, window=10).lag == 2
    assert Response(time_constant=10, direct=0.8).lag == pytest.approx(2)


def sums(root, rise, starts):
    """Stands in for sums whose error is rise * (gain - root), with one root for each resample."""
    return SimpleNamespace(
        error_and_rise=lambda _, gain: (rise * (gain - np.array(root)), np.full(len(root), rise)),
        starts=np.array([starts]),
    )


@pytest.mark.parametrize(("rise", "bias"), [(12, 0.12 * 1.25), (6, 0.13 * 1.25)])
def test_the_blend_weighs_the_real_starts_bias_against_the_copys_variance(rise, bias):
    # A copy half as steep for each start as the real controller adds 0.2 / 4 to the bias of 0.12, in squares.
    real_gain, copy_gain = np.array([1.3, 1.3]), np.array([1.1, 1.3])
    real, copy = sums(real_gain, 8, 2), sums(copy_gain, rise, 3)
    gains, remaining = closed_loop._blend(real, real_gain, copy, np.ones((2, 1)), 1.25, 0.12)
    share = bias**2 / (bias**2 + 0.1**2)
    assert (gains[0], remaining) == pytest.approx((1.3 - 0.2 * share, (1 - share) * bias))


def test_a_copy_that_shows_no_turns_is_not_used():
    real_gain = np.array([1.3, 1.2])
    real, copy = sums(real_gain, 8, 2), sums([1, 1], -1, 2)
    gains, remaining = closed_loop._blend(real, real_gain, copy, np.ones((2, 1)), 1.2, 0.15)
    assert (gains[0], remaining) == pytest.approx((1.3, 1.2 * 0.25))


def test_the_pilot_gain_lies_between_the_prior_and_the_data_by_their_variances():
    # The prior's variance is 0.09; that of the data is 0.09 of chance and 0.09 of bias.
    assert closed_loop._pilot_gain(np.array([1.7, 1.1]), 0.3) == pytest.approx(1.1 + 0.6 / 3)


def test_what_the_log_leaves_open_widens_the_slopes_interval():
    assert closed_loop._missed_gust_bias(4, 6) == pytest.approx(0.02 + 0.02 * (4 + 3))
    # The parts are 2 * 0.01, 2 * 0.004 * 5 and 0.5 * 0.08.
    assert closed_loop._model_error(2.0, 0.0, 3, 4, 0.08) == pytest.approx(0.06)
    assert closed_loop._model_error(2.0, 0.02, 0, 0, 0.08) == pytest.approx(0.06)


def test_a_toggle_tests_power_is_compared_at_equal_wind_speed():
    # The corrected mode has 0.4 m/s more wind on a curve of 100 kW for each m/s, and gains 7 kW of its own.
    on = toggle_schedule(table(600, rows=np.arange(72)).time.values, START)
    speed = 7.7 + 0.4 * on + np.resize([0, 0.1, 0.2], 72)
    (found,) = analyse_toggle(table(600, wind_speed=speed, power=100 * speed + 7 * on), on).power.bins
    assert (found.normal_power, found.difference, found.published_difference) == pytest.approx((800, 7, 47))


def test_the_slopes_bounds_are_the_two_ordinary_regressions():
    noisy = xr.concat([cloud(0.7, 0.85)] * 2, "time")
    result = transfer.fit_transfer(table(vane=noisy.vane, reference=noisy.reference))
    assert result.slope_bounds == pytest.approx((0.7, 0.85))
    with pytest.raises(InsufficientDataError, match="hardly move together"):
        transfer.fit_transfer(table(vane=noisy.vane, reference=np.ones(8)))


@pytest.mark.parametrize(("step", "held_out"), [(6 * 3600, "days"), (4 * 3600, "hours"), (450, "hours")])
def test_three_days_or_else_three_half_hours_are_enough_to_validate(step, held_out):
    log = table(step, vane=np.resize([-9, 2, 12, -3, 7], 12))
    vane = log.vane.values
    assert transfer._validate(vane, 0.8 * vane, log.time.values, 1.0, 0.8, 0).held_out == held_out


def test_a_minute_that_the_reference_hardly_covers_is_left_out():
    lidar = table(10, misalignment=np.ones(18)).drop_isel(time=range(7, 12))
    assert pair_with_reference(table(60, vane=[1, 2, 3]), lidar).vane.values == pytest.approx([1, 3])


# --- Logs that are slower than 1 Hz, in which samples and seconds differ


def slow_turns(turns, size, gap=()):
    """Sampled every 2 s. The reading is the turn that is to come, for the 100 s before it."""
    vane = np.random.default_rng(0).normal(0, 0.01, size)
    for start, turn in turns.items():
        vane[start - 100 : start] += turn
    log = table(vane=vane, nacelle_position=staircase(turns, size) % 360)
    return log.drop_isel(time=np.array(gap, int)).isel(time=slice(None, None, 2))


def test_the_papers_selection_counts_seconds_and_needs_both_windows_whole():
    # The first turn takes 40 s. A gap lies in the window before the second, and in that after the third.
    log = slow_turns({300: 20, 900: 5, 1500: 6, 2100: 7}, 2600, [*range(850, 880), *range(1530, 1560)])
    selection = StepSelection(guard=59.5)
    result, composites = steps.published_steps(*log_in_operation(log, None, None, False), selection)
    assert (result.manoeuvres, result.slope) == pytest.approx((1, 1), abs=0.01)
    assert result.clockwise.turn == 7
    assert composites.tau.values.tolist() == list(range(-60, 61, 2))


@pytest.mark.parametrize(
    ("interval", "justified", "agree"),
    [((0.9, 1.1), False, True), ((0.7, 0.9), True, False), ((1.1, 1.3), True, False)],
)
def test_the_verdict_follows_from_the_interval(monkeypatch, interval, justified, agree):
    fit = closed_loop.ClosedLoopFit(np.mean(interval), interval, Response(), 2.0, 20)
    monkeypatch.setattr(steps, "closed_loop_slope", lambda *_: fit)
    monkeypatch.setattr(steps, "clock_offset", lambda *_: 0.0)
    result = steps.analyse_steps(slow_turns({200 + 350 * k: 6 * (-1) ** k for k in range(20)}, 7200))
    assert (result.hours, result.published.slope) == pytest.approx((2, 1), abs=0.01)
    assert (result.correction_justified, result.estimates_agree) == (justified, agree)


@pytest.mark.parametrize(("rise", "refused"), [(3.6, True), (2.4, False)])
def test_a_reading_that_rises_with_the_turns_is_refused_from_three_standard_errors(rise, refused):
    # Four clockwise turns, after which the reading is higher by rise +- 2: a standard error of 1.
    log = slow_turns(dict.fromkeys((300, 900, 1500, 2100), 4), 2600)
    even, turns = log_in_operation(log, None, None, False)
    for start, end, by in zip(turns.start, turns.end, rise + np.array([2, -2, 2, -2]), strict=True):
        even.vane[start - 30 : start + 1], even.vane[end : end + 31] = 5, 5 + by
        even.vane[start + 1 : end] = 50
    with pytest.raises(InputError, match="opposite senses") if refused else nullcontext():
        steps._check_sign(even, turns, None)


@pytest.fixture(scope="module")
def half_a_day():
    return turbine_log(0.8).isel(time=slice(0, 40_000, 2))


def test_a_clock_offset_is_in_seconds_and_positive_for_a_late_vane(half_a_day):
    late = half_a_day.assign(vane=half_a_day.vane.roll(time=100))
    assert clock_offset(*log_in_operation(late, None, None, False)) == pytest.approx(200, abs=4)


def test_the_closed_loop_allows_for_the_vanes_clock_and_for_the_seconds_not_logged(half_a_day, monkeypatch):
    # A vane 6 s late, and every fourth row lost: a fresh sample comes every 8 / 3 s.
    late = half_a_day.assign(vane=half_a_day.vane.roll(time=3)).drop_isel(time=range(2, 20_000, 4))
    log, turns = log_in_operation(late, None, None, False)
    monkeypatch.setattr(closed_loop, "fit_response", lambda *_: (Response(delay=6), 0.0))
    spies = {name: Mock(wraps=getattr(closed_loop, name)) for name in ("_missed_gust_bias", "_copy_starts")}
    for name, spy in spies.items():
        monkeypatch.setattr(closed_loop, name, spy)
    fit = closed_loop.closed_loop_slope(log, turns)
    assert spies["_missed_gust_bias"].call_args.args == pytest.approx((8 / 3 - 1, 0))
    assert np.array_equal(spies["_copy_starts"].call_args.args[1].start, turns.start + 3)
    assert fit.interval[0] < 0.8 < fit.interval[1]
    assert fit.interval[0] < fit.slope < fit.interval[1]


def test_a_slow_logs_gaps_are_bridged_up_to_20_seconds():
    log = table(5, wind_direction=np.zeros(400)).drop_isel(time=[10, 11, 12, 200, 201, 202, 203])
    wind = replay_wind(log, LinearTransfer()).series.wind_direction
    assert ((wind.dropna("time").time - START) / np.timedelta64(5, "s")).values.tolist() == [
        *range(200),
        *range(204, 400),
    ]


def test_a_toggle_test_counts_a_slow_logs_days_and_needs_a_turn_to_compare_with():
    log = slow_turns({600: 5, 4200: -5}, 7200)
    assert analyse_toggle(log, toggle_schedule(log.time.values, START)).yaw.normal.days == 1 / 24
    with pytest.raises(InsufficientDataError, match="no manoeuvre without the correction"):
        analyse_toggle(slow_turns({600: 5}, 7200), toggle_schedule(log.time.values, START))
