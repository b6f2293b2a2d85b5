import netCDF4
import numpy as np
import pytest
import xarray as xr

from waketrack.core.errors import InputError, OutputError
from waketrack.io.netcdf import check_netcdf, open_netcdf, write_netcdf

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def made(path, form="NETCDF4", rows=None):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "odd"
        file.createDimension("row", rows)
        file.createDimension("gate", 3)
        file.createVariable("flag", "i2", ("row", "gate"))[:] = np.ones((50, 3))
        file.createVariable("speed", "f8", "row")[:] = np.arange(50.0)
    return path


def loaded(path):
    with open_netcdf(path) as dataset:
        return dataset.load()


@pytest.mark.parametrize("rows", [50, None])
@pytest.mark.parametrize("form", FORMATS)
def test_a_file_is_refused_wherever_it_is_cut(tmp_path, form, rows):
    path = made(tmp_path / "a.nc", form, rows)
    assert loaded(path).speed[-1] == 49
    whole = path.read_bytes()
    for size in (9, 40, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"a\.nc: .*cut short"):
            loaded(path)


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no such file"), (b"", "is empty"), (b"time,vane\n", "not a netCDF file")]
)
def test_what_is_not_netcdf(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=message):
        loaded(tmp_path / "a.nc")


@pytest.mark.parametrize("shape", [(10**10,), (10**6, 10**6)])
def test_absurd_dimensions_are_refused_before_anything_is_loaded(tmp_path, shape):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(name, size) for name, size in zip("tx", shape, strict=False)]
        file.createVariable("u" if shape[1:] else "t", "f8", dims, chunksizes=[10] * len(shape))
    with pytest.raises(InputError, match=r"of shape .* claim"):
        loaded(tmp_path / "a.nc")


@pytest.mark.parametrize("offset", [4, 12], ids=["records", "dimensions"])
def test_a_classic_header_that_claims_two_billion(tmp_path, offset):
    path = made(tmp_path / "a.nc", "NETCDF3_CLASSIC")
    whole = path.read_bytes()
    path.write_bytes(whole[:offset] + (2 * 10**9).to_bytes(4, "big") + whole[offset + 4 :])
    with pytest.raises(InputError, match="cut short"):
        check_netcdf(path)


def test_damage_that_shows_only_on_loading(tmp_path):
    path = tmp_path / "a.nc"
    noise = xr.Dataset({"u": ("x", np.random.default_rng(0).random(20000))})
    noise.to_netcdf(path, encoding={"u": {"zlib": True}})
    whole = path.read_bytes()
    path.write_bytes(whole[:-5000] + bytes(1000) + whole[-4000:])
    with pytest.raises(InputError, match="damaged"):
        loaded(path)


def test_the_caller_s_own_error_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(RuntimeError, match="mine"), open_netcdf(made(tmp_path / "a.nc")):
        raise RuntimeError("mine")


def test_times_and_attributes_survive(tmp_path):
    time = np.array(["2024-03-13T10:00:00.000001", "2024-03-13T10:00:00.1"], "datetime64[ns]")
    dataset = xr.Dataset(
        {"u": ("time", [1.0, np.nan]), "end": ("time", [time[0], np.datetime64("NaT", "ns")])},
        {"time": time},
        {"flag": True, "nothing": None, "file": tmp_path},
    )
    write_netcdf(dataset, tmp_path / "a.nc")
    again = loaded(tmp_path / "a.nc")
    xr.testing.assert_equal(again, dataset)
    assert again.attrs == {"Conventions": "CF-1.8", "flag": 1, "file": str(tmp_path)}
    with pytest.raises(OutputError, match="overwrite an input"):
        write_netcdf(again, tmp_path / "a.nc", [tmp_path / "a.nc"])
