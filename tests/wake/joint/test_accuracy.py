import numpy as np
import pytest

from tests.wake.joint.tracked import campaign, centres_beside_truth, rms, track
from tests.wake.joint.virtual_lidar import track_flow
from waketrack.core.flags import BlockStatus, InflowStatus

MISALIGNMENTS = (-13, -4, 1, 9)
DIAMETER = 116


@pytest.mark.parametrize(
    "scenario",
    [
        {},
        {"wake_shape": "disc", "wake_flow": "along_path"},
        {"wake_shape": "ring", "swirl": -1},
        {"wake_shape": "bell", "scan_width": 30},
        {"wake_shape": "curled"},
        {"veer": -15, "shear": 0.3},
        {"rotor_diameter": 60, "hub_height": 55},
        {"rotor_diameter": 220, "hub_height": 140},
        {"scan_width": 12},
        {"turbulence_intensity": 0.14},
        {"turbulence_intensity": 0, "noise": 0},
        {"thrust_coefficient": 0.3},
        {"pattern": "ppi", "scan_width": 35, "gates": 30, "stations": (1, 2, 3, 4)},
        {"pattern": "rosette", "scan_width": 30},
    ],
    ids=str,
)
def test_angle_and_path_of_many_wakes(scenario):
    simulated = campaign(misalignments=MISALIGNMENTS, **scenario)
    result, truth = track(simulated), simulated.truth
    assert (result.block_status == 0).all()
    assert (abs(result.wake_angle - truth.wake_angle) < 3 * result.wake_angle_error).all()
    assert rms(result.misalignment - truth.misalignment) < 0.5
    assert rms(result.path_y - truth.path_y) < 0.04 * simulated.settings.turbine.rotor_diameter


def test_wind_from_the_right_of_the_heading_carries_the_wake_to_negative_y():
    result = track(campaign(misalignments=MISALIGNMENTS)).isel(block=-1)
    assert 6 < result.misalignment < result.wake_angle < 14
    assert (result.path_y < 0).all()
    assert result.flow_angle == pytest.approx(result.misalignment, abs=5)


def test_stated_errors_are_the_size_of_the_real_ones():
    simulated = campaign(blocks=24, turbulence_intensity=0.12)
    result, truth = track(simulated), simulated.truth
    found, true = centres_beside_truth(result, truth)
    assert 0.6 < rms((result.wake_angle - truth.wake_angle) / result.wake_angle_error) < 1.4
    assert 0.6 < rms((result.path_y - truth.path_y) / result.path_y_error) < 1.4
    assert 0.6 < rms((found - true) / result.centre_y_error) < 1.4


def test_it_is_several_times_better_than_the_published_method():
    simulated = campaign(misalignments=MISALIGNMENTS, wake_shape="disc")
    with pytest.warns(match="edges"):
        published = track(simulated, method="published")
    assert published.wake_angle.notnull().all()
    truth = simulated.truth.wake_angle
    assert 3 * rms(track(simulated).wake_angle - truth) < rms(published.wake_angle - truth)


@pytest.mark.parametrize("scenario", [{"shear": 0.3}, {"shear": 0, "scan_width": 35, "stations": (1, 2)}])
def test_without_a_mast_the_scan_gives_the_wind_too(scenario):
    simulated = campaign(misalignments=MISALIGNMENTS, **scenario)
    result = track(simulated, mast=False)
    np.testing.assert_allclose(result.wake_angle, simulated.truth.wake_angle, atol=0.7)
    np.testing.assert_allclose(result.inflow_speed, simulated.truth.wind_speed, rtol=0.1)


def test_thirty_degrees_are_found_by_a_scan_that_reaches_them():
    simulated = campaign(misalignments=(-30, 28), scan_width=45)
    np.testing.assert_allclose(track(simulated).wake_angle, simulated.truth.wake_angle, atol=1)


def test_a_wake_beside_the_scan_is_never_placed_with_confidence():
    simulated = campaign(misalignments=(-30, -26, 24, 29))
    result = track(simulated)
    found = result.wake_angle.notnull()
    assert found.any()
    assert (result.block_status[~found] == BlockStatus.POOR_COVERAGE).all()
    assert (result.wake_angle_error[found] > 1).all()
    assert (abs(result.wake_angle - simulated.truth.wake_angle) < 2 * result.wake_angle_error)[found].all()


def test_an_offset_origin_is_seen_and_not_taken_for_an_angle():
    simulated = campaign(misalignments=MISALIGNMENTS, origin=(14, 0))
    result = track(simulated)
    np.testing.assert_allclose(result.origin_y, 14, atol=3)
    assert rms(result.wake_angle - simulated.truth.wake_angle) < 0.7


def test_a_bent_path_is_seen():
    simulated = campaign(misalignments=(10, 5), bend=-3, scan_width=30, stations=(1, 2, 3, 4))
    found, true = (
        path.diff("station", n=2).mean().item() for path in (track(simulated).path_y, simulated.truth.path_y)
    )
    assert true > 0.04 * DIAMETER
    assert found == pytest.approx(true, rel=0.25)


def test_a_lidar_mounted_askew_shifts_every_angle_and_is_stated_apart():
    simulated = campaign(misalignments=MISALIGNMENTS, mounting_error=2)
    result = track(simulated)
    np.testing.assert_allclose(result.wake_angle - simulated.truth.wake_angle, -2, atol=0.6)
    assert (result.misalignment_error < 0.5).all()
    assert (result.misalignment_mounting_error > 0.8).all()


def test_scipy_finds_the_same_wake():
    simulated = campaign(misalignments=(7,), snapshot_seconds=60)
    ours, theirs = track(simulated), track(simulated, solver="scipy")
    np.testing.assert_allclose(ours.wake_angle, theirs.wake_angle, atol=0.05)
    np.testing.assert_allclose(ours.centre_y, theirs.centre_y, atol=0.5)


@pytest.mark.parametrize("veer", [-15, 12])
def test_veer_and_shear_are_those_of_the_wind(veer):
    simulated = campaign(misalignments=(-4, 6), veer=veer, shear=0.3, lopsided=True)
    result = track(simulated)
    np.testing.assert_allclose(result.veer * DIAMETER, veer, atol=3)
    np.testing.assert_allclose(result.shear, 0.3, atol=0.06)
    np.testing.assert_allclose(result.misalignment, simulated.truth.misalignment, atol=0.9)


def test_a_scan_at_one_height_claims_no_veer_and_without_a_mast_no_shear():
    result = track(campaign(misalignments=(5,), pattern="ppi", scan_width=35), mast=False)
    assert result.misalignment.notnull().all()
    assert result.veer.isnull().all() and result.shear.isnull().all()


def test_a_neighbours_wake_is_found_on_its_side_and_does_not_draw_the_angle():
    far = {"pattern": "ppi", "scan_width": 35, "gates": 30, "stations": (1, 2, 3, 4)}
    simulated = campaign(misalignments=(3, -5, 4), neighbour_offsets=(0.6, -0.6, 8), **far)
    result = track(simulated)
    assert result.inflow_status.values.tolist() == [InflowStatus.WAKED, InflowStatus.WAKED, InflowStatus.FREE]
    left, right, free = result.inflow_gradient.values
    assert left < -0.15 and right > 0.15 and abs(free) < 0.05
    np.testing.assert_allclose(result.misalignment, simulated.truth.misalignment, atol=0.8)


@pytest.mark.parametrize("veer", [20, -20])
def test_the_height_of_the_deficit_in_stable_air_does_not_turn_the_misalignment(veer):
    """Each layer drifts with its own wind, so the lower deficit runs 2 degrees off the higher one."""

    def tracked(height):
        def wind(x, y, z):
            slope = -np.radians(veer) * z
            deficit = 0.5 * np.exp(-((np.hypot(y - slope * x, z - height) / 0.55) ** 6))
            u = np.maximum(1 + z / 0.75, 0.1) ** 0.35 * (1 - deficit)
            return u, u * slope, 0

        return track_flow(wind, 0, "grid", (0.8, 1, 1.2, 1.4, 1.6))

    high, low = tracked(0.05), tracked(-0.05)
    assert (high.wake_angle - low.wake_angle).item() == pytest.approx(0.1 * veer, abs=0.3)
    assert (high.misalignment - low.misalignment).item() == pytest.approx(0, abs=0.25)
