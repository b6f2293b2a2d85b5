"""Errors that all blocks share: height times veer, tilt, the angles' lead. And what is no wake."""

import numpy as np
import pytest
import xarray as xr

from tests.wake.joint.tracked import campaign, rms
from waketrack import BlockStatus, InsufficientDataError, Settings, load_settings, read_scans, track_scans

DIAMETER, MISALIGNMENT = 100.0, 3.0
SECTOR = np.arange(-30, 30.1, 3)
LEVEL = SECTOR, 0 * SECTOR
STACK = np.tile(SECTOR, 3), np.repeat([-7.0, 0, 7], SECTOR.size)
RHI = np.zeros(13), np.arange(-12, 12.1, 2)
WITH_RHI = tuple(np.r_[np.tile(level, 5), upright] for level, upright in zip(LEVEL, RHI, strict=True))
ONE_SWEEP = {"pattern": "ppi", "scan_width": 30, "gates": 40, "snapshot_seconds": 20, "stations": (2, 3, 4)}


def veered_wake(rise, veer):
    """A cosine bell, in air that follows ground which rises by `rise` degrees and veers by `veer` per D."""

    def wind(x, y, z):
        up = z - np.tan(np.radians(rise)) * x
        turn = np.radians(MISALIGNMENT + veer * up)
        radius = np.hypot(y + x * np.tan(turn + 0.15 * np.radians(MISALIGNMENT)), up) / (0.9 + 0.03 * x)
        speed = np.maximum(1 + up, 0.1) ** 0.25 * (
            1 - 0.5 * np.cos(np.pi / 2 * np.minimum(radius, 1) ** 1.5) ** 2
        )
        return speed * np.cos(turn), -speed * np.sin(turn), speed * np.tan(np.radians(rise))

    return wind


def scanned(wind, pattern, lean=0.0, blocks=6):
    """A ray a second, from a lidar that looks `lean` degrees upwards and sways by a quarter of that."""
    seconds = np.arange(600 * blocks)
    azimuth, elevation = (np.resize(each, seconds.size) for each in pattern)
    az, el, pitch = np.radians([azimuth, elevation, lean * (1 + np.sin(seconds / 4) / 4)])
    x, y, z = np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)
    beam = np.array([x * np.cos(pitch) - z * np.sin(pitch), y, x * np.sin(pitch) + z * np.cos(pitch)])[
        ..., None
    ]
    ranges = np.arange(0.5, 5, 0.2)
    speed = 8 * sum(part * along for part, along in zip(wind(*beam * ranges), beam, strict=True))
    speed += np.random.default_rng(0).normal(0, 0.3, speed.shape)
    return xr.Dataset(
        {"radial_velocity": (("time", "gate"), speed), "pitch": ("time", -np.degrees(pitch))},
        {
            "time": np.datetime64("2024-01-01", "ns") + seconds * np.timedelta64(1, "s"),
            "range": ("gate", ranges * DIAMETER),
            "azimuth": ("time", azimuth % 360),
            "elevation": ("time", elevation),
        },
    )


def tracked(scans, stations=(1.5, 2, 2.5, 3, 3.5, 4), **lidar):
    turbine = {"rotor_diameter": DIAMETER, "hub_height": DIAMETER, "thrust_coefficient": 0.75}
    return track_scans(scans, Settings(turbine=turbine, lidar=lidar, tracking={"stations": stations}))


@pytest.mark.parametrize("pattern", [LEVEL, STACK, WITH_RHI], ids=["level", "three elevations", "with RHIs"])
@pytest.mark.parametrize(("rise", "veer"), [(3, 12), (-2, 12), (3, -6)])
def test_sloping_ground_in_veer_makes_no_offset(pattern, rise, veer):
    # A straight line through a level sweep's centres is off by rise * veer * 5.5 / 57.3 / 1.15: up to 3 deg.
    result = tracked(scanned(veered_wake(rise, veer), pattern))
    bias = abs(float(result.misalignment.mean()) - MISALIGNMENT)
    assert bias < 0.6
    assert bias < 2 * result.misalignment_height_error.mean() < 1.3


def test_rhis_give_the_wakes_height_and_leave_the_snapshots_level():
    result = tracked(scanned(veered_wake(-2, 12), WITH_RHI, blocks=1))
    expected = np.tan(np.radians(-2)) * result.station * DIAMETER
    np.testing.assert_allclose(result.path_z[0], expected, atol=3)
    assert result.centre_z.isnull().all() and result.centre_y.notnull().mean() > 0.9


def test_a_recorded_pitch_is_applied_with_its_sign_and_else_allowed_for():
    scans = scanned(veered_wake(0, 10), STACK, lean=-4, blocks=1)
    for sign, rise in {-1: 0, None: 4}.items():
        height = tracked(scans, pitch_sign=sign).path_z.sel(station=3)
        assert np.degrees(float(height[0]) / 300) == pytest.approx(rise, abs=0.7)
    scans = scanned(veered_wake(0, 10), LEVEL, lean=-4, blocks=1)
    unknown, ignored = (tracked(scans, pitch_sign=sign) for sign in (None, 0))
    assert unknown.misalignment_height_error > 1.5 * ignored.misalignment_height_error
    assert abs(unknown.misalignment - MISALIGNMENT) < 2 * unknown.misalignment_height_error


def test_an_unknown_lead_counts_only_in_a_scan_that_sweeps_one_way():
    def error(pattern, shift):
        scans = scanned(veered_wake(0, 0), pattern, blocks=1)
        scans["azimuth_to_middle"] = "time", np.full(scans.sizes["time"], shift)
        return float(tracked(scans).misalignment_angle_lead_error[0])

    assert error(LEVEL, 0.0) == 0
    with pytest.warns(match="angle_lead"):
        assert error(LEVEL, np.nan) == pytest.approx(1.5 / 1.15)
        assert error((np.r_[SECTOR, SECTOR[::-1]], np.zeros(42)), np.nan) < 0.1


@pytest.mark.parametrize("pattern", [LEVEL, STACK, (2 * SECTOR, 0 * SECTOR)], ids=["level", "stack", "wide"])
@pytest.mark.filterwarnings("ignore:No thrust coefficient")
@pytest.mark.parametrize("stations", [(0.5, 0.6, 0.8, 1), (0.5, 1, 1.5, 2)])
def test_an_induction_zone_is_no_wake_whatever_the_signs(pattern, stations):
    def ahead(x, y, z):
        # Troldborg and Meyer Forsting's self-similar zone, seen mirrored, as with flip_sign.
        half = np.sqrt(0.587 * (1.32 + 4 * x**2)) / 2
        slowed = 0.35 * (1 - x / np.hypot(x, 0.5)) / np.cosh(np.sqrt(2) * np.hypot(y, z) / half) ** (8 / 9)
        return 1 - slowed, 0.05 - slowed * y / 2, -slowed * z / 2

    settings = Settings(turbine={"rotor_diameter": DIAMETER}, tracking={"stations": stations})
    result = track_scans(scanned(ahead, pattern, blocks=1), settings)
    assert result.wake_angle.isnull().all() and (result.block_status != BlockStatus.GOOD).all()


@pytest.mark.parametrize("lidar", [{}, {"azimuth_offset": 180}, {"azimuth_offset": 180, "flip_sign": True}])
def test_fixed_beams_are_refused_before_any_advice(shared_data, lidar):
    settings = load_settings(shared_data / "faults/verdict/four-beams/campaign.toml", {"lidar": lidar})
    with pytest.raises(InsufficientDataError, match="4 fixed beams"):
        track_scans(read_scans(settings.lidar.files, settings.lidar), settings)


@pytest.mark.parametrize("sweeps", [1, 4])
def test_a_few_sweeps_give_an_angle_whose_error_holds_the_meandering(sweeps):
    simulated = campaign(blocks=10, **ONE_SWEEP)
    seconds = (simulated.scans.time.values - simulated.truth.block.values[0]) / np.timedelta64(1, "s") % 600
    few = simulated.scans.isel(time=(seconds >= 200) & (seconds < 200 + 20 * sweeps))
    result = track_scans(few, simulated.settings).reindex(block=simulated.truth.block)
    error = result.misalignment - simulated.truth.misalignment
    assert error.count() >= 8
    assert 0.5 < rms(error / result.misalignment_error) < 1.4
