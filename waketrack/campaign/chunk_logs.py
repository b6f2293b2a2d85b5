"""The mast and SCADA data of a campaign, held so that a chunk's share can be had without the rest.

The mast is reduced to block means. SCADA rows wait in a temporary file. Large tables are read some days at a
time, or if they cannot be, one column at a time: half a year at 1 Hz is 130 MB a column.
"""

import errno
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
import xarray as xr

from waketrack.campaign.spilled_rows import SpilledRows
from waketrack.core.arrays import Floats, Ints
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError, OutputError
from waketrack.core.settings import Settings
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.core.table_variables import mast_height
from waketrack.execution.chunks import PERIOD, Span
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.progress import with_progress
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.io.tables import read_mast, read_scada
from waketrack.io.tables.model import Ledger
from waketrack.io.tables.pieces import NotInPiecesError, read_in_pieces
from waketrack.io.tables.rows import plan_files
from waketrack.lidar.inflow import block_means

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


class Tables:
    """The campaign's mast and SCADA data, either of which may be absent."""

    def __init__(self, settings: Settings, periods: Ints, spill: IO[bytes], progress: bool) -> None:
        self._settings = settings
        self._block = int(block_length(settings.tracking.block_minutes).astype(np.int64))
        self._blocks = blocks_of(periods, self._block)
        self._means = (
            self._mast_means(_spilled(settings.mast, spill, progress)) if settings.mast.files else {}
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
        return xr.Dataset(speeds, {"time": blocks.view("M8[ns]")})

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
) -> Iterator[Tables]:
    """Read the tables for scans in these `periods`. The temporary file lies in `folder` and has no name."""
    # The system's own temporary folder is often memory.
    try:
        with tempfile.TemporaryFile(dir=folder) as spill:
            with recorded_warnings() as warnings:
                tables = Tables(settings, periods, spill, progress)
            notices.tell([*warnings, *tables.mismatches()])
            yield tables
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OutputError(
            folder, f"cannot be written ({error.strerror})", "Check that the disk has room"
        ) from error
