"""What SCADA says about each block, for the pictures: the vane, the heading and the power."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.errors import WaketrackError
from waketrack.core.settings import Settings
from waketrack.execution.notices import recorded_warnings
from waketrack.farm.names import match_names
from waketrack.io.tables import read_farm
from waketrack.scada.resample import resample_means

_SHOWN = ("vane", "nacelle_position", "power")


class BlockLogs(NamedTuple):
    """Each turbine's means over the blocks, under the log's names."""

    turbines: dict[str, xr.Dataset]
    problem: str | None = None
    """Why the tables could not be read."""

    def of(self, turbine: str | None) -> xr.Dataset | None:
        """The log of a turbine as a layout names it; for None, the only one."""
        if turbine is None:
            return next(iter(self.turbines.values())) if len(self.turbines) == 1 else None
        return self.turbines.get(match_names([turbine], list(self.turbines)).get(turbine, ""))

    def values(self, turbine: str | None, name: str, blocks: np.ndarray) -> np.ndarray:
        """One variable for the blocks that start at these times; NaN where the log has none."""
        log = self.of(turbine)
        if log is None or name not in log or not log.sizes["time"]:
            return np.full(blocks.shape, np.nan)
        time = log["time"].values
        row = np.maximum(np.searchsorted(time, blocks, "right") - 1, 0)
        return np.where(time[row] == blocks, log[name].values[row], np.nan)


def read_block_logs(settings: Settings) -> BlockLogs:
    """Read SCADA. The pictures can do without it, so an error is only noted."""
    if not settings.scada.files:
        return BlockLogs({})
    try:
        with recorded_warnings():
            farm = read_farm(settings.scada.files, settings.scada, variables=_SHOWN)
            return BlockLogs({name: block_means(log, settings) for name, log in farm.items()})
    except WaketrackError as error:
        return BlockLogs({}, f"The vane cannot be shown: {error}")


def block_means(log: xr.Dataset, settings: Settings) -> xr.Dataset:
    """One turbine's log as `BlockLogs` holds it."""
    shown = log[[name for name in _SHOWN if name in log]].assign_coords(time=log["time"])
    return resample_means(shown, 60 * settings.tracking.block_minutes)
