"""Writing tables as CSV."""

import gzip
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import xarray as xr

from waketrack.io.atomic import atomic_output
from waketrack.io.text.numbers import read_number

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(frame: pd.DataFrame | xr.Dataset, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Write a table as UTF-8 CSV, atomically and never over one of `inputs`. A name ending .gz packs it.

    A named index, or a dataset's coordinates, become the first columns. Text that a spreadsheet would
    run as a formula gets a leading apostrophe; numbers are left alone.
    """
    if isinstance(frame, xr.Dataset):
        frame = frame.to_dataframe()
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            frame.isetitem(position, frame.iloc[:, position].astype(object).map(as_text))
    frame.columns = [as_text(name) for name in frame.columns]
    with csv_output(path, inputs) as file:
        frame.to_csv(file, index=False, lineterminator="\n")


@contextmanager
def csv_output(
    path: str | Path, inputs: Iterable[str | Path] = (), encoding: str = "utf-8"
) -> Iterator[IO[str]]:
    """A text file that takes the place of `path` once the block succeeds; packed if the name ends .gz."""
    with atomic_output(path, inputs) as temporary, temporary.open("wb") as file:
        # Left to itself, gzip would record the temporary file's name, and take thrice as long.
        stream: Any = gzip.GzipFile("", "wb", 4, file) if temporary.suffix.lower() == ".gz" else file
        with io.TextIOWrapper(stream, encoding, kept_bytes(encoding), newline="") as text:
            yield text


def kept_bytes(encoding: str) -> str:
    """The error handler that carries bytes which make no character from a file into its copy."""
    return "replace" if re.search("16|32", encoding) else "surrogateescape"


def as_text(cell: Any) -> Any:
    """A cell that no spreadsheet runs.

    >>> as_text("=1+1"), as_text("-1.5"), as_text("T1")
    ("'=1+1", '-1.5', 'T1')
    """
    if not isinstance(cell, str) or not cell.lstrip().startswith(_FORMULA_STARTS):
        return cell
    return cell if read_number(cell) is not None else "'" + cell
