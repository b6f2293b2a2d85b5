import tracemalloc

import numpy as np
import pytest
import xarray as xr

from tests.wake.fields import eddies, flat_top, grid, settings
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.core.settings import Settings
from waketrack.io.netcdf import write_netcdf
from waketrack.io.planes import is_planes_file, open_planes
from waketrack.wake.planes import track as planes_module
from waketrack.wake.planes.track import track_planes


def field(x=(200.0, 300.0, 400.0), count=41):
    """A sheared wind whose wake runs along y = -0.1 x, 5 m above the hub."""
    planes = xr.Dataset(
        coords={"x": list(x), "y": np.linspace(-220, 220, count), "z": np.linspace(-100, 150, count)}
    )
    u = 8 * (1 + planes.z / 120) ** 0.2 - flat_top(planes.y, planes.z, -0.1 * planes.x, 5)
    return planes.assign(u=u)


def saved(dataset, tmp_path):
    dataset.to_netcdf(tmp_path / "planes.nc")
    return tmp_path / "planes.nc"


def test_a_mean_field_gives_the_path_and_the_angles(tmp_path):
    result = track_planes(field(), settings())
    assert result.station.values.tolist() == [2, 3, 4]
    for kind in ("centre", "centroid", "contour", "least_power"):
        assert result[f"{kind}_y"].values[0] == pytest.approx([-20, -30, -40], abs=0.7)
        assert result[f"{kind}_z"].values[0] == pytest.approx([5, 5, 5], abs=0.7)
    found = [result[name].item() for name in ("wake_angle", "misalignment", "inflow_speed")]
    # The line from 2 to 4 D rises by 1.75 of the initial skew over its 2 D.
    assert found == pytest.approx([5.71, 5.71 / (1 + 0.15 * 1.75 / 2), 8], abs=0.03)
    write_netcdf(result, tmp_path / "wake.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "wake.nc"), result)


DEFICIT = 8 * (1 + field().z / 120) ** 0.2 - field().u
GIVEN = {"free_speed": 8, "shear_exponent": 0.2}


@pytest.mark.parametrize(
    ("dataset", "options"),
    [
        (field().transpose("z", "x", "y").isel(y=slice(None, None, -1), x=[2, 0, 1]), {}),
        (
            field().rename(u="Ux", y="across", z="Z").expand_dims("case"),
            {"names": {"u": "Ux", "y": "across"}},
        ),
        (field().assign_coords({name: field()[name] / 100 for name in "xyz"}), {"length_unit": "D"}),
        (field().assign_coords(y=("y", field().y.values * 1000, {"units": "mm"})), {}),
        (field().assign_coords(x=field().x + 1000, z=field().z + 120), {"origin": (1000, 0, 120)}),
        (field(), GIVEN),
        (field() / 8, {"quantity": "relative_speed", **GIVEN}),
        (DEFICIT.to_dataset(name="u"), {"quantity": "deficit", "free_speed": 8}),
        (
            -DEFICIT.to_dataset(name="u") / 8,
            {"quantity": "relative_deficit", "free_speed": 8, "flip_sign": True},
        ),
    ],
)
def test_other_layouts_of_one_field_give_one_result(dataset, options, tmp_path):
    path = saved(dataset, tmp_path)
    assert is_planes_file(path) or "names" in options
    with open_planes(path, settings(options)) as planes:
        result = track_planes(planes, settings(options))
    expected = track_planes(field(), settings())
    for name in ("centre_y", "centre_z", "depth", "wake_angle"):
        xr.testing.assert_allclose(result[name], expected[name], atol=0.01)


def test_stations_are_interpolated_and_never_extrapolated():
    result = track_planes(field(), settings(stations=(2.25, 4)))
    assert result.centre_y.values[0] == pytest.approx([-22.5, -40], abs=0.2)
    with pytest.raises(InputError, match="no plane at or around 5 D"):
        track_planes(field(), settings(stations=(3, 5)))


def test_times_and_stations_may_come_in_pieces():
    pieces = [field([x]).assign_coords(time=t) for t in (700.0, 0.0, 1.5) for x in (200.0, 300.0)]
    result = track_planes(iter(pieces[1:]), settings())
    assert result.time.values[1] == np.datetime64("1970-01-01T00:00:01.5")
    assert result.status.values.tolist() == [[0, 0], [0, 0], [FitStatus.TOO_FEW_POINTS, 0]]
    assert result.block_status.values.tolist() == [BlockStatus.GOOD, BlockStatus.POOR_COVERAGE]
    with pytest.raises(InputError, match="given twice"):
        track_planes([field(), field()], settings())


def test_a_long_file_is_read_a_little_at_a_time(tmp_path, monkeypatch):
    long = field([300.0], 100).u.expand_dims(time=np.arange(60.0)).to_dataset()
    path = saved(long, tmp_path)
    expected = track_planes(long.isel(time=[0]), settings())
    monkeypatch.setattr(planes_module, "_VALUES_AT_ONCE", 1)
    tracemalloc.start()
    with open_planes(path, settings()) as planes:
        result = track_planes(planes, settings())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < long.u.nbytes * 0.75
    assert (result.centre_y == expected.centre_y.item()).all()


def test_turbulence_without_a_wake_is_seldom_tracked():
    y, z = grid(200, 20)
    u = 8 + eddies(y, z, 400, 0.12, seed=5).reshape(400, 20, 20)
    coords = {"time": np.arange(400), "x": 300, "y": y[:20], "z": y[:20]}
    result = track_planes(xr.Dataset({"u": (("time", "z", "y"), u)}, coords), settings())
    assert (result.status == FitStatus.GOOD).mean() < 0.02
    assert result.centroid_y.where(result.status == FitStatus.NO_WAKE).isnull().all()


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        (field().rename(u="a").assign(b=field().u), r"no variable u, only .*a, b.*names"),
        (field().assign(u=field().u.assign_attrs(units="Pa")), "'Pa'"),
        (field().assign_coords(y=field().y.assign_attrs(units="pixel")), "length_unit"),
        (field().assign_coords(y=field().y / 100), "length_unit"),
        (field().assign_coords(x=[200.0, 200.0, 300.0]), "repeated"),
        (field().expand_dims(case=2), "case"),
        (field().drop_vars("z"), "coordinate variable"),
        (field().isel(x=0, drop=True), "no coordinate x"),
        (field().isel(x=[]), "shape"),
        (field([-100.0]), "x > 0"),
        (-field(), "flip_sign"),
    ],
)
def test_bad_planes_get_one_message_that_names_the_file(dataset, message, tmp_path):
    path = saved(dataset, tmp_path)
    with (
        pytest.raises(InputError, match=rf"planes\.nc: .*{message}"),
        open_planes(path, settings()) as planes,
    ):
        track_planes(planes, settings())


def test_heights_above_the_ground_count_from_the_hub_or_get_a_warning():
    raised = field().assign_coords(z=field().z + 120)
    assert track_planes(raised, settings()).path_z.values[0] == pytest.approx([5] * 3, abs=0.7)
    with pytest.warns(WaketrackWarning, match="hub height or planes.origin"):
        result = track_planes(raised, turbine(100))
    assert result.path_y.values[0] == pytest.approx([-20, -30, -40], abs=0.7)
    assert result.inflow_speed.item() == pytest.approx(8, abs=0.2)


def test_the_published_angle_is_that_of_the_last_three_stations():
    x = np.arange(1.0, 8.0) * 100
    bent = field(x)
    bent["u"] = 8 - flat_top(bent.y, bent.z, -30 * np.sqrt(bent.x / 100))
    default, published = (track_planes(bent, settings(method=name)) for name in ("joint", "published"))
    for result, used in ((default, x[:4]), (published, x[-3:])):
        slope = np.polyfit(used, -30 * np.sqrt(used / 100), 1)[0]
        assert result.wake_angle.item() == pytest.approx(-np.degrees(np.arctan(slope)), abs=0.03)
    assert published.misalignment.item() == pytest.approx(published.wake_angle.item() / 1.15)
    assert (default.method, published.method) == ("planes", "published")


def test_veer_does_not_pass_for_misalignment():
    """An aligned rotor whose wake is deepest above the hub, where the wind has veered."""
    planes = field()
    across = planes.y + planes.x * np.tan(np.radians(0.15 * planes.z))
    planes["u"] = 8 - flat_top(across, planes.z, 0) * (1 + planes.z / 80).clip(0)
    assert track_planes(planes, settings(method="published")).wake_angle.item() > 1.2
    result = track_planes(planes, settings())
    assert abs(result.misalignment.item()) < min(0.3, result.misalignment_error.item())


def test_the_wind_frame_gives_a_deflection_and_only_a_stated_misalignment():
    result = track_planes(field(), settings({"frame": "wind"}))
    assert result.deflection.values[0] == pytest.approx([-0.2, -0.3, -0.4], abs=0.005)
    assert np.isnan(result.misalignment.item())
    assert track_planes(field(), settings({"frame": "wind", "misalignment": 25})).misalignment.item() == 25


@pytest.mark.parametrize(("depth", "background"), [(0.6, -0.13), (0.3, 0.08), (0.04, 0.0)])
@pytest.mark.parametrize("time", [{}, {"time": 0.0}])
def test_a_plain_ring_on_a_background_is_a_wake(depth, background, time):
    y = np.linspace(-170, 200, 75)
    deficit = background + depth * np.exp(-(((np.abs(y - 20) - 33) / 22) ** 4))
    profile = xr.Dataset({"u": ("y", deficit)}, {"x": 100.0, "y": y} | time)
    result = track_planes(profile, settings({"quantity": "relative_deficit"}))
    assert result.background.item() == pytest.approx(background, abs=0.002)
    assert result.centre_y.item() == pytest.approx(20, abs=1.5)


@pytest.mark.parametrize(
    ("quantity", "code"),
    [("speed", code) for code in (0, -9999, 999.9, -9.99, np.inf)]
    + [("relative_deficit", code) for code in (0, 1, -99)],
)
def test_a_patch_of_fill_values_is_no_wind(quantity, code):
    planes = field() if quantity == "speed" else DEFICIT.to_dataset(name="u") / 8
    patch = (abs(planes.y - 0) < 20) & (abs(planes.z) < 15)
    with pytest.warns(WaketrackWarning, match="cannot be wind"):
        result = track_planes(planes.where(~patch, code), settings({"quantity": quantity}))
    expected = track_planes(planes.where(~patch), settings({"quantity": quantity}))
    assert result.path_y.values == pytest.approx(expected.path_y.values, abs=0.01)


def test_zeros_beside_a_top_hat_are_values():
    y = np.linspace(-200, 200, 81)
    profile = xr.Dataset({"u": ("y", 0.4 * (np.abs(y - 30) <= 60))}, {"x": 300.0, "y": y})
    result = track_planes(profile, settings({"quantity": "relative_deficit"}))
    assert result.centre_y.item() == pytest.approx(30, abs=0.5)


def test_a_station_between_profiles_that_have_their_own_y():
    y = np.concatenate([np.linspace(-200, 200, 41), np.linspace(-193, 207, 41)])
    x = np.repeat([200.0, 300.0], 41)
    rows = xr.Dataset({"x": ("row", x), "y": ("row", y), "u": ("row", 8 - flat_top(y, 0, -0.1 * x))})
    assert track_planes(rows, settings(stations=(2.5,))).centre_y.item() == pytest.approx(-25, abs=0.3)


def test_a_field_without_wind_or_without_a_wake_says_so():
    with pytest.raises(InputError, match="no values that could be wind"):
        track_planes(field() * np.nan, settings())
    with pytest.warns(WaketrackWarning, match="read as speed"):
        track_planes(DEFICIT.to_dataset(name="u") + 0.1, settings())


def test_other_files_are_not_planes(tmp_path):
    (tmp_path / "empty.nc").touch()
    scans = saved(xr.Dataset({"radial_velocity": (("time", "gate"), np.ones((2, 2)))}), tmp_path)
    assert not any(map(is_planes_file, [tmp_path / "empty.nc", tmp_path / "absent.nc", scans]))


def turbine(diameter, **planes):
    return Settings(turbine={"rotor_diameter": diameter, "thrust_coefficient": 0.7}, planes=planes)


def test_samwich_lies_within_the_seven_trackers(shared_data):
    snapshot, mean = (
        track_planes(open_planes(shared_data / f"planes/samwich/{name}.nc", turbine(27)), turbine(27))
        for name in ("instantaneous", "mean")
    )
    for kind in ("centre", "centroid", "contour"):
        assert -20.7 < snapshot[f"{kind}_y"].item() < -16.8
    assert snapshot.least_power_y.item() == pytest.approx(-20.4, abs=1.5)
    for kind in ("centre", "centroid", "contour", "least_power"):
        assert mean[f"{kind}_y"].item() == pytest.approx(-0.4, abs=1)


@pytest.mark.parametrize(("name", "centroid"), [("-30", -0.089), ("00", -0.009), ("30", 0.067)])
def test_dart_agrees_with_its_centroids(shared_data, name, centroid):
    given = turbine(
        126, names={"u": "u_normdef"}, length_unit="D", quantity="relative_deficit", flip_sign=True
    )
    result = track_planes(open_planes(shared_data / f"planes/dart/yaw_{name}.nc", given), given)
    assert (result.status == FitStatus.GOOD).all()
    assert result.centre_y[0, 0] / 126 == pytest.approx(centroid, abs=0.03)
    assert result.centroid_y[0, 0] / 126 == pytest.approx(centroid, abs=0.005)
    assert result.depth.units == "1"


@pytest.mark.filterwarnings("ignore:1 of 5 planes show no free stream")
@pytest.mark.parametrize("quantity", ["relative_speed", "speed"])
def test_nordtank_is_centred_from_two_diameters_and_never_confident_at_one(shared_data, quantity):
    tables = [np.loadtxt(shared_data / f"planes/nordtank/Nordtank-500_data_{x}D.dat") for x in range(1, 6)]
    profiles = [
        xr.Dataset({"u": ("y", table[:, 2])}, {"x": 41.0 * x, "y": table[:, 1]})
        for x, table in enumerate(tables, 1)
    ]
    result = track_planes(profiles, turbine(41, quantity=quantity)).isel(time=0)
    assert (abs(result.centre_y[1:]) < 0.1 * 41).all()
    assert result.status[0] in (FitStatus.UNCERTAIN, FitStatus.NO_INFLOW)
    assert np.isnan(
        [result[f"{kind}_y"][0] for kind in ("centre", "centroid", "contour", "least_power")]
    ).all()


def test_a_smooth_field_keeps_the_skew_model_s_doubt():
    result = track_planes(field(), settings())
    assert 0.03 <= result.misalignment_error.item() / result.misalignment.item() < 0.06
