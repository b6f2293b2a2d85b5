import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import circmean

from waketrack.core.angles import circular_mean, wrap_180, wrap_360


@pytest.mark.parametrize(("angle", "wrapped"), [(180, -180), (-180, -180), (190, -170), (-725, -5)])
def test_wrap_180(angle, wrapped):
    assert wrap_180(angle) == wrapped


def test_a_tiny_negative_angle_is_north():
    assert wrap_360(-1e-20) == 0


@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_direction(angle):
    assert -180 <= wrap_180(angle) < 180
    assert np.exp(1j * np.radians(wrap_180(angle))) == pytest.approx(np.exp(1j * np.radians(angle)))


def test_circular_mean_agrees_with_scipy_and_skips_nan():
    assert circular_mean([340, 355, np.nan, 5]) == pytest.approx(circmean([340, 355, 5], high=360))


@pytest.mark.parametrize("angles", [[90, 270], [np.nan], []])
def test_no_mean_direction(angles):
    assert np.isnan(circular_mean(angles))
