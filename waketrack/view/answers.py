"""What the page asks for, as plain values: the campaign, a turbine's timeline, and scenes."""

from base64 import b64encode
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

from waketrack.core.arrays import Times
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.execution.processes import ProcessPool
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.scenes.block import BlockPictures, status_name
from waketrack.scenes.recording import BareScans, BlockLogs, Recording, read_block_logs
from waketrack.scenes.scene import (
    BLUE,
    FIELDS,
    GREEN,
    GREY,
    MARKS,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Picture,
    Scene,
)

_BLOCKS_KEPT = 4
# Larger tables are read by another process meanwhile, so that the pictures need not wait for the vane.
_QUICK_BYTES = 2 << 20
_COLOURS = {
    "GOOD": GREEN,
    "FOG": SKY,
    "NO_WAKE": GREY,
    "POOR_COVERAGE": PURPLE,
    "TOO_FEW_POINTS": PURPLE,
    "POOR_FIT": ORANGE,
    "UNCERTAIN": ORANGE,
    "TURBINE_STOPPED": "#000000",
    "BLOCK_REJECTED": "#bbbbbb",
    "NACELLE_MOVED": BLUE,
    "AT_BOUND": BLUE,
    "OUT_OF_VIEW": "#bbbbbb",
    "ACROSS_BEAMS": "#8c6d31",
    "NO_HEADING": "#d4c400",
}
_UNTRACKED = {-1: {"name": "Not tracked", "colour": BLUE}}


class Answers:
    """For one thread at a time. `first` is the block to open with, and `turbine` whose wake."""

    def __init__(self, recording: Recording, first: int, turbine: str | None) -> None:
        self._recording, self._first, self._turbine = recording, first, turbine
        self._block = lru_cache(_BLOCKS_KEPT)(recording.block)
        self._pool: ProcessPool | None = None
        self._logs: Future[BlockLogs] | None = None
        if recording.logs is None and _can_wait_for_logs(recording):
            recording.logs, self._pool = BlockLogs({}), ProcessPool(1)

    def close(self) -> None:
        """End the other process, if any, and close the files."""
        if self._pool:
            self._pool.shutdown()
        self._recording.close()

    def campaign(self) -> dict[str, Any]:
        """All that stays the same."""
        recording = self._recording
        return {
            "name": recording.name,
            "tracked": recording.result is not None,
            "turbines": recording.turbines,
            "turbine": recording.turbines.index(self._turbine) if self._turbine else 0,
            "block": self._first,
            "starts": _milliseconds(recording.starts),
            "length": float(recording.length / np.timedelta64(1, "ms")),
            "blockStatuses": _statuses(BlockStatus),
            "fitStatuses": _statuses(FitStatus),
            "marks": {kind: each._asdict() for kind, each in MARKS.items()},
        }

    def timeline(self, turbine: int = 0) -> dict[str, Any]:
        """Each block's status, angle and vane; `waiting` while SCADA is still being read."""
        recording, name = self._recording, self._name(turbine)
        if isinstance(recording, BareScans):
            return {
                "status": [-1] * recording.starts.size,
                "label": "Rays",
                "values": _packed(recording.ray_counts()),
            }
        assert recording.result is not None
        self._take_logs()
        recording.logs = recording.logs or read_block_logs(recording.settings)
        blocks = recording.result.sel({"turbine": name} if name else {})
        angle = (
            "misalignment"
            if blocks["misalignment"].count() or not blocks["wake_angle"].count()
            else "wake_angle"
        )
        return {
            "status": blocks["block_status"].values.astype(int).tolist(),
            "label": f"{angle.replace('_', ' ').capitalize()} (°)",
            "values": _packed(blocks[angle].values),
            "vane": _packed(recording.logs.values(name, "vane", recording.starts)),
            "waiting": self._pool is not None,
        }

    def scene(
        self,
        block: int,
        turbine: int = 0,
        snapshot: int | None = None,
        x: float | None = None,
        elevation: float | None = None,
        line_of_sight: int = 0,
    ) -> dict[str, Any]:
        """A block's mean, or a snapshot, of which -1 is the last. `x` is the cross-section's, in m."""
        if not 0 <= block < self._recording.starts.size:
            raise SettingsError(self._recording.name, f"it has no block {block}", "Click on the timeline")
        self._take_logs()
        found = self._block(block, self._name(turbine))
        count, cut, layer = found.times.size, found.nearest_cut(x), found.nearest_layer(elevation)
        row = (
            None if snapshot is None or not count else count - 1 if snapshot < 0 else min(snapshot, count - 1)
        )
        answer = _scene(found.scene(row, cut, layer, bool(line_of_sight))) | _snapshots(found, cut)
        if self._pool and not self._logs:
            # Only now, so as not to take the processor from the first picture.
            self._logs = self._pool.submit(read_block_logs, self._recording.settings)
        return answer | {
            "block": block,
            "snapshot": row,
            "cuts": [[each, found.cut_name(each)] for each in found.cuts.tolist()],
            "cut": cut,
            "layers": [[each, f"{each:z.1f}°"] for each in found.layers.tolist()],
            "layer": int(np.searchsorted(found.layers, layer)),
        }

    def _name(self, turbine: int) -> str | None:
        names = self._recording.turbines
        return names[min(max(turbine, 0), len(names) - 1)] if names else None

    def _take_logs(self) -> None:
        if self._pool and self._logs and self._logs.done():
            error = self._logs.exception()
            self._recording.logs = (
                BlockLogs({}, f"The vane cannot be shown: {error}") if error else self._logs.result()
            )
            self._pool.shutdown()
            self._pool = None
            self._block.cache_clear()


def _can_wait_for_logs(recording: Recording) -> bool:
    """Whether SCADA is slow to read, and not needed to turn a ground lidar's scans."""
    settings = recording.settings
    if settings.lidar.ground_position is None or recording.turbines:
        with suppress(InputError):
            return sum(map(file_size, expand_files(settings.scada.files))) > _QUICK_BYTES
    return False


def _statuses(flags: type[BlockStatus] | type[FitStatus]) -> dict[int, dict[str, str]]:
    return _UNTRACKED | {
        int(each): {"name": status_name(each), "colour": _COLOURS.get(each.name, VERMILION)} for each in flags
    }


def _snapshots(block: BlockPictures, cut: int) -> dict[str, Any]:
    fits = None if block.fits is None else block.fits.isel(station=cut)
    return {
        "times": _milliseconds(block.times),
        "status": [-1] * block.times.size if fits is None else fits["status"].values.astype(int).tolist(),
        "centres": None if fits is None else _packed(fits["centre_y"].values),
    }


def _scene(scene: Scene) -> dict[str, Any]:
    scales = {}
    for name in FIELDS:
        colours, low, high = scene.scale(name)
        scales[name] = {
            "palette": _palette(colours),
            "low": low,
            "high": high,
            "axis": scene.value_range(name),
        }
    return {
        "title": scene.title,
        "verdict": scene.verdict,
        "facts": list(scene.facts.items()),
        "notes": scene.notes,
        "quantity": scene.quantity,
        "scales": scales,
        "above": _picture(scene.above),
        "section": _picture(scene.section),
    }


def _picture(picture: Picture) -> dict[str, Any]:
    plain = {name: getattr(picture, name) for name in ("title", "axes", "extent", "names", "profile")}
    arrays = {name: _packed(getattr(picture, name)) for name in ("corners", *FIELDS)}
    return plain | arrays | {"marks": {kind: _packed(points) for kind, points in picture.marks.items()}}


@lru_cache
def _palette(name: str) -> list[str]:
    return [to_hex(tuple(colour)) for colour in colormaps[name](np.linspace(0, 1, 64))]


def _milliseconds(times: Times) -> list[int]:
    return list(times.astype("M8[ms]").astype(np.int64).tolist())


def _packed(values: ArrayLike) -> str:
    """As the bytes of a Float32Array, since JSON has no NaN and is slow for many numbers."""
    return b64encode(np.asarray(values, "<f4").tobytes()).decode()
