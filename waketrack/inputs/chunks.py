"""What a worker does with one chunk: read its files, track its blocks, pack the result."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Source, Span, Timeline, drawn
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.store import pack
from waketrack.inputs.files import max_range
from waketrack.io.lidar.merge import merge_files
from waketrack.io.lidar.model import Window, to_dataset
from waketrack.io.lidar.ray_middle import to_ray_middles
from waketrack.io.lidar.read import read_rays
from waketrack.wake.track import first_pass

Outcome = bytes | list[InputError]
"""The packed result, or why some of the chunk's files could not be read."""

_NO_BLOCKS = xr.Dataset({"snapshots": ("block", []), "status": ("time", [])})


def as_times(span: Span) -> tuple[np.datetime64, np.datetime64]:
    """Start and end as times."""
    return np.datetime64(span[0], "ns"), np.datetime64(span[1], "ns")


def read_window(
    sources: Sequence[Source], settings: Settings, window: Span, station: float
) -> tuple[xr.Dataset | None, list[InputError]]:
    """The rays of `window`, if any, as far out as `station` needs; and the errors of unreadable files."""
    wanted, parts, errors = Window(*as_times(window), max_range(settings, station)), [], []
    for source in sources:
        try:
            # The digest has shown these to be the bytes that this run pickled itself.
            if data := source.parsed and source.parsed.read():
                part = pickle.loads(data).within(wanted, settings.lidar)
            else:
                part = read_rays(Path(source.path), settings.lidar, wanted)
            parts += [part] if part.rays["radial_velocity"].size else []
        except InputError as error:
            errors.append(InputError(source.path, error.cause, error.remedy))
    if len({rays["range"].shape[-1] for rays, _ in parts}) > 1:
        # Each ray keeps its own last gate. With one list of ranges, it would get that of the chunk's longest.
        for rays, _ in parts:
            rays["range"] = np.broadcast_to(rays["range"], rays["radial_velocity"].shape)
    return to_dataset(*merge_files(parts)) if parts else None, errors


def sample_scans(
    sources: Sequence[Source],
    settings: Settings,
    notices: Notices,
    count: int,
    among: Sequence[int] | None = None,
) -> Iterator[xr.Dataset]:
    """The rays of up to `count` ten-minute periods from all over a campaign, or from `among` its periods."""
    timeline = Timeline(sources)
    for period in sorted(drawn(timeline.sources if among is None else among)[:count]):
        span = period, period + PERIOD
        # Tracking will warn again of whatever is met here.
        with recorded_warnings():
            scans, errors = read_window(timeline.sources_in(span), settings, span, np.inf)
        notices.leave_out(errors)
        if scans is not None:
            with recorded_warnings() as warnings:
                scans = to_ray_middles(scans)
            notices.tell(warnings)
            yield scans


def track_scan_chunk(
    sources: Sequence[Source],
    settings: Settings,
    span: Span,
    window: Span,
    mast: xr.Dataset | None,
    scada: xr.Dataset | None,
) -> Outcome:
    """The first pass over the blocks of `span` in lidar files."""
    with recorded_warnings() as warnings:
        scans, errors = read_window(sources, settings, window, max(settings.tracking.stations or ()))
        if errors:
            return errors
        start, end = as_times(span)
        result = _NO_BLOCKS if scans is None else first_pass(scans, settings, mast, scada, start, end)
    return pack(result, warnings)


def track_plane_chunk(sources: Sequence[Source], settings: Settings, span: Span) -> Outcome:
    """Track the blocks of `span` in files of planes."""
    # These are slow to import, and of no use to scans.
    from waketrack.io.planes import open_planes
    from waketrack.wake.planes.track import track_planes

    paths = [source.path for source in sources]
    with recorded_warnings() as warnings, ExitStack() as files:
        parts: list[xr.Dataset] = []
        earlier: dict[object, xr.Dataset] = {}
        for path in paths:
            try:
                part = _within(files.enter_context(open_planes(path, settings)), span)
                parts += _without_copies(part, earlier)
            except InputError as error:
                return [InputError(path, error.cause, error.remedy)]
        try:
            result = track_planes(parts, settings) if parts else _NO_BLOCKS
        except InputError as error:
            if isinstance(error.__cause__, OSError | RuntimeError) and error.source in paths:
                return [error]
            raise
    return pack(result, warnings)


def _within(planes: xr.Dataset, span: Span) -> xr.Dataset:
    if "time" not in planes.dims:
        return planes
    start, end = as_times(span)
    return planes.isel(time=(planes["time"].values >= start) & (planes["time"].values < end))


def _without_copies(planes: xr.Dataset, earlier: dict[object, xr.Dataset]) -> list[xr.Dataset]:
    """The planes, if any are left, without the times at which an `earlier` file holds the same field."""
    grid = hash(tuple(np.asarray(planes[name].values, float).tobytes() for name in "xyz"))
    times = np.atleast_1d(planes["time"].values) if "time" in planes.coords else [None]
    firsts = [earlier.setdefault((grid, time), planes) for time in times]
    new = [
        first is planes or not _same(_at(planes, time), _at(first, time))
        for time, first in zip(times, firsts, strict=True)
    ]
    if not any(new):
        return []
    return [planes if all(new) else planes.isel(time=np.flatnonzero(new))]


def _at(planes: xr.Dataset, time: object) -> xr.Dataset:
    return planes.sel(time=time) if "time" in planes.dims else planes


def _same(one: xr.Dataset, other: xr.Dataset) -> bool:
    try:
        return bool(one["u"].variable.broadcast_equals(other["u"].variable))
    except (OSError, RuntimeError):
        return False  # Tracking will meet the damage again, and name the file.
