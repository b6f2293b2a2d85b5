import gzip

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.io.lidar.writers import assert_same_scans, small_scans, write_windcube
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scan_file, scan_format, write_scans

pytestmark = pytest.mark.filterwarnings("error::waketrack.core.errors.WaketrackWarning")
SCANS = small_scans()
SECONDS = 43200 + 0.9 * np.arange(6)
INTENSITY = 1 + 10 ** (SCANS.cnr / 10).drop_attrs()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scans.nc"


@pytest.fixture
def read(path):
    def read_dataset(dataset, **settings):
        dataset.to_netcdf(path)
        return read_scan_file(path, LidarSettings(**settings))

    return read_dataset


def arm_like():
    scans = SCANS.assign(intensity=INTENSITY, base_time=0).drop_vars("cnr").copy(deep=True)
    scans["qc_radial_velocity"] = xr.zeros_like(scans.radial_velocity, "int32")
    return scans.assign_coords(time=("time", SECONDS, {"units": "seconds since 2024-06-29 00:00:00 0:00"}))


@pytest.mark.parametrize("in_root", [True, False])
def test_windcube_every_sweep(path, in_root):
    scans = SCANS.assign_coords(range=SCANS.range.broadcast_like(SCANS.cnr)) if in_root else SCANS
    write_windcube(path, [scans.isel(time=slice(first, first + 2)) for first in (0, 2, 4)], in_root)
    assert_same_scans(read_scan_file(path), scans)


def test_windcube_status_is_carried_and_not_applied(path):
    write_windcube(path, [SCANS.assign(radial_velocity=SCANS.radial_velocity.where(SCANS.gate != 2))])
    ray = read_scan_file(path).isel(time=0)
    assert ray.vendor_flag.values.tolist() == [0, 0, 1, 0]
    assert ray.radial_velocity[2] == pytest.approx(-17.3)


def test_windcube_aborted_sweep(path):
    write_windcube(path, [SCANS, SCANS.isel(time=slice(0))])
    with pytest.warns(WaketrackWarning, match="1 of its 2 sweeps"):
        assert_same_scans(read_scan_file(path), SCANS)


def test_windcube_packed_as_it_uploads(path):
    whole = write_windcube(path, [SCANS]).read_bytes()
    path.write_bytes(gzip.compress(whole))
    assert_same_scans(read_scan_file(path), SCANS)
    for short in (gzip.compress(whole[:-40]), gzip.compress(whole)[:-40]):
        path.write_bytes(short)
        with pytest.raises(InputError, match="cut short"):
            read_scan_file(path)


def test_cfradial_2(path):
    write_windcube(path, [SCANS.isel(time=slice(3)), SCANS.isel(time=slice(3, 6))], speed_name="VRADH")
    assert scan_format(path) == "CfRadial"
    assert_same_scans(read_scan_file(path), SCANS)


def test_cfradial_1_keeps_the_last_ray_and_each_rays_spacing(read):
    flat = SCANS.rename(radial_velocity="VEL").assign(
        sweep_start_ray_index=("sweep", [0, 3]), sweep_end_ray_index=("sweep", [2, 5])
    )
    assert_same_scans(read(flat), SCANS)
    found = read(
        flat.assign(ray_start_range=("time", [15.0] * 6), ray_gate_spacing=("time", [30.0] * 3 + [50] * 3))
    )
    assert found.range.values[[2, 3]].tolist() == [[15, 45, 75, 105], [15, 65, 115, 165]]


def test_cfradial_1_rays_of_unequal_length(read):
    ragged = SCANS.isel(time=slice(2)).drop_vars(["cnr", "radial_velocity"]).swap_dims(gate="range")
    ragged = ragged.assign(
        VEL=("n_points", [1.0, 2, 3, 4, 5, 6]), ray_n_gates=("time", [2, 4]), ray_start_index=("time", [0, 2])
    )
    found = read(ragged.assign_attrs(Conventions="CF/Radial"))
    np.testing.assert_array_equal(found.radial_velocity, [[1, 2, np.nan, np.nan], [3, 4, 5, 6]])


def test_arm_missing_values_flags_and_zone(read):
    scans = arm_like()
    assert_same_scans(read(scans), SCANS)
    scans.radial_velocity[1, 2], scans.qc_radial_velocity[3, 0] = -9999, 4
    scans.radial_velocity.attrs["valid_max"] = 2.0
    found = read(scans)
    assert np.argwhere(found.radial_velocity.isnull().values).tolist() == [[1, 2]]
    assert np.argwhere(found.vendor_flag.values).tolist() == [[3, 0]]


def test_classic_file_cut_short_keeps_its_whole_rays(path):
    arm_like().to_netcdf(path, format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    path.write_bytes(path.read_bytes()[:-110])  # a ray takes 104 bytes
    with pytest.warns(WaketrackWarning, match="kept: 4 of 6"):
        assert_same_scans(read_scan_file(path), SCANS.isel(time=slice(4)))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_other_files_cut_short_are_refused(path, kind):
    arm_like().to_netcdf(path, format=kind)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_scan_file(path)


def a2e_like():
    scans = SCANS.assign(intensity=INTENSITY).drop_vars(["cnr", "range"])
    return scans.rename(radial_velocity="wind_speed", gate="range_gate").assign_coords(
        range_gate=("range_gate", range(4), {"units": "m"})
    )


def test_a2e_gates_are_numbers_not_metres(read):
    assert_same_scans(read(a2e_like(), gate_length=30), SCANS)
    assert_same_scans(read(a2e_like().assign_attrs({"Range gate length (m)": 30.0})), SCANS)


def test_a2e_overlapping_halo_scan(read):
    scans = a2e_like().assign(
        distance=("range_gate", SCANS.range.values), distance_overlapped=("range_gate", [15, 16.5, 18, 19.5])
    )
    assert_same_scans(read(scans), SCANS)
    assert read(scans.assign_attrs({"Scan type": "User file 1 - csm - overlapping"})).range[1] == 16.5


def test_a2e_arranged_by_beam_and_scan(read):
    def cube(name):
        return ("range", "beamID", "scanID")[-SCANS[name].ndim - 1 :], SCANS[name].values.reshape(
            2, 3, -1
        ).T.squeeze()

    names = {
        "wind_speed": "radial_velocity",
        "SNR": "cnr",
        "time": "time",
        "azimuth": "azimuth",
        "elevation": "elevation",
    }
    assert_same_scans(
        read(xr.Dataset({own: cube(name) for own, name in names.items()}, {"range": SCANS.range.values})),
        SCANS,
    )


@pytest.mark.parametrize("encoding", [{}, {"dtype": "S1"}])
def test_ewindlidar_with_scalar_angles_and_text_time(read, encoding):
    stamps = xr.Variable(
        "time", ["2016-12-13T17:00:00Z"] * 2 + ["2016-12-13T18:00:01+01:00"], {"units": "s"}, encoding
    )
    speeds = (("time", "range"), [[1.0, 2], [3, 4], [5, 6]], {"units": "m.s-1"})
    found = read(
        xr.Dataset(
            {"VEL": speeds, "azimuth_angle": 106.5, "elevation_angle": 6.75},
            {"time": stamps, "range": [200, 250]},
        )
    )
    assert found.radial_velocity.values.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert found.azimuth.values.tolist() == [106.5] * 3
    assert found.time[2] == np.datetime64("2016-12-13T17:00:01")


@pytest.mark.parametrize(
    ("origin", "ranges"),
    [
        ({"comment": "seconds since campaign start at 2024-06-29T00:00:00.000000Z"}, SCANS.range.values),
        ({"long_name": "seconds since 2024-06-29 00:00:00.000"}, [30.0] * 4),
    ],
    ids=["halo", "galion"],
)
def test_ewindlidar_converted_from_text(read, origin, ranges):
    scans = SCANS.assign(INTENSITY=INTENSITY).drop_vars("cnr")
    scans = scans.assign_coords(time=("time", SECONDS, {"units": "s", **origin}), range=("gate", ranges))
    names = {"radial_velocity": "VEL", "azimuth": "azimuth_angle", "elevation": "elevation_angle"}
    assert_same_scans(read(scans.rename(names)), SCANS)


def test_any_netcdf_through_names(read):
    names = {
        "time": "t",
        "azimuth": "phi",
        "elevation": "theta",
        "range": "r",
        "radial_velocity": "v",
        "cnr": "q",
    }
    other = (
        SCANS.assign_coords(azimuth=np.radians(SCANS.azimuth).assign_attrs(units="rad"))
        .rename(names)
        .transpose()
    )
    assert_same_scans(read(other, names=names), SCANS)
    flagged = other.assign(ok=("gate", [1, 1, 0, 1]))
    found = read(flagged, names={**names, "vendor_flag": "ok"}, vendor_flag_good=1)
    assert found.vendor_flag.values[0].tolist() == [0, 0, 1, 0]
    with pytest.raises(InputError, match=r"no variable 'radial_velocity'.*it has: v, q.*names = "):
        read(other)


def test_packed_values(read):
    scans = SCANS.copy(deep=True)
    scans.radial_velocity[0, 0] = np.nan
    scans.radial_velocity.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}
    scans.cnr.encoding = {"dtype": "int8", "scale_factor": 0.5, "add_offset": -20.0, "_FillValue": -128}
    assert_same_scans(read(scans), scans)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: s.drop_vars("elevation"), "no variable 'elevation'"),
        (lambda s: s.drop_vars("range"), "no variable 'range'"),
        (lambda s: s.assign(radial_velocity=s.radial_velocity.assign_attrs(units="knots")), "units 'knots'"),
        (
            lambda s: s.assign_coords(azimuth=s.azimuth.assign_attrs(units="rad")),
            "azimuth has the units 'rad'",
        ),
        (lambda s: s.assign_coords(time=SECONDS), "time has no units"),
        (lambda s: s.assign_coords(azimuth=("gate", [1, 2, 3, 4])), "'azimuth' holds numbers on"),
        (lambda s: s.expand_dims(sweep=2), "'radial_velocity' holds numbers on"),
        (lambda s: s.isel(time=slice(0)), "no whole ray"),
        (lambda s: s.isel(gate=slice(0)), "no whole ray"),
        (lambda s: s.assign_coords(range=s.range * np.nan), "a range of its own"),
        (lambda s: s.assign_coords(range=s.range * 0 + 30), "a range of its own"),
        (lambda s: s.assign_attrs(scan_format_version=2), "version 2.*Upgrade"),
    ],
)
def test_bad_files_get_their_cause(read, change, cause):
    with pytest.raises(InputError, match=rf"scans\.nc: .*{cause}"):
        read(change(SCANS))


def test_stated_units_are_converted(read):
    scans = SCANS.assign_coords(range=(SCANS.range / 1000).assign_attrs(units="km"))
    assert_same_scans(read(scans, units={"range": "km"}), SCANS)


def test_rays_without_a_direction_are_left_out(read):
    with pytest.warns(WaketrackWarning, match="left out 1 of 6 rays"):
        found = read(SCANS.assign_coords(azimuth=("time", [0, 10, -9999, 30, 40, 50.0])))
    assert_same_scans(found, SCANS.drop_isel(time=2))


@pytest.mark.parametrize("shape", [(10**9, 10), (10, 10**6), (10**7, 1000)])
def test_absurd_dimensions_are_refused(path, shape):
    with netCDF4.Dataset(path, "w") as root:
        for name, size in zip(("time", "gate"), shape, strict=True):
            root.createDimension(name, size)
        root.createVariable("time", "f8", ("time",), chunksizes=(10,))
        root.createVariable("radial_velocity", "f4", ("time", "gate"), chunksizes=(10, 10))
    with pytest.raises(InputError, match=f"claims {shape[0]:,} rays|of shape .{shape[0]}, "):
        read_scan_file(path)


def test_written_scans_open_in_xarray_with_their_version(path):
    write_scans(SCANS, path)
    with xr.open_dataset(path) as stored:
        assert stored.attrs["scan_format_version"] == 1
        assert_same_scans(stored, SCANS)
