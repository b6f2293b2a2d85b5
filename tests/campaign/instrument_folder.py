"""A simulated campaign as its owner would have it: a Halo's folder, two exports, and some strays."""

from dataclasses import replace
from functools import cache

from tests.io.lidar.writers import as_an_instrument_records, halo_text
from waketrack.simulate import Scenario, simulate_campaign


@cache
def ppi_campaign():
    scenario = Scenario(
        misalignments=(8,),
        pattern="ppi",
        beams=(21, 1),
        scan_width=40,
        snapshot_seconds=15,
        gates=14,
        gate_spacing=30,
        stations=(1, 1.5, 2, 2.5),
    )
    campaign = simulate_campaign(scenario)
    # A Halo's gates are centred on 15, 45, ... m, and the simulator's on 30, 60, ... m.
    return replace(campaign, scans=campaign.scans.assign_coords(range=campaign.scans.range - 15))


def write_site(folder):
    campaign = ppi_campaign()
    scans = as_an_instrument_records(campaign.scans, 30)
    (day := folder / "Proc" / "202406" / "20240601").mkdir(parents=True)
    for first in range(0, scans.sizes["time"], 200):
        text = halo_text(scans.isel(time=slice(first, first + 200)))
        (day / f"User1_99_20240601_{first:06d}.hpl").write_text(text)
    (day / "Background_010624-000000.txt").write_text("575587.333333\n14902110.166667\n")
    (folder / "notes.txt").write_text("The lens was cleaned on Monday.\n")
    campaign.mast.to_dataframe().to_csv(folder / "tower.csv")
    campaign.scada.to_dataframe().to_csv(folder / "export.csv")
    return folder
