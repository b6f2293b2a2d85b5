"""Depth, width and meandering against measured profiles, made planes and the simulator's truth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.fit.formulas import jacobian_of, values_of
from tests.wake.statistics import virtual
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.io.planes import open_planes
from waketrack.simulate import Scenario, simulate_campaign
from waketrack.simulate.field import DEFICIT, RADIAL_STEP, REACH, ROWS, wake_table
from waketrack.wake.model import MEAN_WAKE
from waketrack.wake.planes.track import track_planes
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.track import track_scans

TURBINE = {"rotor_diameter": 100, "thrust_coefficient": 0.75}
STATIONS = (2, 3, 5, 6, 7)


def along(group, name):
    return np.array([getattr(station, name) for station in group.stations])


@pytest.fixture(scope="module")
def simulated():
    scenario = Scenario(
        misalignments=(-10, -3, 4, 12, 0, 0, 0),
        stopped_blocks=(6,),
        pattern="ppi",
        scan_width=28,
        stations=STATIONS,
    )
    campaign = simulate_campaign(scenario)
    return campaign.truth, track_scans(campaign.scans, campaign.settings, campaign.mast, campaign.scada)


@pytest.mark.parametrize(
    ("name", "diameter", "quantity"),
    [
        *((f"epfl_yaw{yaw}", 0.15, "relative_deficit") for yaw in (10, 20, 30)),
        ("ntnu_blind_test_1", 0.894, "relative_deficit"),
        ("tum_g1", 1.1, "relative_speed"),
    ],
)
def test_tunnel_profiles(shared_data, name, diameter, quantity):
    file = shared_data / f"planes/tunnel/{name}.csv"
    planes = {"length_unit": "D", "quantity": quantity, "frame": "wind"}
    settings = Settings(turbine=TURBINE | {"rotor_diameter": diameter}, planes=planes)
    result = track_planes(open_planes(file, settings), settings)
    (group,) = wake_statistics(result).groups
    profiles = pd.read_csv(file).sort_values("y").groupby("x")
    for station, background, (_, profile) in zip(
        group.stations, result.background.values[0], profiles, strict=True
    ):
        deficit = (profile.deficit if "deficit" in profile else 1 - profile.u) - background
        fine = np.linspace(profile.y.min(), profile.y.max(), 1000)
        half = fine[np.interp(fine, profile.y, deficit) > deficit.max() / 2]
        # The NTNU wake's peak is on one side only.
        assert station.depth == pytest.approx(deficit.max(), abs=0.045 if "ntnu" in name else 0.016)
        assert station.width == pytest.approx(np.ptp(half) / 2.355, rel=0.05)
    if "ntnu" in name:
        assert "near wake" in group.missing["growth_rate"]
    else:
        assert 0.012 < group.growth_rate < 0.03
    assert "mean field" in group.missing.get("meandering_growth_rate", "") or "ntnu" in name


def test_the_meandering_frame_holds_the_simulators_profile(simulated):
    truth, result = simulated
    (group,) = wake_statistics(result).groups
    rows = np.rint(ROWS * np.sqrt(along(group, "distance") / REACH)).astype(int)
    profiles = wake_table("blade", 0.8, 0.08)[rows, :, DEFICIT]
    half_width = (profiles > profiles.max(axis=1, keepdims=True) / 2).sum(axis=1) * RADIAL_STEP
    disc = np.average(profiles[:, :50], axis=1, weights=np.arange(50) + 0.5)
    assert along(group, "meandering_depth") == pytest.approx(profiles.max(axis=1), abs=0.03)
    assert along(group, "meandering_width") == pytest.approx(half_width / 1.177, rel=0.07)
    assert along(group, "meandering_rotor_deficit") == pytest.approx(disc, abs=0.025)
    assert (along(group, "depth") < along(group, "meandering_depth"))[2:].all()
    assert group.implied_thrust == pytest.approx(group.given_thrust, abs=0.06)
    moved = truth.centre_y.resample(time="10min").var()[truth.operating.values].mean("time") ** 0.5
    assert along(group, "meander_y") == pytest.approx(moved.values / 116, rel=0.15)
    assert 2.5 < group.near_wake_length < 5


def test_a_rejected_block_has_no_mean_wake(simulated):
    block = simulated[1].isel(block=6)
    assert block.fixed_depth.isnull().all()
    assert (block.fixed_status != FitStatus.GOOD).all()
    assert (block.meandering_status != FitStatus.GOOD).all()


def test_thrust_deflects_the_wake_beyond_the_wind(simulated):
    last = wake_statistics(simulated[1]).deflection_slopes[-1]
    # The simulator's wake angle is 1 + 0.6 a times the misalignment.
    assert last.slope == pytest.approx(-7 * np.radians(0.6 * 0.276), rel=0.4)


def test_a_result_without_the_mean_wakes_variables_gives_nearly_the_same(simulated):
    result = simulated[1]
    new = [
        name for name in result if name.startswith(("fixed_", "meandering_")) and name != "meandering_deficit"
    ]
    found, (expected,) = wake_statistics(result.drop_vars(new)), wake_statistics(result).groups
    for name in ("depth", "width", "meandering_depth"):
        assert along(found.groups[0], name) == pytest.approx(along(expected, name), abs=0.025)
    assert any("Track again" in note for note in found.notes)


@pytest.mark.parametrize("step", [4, 15])
def test_planes_of_a_wake_that_swings_at_a_known_strouhal_number(step):
    seconds = xr.DataArray(np.arange(0, 1200, step), dims="time")
    x, y = xr.DataArray([500.0, 700.0], dims="x"), xr.DataArray(np.arange(-300.0, 301, 10), dims="y")
    centre = 30 + 25 * np.sin(2 * np.pi * 0.15 * 8 / 100 * seconds)
    u = 8 * (1 - 0.3 * np.exp(-0.5 * ((y - centre) / (25 + 0.03 * x)) ** 2))
    time = virtual.START + seconds.values.astype("m8[s]")
    result = track_planes(xr.Dataset({"u": u}, {"time": time, "x": x, "y": y}), Settings(turbine=TURBINE))
    found = wake_statistics(result)
    (group,) = found.groups
    assert along(group, "meandering_depth") == pytest.approx(0.3, abs=0.004)
    assert along(group, "depth") == pytest.approx(1 - u.mean("time").min("y").values / 8, abs=0.005)
    assert group.meandering_growth_rate == pytest.approx(0.03, rel=0.03)
    assert group.meander_amplitude == pytest.approx(0.25 / np.sqrt(2), rel=0.05)
    assert group.strouhal_range == pytest.approx((100 / 8 / 600, 100 / 8 / step / 2), rel=0.01)
    assert group.peak_strouhal == pytest.approx(0.15, rel=0.08)
    assert any("too slow" in note for note in found.notes) == (step == 15)
    assert "`reference=`" in found.missing["deflection"]


def test_a_long_probe_does_not_blur_the_wakes_shape():
    def wind(along, left, height):
        return 8 * (1 - 0.4 * np.exp(-0.5 * (left / 63) ** 2))

    scans = virtual.scans_of(wind, probe=300, noise=0.01)
    known, unknown = (
        track_scans(scans, virtual.settings((3, 4), probe=probe)).isel(block=0, station=0)
        for probe in (300, 0)
    )
    assert known.fixed_width == pytest.approx(63, rel=0.03)
    assert abs(known.fixed_order - 2) < abs(unknown.fixed_order - 2) / 2


def test_derivatives_match_differences():
    random = np.random.default_rng(0)
    p = np.array([0.05, -0.04, 0.4, -0.6, 0.1, 0.2, 1.2, 0.3, 0.01, 0.02, -0.03])
    points = random.uniform([-1, -1, 0, 0], [1, 1, 0.1, 0.1], (60, 4)).T
    steps = 1e-6 * np.eye(p.size)
    differences = (values_of(MEAN_WAKE, p + steps, points) - values_of(MEAN_WAKE, p - steps, points)) / 2e-6
    assert jacobian_of(MEAN_WAKE, p, points) == pytest.approx(differences.T, abs=1e-6)


def test_conditions_may_be_a_frame_with_a_time_zone_and_directions_average_round_north(simulated):
    time = pd.date_range("2024-06-01 02:00", periods=14, freq="5min", tz="Europe/Berlin")
    own = pd.DataFrame({"wind_direction": [350, 20] * 2 + [170, 190] * 5}, time)
    groups = wake_statistics(simulated[1], {"wind_direction": [0, 90, 270]}, conditions=own).groups
    assert [group.blocks for group in groups] == [2, 4]


def test_one_plane_gives_its_depth_and_the_reason_for_no_more():
    y = np.arange(-300.0, 301, 10)
    plane = xr.Dataset({"u": ("y", 8 - 2 * np.exp(-0.5 * (y / 45) ** 2))}, {"x": 600.0, "y": y})
    (group,) = wake_statistics(track_planes(plane, Settings(turbine=TURBINE))).groups
    assert (group.stations[0].depth, group.stations[0].width) == pytest.approx((0.25, 0.45), abs=0.003)
    assert np.isnan(group.growth_rate) and group.model is None
    assert "a diameter apart" in group.missing["growth_rate"]
