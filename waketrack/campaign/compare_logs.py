"""A campaign's SCADA and mast tables as one-minute means, read in bounded memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.settings import Settings
from waketrack.core.settings.tables import TableSettings
from waketrack.core.times import usual_step
from waketrack.execution.progress import with_progress
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.io.tables import read_mast, read_scada
from waketrack.io.tables.model import Ledger
from waketrack.io.tables.rows import plan_files
from waketrack.scada.resample import resample_means
from waketrack.vane.log import fill_reported_on_change

FAST_ROWS = 1_000_000
"""The yaw steps take the latest so many raw rows: 11 days at 1 Hz, which is some thousand manoeuvres."""

AT_ONCE_BYTES = 16 << 20
"""Tables up to this size on disk, packed or not, are read in one go."""

_FOR_STEPS = ("vane", "nacelle_position", "power", "power_limit", "rotor_speed", "status")
_MINUTE = 60.0
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Logs:
    """The tables that the settings name."""

    scada: xr.Dataset | None
    fast: xr.Dataset | None
    """The end of the raw SCADA log."""
    mast: xr.Dataset | None


def table_files(settings: Settings) -> list[Path]:
    """The SCADA and mast files."""
    return [
        path for part in (settings.scada, settings.mast) if part.files for path in expand_files(part.files)
    ]


def read_logs(settings: Settings, progress: bool) -> Logs:
    """Read the tables; large ones a column at a time, each reduced before the next is read."""
    scada, fast, mast = [], [], []
    for part in _parts(read_scada, settings.scada, "Reading SCADA", progress):
        kept = [name for name in part if name in _FOR_STEPS]
        fast.append(part[kept].isel(time=slice(-FAST_ROWS, None), missing_dims="ignore").copy(deep=True))
        scada.append(_minutes(part))
        del part
    for part in _parts(read_mast, settings.mast, "Reading the mast", progress):
        mast.append(_minutes(part))
        del part
    return Logs(_joined(scada), _joined(fast), _joined(mast))


def _parts(
    read: Callable[..., xr.Dataset], section: TableSettings, task: str, progress: bool
) -> Iterator[xr.Dataset]:
    if not section.files:
        return
    paths = expand_files(section.files)
    passes: list[Any] = [None]
    if sum(map(file_size, paths)) > AT_ONCE_BYTES:
        present = {name for _, plan in plan_files(paths, section, (), Ledger()) for name in plan.measured}
        passes = [[name] for name in sorted(present)] or passes
    for names in with_progress(passes, task, progress):
        yield read(section.files, section, variables=names)


def _minutes(table: xr.Dataset) -> xr.Dataset:
    time = table.time.values
    if not usual_step(time) < 0.9 * _MINUTE:
        return table
    cuts = np.searchsorted(time, time[_ROWS_AT_ONCE::_ROWS_AT_ONCE].astype("M8[m]").astype(time.dtype))
    edges = np.unique([0, *cuts, time.size])
    means = [
        resample_means(fill_reported_on_change(table.isel(time=rows)), _MINUTE)
        for rows in map(slice, edges[:-1], edges[1:])
    ]
    joined = xr.concat(means, "time")
    return joined.isel(time=joined.coverage.values >= 0.5).drop_vars("coverage")


def _joined(parts: list[xr.Dataset]) -> xr.Dataset | None:
    return xr.merge(parts, join="outer", compat="override", combine_attrs="override") if parts else None
