import numpy as np
import pandas as pd
import pytest

from tests.wake.ground.farms import START, Farm
from waketrack import (
    BlockStatus,
    SettingsError,
    WaketrackWarning,
    angle_table,
    bin_paths,
    offset_table,
    track_scans,
)
from waketrack.wake.ground.fit import whitening
from waketrack.wake.ground.model import WAKE, WakePoints
from waketrack.wake.provenance import settings_of
from waketrack.wake.statistics.analysis import wake_statistics

# The wind that carries T2's wake onto T4.
IN_LINE = (287.0, 285.0)


def statuses(result, name):
    return {BlockStatus(each).name for each in result.block_status.sel(turbine=name).values}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return Farm(tmp_path_factory.mktemp("farm"), blocks=4, vane_offsets={"T1": 9, "T3": -5})


@pytest.fixture(scope="module")
def result(farm):
    return farm.track()


def test_every_misalignment_is_found_within_its_error(farm, result):
    errors = farm.errors(result)
    assert errors.count() == 16
    assert np.sqrt((errors**2).mean()) < 0.7
    assert 0.4 < np.sqrt(((errors / result.misalignment_error) ** 2).mean()) < 1.4


def test_paths_and_centres_lie_in_each_turbines_own_frame(farm, result):
    found, x = result.sel(turbine="T1", station=3.0), np.full(2, 3.0)
    seconds = (found.time.values - START) / np.timedelta64(1, "s")
    true = []
    for block, within in zip(*np.divmod(seconds, 600), strict=True):
        flow = farm.flows[int(block)]
        # T1 is met early in each of the snapshot's two sweeps.
        aside = flow.wake_centre(0, x, within + np.array([-27.0, 3.0])).mean()
        true.append(116 * (aside - 3 * np.tan(np.radians(flow.yaw[0]))))
    assert (found.path_y < -20).all()
    assert np.sqrt(np.mean((found.centre_y.values - true) ** 2)) < 0.07 * 116
    both = pd.DataFrame({"found": found.centre_y.values, "true": true})
    meander = both - both.groupby(seconds // 600).transform("mean")
    assert meander.found.corr(meander.true) > 0.6


def test_the_mean_wakes_carry_the_thrust_and_recover(result):
    found = wake_statistics(result, "turbine")
    assert len(found.groups) > 1
    for group in found.groups:
        (alone,) = wake_statistics(result.sel(turbine=group.bins["turbine"])).groups
        assert alone.stations[1].depth == group.stations[1].depth == pytest.approx(0.55, abs=0.08)
        assert group.stations[1].width == pytest.approx(0.45, abs=0.05)
    (pooled,) = wake_statistics(result).groups
    assert pooled.implied_thrust == pytest.approx(pooled.given_thrust, abs=0.1)
    assert pooled.stations[-1].depth < 0.8 * pooled.stations[1].depth


def test_one_turbine_is_a_result_like_any_other(farm):
    farm.layout["rotor_diameter"] = [116, 116, 120, 116]
    one = farm.track(north_offsets={"T3": 1.5}).sel(turbine="T3")
    del farm.layout["rotor_diameter"]
    settings = settings_of(one)
    assert settings.lidar.ground_position == (-810.0, 430.0, 2.0)
    assert (settings.turbine.rotor_diameter, settings.lidar.north_offset) == (120, 1.5)
    assert settings.scada.turbine == "T3" and settings.farm.layout is None
    assert float(offset_table(one).wake_angle) == pytest.approx(float(one.wake_angle.mean()), abs=1.0)
    binned = bin_paths(one, farm.scada["T3"], width=90)
    assert settings_of(binned).turbine.rotor_diameter == 120
    assert float(angle_table(binned).wake_angle[0]) < 0


def test_a_headings_north_error_goes_into_the_misalignment_and_not_the_wakes_direction(farm, result):
    turned = farm.track(north_offsets={"T2": 3.0}, north_uncertainty=0.5, mounting_uncertainty=1.2)
    change = (turned.misalignment - result.misalignment).mean("block").values
    assert change == pytest.approx([0, -3 / 1.13, 0, 0], abs=0.15)
    assert np.abs(turned.wake_direction - result.wake_direction).max() < 0.3
    assert turned.misalignment_mounting_error.values == pytest.approx(1.3 / 1.166, abs=0.01)


def test_without_scada_the_wakes_compass_direction_is_given(farm):
    result = farm.track(scada=None)
    assert (result.block_status == BlockStatus.NO_HEADING).all() and not result.misalignment.count()
    # Thrust turns a wake beyond the wind by up to a sixth of the misalignment.
    skew = result.wake_direction - farm.truth.wind_direction
    assert np.abs(skew - 0.1 * farm.truth.misalignment).max() < 1.5
    assert np.abs(result.wind_direction - farm.truth.wind_direction).max() < 1.5


def test_a_heading_that_is_no_compass_heading_gives_no_angle(farm):
    with pytest.warns(WaketrackWarning, match="heading of T2 is more than 45 degrees"):
        result = farm.track(north_offsets={"T2": 130.0})
    assert statuses(result, "T2") == {"NO_HEADING"} and statuses(result, "T1") == {"GOOD"}


def test_the_wrong_sign_is_refused(farm):
    with pytest.raises(SettingsError, match="flip_sign"):
        farm.track(flip_sign=True)


def test_overlapping_wakes_are_shared_out(tmp_path):
    farm = Farm(tmp_path, wind_directions=IN_LINE, vane_offsets={"T2": -6, "T4": 8})
    errors = farm.errors(farm.track())
    assert errors.count() == 8 and np.abs(errors).max() < 1.5


@pytest.mark.parametrize(("stopped", "running"), [("T2", "T4"), ("T4", "T2")])
def test_a_stopped_turbine_is_not_given_the_wake_in_line_with_it(tmp_path, stopped, running):
    farm = Farm(tmp_path, wind_directions=IN_LINE, stopped={stopped: (0, 1)})
    assert statuses(farm.track(), stopped) == {"TURBINE_STOPPED"}
    unlogged = farm.track("headings")
    assert statuses(unlogged, stopped) == {"NO_WAKE"} and statuses(unlogged, running) == {"GOOD"}
    assert np.abs(farm.errors(unlogged)).max() < 1.5


def test_the_wake_of_an_unlisted_turbine_is_given_to_no_other(tmp_path):
    farm = Farm(tmp_path, wind_directions=IN_LINE, stopped={"T4": (0, 1)})
    farm.layout = farm.layout.drop("T2")
    assert not farm.track("headings").misalignment.sel(turbine="T4").count()


def test_a_turbine_in_the_wrong_place_gets_no_angle(tmp_path):
    farm = Farm(tmp_path)
    farm.layout.loc["T2", "north"] += 50
    result = farm.track()
    assert statuses(result, "T2") == {"POOR_FIT"} and statuses(result, "T3") == {"GOOD"}


def test_turbines_outside_the_sector_are_out_of_view(tmp_path):
    result = Farm(tmp_path, sector=(80, 100)).track()
    assert statuses(result, "T1") == statuses(result, "T3") == {"OUT_OF_VIEW"}
    assert statuses(result, "T2") == {"GOOD"}


def test_wind_across_the_beams_and_towards_the_lidar(tmp_path):
    farm = Farm(tmp_path, wind_directions=(175.0, 92.0), ranges=(300, 2000), elevations=(4.0, 7.0))
    result = farm.track()
    assert result.block_status.sel(turbine="T2").values.tolist() == [
        BlockStatus.ACROSS_BEAMS,
        BlockStatus.GOOD,
    ]
    assert np.abs(farm.errors(result)).max() < 2


def test_fog_is_named(tmp_path):
    farm = Farm(tmp_path, blocks=1)
    assert statuses(farm.track(cnr_min=-8.5), "T2") == {"FOG"}


def test_derivatives_match_differences():
    random = np.random.default_rng(0)
    x, y, z = random.uniform([-2, -1, -0.8], [16, 1, 0.8], (300, 3)).T
    points, (usual, spread) = WakePoints(x, y, z), np.transpose(list(WAKE.values()))
    p, steps = random.normal(usual, spread / 2), 1e-6 * np.eye(len(WAKE))
    differences = [(points.section(p + h).deficit - points.section(p - h).deficit) / 2e-6 for h in steps]
    assert points.section(p, derivatives=True).derivatives == pytest.approx(np.array(differences), abs=1e-6)


def test_whitening_makes_correlated_streaks_independent():
    place = np.random.default_rng(0).uniform(0, [10, 5, 1], (400, 3))
    apart = np.linalg.norm((place[:, None] - place) / [4.0, 1.0, 0.7], axis=-1)
    white = whitening(place, np.ones(400)).toarray()
    covariance = white @ (np.exp(-apart) + 0.06 * np.eye(400)) @ white.T
    assert np.diag(covariance) == pytest.approx(1, abs=1e-3)
    assert np.sqrt(np.mean((covariance - np.eye(400)) ** 2)) < 0.02


def test_single_sweeps_get_errors_that_hold_the_meandering(farm, result):
    # A pass over both elevations takes 59.2 s; one is kept in each block.
    passes = np.arange(farm.scans.sizes["time"]) // 148
    brief = farm.scans.isel(time=np.isin(passes, [4, 14, 24, 34]))
    found = track_scans(brief, farm.settings(), scada=farm.scada)
    errors = farm.errors(found)
    assert errors.count() == 16 and (found.snapshots == 1).all()
    assert (found.misalignment_error > 2 * result.misalignment_error).all()
    assert 0.4 < np.sqrt(((errors / found.misalignment_error) ** 2).mean()) < 1.3


def test_one_elevation_in_veer_leaves_an_error_common_to_all_blocks(tmp_path, result):
    found = Farm(tmp_path, blocks=1, veer=12, elevations=(3.0,)).track()
    assert (found.misalignment_height_error > 2 * result.misalignment_height_error.mean("block")).all()


def test_north_offsets_match_names_as_layouts_do(farm):
    found = farm.track(north_offsets={"t02": 3.0})
    assert found.north_offset.values.tolist() == [0, 3, 0, 0]
    assert settings_of(found.sel(turbine="T2")).lidar.north_offset == 3
    with pytest.raises(SettingsError, match=r"'T9'.*north_offsets.*'T1', 'T2', 'T3' and 'T4'"):
        farm.track(north_offsets={"T9": 3.0})
