"""The free wind's statistics against IEC 61400-1."""

import numpy as np
import pytest
from scipy import signal

from tests.simulate.probes import first_flow, steady
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.simulate.field import free_wind

SPEED, DEVIATION, STEP, BLOCKS = 8.0, 0.8, 4.0, 400
# The standard's Kaimal model above 60 m: each component's deviation over u's, and its length scale in m.
KAIMAL = [(1.0, 8.1 * 42), (0.8, 2.7 * 42), (0.5, 0.66 * 42)]


def gusts(across=0.0):
    air = first_flow(steady(turbulence_intensity=DEVIATION / SPEED)).air
    along = -STEP * np.arange(BLOCKS * 600 * SPEED / STEP)
    return free_wind(air, along, np.array([across]), np.zeros(1)) - [SPEED, 0, 0]


@pytest.fixture(scope="module")
def wind():
    return gusts()


def test_deviations_are_those_of_the_standards_mann_model(wind):
    assert wind.std(axis=0) / DEVIATION == pytest.approx([1.0, 0.7, 0.5], abs=0.05)


def test_shear_carries_momentum_down_and_not_sideways(wind):
    correlation = np.corrcoef(wind.T)
    assert -0.6 < correlation[0, 2] < -0.3
    assert abs(correlation[0, 1]) < 0.05


@pytest.mark.parametrize("component", range(3))
def test_spectrum_is_near_kaimals(wind, component):
    frequency, density = signal.welch(wind[:, component], SPEED / STEP, nperseg=8192)
    share, length = KAIMAL[component]
    kaimal = 4 * (share * DEVIATION) ** 2 * length / SPEED / (1 + 6 * frequency * length / SPEED) ** (5 / 3)
    for low in (0.001, 0.004, 0.016, 0.064):
        band = (frequency >= low) & (frequency < 4 * low)
        # The two models themselves differ: Mann's v has about half of Kaimal's energy in slow eddies.
        assert (0.4 if component == 1 else 0.7) < density[band].mean() / kaimal[band].mean() < 1.45


def test_ten_minute_means_wander_and_do_not_come_round_again(wind):
    means = wind.reshape(BLOCKS, -1, 3).mean(axis=1)
    frequency = np.linspace(0, 0.2, 20001)
    length = KAIMAL[0][1] / SPEED
    kept = 4 * length / (1 + 6 * frequency * length) ** (5 / 3) * np.sinc(600 * frequency) ** 2
    assert means[:, 0].std() == pytest.approx(DEVIATION * np.trapezoid(kept, frequency) ** 0.5, rel=0.2)
    assert means[:, 1].std() > 0.08 * DEVIATION
    assert max(np.corrcoef(means[lag:, 1], means[:-lag, 1])[0, 1] for lag in range(1, 100)) < 0.3


def test_correlation_fades_with_distance(wind):
    near, far = (np.corrcoef(wind[:, 0], gusts(across)[:, 0])[0, 1] for across in (10.0, 150.0))
    assert near > 0.7
    assert abs(far) < 0.3


def test_truth_reports_the_intensity_that_scada_shows():
    campaign = simulate_campaign(Scenario(turbulence_intensity=0.12, scada_interval=1, snapshot_seconds=100))
    speed = campaign.scada.wind_speed.values.reshape(12, 600)
    intensity = speed.std(axis=1) / speed.mean(axis=1)
    assert intensity == pytest.approx(campaign.truth.turbulence_intensity.values, abs=1e-3)
    assert intensity.mean() == pytest.approx(0.12, rel=0.12)
