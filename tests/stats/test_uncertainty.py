import numpy as np
import pytest
from scipy import stats

from waketrack.stats.uncertainty import Uncertain, combine, interval, least_squares, standard_error


def test_an_interval_from_few_points_is_students():
    assert interval(3.0, 0.5, 5) == pytest.approx(stats.t.interval(0.95, 5, 3.0, 0.5))
    assert interval(3.0, 0.5) == pytest.approx(stats.norm.interval(0.95, 3.0, 0.5), abs=1e-3)
    assert standard_error(3.0, interval(3.0, 0.5)) == pytest.approx(0.5)


def test_arithmetic_matches_drawn_errors():
    def formula(a, b):
        return (2 - a * b) / (b + 1) - np.float64(3) * a

    x, y, z = np.random.default_rng(0).normal(size=(3, 100_000))
    drawn = formula(2 + 0.02 * x - 0.01 * z, 5 + 0.03 * y + 0.05 * z)
    found = formula(Uncertain(2, {"x": 0.02, "z": -0.01}), Uncertain(5, {"y": 0.03, "z": 0.05}))
    assert found.value == pytest.approx(drawn.mean(), abs=1e-3)
    assert found.error == pytest.approx(drawn.std(), rel=0.01)
    assert found.components["z"] == pytest.approx(np.mean((drawn - drawn.mean()) * z), abs=1e-3)


def test_a_shared_error_survives_the_mean_and_does_not_excuse_a_difference():
    one, other = (Uncertain(v, {"north": 2.0, f"scatter {v}": 0.1}) for v in (1.0, 2.0))
    mean, test = combine([one, other, Uncertain()])
    assert mean.value == pytest.approx(1.5)
    assert mean.systematic.error == pytest.approx(2.0)
    assert mean.statistical.error == pytest.approx(0.1 / np.sqrt(2))
    assert (test.chi_square, test.freedom) == (pytest.approx(50), 1)
    assert not test.consistent
    assert one.differs_from(other)
    assert not one.differs_from(2.0)


def test_nothing_known_gives_nothing():
    mean, test = combine([Uncertain(), Uncertain(1.0, {"a": np.inf})])
    assert not mean.known
    assert test.consistent


def test_intervals_and_the_test_hold_their_levels():
    rng = np.random.default_rng(1)
    x, sizes = np.array([0.0, 1, 2, 5]), np.array([0.2, 1.0, 0.5, 0.3])
    shared = np.array([1.0, 1.0, 0.0, -0.5])
    held, probabilities = [], []
    for _ in range(1000):
        y = 2 * x - 1 + sizes * rng.normal(size=4) + shared * rng.normal()
        observed = [Uncertain(y[i], {f"own {i}": sizes[i], "shared": shared[i]}) for i in range(4)]
        (slope, offset), test = least_squares(observed, np.c_[x, np.ones(4)])
        held.append([not slope.differs_from(2), not offset.differs_from(-1)])
        probabilities.append(test.probability)
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.02)
    assert stats.kstest(probabilities, "uniform").pvalue > 0.01
