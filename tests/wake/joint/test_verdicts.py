from dataclasses import replace

import numpy as np
import pytest

from tests.wake.joint.tracked import campaign, track
from waketrack.core.flags import BlockStatus

ANGLES = ["wake_angle", "wake_angle_error", "misalignment", "misalignment_error", "origin_y"]


def names(result):
    return [BlockStatus(status).name.lower() for status in result.block_status.values]


def with_speeds(simulated, speeds):
    return replace(simulated, scans=simulated.scans.assign(radial_velocity=speeds))


@pytest.fixture(scope="module")
def eventful():
    return campaign(blocks=4, foggy_blocks=(1,), stopped_blocks=(2,), moved_blocks=(3,), wake_shape="disc")


@pytest.mark.parametrize("method", ["joint", "published"])
@pytest.mark.filterwarnings("ignore:The scan")
def test_each_event_is_named(eventful, method):
    result = track(eventful, scada=True, method=method)
    assert names(result) == ["good", "fog", "turbine_stopped", "good"]
    for name in ANGLES:
        assert result[name].notnull().values.tolist() == [True, False, False, True]


def test_a_value_is_there_exactly_where_its_status_is_good(eventful):
    result = track(eventful)
    assert names(result)[:3] == ["good", "fog", "no_wake"]
    assert (result.centre_y.notnull() == (result.status == 0)).all()
    assert (result.path_y.notnull() == (result.path_status == 0)).all()


@pytest.mark.parametrize(
    "scan", [{}, {"pattern": "ppi", "scan_width": 30, "gates": 30, "stations": (1, 2, 3, 4)}], ids=str
)
@pytest.mark.parametrize("mast", [True, False])
def test_strong_turbulence_behind_a_stopped_turbine_is_no_wake(scan, mast):
    simulated = campaign(blocks=14, stopped_blocks=tuple(range(14)), turbulence_intensity=0.16, **scan)
    result = track(simulated, mast=mast)
    assert result.wake_angle.isnull().all()
    assert (result.status != 0).all()


def test_a_stop_for_half_of_a_block_is_noticed_without_scada():
    running, stopped = campaign(misalignments=(8,)), campaign(misalignments=(8,), stopped_blocks=(0,))
    speeds = running.scans.radial_velocity
    halves = speeds.where(speeds.time < speeds.time.mean(), stopped.scans.radial_velocity)
    assert names(track(with_speeds(running, halves))) == ["no_wake"]


def test_a_minute_of_scans_gives_an_angle_with_a_wide_error():
    simulated = campaign(misalignments=(8,))
    minute = track(replace(simulated, scans=simulated.scans.isel(time=slice(330))))
    assert names(minute) == ["good"]
    assert minute.misalignment_error > 3 * track(simulated).misalignment_error
    assert abs(minute.misalignment - 8) < 2 * minute.misalignment_error


def test_a_flow_that_is_no_wake_of_this_rotor_gets_no_angle():
    simulated = campaign(misalignments=(8,))
    stripes = 1 + 0.5 * np.sin(np.radians(simulated.scans.azimuth) * 25)
    result = track(with_speeds(simulated, simulated.scans.radial_velocity * stripes))
    assert result.wake_angle.isnull().all()


def test_a_beam_that_always_hits_something_does_not_move_the_wake():
    simulated = campaign(misalignments=(8,))
    scans = simulated.scans
    blocked = (scans.azimuth == scans.azimuth[1]) & (scans.elevation == scans.elevation[22])
    assert blocked.any()
    result = track(with_speeds(simulated, scans.radial_velocity.where(~blocked, 12.0)))
    assert result.wake_angle.item() == pytest.approx(simulated.truth.wake_angle.item(), abs=0.6)


def test_a_scan_inside_a_featureless_wake_has_poor_coverage():
    result = track(campaign(misalignments=(-2, 0, 3), wake_shape="disc", scan_width=5))
    assert names(result) == ["poor_coverage"] * 3


def test_without_a_mast_such_a_scan_does_not_deny_the_wake():
    result = track(campaign(misalignments=(-2, 0, 3), wake_shape="disc", scan_width=5), mast=False)
    assert names(result) == ["poor_coverage"] * 3


def test_a_neighbours_wake_through_a_stopped_rotor_gets_no_angle():
    simulated = campaign(blocks=4, stopped_blocks=(0, 1, 2, 3), neighbour_offsets=(0, 0.3, -0.5, 0.8))
    assert track(simulated).misalignment.isnull().all()
