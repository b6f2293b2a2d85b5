"""Galion .scn: a header, then a line per gate with its ray's time and direction."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Ints, Times
from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import Rays, check_dimensions, decibels, seconds_to_times
from waketrack.io.lidar.netcdf_format import numbered_gates
from waketrack.io.lidar.number_lines import NumberLines, parse_lines, report_losses, usual

NAME = "Galion scn"

_COLUMNS = r"(?i)range gate\s+doppler\s+intensity\s+(ray time|date\s+time)\s+az\w*\s+el[^\r\n]*"
# Fields of a line; the date and the time of day make three each.
_GATE, _SPEED, _INTENSITY, _YEAR, _HOUR, _AZIMUTH, _ELEVATION, _PITCH, _ROLL = 0, 1, 2, 3, 6, 9, 10, 11, 12


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    return re.search(_COLUMNS, start) is not None or "\nRays in scan:" in start


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """The whole rays, one part for each number of gates. The header's ray count is that of one scan only."""
    columns = re.search(_COLUMNS.encode(), data)
    if columns is None:
        cause = "lacks the line of columns: Range gate, Doppler, Intensity, Ray time, Az, El"
        raise InputError(path, cause, "Copy the file from the instrument again")
    lines = parse_lines(data, columns.end())
    numbers = lines.field(_GATE)
    heads = np.flatnonzero(numbers == (1 if numbers.size and 0 not in numbers else 0))
    lengths = np.diff(heads, append=len(numbers))
    if len(lengths) > 1 and lengths[-1] < lengths[-2]:
        heads, lengths = heads[:-1], lengths[:-1]
    check_dimensions(path, 0, int(lengths.max(initial=0)))
    needed = max(_ELEVATION + 1, usual(lines.counts))
    groups = [heads[lengths == gates, None] + np.arange(gates) for gates in np.unique(lengths)]
    groups = [rows[_whole(lines, rows, needed)] for rows in groups]
    report_losses(path, sum(map(len, groups)), len(numbers) - sum(rows.size for rows in groups))
    return [_rays(lines, rows, settings) for rows in groups if rows.size]


def _rays(lines: NumberLines, rows: Ints, settings: LidarSettings) -> Rays:
    heads = rows[:, 0]
    rays = {
        "time": _times(lines, heads),
        "azimuth": lines.field(_AZIMUTH, heads),
        "elevation": lines.field(_ELEVATION, heads),
        "range": numbered_gates(lines.field(_GATE, rows[0]), settings),
        "radial_velocity": lines.field(_SPEED, rows).astype(np.float32),
        "cnr": decibels((lines.field(_INTENSITY, rows) - 1).astype(np.float32)),
    }
    if lines.counts[heads].max() > _ROLL:
        rays |= {"pitch": lines.field(_PITCH, heads), "roll": lines.field(_ROLL, heads)}
    return rays


def _whole(lines: NumberLines, rows: Ints, needed: int) -> np.ndarray:
    """Rays whose gates are all there, in order, and of one second."""
    numbers, seconds = lines.field(_GATE, rows), lines.field(_HOUR + 2, rows)
    in_order = numbers - numbers[:, :1] == np.arange(rows.shape[1])
    return (in_order & (lines.counts[rows] >= needed) & (seconds == seconds[:, :1])).all(axis=1)


def _times(lines: NumberLines, heads: Ints) -> Times:
    # The hyphens of a date were read as signs.
    year, month, day = (np.abs(lines.field(_YEAR + part, heads)) for part in range(3))
    digits = np.where((year < 2200) & (month <= 12) & (day <= 31), year * 1e4 + month * 100 + day, 0).astype(
        int
    )
    dates = pd.to_datetime(digits.astype(str), format="%Y%m%d", errors="coerce").to_numpy("datetime64[s]")
    hour, minute, second = (lines.field(_HOUR + part, heads) for part in range(3))
    epoch = np.datetime64(0, "s")
    of_day = np.where(
        (hour < 24) & (minute < 60) & (second <= 61), hour * 3600 + minute * 60 + second, np.nan
    )
    return seconds_to_times((dates - epoch) / np.timedelta64(1, "s") + of_day, epoch)
