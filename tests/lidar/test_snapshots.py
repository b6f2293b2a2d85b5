import numpy as np
import pytest
import xarray as xr

from tests.lidar.made_scans import SECTOR, at, grid, lissajous, repeated, rosette, scans_of, stack, sweep
from waketrack.core.errors import InputError
from waketrack.io.lidar import read_scans
from waketrack.lidar.snapshots import RayUse, describe_pattern, find_snapshots

LEVELS = [-6, -3, 0, 3, 6]
RHI = (sweep(5.0, np.arange(-10.0, 30.0, 2.0)),)
STARE = (sweep(np.full(60, 3.0), 1.0),)
DBS = (sweep([0, 90, 180, 270, 0], [75, 75, 75, 75, 90]),)
BACK_SWIPE = (sweep([20, 8, -4, -16, -26]),)

WITH_A_START = {
    "grid": ("grid", [grid()]),
    "grid, rows one way": ("grid", [grid(serpentine=False)]),
    "grid, even": ("grid", [grid(6)]),
    "grid, wide": ("grid", [grid(9, 40)]),
    "grid, downwards": ("grid", [grid()[::-1]]),
    "grid, up and down": ("grid", [grid(), grid()[::-1]]),
    "columns": ("repeating", [grid()[:, ::-1]]),
    "stacked RHIs": ("repeating", [stack(np.arange(-15, 16, 3), np.arange(-20, 21, 5))[:, ::-1]]),
    "sector across north": ("ppi", [sweep(SECTOR)]),
    "sector across south": ("ppi", [sweep(180 - SECTOR)]),
    "sector of 260 degrees": ("ppi", [sweep(np.arange(-130, 131, 4))]),
    "fine steps": ("ppi", [sweep(np.arange(-20, 20, 0.2))]),
    "three rays a position": ("ppi", [sweep(np.repeat(SECTOR, 3))]),
    "back-swipes": ("ppi", [sweep(SECTOR), BACK_SWIPE]),
    "to and fro": ("ppi", [sweep(SECTOR), sweep(SECTOR[::-1])]),
    "to and fro, ends once": ("ppi", [sweep(SECTOR[1:]), sweep(SECTOR[::-1][1:])]),
    "stack": ("stacked_ppi", [stack(SECTOR, LEVELS)]),
    "stack, serpentine": ("stacked_ppi", [stack(SECTOR, [0, 1, 2, 3], serpentine=True)]),
    "stack of two": ("stacked_ppi", [stack(SECTOR, [0, 4], serpentine=True)]),
    "stack, each level twice": ("stacked_ppi", [stack(SECTOR, [-3, -3, 0, 0, 3, 3], serpentine=True)]),
    "stack of circles": ("stacked_ppi", [stack(np.arange(0, 360, 6), [2, 5, 8])]),
    "sectors, RHIs, stares and DBS": ("ppi", [sweep(SECTOR), RHI, sweep(SECTOR), STARE, sweep(SECTOR), DBS]),
    "grids, stares and RHIs": ("grid", [grid(), grid(), STARE, RHI]),
}
CLOSED = {
    "Lissajous 3:2": lissajous(60, 60),
    "Lissajous 5:4": lissajous(150, 150, 5, 4),
    "Lissajous 7:1": lissajous(140, 140, 7, 1),
    "figure of eight": lissajous(50, 50, 1, 2),
    "rosette": rosette(400, 400),
    "shuffled grid": np.random.default_rng(1).permutation(grid()),
    "levels out of order": stack(SECTOR, [0, 3, -3]),
}


def sizes(snapshots):
    return (snapshots.rays >= 0).sum(axis=1)


def share_found(scans):
    """Share of the made passes, but for the first, that are a snapshot ray for ray."""
    found = {tuple(rays[rays >= 0]) for rays in find_snapshots(scans).rays}
    made = scans["made"].values
    return np.mean(
        [tuple(np.flatnonzero(made == label)) in found for label in np.unique(made[made >= 0])[1:]]
    )


@pytest.mark.parametrize("name", WITH_A_START)
def test_every_pass_is_found_when_the_data_start_in_mid_pattern(name):
    kind, parts = WITH_A_START[name]
    scans = repeated(parts, 40, jitter=0.03, interval=0.4).isel(time=slice(17, None))
    assert share_found(scans) == 1
    assert describe_pattern(scans).kind == kind


@pytest.mark.parametrize("name", ["grid", "columns", "sector across north", "back-swipes", "stack"])
def test_a_fifth_of_the_rays_may_be_missing(name):
    assert share_found(repeated(WITH_A_START[name][1], 100, jitter=0.1, missing=0.2)) > 0.9


@pytest.mark.parametrize("name", CLOSED)
def test_a_closed_figure_is_cut_once_a_period(name):
    figure = CLOSED[name]
    snapshots = find_snapshots(repeated([figure], 30, jitter=0.03, interval=0.5).isel(time=slice(11, None)))
    assert 29 <= snapshots.time.size <= 31
    assert np.abs(sizes(snapshots)[1:-1] - len(figure)).max() <= 2


def test_a_period_need_not_be_a_whole_number_of_rays():
    pattern = describe_pattern(scans_of(lissajous(6000, 57.3)))
    assert pattern.kind == "repeating"
    assert pattern.period == pytest.approx(57.3 * 0.2, abs=0.2)


def test_random_points_are_cut_when_they_have_covered_the_area():
    scans = scans_of(np.random.default_rng(0).uniform(-25, 25, (6000, 2)))
    assert describe_pattern(scans).kind == "scattered"
    snapshots = find_snapshots(scans)
    assert (snapshots.use == RayUse.USED).all()
    for rays in snapshots.rays:
        azimuth = (scans["azimuth"].values[rays] + 180) % 360
        assert (np.histogram2d(azimuth, scans["elevation"].values[rays], 3)[0] > 0).all()
    assert sizes(snapshots).max() <= 150


def test_rays_left_out_are_counted_by_reason():
    scans = repeated(
        [sweep(SECTOR), BACK_SWIPE, sweep(SECTOR), RHI, sweep(SECTOR), STARE, sweep(SECTOR), DBS], 5
    )
    scans["azimuth"].values[100] = np.nan
    pattern = describe_pattern(scans.isel(time=slice(25, None)))
    assert pattern.rays_left_out == {
        "no_angle": 1,
        "stare": 300,
        "rhi": 100,
        "steep": 25,
        "back_swipe": 25,
        "incomplete": 6,
    }
    assert (pattern.snapshots, pattern.rays_per_snapshot) == (19, 31)
    assert (pattern.azimuth_range, pattern.azimuth_width) == ((330, 30), 60)
    assert "300 stare" in str(pattern)


@pytest.mark.parametrize("figure", [grid(), sweep(SECTOR), lissajous(60, 60)])
def test_no_snapshot_spans_an_outage_of_whole_periods(figure):
    size = len(figure)
    scans = repeated([figure], 30)
    kept = np.r_[0 : 10 * size + size // 2, 13 * size + size // 2 : 30 * size]
    snapshots = find_snapshots(scans.isel(time=kept))
    first, last = kept[snapshots.rays[:, 0]], kept[snapshots.rays.max(axis=1)]
    assert (last - first).max() <= size
    assert snapshots.time.size >= 26


@pytest.mark.parametrize("pause", [2, 30, 59, 200, 900])
@pytest.mark.parametrize("name", ["sector across north", "to and fro", "grid", "columns"])
def test_the_scanner_may_pause_between_passes(name, pause):
    scans = repeated(WITH_A_START[name][1], 20, jitter=0.03)
    delay = scans["made"].values * np.timedelta64(pause, "s")
    assert share_found(scans.assign_coords(time=scans["time"].values + delay)) == 1


@pytest.mark.parametrize("pause", [2, 30])
def test_the_scanner_may_pause_between_the_sweeps_of_a_stack(pause):
    scans = repeated([stack(SECTOR, LEVELS)], 20, jitter=0.03)
    delay = np.arange(scans.sizes["time"]) // SECTOR.size * np.timedelta64(pause, "s")
    assert share_found(scans.assign_coords(time=scans["time"].values + delay)) == 1


def test_the_pattern_may_change():
    stages = [grid()] * 40 + [sweep(SECTOR)] * 70 + [lissajous(60, 60)] * 50 + [sweep(SECTOR[5:-5], 2)] * 50
    counts = np.bincount(sizes(find_snapshots(repeated(stages, 1))))
    assert (counts[[49, 31, 60, 21]] >= [39, 68, 47, 48]).all()


@pytest.mark.parametrize("minutes", [1, 10, 60])
def test_a_stack_may_take_eight_minutes(minutes):
    snapshots = find_snapshots(repeated([stack(SECTOR, LEVELS)], 8, interval=3.0), block_minutes=minutes)
    assert snapshots.rays[:, 0].tolist() == list(range(0, 8 * 155, 155))


def test_time_stamps_may_be_rounded_to_seconds():
    scans = repeated([grid()], 50)
    assert share_found(scans.assign_coords(time=scans["time"].dt.floor("s"))) == 1


def test_the_period_asked_for_holds_the_middles_from_its_start_up_to_its_end():
    scans = repeated([sweep(SECTOR)], 10, interval=1.0)
    assert find_snapshots(scans, at(46), at(108)).time.tolist() == at([46, 77]).tolist()


@pytest.mark.parametrize(
    ("angles", "kind"),
    [(STARE[0], "stare"), (RHI[0], "rhi"), (DBS[0], "dbs"), (sweep(np.arange(0, 360, 30), 70), "vad")],
)
def test_patterns_that_cannot_be_tracked_are_named(angles, kind):
    pattern = describe_pattern(scans_of(np.tile(angles, (3, 1))))
    assert (pattern.kind, pattern.snapshots) == (kind, 0)


@pytest.mark.parametrize("seed", range(40))
def test_any_rays_give_ordered_snapshots_and_a_description(seed):
    random = np.random.default_rng(seed)
    count = int(random.choice([0, 1, 2, 3, 4, 5, 9, 40, 400]))
    angles = np.cumsum(random.choice([0, 0, 0.3, -2, 2, 2, 50], (count, 2)) * [1, random.choice([0, 0.3])], 0)
    angles[random.random(count) < 0.05] = np.nan
    seconds = np.cumsum(random.choice([0, 0.2, 1, 30, 900], count, p=[0.1, 0.6, 0.25, 0.04, 0.01]))
    scans = scans_of(angles, seconds=seconds)
    snapshots = find_snapshots(scans)
    assert (np.diff(snapshots.time) >= np.timedelta64(0)).all()
    assert np.isfinite(angles[snapshots.rays[snapshots.rays >= 0]]).all()
    pattern = describe_pattern(scans)
    assert pattern.rays_used + sum(pattern.rays_left_out.values()) == count


def test_rays_out_of_order_are_refused():
    with pytest.raises(InputError, match="increasing order"):
        find_snapshots(repeated([grid()], 2).isel(time=slice(None, None, -1)))


def test_middles_match_the_simulated_campaign(shared_data):
    folder = shared_data / "campaigns" / "turbulent"
    found = find_snapshots(xr.load_dataset(folder / "scans.nc")).time
    np.testing.assert_array_equal(found, xr.load_dataset(folder / "truth.nc")["time"].values)


@pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("1352170*", "stacked_ppi"),
        ("*_wind.txt", "ppi"),
        ("DWL_raw*", "dbs"),
        ("Spinner*", "scattered"),
        ("User5*", "rhi"),
        ("*ppi_274*", "ppi"),
        ("cfrad*", "ppi"),
        ("eriswil*", "stare"),
        ("sgpdlppi*", "vad"),
        ("soverato*", "vad"),
        ("warsaw-2021*", "stare"),
    ],
)
def test_real_instruments(shared_data, name, kind):
    assert describe_pattern(read_scans(list((shared_data / "lidar").glob(name)))).kind == kind
