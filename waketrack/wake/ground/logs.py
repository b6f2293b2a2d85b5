"""What the turbines' logs say about each block: where each nacelle pointed, and whether it ran."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from waketrack.core.angles import direction_of
from waketrack.core.arrays import Floats, Times
from waketrack.core.blocks import block_length
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.lidar.intervals import RowClock
from waketrack.wake.operation import turbine_status

# A heading must be known for this share of a block.
_MIN_COVERAGE = 0.5
# Seen from the ground, a small turn only blurs the wake. Beyond this standard deviation of the heading,
# in degrees, the block holds two wakes.
_MAX_TURNING = 6.0


def block_operation(
    log: xr.Dataset, blocks: Times, settings: Settings, name: str | None = None
) -> xr.Dataset:
    """`heading` (degrees, NaN if unknown) and `operation` (a `BlockStatus`) along `block`.

    With the turbine's `name`, its north offset is added to the heading.
    """
    stopped = turbine_status(log.drop_vars("nacelle_position", errors="ignore"), blocks, settings)
    heading, turning = _mean_heading(log, blocks, block_length(settings.tracking.block_minutes))
    if name is not None:
        heading += settings.lidar.north_offsets.get(name, settings.lidar.north_offset)
    moved = (stopped == BlockStatus.GOOD) & (turning > _MAX_TURNING)
    operation = np.where(moved, BlockStatus.NACELLE_MOVED, stopped).astype(np.int8)
    return xr.Dataset(
        {"heading": ("block", heading % 360), "operation": ("block", operation)}, {"block": blocks}
    )


def farm_operation(turbines: Mapping[str, xr.Dataset], names: tuple[str, ...], blocks: Times) -> xr.Dataset:
    """The `block_operation` of some turbines as (block, turbine) for all `names`."""
    heading = np.full((len(blocks), len(names)), np.nan)
    operation = np.zeros(heading.shape, np.int8)
    for index, name in enumerate(names):
        if name in turbines:
            heading[:, index], operation[:, index] = turbines[name]["heading"], turbines[name]["operation"]
    dims = "block", "turbine"
    return xr.Dataset({"heading": (dims, heading), "operation": (dims, operation)}, {"block": blocks})


def _mean_heading(log: xr.Dataset, blocks: Times, length: np.timedelta64) -> tuple[Floats, Floats]:
    """Circular mean and standard deviation, with each row counted for its time within the block."""
    mean, spread = np.full((2, len(blocks)), np.nan)
    if "nacelle_position" not in log or not log.sizes["time"]:
        return mean, spread
    time, span = log["time"].values.astype("M8[ns]").view(np.int64), int(length.astype(np.int64))
    clock, degrees = RowClock(time), log["nacelle_position"].values
    for block, start in enumerate(blocks.astype("M8[ns]").view(np.int64)):
        interval = clock.interval(start, start + span)
        rows = slice(*np.searchsorted(time, [start - interval + 1, start + span]))
        known = np.isfinite(degrees[rows])
        begins, angle = time[rows][known] - start, np.radians(degrees[rows][known])
        share = (np.minimum(begins + interval, span) - np.maximum(begins, 0)) / span
        if share.sum() >= _MIN_COVERAGE:
            sine, cosine = (np.average(part(angle), weights=share) for part in (np.sin, np.cos))
            mean[block] = direction_of(sine, cosine)
            spread[block] = np.degrees(np.sqrt(max(2 - 2 * np.hypot(sine, cosine), 0.0)))
    return mean, spread
