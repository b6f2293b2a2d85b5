import shutil

import pytest

from tests.campaign.made_campaign import write_campaign
from waketrack.campaign.track import track_campaign
from waketrack.execution import chunks
from waketrack.io.results import open_result


@pytest.fixture(scope="session")
def made_campaign(tmp_path_factory):
    """An hour in four files, tracked in one chunk. Tests must not change it."""
    folder = tmp_path_factory.mktemp("made")
    track_campaign(write_campaign(folder / "campaign"), folder / "wake.nc", workers=1)
    return folder


@pytest.fixture(scope="session")
def made_result(made_campaign):
    return open_result(made_campaign / "wake.nc")


@pytest.fixture
def made_toml(made_campaign, tmp_path):
    """The campaign.toml of a copy."""
    return shutil.copytree(made_campaign / "campaign", tmp_path / "campaign") / "campaign.toml"


@pytest.fixture
def block_chunks(monkeypatch):
    """Every block is a chunk."""
    monkeypatch.setattr(chunks, "FRAME_MINUTES", 10)
