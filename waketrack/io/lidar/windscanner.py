"""Long-range WindScanner *_wind.txt: a line per ray, without a header.

A line holds up to four counters, the start and stop of the ray in seconds since 1904, azimuth and
elevation, and then range, speed, CNR and spectral width for each gate.
"""

import re
from codecs import BOM_UTF8
from pathlib import Path

import numpy as np

from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import Rays, check_dimensions, seconds_to_times
from waketrack.io.lidar.number_lines import parse_lines, report_losses, usual
from waketrack.io.lidar.ray_middle import unknown_shifts

NAME = "WindScanner text"

_EPOCH = np.datetime64("1904-01-01")
_STAMP = r"[34]\d{9}(?:[.,]\d*)?;"
_LINE = re.compile(rf"(?m)^((?:-?\d+;){{1,4}}){_STAMP}{_STAMP}")
_PER_GATE = 4


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    return _LINE.search(start) is not None


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """The whole rays, each at its start time; one part for each number of gates."""
    # An empty field must keep its place.
    lines = parse_lines(data.replace(BOM_UTF8, b"").replace(b";;", b";-;").replace(b";;", b";-;"))
    # Versions differ in their counters, and files of several may have been joined.
    stamps = np.array([lines.field(place) > 3e9 for place in range(1, 6)])
    start = 1 + np.argmax(stamps[:-1] & stamps[1:], axis=0)
    began, ended, azimuth, elevation = (
        lines.values.take(lines.starts + start + n, mode="clip") for n in range(4)
    )
    gates, excess = np.divmod(lines.counts - (start + 4), _PER_GATE)
    whole = (gates > 0) & (excess == 0) & (began > 3e9) & (np.abs(ended - began) < 3600)
    if len(whole) > 1 and not lines.terminated:
        whole[-1] &= lines.counts[-1] >= min(lines.counts[-2], usual(lines.counts[:-1]))
    report_losses(path, int(whole.sum()), int((~whole).sum()))
    check_dimensions(path, 0, int(gates[whole].max()))
    parts = []
    for count in np.unique(gates[whole]):
        rows = np.flatnonzero(whole & (gates == count))
        cells = (lines.starts + start)[rows, None] + 4 + _PER_GATE * np.arange(count)
        ranges, speed, cnr = (lines.values[cells + column].astype(np.float32) for column in range(3))
        parts.append(
            {
                "time": seconds_to_times(began[rows], _EPOCH),
                "azimuth": azimuth[rows],
                "elevation": elevation[rows],
                "range": ranges[0] if (ranges == ranges[0]).all() else ranges,
                "radial_velocity": speed,
                "cnr": cnr,
                "time_to_middle": (ended - began)[rows].round(6) / 2,
                **unknown_shifts(len(rows)),
            }
        )
    return parts
