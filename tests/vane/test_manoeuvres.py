import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.vane.logs import START, staircase, table
from waketrack.vane.log import fill_reported_on_change, log_in_operation

SIZE = 4000
TURNS = {500: 9.0, 1200: -14.0, 2000: 6.0}
VANE = np.random.default_rng(0).normal(0, 3, SIZE)


def found(log):
    even, turns = log_in_operation(log, None, None, False)
    turns = turns[turns.counted]
    return (even.time[turns.start] - START) / np.timedelta64(1, "s"), turns.size


def on_change(heading):
    return np.where(np.diff(heading.round(), prepend=np.nan) != 0, heading.round(), np.nan)


@pytest.mark.parametrize(
    "logger",
    [
        lambda heading: np.round(heading / 0.55) * 0.55,
        lambda heading: heading + 0.05 * (np.arange(SIZE) // 400),
        lambda heading: np.round(heading + 0.45 + np.random.default_rng(1).normal(0, 0.1, SIZE)),
        lambda heading: np.where(np.arange(SIZE) == 900, 100, heading),
        on_change,
    ],
    ids=["quantised", "creeping", "flickering", "spike", "on change"],
)
def test_turns_are_found_however_the_heading_is_logged(logger):
    starts, sizes = found(table(vane=VANE, nacelle_position=logger(staircase(TURNS, SIZE)) % 360))
    assert starts == pytest.approx(list(TURNS), abs=3)
    assert sizes == pytest.approx(list(TURNS.values()), abs=0.6)


@given(st.floats(0, 360), st.sampled_from([0.25, 1, 2, 5]))
def test_north_and_the_sampling_rate_make_no_difference(north, step):
    seconds = np.arange(0, SIZE - 1, step)
    heading = np.interp(seconds, np.arange(SIZE), staircase(TURNS, SIZE))
    starts, sizes = found(
        table(step, vane=np.resize(VANE, seconds.size), nacelle_position=(heading + north) % 360)
    )
    assert starts == pytest.approx(list(TURNS), abs=max(step, 1))
    assert sizes == pytest.approx(list(TURNS.values()))


def test_untwisting_and_a_turn_within_a_gap_are_no_manoeuvres():
    log = table(vane=VANE, nacelle_position=staircase({**TURNS, 2500: -365}, SIZE) % 360)
    starts, sizes = found(log.drop_isel(time=range(1150, 1300)))
    assert starts.tolist() == [500, 2000]
    assert sizes == pytest.approx([9, 6])


def test_no_value_is_carried_over_an_outage():
    log = table(vane=VANE, power=np.where(np.arange(SIZE) < 1000, 800, np.nan))
    assert fill_reported_on_change(log).power.count() == 1000


def test_curtailed_rows_are_left_out():
    curtailed = np.abs(np.arange(SIZE) - 1200) < 300
    power, limit = np.where(curtailed, 500, 1500), np.where(curtailed, 500, 2000)
    log = table(vane=VANE, nacelle_position=staircase(TURNS, SIZE) % 360, power=power, power_limit=limit)
    assert found(log)[0].tolist() == [500, 2000]


def test_a_short_gap_holds_the_reading_and_joins_the_heading():
    log = table(vane=VANE, nacelle_position=staircase(TURNS, SIZE) % 360).drop_isel(time=[505, 506])
    even, _ = log_in_operation(log, None, None, False)
    assert even.vane[504:508].tolist() == [VANE[504]] * 3 + [VANE[507]]
    assert even.heading[504:508] == pytest.approx([2, 2.5, 3, 3.5])
    assert even.source[504:508].tolist() == [504, 504, 504, 507]
    assert np.all(np.diff(even.time) == np.timedelta64(1, "s"))
