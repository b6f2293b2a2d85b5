import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.compare.made import MINUTE, START
from waketrack.compare import evidence


def fit_line(*columns, **common):
    return evidence.fit_line(evidence.Blocks("wake", *columns, **common))


def points(count, spread, vane_noise, wake_noise, seed=0):
    random = np.random.default_rng(seed)
    true = random.normal(2, spread, count)
    vane = (true + 3) / 0.8 + random.normal(0, vane_noise, count)
    return START + 10 * MINUTE * np.arange(count), vane, true + random.normal(0, wake_noise, count)


def test_noise_in_the_vane_does_not_flatten_the_line():
    time, vane, true = points(2000, 5, 2.0, 0.3)
    line = fit_line(time, vane, true, np.full(2000, 0.3))
    assert np.polyfit(vane, true, 1)[0] < 0.74
    assert line.slope.value == pytest.approx(0.8, abs=0.02)
    assert line.vane_error == pytest.approx(2.0, rel=0.15)


def test_the_interval_holds_if_the_wake_understates_its_errors():
    time, vane, true = points(2000, 5, 0.1, 1.5)
    line = fit_line(time, vane, true, np.full(2000, 0.3))
    assert abs(line.slope.value - 0.8) > 0.04 and not line.slope.differs_from(0.8)


def test_a_block_with_a_large_error_counts_little():
    time, vane, true = points(12, 6, 0.1, 0.1)
    error = np.full(12, 0.1)
    true[vane.argmax()], error[vane.argmax()] = true[vane.argmax()] + 5, 5.0
    assert fit_line(time, vane, true, error).slope.value == pytest.approx(0.8, abs=0.02)


def test_slow_errors_widen_the_interval():
    time, vane, true = points(1500, 5, 0.1, 0.1)
    drift = lfilter([0.2], [1, -0.98], np.random.default_rng(1).normal(size=1500))
    slow, quick = (
        fit_line(time, vane, true + added, np.full(1500, 0.1)).misalignment.error
        for added in (drift, np.random.default_rng(2).permutation(drift))
    )
    assert slow > 4 * quick


def test_intervals_cover_the_truth_with_few_blocks():
    lines = [fit_line(*points(7, 6, 0.5, 0.25, seed), np.full(7, 0.25)) for seed in range(200)]
    assert np.mean([not line.slope.differs_from(0.8) for line in lines if line.slope.known]) > 0.92
    assert np.mean([not e.misalignment.differs_from(0.8 * e.reading - 3) for e in lines]) > 0.92


def test_intervals_cover_the_truth_without_a_slope():
    lines = [fit_line(*points(5, 0, 0.4, 0.7, seed), np.full(5, 0.3)) for seed in range(300)]
    assert 0.92 < np.mean([not e.misalignment.differs_from(0.8 * e.reading - 3) for e in lines]) < 0.99


def test_errors_that_are_stated_too_large_give_way_to_the_scatter():
    line = fit_line(*points(100, 3, 0.0, 0.4), np.full(100, 1.2))
    assert line.misalignment.error == pytest.approx(0.4 / 10, rel=0.35)


@given(st.integers(3, 16), st.floats(0, 10), st.floats(0, 3), st.integers(0, 99))
def test_any_points_give_a_level_and_a_slope_only_with_its_sign(count, spread, noise, seed):
    line = fit_line(*points(count, spread, noise, noise, seed))
    assert np.isfinite(line.reading) and line.misalignment.error > 0
    assert not line.slope.known or line.slope.differs_from(0)
