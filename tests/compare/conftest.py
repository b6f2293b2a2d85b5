import pandas as pd
import pytest

from waketrack.campaign.run import run_campaign
from waketrack.io.layout import make_layout
from waketrack.simulate import Scenario, TurbineFaults, simulate_farm, write_campaign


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


@pytest.fixture(scope="session")
def farm_campaign(tmp_path_factory):
    """T2 slips by 10 degrees, T3's north mark jumps, <T4> is off by -6, T5 logs no vane, and T6 nothing."""
    names = ["T1", "T2", "T3", "<T4>", "T5", "T6"]
    layout = make_layout(names, east=[0, 500, 950, 100, 600, 1100], north=[0, 60, -40, 600, 650, 560])
    faults = {
        "T2": TurbineFaults(slips=[(80, 10.0)]),
        "T3": TurbineFaults(north_steps=[(120, 15.0)]),
        "<T4>": TurbineFaults(offset=-6.0),
    }
    farm, folder = simulate_farm(layout, 240, faults), tmp_path_factory.mktemp("farm")
    logs = {
        name: farm.logs[name].drop_vars(["power_limit", "wind_direction"]).to_dataframe()
        for name in names[:5]
    }
    del logs["T5"]["vane"]
    pd.concat(logs, names=["turbine"]).round(2).to_csv(folder / "scada.csv")
    layout[["east", "north"]].to_dataframe().to_csv(folder / "layout.csv")
    farm.stops.query("turbine != 'T6'").to_csv(folder / "stops.csv", index=False)
    (folder / "campaign.toml").write_text(
        "[turbine]\nrotor_diameter = 90\n[scada]\nfiles = ['scada.csv']\n"
        "[farm]\nlayout = 'layout.csv'\n[filters]\nstop_logs = ['stops.csv']\n"
    )
    return folder / "campaign.toml"


@pytest.fixture(scope="session")
def farm_run(farm_campaign, tmp_path_factory):
    """The folder of a run of that farm."""
    folder = tmp_path_factory.mktemp("farm-run")
    run_campaign(farm_campaign, folder)
    return folder
