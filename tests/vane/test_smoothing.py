import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.vane.logs import lagged
from waketrack.stats.smoothing import ExponentialMeans, convolve, decaying_sum


@given(st.integers(1, 40), st.integers(0, 3000))
def test_convolution_is_numpys(taps, more):
    rng = np.random.default_rng(0)
    series, kernel = rng.normal(size=taps + more), rng.normal(size=taps)
    assert convolve(series, kernel) == pytest.approx(np.convolve(series, kernel, "valid"), abs=1e-9)


@given(st.integers(1, 12), st.integers(20, 90))
def test_exponential_means_are_scipys_at_every_sample(stride, size):
    series = 50 + np.random.default_rng(0).normal(size=size)
    means = ExponentialMeans(series, np.array([2.0, 30.0]), stride)
    expected = np.c_[lagged(series, 2), lagged(series, 30)] - series[:, None]
    assert means.at(np.arange(size)) == pytest.approx(expected, abs=1e-9)
    assert means.on_grid(1) == pytest.approx(expected[::stride, 1], abs=1e-9)


@pytest.mark.parametrize("size", [1, 16, 17, 257, 70_000])
@pytest.mark.parametrize("keep", [0.0, 0.01, 0.9, 0.99999])
def test_the_decaying_sum_is_scipys(size, keep):
    series = np.random.default_rng(size).normal(3, 1, size)
    np.testing.assert_allclose(
        decaying_sum(series, keep), lfilter([1], [1, -keep], series), rtol=1e-9, atol=1e-12
    )
