"""What the turbine's own log and the lidar's clock say about each block."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.blocks import block_length
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.wake.heading import turning_blocks

# A minute's stop already dilutes a ten-minute mean wake by a tenth.
_MAX_STOPPED_SHARE = 0.15
# Even the largest rotors turn faster than this, in rpm, when they produce.
_IDLING_SPEED = 2.0
_PARTS = 20
# A scan of less than this share of a block does not stand for the block's mean wind.
_MIN_TIME_SHARE = 0.2


def turbine_status(scada: xr.Dataset | None, blocks: Times, settings: Settings) -> Ints:
    """For each block: turbine stopped, nacelle moved, or good, also where the log says nothing.

    A turn counts only where it cannot be followed, or exceeds `max_nacelle_movement`.
    """
    status = np.full(len(blocks), BlockStatus.GOOD, np.int8)
    if scada is None:
        return status
    time = scada["time"].values
    length = block_length(settings.tracking.block_minutes)
    for block, heading in turning_blocks(scada, blocks, length).items():
        if heading.beyond_following or heading.movement > (settings.tracking.max_nacelle_movement or np.inf):
            status[block] = BlockStatus.NACELLE_MOVED
    power, rotor_speed = (
        scada[name].values if name in scada else np.empty(0) for name in ("power", "rotor_speed")
    )
    ends = blocks + length
    for block, rows in enumerate(map(slice, np.searchsorted(time, blocks), np.searchsorted(time, ends))):
        if _mostly_below(power[rows], 0.0) or _mostly_below(rotor_speed[rows], _IDLING_SPEED):
            status[block] = BlockStatus.TURBINE_STOPPED
    return status


def briefly_scanned(ray_time: Times, blocks: Times, settings: Settings) -> np.ndarray:
    """Whether the lidar ran for only a small part of each block. `ray_time` is sorted."""
    edges = blocks[:, None] + block_length(settings.tracking.block_minutes) // _PARTS * np.arange(_PARTS + 1)
    return np.mean(np.diff(np.searchsorted(ray_time, edges)) > 0, axis=1) < _MIN_TIME_SHARE


def _mostly_below(values: Floats, limit: float) -> bool:
    return bool(np.sum(values <= limit) > _MAX_STOPPED_SHARE * np.isfinite(values).sum())
