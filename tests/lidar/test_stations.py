import dataclasses
import tracemalloc

import numpy as np
import pytest
import xarray as xr

from tests.lidar.made_scans import (
    SECTOR,
    at,
    grid,
    lissajous,
    repeated,
    rosette,
    scans_of,
    settings,
    stack,
    sweep,
    with_speeds,
)
from waketrack.core.errors import InsufficientDataError, SettingsError, WaketrackWarning
from waketrack.core.flags import Rejection
from waketrack.lidar import MARGIN, check_reach, default_stations, inflow_for, station_points

PLACE = (4.0, -1.0, 3.0)
AHEAD = 15  # The ray of SECTOR at azimuth 0.


def linear(ranges, azimuth, elevation):
    return 5 + 0.01 * ranges + azimuth * 0


def curved(ranges, azimuth, elevation):
    return (ranges / 100) ** 2 + azimuth * 0


def sectors(speed=linear, ranges=None, times=3):
    return with_speeds(repeated([sweep(SECTOR)], times), speed, ranges)


def on_planes(planes, times=3):
    scans = repeated([grid()], times)
    axial = np.cos(np.radians(scans["azimuth"].values)) * np.cos(np.radians(scans["elevation"].values))
    return with_speeds(scans, curved, (100 * np.array(planes) - PLACE[0]) / axial[:, None])


def test_points_lie_where_the_beams_cross_the_station():
    points = station_points(
        with_speeds(repeated([sweep(SECTOR, 5)], 3), linear), settings(position=PLACE), [2]
    )
    last = (0, 0, -1)  # Azimuth 30, elevation 5, 196 m to go along x.
    assert points.y[last] == pytest.approx(-1 - 113.161, abs=1e-3)
    assert points.z[last] == pytest.approx(3 + 19.801, abs=1e-3)
    assert points.speed[last] == pytest.approx(5 + 2.27186, abs=1e-4)
    np.testing.assert_allclose(points.direction[0, :, -1], [0.86273, -0.49810, 0.08716], atol=1e-5)


def test_ranges_may_be_given_per_ray_backwards_or_padded():
    scans = sectors(curved)
    expected = station_points(scans, settings(), [1, 2.3]).speed
    per_ray = scans.assign_coords(range=scans["range"].broadcast_like(scans["radial_velocity"]))
    for variant in (
        per_ray,
        per_ray.transpose(),
        scans.isel(gate=slice(None, None, -1)),
        per_ray.pad(gate=(0, 3)),
    ):
        np.testing.assert_array_equal(station_points(variant, settings(), [1, 2.3]).speed, expected)


def test_padding_to_the_gates_of_other_files_is_not_counted():
    scans = sectors()
    scans["radial_velocity"].values[:5, -1] = np.nan
    counts = station_points(scans.pad(gate=(0, 3)), settings(), [1]).rejected[0]
    assert (counts[Rejection.MISSING], counts.sum()) == (5, scans["radial_velocity"].size)


def test_a_gate_on_the_station_is_used_alone():
    scans = on_planes([0.6, 0.8, 1.0])
    scans["radial_velocity"].values[:, 0] = np.nan
    scans["radial_velocity"].values[3, 1] = np.nan
    points = station_points(scans, settings(position=PLACE), [0.6, 0.8, 1.0])
    np.testing.assert_array_equal(points.speed[0], scans["radial_velocity"].values[:49].T)


def test_a_small_mounting_angle_does_not_lose_the_end_stations():
    points = station_points(
        on_planes([0.6, 0.8, 1.0]), settings(position=PLACE, azimuth_offset=2), [0.6, 1.0]
    )
    assert np.isfinite(points.speed).all()


def test_short_gaps_are_bridged_and_long_ones_are_not():
    scans = sectors(ranges=np.arange(32.0, 300.0, 5.0))
    removed = (abs(scans["range"] - 100) < 6) | (abs(scans["range"] - 200) < 20)
    points = station_points(scans.where(~removed), settings(), [1, 2, 4])
    np.testing.assert_allclose(points.speed[0, :, AHEAD], [6, np.nan, np.nan])
    np.testing.assert_allclose(points.y[0, :, AHEAD], [0, 0, np.nan])


def test_gates_far_apart_are_not_interpolated():
    points = station_points(sectors(ranges=[80, 120, 320, 360]), settings(), [1, 2])
    np.testing.assert_allclose(points.speed[0, :, AHEAD], [6, np.nan])


def test_losses_are_counted_for_each_block():
    scans = sectors(times=200)
    rejection = np.zeros(scans["radial_velocity"].shape, np.int8)
    rejection[3000:6000, 10:] = Rejection.LOW_CNR
    rejection[:7, 3] = Rejection.HARD_TARGET
    scans = scans.where(xr.DataArray(rejection == 0, dims=("time", "gate")))
    points = station_points(scans.assign(rejection=(("time", "gate"), rejection)), settings(), [1, 3])
    assert points.blocks.tolist() == at([0, 600, 1200]).tolist()
    np.testing.assert_allclose(points.low_signal, [0, 0.5, 0], atol=0.02)
    assert points.rejected[:, Rejection.LOW_CNR].tolist() == [0, 3000 * 14, 0]
    assert points.rejected[:, Rejection.HARD_TARGET].tolist() == [7, 0, 0]
    assert points.rejected.sum() == rejection.size


@pytest.mark.parametrize(
    ("figure", "jitter"), [(grid(), 0.2), (sweep(SECTOR), 0.1), (lissajous(60, 60), 0.02)]
)
def test_beams_are_recognised_through_jitter_and_missing_rays(figure, jitter):
    scans = repeated([figure], 45, jitter=jitter, missing=0.1)
    points = station_points(with_speeds(scans, linear), settings(), [2])
    assert points.beam.max() + 1 == len(figure)
    for beam in range(len(figure)):
        assert np.ptp(points.y[:, 0][points.beam == beam]) < 200 * np.radians(10 * jitter)


def test_directions_that_never_repeat_are_grouped_in_small_cells():
    scans = with_speeds(scans_of(rosette(12000, 400, 1.8713), interval=0.05), linear)
    points = station_points(scans, settings(), [2])
    counts = np.bincount(points.beam[points.beam >= 0])
    assert 100 < counts.size <= 400
    assert np.median(counts) >= 5
    assert max(np.ptp(points.y[:, 0][points.beam == beam]) for beam in range(counts.size)) < 30


def test_a_ground_lidar_sees_a_field_that_turns_with_the_nacelle():
    def along_and_left(east, north, heading):
        downwind = np.radians(heading + 180)
        return east * np.sin(downwind) + north * np.cos(downwind), north * np.sin(downwind) - east * np.cos(
            downwind
        )

    scans = repeated([stack(SECTOR + 85, [15, 20, 25])], 60)
    heading = 260 + (scans["time"].values - at(0))[:, None] / np.timedelta64(60, "s")

    def field(ranges, azimuth, elevation):
        level = ranges * np.cos(elevation)
        x, y = along_and_left(-50 + level * np.sin(azimuth), 20 + level * np.cos(azimuth), heading)
        return 0.01 * x + 0.03 * y + 0.02 * (2 + ranges * np.sin(elevation) - 90)

    minutes = np.arange(-1, 21)
    scada = xr.Dataset({"nacelle_position": ("time", 260.5 + minutes)}, {"time": at(60 * minutes)})
    scans, chosen = with_speeds(scans, field), settings(ground_position=(-50, 20, 2))
    points = station_points(scans, chosen, [1, 2], scada)
    assert np.isfinite(points.speed).all()
    expected = 0.01 * points.x[:, None] + 0.03 * points.y + 0.02 * points.z
    np.testing.assert_allclose(points.speed, expected, atol=0.01)
    assert 1.5 in default_stations(scans, chosen, scada)


def mixed_campaign():
    random = np.random.default_rng(3)
    stages = (
        [grid()] * 70
        + [sweep(SECTOR), (sweep([15, 0, -15]),)] * 80
        + [(sweep(np.zeros(300)),), lissajous(3500, 57.3), random.uniform(-25, 25, (3000, 2))]
        + [stack(np.arange(-30, 30, 0.4), [-4, 0, 4])] * 8
    )
    scans = repeated(stages, 1, interval=0.33, jitter=0.05, missing=0.05)
    wake = lambda r, az, el: 8 - 3 * np.exp(-((r * np.hypot(np.sin(az), el) / 50) ** 2))  # noqa: E731
    scans = with_speeds(scans, wake, np.arange(50.0, 350.0, 40.0))
    scans["radial_velocity"] += random.normal(0, 0.3, scans["radial_velocity"].shape)
    return scans


def of_block(points, inflow, start):
    (block,) = np.flatnonzero(points.blocks == start)
    rows = points.block == block
    width = (points.beam[rows] >= 0).sum(axis=1).max()
    values = {
        name: getattr(points, name)[rows][..., :width] for name in ("y", "z", "speed", "direction", "beam")
    }
    values |= {name: getattr(points, name)[block] for name in ("low_signal", "rejected")}
    values |= {name: value[block] for name, value in dataclasses.asdict(inflow).items() if name != "z"}
    return values | {"time": points.time[rows]}


@pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")
@pytest.mark.parametrize("minutes", [2, 10, 30])
def test_a_block_is_the_same_wherever_the_data_begin_and_end(minutes):
    scans, chosen = mixed_campaign(), settings(tracking={"block_minutes": minutes})
    random = np.random.default_rng(0)
    speeds = {
        f"wind_speed_{height}m": ("time", height**0.45 + random.random(40)) for height in (30, 60, 90, 120)
    }
    mast = xr.Dataset(speeds, {"time": at(60 * np.arange(40))})
    whole = station_points(scans, chosen, [1.5, 2.5])
    inflow = inflow_for(whole, mast, chosen)
    assert whole.blocks.size >= 85 // minutes
    assert len(set(inflow.source)) > 1
    for start in whole.blocks:
        end = start + np.timedelta64(minutes, "m")
        before, after = MARGIN + random.integers(0, 2) * random.integers(0, 10**11, 2).astype(
            "timedelta64[ns]"
        )
        part = station_points(
            scans.sel(time=slice(start - before, end + after)), chosen, [1.5, 2.5], None, start, end
        )
        assert part.blocks.tolist() == [start.item()]
        np.testing.assert_equal(
            of_block(part, inflow_for(part, mast, chosen), start), of_block(whole, inflow, start)
        )


def test_a_period_without_snapshots_is_empty():
    points = station_points(sectors(), settings(), [1, 2], start=at(3600), end=at(7200))
    assert points.speed.shape == (0, 2, 0)
    assert inflow_for(points, None, settings()).hub_speed.size == 0


def test_long_rays_are_read_in_batches():
    scans = with_speeds(repeated([sweep(SECTOR)], 400, interval=0.04), linear, 30 + 3.0 * np.arange(1000))
    station_points(sectors(), settings(), [1])
    tracemalloc.start()
    points = station_points(scans, settings(), [1, 2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(points.speed[:, :, AHEAD], [[6, 7]] * 400)
    assert peak < scans["radial_velocity"].nbytes / 2


@pytest.mark.parametrize("call", [station_points, check_reach, lambda *given: default_stations(*given[:2])])
def test_a_lidar_that_looks_upstream_is_told_the_setting(call):
    with pytest.raises(SettingsError, match=r"looks upstream.*azimuth_offset"):
        call(with_speeds(repeated([sweep(SECTOR + 180)], 3), linear), settings(), [1, 2])


def test_stations_out_of_range_are_told_the_range():
    with pytest.raises(SettingsError, match=r"\(8, 9 D\).*0.26 to 4.90 D.*stations in \[tracking\]"):
        station_points(sectors(), settings(), [8, 9])
    with pytest.warns(WaketrackWarning, match="No beam reaches 9 D"):
        check_reach(sectors(), settings(), [2, 9])


def test_stares_alone_cannot_be_tracked():
    with pytest.raises(InsufficientDataError, match="stare"):
        default_stations(with_speeds(scans_of(sweep(np.zeros(500))), linear), settings())


def test_default_stations_are_the_planes_of_the_gates():
    planes = (0.6, 0.85, 1.1, 1.4)
    assert default_stations(on_planes(planes), settings(position=PLACE)) == planes
    assert default_stations(on_planes(planes), settings(position=PLACE, azimuth_offset=1)) == planes


def test_default_stations_start_where_the_sector_spans_the_wake_and_end_with_the_signal():
    scans = sectors(ranges=np.arange(30.0, 3000.0, 30.0))
    # 2 tan(30) x reaches 1.4 D at x = 1.21 D.
    assert default_stations(scans, settings()) == (1.5, 2, 2.5, 3, 3.5, 4)
    assert default_stations(scans.where(scans["range"] < 260), settings()) == (1.25, 1.5, 1.75, 2)
