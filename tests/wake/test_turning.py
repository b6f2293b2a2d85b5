"""Following the wake while the nacelle turns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from waketrack import load_settings, read_scada, read_scans, track_scans
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import TrackingSettings
from waketrack.io.lidar.model import to_dataset
from waketrack.scada.resample import resample_means
from waketrack.simulate import Scenario
from waketrack.simulate.campaign import SECONDS, campaign_settings
from waketrack.simulate.flow import COURSE_SECONDS, Course, block_conditions, block_flow
from waketrack.simulate.scanner import build_scanner, scan_block
from waketrack.wake.operation import turning_blocks

pytestmark = pytest.mark.filterwarnings("ignore:The scan", "ignore:Without a mast")

START, BLOCK = np.datetime64("2024-06-01", "ns"), np.timedelta64(600, "s")
SECTOR = {"pattern": "ppi", "beams": (31, 1), "scan_width": 32, "stations": (1.5, 2, 2.5, 3), "gates": 24}


def turn(at, degrees, first=355.0):
    """A heading that turns at half a degree a second, and by default through north."""
    return first + np.sign(degrees) * np.clip((COURSE_SECONDS - at) / 2, 0, abs(degrees))


def log(heading):
    time = START + (COURSE_SECONDS * 1e9).astype("m8[ns]")
    return xr.Dataset({"nacelle_position": ("time", heading % 360)}, {"time": time})


class Turning:
    """One simulated block with this wind direction and heading."""

    def __init__(self, wind, heading, **changes):
        scenario = Scenario(blocks=1, turbulence_intensity=0.04, veer=0, **changes)
        course = Course(wind + 0 * heading, heading)
        self.flow = block_flow(scenario, replace(next(block_conditions(scenario)), course=course))
        self.scans = to_dataset(scan_block(scenario, build_scanner(scenario), self.flow))
        self.settings, self.log = campaign_settings(scenario), log(heading)
        self.true = self.flow.mean_misalignment()

    def track(self, scada=None, scans=None, **tracking):
        tracking = self.settings.tracking.model_copy(update=tracking)
        settings = self.settings.model_copy(update={"tracking": tracking})
        return track_scans(self.scans if scans is None else scans, settings, None, scada or self.log)


@pytest.fixture(scope="module")
def late_turn():
    return Turning(367.0, turn(400, 16), **SECTOR)


@pytest.mark.parametrize("method", ["joint", "published"])
def test_misalignment_is_the_mean_of_wind_minus_heading(late_turn, method):
    # 12 degrees for 400 s, then down to -4 in 32 s.
    assert late_turn.true == pytest.approx(7.1, abs=0.6)
    result = late_turn.track(method=method)
    assert result.misalignment.item() == pytest.approx(late_turn.true, abs=0.5 if method == "joint" else 1.2)
    assert result.nacelle_movement.item() == pytest.approx(16)


@pytest.mark.parametrize("method", ["joint", "published"])
def test_each_centre_is_in_the_nacelle_frame_of_its_moment(late_turn, method):
    result = late_turn.track(method=method)
    seconds = (result.time.values - START) / np.timedelta64(1, "s")
    true = late_turn.flow.centres(seconds, result.station.values * 116)[..., 0]
    assert np.ptp(true[:, -1]) > 100
    assert result.centre_y.notnull().mean() > 0.9
    assert np.sqrt(np.nanmean((result.centre_y.values - true) ** 2)) < 9


def test_the_grid_follows_a_turn_the_other_way():
    block = Turning(-5.0, turn(150, -12, first=4.0))
    assert block.track().misalignment.item() == pytest.approx(block.true, abs=0.6)


def test_a_nacelle_that_keeps_up_with_the_wind_is_followed_too():
    heading = turn(100, 10) + turn(250, 10, 0) + turn(400, 10, 0)
    block = Turning(358 + COURSE_SECONDS / 20, heading, **SECTOR)
    result = block.track()
    assert abs(result.misalignment.item() - block.true) < min(1.2, 2 * result.misalignment_error.item())


def test_a_turn_that_the_lidar_missed_counts_and_widens_the_error(late_turn):
    result = late_turn.track(scans=late_turn.scans.sel(time=slice(None, START + BLOCK * 6 // 10)))
    assert result.misalignment.item() == pytest.approx(late_turn.true, abs=1)
    assert result.misalignment_error.item() > 2


def test_only_a_coarse_log_or_the_users_limit_rejects(late_turn):
    minutes = late_turn.track(resample_means(late_turn.log, 60))
    assert minutes.misalignment.item() == pytest.approx(late_turn.true, abs=0.6)
    assert late_turn.track(max_nacelle_movement=17).block_status == BlockStatus.GOOD
    for result in (
        late_turn.track(resample_means(late_turn.log, 300)),
        late_turn.track(max_nacelle_movement=15),
    ):
        assert result.block_status == BlockStatus.NACELLE_MOVED
        assert result.misalignment.isnull().all()
    assert TrackingSettings.model_validate_json('{"max_nacelle_movement": 2.0}').max_nacelle_movement == 2


def test_heading_survives_steps_spikes_and_gaps():
    clean = turn(200, 12)
    rough = np.round(clean / 0.55) * 0.55
    rough[810:812] = 180  # a logger's mean of 359 and 1
    rough[900:1000] = np.nan
    (found,) = turning_blocks(log(rough), np.array([START]), BLOCK).values()
    assert found.at(SECONDS) == pytest.approx((clean - clean[600:].mean())[600:-1], abs=1.1)
    assert not found.beyond_following


@pytest.mark.parametrize(("degrees", "gap"), [(12, slice(700, 1100)), (70, slice(0))])
def test_a_turn_hidden_in_a_gap_or_out_of_sight_is_not_followed(degrees, gap):
    heading = turn(200, degrees)
    heading[gap] = np.nan
    assert turning_blocks(log(heading), np.array([START]), BLOCK)[0].beyond_following


def test_manoeuvres_in_a_large_eddy_simulation_whatever_the_chunks(shared_data):
    folder = shared_data / "campaigns/flow_yawing"
    settings = load_settings(folder / "campaign.toml")
    scans = read_scans(settings.lidar.files, settings.lidar)
    scada = read_scada(settings.scada.files, settings.scada)
    whole = track_scans(scans, settings, None, scada)
    error = whole.misalignment.values - pd.read_csv(folder / "blocks.csv").misalignment.values
    assert np.sqrt(np.mean(error**2)) < 0.6

    start = whole.block.values[3]
    near = {"time": slice(start - BLOCK, None)}
    part = track_scans(scans.sel(near), settings, None, scada.sel(near), start=start, end=start + BLOCK)
    assert np.array_equal(part.centre_y, whole.centre_y.sel(time=part.time), equal_nan=True)
