"""The few numbers that describe a tracked campaign."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from waketrack.core.flags import BlockStatus
from waketrack.core.result import Result
from waketrack.core.times import as_datetime, block_length
from waketrack.execution.notices import PlainText, UnreadableFile
from waketrack.lidar.alignment import Alignment


class TurbineSummary(Result):
    """What a ground lidar found of one turbine."""

    turbine: str
    good_blocks: int
    """Blocks that have a misalignment."""
    block_status: dict[str, int]
    """Number of blocks with each status that occurs."""
    wake_direction: float | None
    """Mean compass direction from which the wake ran, in degrees."""
    wake_direction_error: float | None = None
    """Median standard error of one block's wake direction, in degrees."""
    misalignment: float | None
    """Mean of the good blocks, in degrees."""
    north_error: float | None
    """Standard error of that mean from the north of the lidar and of the heading, in degrees."""


class TrackSummary(Result):
    """What `track_campaign` did and found; the values of each block and snapshot are in the result file."""

    output: str
    """The result file."""
    kind: Literal["scans", "planes"]
    """What the files held."""
    method: Literal["joint", "published", "planes"]
    files: int
    """Number of scan or plane files that were read."""
    unreadable_files: list[UnreadableFile]
    """The files that were left out."""
    damaged_files: list[UnreadableFile] = Field(default_factory=list)
    """The files that were read, but lost some of their rays."""
    start: datetime
    """Start of the first block."""
    end: datetime
    """End of the last block."""
    snapshots: int
    tracked_share: float
    """Share of the snapshots' stations that have a wake centre."""
    blocks: int
    good_blocks: int
    """Blocks that have a wake angle."""
    block_status: dict[str, int]
    """Number of blocks with each status that occurs."""
    stations: list[float]
    """Distances downstream in rotor diameters."""
    path_y: list[float | None]
    """Mean wake centre at each station, left of the rotor axis, in m."""
    path_z: list[float | None]
    """Mean wake centre at each station, above the rotor axis, in m."""
    wake_angle: float | None
    """Mean of the good blocks, in degrees."""
    wake_angle_error: float | None = None
    """Median standard error of one good block's wake angle, in degrees."""
    misalignment: float | None
    """Mean of the good blocks, in degrees. It is no vane correction: `waketrack compare` gives that."""
    misalignment_spread: float | None
    """Standard deviation of the good blocks, in degrees."""
    chunks: int
    chunks_reused: int
    """Chunks that an earlier run had finished."""
    warnings: list[PlainText]
    turbines: list[TurbineSummary] | None = None
    """For a lidar on the ground. The counts and means above then take in all turbines."""
    alignment: Alignment | None = None
    """What the echoes of the layout's towers say, where the scans hold any."""


def describe_blocks(parts: Sequence[Mapping[str, NDArray]], block_minutes: float) -> dict[str, object]:
    """The fields of a `TrackSummary` that follow from the variables along `block` of a result's parts."""

    def joined(name: str) -> NDArray:
        return np.concatenate([part[name] for part in parts])

    status, snapshots, blocks = joined("block_status"), joined("snapshots"), joined("block")
    good = status == BlockStatus.GOOD
    misalignment = pd.Series(joined("misalignment")[good])
    return {
        "start": as_datetime(blocks[0]),
        "end": as_datetime(blocks[-1] + block_length(block_minutes)),
        "snapshots": int(snapshots.sum()),
        "tracked_share": float(
            np.average(joined("tracked_share").reshape(len(blocks), -1).mean(axis=1), weights=snapshots)
        ),
        "blocks": status.size,
        "good_blocks": int(good.sum()),
        "block_status": {
            each.name.lower(): int((status == each).sum()) for each in BlockStatus if each in status
        },
        "stations": parts[0]["station"].tolist(),
        **{
            name: list(map(_number, pd.DataFrame(joined(name).reshape(status.size, -1)).mean()))
            for name in ("path_y", "path_z")
        },
        "wake_angle": _number(pd.Series(joined("wake_angle")[good]).mean()),
        "wake_angle_error": _number(pd.Series(joined("wake_angle_error")[good]).median()),
        "misalignment": _number(misalignment.mean()),
        "misalignment_spread": _number(misalignment.std()),
    }


BLOCK_VARIABLES = (
    "block",
    "station",
    "block_status",
    "snapshots",
    "tracked_share",
    "path_y",
    "path_z",
    "wake_angle",
    "wake_angle_error",
    "misalignment",
)
"""What `describe_blocks` reads."""


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
