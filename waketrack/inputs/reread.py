"""Any part of a campaign's scans or planes, read again without tracking it.

`Inputs` is the one way from settings back to the files' rays or planes. The report, the explorer and the wake
statistics use it, and so does `read_snapshot`, which puts a stored fit beside its measured points.
"""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, parse_moment
from waketrack.execution.chunks import PERIOD, Span, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.store import store_in_memory
from waketrack.execution.workers import start_workers
from waketrack.inputs.chunks import as_times, read_window
from waketrack.inputs.files import find_files, index_files, with_stations, without_files
from waketrack.inputs.logs import Logs, read_logs, table_files
from waketrack.io.netcdf import open_netcdf
from waketrack.io.planes import open_planes
from waketrack.lidar import MARGIN, clean_scans, inflow_for, station_points
from waketrack.wake.planes.centres import plane_deficit
from waketrack.wake.provenance import result_settings, turbine_settings
from waketrack.wake.published.method import axial_deficit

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

    Their times are taken from the store beside `result`, if any, where it knows them. `others` are files that
    a folder or a glob may find and that are no scans. Raises `InputError` if no file can be read.
    """

    def __init__(
        self, settings: Settings, result: Path | None, others: Sequence[Path] = (), progress: bool = False
    ) -> None:
        self.notices = notices = Notices(strict=False)
        paths, self.planes = find_files(settings, result, others, notices)
        self._plain = without_files(settings)
        store = store_in_memory(result and result.absolute(), "index")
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
        scans, errors = read_window(self.timeline.sources_in(window), self._plain, window, station)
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


class Snapshot(NamedTuple):
    """The arguments of `plot_snapshot`."""

    fit: xr.Dataset
    y: Floats
    z: Floats
    deficit: Floats


def span_of(start: np.datetime64, length: np.timedelta64) -> Span:
    """A block's start and end in nanoseconds."""
    first = int(start.astype("M8[ns]").astype(np.int64))
    return first, first + int(length / np.timedelta64(1, "ns"))


# Single snapshots with their fits


def read_snapshot(
    result: str | Path, time: str | datetime | np.datetime64, station: float, turbine: str | None = None
) -> Snapshot:
    """Read one fit from a result file, with the measured deficits that it was fitted to.

    Only that block of the campaign's files is read again. They are found as by `result_settings`, and
    nothing is written, so the folder may have been moved and may be read-only.

    Parameters
    ----------
    result : str or Path
        A result of `waketrack track`.
    time : str, datetime or datetime64
        The nearest snapshot is taken. UTC unless a zone is given.
    station : float
        Distance downstream; the nearest station is taken. [D]
    turbine : str, optional
        Which turbine's wake, in the result of a ground lidar with a layout.

    Returns
    -------
    Snapshot
        The fit, the points' `y` (to the left, looking downstream) and `z` [m], and their `deficit` [m/s].
        Draw it with ``report.plot_snapshot(*snapshot)``.

    Raises
    ------
    InputError
        If no snapshot is within a block's length of `time`, or the files no longer hold it.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), Path(folder, "wake.nc"), workers=1)
    ...     snapshot = read_snapshot(Path(folder, "wake.nc"), "2024-06-01T00:05", 1.0)
    >>> float(snapshot.fit.station), snapshot.y.shape == snapshot.deficit.shape
    (1.0, True)
    """
    result = Path(result).expanduser()
    settings = result_settings(result)
    with open_netcdf(result) as stored:
        whole = _of_turbine(stored, turbine, result)
        settings = turbine_settings(settings, whole)
        times, wanted = whole.time.values, parse_moment(time)
        row = int(np.abs(times - wanted).argmin())
        if abs(times[row] - wanted) > block_length(settings.tracking.block_minutes):
            first, last = np.datetime_as_string(times[[0, -1]], "s")
            remedy = f"Give a time at which the lidar scanned, from {first} to {last} UTC"
            raise InputError(result, f"it has no snapshot near {time}", remedy)
        column = int(np.abs(whole.station.values - station).argmin())
        fit = whole.drop_dims("block").isel(time=row, station=column).load()
        start = whole.block.values[max(np.searchsorted(whole.block.values, times[row], "right") - 1, 0)]
    found = _with_deficits(
        [(start, fit)], settings, result, read_logs(settings, False), table_files(settings)
    )
    if not found:
        raise InputError(result, f"the campaign's files no longer hold the snapshot at {time}", "Track again")
    return found[0]


def _of_turbine(stored: xr.Dataset, turbine: str | None, result: Path) -> xr.Dataset:
    names = stored["turbine"].values.tolist() if "turbine" in stored.dims else []
    if turbine in names:
        return stored.sel(turbine=turbine)
    if names:
        raise InputError(result, f"it holds the turbines {', '.join(names)}", "Name one of them as `turbine`")
    if turbine is not None:
        raise InputError(result, "it holds one turbine, without a name", "Leave out `turbine`")
    return stored


def sample_snapshots(
    settings: Settings, result: Path, wake: xr.Dataset, logs: Logs, others: Sequence[Path]
) -> list[Snapshot]:
    """A typical fit from each of two blocks: one of low and one of high misalignment."""
    length = block_length(settings.tracking.block_minutes)
    starts = wake.block.values[_chosen_blocks(wake)]
    fits = [(start, _typical_fit(result, start, start + length)) for start in starts]
    return _with_deficits(fits, settings, result, logs, others)


def _with_deficits(
    fits: Sequence[tuple[np.datetime64, xr.Dataset]],
    settings: Settings,
    result: Path,
    logs: Logs,
    others: Sequence[Path],
) -> list[Snapshot]:
    """Each fit, given with the start of its block, for which the files still have the points."""
    with open_netcdf(result, decode_times=False) as stored:
        settings = with_stations(settings, stored.station.values.tolist())
    # Tracking has said all that there is to say about these files.
    with recorded_warnings():
        inputs, length = Inputs(settings, result, others), block_length(settings.tracking.block_minutes)
        snapshots = [
            _from_planes(fit, inputs, span_of(start, length), settings)
            if inputs.planes
            else _from_scans(fit, inputs, span_of(start, length), settings, logs)
            for start, fit in fits
        ]
    return [snapshot for snapshot in snapshots if snapshot]


def _chosen_blocks(wake: xr.Dataset) -> list[int]:
    angle = wake.misalignment.values
    if not (known := np.flatnonzero(np.isfinite(angle))).size:
        return [int(np.argmax(wake.tracked_share.sum("station").values * wake.snapshots.values))]
    ranked = known[np.argsort(angle[known])]
    return list(dict.fromkeys(int(ranked[round(share * (ranked.size - 1))]) for share in (0.1, 0.9)))


def _typical_fit(result: Path, start: np.datetime64, end: np.datetime64) -> xr.Dataset:
    """The tracked snapshot of median residual, at the middle one of the stations that have any."""
    with open_netcdf(result) as whole:
        rows = slice(*np.searchsorted(whole.time.values, [start, end]))
        fits = whole.drop_dims("block").isel(time=rows).load()
    tracked = fits.status.values == FitStatus.GOOD
    stations = np.flatnonzero(tracked.any(axis=0)) if tracked.any() else np.arange(tracked.shape[1])
    station = stations[stations.size // 2]
    times = np.flatnonzero(tracked[:, station]) if tracked.any() else np.arange(tracked.shape[0])
    ranked = times[np.argsort(fits.residual.values[times, station])]
    return fits.isel(time=ranked[ranked.size // 2], station=station)


def _from_scans(
    fit: xr.Dataset, inputs: Inputs, span: Span, settings: Settings, logs: Logs
) -> Snapshot | None:
    # All of them, since without a mast the free wind may show only at the far ones.
    stations = settings.tracking.stations or ()
    if (scans := inputs.scans(span, max(stations))[0]) is None:
        return None
    points = station_points(scans, settings, stations, logs.scada, *as_times(span))
    lag = np.abs(points.time - fit.time.values)
    if not (lag <= _SAME_TIME).any():
        return None
    at = lag.argmin(), stations.index(float(fit.station))
    deficit = axial_deficit(points, inflow_for(points, logs.mast, settings))
    return Snapshot(fit, points.y[at], points.z[at], deficit[at])


def _from_planes(fit: xr.Dataset, inputs: Inputs, span: Span, settings: Settings) -> Snapshot | None:
    plane = inputs.plane(span, fit.time.values[()], float(fit.station) * settings.turbine.rotor_diameter)
    return None if plane is None else Snapshot(fit, plane.y[:, None], plane.z, plane.deficit)
