"""A table's rows in a temporary file, from which any stretch of time can be had without the rest."""

from typing import IO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Ints

_ROWS_AT_ONCE = 100_000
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
        for first in range(0, time.size, _ROWS_AT_ONCE):
            columns = [table[name].values[first : first + _ROWS_AT_ONCE] for name in ("time", *names)]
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
