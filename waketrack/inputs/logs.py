"""A campaign's mast and SCADA tables, read in bounded memory: half a year at 1 Hz is 130 MB a column.

`read_logs` gives one-minute means of the whole campaign, for the comparison, the report and the explorer.
`open_tables` serves tracking, which needs the raw rows, but only a chunk's at a time: the mast is reduced to
block means, and SCADA waits in a temporary file. Large tables are read some days or one column at a time.
"""

import errno
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError, InsufficientDataError, OutputError, warn
from waketrack.core.settings import Settings
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.core.times import block_length, usual_step
from waketrack.core.variables import mast_height, mast_speed_name
from waketrack.execution.chunks import PERIOD, Span
from waketrack.execution.notices import Notices, recorded_warnings, with_progress
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.io.tables import read_farm, read_mast, read_scada
from waketrack.io.tables.model import Ledger, Plan
from waketrack.io.tables.pieces import NotInPiecesError, read_in_pieces
from waketrack.io.tables.rows import plan_files
from waketrack.io.tables.turbines import choose_turbine
from waketrack.io.text.model import TableLayout
from waketrack.lidar.forward import forward_wind
from waketrack.lidar.inflow import block_means
from waketrack.scada.filters import mark_stops
from waketrack.scada.resample import resample_means

# Minute means of the whole campaign

FAST_ROWS = 1_000_000
"""The yaw steps take the latest so many raw rows: 11 days at 1 Hz, which is some thousand manoeuvres."""

MINUTES_AT_ONCE_BYTES = 16 << 20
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


def read_turbine_minutes(section: ScadaSettings, variables: Sequence[str]) -> Tables:
    """Some variables of each turbine's log, as `read_logs` gives them but with no stops marked."""
    return _read_turbines(section, False, variables)[0]


def _read_turbines(
    section: ScadaSettings, progress: bool, variables: Sequence[str] | None = None
) -> tuple[Tables, Tables]:
    means, raw = defaultdict[str, list[xr.Dataset]](list), defaultdict[str, list[xr.Dataset]](list)
    for farm in _parts(read_farm, section, "Reading SCADA", progress, variables):
        rows = max(FAST_ROWS // len(farm), FAST_ROWS // _LEAST_FAST_SHARE)
        for name in list(farm):
            part = farm.pop(name)
            if _is_fast(part):
                kept = part[[column for column in part if column in _FOR_STEPS]]
                raw[name].append(kept.isel(time=slice(-rows, None), missing_dims="ignore").copy(deep=True))
            means[name].append(_minutes(part))
            del part
    return {name: _joined(means[name]) for name in means}, {name: _joined(raw[name]) for name in raw}


def _parts(
    read: Callable[..., Part],
    section: TableSettings,
    task: str,
    progress: bool,
    variables: Sequence[str] | None = None,
) -> Iterator[Part]:
    """A large, fast table comes a column at a time, so that each is reduced before the next is read."""
    if not section.files:
        return
    paths = expand_files(section.files)
    columns: list[str] = []
    if sum(map(file_size, paths)) > MINUTES_AT_ONCE_BYTES:
        planned = plan_files(paths, section, (), Ledger())
        if not all(_in_whole_minutes(*each) for each in planned):
            present = {name for _, plan in planned for name in plan.measured}
            columns = sorted(
                present.intersection(variables or present), key=lambda name: (name != "vane", name)
            )
    if not columns:
        yield from (
            read(section.files, section, variables=variables) for _ in with_progress([None], task, progress)
        )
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
    from waketrack.vane.log import fill_reported_on_change  # slow to import, and of no use to tracking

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


# A table's rows in a temporary file, from which any stretch of time can be had without the rest

_SPILLED_AT_ONCE = 100_000
_ROWS_PER_MARK = 1024


class _Piece(NamedTuple):
    place: int
    rows: int
    dtype: np.dtype
    marks: Ints
    """Every so many of the times, which are in order."""
    last: int


class SpilledRows:
    """Pieces of one table: stretches of time, or columns. Where two have a value, the earlier one counts."""

    def __init__(self, file: IO[bytes]) -> None:
        file.truncate(0)
        self._file, self._pieces = file, list[_Piece]()
        self.names: list[str] = []
        """The variables that have a value."""

    def append(self, table: xr.Dataset) -> None:
        """Add rows that are in order of time."""
        time = table["time"].values
        if not time.size:
            return
        names = [str(name) for name, values in table.items() if not np.isnan(values.values).all()]
        self.names += [name for name in names if name not in self.names]
        dtype = np.dtype([("time", "M8[ns]"), *((name, float) for name in names)])
        marks = time[::_ROWS_PER_MARK].astype(np.int64)
        self._pieces.append(_Piece(self._file.seek(0, 2), time.size, dtype, marks, time[-1].astype(np.int64)))
        for first in range(0, time.size, _SPILLED_AT_ONCE):
            columns = [table[name].values[first : first + _SPILLED_AT_ONCE] for name in ("time", *names)]
            self._file.write(np.rec.fromarrays(columns, dtype).tobytes())
        self._file.flush()

    def within(self, start: int, end: int) -> xr.Dataset:
        """The rows from `start` up to `end`, in ns since 1970."""
        pieces = [piece for piece in self._pieces if piece.marks[0] < end and piece.last >= start]
        parts = [self._read(piece, start, end) for piece in pieces]
        time = np.concatenate([np.empty(0, "M8[ns]"), *(part["time"] for part in parts)])
        columns = {
            name: np.concatenate([[], *(_column(part, name) for part in parts)]) for name in self.names
        }
        if not (time[1:] > time[:-1]).all():
            merged = pd.DataFrame(columns, time).groupby(level=0).first()
            time, columns = merged.index.to_numpy(), {name: merged[name].to_numpy() for name in columns}
        return xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})

    def _read(self, piece: _Piece, start: int, end: int) -> NDArray:
        low, high = np.searchsorted(piece.marks, [start, end]) * _ROWS_PER_MARK
        low, high = max(low - _ROWS_PER_MARK, 0), min(high, piece.rows)
        self._file.seek(piece.place + low * piece.dtype.itemsize)
        rows = np.frombuffer(self._file.read((high - low) * piece.dtype.itemsize), piece.dtype)
        return rows[slice(*np.searchsorted(rows["time"].astype(np.int64), [start, end]))]


def _column(rows: NDArray, name: str) -> NDArray:
    return rows[name] if name in (rows.dtype.names or ()) else np.full(rows.size, np.nan)


# Each chunk's share of the tables

SCADA_NEEDED = ("nacelle_position", "power", "rotor_speed")
"""What tracking looks at."""
AT_ONCE_BYTES = 30 << 20
"""Tables up to this size on disk are read in one go."""

# How much smaller a compressed or binary table may be than its text.
_PACKING = 20
# The mast is averaged four days at a time. Even a slow logger shows its interval within the margin.
_MAST_AT_ONCE, _MAST_MARGIN = 576 * PERIOD, 72 * PERIOD
# Room for the scans' margins and for interpolating a heading between ten-minute rows.
_SCADA_MARGIN = 6 * PERIOD
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class ChunkTables:
    """The campaign's mast and SCADA data, if it has them. A forward lidar stands in for a mast."""

    def __init__(self, settings: Settings, periods: Ints, spill: IO[bytes], progress: bool) -> None:
        self._settings = settings
        self._block = int(block_length(settings.tracking.block_minutes).astype(np.int64))
        self._blocks = blocks_of(periods, self._block)
        self._means = (
            self._mast_means(_spilled(settings.mast, spill, progress))
            if settings.mast.files
            else self._forward_means()
        )
        self._scada = _spilled(settings.scada, spill, progress) if settings.scada.files else None

    def mast(self, span: Span) -> xr.Dataset | None:
        """A row of mean speeds for every block of `span`, NaN where the mast has none."""
        if not self._means:
            return None
        blocks = np.arange(*span, self._block)
        rows = np.minimum(np.searchsorted(self._blocks, blocks), self._blocks.size - 1)
        known = self._blocks[rows] == blocks
        speeds = {name: ("time", np.where(known, means[rows], np.nan)) for name, means in self._means.items()}
        return xr.Dataset(
            speeds, {"time": blocks.view("M8[ns]")}, {"forward_lidar": not self._settings.mast.files}
        )

    def scada(self, span: Span) -> xr.Dataset | None:
        """The rows of `span` and an hour on either side."""
        if not self._scada:
            return None
        start, end = span[0] - _SCADA_MARGIN, span[1] + _SCADA_MARGIN
        rows = self._scada.within(start, end)
        if (
            self._settings.lidar.ground_position
            and rows.get("nacelle_position", xr.DataArray(0)).count() == 0
        ):
            # Where only a part of the campaign has no heading, its blocks fail, and not the whole run.
            return xr.Dataset({"nacelle_position": ("time", [0.0])}, {"time": [np.datetime64(start, "ns")]})
        return rows

    def mismatches(self) -> Iterator[str]:
        """A warning for each table that has nothing to say about the scans."""
        advice = "Check time_zone in [{}] and clock_offset in [lidar]"
        if self._means and not any(np.isfinite(means).any() for means in self._means.values()):
            yield f"the mast has no wind speeds at the times of the scans. {advice.format('mast')}"
        spans = ((start, start + self._block) for start in self._blocks.tolist())
        if self._scada and not any(self._scada.within(*span).sizes["time"] for span in spans):
            yield f"SCADA has no rows at the times of the scans. {advice.format('scada')}"

    def _forward_means(self) -> dict[str, Floats]:
        """The free wind at the hub and, where the beams tell the shear, somewhat above and below it."""
        settings, hub = self._settings, self._settings.turbine.hub_height
        if not (settings.forward_lidar.files and hub) or settings.inflow.source != "auto":
            return {}
        try:
            wind = forward_wind(settings, on_error=lambda error: warn(f"left out {error}"))
        except (InputError, InsufficientDataError) as error:
            warn(f"the inflow comes from the scans, as the forward lidar gives none: {error}")
            return {}
        wind = wind.reindex(block=self._blocks.view("M8[ns]"))
        speed, shear = wind.wind_speed.values, wind.shear.values
        means = {mast_speed_name(share * hub): speed * share**shear for share in (0.75, 1, 1.25)}
        return means if np.isfinite(speed).any() else {}

    def _mast_means(self, mast: SpilledRows) -> dict[str, Floats]:
        means = {name: np.full(self._blocks.size, np.nan) for name in mast.names if mast_height(name)}
        if not means:
            cause = "the mast has no wind speed with a value"
            raise InputError(self._settings.mast.files[0], cause, "Check its columns, or leave out [mast]")
        length = np.timedelta64(self._block, "ns")
        firsts = np.unique(self._blocks // _MAST_AT_ONCE, return_index=True)[1]
        for part in map(slice, firsts, [*firsts[1:], None]):
            blocks = self._blocks[part]
            rows = mast.within(blocks[0] - _MAST_MARGIN, blocks[-1] + self._block + _MAST_MARGIN)
            for name in means if rows.sizes["time"] else ():
                means[name][part] = block_means(rows[[name]], blocks.view("M8[ns]"), length)[1][:, 0]
        return means


def _spilled(section: MastSettings | ScadaSettings, file: IO[bytes], progress: bool) -> SpilledRows:
    """What tracking needs of a table, written over what `file` held."""
    names = None if isinstance(section, MastSettings) else SCADA_NEEDED
    description = "Reading SCADA" if names else "Reading the mast"
    if _is_large(section):
        rows = SpilledRows(file)
        with suppress(NotInPiecesError):
            for piece in read_in_pieces(section, names or ["wind_speed"]):
                rows.append(piece)
            return rows
    rows = SpilledRows(file)
    for some in with_progress(column_passes(section, names), description, progress):
        if isinstance(section, MastSettings):
            rows.append(read_mast(section.files, section, {"wind_speed"} & {*some}, variables=some))
        else:
            rows.append(read_scada(section.files, section, variables=some))
    return rows


def blocks_of(periods: Ints, block: int) -> Ints:
    """Start of each block that overlaps one of the periods."""
    offsets = np.append(np.arange(0, PERIOD, block), PERIOD - 1)
    return np.unique((periods[:, None] + offsets) // block * block)


def column_passes(section: TableSettings, names: Sequence[str] | None) -> list[Collection[str]]:
    """The variables to read together; None for `names` means all wind speeds."""
    together: list[Collection[str]] = [names or ["wind_speed"]]
    if not _is_large(section):
        return together
    paths = expand_files(section.files)
    present = {name for _, plan in plan_files(paths, section, (), Ledger()) for name in plan.measured}
    wanted = present & set(names) if names else {name for name in present if mast_height(name)}
    return [[name] for name in sorted(wanted)] or together


def _is_large(section: TableSettings) -> bool:
    return sum(map(_size_as_text, expand_files(section.files))) > AT_ONCE_BYTES


def _size_as_text(path: Path) -> int:
    size = file_size(path)
    return size if path.suffix.lower() in (".csv", ".dat", ".txt") else size * _PACKING


def table_digest(table: xr.Dataset | None) -> bytes:
    """Bytes that differ when the table does."""
    variables = {} if table is None else table.variables
    return b"".join(
        str(name).encode() + variables[name].values.tobytes() for name in sorted(variables, key=str)
    )


@contextmanager
def open_tables(
    settings: Settings, periods: Ints, folder: Path, notices: Notices, progress: bool
) -> Iterator[ChunkTables]:
    """Read the tables for scans in these `periods`. The temporary file lies in `folder` and has no name."""
    # The system's own temporary folder is often memory.
    try:
        with tempfile.TemporaryFile(dir=folder) as spill:
            with recorded_warnings() as warnings:
                tables = ChunkTables(settings, periods, spill, progress)
            notices.tell([*warnings, *tables.mismatches()])
            yield tables
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OutputError(
            folder, f"cannot be written ({error.strerror})", "Check that the disk has room"
        ) from error
