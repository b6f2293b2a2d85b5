"""The effects that a scenario must ask for: swirl in shear, a neighbour, a fading skew, a controller."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.simulate.probes import first_flow, steady, wind_at
from waketrack.core.angles import wrap_180
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.simulate.campaign import steered
from waketrack.simulate.flow import block_conditions, block_flow

D = 116.0


@pytest.mark.parametrize("swirl", [1, -1])
def test_swirl_brings_fast_air_down_on_the_side_where_it_sinks(swirl):
    sides = np.array([40.0, -40.0])
    (left, right), _, (rise, _) = wind_at(
        first_flow(steady(shear=0.35, lopsided=True, swirl=swirl)), 2 * D, sides, 0
    )
    assert np.sign(rise) == -swirl
    assert swirl * (left - right) > 0.5
    for plain in (steady(shear=0.35), steady(lopsided=True)):
        assert np.ptp(wind_at(first_flow(plain), 2 * D, sides, 0)[0]) < 1e-6


def test_a_neighbours_wake_lies_along_the_wind_and_carries_its_thrust():
    flow = first_flow(steady(neighbour_offsets=(0.7,), misalignment=10, stopped_blocks=(0,)))
    y = np.arange(-200.0, 300.0)
    u, v, _ = wind_at(flow, D, y, 0)
    speed, cosine = np.hypot(u, v), np.cos(np.radians(10))
    centre = np.average(y, weights=8 - speed)
    assert centre == pytest.approx(0.7 * D / cosine - D * np.tan(np.radians(10)), abs=1)
    momentum = np.pi * np.sum(speed * (8 - speed) * np.abs(y - centre)) * cosine**2
    assert momentum / (8**2 / 2 * np.pi * D**2 / 4) == pytest.approx(0.8, rel=0.03)


def test_the_turbine_feels_the_neighbour_and_the_mast_does_not():
    campaign = simulate_campaign(steady(blocks=3, neighbour_offsets=(0, 0.6, 5), scada_interval=600))
    full, part, clear = campaign.scada.power.values
    assert full < 0.4 * clear < part < 0.9 * clear
    assert campaign.scada.wind_speed.values[0] < 6
    assert campaign.mast.wind_speed_90m.values.tolist() == [8, 8, 8]


def test_skew_holds_near_the_rotor_and_fades_far_from_it():
    scenario = steady(misalignment=-10, thrust_coefficient=0.75, skew_fades=True, stations=(0.5, 1, 8, 9))
    near, _, far = np.degrees(
        np.arctan(np.diff(simulate_campaign(scenario).truth.path_y.values[0]) / D / [0.5, 7, 1])
    )
    assert near == pytest.approx(11.5, abs=0.02)
    assert 10.3 < far < 11.1


def test_in_the_true_misalignment_the_fast_upper_half_of_the_rotor_counts_for_more():
    truth = simulate_campaign(steady(shear=0.3, veer=15, hub_height=200)).truth
    # The disc's mean of z^2 is D^2 / 16.
    assert truth.misalignment.item() == pytest.approx(15 / D * 0.3 / 200 * D**2 / 16, rel=0.05)
    assert truth.wake_angle.item() == 0


def test_recorded_angles_lead_in_the_direction_of_each_sweep():
    changes = {"pattern": "ppi", "beams": (21, 1), "to_and_fro": True}
    true, ahead = (simulate_campaign(steady(**changes, angle_lead=lead)).scans for lead in (0, 0.5))
    assert wrap_180(true.azimuth.values[[0, 20, 21, 41, 42]]).tolist() == [-20, 20, 20, -20, -20]
    assert wrap_180(ahead.azimuth - true.azimuth).values[:42] == pytest.approx([1] * 21 + [-1] * 21)
    assert np.array_equal(ahead.radial_velocity, true.radial_velocity)


def test_controller_waits_for_the_dead_band_and_the_air_keeps_its_course():
    scenario = steady(blocks=2, misalignment=12, yaw_dead_band=8, wind_drift=0, thrust_coefficient=0.75)
    first, second = steered(scenario, block_conditions(scenario))
    assert first.heading(np.array([60.0, 70, 84, 600])) == pytest.approx([265, 270, 277, 277])
    assert (first.moved, second.moved) == (True, False)
    # The nacelle is aligned at 84 s. The air at 4 D left it before the turn, and keeps 0.15 of 12 degrees.
    centres = block_flow(scenario, first).centres(np.array([50.0, 90, 300]), np.array([4 * D]))[:, 0, 0]
    assert -np.degrees(np.arctan(centres / 4 / D)) == pytest.approx([13.8, 1.8, 0], abs=0.01)
    calm = scenario.model_copy(update={"misalignment": 7.5})
    assert not simulate_campaign(calm).truth.nacelle_moved.any()


def test_under_a_controller_the_vanes_offset_becomes_the_misalignment():
    scenario = Scenario(blocks=40, yaw_dead_band=5, vane_offset=-6, beams=(3, 2), snapshot_seconds=100)
    campaign = simulate_campaign(scenario)
    assert campaign.truth.misalignment.mean() == pytest.approx(-6, abs=1.2)
    assert 0.2 < campaign.truth.nacelle_moved.mean() < 0.95
    short = simulate_campaign(scenario.model_copy(update={"blocks": 3}))
    assert short.scada.equals(campaign.scada.isel(time=slice(30)))


@pytest.mark.parametrize("changes", [{"misalignments": (3,)}, {"vane_slope": -1}, {"vane_offset": 25}])
def test_a_controller_that_cannot_work_is_refused(changes):
    with pytest.raises(ValidationError, match="yaw_dead_band"):
        Scenario(yaw_dead_band=8, **changes)
