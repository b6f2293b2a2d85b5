"""Any part of a campaign's scans or planes, read again without tracking it."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_work import read_window
from waketrack.campaign.sources import find_files, index_files
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Span, Timeline
from waketrack.execution.notices import Notices
from waketrack.execution.store import store_in_memory
from waketrack.execution.workers import start_workers
from waketrack.io.planes import open_planes
from waketrack.lidar import MARGIN, clean_scans
from waketrack.wake.planes.deficit import plane_deficit

_SAME_TIME = np.timedelta64(1, "ms")
_FILES_KEPT_OPEN = 8


class Plane(NamedTuple):
    """The deficit that tracking fits, on (y, z) in m, `x` m downstream."""

    x: float
    y: Floats
    z: Floats
    deficit: Floats


class Inputs:
    """The files that the settings name. Nothing is written, so their folder may be read-only.

    Their times are taken from the store beside `result` where it knows them. `others` are files that a
    folder or a glob may find and that are no scans. Raises `InputError` if no file can be read.
    """

    def __init__(
        self, settings: Settings, result: Path, others: Sequence[Path] = (), progress: bool = False
    ) -> None:
        self.notices = notices = Notices(strict=False)
        paths, self.planes = find_files(settings, result, others, notices)
        sections = ("lidar", "planes", "mast", "scada")
        self._plain = settings.model_copy(
            update={name: getattr(settings, name).model_copy(update={"files": ()}) for name in sections}
        )
        store = store_in_memory(result.absolute(), "index")
        with start_workers(1, None) as workers:
            self.sources = index_files(paths, self._plain, self.planes, store, workers, notices, progress)
        if not self.sources:
            raise notices.nothing_readable()
        self.timeline = Timeline(self.sources)
        self._opened = lru_cache(_FILES_KEPT_OPEN)(lambda path: open_planes(path, self._plain))
        self._times: dict[str, Times | None] = {}

    def scans(self, span: Span, station: float) -> tuple[xr.Dataset | None, list[InputError]]:
        """The cleaned rays in and around `span` as far out as `station` needs, and the files' errors."""
        margin = int(MARGIN / np.timedelta64(1, "ns"))
        window = (span[0] - margin) // PERIOD * PERIOD, -(-(span[1] + margin) // PERIOD) * PERIOD
        paths = [each.path for each in self.timeline.sources_in(window)]
        scans, errors = read_window(paths, self._plain, window, station)
        return None if scans is None else clean_scans(scans, self._plain.lidar), errors

    def plane(self, span: Span, time: np.datetime64, x: float) -> Plane | None:
        """Of the planes at `time`, which lies in `span`, the nearest to `x` m downstream."""
        sources = self.timeline.sources_in(span)
        for source in sorted(sources, key=lambda each: np.abs(np.subtract(each.distances, x)).min()):
            if source.path not in self._times:
                with self._opened(source.path) as planes:
                    dated = "time" in planes.coords
                    self._times[source.path] = np.atleast_1d(planes["time"].values) if dated else None
            times = self._times[source.path]
            lag = np.abs((np.array([time]) if times is None else times) - time)
            if lag.min() <= _SAME_TIME:
                column = int(np.abs(np.subtract(source.distances, x)).argmin())
                return self._read_plane(source.path, int(lag.argmin()), column)
        return None

    def _read_plane(self, path: str, row: int, column: int) -> Plane:
        with self._opened(path) as planes:
            x, y, z = (np.atleast_1d(planes[name].values).astype(float) for name in "xyz")
            field = planes.u.variable.isel({"time": row, "x": column}, missing_dims="ignore").compute()
            values = np.asarray(field.set_dims({"y": y.size, "z": z.size}).values, dtype=float)
        values, y, z = values[np.ix_(np.argsort(y), np.argsort(z))], np.sort(y), np.sort(z)
        return Plane(float(x[column]), y, z, plane_deficit(values, y, z, self._plain)[0])


def span_of(start: np.datetime64, length: np.timedelta64) -> Span:
    """A block's start and end in nanoseconds."""
    first = int(start.astype("M8[ns]").astype(np.int64))
    return first, first + int(length / np.timedelta64(1, "ns"))
