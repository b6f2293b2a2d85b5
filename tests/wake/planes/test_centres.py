import numpy as np
import pytest

from tests.wake.fields import flat_top
from waketrack.wake.planes.centres import template_free_centres

EVEN = np.linspace(-200, 200, 81)
STRETCHED = 200 * np.sinh(np.linspace(-2, 2, 300)) / np.sinh(2)


def centres(y, z, deficit):
    return np.array(list(template_free_centres(y, z, deficit, 8.0, 100.0).values())).reshape(3, 2)


@pytest.mark.parametrize("y", [EVEN, STRETCHED])
def test_a_ring_with_a_hole_in_the_data_and_an_eddy_beside_it(y):
    across, up = y[:, None], EVEN
    ring = 4 * np.exp(-(((np.hypot(across + 63, up - 21) - 30) / 18) ** 2))
    deficit = ring + 5 * np.exp(-((np.hypot(across - 120, up) / 15) ** 2))
    deficit[y > 170] = deficit[3, 5] = np.nan
    found = centres(y, EVEN, deficit)
    assert found == pytest.approx(np.array([[-63, 21]] * 3), abs=1)


def test_only_the_centroid_leans_to_the_deeper_side():
    inside = np.hypot(EVEN[:, None], EVEN) <= 50
    found = centres(EVEN, EVEN, inside * (3 + EVEN[:, None] / 100))
    # The first moment of a disc of radius R with the weight 3 + y / 100 is R^2 / 4 / 300.
    assert found[:, 0] == pytest.approx([50**2 / 1200, 0, 0], abs=1)


def test_a_profile_has_y_and_no_z():
    found = centres(EVEN, np.zeros(1), flat_top(EVEN[:, None], 0, 37))
    assert found[:, 0] == pytest.approx([37] * 3, abs=1.6)
    assert np.isnan(found[:, 1]).all()


@pytest.mark.parametrize("deficit", [flat_top(EVEN[:, None], EVEN, 190), np.zeros((81, 81))])
def test_a_wake_that_is_cut_off_or_absent_has_no_centre(deficit):
    assert np.isnan(centres(EVEN, EVEN, deficit)).all()
