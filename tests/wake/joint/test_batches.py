"""Blocks are fitted together, and none may feel the others."""

from dataclasses import replace

import numpy as np
import pytest

from tests.wake.joint.tracked import campaign
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.lidar import clean_scans, station_points
from waketrack.lidar.inflow import mast_inflow
from waketrack.wake.joint import scan
from waketrack.wake.joint.method import track_joint

NEIGHBOURS = {"neighbour_offsets": (3, 0.5, -0.5, 3, 0.8, 3, 3, 0), "stopped_blocks": (3,)}
LOPSIDED = {"lopsided": True, "veer": 12, "shear": 0.3, "origin": (11.6, 0), "snapshot_seconds": 47}
PPI = {"pattern": "ppi", "scan_width": 30, "gates": 40, "snapshot_seconds": 20, "stations": (2, 3)}


def spoilt_points(simulated, stations):
    """With holes, a block that lacks a station, one that is mostly lost and one without any direction."""
    settings = simulated.settings
    points = station_points(clean_scans(simulated.scans, settings.lidar), settings, stations)
    speed, beam, direction = points.speed.copy(), points.beam.copy(), points.direction.copy()
    chance = np.random.default_rng(0).random(speed.shape)
    speed[chance < np.select([points.block == 5, points.block == 1], [0.9, 0.2], 0.02)[:, None, None]] = (
        np.nan
    )
    speed[points.block == 2, 1:2] = np.nan
    blind = points.block == 6
    speed[blind], beam[blind], direction[blind] = np.nan, -1, np.nan
    return replace(points, speed=speed, beam=beam, direction=direction)


@pytest.mark.parametrize(
    "scenario", [NEIGHBOURS, LOPSIDED, PPI], ids=["neighbours", "lopsided", "one station"]
)
def test_unlike_blocks_come_out_to_the_last_bit_as_they_do_alone(scenario, monkeypatch):
    simulated = campaign(blocks=8, **scenario)
    points = spoilt_points(simulated, (2,) if scenario is PPI else simulated.settings.tracking.stations)
    mast = mast_inflow(simulated.mast, points.blocks, simulated.settings)
    mast.hub_speed[4] = np.nan

    def tracked():
        found = vars(track_joint(points, mast, simulated.settings))
        return found.pop("variables") | found

    together = tracked()
    monkeypatch.setattr(scan, "_MOST_BLOCKS", 1)
    for name, alone in tracked().items():
        np.testing.assert_array_equal(together[name], alone, err_msg=name)
    assert (together["block_status"][[0, 1, 2, 4]] == BlockStatus.GOOD).all()
    assert (together["block_status"][[5, 6]] == BlockStatus.POOR_COVERAGE).all()
    assert (together["status"][points.block == 6] == FitStatus.TOO_FEW_POINTS).all()


def test_scipy_finds_the_same_angles_and_centres():
    simulated = campaign(blocks=2, snapshot_seconds=100)
    settings = simulated.settings
    points = station_points(
        clean_scans(simulated.scans, settings.lidar), settings, settings.tracking.stations
    )
    mast = mast_inflow(simulated.mast, points.blocks, settings)
    slow = settings.model_copy(update={"tracking": settings.tracking.model_copy(update={"solver": "scipy"})})
    ours, theirs = (track_joint(points, mast, each).variables for each in (settings, slow))
    for name in ("wake_angle", "centre_y"):
        assert np.nanmax(abs(ours[name] - theirs[name]) / ours[f"{name}_error"]) < 0.3
