import numpy as np
import pytest
from scipy.signal import lfilter

from tests.wake.fields import settings
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.wake.published.gaussians import fit_gaussians
from waketrack.wake.published.paths import mean_paths

X = np.array([60.0, 80, 100, 120, 140])


def paths(centre, size, status=FitStatus.NO_WAKE, x=X):
    fits = {"status": np.where(np.isnan(centre), status, FitStatus.GOOD)}
    for axis in "yz":
        fits |= {f"centre_{axis}": centre, f"centre_{axis}_error": 0 * centre + 2}
    block = np.arange(len(centre)) // size
    return mean_paths(fits, block, block[-1] + 1, x, 0.7)


def test_the_angle_comes_from_the_last_three_stations():
    found = paths(np.array([[50.0, -50, -7, -9, -11]]), 1)
    assert found["wake_angle"] == pytest.approx([5.7106], abs=1e-4)
    assert found["origin_y"] == pytest.approx([3])
    # One snapshot has no scatter: errors of 2 m at 100 and 140 m give the slope sqrt(8) / 40.
    assert found["wake_angle_error"] == pytest.approx([np.degrees(8**0.5 / 40 / 1.01)])


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (FitStatus.NO_WAKE, BlockStatus.NO_WAKE),
        (FitStatus.TOO_FEW_POINTS, BlockStatus.POOR_COVERAGE),
        (FitStatus.AT_BOUND, BlockStatus.POOR_FIT),
        (FitStatus.NO_INFLOW, BlockStatus.NO_INFLOW),
    ],
)
def test_every_station_needs_seventy_percent(status, expected):
    centre = np.ones((20, 5))
    centre[:3, 0] = centre[10:14, 0] = np.nan
    found = paths(centre, 10, status)
    assert found["tracked_share"][:, 0].tolist() == [0.7, 0.6]
    assert found["block_status"].tolist() == [BlockStatus.GOOD, expected]
    assert found["path_status"][1].tolist() == [status, 0, 0, 0, 0]
    assert np.isnan([found["wake_angle"][1], found["wake_angle_error"][1], found["path_y"][1, 0]]).all()
    assert found["path_y"][1, 1] == 1


def test_one_station_gives_a_centre_and_no_angle():
    found = paths(np.array([[1.0], [3.0]]), 2, x=X[:1])
    assert (found["path_y"].item(), found["meander_y"].item()) == pytest.approx((2, 2**0.5))
    assert np.isnan(found["wake_angle"]).all()
    assert found["block_status"] == BlockStatus.POOR_COVERAGE


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_errors_match_the_scatter_of_correlated_series(correlation):
    rng = np.random.default_rng(0)
    swing = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(0, 0.06, 65 * 500))
    centre = swing[:, None] * X + rng.normal(0, 0.5, (swing.size, 5))
    centre[rng.random(centre.shape) < 0.03] = np.nan
    found = paths(centre, 65)
    for name in ("wake_angle", "path_y"):
        stated = np.sqrt(np.mean(found[f"{name}_error"] ** 2))
        assert found[name].std() / stated == pytest.approx(1, abs=0.25)


def test_a_block_does_not_depend_on_its_batch():
    centre = np.random.default_rng(1).normal(0, 5, (700, 5))
    centre[140:200] = centre[290:350] = np.nan  # Failed neighbours have no mean.
    whole, part = paths(centre, 70), paths(centre[210:280], 70)
    for name, values in part.items():
        np.testing.assert_array_equal(values[0], whole[name][3])


def test_no_snapshots_give_no_blocks():
    none, block = np.empty((0, 5, 0)), np.empty(0, int)
    fits = fit_gaussians(none, none, none, np.empty(0), settings(), block=block)
    found = mean_paths(fits, block, 0, X, 0.7)
    assert (found["path_y"].shape, found["wake_angle"].shape) == ((0, 5), (0,))
