"""Single snapshots with their fits, for which only those blocks of the campaign are read again."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_work import as_times, read_window
from waketrack.campaign.compare_logs import Logs, read_logs, table_files
from waketrack.campaign.sources import find_files, index_files
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.core.times import parse_moment
from waketrack.execution.chunks import PERIOD, Source, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.store import store_in_memory
from waketrack.execution.workers import start_workers
from waketrack.io.netcdf import open_netcdf
from waketrack.io.planes import open_planes
from waketrack.lidar import MARGIN, clean_scans, inflow_for, station_points
from waketrack.report.contents import Snapshot
from waketrack.wake.ground.one_turbine import turbine_settings
from waketrack.wake.planes.deficit import plane_deficit
from waketrack.wake.provenance import result_settings
from waketrack.wake.published.method import axial_deficit

_SAME_TIME = np.timedelta64(1, "ms")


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
    # Tracking has said all that there is to say about these files.
    with recorded_warnings():
        sources, planes = _indexed(settings, result, others)
        timeline, length = Timeline(sources), block_length(settings.tracking.block_minutes)
        snapshots = []
        for start, fit in fits:
            first, last = (int(each.astype("M8[ns]").astype(np.int64)) for each in (start, start + length))
            if planes:
                snapshots.append(_from_planes(fit, timeline.sources_in((first, last)), settings))
            else:
                snapshots.append(_from_scans(fit, timeline, (first, last), settings, logs))
    return [snapshot for snapshot in snapshots if snapshot]


def _indexed(settings: Settings, result: Path, others: Sequence[Path]) -> tuple[list[Source], bool]:
    """The files with their times, which are read only if the result's store does not know them."""
    notices = Notices(strict=False)
    paths, planes = find_files(settings, result, others, notices)
    sections = ("lidar", "planes", "mast", "scada")
    plain = settings.model_copy(
        update={name: getattr(settings, name).model_copy(update={"files": ()}) for name in sections}
    )
    store = store_in_memory(result.absolute(), "index")
    with start_workers(1, None) as workers:
        return index_files(paths, plain, planes, store, workers, notices, False), planes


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
    fit: xr.Dataset, timeline: Timeline, span: tuple[int, int], settings: Settings, logs: Logs
) -> Snapshot | None:
    margin, station = int(MARGIN / np.timedelta64(1, "ns")), float(fit.station)
    window = (span[0] - margin) // PERIOD * PERIOD, -(-(span[1] + margin) // PERIOD) * PERIOD
    scans, _ = read_window([each.path for each in timeline.sources_in(window)], settings, window, station)
    if scans is None:
        return None
    points = station_points(
        clean_scans(scans, settings.lidar), settings, [station], logs.scada, *as_times(span)
    )
    lag = np.abs(points.time - fit.time.values)
    if not (lag <= _SAME_TIME).any():
        return None
    row = lag.argmin()
    deficit = axial_deficit(points, inflow_for(points, logs.mast, settings))
    return Snapshot(fit, points.y[row, 0], points.z[row, 0], deficit[row, 0])


def _from_planes(fit: xr.Dataset, sources: Sequence[Source], settings: Settings) -> Snapshot | None:
    """The plane nearest to the fit's station, at its time."""
    wanted = float(fit.station) * settings.turbine.rotor_diameter
    for source in sorted(sources, key=lambda each: np.abs(np.subtract(each.distances, wanted)).min()):
        with open_planes(source.path, settings) as planes:
            lag = np.abs(np.atleast_1d(planes.get("time", fit.time).values) - fit.time.values)
            if lag.min() > _SAME_TIME:
                continue
            place = {"time": lag.argmin(), "x": np.abs(np.atleast_1d(planes.x.values) - wanted).argmin()}
            y, z = (np.atleast_1d(planes[name].values).astype(float) for name in "yz")
            field = planes.u.variable.isel(place, missing_dims="ignore").compute()
            values = np.asarray(field.set_dims({"y": y.size, "z": z.size}).values, dtype=float)
        deficit, _ = plane_deficit(
            values[np.ix_(np.argsort(y), np.argsort(z))], np.sort(y), np.sort(z), settings
        )
        return Snapshot(fit, np.sort(y)[:, None], np.sort(z), deficit)
    return None
