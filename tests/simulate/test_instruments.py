"""The virtual lidar, the mast and SCADA."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.simulate.probes import first_flow, steady
from waketrack.core.angles import wrap_180
from waketrack.simulate import simulate_campaign

D = 116.0


def positions(scans, source=(4.3, -1.1, 3.5)):
    azimuth, elevation = np.radians(scans.azimuth), np.radians(scans.elevation)
    unit = np.cos(elevation) * np.cos(azimuth), -np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
    return [(start + part * scans.range).values for start, part in zip(source, unit, strict=True)]


def test_default_scan_is_the_papers():
    campaign = simulate_campaign(steady())
    x, y, z = positions(campaign.scans.isel(time=slice(49)))
    assert x == pytest.approx(np.tile(D * np.array([0.6, 0.8, 1.0, 1.2, 1.4]), (49, 1)), abs=1e-3)
    nodes = np.linspace(-1, 1, 7) * (D - 4.3) * np.tan(np.radians(20))
    assert np.sort(y[:, 2]) == pytest.approx(np.repeat(nodes, 7) - 1.1, abs=1e-3)
    assert z[:, 2] == pytest.approx(np.repeat(nodes, 7) + 3.5, abs=1e-3)
    time = campaign.scans.time.values
    assert time[49] - time[0] == np.timedelta64(9, "s")
    assert list(campaign.truth.time.values) == list(time[24 : 66 * 49 : 49])


@pytest.mark.parametrize(
    ("pattern", "rays", "top"), [("ppi", 41, 0), ("stacked_ppi", 75, 10), ("rosette", 140, 10)]
)
def test_patterns_repeat_and_span_their_width(pattern, rays, top):
    scans = simulate_campaign(
        steady(pattern=pattern, scan_width=30, scan_height=10, snapshot_seconds=60)
    ).scans
    azimuth, elevation = wrap_180(scans.azimuth.values).reshape(10, rays), scans.elevation.values
    assert (azimuth == azimuth[0]).all()
    assert len(set(zip(azimuth[0], elevation[:rays], strict=True))) == rays
    assert [np.abs(azimuth).max(), elevation.max()] == pytest.approx([30, top], abs=0.5)


def test_fixed_gates_reach_every_station_or_keep_their_spacing():
    x = positions(simulate_campaign(steady(gates=12, scan_width=35, snapshot_seconds=100)).scans)[0]
    assert x[:, 0].max() < 0.6 * D
    assert x[:, -1].min() > 1.4 * D
    scans = simulate_campaign(steady(pattern="ppi", gates=1000, gate_spacing=3, snapshot_seconds=300)).scans
    assert scans.range.dims == ("gate",)
    assert scans.range.values[[0, -1]].tolist() == [3, 3000]
    assert np.isfinite(scans.radial_velocity).all()
    assert scans.cnr[:, -50:].mean() < -17 < scans.cnr[:, :50].mean()


@pytest.mark.parametrize(("turned", "tilted"), [(0, 0), (3, 0), (0, 4)])
def test_free_wind_is_projected_on_the_true_beam(turned, tilted):
    scenario = steady(
        pattern="ppi", misalignment=12, stopped_blocks=[0], mounting_error=turned, tilt_error=tilted
    )
    campaign = simulate_campaign(scenario)
    azimuth, wind = np.radians(campaign.scans.azimuth.values + turned), np.radians(12)
    expected = np.cos(azimuth) * np.cos(wind) * np.cos(np.radians(tilted)) + np.sin(azimuth) * np.sin(wind)
    assert campaign.scans.radial_velocity.values[:, 2] == pytest.approx(8 * expected, abs=1e-3)
    assert campaign.settings.lidar.azimuth_offset == campaign.settings.lidar.pitch_offset == 0


def test_tilt_error_looks_up_into_faster_wind():
    level, raised = (
        simulate_campaign(steady(pattern="ppi", shear=0.3, stopped_blocks=[0], tilt_error=tilt)).scans
        for tilt in (0, 3)
    )
    assert (raised.radial_velocity > level.radial_velocity).all()


def test_probe_volume_is_a_triangle_of_the_stated_width():
    flow, beam = first_flow(steady()), np.array([[0.6, 0.8, 0.0]])
    fine, gates = np.arange(0.0, 250, 0.25), np.array([[50.0, 71.3, 72.0, 180.0]])
    point = flow.along_beams(np.zeros(1), (60.0, -100.0, 0.0), beam, fine[None], 0.0)[0]
    expected = [np.average(point, weights=np.maximum(1 - np.abs(fine - gate) / 34, 0)) for gate in gates[0]]
    found = flow.along_beams(np.zeros(1), (60.0, -100.0, 0.0), beam, gates, 34.0)[0]
    assert found == pytest.approx(expected, abs=0.04)
    assert np.abs(found - np.interp(gates[0], fine, point)).max() > 0.2


def test_noise_hard_targets_and_fog():
    clean = simulate_campaign(steady(blocks=2)).scans
    scans = simulate_campaign(steady(blocks=2, noise=0.3, hard_targets=0.02, foggy_blocks=[1])).scans
    error, cnr = (scans.radial_velocity - clean.radial_velocity).values, scans.cnr.values
    clear, echo = (scans.time.dt.minute < 10).values[:, None], cnr > 0
    assert error[clear & ~echo].std() == pytest.approx(0.3, rel=0.05)
    assert echo.mean() == pytest.approx(0.02, rel=0.15)
    assert np.abs(scans.radial_velocity.values[echo]).max() < 1.5
    assert cnr[clear & ~echo].min() > -17 > cnr[~clear & ~echo].max()
    assert error[~clear & ~echo].std() > 5


def test_beams_end_at_the_ground():
    scans = simulate_campaign(steady(scan_height=40, gates=60, gate_spacing=5, snapshot_seconds=100)).scans
    z = positions(scans)[2] + 90
    assert (scans.cnr.values[np.abs(z) < 2] > 0).all()
    assert (scans.cnr.values[z < -15] < -25).all()
    assert (np.abs(scans.cnr.values[z > 15] + 7) < 6).all()


@given(
    st.floats(0.5, 1.5), st.sampled_from([-1, 1]), st.floats(-20, 20), st.floats(-30, 30), st.floats(0, 360)
)
def test_vane_follows_the_correction_and_directions_add_up(slope, sign, offset, misalignment, heading):
    vane = {"vane_slope": sign * slope, "vane_offset": offset}
    campaign = simulate_campaign(
        steady(**vane, misalignment=misalignment, heading=heading, snapshot_seconds=300)
    )
    scada = campaign.scada
    assert (sign * slope * scada.vane + offset).values == pytest.approx(misalignment, abs=0.01)
    assert wrap_180(scada.wind_direction - scada.nacelle_position - scada.vane).values == pytest.approx(
        0, abs=0.02
    )
    assert wrap_180(campaign.mast.wind_direction.item() - heading) == pytest.approx(misalignment, abs=0.01)
    assert ((scada.wind_direction >= 0) & (scada.wind_direction < 360)).all()


def test_vane_noise_by_the_second_and_by_the_block():
    scenario = steady(blocks=60, vane_noise=4, vane_block_noise=2, scada_interval=1, snapshot_seconds=300)
    vane = simulate_campaign(scenario).scada.vane.values.reshape(60, 600)
    assert vane.std(axis=1).mean() == pytest.approx(4, rel=0.03)
    assert vane.mean(axis=1).std() == pytest.approx(2, rel=0.3)


def test_power_speed_and_pitch():
    scenario = steady(
        blocks=3, misalignments=[0, -20, 0], stopped_blocks=[2], power_exponent=2.4, scada_interval=600
    )
    scada = simulate_campaign(scenario).scada
    aligned, yawed, stopped = scada.power.values
    assert 0.4 < aligned / (1.225 / 2 * np.pi * 58**2 * 8**3 / 1000) < 0.5
    assert yawed / aligned == pytest.approx(np.cos(np.radians(20)) ** 2.4, rel=1e-4)
    assert scada.rotor_speed[0].item() * np.pi * D / 60 / 8 == pytest.approx(7.5, abs=0.01)
    assert (stopped < 0, scada.rotor_speed[2] < 1, scada.pitch[0], scada.pitch[2] > 80) == (
        True,
        True,
        0,
        True,
    )
    storm = simulate_campaign(steady(wind_speed=18))
    assert storm.scada.power.values == pytest.approx(storm.settings.turbine.rated_power)
    assert (storm.scada.pitch > 5).all()


def test_nacelle_turns_through_north_and_back_and_the_wake_swings_against_it():
    scenario = steady(blocks=3, moved_blocks=[0, 2], heading=357, misalignment=2, scada_interval=1)
    campaign = simulate_campaign(scenario)
    heading, vane = campaign.scada.nacelle_position.values, campaign.scada.vane.values
    assert heading[[0, 599, 900, -1]].tolist() == [357, 7, 7, 357]
    assert vane[[0, 599, 900]].tolist() == [7, -3, 2]
    assert campaign.truth.centre_y[0, 2] < 0 < campaign.truth.centre_y[60, 2]
    assert campaign.truth.nacelle_moved.values.tolist() == [True, False, True]
    assert campaign.truth.misalignment.values == pytest.approx(2)


def test_mast_reads_the_profile_and_only_scada_has_the_clock_shift():
    campaign = simulate_campaign(steady(shear=0.2, scada_clock_shift=3600, start="2025-03-01T12:10+01:00"))
    assert campaign.mast.wind_speed_36m.item() == pytest.approx(8 * 0.4**0.2, abs=0.002)
    assert campaign.mast.wind_speed_90m.item() == 8
    start = np.datetime64("2025-03-01T11:10")
    assert campaign.mast.time[0] == campaign.scans.time[0] == campaign.truth.block[0] == start
    assert campaign.scada.time[0] == start + np.timedelta64(1, "h")
