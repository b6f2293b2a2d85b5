"""The signs and intervals of the yaw methods, on cases small enough to work by hand."""

from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from waketrack.scada.north.steps import HeadingStep
from waketrack.stats.change_points import Series
from waketrack.stats.uncertainty import Uncertain
from waketrack.yaw import headline, peak
from waketrack.yaw.equilibrium import line_crossings, pooled_offset
from waketrack.yaw.level import Production
from waketrack.yaw.monitor import events, slips
from waketrack.yaw.neighbours import Regression, offset_and_exponent
from waketrack.yaw.power_law import resampling_blocks
from waketrack.yaw.signals import Step, Trace

START, DAY = np.datetime64("2024-01-01", "ns"), np.timedelta64(1, "D")


def trace(values, error, **more):
    """A value a day."""
    values = np.asarray(values, float)
    return Trace(
        START + DAY * np.arange(values.size + 1), Series(values, np.full(values.size, error**2)), **more
    )


# --- The headline


@pytest.mark.parametrize(("sign", "ends"), [(1, (10 - 5, 10 + 6)), (-1, (-10 - 6, -10 + 5))])
def test_each_end_takes_its_own_errors_in_quadrature(sign, ends):
    # Towards zero 3 and 4 make 5. Away from it 2, 4 and the stretch of 4 make 6.
    statistical = sorted((7 * sign, 12 * sign))
    assert headline.widened(10 * sign, statistical, 4 / 1.96, stretch=1.4) == approx(ends)


def test_only_an_exponent_above_a_rotors_stretches():
    assert (headline.stretch(3.0), headline.stretch(1.5)) == (1.5, 1.0)


@pytest.mark.parametrize(
    ("fitted", "interval", "given", "fits"),
    [
        (4.7, (3.9, 5.5), None, True),
        (4.9, (3.9, 5.9), None, False),  # over a fifth beyond 4
        (4.5, (4.1, 4.9), None, False),
        (0.9, (0.7, 1.1), None, True),
        (0.8, (0.5, 1.1), None, False),
        (0.9, (0.85, 0.95), None, False),
        (2.6, (2.3, 2.9), 2.0, True),
        (2.7, (2.5, 2.9), 2.0, False),
        (2.3, (2.0, 2.6), 3.0, True),
        (2.2, (2.0, 2.4), 3.0, False),
        (5.0, (4.0, 6.0), 5.0, False),
    ],
)
def test_the_exponents_that_a_rotor_can_have(fitted, interval, given, fits):
    assert (headline.exponent_misfit(fitted, interval, given) is None) == fits


def test_the_peak_lies_at_minus_the_offset():
    vane = np.linspace(2, 12, 101)
    assert headline.peak_misfit(-5, vane) is None
    assert "below" in headline.peak_misfit(1, vane) and "below" in headline.peak_misfit(5, vane)
    assert "above" in headline.peak_misfit(-15, vane)


def test_the_whole_interval_holds_inflow_anemometer_and_mixture():
    # 0.015 m/s per degree is 1.5 times the 0.01 that fakes 2 degrees.
    blocks, mixture = SimpleNamespace(interval=lambda draws: (4.0, 8.0)), peak.Mixture(spread=3.0)
    unused = dict.fromkeys(["rows", "bins", "by_bin", "offset", "exponent_interval", "relative", "no_answer"])
    errors = {"sensitivity": 2.0, "response_error": 0.015, "level_error": 4.0}
    fit = peak.PeakFit(blocks=blocks, exponent=3, wind_source="nacelle", mixture=mixture, **errors, **unused)
    systematic = 1.96**2 * (1 + 3**2) + 5**2
    ends = 5 - np.sqrt(1 + systematic), 5 + np.sqrt(9 + systematic)
    assert fit.headline(np.array([5.0]))[1] == approx(ends)


# --- The fits


@pytest.mark.parametrize("exponent", [None, 2.5])
def test_the_regression_gives_back_the_cosine_law(exponent):
    vane = np.radians(np.tile(np.linspace(-6, 8, 15), 8))
    columns = -np.tan(vane), np.log(np.cos(vane)), 2.5 * np.log(np.cos(vane + np.radians(-12)))
    time = START + DAY * np.repeat(np.arange(8), 15)
    regression = Regression(time, *(each - each.mean() for each in columns), np.ones(vane.size))
    tilt, curvature = regression.coefficients(blocks := resampling_blocks(time), exponent)
    offset, found = offset_and_exponent(tilt, curvature)
    assert (offset[0], found[0]) == approx((-12, 2.5), rel=0.01)
    assert regression.tilts(blocks, np.zeros(vane.size, int), 1, curvature)[0] == approx(tilt[0])


def test_the_anemometers_balance_at_minus_the_offset():
    vane, speed = (each.ravel() for each in np.meshgrid(np.linspace(-10, 14, 200), [5.0, 7.0, 10.0]))
    difference = 0.3 + (0.01 + 0.004 * speed) * (vane + 3)
    assert pooled_offset(vane, speed, difference) == approx(3)
    assert line_crossings(vane, speed, difference) == approx([-3, -3, -3])


def test_an_arctangent_shrinks_the_error_by_the_squared_cosine():
    angle = peak._arctangent(Uncertain(np.sqrt(3), {"a": 0.1}))
    assert (angle.value, angle.components["a"]) == approx((60, np.degrees(0.025)))


@pytest.mark.parametrize(("before", "size"), [(-2.0, 14.0), (9.0, -12.0)])
def test_tilts_and_the_level_agree_on_the_offset_after_a_slip(before, size):
    angles = np.radians([before, before + size])
    change = float(np.divide(*np.cos(angles[::-1]) ** 2.4)) - 1
    slip = SimpleNamespace(
        time=datetime(2024, 1, 11, tzinfo=UTC),
        size=size,
        size_interval=(size - 0.2, size + 0.2),
        power_change=change,
        power_change_interval=(change - 0.001, change + 0.001),
    )
    start, tilts = datetime(2024, 1, 1, tzinfo=UTC), np.repeat(np.degrees(np.tan(angles)), 10)
    # Vague tilts leave it to the level. With an exponent of 4, half to all of the curvature is yaw's.
    for signal in (
        trace(tilts, 0.1, exponent=2),
        trace(0 * tilts, 1e3, exponent=2),
        trace(tilts / 1.5, 0.1, exponent=4),
    ):
        found = peak.offset_after_slips(signal, start, [slip])
        assert found.value == approx(before + size, abs=0.1) and 1 < found.error < 2


def test_a_tilt_is_scaled_to_between_a_rotors_exponent_and_its_own():
    # An exponent of 5 is 2.5 times a rotor's. The middle is 1.75, and its error a third of the span.
    found = peak.offset_after_slips(trace([2.0] * 9, 0.3, exponent=5), datetime(2024, 1, 1, tzinfo=UTC), [])
    assert found.value == approx(3.5, rel=0.005)
    assert found.error == approx(np.linalg.norm([0.175, 2 * 0.5, 2 * 0.2, 1]), rel=0.005)


def test_a_fall_of_power_is_energy_lost_up_to_rated():
    # At four fifths, 800 kW would have been 1000 and 1800 would have been the rated 2000.
    made = Production(START + DAY * np.arange(3), np.array([800.0, 1800.0, 500.0]), 2000.0, 0.5, 0.25, 1.0)
    lost = made.lost(np.log(0.8), START, START + 2 * DAY)
    assert (lost, made.partial_load(lost)) == approx((0.2, 4 * (1.55 + 0.2)))


# --- Events


def test_a_step_in_other_units_keeps_a_positive_error():
    assert Step(3.0, 0.5).times(-2) == (-6, 1) and Step(3.0, 0.5).interval == approx((1.98, 4.02))
    assert Step(1, 3).differs(Step(12, 4), 2) and not Step(3, 3).differs(Step(12, 4), 2)
    assert events.weighted_mean([Step(1.0, 1.0), Step(6.0, 2.0), Step()]) == approx((2, np.sqrt(0.8)))


@pytest.mark.parametrize(
    ("share", "shows", "rules_out"),
    [
        (Step(1.0, 0.3), True, False),
        (Step(1.0, 0.4), False, False),
        (Step(2.8, 0.2), True, False),
        (Step(3.0, 0.2), False, False),
        (Step(0.3, 0.2), False, True),
        (Step(0.3, 0.25), False, False),
        (Step(0.4, 0.01), False, True),
        (Step(0.5, 0.01), True, False),
    ],
)
def test_the_share_of_a_slips_effect_that_bears_it_out(share, shows, rules_out):
    assert (events.shows_slip(share), events.rules_out_slip(share)) == (shows, rules_out)


def test_what_the_neighbours_share_is_taken_off_as_far_as_it_is_sure():
    # Their median of 2.5 has an error of 1.25, so four fifths of it count.
    found = events._less_shared(Step(10, 1), [Step(2.5, 2)] * 4)
    assert found == approx((8, np.sqrt(5)))


def turbine(name, tilt, **more):
    wander = np.tile([0.2, -0.2], 40)
    traces = {"neighbours": trace(np.repeat([0.0, tilt], 40) + wander, 0.2, exponent=2.0)}
    return events.TurbineSignals(name, traces, events.NO_TIMES.reshape(0, 3), **more)


@pytest.mark.parametrize(("tilt", "kind"), [(8, "vane slip"), (0, "north mark"), (-8, "north mark")])
def test_a_slip_turns_the_heading_against_its_own_sign(tilt, kind):
    own, others = turbine("A", tilt), [turbine("B", 0), turbine("C", 0), turbine("D", 0)]
    step = HeadingStep(START + DAY * np.array([40, 39, 41]), -8.0, 0.5)
    for event in (*events.heading_events(own, others, [step]), events.common_event(own, others, step)):
        assert (event.kind, event.size_by_signal["heading"]) == (kind, 8)
        if kind == "vane slip":
            reach = np.hypot(2.04 * 0.5, 1.96 * 0.6)
            assert event.size_interval == approx((8 - reach, 8 + reach))


@pytest.mark.parametrize(
    ("tilt", "theirs", "stepped", "kind"),
    [
        (8, 8, 1, "vane slip"),  # half of them stepped, so its own power decides
        (0, 0, 1, "slip or north mark"),
        (0, -8, 0, "slip or north mark"),  # only the others' power moved
        (8, 8, 0, "north mark"),  # the power moved on all, as with the season
    ],
)
def test_a_step_that_the_neighbours_may_have_made(tilt, theirs, stepped, kind):
    step = HeadingStep(START + DAY * np.array([40, 39, 41]), -8.0, 0.5)
    others = [turbine(name, theirs, heading_steps=[step] * (at < stepped)) for at, name in enumerate("BCD")]
    (event,) = events.heading_events(turbine("A", tilt), others, [step])
    assert (event.kind, event.heading_evidence) == (kind, "neighbours")
    assert ("others may have stepped" in event.finding) == (kind == "slip or north mark")


def test_a_vane_that_counts_against_the_heading_proves_no_slip():
    own = turbine("A", 8, sign_conflict="they count in opposite senses")
    others, step = [turbine("B", 0)], HeadingStep(START + DAY * np.array([40, 39, 41]), -8.0, 0.5)
    for event in (*events.heading_events(own, others, [step]), events.common_event(own, others, step)):
        assert event.kind == "slip or north mark" and "opposite senses" in event.finding


def test_of_two_turbines_the_one_whose_power_moved_has_slipped():
    step = HeadingStep(START + DAY * np.array([40, 39, 41]), -8.0, 0.5)
    assert events.heading_events(turbine("A", 0), [turbine("B", -8)], [step]) == []


def test_each_signal_speaks_for_the_slip_of_its_own_sign():
    by_tilt = slips._tilt_evidence(np.array([12.0]), np.array([1.0]), 5)[0]
    assert slips._SIZES[by_tilt.argmax()] == 12 and by_tilt.max() > 0
    heading = Series(np.repeat([5.0, -7.0], 40), np.ones(80))
    turns, by_heading = slips._heading_evidence(heading)
    assert (turns[40], slips._SIZES[by_heading[40].argmax()]) == (-12, 12) and by_heading[40].max() > 0
