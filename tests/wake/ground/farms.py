"""Simulated farms for the tests of the ground lidar."""

from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

from waketrack import Settings, track_scans
from waketrack.io.lidar.model import to_dataset
from waketrack.simulate.ground import FarmWind, GroundScenario, block_flow, log_block, scan_block

START = np.datetime64("2024-06-01", "ns")


@cache
def _usual_wind():
    return FarmWind(GroundScenario())


class Farm:
    """A scenario's scans, logs and truth in memory. All share one turbulence box, which is slow to make."""

    def __init__(self, folder, **scenario):
        self.folder, self.scenario = folder, GroundScenario(**{"blocks": 2} | scenario)
        wind = FarmWind.__new__(FarmWind)
        vars(wind).update(vars(_usual_wind()), scenario=self.scenario)
        self.flows = [block_flow(wind, block) for block in range(self.scenario.blocks)]
        rays = [scan_block(flow) for flow in self.flows]
        whole = {name: np.concatenate([each[name] for each in rays]) for name in rays[0]}
        self.scans = to_dataset(whole | {"range": rays[0]["range"]})
        logs, truths = zip(*map(log_block, self.flows), strict=True)
        times = START + np.arange(len(logs)) * np.timedelta64(10, "m")
        log, truth = (
            pd.concat([rows.set_index("turbine") for rows in each], keys=times, names=["time"]).to_xarray()
            for each in (logs, truths)
        )
        self.scada = {name: log.sel(turbine=name, drop=True) for name in self.scenario.names}
        self.truth = truth.rename(time="block")
        self.layout = pd.DataFrame(self.scenario.towers, self.scenario.names, ["east", "north"])

    def settings(self, **lidar):
        self.layout.to_csv(path := self.folder / "layout.csv", index_label="turbine")
        return Settings(
            turbine={"rotor_diameter": 116, "hub_height": 90, "thrust_coefficient": 0.8},
            farm={"layout": str(path)},
            lidar={"ground_position": self.scenario.ground_position} | lidar,
        )

    def track(self, scada="all", **lidar):
        if scada == "headings":
            scada = {name: log[["nacelle_position"]] for name, log in self.scada.items()}
        elif scada == "all":
            scada = self.scada
        scada = scada and {name: log for name, log in scada.items() if name in self.layout.index}
        return track_scans(self.scans, self.settings(**lidar), scada=scada)

    def errors(self, result) -> xr.DataArray:
        return result.misalignment - self.truth.misalignment
