import numpy as np
import pytest

from waketrack.scada.controller import YawController, run_controller

SHIFT = np.repeat([355.0, 7.0], [200, 400])


def first_move(heading):
    return np.flatnonzero(np.diff(heading))[0] - 199


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({}, 41),
        ({"delay": 10}, 51),
        ({"average": "exponential"}, np.ceil(np.log(1 - 8.1 / 12) / np.log(59 / 60))),
    ],
)
def test_the_turn_starts_when_the_average_passes_the_trigger(settings, seconds):
    heading, _ = run_controller(SHIFT, 1.0, YawController(trigger=8.1, **settings))
    assert first_move(heading) == seconds
    assert np.diff(heading).max() == 0.5


def test_the_nacelle_turns_by_the_average_or_until_aligned():
    heading, vane = run_controller(SHIFT, 1.0, YawController(trigger=8.1))
    assert (heading[-1], vane[-1]) == pytest.approx((355 + 8.2, 3.8))
    heading, _ = run_controller(SHIFT, 1.0, YawController(trigger=8.1, stop="aligned", yaw_rate=0.1))
    assert heading[-1] == pytest.approx(367, abs=0.6)


def test_a_lagging_vane_reaches_63_per_cent_in_one_time_constant():
    _, vane = run_controller(SHIFT, 2.0, YawController(trigger=90), vane=lambda true: true / 0.8, vane_lag=10)
    assert vane[204] == pytest.approx(15 * (1 - np.exp(-1)))
