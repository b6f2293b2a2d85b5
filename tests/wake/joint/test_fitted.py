"""The flow that a result gives back is the one that was measured."""

import numpy as np
import pytest

from tests.wake.joint.tracked import campaign, rms, track
from waketrack.lidar import clean_scans, station_points
from waketrack.wake.joint.fitted import fitted_flow

PPI = {"pattern": "ppi", "scan_width": 30, "gates": 40, "snapshot_seconds": 20, "stations": (2, 3, 4)}
TURNING = PPI | {"moved_blocks": (0,), "nacelle_step": 12}


@pytest.mark.parametrize("scenario", [{"veer": 12}, PPI, TURNING], ids=["grid", "sector", "turning"])
def test_the_stored_model_leaves_the_stored_residual(scenario):
    simulated = campaign(misalignments=(9,), **scenario)
    result, settings = track(simulated, scada=True), simulated.settings
    points = station_points(clean_scans(simulated.scans, settings.lidar), settings, result.station.values)
    rows = np.flatnonzero(points.blocks[points.block] == result.block.values[0])
    place, beam = (points.x[:, None], points.y[rows], points.z[rows]), points.direction[rows].swapaxes(0, 1)
    arguments = result.isel(block=0), settings, place, beam[:, :, None]
    mean, own = fitted_flow(*arguments), fitted_flow(*arguments, result, rows[:, None, None])
    left = rms(own.speed - points.speed[rows])
    # The stored residual lacks what the model misses in every snapshot alike.
    assert 1 < left / rms(result.residual[rows]) < 1.35
    assert left < 0.9 * rms(mean.speed - points.speed[rows])
    assert np.nanmax(mean.deficit) == pytest.approx(0.5, abs=0.15)
