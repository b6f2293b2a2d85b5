"""What a result and bare scans have in common: a list of blocks, each read when it is asked for."""

from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from waketrack.campaign.scenes.block import BlockPictures
from waketrack.campaign.scenes.logs import BlockLogs
from waketrack.core.arrays import Times
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.io.paths import expand_files

ROTOR_AXES = "x, along the rotor axis (m)", "y, left (m)"
WIND_AXES = "x, along the wind (m)", "y, left (m)"
# An x axis that runs from the west.
MAP, MAP_AXES = 270.0, ("x, east (m)", "y, north (m)")


class Recording:
    """What `BareScans` and `TrackedCampaign` share. Neither may be used by two threads at once."""

    name: str
    settings: Settings
    starts: Times
    """Of the blocks."""
    turbines: tuple[str, ...] = ()
    """The names, if there are several to choose from."""
    result: xr.Dataset | None = None
    """The variables along `block`."""
    logs: BlockLogs | None = None
    """Set these beforehand, or they are read with the first block."""

    @property
    def length(self) -> np.timedelta64:
        """Of a block."""
        return block_length(self.settings.tracking.block_minutes)

    def block(self, index: int, turbine: str | None = None) -> BlockPictures:
        """Read one block. Files that cannot be read leave a note in it."""
        raise NotImplementedError

    def best_turbine(self) -> str | None:
        """Of several, the one with the most good blocks."""
        if not self.turbines or self.result is None:
            return None
        good = (self.result["block_status"] == BlockStatus.GOOD).sum("block")
        return self.turbines[int(good.values.argmax())]

    def snapshot_times(self, index: int) -> Times:
        """Those of one block."""
        return self.block(index).times

    def files(self) -> list[Path]:
        """What no output may replace."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def present_tables(settings: Settings) -> list[Path]:
    """The files that a folder of scans may also hold, as far as they are there."""
    found = [Path(settings.farm.layout)] if settings.farm.layout else []
    for pattern in (*settings.scada.files, *settings.mast.files, *settings.filters.stop_logs):
        with suppress(InputError):
            found += expand_files(pattern)
    return found
