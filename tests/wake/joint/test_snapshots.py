import numpy as np
import pytest

from tests.wake.joint.tracked import campaign, centres_beside_truth, rms, track
from waketrack.wake.joint.sections import smooth

DIAMETER = 116
STATIONS = np.array([0.6, 1.0, 1.4])


@pytest.fixture(scope="module")
def simulated():
    return campaign(misalignments=(-8, 2, 11), scan_width=30, turbulence_intensity=0.12)


def test_centres_follow_the_meandering(simulated):
    result = track(simulated)
    found, true = (each.sel(station=1) for each in centres_beside_truth(result, simulated.truth))
    assert found.notnull().mean() > 0.95
    assert rms(found - true) < 0.03 * DIAMETER
    found, true = (each.to_series() for each in (found, true))
    found, true = (each - each.resample("10min").transform("mean") for each in (found, true))
    assert found.corr(true) > 0.8


@pytest.mark.parametrize("axis", "yz")
def test_size_of_the_meandering(simulated, axis):
    true = simulated.truth[f"centre_{axis}"].resample(time="10min").std().mean("time")
    found = track(simulated)[f"meander_{axis}"].mean("block")
    # At the first station the vertical meandering is a hundredth of a diameter, less than a snapshot's noise.
    np.testing.assert_allclose(found[1:], true[1:], rtol=0.3)


def test_the_deficit_in_the_meandering_frame_is_a_centred_ring(simulated):
    deficit = track(simulated).meandering_deficit.sel(station=1.4).mean("block")
    left, middle, right, outside = deficit.sel(offset=[0.3, 0, -0.3, 0.8]).values
    # Momentum theory: a thrust coefficient of 0.8 takes 2a = 0.55 from the wind.
    assert left == pytest.approx(0.55, abs=0.1)
    assert right == pytest.approx(left, abs=0.05)
    assert middle < left - 0.1
    assert abs(outside) < 0.1


@pytest.mark.parametrize("template", ["single", "double"])
def test_gaussians_per_snapshot_leave_the_angle_alone(simulated, template):
    result = track(simulated, template=template)
    np.testing.assert_array_equal(result.wake_angle, track(simulated).wake_angle)
    found, true = (each.sel(station=1.4) for each in centres_beside_truth(result, simulated.truth))
    assert rms(found - true) < 0.1 * DIAMETER
    assert 0.2 * DIAMETER < result.width_y.sel(station=1.4).median() < 0.7 * DIAMETER
    assert result.jet_depth.notnull().any() == (template == "double")


def test_veer_tilts_the_wake_towards_its_own_side():
    # A wind that turns clockwise with height carries the top of the wake to negative y.
    tilts = [track(campaign(misalignments=(0,), veer=veer, scan_width=30)).rho.median() for veer in (12, -12)]
    assert tilts[0] < -0.1 < 0.1 < tilts[1]


def test_a_flat_scan_claims_no_height():
    result = track(campaign(misalignments=(5,), pattern="ppi", scan_width=35))
    assert result.centre_y.notnull().any()
    assert all(result[name].isnull().all() for name in ("centre_z", "path_z", "width_z", "meander_z"))


def slow_meander(seed, noise):
    travel = np.arange(300) * 0.6
    true = 0.05 * STATIONS * np.sin((travel[:, None] - STATIONS / 0.75) / 4)
    raw = true + np.random.default_rng(seed).normal(0, noise, true.shape)
    smoothed = smooth(travel[None], STATIONS, raw[None], np.full((1, *true.shape), noise**2))
    return true, raw, smoothed._make(each[0] for each in smoothed)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_help_noisy_centres_and_noise_is_not_taken_for_meandering(seed):
    true, raw, smoothed = slow_meander(seed, noise=0.05)
    assert rms(smoothed.departure - true) < 0.5 * rms(raw - true)
    np.testing.assert_allclose(smoothed.size[1:], true.std(axis=0)[1:], rtol=0.25)


def test_precise_centres_are_left_alone():
    _, raw, smoothed = slow_meander(0, noise=1e-4)
    np.testing.assert_allclose(smoothed.departure, raw, atol=1e-5)
