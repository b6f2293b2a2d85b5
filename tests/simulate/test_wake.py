"""The simulated wake against momentum theory, the sign conventions and a measured wake."""

import numpy as np
import pytest

from tests.simulate.probes import first_flow, section, steady, wind_at
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.simulate.field import DEFICIT, RADIAL_STEP, wake_table
from waketrack.simulate.flow import block_conditions, block_flow

D = 116.0
SHAPES = ["blade", "disc", "bell", "ring", "curled"]


def centroid(y, z, deficit):
    return np.average(y, weights=deficit), np.average(z, weights=deficit)


@pytest.mark.parametrize(("shape", "thrust"), [*((shape, 0.8) for shape in SHAPES), ("blade", 0.3)])
def test_momentum_deficit_equals_thrust(shape, thrust):
    y, _, u = section(first_flow(steady(wake_shape=shape, thrust_coefficient=thrust)), 5 * D)
    deficit = (u * (8 - u)).sum() * (y[0, 1] - y[0, 0]) ** 2
    assert deficit / (8**2 / 2 * np.pi * D**2 / 4) == pytest.approx(thrust, rel=0.02)


def test_thrust_falls_with_the_square_of_the_cosine():
    y, _, u = section(first_flow(steady(misalignment=-25)), 3 * D, reach=350.0)
    axial = 8 * np.cos(np.radians(25))
    deficit = (u * (axial - u)).sum() * (y[0, 1] - y[0, 0]) ** 2
    assert deficit / (axial**2 / 2 * np.pi * D**2 / 4) == pytest.approx(0.8, rel=0.02)


def test_disc_slows_the_wind_like_a_vortex_cylinder():
    x = np.array([0.1, 0.5, 1.0]) * D
    u = wind_at(first_flow(steady(wake_shape="disc", thrust_coefficient=0.75)), x, 0, 0)[0]
    assert u / 8 == pytest.approx(1 - 0.25 * (1 + x / np.hypot(x, D / 2)), abs=0.003)


def test_shapes_differ_and_the_hub_jet_fades():
    def jet(shape, row):
        deficit = wake_table(shape, 0.8, 0.08)[row, :, DEFICIT]
        return deficit.max() - deficit[0], deficit.argmax() * RADIAL_STEP

    at_1d, at_5d = 31, 69
    assert jet("blade", at_1d)[0] > 0.2
    assert jet("blade", at_5d)[0] == jet("bell", at_1d)[0] == 0
    assert jet("ring", at_1d)[1] > jet("blade", at_1d)[1] + 0.05


@pytest.mark.parametrize("misalignment", [-30, 7])
def test_positive_misalignment_carries_the_wake_to_negative_y_and_thrust_skews_it(misalignment):
    truth = simulate_campaign(steady(misalignment=misalignment, thrust_coefficient=0.75)).truth
    assert truth.misalignment.item() == pytest.approx(misalignment)
    assert truth.wake_angle.item() == pytest.approx(1.15 * misalignment)
    assert truth.path_y.sel(station=1.0).item() == pytest.approx(-D * np.tan(np.radians(1.15 * misalignment)))


@pytest.mark.parametrize("shape", SHAPES)
def test_true_centre_is_the_centroid_of_the_deficit(shape):
    changes = {"wake_shape": shape, "misalignment": 20, "veer": 10, "bend": 2, "origin": (5, -3)}
    flow = first_flow(steady(**changes))
    y, z, u = section(flow, 1.4 * D, reach=280.0)
    free = section(first_flow(steady(**changes, stopped_blocks=[0])), 1.4 * D, reach=280.0)[2]
    assert centroid(y, z, free - u) == pytest.approx(
        flow.centres(np.zeros(1), np.array([1.4 * D]))[0, 0], abs=0.2
    )


def test_turbulent_wake_is_where_the_truth_says():
    changes = {"turbulence_intensity": 0.15, "misalignment": -8, "wake_turbulence": 0}
    flow, still = first_flow(steady(**changes)), first_flow(steady(**changes, stopped_blocks=[0]))
    seconds = np.arange(0.0, 600, 100)
    true = flow.centres(seconds, np.array([D]))[:, 0]
    for second, centre in zip(seconds, true, strict=True):
        y, z, u = section(flow, D, second=second)
        assert centroid(y, z, section(still, D, second=second)[2] - u) == pytest.approx(centre, abs=0.1)
    assert true.std(axis=0).min() > 1


def test_bend_and_origin():
    truth = simulate_campaign(steady(bend=2, origin=(5, -3), stations=(1, 2, 3))).truth
    angles = -np.degrees(np.arctan(np.diff(truth.path_y.values[0]) / D))
    assert angles == pytest.approx([3, 5], abs=0.02)
    assert truth.wake_angle.item() == pytest.approx(4, abs=0.02)
    assert np.polyfit([1, 2, 3], truth.path_y.values[0], 2)[2] == pytest.approx(5)
    assert truth.path_z.values == pytest.approx(-3)


def test_wind_grows_and_veers_with_height_and_takes_the_top_of_the_wake_along():
    flow = first_flow(steady(shear=0.2, veer=10, misalignment=4))
    u, v, _ = wind_at(flow, -50, 0, np.array([-D / 2, 0, D / 2]))
    assert np.hypot(u, v) == pytest.approx(8 * (np.array([32, 90, 148]) / 90) ** 0.2, rel=1e-3)
    assert -np.degrees(np.arctan2(v, u)) == pytest.approx([-1, 4, 9], abs=0.01)
    y, z, u = section(first_flow(steady(veer=10)), D)
    deficit, row = u[:, :1] - u, np.flatnonzero(z[:, 0] == 40)[0]
    assert np.average(y[row], weights=deficit[row]) == pytest.approx(-D * np.radians(10 * 40 / D), abs=0.1)


def test_curl_leads_with_the_middle():
    y, z, u = section(first_flow(steady(wake_shape="curled", misalignment=20)), D)
    middle, top = (np.average(y[0], weights=(u[0, 0] - u)[z[:, 0] == height][0]) for height in (0, 50))
    assert middle < top - 5


def test_wake_turns_against_a_clockwise_rotor():
    _, v, w = wind_at(first_flow(steady()), D, np.array([0, 40]), np.array([40, 0]))
    # Looking downstream the top moves left and the left side sinks, by about c_T R / (2 lambda r).
    assert [v[0], w[1]] == pytest.approx(8 * 0.8 * 58 / (15 * 40) * np.array([1, -1]), rel=0.15)


def test_air_in_the_core_follows_or_crosses_the_path():
    def core_angle(wake_flow):
        flow = first_flow(
            steady(wake_shape="disc", misalignment=10, thrust_coefficient=0.75, wake_flow=wake_flow)
        )
        u, v, _ = wind_at(flow, 2 * D, -2 * D * np.tan(np.radians(11.5)), 0)
        return -np.degrees(np.arctan2(v, u))

    assert core_angle("along_path") == pytest.approx(11.5, abs=0.3)
    # Twice the induction, at half the skew from the axis: atan((tan 10 - 0.5 tan 5.75) / 0.5).
    assert core_angle("vortex_cylinder") == pytest.approx(14.1, abs=0.3)


def test_meander_travels_downstream_with_the_wind_and_through_block_edges():
    scenario = steady(blocks=2, turbulence_intensity=0.1)
    first, second = (block_flow(scenario, conditions) for conditions in block_conditions(scenario))
    seconds, x = np.arange(500.0), np.array([80.0, 160.0])
    early, late = first.centres(seconds, x)[:, 0], first.centres(seconds + 10, x)[:, 1]
    assert late == pytest.approx(2 * early, abs=1e-6)
    assert first.centres(np.array([600.0]), x) == pytest.approx(second.centres(np.zeros(1), x), abs=1e-6)


def test_wake_adds_turbulence_most_at_its_edge():
    plain, rough = (
        first_flow(steady(wake_shape="disc", turbulence_intensity=0.01, wake_turbulence=factor))
        for factor in (0, 1)
    )
    y, z, u = section(rough, D)
    added, radius = (u - section(plain, D)[2]) / 8, np.hypot(y, z) / D
    core, edge = added[radius < 0.35].std(), added[np.abs(radius - 0.56) < 0.04].std()
    assert core == pytest.approx(0.6 * 0.52 / 8, rel=0.25)
    assert edge > 2 * core
    assert np.abs(added[radius > 1]).max() < 1e-4


def test_wake_angle_is_that_of_the_mean_of_the_true_centres():
    truth = simulate_campaign(Scenario(blocks=6, snapshot_seconds=5, beams=(3, 2))).truth
    mean = truth.centre_y.resample(time="10min").mean().values
    angle = -np.degrees(np.arctan(np.polyfit(truth.station.values * D, mean.T, 1)[0]))
    assert truth.wake_angle.values == pytest.approx(angle, abs=0.02)


@pytest.mark.parametrize("station", [1, 2, 3, 4, 5])
def test_mean_wake_is_near_the_measured_nordtank_wake(shared_data, station):
    _, y, measured, _ = np.loadtxt(shared_data / f"planes/nordtank/Nordtank-500_data_{station}D.dat").T
    site = {"rotor_diameter": 41, "hub_height": 36, "thrust_coefficient": 0.695, "wind_speed": 7.45}
    flow = first_flow(steady(**site, turbulence_intensity=0.169))
    along, at_station = np.tile([1.0, 0, 0], (600, 1)), np.full((600, 1), 41.0 * station)
    seconds = np.arange(600.0)
    simulated = [flow.along_beams(seconds, (0.0, side, 0.0), along, at_station, 0.0).mean() for side in y]
    error = simulated / flow.at_point(seconds)[0].mean() - measured
    assert np.sqrt(np.mean(error**2)) < 0.1
