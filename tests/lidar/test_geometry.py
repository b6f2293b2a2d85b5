import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from tests.lidar.made_scans import at, settings
from waketrack.core.errors import InputError, SettingsError
from waketrack.lidar.geometry import beam_direction, beams_in_nacelle_frame, nacelle_heading

GROUND = settings(ground_position=(300.0, 40.0, 2.0))


def scada(headings, seconds=None):
    seconds = 60.0 * np.arange(len(headings)) if seconds is None else seconds
    return xr.Dataset({"nacelle_position": ("time", np.array(headings, float))}, {"time": at(seconds)})


def one_beam(azimuth, elevation, chosen, table=None):
    source, direction = beams_in_nacelle_frame(
        at([30]), np.array([azimuth]), np.array([elevation]), chosen, nacelle_heading(table, chosen)
    )
    return source[:, 0], direction[:, 0]


def test_azimuth_is_clockwise_and_elevation_up():
    np.testing.assert_allclose(beam_direction(30, 0), [0.866025, -0.5, 0], atol=1e-6)
    np.testing.assert_allclose(beam_direction(0, 30), [0.866025, 0, 0.5], atol=1e-6)


def test_pitch_raises_the_downstream_beam_and_roll_the_left_one():
    np.testing.assert_allclose(one_beam(0, 1, settings(pitch_offset=2))[1], beam_direction(0, 3), atol=1e-12)
    np.testing.assert_allclose(
        one_beam(270, 0, settings(roll_offset=5))[1], beam_direction(270, 5), atol=1e-12
    )


def test_all_three_mounting_angles_against_scipy():
    chosen = settings(azimuth_offset=170, pitch_offset=3, roll_offset=-7, position=(4, -1, 3))
    source, direction = one_beam(205, 12, chosen)
    mounting = Rotation.from_euler("zxy", [-170, -7, -3], degrees=True)
    np.testing.assert_allclose(direction, mounting.apply(beam_direction(205, 12)), atol=1e-12)
    assert source.tolist() == [4, -1, 3]


def test_in_a_west_wind_east_is_downstream_and_north_is_left():
    source, direction = one_beam(100, 10, GROUND, scada([270, 270]))
    np.testing.assert_allclose(source, [300, 40, -88], atol=1e-9)
    np.testing.assert_allclose(direction, beam_direction(10, 10), atol=1e-12)


def test_in_a_north_wind_east_is_left():
    chosen = settings(ground_position=(300.0, 40.0, 2.0), north_offset=10)
    source, direction = one_beam(160, 0, chosen, scada([350, 350]))
    np.testing.assert_allclose(source, [-40, 300, -88], atol=1e-9)
    np.testing.assert_allclose(direction, beam_direction(-20, 0), atol=1e-12)


def test_heading_passes_through_north_between_the_middles_of_intervals():
    heading = nacelle_heading(scada([350, 10, 10]), GROUND)
    np.testing.assert_allclose(heading.at(at([0, 30, 45, 75, 180])), [350, 350, 355, 5, 10])


def test_heading_bridges_one_missing_row_but_no_outage():
    heading = nacelle_heading(scada([10, np.nan, 30, 30, 80, 80], [0, 60, 120, 180, 900, 960]), GROUND)
    np.testing.assert_allclose(
        heading.at(at([-5, 90, 235, 500, 905, 1030])), [np.nan, 20, 30, np.nan, 80, np.nan]
    )


@pytest.mark.parametrize("table", [None, scada([1, 2]).rename(nacelle_position="vane"), scada([np.nan] * 2)])
def test_a_ground_lidar_needs_the_heading(table):
    with pytest.raises(InputError, match="nacelle_position"):
        nacelle_heading(table, GROUND)


def test_a_ground_lidar_needs_the_hub_height():
    with pytest.raises(SettingsError, match="hub_height"):
        nacelle_heading(scada([1, 2]), settings({"hub_height": None}, ground_position=(1, 2, 3)))


@pytest.mark.parametrize("keys", [{"position": (1, 0, 0), "ground_position": (1, 2, 3)}, {"north_offset": 3}])
def test_keys_of_both_mountings_do_not_mix(keys):
    with pytest.raises(ValidationError, match="ground_position"):
        settings(**keys)


def test_directions_follow_the_convention_all_the_way_round():
    azimuth, elevation = np.meshgrid(np.arange(-720, 721, 7.5), np.arange(-180, 181, 15.0))
    turn, rise = np.radians(azimuth), np.radians(elevation)
    expected = [np.cos(rise) * np.cos(turn), -np.cos(rise) * np.sin(turn), np.sin(rise)]
    np.testing.assert_allclose(beam_direction(azimuth, elevation), expected, atol=1e-14)
