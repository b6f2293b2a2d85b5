import numpy as np
import pytest
from scipy import stats

from waketrack.stats.bootstrap import block_bootstrap, block_counts, bootstrap_interval, longest_blocks


@pytest.mark.parametrize("blocks", [3, 4, 6, 30])
def test_interval_of_a_mean_covers_even_with_few_blocks(blocks):
    counts = block_counts(blocks)
    samples = np.random.default_rng(1).normal(size=(blocks, 1000))
    low, high = bootstrap_interval(samples.mean(0), counts @ samples / blocks, blocks).T
    assert 0.925 < np.mean((low < 0) & (high > 0)) < 0.975


def test_copies_within_a_block_add_no_confidence():
    means = np.random.default_rng(2).normal(size=20)
    values = np.repeat(means, 50)
    interval = block_bootstrap(lambda rows: values[rows].mean(), np.arange(1000) // 50)
    assert interval == pytest.approx(stats.t.interval(0.95, 19, means.mean(), stats.sem(means)), abs=0.05)


def test_several_statistics_at_once_and_the_same_each_time():
    values = np.arange(40.0)

    def both(rows):
        return values[rows].mean(), np.nan

    interval = block_bootstrap(both, values // 4, 100)
    np.testing.assert_array_equal(interval, block_bootstrap(both, values // 4, 100))
    assert np.isfinite(interval).tolist() == [[True, True], [False, False]]


def test_two_blocks_give_no_interval():
    assert np.isnan(block_bootstrap(np.mean, [0, 0, 1, 1])).all()


@pytest.mark.parametrize(("hours", "blocks"), [(24 * 30, 30), (24 * 3, 12), (2, 4)])
def test_blocks_are_days_unless_that_leaves_too_few(hours, blocks):
    time = np.datetime64("2024-01-01", "ns") + np.arange(hours * 6) * np.timedelta64(10, "m")
    assert longest_blocks(time).max() + 1 == blocks
