"""A campaign's SCADA and mast tables as one-minute means, read in bounded memory."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import Settings
from waketrack.core.settings.tables import ScadaSettings, TableSettings
from waketrack.core.times import usual_step
from waketrack.execution.notices import recorded_warnings
from waketrack.execution.progress import with_progress
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.io.tables import read_farm, read_mast
from waketrack.io.tables.model import Ledger, Plan
from waketrack.io.tables.rows import plan_files
from waketrack.io.tables.turbines import choose_turbine
from waketrack.io.text.model import TableLayout
from waketrack.scada.resample import resample_means
from waketrack.scada.stops import mark_stops
from waketrack.vane.log import fill_reported_on_change

FAST_ROWS = 1_000_000
"""The yaw steps take the latest so many raw rows: 11 days at 1 Hz, which is some thousand manoeuvres."""

AT_ONCE_BYTES = 16 << 20
"""Tables up to this size on disk, packed or not, are read in one go."""

_FOR_STEPS = ("vane", "nacelle_position", "power", "power_limit", "rotor_speed", "status")
_MINUTE = 60.0
_ROWS_AT_ONCE = 500_000
# The turbines of a farm share the raw rows, but each keeps a quarter at the least.
_LEAST_FAST_SHARE = 4
_WHOLE_MINUTE = re.compile(r"(^|[ T])\d\d?:\d\d(:00(\.0+)?)?(?![:.\d])")

Tables = dict[str, xr.Dataset]
Part = TypeVar("Part")


@dataclass(frozen=True)
class Logs:
    """The tables that the settings name."""

    turbines: dict[str, xr.Dataset]
    """Each turbine's SCADA log."""
    raw_ends: dict[str, xr.Dataset]
    """The end of each raw log that is faster than minutes."""
    mast: xr.Dataset | None
    name: str | None
    """The turbine that the campaign is about; None if it is about several, or has no SCADA."""

    @property
    def scada(self) -> xr.Dataset | None:
        return None if self.name is None else self.turbines[self.name]

    @property
    def fast(self) -> xr.Dataset | None:
        return None if self.name is None else self.raw_ends.get(self.name)

    @property
    def neighbours(self) -> dict[str, xr.Dataset]:
        return {name: log for name, log in self.turbines.items() if name != self.name}


def table_files(settings: Settings) -> list[Path]:
    """The SCADA and mast files, the stop logs and the layout."""
    named = (settings.scada.files, settings.mast.files, settings.filters.stop_logs)
    layout = [Path(settings.farm.layout)] if settings.farm.layout else []
    return [path for files in named if files for path in expand_files(files)] + layout


def read_logs(settings: Settings, progress: bool, neighbours: bool = False) -> Logs:
    """Read the tables, and mark the logged stops. With `neighbours`, other turbines' logs are read too."""
    section = settings.scada
    name: str | None
    if neighbours and section.turbine and section.files and (found := _with_neighbours(section, progress)):
        turbines, raw, name = found
    else:
        turbines, raw = _read_turbines(section, progress)
        name = next(iter(turbines)) if len(turbines) == 1 else None
    turbines = mark_stops(turbines, settings.filters, section) if turbines else {}
    with recorded_warnings():
        raw = mark_stops(raw, settings.filters, section) if raw else {}
    mast = [_minutes(part) for part in _parts(read_mast, settings.mast, "Reading the mast", progress)]
    return Logs(turbines, raw, _joined(mast) if mast else None, name)


def _with_neighbours(section: ScadaSettings, progress: bool) -> tuple[Tables, Tables, str] | None:
    """All turbines and the name of the chosen one, if the files can be told apart without naming it."""
    paths, wanted = expand_files(section.files), str(section.turbine)
    with suppress(InputError):
        with recorded_warnings() as warnings:
            turbines, raw = _read_turbines(section.model_copy(update={"turbine": None}), progress)
        if len(turbines) > 1:
            wanted = choose_turbine(turbines, wanted, paths[0])
        elif len(paths) == 1 and (wanted in turbines or paths[0].name.startswith(tuple(turbines))):
            # One file that names no turbine is taken to be this one's.
            (name,) = turbines
            turbines = {wanted: turbines[name].assign_attrs(turbine=wanted)}
            raw = {wanted: raw[name].assign_attrs(turbine=wanted)} if raw else {}
        else:
            return None
        for message in warnings:
            warn(message)
        return turbines, raw, wanted
    return None


def _read_turbines(section: ScadaSettings, progress: bool) -> tuple[Tables, Tables]:
    means, raw = defaultdict[str, list[xr.Dataset]](list), defaultdict[str, list[xr.Dataset]](list)
    for farm in _parts(read_farm, section, "Reading SCADA", progress):
        rows = max(FAST_ROWS // len(farm), FAST_ROWS // _LEAST_FAST_SHARE)
        for name in list(farm):
            part = farm.pop(name)
            if _is_fast(part):
                kept = part[[column for column in part if column in _FOR_STEPS]]
                raw[name].append(kept.isel(time=slice(-rows, None), missing_dims="ignore").copy(deep=True))
            means[name].append(_minutes(part))
            del part
    return {name: _joined(means[name]) for name in means}, {name: _joined(raw[name]) for name in raw}


def _parts(read: Callable[..., Part], section: TableSettings, task: str, progress: bool) -> Iterator[Part]:
    """A large, fast table comes a column at a time, so that each is reduced before the next is read."""
    if not section.files:
        return
    paths = expand_files(section.files)
    columns: list[str] = []
    if sum(map(file_size, paths)) > AT_ONCE_BYTES:
        planned = plan_files(paths, section, (), Ledger())
        if not all(_in_whole_minutes(*each) for each in planned):
            present = {name for _, plan in planned for name in plan.measured}
            columns = sorted(present, key=lambda name: (name != "vane", name))
    if not columns:
        yield from (read(section.files, section) for _ in with_progress([None], task, progress))
    always: list[str] = []
    for name in with_progress(columns, task, progress and bool(columns)):
        part = read(section.files, section, variables=[name, *always])
        # Files that name no turbine are told apart by their values, which a shared column would not do.
        if isinstance(part, dict) and len(part) > 1 and len(paths) > 1:
            always = columns[:1]
        yield part
        del part


def _in_whole_minutes(layout: TableLayout, plan: Plan) -> bool:
    """Whether a file's first stamps show rows of a minute or longer, which reducing would not shrink."""
    stamps = layout.columns[plan.positions["time"]].sample if "time" in plan.positions else ()
    return bool(stamps) and all(map(_WHOLE_MINUTE.search, stamps))


def _is_fast(table: xr.Dataset) -> bool:
    return usual_step(table.time.values) < 0.9 * _MINUTE


def _minutes(table: xr.Dataset) -> xr.Dataset:
    time = table.time.values
    if not _is_fast(table):
        return table
    cuts = np.searchsorted(time, time[_ROWS_AT_ONCE::_ROWS_AT_ONCE].astype("M8[m]").astype(time.dtype))
    edges = np.unique([0, *cuts, time.size])
    means = [
        resample_means(fill_reported_on_change(table.isel(time=rows)), _MINUTE)
        for rows in map(slice, edges[:-1], edges[1:])
    ]
    joined = xr.concat(means, "time")
    return joined.isel(time=joined.coverage.values >= 0.5).drop_vars("coverage")


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    return xr.merge(parts, join="outer", compat="override", combine_attrs="override")
