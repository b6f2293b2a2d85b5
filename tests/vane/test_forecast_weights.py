import numpy as np
from scipy.optimize import nnls

from waketrack.vane.closed_loop import _solved_without_negatives


def test_the_horizons_weights_are_those_of_scipy():
    random = np.random.default_rng(0)
    for _ in range(30):
        design, target = random.normal(size=(20, 9)), random.normal(size=20)
        found = _solved_without_negatives(design.T @ design, design.T @ target)
        np.testing.assert_allclose(found, nnls(design, target)[0], atol=1e-10)
