"""Halo Photonics (Lumibird) StreamLine .hpl: a header, then for each ray one line and a line per gate."""

import re
from pathlib import Path

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import Rays, check_dimensions, decibels, seconds_to_times
from waketrack.io.lidar.number_lines import NumberLines, parse_lines, report_losses, usual
from waketrack.io.lidar.ray_middle import unknown_shifts

NAME = "Halo hpl"

_HEADER_BYTES = 8192
_NUMBER = r"(\d{1,15}(?:[.,]\d+)?)\s*$"
_DATE = r"(\d{4})-?(\d\d)-?(\d\d)[ t]+(\d\d?):(\d\d)"
_OVERLAPPING = re.compile(r"\nscan type:.*(?<!non-)(?<!non )overlap"), re.compile(r"range gate x \d")
_COPY_AGAIN = "Copy the file from the instrument again"


def recognise(start: str, settings: LidarSettings) -> bool:
    """Whether text that starts so is of this format."""
    return re.search(r"(?im)^(number of gates|range gate length \(m\)):", start[:_HEADER_BYTES]) is not None


def read(path: Path, data: bytes, settings: LidarSettings) -> list[Rays]:
    """The whole rays. The header's ray count and column list are often wrong, and are not used."""
    header, gates, first_ray = _header(data, path)
    lines = parse_lines(data, first_ray)
    edges = np.flatnonzero(np.append(lines.fractional, True))
    lengths = edges[1:] - edges[:-1] - 1
    gates = _true_gates(lengths, gates, path)
    heads, (speed, intensity) = _whole_rays(lines, edges[:-1][lengths >= gates], gates)
    report_losses(path, len(heads), len(lines.counts) - len(heads) * (gates + 1))
    hours, azimuth, elevation, pitch, roll = lines.fields(5, heads)
    rays = {
        "time": _times(hours, header, path),
        "azimuth": azimuth,
        "elevation": elevation,
        "range": _ranges(header, gates, path),
        "radial_velocity": speed.astype(np.float32),
        "cnr": decibels((intensity - 1).astype(np.float32)),
    }
    if lines.counts[heads].max() >= 5:
        rays |= {"pitch": pitch, "roll": roll}
    # In continuous scanning mode the head turns during a ray. The file does not say when it was read.
    return [rays | unknown_shifts(len(heads)) if re.search(r"\nscan type:.*\bcsm\b", header) else rays]


def _header(data: bytes, path: Path) -> tuple[str, int, int]:
    """Its text in lower case, the number of gates that it states, and where it ends."""
    end = re.search(rb"[\r\n]\*{4}[^\r\n]*", data[:_HEADER_BYTES])
    if end is None:
        raise InputError(path, "the header is cut short: no line starts with ****", _COPY_AGAIN)
    header = "\n" + data[: end.start()].decode("latin-1").replace("\r", "\n").lower()
    gates = int(_number(header, "Number of gates", path))
    check_dimensions(path, 0, gates)
    return header, gates, end.end()


def _entry(header: str, key: str, form: str, path: Path) -> re.Match[str]:
    found = re.search(rf"(?m)\n{re.escape(key.lower())}:[ \t]*{form}", header)
    if found is None:
        raise InputError(path, f"the header has no readable '{key}'", _COPY_AGAIN)
    return found


def _number(header: str, key: str, path: Path) -> float:
    value = float(_entry(header, key, _NUMBER, path)[1].replace(",", "."))
    if value < 1:
        raise InputError(path, f"the header gives '{key}' as {value:g}", _COPY_AGAIN)
    return value


def _true_gates(lengths: Ints, stated: int, path: Path) -> int:
    """The header's number of gates, unless the rays agree on another."""
    if stated in lengths:
        return stated
    common = usual(lengths)
    if not common or np.count_nonzero(lengths == common) < 2:
        return stated
    check_dimensions(path, 0, common)
    warn(f"{path}: the header says {stated} gates, but the rays have {common}")
    return common


def _whole_rays(lines: NumberLines, heads: Ints, gates: int) -> tuple[Ints, list[Floats]]:
    """The `heads` that are followed by all their gates, in order and in full; speeds and intensities."""
    heads = heads[lines.counts[heads] >= 3]
    rows = heads[:, None] + np.arange(1, gates + 1)
    starts, counts = lines.starts[rows], lines.counts[rows]
    numbers = lines.values[starts]
    # Three places are set aside for the gate's number, so it may overflow into stars from 1000 on.
    expected = np.arange(gates)
    in_order = (numbers == expected) | (np.isnan(numbers) & (expected >= 1000))
    # A field after the intensity shows that the intensity was written to its end.
    needed = min(4, max(3, usual(counts[:, 0])))
    whole = (in_order & (counts >= needed)).all(axis=1)
    return heads[whole], [lines.values[starts[whole] + position] for position in (1, 2)]


def _ranges(header: str, gates: int, path: Path) -> Floats:
    length = _number(header, "Range gate length (m)", path)
    # Overlapping gates advance by one sample, whatever formula the header prints.
    overlapping = any(sign.search(header) for sign in _OVERLAPPING)
    step = length / _number(header, "Gate length (pts)", path) if overlapping else length
    return length / 2 + step * np.arange(gates)


def _times(hours: Floats, header: str, path: Path) -> Times:
    year, month, day, hour, minute = _entry(header, "Start time", _DATE, path).groups()
    try:
        midnight = np.datetime64(f"{year}-{month}-{day}")
    except ValueError:
        cause = f"the header's start date, {year}{month}{day}, does not exist"
        raise InputError(path, cause, _COPY_AGAIN) from None
    begun = int(hour) + int(minute) / 60
    if hours.size and max(begun - 6, 0) <= hours.min() and hours.max() <= begun + 6:
        return seconds_to_times(hours * 3600, midnight)
    hours = np.where((hours >= 0) & (hours <= 48), hours, np.nan)
    known = np.isfinite(hours)
    # The hours wrap at midnight, and the first ray may be from just before the start time.
    steps = np.diff(hours[known], prepend=begun)
    hours[known] += 24 * (np.cumsum(steps < -12) - np.cumsum(steps > 23))
    return seconds_to_times(hours * 3600, midnight)
