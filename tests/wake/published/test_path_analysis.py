import numpy as np
import pytest
import xarray as xr

from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.settings import Settings
from waketrack.wake.provenance import result_attributes
from waketrack.wake.published.path_analysis import angle_table, bin_paths, convergence_distance, offset_table

STATIONS = np.array([0.6, 0.8, 1.0, 1.2, 1.4])
# Trujillo et al. (2016): vane, gamma_w, difference, slope (m/D), offset (m).
TABLE_2 = [
    (-9, -12.3, 3.3, 25.4, -22.6),
    (-6, -9.2, 3.2, 18.8, -17.3),
    (-3, -5.8, 2.8, 11.8, -11.1),
    (0, -3.0, 3.0, 6.1, -6.0),
    (3, 1.1, 1.9, -2.3, 1.4),
    (6, 4.5, 1.5, -9.0, 7.5),
    (9, 5.9, 3.1, -11.9, 9.6),
]
TABLE_3 = [
    (-10, -12.3, 2.3, 25.4, -22.6),
    (-5, -7.8, 2.8, 15.8, -14.7),
    (0, -3.0, 3.0, 6.0, -6.0),
    (5, 3.2, 1.8, -6.6, 5.3),
    (10, 5.9, 4.1, -11.9, 9.6),
]


def result_of(paths, status=0):
    paths = np.array(paths, dtype=float)
    blocks = np.datetime64("2011-06-29", "ns") + np.arange(len(paths)) * np.timedelta64(10, "m")
    dims = ("block", "station")
    return xr.Dataset(
        {
            "path_y": (dims, paths),
            "path_z": (dims, -paths),
            "block_status": ("block", 0 * paths[:, 0] + status),
        },
        {"block": blocks, "station": STATIONS},
        result_attributes(Settings(turbine={"rotor_diameter": 116}), "published"),
    )


def along_blocks(result, angles):
    return xr.DataArray(angles, {"block": result.block})


def test_the_means_of_table_1_give_2_6_degrees():
    means = np.array([-1.8, -0.4, 0.2, 1.2, 2.7])
    table = offset_table(result_of([means - 1, means - 1, means + 2, means + 99], status=[0, 0, 0, 4]))
    assert (round(float(table.slope)), round(float(table.offset))) == (5, -5)
    assert float(table.wake_angle) == pytest.approx(-2.6, abs=0.05)
    first = [float(table[name][0]) for name in ("count", "mean", "std", "min", "median", "max")]
    assert first == pytest.approx([3, -1.8, 3**0.5, -2.8, -2.8, 0.2])


@pytest.mark.parametrize(("printed", "width", "mean_difference"), [(TABLE_2, 3, 2.7), (TABLE_3, 5, 2.8)])
def test_the_papers_slopes_give_its_angles(printed, width, mean_difference):
    vane, angle, difference, slope, offset = np.transpose(printed)
    paths = slope[:, None] * STATIONS + offset[:, None]
    paths[:, :2] = 30  # The two nearest stations must not count.
    result = result_of(paths)
    table = angle_table(bin_paths(result, along_blocks(result, vane + 0.4 * width), width))
    assert table.vane.values.tolist() == vane.tolist()
    assert table.wake_angle.values == pytest.approx(angle, abs=0.07)
    assert table.difference.values == pytest.approx(difference, abs=0.07)
    assert table.offset.values == pytest.approx(offset)
    assert float(table.difference.mean()) == pytest.approx(mean_difference, abs=0.05)
    assert convergence_distance(table) == pytest.approx(0.9, abs=0.04)


def test_r_squared_of_a_bent_path():
    result = result_of([[0, 0, 0, 3, 2]])
    table = angle_table(bin_paths(result, along_blocks(result, [0])))
    assert table.r_squared.item() == pytest.approx(np.corrcoef([1, 2, 3], [0, 3, 2])[0, 1] ** 2)
    assert np.isnan(convergence_distance(table))


def test_scada_rows_are_averaged_over_blocks_and_binned_with_standard_errors():
    result = result_of(np.outer([1, 3, 10, 50], np.ones(5)))
    time = result.block.values[0] + np.arange(8) * np.timedelta64(5, "m")
    scada = xr.Dataset({"vane": ("time", [358, 2, 0, 2, 353, 355, 20, 20])}, {"time": time})
    binned = bin_paths(result, scada, limit=10.5)
    assert binned.vane.values.tolist() == [-6, 0]
    assert binned.blocks.values.tolist() == [1, 2]
    assert binned.path_y[:, 0].values.tolist() == [10, 2]
    assert binned.path_y_error[:, 0].values == pytest.approx([np.nan, 1], nan_ok=True)
    assert bin_paths(result, scada, min_blocks=2).vane.values.tolist() == [0]


def test_unusable_input_is_explained():
    result = result_of([STATIONS])
    with pytest.raises(InsufficientDataError, match="cover the scans"):
        bin_paths(result, along_blocks(result, [np.nan]))
    with pytest.raises(InsufficientDataError, match="block_status"):
        offset_table(result_of([STATIONS], status=2))
    with pytest.raises(InputError, match="no vane angle"):
        bin_paths(result, xr.Dataset())
    with pytest.raises(InputError, match="settings"):
        offset_table(result.drop_attrs())


def test_a_station_that_few_blocks_reach_does_not_kink_the_mean_path():
    paths = np.outer([-20, -10, 0, 10, 20, 0], STATIONS)
    paths[:4, -1] = paths[5, -2:] = np.nan
    result = result_of(paths)
    binned = bin_paths(result, along_blocks(result, np.zeros(6)))
    assert binned.path_y.values[0] == pytest.approx([0, 0, 0, 0, np.nan], nan_ok=True)
    assert [angle_table(binned).wake_angle.item(), offset_table(result).wake_angle.item()] == pytest.approx(
        [0, 0]
    )
