"""The published method on the reference campaigns, from their campaign.toml."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from waketrack.core.errors import WaketrackWarning
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.io.lidar import read_scans
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_mast
from waketrack.wake.track import track_scans

# The limits are the figures of docs/published-method.md, with this much room.
MARGIN = 1.1


def track(folder, template):
    """Without SCADA, so that only the scans can show a stop."""
    given = load_settings(
        folder / "campaign.toml", {"tracking": {"method": "published", "template": template}}
    )
    return track_scans(
        read_scans(given.lidar.files, given.lidar), given, read_mast(given.mast.files, given.mast)
    )


def les_errors(folder, template):
    """Root mean square errors of the wake angle in degrees, and of the path in diameters."""
    result, truth = track(folder, template), pd.read_csv(folder / "truth.csv")
    angle = -np.degrees(np.arctan(np.polyfit(truth.station * 126, truth.centre_y, 1)[0]))
    errors = result.wake_angle.values - angle, (result.path_y.values - truth.centre_y.values) / 126
    return [np.sqrt(np.mean(error**2)) for error in errors]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("template", "degrees", "diameters"), [("single", 0.55, 0.036), ("double", 0.62, 0.033)]
)
def test_a_ppi_of_the_les_wake(shared_data, template, degrees, diameters):
    angle, path = les_errors(shared_data / "campaigns/les_ppi", template)
    assert angle < MARGIN * degrees
    assert path < MARGIN * diameters


@pytest.mark.parametrize(("name", "degrees"), [("les_grid20", 6.4), ("les_grid30", 1.7)])
def test_a_grid_inside_the_les_wake_is_degrees_off_and_says_so(shared_data, name, degrees):
    with pytest.warns(WaketrackWarning, match="off by degrees"):
        assert les_errors(shared_data / "campaigns" / name, "single")[0] < MARGIN * degrees


@pytest.mark.parametrize(("template", "degrees"), [("single", 1.8), ("double", 1.7)])
def test_the_turbulent_campaign(shared_data, template, degrees):
    folder = shared_data / "campaigns/turbulent"
    with pytest.warns(WaketrackWarning, match="off by degrees") as warnings:
        result = track(folder, template)
    assert not any("mast" in str(warning.message) for warning in warnings)
    truth = xr.load_dataset(folder / "truth.nc")
    result = result.sel(block=truth.block)
    error = (result.wake_angle - truth.wake_angle)[truth.operating & ~truth.fog]
    assert error.notnull().mean() > 0.9
    assert np.sqrt((error**2).mean()) < MARGIN * degrees
    assert result.block_status[~truth.operating].item() == BlockStatus.NO_WAKE
    assert result.block_status[truth.fog].item() == BlockStatus.FOG
    stopped = result.time.dt.floor("10min") == truth.block[~truth.operating].values[0]
    assert stopped.sum() > 60
    assert (result.status[stopped] == FitStatus.GOOD).sum() == 0
