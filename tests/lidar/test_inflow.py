import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.optimize import least_squares

from tests.lidar.made_scans import SECTOR, at, grid, repeated, settings, sweep, with_speeds
from waketrack.core.errors import InputError, SettingsError, WaketrackWarning
from waketrack.core.flags import InflowSource
from waketrack.lidar import MARGIN, inflow_for, mast_inflow, station_points

HEIGHTS = np.array([34.0, 51.5, 71.5, 91.5, 103.0])
BLOCKS = at([0, 600])
pytestmark = pytest.mark.filterwarnings("error")


def mast(speeds, heights=HEIGHTS, interval=600):
    speeds = np.atleast_2d(speeds).astype(float)
    columns = {
        f"wind_speed_{height:g}m": ("time", column) for height, column in zip(heights, speeds.T, strict=True)
    }
    return xr.Dataset(columns, {"time": at(interval * np.arange(len(speeds)))})


def diabatic(heights, friction, inverse_length, at_ten=6.0):
    """The profile by integrating the dimensionless shear, which shares no formula with the code."""

    def shear(height):
        zeta = height * inverse_length
        return friction / 0.4 / height * (1 + 4.7 * zeta if zeta >= 0 else (1 - 15 * zeta) ** -0.25)

    return np.array([at_ten + quad(shear, 10, height)[0] for height in heights])


@pytest.mark.parametrize("length", [-30, -400, np.inf, 500, 60])
def test_businger_dyer_is_extrapolated_to_the_top_of_the_rotor(length):
    inflow = mast_inflow(mast(diabatic(HEIGHTS, 0.3, 1 / length)), BLOCKS[:1], settings())
    z = np.array([-60.0, 0.0, 33.3, 70.0])
    np.testing.assert_allclose(inflow.speed_at(0, z), diabatic(90 + z, 0.3, 1 / length), atol=2e-3)
    assert inflow.hub_speed == inflow.speed_at(0, 0.0)
    assert inflow.source == InflowSource.MAST_BUSINGER_DYER


def test_noisy_profiles_are_fitted_as_well_as_by_scipy():
    speeds = diabatic(HEIGHTS, 0.3, 1 / 300) + np.random.default_rng(0).normal(0, 0.05, (6, 5))
    inflow = mast_inflow(mast(speeds), at(600 * np.arange(6)), settings())
    for block, measured in enumerate(speeds):
        best = least_squares(
            lambda p, measured=measured: diabatic(HEIGHTS, p[0], p[1] / 100, p[2]) - measured, [0.3, 0.3, 6]
        )
        assert np.sum((inflow.speed_at(block, HEIGHTS - 90) - measured) ** 2) < 2 * best.cost + 1e-4


@pytest.mark.parametrize(
    ("heights", "exponent", "keys"),
    [
        (HEIGHTS, 0.25, {"profile": "power_law"}),
        (HEIGHTS[:2], 0.25, {}),
        (HEIGHTS, -0.1, {}),
        (HEIGHTS[:1], 0.3, {"shear_exponent": 0.3}),
    ],
)
def test_power_law(heights, exponent, keys):
    inflow = mast_inflow(mast(8 * (heights / 90) ** exponent, heights), BLOCKS[:1], settings(inflow=keys))
    np.testing.assert_allclose(inflow.speed_at(0, [0, 45]), [8, 8 * 1.5**exponent], rtol=1e-4)
    assert inflow.source == InflowSource.MAST_POWER_LAW


@pytest.mark.parametrize(
    ("interval", "speeds", "means"),
    [(1, [6] * 300 + [8] * 900, [7, 8]), (400, [6, 9, 12], [7, 11]), (3600, [5, 9], [5, 5])],
)
def test_any_sampling_interval_is_averaged_over_the_block(interval, speeds, means):
    table = mast(np.array(speeds)[:, None], [90], interval)
    np.testing.assert_allclose(mast_inflow(table, BLOCKS, settings()).hub_speed, means)


def test_a_mast_may_change_its_rate_and_be_cut_anywhere():
    seconds = np.r_[0:3600:10, 3600:9000:600]
    table = mast((5 + seconds // 600)[:, None], [90]).assign_coords(time=at(seconds))
    blocks = at(600 * np.arange(15))
    whole = mast_inflow(table, blocks, settings()).hub_speed
    np.testing.assert_allclose(np.delete(whole, [6]), np.delete(5 + np.arange(15), [6]))
    for block, speed in zip(blocks, whole, strict=True):
        part = table.sel(time=slice(block - MARGIN, block + 2 * MARGIN))
        np.testing.assert_array_equal(mast_inflow(part, block[None], settings()).hub_speed, speed)


def test_a_missing_row_is_a_gap():
    table = mast([[6], [7], [8], [9], [10]], [90]).drop_isel(time=2)
    np.testing.assert_allclose(mast_inflow(table, at([600, 1200]), settings()).hub_speed, [7, np.nan])


def test_missing_and_stalled_cups_are_left_out():
    speeds = np.tile(diabatic(HEIGHTS, 0.3, 0), (3, 1))
    speeds[0, 1], speeds[1, 4], speeds[2] = np.nan, 0.4, np.nan
    inflow = mast_inflow(mast(speeds), at([0, 600, 1200, 6000]), settings())
    true = diabatic([90], 0.3, 0)[0]
    np.testing.assert_allclose(inflow.hub_speed, [true, true, np.nan, np.nan], atol=1e-3)
    assert inflow.source.tolist() == [1, 1, 0, 0]
    assert np.isnan(inflow.speed_at([[0], [2]], [5.0, np.nan])).tolist() == [[False, True], [True, True]]


def test_a_mast_needs_the_hub_height_and_named_heights():
    with pytest.raises(SettingsError, match="hub_height"):
        mast_inflow(mast(HEIGHTS), BLOCKS, settings({"hub_height": None}))
    with pytest.raises(InputError, match="wind_speed_<height>m"):
        mast_inflow(mast([8], [90]).rename(wind_speed_90m="speed"), BLOCKS, settings())


def waked_points(figure, stations, yaw=0.0, exponent=0.25, depth=0.5):
    """A flat-topped wake in 8 m/s of sheared wind, both turned clockwise by `yaw`."""

    def speed(ranges, azimuth, elevation):
        off = azimuth - np.radians(yaw)
        across, z = ranges * np.cos(elevation) * np.sin(off), ranges * np.sin(elevation)
        free = 8 * np.maximum(1 + z / 90, 0.01) ** exponent
        return (
            free * (1 - depth * np.exp(-((np.hypot(across, z) / 55) ** 4))) * np.cos(off) * np.cos(elevation)
        )

    scans = with_speeds(repeated([figure], 5400 // len(figure)), speed, np.arange(20.0, 600.0, 5.0))
    return station_points(scans, settings(), stations)


@pytest.mark.parametrize("yaw", [-12, 0, 7])
@pytest.mark.parametrize("depth", [0, 0.5])
def test_a_wide_grid_gives_speed_and_shear(yaw, depth):
    inflow = inflow_for(waked_points(grid(9, 30), [1, 1.5, 2], yaw, depth=depth), None, settings())
    np.testing.assert_allclose(inflow.hub_speed, 8, rtol=0.015)
    np.testing.assert_allclose(inflow.speed_at(0, [-45, 45]), 8 * np.array([0.5, 1.5]) ** 0.25, rtol=0.02)
    assert (inflow.source == InflowSource.SCAN).all()


def test_a_level_sector_gives_the_speed_and_assumes_the_shear():
    chosen = settings({"hub_height": None}, {"shear_exponent": 0.0})
    inflow = inflow_for(waked_points(sweep(SECTOR), [2, 3, 4], yaw=10), None, chosen)
    np.testing.assert_allclose(inflow.speed_at(1, [-45, 0, 45]), 8, rtol=0.01)


def test_a_scan_of_the_wakes_edge_warns_and_one_inside_it_gives_nothing():
    with pytest.warns(WaketrackWarning, match="may be too low"):
        edge = inflow_for(waked_points(grid(), [1, 1.4]), None, settings())
    assert (edge.hub_speed < 8).all()
    assert (edge.hub_speed > 7.2).all()
    inside = inflow_for(waked_points(grid(), [0.6, 0.8]), None, settings())
    assert (inside.source == InflowSource.NONE).all()
    assert np.isnan(inside.speed).all()


@pytest.mark.parametrize(
    ("source", "speeds", "sources"),
    [("auto", [9, 8], [2, 3]), ("mast", [9, np.nan], [2, 0]), ("scan", [8, 8], [3, 3])],
)
def test_the_scan_stands_in_where_the_mast_is_silent(source, speeds, sources):
    points = waked_points(sweep(SECTOR), [2, 3])
    inflow = inflow_for(points, mast([[9], [np.nan]], [90]), settings(inflow={"source": source}))
    np.testing.assert_allclose(inflow.hub_speed, speeds, rtol=0.01)
    assert inflow.source.tolist() == sources


def test_a_mast_is_missed_only_where_it_lacks_more_than_a_snapshot():
    points, table = waked_points(grid(), [1, 1.4]), mast([8], [90])
    with pytest.warns(WaketrackWarning, match="^Where the mast has no data"):
        inflow_for(points, table, settings())
    spill = dataclasses.replace(points, block=(points.time == points.time[-1]).astype(int))
    assert inflow_for(spill, table, settings()).source[1] == InflowSource.SCAN


def test_insisting_on_a_mast_needs_one():
    with pytest.raises(SettingsError, match="no mast"):
        inflow_for(waked_points(sweep(SECTOR), [2]), None, settings(inflow={"source": "mast"}))
