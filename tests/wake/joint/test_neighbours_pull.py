from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad

from waketrack.wake.joint import priors


def draught(aside):
    return priors.neighbour_draught(
        priors.GENERAL.changed(neighbour_depth=(0.3, 0), neighbour_y=(aside, 0)).usual
    )


def test_the_draught_is_what_continuity_asks_of_a_bell_that_fills_up():
    distances = np.linspace(0.05, 2, 40)
    inward = np.array([quad(lambda r: r * 2 ** -((r / 0.55) ** 2), 0, each)[0] / each for each in distances])
    assert [draught(each) for each in distances] == pytest.approx(0.3 * inward / inward.max(), rel=0.005)
    assert (draught(0.0), np.sign(draught(-1.0))) == (0, -1)


def test_only_a_deficit_beyond_momentum_theory_hides_a_neighbour():
    # A thrust coefficient of 0.75 slows the wind by half.
    known, assumed = (SimpleNamespace(thrust=0.75, knows_thrust=each) for each in (True, False))
    assert priors.hidden_neighbour(0.49, known) == priors.hidden_neighbour(0.7, assumed) == 0
    assert 0.3 < priors.hidden_neighbour(0.7, known) < 0.6
