"""Each scan pattern from rays to the wake angle, with the default stations."""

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
)
from tests.lidar.waked_scans import PLACE, TURBINE, WAKE_ANGLE, in_the_wake, mast, swing
from waketrack.core.errors import WaketrackWarning
from waketrack.core.flags import BlockStatus
from waketrack.lidar import MARGIN, default_stations
from waketrack.wake.track import track_scans

RAYS = 3000
RHI, STARE = (sweep(5.0, np.arange(-10.0, 30.0, 2.0)),), (sweep(np.full(60, 3.0), 1.0),)
METHODS = [("joint", None), ("published", "single"), ("published", "double")]


def one_block(parts, **options):
    return repeated(parts, 100, **options).sel(time=slice(None, at(599.9)))


PATTERNS = {
    "sector across north": one_block([sweep(SECTOR)]),
    "jitter and missing rays": one_block([sweep(SECTOR)], jitter=0.4, missing=0.2),
    "back-swipes": one_block([sweep(SECTOR), (sweep([20, 8, -4, -16, -26]),)]),
    "continuous motion": scans_of(sweep(30 * np.sin(np.arange(RAYS) / 11.37))),
    "stares and RHIs between": one_block([sweep(SECTOR), RHI, sweep(SECTOR), STARE]),
    "full circle": one_block([sweep(np.arange(0, 360, 3))]),
    "coarse sector": one_block([sweep(np.arange(-30, 31, 7.5))]),
    "stack": one_block([stack(SECTOR, [-6, -3, 0, 3, 6])]),
    "grid": one_block([grid()]),
    "rosette": scans_of(rosette(2 * RAYS, 400, 1.8713), interval=0.1),
    "random points": scans_of(np.random.default_rng(0).uniform(-25, 25, (RAYS, 2))),
}


def chosen(method, template=None, stations=None, **lidar):
    tracking = {"method": method, "template": template, "stations": stations}
    return settings(TURBINE, tracking=tracking, **(lidar or {"position": PLACE}))


def assert_found(result, method):
    # The published method takes the wind as aligned and the wake as Gaussian; neither holds here.
    assert result.wake_angle.item() == pytest.approx(WAKE_ANGLE, abs=0.5 if method == "joint" else 1.2)
    middle = result.isel(station=2)
    assert (middle.status == 0).mean() > 0.9
    assert xr.corr(middle.centre_y, middle.centre_y.copy(data=swing(result.time.values))) > 0.7


@pytest.mark.parametrize(("method", "template"), METHODS)
@pytest.mark.parametrize("name", PATTERNS)
def test_the_wake_angle_and_the_meandering_are_found(name, method, template):
    assert_found(track_scans(in_the_wake(PATTERNS[name]), chosen(method, template), mast()), method)


@pytest.mark.parametrize("method", ["joint", "published"])
def test_a_lidar_mounted_backwards_needs_no_mast(method):
    scans = in_the_wake(one_block([sweep(177 + SECTOR)]), turn=177)
    result = track_scans(scans, chosen(method, position=PLACE, azimuth_offset=183))
    assert_found(result, method)
    assert result.inflow_speed.item() == pytest.approx(8, abs=0.25)


@pytest.mark.parametrize("method", ["joint", "published"])
@pytest.mark.parametrize(
    ("east", "figure"),
    [
        (-10, stack(90 + SECTOR, np.arange(6, 46, 5))),
        (-300, sweep(np.arange(70, 111), 9)),
        (800, stack(np.arange(250, 291, 2), np.arange(3, 20, 2))),
    ],
    ids=["at the tower", "upwind", "downwind"],
)
def test_a_lidar_on_the_ground_in_a_west_wind(east, figure, method):
    ranges = np.arange(40.0, 900.0, 25.0)
    scans = in_the_wake(one_block([figure], interval=0.15), (east, 20, -88), turn=90, ranges=ranges)
    scada = xr.Dataset({"nacelle_position": ("time", np.full(10, 270.0))}, {"time": at(60 * np.arange(10))})
    assert_found(track_scans(scans, chosen(method, ground_position=(east, 20, 2)), mast(), scada), method)


@pytest.mark.parametrize("wind", [-25, 15])
def test_a_wind_across_a_stopped_rotor_is_no_wake(wind):
    scans = in_the_wake(PATTERNS["sector across north"], depth=0, wind=wind)
    # Lulls that drift through the sector give the ramp a crest to fit.
    phase = np.arange(scans.sizes["time"])[:, None] / 5.3 + scans["range"].values / 150
    scans["radial_velocity"] += 0.5 * np.sin(phase)
    result = track_scans(scans, chosen("published"), mast())
    assert (result.status == 0).mean() < 0.02


def test_the_published_method_keeps_to_stations_that_the_beams_resolve():
    scans = in_the_wake(PATTERNS["coarse sector"])
    assert default_stations(scans, chosen("joint"))[-1] == 4
    assert default_stations(scans, chosen("published"))[-1] <= 2.25


@pytest.mark.parametrize(
    ("figure", "stations", "fault"),
    [
        (grid(), (1, 1.2, 1.4), "both edges"),
        (sweep(np.arange(0, 41, 2)), None, "both edges"),
        (grid(9, 40), (2, 2.5), "few points"),
    ],
)
def test_the_published_method_warns_of_a_view_that_biases_it(figure, stations, fault):
    with pytest.warns(WaketrackWarning, match=fault):
        track_scans(in_the_wake(one_block([figure])), chosen("published", stations=stations), mast())


@pytest.mark.filterwarnings("error")
def test_a_good_view_gives_no_warning():
    track_scans(in_the_wake(PATTERNS["stack"]), chosen("published"), mast())


@pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")
@pytest.mark.parametrize(("method", "template"), METHODS)
def test_any_cut_with_its_margins_gives_the_bits_of_the_whole(method, template):
    stages = [grid()] * 50 + [sweep(SECTOR), RHI] * 50 + [lissajous(2500, 57.3)]
    stages += [stack(SECTOR, [-4, 0, 4])] * 30
    scans = in_the_wake(repeated(stages, 1, interval=0.33, jitter=0.05, missing=0.05))
    table, given = mast().isel(time=[0, 1, 2, 3]), chosen(method, template, (1.5, 2, 2.5))
    # Within a span, nothing is learnt across blocks.
    whole = track_scans(scans, given, table, start=at([0])[0])
    assert (whole.block_status == BlockStatus.GOOD).sum() >= 4
    for first, stop in ((0, 1), (1, 3), (3, 4), (4, 5), (5, 9)):
        start, end = at([600 * first, 600 * stop])
        around, inside = slice(start - MARGIN, end + MARGIN), slice(start, end - np.timedelta64(1))
        part = track_scans(scans.sel(time=around), given, table.sel(time=around), start=start, end=end)
        xr.testing.assert_equal(part, whole.sel(time=inside, block=inside))
