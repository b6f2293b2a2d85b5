"""The lag between sweeps to and fro."""

import numpy as np
import pytest

from waketrack import LidarSettings, read_scans, track_campaign
from waketrack.core.errors import WaketrackWarning
from waketrack.lidar import clean_scans
from waketrack.lidar.sweep_lag import compare_sweeps, pooled_lead, warn_of_lag
from waketrack.simulate import Scenario, simulate_campaign, write_campaign

SECTOR = {"pattern": "ppi", "beams": (31, 1), "scan_width": 30, "stations": (1.5, 2, 3), "gates": 20}


def sweeps(**changes):
    campaign = simulate_campaign(Scenario(blocks=1, misalignments=(7,), **changes))
    return compare_sweeps(clean_scans(campaign.scans, campaign.settings.lidar))


@pytest.mark.parametrize("steps", [0.5, -1.0, 0.0])
def test_the_lead_is_measured_with_its_sign(steps):
    lead, error = pooled_lead([sweeps(**SECTOR, to_and_fro=True, angle_lead=steps)])
    assert lead == pytest.approx(2 * steps, abs=0.15)
    assert error < 0.15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_true_angles_in_strong_turbulence_give_no_warning(seed):
    found = sweeps(**SECTOR, to_and_fro=True, turbulence_intensity=0.2, seed=seed)
    assert found is not None
    warn_of_lag([found])


@pytest.mark.parametrize("pattern", ["ppi", "stacked_ppi", "grid", "rosette"])
def test_patterns_that_never_sweep_back_say_nothing(pattern):
    assert sweeps(pattern=pattern, angle_lead=0.5) is None


def test_a_campaign_is_told_once_what_to_set(tmp_path):
    written = write_campaign(Scenario(blocks=3, **SECTOR, to_and_fro=True, angle_lead=0.5), tmp_path)
    with pytest.warns(WaketrackWarning):
        summary = track_campaign(written.settings_file, tmp_path / "wake.nc", workers=1)
    (message,) = [text for text in summary.warnings if "anticlockwise" in text]
    assert "1.0 degrees ahead of the beam" in message
    assert "Add 0.5 to angle_lead" in message


def test_a_real_windscanner_leads_and_the_advised_setting_mends_it(shared_data):
    def lead(**lidar):
        settings = LidarSettings(**lidar)
        scans = read_scans(shared_data / "lidar/20161213181000_wind.txt", settings)
        return pooled_lead([compare_sweeps(clean_scans(scans, settings))])[0]

    # Its hard targets put the recorded azimuth about one step of 2 degrees ahead.
    assert lead() == pytest.approx(2, abs=0.4)
    assert np.abs(lead(angle_lead=0.9)) < 0.3
