"""DTU SpinnerLidar text: a line of eleven numbers for each focus point of the rosette, without a header."""

import re
from codecs import BOM_UTF8
from pathlib import Path

import numpy as np

from waketrack.core.errors import warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import Rays, decibels, seconds_to_times
from waketrack.io.lidar.number_lines import parse_lines, report_losses

NAME = "SpinnerLidar text"

_FIELDS = 11
_NANOSECONDS, _SPEED, _POWER, _LEFT, _UP, _FOCUS = 1, 2, 4, 6, 7, 8
_LINE = re.compile(
    r"(?m)^ *\d+[ \t,]+([12]\.\d+e\+?18|[12]\d{18})([ \t,]+[-+.\de]+){9}[ \t]*$", re.IGNORECASE
)
_RAYS_PER_SECOND = 312
# With more rays than this to a stamp, the stamps were rounded on export.
_ROUNDED_RUN = 10


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    return _LINE.search(start) is not None


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """One gate for each ray. The spectrum's power, in dB of its own scale, stands in for the CNR."""
    lines = parse_lines(data.replace(BOM_UTF8, b"").replace(b",", b" "))
    rows = np.flatnonzero(lines.counts == _FIELDS)
    report_losses(path, len(rows), len(lines.counts) - len(rows))
    warn(
        "SpinnerLidar files do not state their axes: columns 7 and 8 are taken as left and up, looking "
        "along the beam; check this against a known target before trusting the sign of an angle"
    )
    seconds = lines.field(_NANOSECONDS, rows) / 1e9
    runs = np.flatnonzero(np.diff(seconds, prepend=np.nan) != 0)
    if len(rows) > 1 and (len(runs) == 1 or len(rows) > _ROUNDED_RUN * len(runs)):
        warn(f"{path}: many rays share a rounded time stamp; they are spaced at {_RAYS_PER_SECOND} a second")
        seconds += (
            np.arange(len(rows)) - np.repeat(runs, np.diff(runs, append=len(rows)))
        ) / _RAYS_PER_SECOND
    left, up = lines.field(_LEFT, rows), lines.field(_UP, rows)
    with np.errstate(invalid="ignore"):
        along = np.sqrt(1 - left**2 - up**2)
    rays = {
        "time": seconds_to_times(seconds, np.datetime64(0, "s")),
        "azimuth": np.degrees(np.arctan2(-left, along)),
        "elevation": np.degrees(np.arctan2(up, np.hypot(left, along))),
        "range": lines.field(_FOCUS, rows)[:, None],
        "radial_velocity": lines.field(_SPEED, rows)[:, None],
        "cnr": decibels(lines.field(_POWER, rows))[:, None],
    }
    return [rays]
