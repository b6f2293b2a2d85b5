import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from waketrack.core.errors import SettingsError
from waketrack.stats.regression import ordinary_line, orthogonal_line, york_line


def cloud(seed, size=200, x_error=1.0, y_error=1.0):
    rng = np.random.default_rng(seed)
    true = rng.normal(3, 2, size)
    return true + rng.normal(0, x_error, size), 0.7 * true - 2 + rng.normal(0, y_error, size)


def test_ordinary_line_agrees_with_scipy():
    x, y = cloud(0)
    line, peer = ordinary_line(x, y), stats.linregress(x, y)
    assert (line.slope, line.offset, line.slope_error, line.offset_error) == pytest.approx(
        (peer.slope, peer.intercept, peer.stderr, peer.intercept_stderr)
    )


def test_weights_agree_with_numpy():
    x, y = cloud(1)
    weights = np.linspace(0.1, 5, x.size)
    line = ordinary_line(x, y, weights)
    assert (line.slope, line.offset) == pytest.approx(np.polyfit(x, y, 1, w=np.sqrt(weights)))


@given(st.integers(0, 1000), st.floats(0.1, 10))
def test_orthogonal_line_is_the_main_axis_of_the_scaled_cloud(seed, ratio):
    x, y = cloud(seed)
    axis = np.linalg.eigh(np.cov(x, y / ratio))[1][:, 1]
    assert orthogonal_line(x, y, ratio).slope == pytest.approx(ratio * axis[1] / axis[0])
    assert york_line(x, y, 1, ratio).slope == pytest.approx(ratio * axis[1] / axis[0], rel=1e-5)


def test_orthogonal_slope_and_its_error_match_repeated_samples():
    lines = [orthogonal_line(*cloud(seed, x_error=1.5, y_error=0.75), 0.5) for seed in range(500)]
    slopes = [line.slope for line in lines]
    assert np.mean(slopes) == pytest.approx(0.7, abs=0.01)
    assert np.mean([line.slope_error for line in lines]) == pytest.approx(np.std(slopes), rel=0.1)


def test_york_line_on_pearsons_points_with_yorks_weights():
    x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    x_weights = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1])
    y_weights = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500])
    line = york_line(x, y, x_weights**-0.5, y_weights**-0.5)
    assert (line.slope, line.offset, line.slope_error, line.offset_error) == pytest.approx(
        (-0.4805, 5.4799, 0.0580, 0.2950), abs=1e-4
    )


def test_missing_points_are_skipped_and_no_line_is_nan():
    assert ordinary_line([0, 1, np.nan, 2], [1, 3, 0, 5]).slope == 2
    assert np.isnan(ordinary_line([1, 1, 1], [1, 2, 3]).slope)
    assert np.isnan(orthogonal_line([], []).slope)
    assert np.isnan(york_line([1], [1], 1, 1).slope)


def test_bad_error_ratio_is_refused():
    with pytest.raises(SettingsError, match="error ratio"):
        orthogonal_line([0, 1], [0, 1], 0)
