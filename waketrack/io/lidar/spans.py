"""When files hold rays, so that any number of them can be read in pieces of one size."""

import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, WaketrackWarning, warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.merge import merge_files
from waketrack.io.lidar.model import Window, no_rays, to_dataset
from waketrack.io.lidar.netcdf_file import open_sweeps
from waketrack.io.lidar.read import Parsed, clock_shift, parse_if_text, parse_sweeps, read_rays
from waketrack.io.lidar.windcube import azimuth_correction

Piece = tuple[np.datetime64, np.datetime64]
"""From the first time up to, but not including, the second."""

_PERIOD_NANOSECONDS = 600 * 10**9
# A ray's time and angles take as much memory as this many gates.
_RAY_IN_GATES = 4


class ScanSpan(NamedTuple):
    """When a file's rays begin and end (UTC, both inclusive), and how many there are at most."""

    first: np.datetime64
    last: np.datetime64
    rays: int
    gates: int
    periods: dict[int, int]
    """Number of rays in each clock-aligned 10 minutes that has any, by its start in ns since 1970."""
    ranges: Floats
    """Range in m of each gate of the first ray that has the most gates."""
    format: str
    azimuth_correction: float | None = None
    """Degrees that a WindCube has itself added to the azimuths already."""


def scan_span(path: str | Path, settings: LidarSettings | None = None) -> ScanSpan:
    """What a file holds, without its speeds. Of a netCDF file only the times are read, a page at a time.

    Warnings about the file are left to `read_scan_file`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WaketrackWarning)
        return span_with_warnings(Path(path), settings or LidarSettings())


def span_with_warnings(path: Path, settings: LidarSettings) -> ScanSpan:
    """`scan_span`, which also warns of a file that is cut short or damaged."""
    return span_and_rays(path, settings, 0)[0]


def span_and_rays(path: Path, settings: LidarSettings, most_values: int) -> tuple[ScanSpan, Parsed | None]:
    """`span_with_warnings`; and the rays of text, or of a netCDF file with up to `most_values` speeds."""
    if (parsed := parse_if_text(path, settings)) is None:
        with open_sweeps(path, settings) as (layout, sweeps):
            if sum(sweep.rays * sweep.gates for sweep in sweeps) > most_values:
                widest = max(sweeps, key=lambda sweep: sweep.gates if sweep.rays else -1)
                pages = (page for sweep in sweeps for page in sweep.time_pages())
                span = _span(path, layout.name, pages, widest.ranges(slice(0, min(1, widest.rays))), settings)
                return span._replace(azimuth_correction=azimuth_correction(widest.group)), None
            parsed = parse_sweeps(sweeps, Window())
    for message in parsed.warnings:
        warn(message)
    parts = [part for part in parsed.parts if len(part["time"])]
    ranges = max((part["range"] for part in parts), key=lambda each: each.shape[-1], default=np.empty(0))
    span = _span(path, parsed.format, (part["time"] for part in parts), ranges, settings)
    return span._replace(azimuth_correction=parsed.azimuth_correction), parsed


def cut_into_pieces(spans: Collection[ScanSpan], values: int) -> list[Piece]:
    """Stretches of time that cover all rays, each with up to about so many gates in all."""
    rays: Counter[int] = Counter()
    for span in spans:
        rays.update(span.periods)
    most = max(1, values // (max(span.gates for span in spans) + _RAY_IN_GATES))
    edges: list[tuple[int, int]] = []
    held = most
    for start, count in sorted(rays.items()):
        end = start + _PERIOD_NANOSECONDS
        if held + count <= most:
            edges[-1], held = (edges[-1][0], end), held + count
        else:
            parts = -(-count // most)
            edges += pairwise(start + _PERIOD_NANOSECONDS * part // parts for part in range(parts + 1))
            held = count
    return [(np.datetime64(start, "ns"), np.datetime64(end, "ns")) for start, end in edges]


def read_piece(
    spans: Mapping[Path, ScanSpan],
    piece: Piece,
    settings: LidarSettings,
    on_error: Callable[[InputError], object],
) -> xr.Dataset | None:
    """The rays of all files within a piece of time, if any. A file that fails goes to `on_error`."""
    start, end = piece
    parts = []
    for path in [path for path, span in spans.items() if span.first < end and span.last >= start]:
        try:
            parts.append(read_rays(path, settings, Window(start, end)))
        except InputError as error:
            on_error(error)
    parts = [part for part in parts if part.rays["time"].size]
    return to_dataset(*merge_files(parts)) if parts else None


def _span(path: Path, name: str, pages: Iterable[Times], ranges: Floats, settings: LidarSettings) -> ScanSpan:
    ends: list[int] = []
    periods: Counter[int] = Counter()
    for page in pages:
        # As integers, which numpy handles far faster than times.
        time = page[~np.isnat(page)].view(np.int64) + int(clock_shift(settings).astype(np.int64))
        if time.size:
            ends += [int(time.min()), int(time.max())]
            period = time // _PERIOD_NANOSECONDS
            edges = [0, *(np.flatnonzero(period[1:] != period[:-1]) + 1).tolist(), len(period)]
            for first, last in pairwise(edges):
                periods[int(period[first]) * _PERIOD_NANOSECONDS] += last - first
    if not ends or not ranges.size:
        raise no_rays(path)
    first_ray = np.array(np.atleast_2d(ranges)[0], np.float32)
    began, ended = np.datetime64(min(ends), "ns"), np.datetime64(max(ends), "ns")
    return ScanSpan(began, ended, periods.total(), len(first_ray), dict(periods), first_ray, name)
