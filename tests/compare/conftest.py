import pytest

from waketrack.campaign.run import run_campaign
from waketrack.simulate import Scenario, write_campaign


@pytest.fixture(scope="session")
def campaign(tmp_path_factory):
    """The campaign.toml of a vane with slope 0.75 and offset 5, and a SCADA clock an hour behind."""
    scenario = Scenario(blocks=16, vane_slope=0.75, vane_offset=5, scada_clock_shift=-3600, foggy_blocks=(4,))
    folder = tmp_path_factory.mktemp("campaign") / "<img src=x> & Sons"
    write_campaign(scenario, folder, file_minutes=40)
    return folder / "campaign.toml"


@pytest.fixture(scope="session")
def finished(campaign, tmp_path_factory):
    """The folder of a run of that campaign."""
    folder = tmp_path_factory.mktemp("run")
    run_campaign(campaign, folder, workers=1)
    return folder
