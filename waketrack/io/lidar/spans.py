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
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.merge import merge_scans
from waketrack.io.lidar.model import no_rays
from waketrack.io.lidar.netcdf_file import open_sweeps
from waketrack.io.lidar.read import clock_shift, read_beginning, read_scan_file, read_text_file
from waketrack.io.lidar.windcube import azimuth_correction
from waketrack.io.netcdf import is_netcdf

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
    beginning = read_beginning(path)
    if is_netcdf(beginning):
        with open_sweeps(path, settings) as (layout, sweeps):
            widest = max(sweeps, key=lambda sweep: sweep.gates if sweep.rays else -1)
            pages = (page for sweep in sweeps for page in sweep.time_pages())
            span = _span(path, layout.name, pages, widest.ranges(slice(0, min(1, widest.rays))), settings)
            return span._replace(azimuth_correction=azimuth_correction(widest.group))
    name, parts = read_text_file(path, beginning, settings)
    ranges = max((part["range"] for part in parts), key=lambda ranges: ranges.shape[-1])
    return _span(path, name, (part["time"] for part in parts), ranges, settings)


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
            parts.append(read_scan_file(path, settings, start, end))
        except InputError as error:
            on_error(error)
    parts = [part for part in parts if part.sizes["time"]]
    return merge_scans(parts) if parts else None


def _span(path: Path, name: str, pages: Iterable[Times], ranges: Floats, settings: LidarSettings) -> ScanSpan:
    ends: list[np.datetime64] = []
    periods: Counter[int] = Counter()
    for page in pages:
        # As integers, which numpy handles far faster than times.
        time = page[~np.isnat(page)].view(np.int64) + clock_shift(settings).astype(np.int64)
        if time.size:
            ends += [np.datetime64(int(end), "ns") for end in (time.min(), time.max())]
            period = time // _PERIOD_NANOSECONDS
            edges = [0, *(np.flatnonzero(period[1:] != period[:-1]) + 1).tolist(), len(period)]
            distinct, place = np.unique(period[edges[:-1]], return_inverse=True)
            counts = np.bincount(place, np.diff(edges)).astype(int)
            periods.update(dict(zip((distinct * _PERIOD_NANOSECONDS).tolist(), counts.tolist(), strict=True)))
    if not ends or not ranges.size:
        raise no_rays(path)
    first_ray = np.array(np.atleast_2d(ranges)[0], np.float32)
    return ScanSpan(min(ends), max(ends), periods.total(), len(first_ray), dict(periods), first_ray, name)
