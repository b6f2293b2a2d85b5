import numpy as np
import pytest

from waketrack.wake.statistics.fields import STEP, Samples, barnes
from waketrack.wake.statistics.results import slope

AXIS = np.arange(0, 8.01, STEP)


def analysed(place, values):
    samples = Samples()
    for part in np.array_split(np.arange(len(values)), 3):
        samples.add(np.vstack([place, 0 * values])[:, part], values[part])
    place, *cells = samples.cells()
    return barnes([AXIS, AXIS], place[:2], *cells)


def test_the_wanted_wave_is_kept_and_noise_becomes_the_variance():
    random = np.random.default_rng(0)
    place = random.uniform(0, 8, (2, 100_000))
    mean, variance, _ = analysed(place, np.sin(np.pi * place).prod(axis=0) + random.normal(0, 0.5, 100_000))
    wave, inner = np.outer(*[np.sin(np.pi * AXIS)] * 2)[6:-6, 6:-6], np.s_[6:-6, 6:-6]
    assert 0.94 < (mean[inner] * wave).sum() / (wave**2).sum() < 1.08
    assert variance[inner].mean() == pytest.approx(0.25, rel=0.05)


def test_cells_between_and_beside_the_beams_are_masked():
    x, y = np.meshgrid(np.linspace(0, 8, 200), [1.0, 1.25, 1.5, 1.75, 2.0, 4.0])
    mean, variance, _ = analysed(np.array([x.ravel(), y.ravel()]), np.ones(x.size))
    assert mean[:, (AXIS >= 1) & (AXIS <= 2)] == pytest.approx(1)
    assert np.isnan(mean[:, (AXIS < 0.75) | ((AXIS > 2.25) & (AXIS < 3.75)) | (AXIS > 4.25)]).all()
    assert (np.isnan(mean) == np.isnan(variance)).all()


@pytest.mark.parametrize("blocks", [1, 4, 30])
def test_the_slopes_interval_holds_the_truth_though_far_stations_are_seen_only_in_some_blocks(blocks):
    random, x, hits = np.random.default_rng(blocks), np.tile(np.arange(3.0, 9), (blocks, 1)), 0
    for _ in range(300):
        level = random.normal(0, 0.05, (blocks, 1))
        own = random.normal(0.03, 0.005 * (blocks > 1), (blocks, 1))
        width = level + own * x + random.normal(0, 0.01, x.shape)
        width[level[:, 0] > 0, 4:] = np.nan
        low, high = slope(x, width, np.full(x.shape, 0.01), np.arange(blocks)).interval
        hits += low < 0.03 < high
    assert 0.9 < hits / 300 < 0.995
