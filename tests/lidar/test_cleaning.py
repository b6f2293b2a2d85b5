import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from waketrack.core.errors import SettingsError, WaketrackWarning
from waketrack.core.flags import Rejection
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scans
from waketrack.lidar.cleaning.filters import check_sign, clean_scans, count_rejections
from waketrack.lidar.cleaning.kernels import find_neighbours
from waketrack.simulate import Scenario, simulate_campaign


def wake_scans(depth=0.6, meander=10.0, width=45.0, turbulence=0.08, minutes=10, level=-12.0, step=2.0):
    """PPI sweeps through a flat-topped, meandering wake in a 10 m/s wind; `deficit` is the truth."""
    random = np.random.default_rng(4)
    beams = np.arange(-30, 30.1, step)
    ray = np.arange(minutes * 300)
    azimuth, ranges = beams[ray % len(beams)], 100.0 + 25 * np.arange(12)
    centre = meander * np.sin(ray / 83) * np.cos(ray / 211)
    y = -np.sin(np.radians(azimuth))[:, None] * ranges
    deficit = depth * np.exp(-(((y - centre[:, None]) / width) ** 4))
    eddies = gaussian_filter(random.normal(size=y.shape), 1.0)
    speed = 10 * (1 - deficit + turbulence * eddies / eddies.std()) * np.cos(np.radians(azimuth))[:, None]
    both = ("time", "gate")
    return xr.Dataset(
        {
            "radial_velocity": (both, speed + random.normal(0, 0.1, y.shape)),
            "cnr": (both, level - ranges / 100 + random.normal(0, 1.5, y.shape)),
            "deficit": (both, deficit),
        },
        {
            "time": np.datetime64("2024-06-29T00:00", "ns") + ray * np.timedelta64(200, "ms"),
            "azimuth": ("time", azimuth % 360),
            "elevation": ("time", 0.0 * ray),
            "range": ("gate", ranges),
        },
    )


def spoil(scans, share, speed, cnr_change, seed=0):
    """Give a random share of the gates speeds within two limits and another CNR; return which."""
    random = np.random.default_rng(seed)
    hit = random.random(scans.cnr.shape) < share
    scans.radial_velocity.values[hit] = random.uniform(*speed, hit.sum())
    scans.cnr.values[hit] += cnr_change
    return hit


def reasons(scans, **settings):
    return clean_scans(scans, LidarSettings(**settings)).rejection.values


def test_limits_and_flags():
    scans = wake_scans(minutes=1).assign(vendor_flag=lambda s: xr.zeros_like(s.cnr, "int8"))
    scans.radial_velocity[0, 1], scans.vendor_flag[0, 2] = np.nan, 1
    scans.cnr[0, 3:8] = [-22.1, -22, -5, -4.9, np.nan]
    before = scans.copy(deep=True)
    cleaned = clean_scans(scans, LidarSettings(cnr_min=-22, cnr_max=-5, range_min=110, density_filter=False))
    found = [Rejection(reason).name for reason in cleaned.rejection.values[0, :8]]
    assert found == [
        "BLIND_ZONE",
        "MISSING",
        "VENDOR_FLAG",
        "LOW_CNR",
        "KEPT",
        "KEPT",
        "HARD_TARGET",
        "MISSING",
    ]
    assert cleaned.radial_velocity.equals(scans.radial_velocity.where(cleaned.rejection == 0))
    assert count_rejections(cleaned)["vendor_flag"] == 1
    assert reasons(scans, use_vendor_flags=False)[0, 2] == Rejection.KEPT
    assert scans.identical(before)


@pytest.mark.parametrize("level", [-25, 15])
@pytest.mark.parametrize(
    ("share", "speed", "change", "reason", "switch"),
    [
        (0.2, (-20, 20), -12, Rejection.LOW_CNR, "noise_filter"),
        (0.02, (-0.2, 0.2), 15, Rejection.HARD_TARGET, "hard_target_filter"),
        (0.02, (-8, -3), 15, Rejection.BLADE, "blade_filter"),
        (0.002, (18, 35), 0, Rejection.SPIKE, "spike_filter"),
    ],
)
def test_each_fault_is_found_on_any_cnr_scale(level, share, speed, change, reason, switch):
    scans = wake_scans(level=level)
    hit = spoil(scans, share, speed, change)
    found = reasons(scans)
    assert np.mean(found[hit] == reason) > 0.95
    assert np.mean(found[~hit] != Rejection.KEPT) < 0.005
    assert reason not in reasons(scans, **{switch: False})


def test_a_mast_in_every_sweep_and_a_wall_across_all():
    scans = wake_scans()
    target = np.zeros(scans.cnr.shape, bool)
    target[scans.azimuth.values == 10, 4:6] = target[:, 11] = True
    scans.radial_velocity.values[target], scans.cnr.values[target] = 0.05, 5
    np.testing.assert_array_equal(reasons(scans) == Rejection.HARD_TARGET, target)


def test_gates_beyond_reach_are_removed_even_without_cnr():
    scans = wake_scans().drop_vars("cnr")
    scans.radial_velocity[:, 9:] = np.random.default_rng(0).uniform(-20, 20, (3000, 3))
    kept = reasons(scans) == Rejection.KEPT
    assert not kept[:, 9:].any()
    assert kept[:, :9].mean() > 0.995
    with pytest.warns(WaketrackWarning, match="no CNR"):
        reasons(scans, cnr_min=-20)


@pytest.mark.parametrize(("speed", "cnr"), [(0, -30), (-19.4, -33), (None, -60)])
def test_what_is_written_for_no_signal_is_no_steady_wind(speed, cnr):
    scans = wake_scans()
    empty = (abs(np.sin(np.radians(scans.azimuth))) * scans.range > 60).values
    scans.cnr.values[empty] = cnr
    scans.radial_velocity.values[empty] = 3 + scans.deficit.values[empty] if speed is None else speed
    found = reasons(scans)
    assert (found[empty] != Rejection.KEPT).all()
    assert np.mean(found[~empty] != Rejection.KEPT) < 0.005


def test_hard_targets_in_fog_are_no_calm_air():
    scans = simulate_campaign(
        Scenario(blocks=1, foggy_blocks=(0,), snapshot_seconds=30, hard_targets=0.02)
    ).scans
    echoes = scans.cnr.values > np.median(scans.cnr) + 15
    assert echoes.sum() > 50 and (clean_scans(scans).rejection.values[echoes] == Rejection.HARD_TARGET).all()


def test_clear_air_among_noise_is_no_blade():
    scans = wake_scans()
    noise = ((abs(np.sin(np.radians(scans.azimuth))) > 0.15) & (scans.range > 150)).values
    scans.cnr.values[noise] = -30
    scans.radial_velocity.values[noise] = np.random.default_rng(0).uniform(-38, 38, noise.sum())
    assert np.mean(reasons(scans, cnr_min=-35)[~noise] == Rejection.BLADE) < 0.05


def test_density_filter_finds_what_is_too_small_for_a_spike():
    scans = wake_scans(turbulence=0.02, meander=0)
    hit = np.random.default_rng(0).random(scans.cnr.shape) < 0.003
    scans.radial_velocity.values[hit] += 2.5
    scans.cnr.values[hit] -= 5
    assert np.mean(reasons(scans)[hit] == Rejection.LOW_DENSITY) > 0.8
    assert np.mean(reasons(scans, density_filter=False)[hit] != Rejection.KEPT) < 0.1


WAKES = {
    "usual": {},
    "standing still": {"depth": 1.0},
    "flowing back": {"depth": 1.15},
    "meandering widely": {"depth": 0.8, "meander": 80},
    "one beam wide": {"depth": 0.7, "width": 10, "step": 10, "meander": 3},
    "very turbulent": {"turbulence": 0.25},
}


@pytest.mark.parametrize("case", WAKES)
def test_the_wake_is_not_removed(case):
    scans = wake_scans(**WAKES[case])
    cleaned = clean_scans(scans)
    core = (scans.deficit > 0.5 * scans.deficit.max()).values
    assert np.mean(cleaned.rejection.values[core] != Rejection.KEPT) < 0.01
    assert np.nanmean(cleaned.radial_velocity.values[core]) == pytest.approx(
        scans.radial_velocity.values[core].mean(), abs=0.02
    )


@pytest.mark.parametrize("case", [{"thrust_coefficient": 0.95}, {"turbulence_intensity": 0.2}])
def test_the_simulators_wake_is_not_removed(case):
    scans = simulate_campaign(Scenario(blocks=1, wind_speed_spread=0, hard_targets=0, **case)).scans
    axial = scans.radial_velocity / np.cos(np.radians(scans.azimuth)) / np.cos(np.radians(scans.elevation))
    wake = ((axial < 5) & (scans.cnr > -16)).values
    assert wake.sum() > 2000
    assert np.mean(reasons(scans)[wake] != Rejection.KEPT) < 0.002


def test_a_wake_that_passes_only_briefly_is_not_removed():
    scans, visit = wake_scans(depth=0), slice(1500, 1531)
    passing = wake_scans(depth=0.7).isel(time=visit)
    scans.radial_velocity[visit] = passing.radial_velocity
    assert np.mean(reasons(scans)[visit][passing.deficit.values > 0.3] != Rejection.KEPT) < 0.03


def test_a_still_wake_in_a_spell_of_haze_is_no_hard_target():
    scans = wake_scans(depth=1.0)
    scans.cnr[2000:] += 15
    assert np.mean(reasons(scans)[2000:] != Rejection.KEPT) < 0.01


@pytest.mark.parametrize("thinning", [1, 20])
def test_outcome_ignores_other_periods_and_far_gates(thinning):
    scans = wake_scans(minutes=30)
    for seed, fault in enumerate([(0.1, (-20, 20), -12), (0.01, (-3, 3), 15), (0.01, (-5, 15), 0)]):
        spoil(scans, *fault, seed=seed)
    scans.cnr.values[spoil(scans, 0.05, (-19.4, -19.4), 0, seed=3)] = -33
    scans = scans.isel(time=slice(None, None, thinning))
    whole = clean_scans(scans).rejection
    middle = {"time": slice("2024-06-29T00:10", "2024-06-29T00:19")}
    for gates in (1, 5, 12):
        part = scans.sel(time=slice("2024-06-29T00:09", "2024-06-29T00:23")).isel(gate=slice(gates))
        for variant in (part, part.pad(gate=(0, 3))):
            found = clean_scans(variant).rejection.sel(middle)
            np.testing.assert_array_equal(found[:, :gates], whole.sel(middle)[:, :gates])


def test_wrong_sign_names_the_setting_that_mends_it():
    scans = wake_scans(depth=1.15, minutes=1)
    check_sign(scans.radial_velocity.values)
    backwards = scans.assign(radial_velocity=-scans.radial_velocity)
    with pytest.raises(SettingsError, match="flip_sign = true"):
        check_sign(clean_scans(backwards).radial_velocity.values)
    settings = LidarSettings(flip_sign=True)
    mended = clean_scans(backwards, settings)
    assert mended.equals(clean_scans(scans))
    assert clean_scans(mended, settings).radial_velocity.mean() > 0


@pytest.mark.parametrize("cnr_min", [None, -17])
def test_simulated_campaign_loses_its_faults_only(shared_data, cnr_min):
    scans = read_scans(shared_data / "campaigns/turbulent/scans.nc")
    kept, cnr = reasons(scans, cnr_min=cnr_min) == Rejection.KEPT, scans.cnr.values
    assert not kept[cnr > 1].any()
    assert kept[cnr < -20].mean() < 1e-3
    assert kept[(cnr > -16) & (cnr < -2)].mean() > 0.999


@pytest.mark.parametrize("name", ["steady", "les_grid20", "les_grid30", "les_ppi"])
def test_faultless_campaigns_lose_nothing(shared_data, name):
    scans = read_scans(shared_data / "campaigns" / name / "scans.nc")
    assert clean_scans(scans).radial_velocity.equals(scans.radial_velocity)


def test_noise_floor_agrees_with_the_windcubes_own_verdict(shared_data):
    scans = read_scans(shared_data / "lidar/*_ppi_275_100m.nc")
    kept, rejected = reasons(scans, use_vendor_flags=False) == Rejection.KEPT, scans.vendor_flag.values == 1
    assert kept[~rejected].mean() > 0.95
    assert kept[rejected & (abs(scans.radial_velocity.values) > 12)].mean() < 0.01


@pytest.mark.filterwarnings("ignore:.*(axes|time stamp)")
def test_blade_returns_in_a_real_rosette(shared_data):
    scans = read_scans(shared_data / "lidar/Spinner*")
    blade = scans.radial_velocity.values < 5
    kept = reasons(scans) == Rejection.KEPT
    assert kept[~blade].all()
    assert kept[blade].mean() < 0.55
    np.testing.assert_array_equal(reasons(scans, blade_speed=4) != Rejection.KEPT, blade)


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_are_the_nearest_in_direction_of_the_rays_around(seed):
    rng = np.random.default_rng(seed)
    directions = np.vstack([np.ones(100), rng.normal(0, 0.25, (2, 100))])
    directions = (directions / np.linalg.norm(directions, axis=0)).astype(np.float32)
    directions[:, 40] = np.nan
    seconds = np.cumsum(rng.choice([1, 1, 1, 25], 100))
    for ray, found in enumerate(find_neighbours(directions, seconds * 10**9).tolist()):
        others = [
            other
            for other in range(100)
            if 0 < abs(other - ray) <= 8 and abs(seconds[other] - seconds[ray]) <= 60
        ]
        angles = np.degrees(np.arccos(directions[:, ray].astype(float) @ directions[:, others]))
        nearest = sorted(angles[angles < 20])[:4]
        assert found[len(nearest) :] == [ray] * (4 - len(nearest))
        assert [angles[others.index(each)] for each in found[: len(nearest)]] == pytest.approx(
            nearest, abs=0.1
        )
