import pytest

from waketrack import simulate, track_campaign

MARKUP = "<img src=x onerror=alert(1)> $$a$$"


@pytest.fixture(scope="session")
def tracked(tmp_path_factory):
    """The result of four blocks: +10 and -6 degrees, fog and a stop. The vane reads 5 degrees too little."""
    folder = tmp_path_factory.mktemp("view")
    scenario = simulate.Scenario(
        misalignments=(10, -6, 0, 0),
        foggy_blocks=(2,),
        stopped_blocks=(3,),
        vane_offset=5,
        scan_width=30,
        snapshot_seconds=30,
        hard_targets=0.02,
    )
    simulate.write_campaign(scenario, folder, file_minutes=20)
    track_campaign(folder / "campaign.toml", folder / "wake.nc", workers=1)
    return folder / "wake.nc"


@pytest.fixture(scope="session")
def ground(tmp_path_factory):
    """A ground lidar's result, in whose name and in one of whose turbines' names there is markup."""
    folder = tmp_path_factory.mktemp("ground")
    simulate.write_ground_campaign(simulate.GroundScenario(blocks=1), folder)
    for table in ("layout.csv", "scada.csv"):
        (folder / table).write_text((folder / table).read_text().replace("T2", MARKUP))
    track_campaign(folder / "campaign.toml", folder / "a &amp; b.nc", workers=1)
    return folder / "a &amp; b.nc"
