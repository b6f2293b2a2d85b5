import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from waketrack.core.aep import Weibull, annual_energy, energy_at_stake
from waketrack.core.errors import SettingsError

SPEEDS = np.linspace(0, 25, 2501)


def test_energy_is_the_integral_over_the_weibull_density():
    curve = ([3, 8, 12], [0, 900, 2000])
    density = stats.weibull_min(2.3, scale=7.1).pdf
    mean_power = integrate.quad(lambda u: np.interp(u, *curve) * density(u), 0, 25, points=curve[0])[0]
    assert annual_energy(curve, Weibull(7.1, 2.3)) == pytest.approx(8.76 * mean_power, rel=1e-4)


@given(st.floats(-30, 30), st.floats(1, 3))
def test_a_cubic_curve_loses_the_cosine_law(angle, exponent):
    loss = 1 - np.cos(np.radians(angle)) ** exponent
    assert energy_at_stake(angle, exponent, (SPEEDS, SPEEDS**3)) == pytest.approx(loss, abs=1e-5)


def test_misalignment_above_rated_wind_speed_is_free():
    assert energy_at_stake(([13, 14], [0, 10])) == pytest.approx(0, abs=1e-12)
    assert energy_at_stake(([5, 8, 13, 14], [10, np.nan, 10, 0])) == pytest.approx(energy_at_stake(10.0))


def test_weibull_is_recovered_from_speeds():
    speeds = stats.weibull_min(2.4, scale=9).rvs(50_000, random_state=0)
    wind = Weibull.from_speeds(np.r_[speeds, np.nan])
    assert (wind.scale, wind.shape) == pytest.approx((9, 2.4), rel=0.02)


def test_nonsense_is_refused():
    with pytest.raises(SettingsError, match="describe no wind"):
        Weibull(-8, 2)
    with pytest.raises(SettingsError, match="do not rise"):
        annual_energy(([8, 4], [900, 100]))
