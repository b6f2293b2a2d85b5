"""Measured wakes, other people's LES and faulty files, straight from their files."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from waketrack.core.errors import WaketrackWarning
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.io.planes import open_planes
from waketrack.wake.planes.centres import separate_wake
from waketrack.wake.planes.track import track_planes

IN_DIAMETERS = ["--set", "planes.length_unit=D"]
DEFICIT, WIND = ["--set", "planes.quantity=relative_deficit"], ["--set", "planes.frame=wind"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("yaw", [10, 20, 30])
def test_epfl_follows_its_centre_lines(cli, shared_data, yaw):
    file = shared_data / f"planes/tunnel/epfl_yaw{yaw}.csv"
    outcome = cli("track", file, "--diameter", 0.15, *IN_DIAMETERS, *DEFICIT, *WIND, "-o", "w.nc")
    result = xr.load_dataset("w.nc").squeeze()
    line = pd.read_csv(file.with_name("epfl_centre_lines.csv")).query(f"yaw == {yaw}").sort_values("x_D")
    assert result.station.values.tolist() == [4, 6, 8, 10]
    assert result.path_y.values / 0.15 == pytest.approx(
        np.interp(result.station, line.x_D, line.y_D), abs=0.07
    )
    assert result.deflection.values == pytest.approx(result.path_y.values / 0.15)
    assert np.isnan(result.misalignment)
    assert f"{result.path_y[0]:.4f}" in outcome.stdout
    assert "from the wind" in outcome.stdout
    for x, profile in pd.read_csv(file).groupby("x"):
        fit, peak = result.sel(station=x), profile.deficit.max()
        assert fit.depth + fit.background == pytest.approx(peak, abs=0.015)
        fine = np.linspace(-0.9, 1.4, 1000)
        half = fine[np.interp(fine, profile.y, profile.deficit) > (peak + fit.background.item()) / 2]
        assert 2.355 * fit.width_y / 0.15 == pytest.approx(np.ptp(half), rel=0.1)


@pytest.mark.parametrize(
    ("name", "diameter", "quantity", "background"),
    [("ntnu_blind_test_1", 0.894, "relative_deficit", -0.12), ("tum_g1", 1.1, "relative_speed", 0.0)],
)
def test_unyawed_tunnel_wakes_are_tracked_with_honest_errors(
    cli, shared_data, name, diameter, quantity, background
):
    file = shared_data / f"planes/tunnel/{name}.csv"
    outcome = cli(
        "track",
        file,
        "--diameter",
        diameter,
        *IN_DIAMETERS,
        "--set",
        f"planes.quantity={quantity}",
        "-o",
        "w.nc",
    )
    result = xr.load_dataset("w.nc").squeeze()
    assert result.station.size == pd.read_csv(file).x.nunique()
    assert (result.status == FitStatus.GOOD).all()
    assert result.background.values == pytest.approx(background, abs=0.02)
    assert abs(result.misalignment) / 2 < result.misalignment_error < 1.2
    assert "from the planes' x axis" in outcome.stdout
    assert "planes.frame=wind" in outcome.stdout


def test_lengths_in_diameters_that_are_read_as_metres_get_a_question(cli, shared_data):
    outcome = cli(
        "track", shared_data / "planes/tunnel/epfl_yaw30.csv", "--diameter", 0.15, *DEFICIT, "-o", "w.nc"
    )
    assert outcome.code == 2
    assert "27 to 67 rotor diameters" in " ".join(outcome.stderr.split())
    assert "length_unit" in outcome.stderr


@pytest.mark.filterwarnings("ignore:In the planes y runs")
def test_sowfa_profiles_turned_to_the_rotors_axis_give_its_misalignment(shared_data):
    turbine = {"rotor_diameter": 126, "thrust_coefficient": 0.75}
    settings, in_wind = Settings(turbine=turbine), Settings(turbine=turbine, planes={"frame": "wind"})
    for yaw, table in pd.read_csv(shared_data / "planes/sowfa/yaw_profiles.csv").groupby("case"):
        profiles = [
            xr.Dataset({"u": ("y", each.u.values)}, {"x": x * 126, "y": each.y_D.values * 126})
            for x, each in table.groupby("x_D")
        ]
        # Each profile moves with its centre, which is turned about the rotor.
        centres = 126 * np.arange(1, 11) + 1j * track_planes(profiles, in_wind).path_y.values[0]
        turned = [
            each.assign_coords(x=new.real, y=each.y - old.imag + new.imag)
            for each, old, new in zip(profiles, centres, centres * np.exp(-1j * np.radians(yaw)), strict=True)
        ]
        result = track_planes(turned, settings)
        assert abs(result.misalignment.item() - yaw) < min(0.9, result.misalignment_error.item())


@pytest.mark.parametrize(
    ("pattern", "flags"),
    [
        ("ff.*.vtk", ["--hub-height", 90]),
        ("amr.nc", ["--name", "u=velocityx"]),
        ("amr.nc", []),
        ("meshgrid.nc", []),
        ("points.csv", []),
        ("plane.vtp", []),
        ("piv.dat", []),
    ],
)
def test_formats(cli, shared_data, pattern, flags):
    diameter = 0.1 if pattern == "piv.dat" else 100
    files = shared_data / "faults/lidar/planes-formats" / pattern
    found = cli("track", files, "--diameter", diameter, *flags, "-o", "w.nc", "--json").json
    expected = [10.5] if pattern == "plane.vtp" else [10.5, 15.7, 21.0]
    assert np.array(found["path_y"]) * 100 / diameter == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("name", ["sentinel", "unwritten", "piv_zeros"])
def test_fill_values(shared_data, name):
    settings = Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8})
    with (
        pytest.warns(WaketrackWarning, match="cannot be wind"),
        open_planes(shared_data / f"faults/lidar/planes-fill-values/{name}.nc", settings) as planes,
    ):
        result = track_planes(planes, settings)
    assert result.path_y.values[0] == pytest.approx([10.5, 15.7, 21.0], abs=0.06)
    assert result.wake_angle.item() == pytest.approx(-3, abs=0.02)


def test_the_joint_method_is_not_ignored_in_silence(cli, shared_data):
    command = [
        "track",
        shared_data / "faults/lidar/planes-fill-values/ref.nc",
        "--diameter",
        100,
        "-o",
        "w.nc",
    ]
    assert "joint" not in cli(*command).stderr
    assert "does not apply to planes" in " ".join(cli(*command, "--method", "joint").stderr.split())


def test_a_volume_whose_origin_is_not_given_takes_its_angle_from_the_far_end(cli, shared_data):
    command = [
        "track",
        shared_data / "planes/sowfa/mean_yaw10.vtk.gz",
        "--diameter",
        126,
        "-o",
        "w.nc",
        "--json",
    ]
    placed = cli(*command, "--set", "planes.origin=[1000,850,90]", "--stations", "1,2,3,4").json
    lost = cli(*command, "--stations", "7.5,8,8.5,11,12,13")
    assert "planes.origin" in lost.stderr
    # The campaigns made from this flow give 11.5 degrees from the rotor's axis, which is 10 from the wind.
    assert [placed["wake_angle"], lost.json["wake_angle"]] == pytest.approx([1.5, 1.5], abs=0.4)


SWIFT = Settings(turbine={"rotor_diameter": 27, "hub_height": 32.1, "thrust_coefficient": 0.8})


@pytest.mark.parametrize("change", ["none", "mirrored", "thinned", "noise"])
def test_ten_ragged_snapshots_are_all_tracked(shared_data, change):
    series = xr.load_dataset(shared_data / "planes/samwich/series.nc")
    series = {
        "none": series,
        "mirrored": series.assign_coords(y=-series.y),
        "thinned": series.isel(y=slice(None, None, 5), z=slice(None, None, 5)),
        "noise": series + np.random.default_rng(0).normal(0, 0.5, series.u.shape),
    }[change]
    result = track_planes(series, SWIFT)
    assert (result.status == FitStatus.GOOD).all()
    assert np.abs(result.centre_y - result.least_power_y).max() < 3


def test_the_lulls_above_those_wakes_are_not_plain_wakes(shared_data):
    air = xr.load_dataset(shared_data / "planes/samwich/series.nc").sel(z=slice(50, None))
    y, z = air.y.values, air.z.values - 65
    assert not any(separate_wake(field, y, z, SWIFT).plain for field in air.u.values)


def test_swift_agrees_with_the_centres_marked_on_its_snapshot(shared_data):
    marked = pd.read_csv(shared_data / "field/swift/samwich_centres.csv")
    snapshot, mean = (
        track_planes(open_planes(shared_data / f"field/swift/{name}.csv", SWIFT), SWIFT).squeeze()
        for name in ("snapshot", "mean")
    )
    assert snapshot.centre_y.values == pytest.approx(marked.y, abs=1.0)
    assert snapshot.centre_z.values == pytest.approx(marked.z, abs=1.8)
    assert (mean.status == FitStatus.GOOD).all() and (np.diff(mean.depth) < 0).all()
    assert np.abs(mean.centre_z - mean.centroid_z).max() < 1


def test_exawinds_wake_runs_with_the_wind_beside_it(cli, shared_data):
    place = ["--set", "planes.origin=[1800,1800,90]", "--set", "planes.axis_azimuth=-30"]
    files = shared_data / "planes/exawind/*.csv"
    cli("track", files, "--diameter", 126, "--name", "u=velocityx_avg", *place, "-o", "w.nc")
    result = xr.load_dataset("w.nc").squeeze()
    assert result.station.values == pytest.approx([1, 2, 3, 4, 5, 6], abs=0.01)
    assert (result.status == FitStatus.GOOD).all() and (np.diff(result.path_y) < 0).all()
    edges = pd.read_csv(files.with_name("XY_wake_03.csv")).iloc[[*range(100), *range(-100, 0)]].mean()
    wind = 30 - np.degrees(np.arctan2(edges.velocityy_avg, edges.velocityx_avg))
    assert result.misalignment.item() == pytest.approx(wind, abs=0.5) and result.misalignment_error < 1.5
