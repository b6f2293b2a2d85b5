import numpy as np
import pytest

from tests.wake.fields import flat_top, grid, settings
from waketrack.core.flags import BlockStatus
from waketrack.lidar.inflow import Inflow
from waketrack.lidar.points import StationPoints
from waketrack.wake.published.method import track_published


def test_beams_in_a_sheared_wind_give_the_path_and_name_each_failure():
    """Four blocks: a wake towards negative y, a stopped turbine, no signal, and no inflow."""
    x, block = np.array([150.0, 200, 250]), np.repeat(np.arange(4), 10)
    across, up = grid(0.5, 15)
    direction = np.array([np.ones_like(up), across, up]) / np.sqrt(1 + across**2 + up**2)
    y, z = x[:, None] * across, x[:, None] * up
    wake = flat_top(y, z, -0.1 * x[:, None], 4)
    speed = np.array([(8 + z / 100 - share * wake) * direction[0] for share in (1, 0, np.nan, 1)])[block]
    start = np.datetime64("2024-01-01", "ns")
    points = StationPoints(
        time=start + np.arange(40) * np.timedelta64(1, "m"),
        blocks=start + np.arange(4) * np.timedelta64(10, "m"),
        block=block,
        x=x,
        y=np.broadcast_to(y, speed.shape),
        z=np.broadcast_to(z, speed.shape),
        speed=speed,
        direction=np.broadcast_to(direction, (40, 3, up.size)),
        beam=np.broadcast_to(np.arange(up.size), (40, up.size)),
        low_signal=np.array([0, 0, 1.0, 0]),
        rejected=np.zeros((4, 8), int),
    )
    hub = np.array([8, 8, 8, np.nan])
    inflow = Inflow(hub, np.array([2, 2, 2, 0]), np.array([-200.0, 200]), hub[:, None] + [-2, 2])

    found = track_published(points, inflow, settings())

    assert found["path_y"][0] == pytest.approx([-15, -20, -25], abs=1)
    assert found["path_z"][0] == pytest.approx([4, 4, 4], abs=0.5)
    assert found["wake_angle"] == pytest.approx([5.71, np.nan, np.nan, np.nan], abs=0.5, nan_ok=True)
    statuses = [BlockStatus.GOOD, BlockStatus.NO_WAKE, BlockStatus.POOR_COVERAGE, BlockStatus.NO_INFLOW]
    assert found["block_status"].tolist() == statuses
