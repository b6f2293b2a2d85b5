"""Each format gives the values that were put into it. The made-up field tells its three axes apart."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import Settings
from waketrack.io.planes import is_planes_file, open_planes

X, Y, Z = np.array([200.0, 300.0]), np.linspace(-60, 60, 5), np.linspace(-30, 30, 4)
# Written by VTK 9.7 from u = 8 + y / 100 + z / 1000 at x = 200 and the time 12.5.
VTK_FILES = sorted((Path(__file__).parent / "fixtures").iterdir())


def speed(x, y, z):
    return 8 + (x - 200) / 200 + y / 100 + z / 1000


def points(x=X, y=Y, z=Z):
    """Rows of x, y, z and u, with x running fastest."""
    z, y, x = (axis.ravel() for axis in np.meshgrid(z, y, x, indexing="ij"))
    return np.column_stack([x, y, z, speed(x, y, z)])


def lines(rows, separator=" "):
    return "".join(separator.join(f"{value:.8g}" for value in row) + "\n" for row in rows)


def read(path, diameter=100, **planes):
    with open_planes(path, Settings(turbine={"rotor_diameter": diameter}, planes=planes)) as found:
        return found.load()


def written(tmp_path, text, name="planes.dat"):
    path = tmp_path / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def assert_right(planes, count):
    error = abs(planes.u - speed(planes.x, planes.y, planes.z))
    assert error.count() >= count
    assert error.max() < 1e-5


def seconds(planes):
    return ((planes.time.values - np.datetime64(0, "s")) / np.timedelta64(1, "s")).tolist()


@pytest.mark.parametrize("path", VTK_FILES, ids=lambda path: path.name)
def test_files_that_vtk_wrote(path):
    assert is_planes_file(path)
    planes = read(path)
    assert_right(planes, 12 if path.name.startswith("cells") else 20)
    assert seconds(planes) == [12.5]


@pytest.mark.parametrize("path", VTK_FILES, ids=lambda path: path.name)
def test_a_vtk_file_that_is_cut_is_refused_or_right(path, tmp_path):
    data, refused = path.read_bytes(), 0
    for end in range(100, len(data), len(data) // 9):
        (tmp_path / path.name).write_bytes(data[:end])
        try:
            assert_right(read(tmp_path / path.name), 12)
        except InputError:
            refused += 1
    assert refused >= 5


def fast_farm(time="12.5", dimensions="1 5 4"):
    return (
        "# vtk DataFile Version 3.0\n"
        f"Low resolution, disturbed wind of YZ Slice at time = {time} seconds.\nASCII\n"
        f"DATASET STRUCTURED_POINTS\nDIMENSIONS {dimensions}\nORIGIN 300 -60 -30\nSPACING 10 30 20\n"
        "POINT_DATA 20\nVECTORS DisYZ float\n" + lines(points(x=X[1:])[:, [3, 1, 2]])
    )


def test_fast_farm_states_its_time_in_the_title(tmp_path):
    planes = read(written(tmp_path, fast_farm()))
    assert_right(planes, 20)
    assert seconds(planes) == [12.5]


def test_a_grid_larger_than_its_values_is_refused_unbuilt(tmp_path):
    with pytest.raises(InputError, match="DIMENSIONS"):
        read(written(tmp_path, fast_farm(dimensions="99999 99999 99999")))


def test_openfoam_states_its_time_in_the_folder_and_a_temperature_is_no_wind(tmp_path):
    rows = points(x=X[:1])
    head = "# vtk DataFile Version 2.0\nsampleSurface\nASCII\nDATASET POLYDATA\nPOINTS 20 float\n"
    head += lines(rows[:, :3]) + "POINT_DATA 20\nFIELD attributes 1\n"
    planes = read(written(tmp_path, head + "U 3 20 float\n" + lines(rows[:, [3, 1, 2]]), "20000.5/U_2D.vtk"))
    assert_right(planes, 20)
    assert seconds(planes) == [20000.5]
    with pytest.raises(InputError, match="no variable u"):
        read(written(tmp_path, head + "T 1 20 float\n" + lines(rows[:, 3:])))


NAMES = 'TITLE = "a"\n# a comment\nVARIABLES = "X"\n"Y", "Z" "U"\n'
SHARING = "ZONE I=1, J=5, K=4, DATAPACKING=BLOCK"


@pytest.mark.parametrize(
    "zones",
    [
        "ZONE I=2, J=5, K=4, F=POINT\n" + lines(points(), ", "),
        'ZONE T="a, b"\n I=2, J=5, K=4, ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(SINGLE SINGLE)\n'
        + lines(points().T),
        "ZONE I=2, J=5, K=4\n" + lines(points()),
        "ZONE I=2, J=5, K=4\n" + lines(points().T),
        "ZONE N=40, E=1, F=FEPOINT, ET=TRIANGLE\n" + lines(points()) + "1 2 3\n",
        f"{SHARING}\n20*200\n{lines(points(X[:1]).T[1:])}"
        f"{SHARING}, VARSHARELIST=([2-3]=1)\n20*3.0D2\n{lines(points(X[1:]).T[3:])}",
    ],
)
def test_tecplot_zones(zones, tmp_path):
    path = written(tmp_path, NAMES + zones)
    assert is_planes_file(path)
    assert_right(read(path), 40)


def test_tecplot_values_in_cells_and_zones_in_time(tmp_path):
    cells = points(X[:1], Y[1:] - 15, Z[1:] - 10)[:, 3:]
    zone = f"{SHARING}, VARLOCATION=([4]=CELLCENTERED), SOLUTIONTIME={{}}\n{lines(points(X[:1]).T[:3])}"
    planes = read(written(tmp_path, NAMES + "".join(zone.format(t) + lines(cells) for t in (0, 2))))
    assert_right(planes, 24)
    assert seconds(planes) == [0, 2]
    with pytest.raises(InputError, match="156 values where its header needs 160"):
        read(written(tmp_path, NAMES + "ZONE I=40, F=POINT\n" + lines(points()[1:])))


def test_davis_tecplot_in_mm_with_invalid_vectors(tmp_path):
    rows = np.column_stack([points(z=[0])[:, [0, 1, 3]] * [1000, 1000, 1], np.ones(10)])
    rows[3, 2:] = 5, 0
    head = 'VARIABLES = "x [mm]", "y [mm]", "Velocity u [m/s]", "isValid"\nZONE I=2, J=5, F=POINT\n'
    planes = read(written(tmp_path, head + lines(rows), "B00007.dat"))
    assert_right(planes, 9)
    assert seconds(planes) == [7]


def test_davis_text_with_decimal_commas(tmp_path):
    head = '#DaVis 8.0.6 2D-vector 8 5 2 "position" "mm" "position" "mm" "velocity" "m/s"\n'
    rows = lines(points(z=[0])[:, [0, 1, 3, 2]] * [1000, 1000, 1, 1], "\t").replace(".", ",")
    assert_right(read(written(tmp_path, head + rows, "mean.txt")), 10)


def test_a_cross_plane_with_the_cameras_axes_and_its_distance_in_its_name(tmp_path):
    path = written(tmp_path, "x,y,Vx,Vz\n" + lines(points(x=[250])[:, [1, 2, 2, 3]], ","), "piv_2.5D.csv")
    with pytest.warns(WaketrackWarning, match="names of their files"):
        assert_right(read(path, names={"y": "x", "z": "y", "u": "Vz"}), 20)


def amr_wind(path, **samplers):
    with netCDF4.Dataset(path, "w") as root:
        root.createDimension("num_time_steps"), root.createDimension("ndim", 3)
        root.createVariable("time", "f8", "num_time_steps")[:] = [10, 11, 11, 12]
        for name, rows in samplers.items():
            group = root.createGroup(name)
            group.createDimension("num_points", len(rows))
            group.createVariable("coordinates", "f8", ("num_points", "ndim"))[:] = rows[:, :3]
            values = rows[:, 3] + np.array([[0], [1], [1], [2]])
            group.createVariable("velocityx", "f8", ("num_time_steps", "num_points"))[:] = values
    return path


def test_amr_wind_takes_the_samplers_across_the_wake_or_the_one_named(tmp_path):
    samplers = {"hub": points(z=[0]), "near": points(X[:1]), "far": points(X[1:]), "xz": points(y=[0])}
    path = amr_wind(tmp_path / "sampling.nc", **samplers)
    assert is_planes_file(path)
    planes = read(path)
    assert seconds(planes) == [10, 11, 12]
    assert_right(planes.isel(time=2) - 2, 40)
    assert read(path, names={"u": "hub/velocityx"}).u.shape == (3, 2, 5, 1)


@pytest.mark.parametrize("dims", [("i", "j", "k"), ("j", "k")])
def test_coordinates_with_several_dimensions(dims, tmp_path):
    x, y, z = xr.broadcast(
        xr.DataArray(X, dims="i"), xr.DataArray(Y[::-1], dims="j"), xr.DataArray(Z, dims="k")
    )
    mesh = xr.Dataset({"U": speed(x, y, z).expand_dims(time=[0.0, 1.0]), "X": x, "Y": y, "Z": z})
    (mesh if "i" in dims else mesh.isel(i=1)).to_netcdf(tmp_path / "mesh.nc")
    assert is_planes_file(tmp_path / "mesh.nc")
    assert_right(read(tmp_path / "mesh.nc"), 40)


@pytest.mark.parametrize("kind", ["planes", "level", "volume"])
def test_scattered_points_are_interpolated(kind, tmp_path):
    x, y, z = np.random.default_rng(1).uniform([140, -100, -50], [360, 100, 50], (600, 3)).T
    x, z = np.round(x, -2) if kind == "planes" else x, z * (kind != "level")
    rows = np.column_stack([x, y, z, speed(x, y, z)])
    planes = read(written(tmp_path, "x,y,z,u\n" + lines(rows, ","), "points.csv"))
    assert_right(planes, 0.5 * planes.u.size)
    assert {200, 300} <= set(planes.x.values)


def test_a_plane_is_not_split_by_the_last_printed_digit(tmp_path):
    rows = points(y=np.linspace(-100, 100, 21))
    rows[:, 0] += 0.004 * (np.round(rows[:, 1] / 10) % 3 - 1)
    assert read(written(tmp_path, "x,y,z,u\n" + lines(rows, ","), "points.csv")).u.shape == (2, 21, 4)


@pytest.mark.filterwarnings("ignore:In the planes y runs")
@pytest.mark.parametrize("form", ["u,v", "U:0,U:1", "amr"])
def test_planes_that_stand_askew_are_turned(form, tmp_path):
    # The wind comes from 240 degrees with x to the east, and has a part across it that must drop out.
    rows = points(y=np.linspace(-100, 100, 21), z=np.linspace(-50, 50, 11))
    turn = np.exp(1j * np.radians(30))
    place, wind = 900 + 700j + (rows[:, 0] + 1j * rows[:, 1]) * turn, (rows[:, 3] + 0.02j * rows[:, 1]) * turn
    rows = np.column_stack([place.real, place.imag, rows[:, 2], wind.real, wind.imag])
    if form == "amr":
        with netCDF4.Dataset(path := amr_wind(tmp_path / "sampling.nc", wake=rows), "a") as root:
            root["wake"].createVariable("velocityy", "f8", ("num_time_steps", "num_points"))[:] = [
                wind.imag
            ] * 4
    else:
        path = written(tmp_path, f"x,y,z,{form}\n" + lines(rows, ","), "points.csv")
    with pytest.raises(InputError, match=r"axis_azimuth to -30\.0"):
        read(path, origin=(900, 700, 0))
    planes = read(path, origin=(900, 700, 0), axis_azimuth=-30).isel(time=0, missing_dims="ignore")
    assert planes.u.shape == (2, 21, 11)
    assert_right(planes, 462)


@pytest.mark.parametrize(
    ("header", "scale", "separator"),
    [
        ("x,y,z,anything", 1, ","),
        ("x/D;y/D;z/D;U [m/s]", [0.01, 0.01, 0.01, 1], ";"),
        ("X (mm)\tY (mm)\tZ (mm)\tu (km/h)", [1000, 1000, 1000, 3.6], "\t"),
        ("x,y,z,u\ncm,cm,cm,cm/s", 100, ","),
        ('"Points:0","Points:1","Points:2","U:0"', 1, ","),
        ("# x y z U_x", 1, " "),
    ],
)
def test_headings_of_tables(header, scale, separator, tmp_path):
    rows = np.random.default_rng(0).permutation(points()) * scale
    path = written(tmp_path, f"{header}\n{lines(rows, separator)}", "points.csv")
    assert is_planes_file(path)
    assert_right(read(path), 40)


def test_profiles_keep_their_own_y(tmp_path):
    rows = np.vstack([points(X[:1], Y, [0]), points(X[1:], np.linspace(-71, 80, 7), [0])])
    planes = read(written(tmp_path, "x,y,u\n" + lines(rows[:, [0, 1, 3]], ","), "profiles.csv"))
    assert_right(planes, 12)
    assert planes.u.count(["y", "z"]).values.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,u\n" + lines(points()[:, [0, 1, 3]], ","), "repeated up to 4 times"),
        ("x,y,z,deficit\n" + lines(points(), ","), "planes.quantity"),
        ("x,y,z,u\n" + lines(points(y=[0]), ","), "do not cross the wake"),
        ("x,y,a,b\n" + lines(points(), ","), "no variable u, only x, y, a, b"),
        ("#!TDV112", "binary"),
        ("", "empty"),
    ],
)
def test_refusals_name_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, text, "points.csv"))


@pytest.mark.parametrize("header", ["turbine,x,y,hub_height", "azimuth,x,y,u", "time,power,wind_speed,vane"])
def test_other_tables_are_not_planes(header, tmp_path):
    assert not is_planes_file(written(tmp_path, f"{header}\n{lines(points(), ',')}", "table.csv"))
