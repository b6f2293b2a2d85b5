"""The file beside the output that keeps finished work, and that locks the output while a run lasts.

It is an SQLite database: a transaction survives a kill or a full disk whole or not at all, and the
system releases its lock when the process ends, however it ends.
"""

import glob
import hashlib
import json
import shutil
import sqlite3
import uuid
import zlib
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, lru_cache
from math import prod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.errors import OutputError, WaketrackError
from waketrack.core.version import __version__

_FORMAT_VERSION = 1
_NEW_TABLE = "CREATE TABLE work (key TEXT PRIMARY KEY, checksum INTEGER, data BLOB)"
_LOCK_WAIT_SECONDS = 1.0
_DAMAGE = ("SQLITE_NOTADB", "SQLITE_CORRUPT")
# The packages whose code shapes a result.
_PACKAGES = ("core", "stats", "fit", "io", "farm", "lidar", "scada", "wake", "inputs", "campaign")


def store_path(output: Path) -> Path:
    """Where the work towards `output` is kept."""
    return output.with_name(f".{output.name}.chunks")


def key_of(kind: str, *parts: object) -> str:
    """The name of the work that depends on these bytes and plain values, and on this waketrack."""
    digest = hashlib.sha256(f"{__version__} {_source_digest()}".encode())
    for part in parts:
        data = part if isinstance(part, bytes) else ascii(part).encode()
        digest.update(len(data).to_bytes(8) + data)
    return f"{kind} {digest.hexdigest()[:32]}"


@cache
def _source_digest() -> str:
    # In a checkout the code changes while the version stays.
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for package in _PACKAGES:
        for module in sorted((root / package).rglob("[!.]*.py")):
            digest.update(module.read_bytes())
    return digest.hexdigest()


class Store:
    """Bytes by key. It remembers which keys a run has used, so that the rest can go."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._used: set[str] = set()

    def get(self, key: str) -> bytes | None:
        """What was kept under `key`, unless it has been damaged since."""
        self._used.add(key)
        row = self._connection.execute("SELECT checksum, data FROM work WHERE key = ?", (key,)).fetchone()
        return row[1] if row and isinstance(row[1], bytes) and zlib.crc32(row[1]) == row[0] else None

    def __getitem__(self, key: str) -> bytes:
        if (data := self.get(key)) is None:
            raise sqlite3.DatabaseError("what was written cannot be read back")
        return data

    def put(self, items: Mapping[str, bytes]) -> None:
        """Keep all of these, or none."""
        self._used.update(items)
        rows = [(key, zlib.crc32(data), data) for key, data in items.items()]
        with self._connection:
            self._connection.executemany("REPLACE INTO work VALUES (?, ?, ?)", rows)

    def drop_unused(self) -> None:
        """Remove the work of other settings, inputs and versions."""
        stale = [row for row in self._connection.execute("SELECT key FROM work") if row[0] not in self._used]
        with self._connection:
            self._connection.executemany("DELETE FROM work WHERE key = ?", stale)


@contextmanager
def open_store(output: Path) -> Iterator[Store]:
    """The store of `output`, locked for the block. A damaged one, or one of another format, is replaced."""
    path = store_path(output)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch()  # SQLite would not say why it cannot.
    except OSError as error:
        cause = f"cannot be written ({error.strerror})"
        raise OutputError(output, cause, "Check that the folder is writable and the disk has room") from error
    try:
        with closing(_connect(path)) as connection:
            _remove_leftovers(output)
            try:
                yield Store(connection)
            except WaketrackError:
                # A run that is refused before its first chunk leaves nothing behind.
                with suppress(OSError, sqlite3.Error):
                    if not connection.execute("SELECT 1 FROM work WHERE key LIKE 'chunk%'").fetchone():
                        connection.close()
                        path.unlink()
                raise
    except sqlite3.Error as error:
        raise _explain(error, output, path) from error


@lru_cache(maxsize=4)
def store_in_memory(output: Path | None, kind: str) -> Store:
    """A store for this process alone, which starts with the work of one `kind` in that of `output`.

    It is for readers: it writes and locks nothing, so the folder may be read-only or a run under way.
    """
    connection = sqlite3.connect(":memory:", check_same_thread=False)
    connection.execute(_NEW_TABLE)
    if output is not None:
        address = f"{store_path(output).absolute().as_uri()}?mode=ro"
        with (
            suppress(sqlite3.Error),
            closing(sqlite3.connect(address, timeout=0, uri=True)) as kept,
            connection,
        ):
            rows = kept.execute("SELECT * FROM work WHERE key > ? AND key < ?", (kind, f"{kind}~"))
            connection.executemany("INSERT INTO work VALUES (?, ?, ?)", rows)
    return Store(connection)


def _connect(path: Path, replace: bool = True) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=_LOCK_WAIT_SECONDS)
    try:
        connection.executescript("PRAGMA auto_vacuum = FULL; PRAGMA synchronous = NORMAL; BEGIN EXCLUSIVE")
        # Only now, or two runs that start together would each hold on to a reader's lock and both fail.
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        if connection.execute("PRAGMA user_version").fetchone()[0] != _FORMAT_VERSION:
            connection.execute("DROP TABLE IF EXISTS work")
            connection.execute(_NEW_TABLE)
            connection.execute(f"PRAGMA user_version = {_FORMAT_VERSION}")
        connection.commit()
    except sqlite3.Error as error:
        connection.close()
        if not (replace and _kind(error) in _DAMAGE):
            raise
        path.unlink(missing_ok=True)
        return _connect(path, replace=False)
    return connection


def _remove_leftovers(output: Path) -> None:
    """What a run left that was killed while it wrote the output; under the lock, none is writing."""
    stem, suffix = glob.escape(output.stem[:40]), glob.escape(output.suffix)
    for leftover in output.parent.glob(f".{stem}.{'[0-9a-f]' * 8}.partial{suffix}"):
        with suppress(OSError):
            leftover.unlink()


def _kind(error: sqlite3.Error) -> str:
    return "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])


def _explain(error: sqlite3.Error, output: Path, path: Path) -> OutputError:
    if _kind(error) == "SQLITE_BUSY":
        remedy = "Wait for it to finish, or choose another output name"
        return OutputError(output, "another run of waketrack is writing it", remedy)
    if _kind(error) in (*_DAMAGE, ""):
        return OutputError(path, f"the kept chunks are damaged ({error})", "Delete this file and run again")
    return OutputError(
        output,
        f"its chunks cannot be kept in {path.name} ({error})",
        "Check that the disk has room and the folder is writable; the same command then resumes",
    )


# What one run sets aside for itself

_SHARE_OF_FREE_DISK = 0.25


class Spooled(NamedTuple):
    """Where some bytes lie in a run's temporary file."""

    path: str
    offset: int
    size: int
    digest: bytes

    def read(self) -> bytes | None:
        """The very bytes that were set aside; None where the file is not to be had, as on another machine."""
        with suppress(OSError), open(self.path, "rb", buffering=0) as file:  # noqa: PTH123
            file.seek(self.offset)
            data = file.read(self.size)
            return data if hashlib.sha256(data).digest() == self.digest else None
        return None


class Spool:
    """A temporary file that all workers can read. It only saves work, so what does not fit is dropped."""

    def __init__(self, file: IO[bytes] | None, room: float) -> None:
        self._file, self._room = file, room

    def put(self, data: bytes) -> Spooled | None:
        """Set bytes aside, if there is room."""
        if self._file is None or (offset := self._file.tell()) + len(data) > self._room:
            return None
        with suppress(OSError):
            self._file.write(data)
            return Spooled(self._file.name, offset, len(data), hashlib.sha256(data).digest())
        return None


@contextmanager
def open_spool(output: Path) -> Iterator[Spool]:
    """A spool beside `output`, whose store must be open: its name is one that the next run clears away."""
    path = output.absolute().with_name(f".{output.stem[:40]}.{uuid.uuid4().hex[:8]}.partial{output.suffix}")
    with ExitStack() as stack:
        spool = Spool(None, 0)
        with suppress(OSError):
            stack.callback(path.unlink, missing_ok=True)
            file = stack.enter_context(path.open("xb", buffering=0))
            spool = Spool(file, _SHARE_OF_FREE_DISK * shutil.disk_usage(path).free)
        yield spool


# A chunk's result as bytes. Not a pickle, which would run code from whoever wrote the store.


def pack(result: xr.Dataset, warnings: Sequence[str]) -> bytes:
    """One line of JSON that describes the variables, followed by their values."""
    variables = [
        (name, variable.dims, variable.dtype.str, variable.attrs)
        for name, variable in result.variables.items()
    ]
    header = {"sizes": dict(result.sizes), "variables": variables, "warnings": warnings}
    line = json.dumps(header, default=np.ndarray.tolist).encode()
    return b"".join([line, b"\n", *(variable.values.tobytes() for variable in result.variables.values())])


def header_of(data: bytes) -> dict[str, Any]:
    """The `sizes` and `warnings` of a packed result."""
    return dict(json.loads(data[: data.index(b"\n")]))


def unpack(data: bytes, only: Container[str] | None = None) -> xr.Dataset:
    """The packed result, or `only` those of its variables; without its global attributes."""
    header, at, variables = header_of(data), data.index(b"\n") + 1, {}
    for name, dims, dtype, attributes in header["variables"]:
        shape = [header["sizes"][dim] for dim in dims]
        values = np.frombuffer(data, dtype, prod(shape), at).reshape(shape)
        at += values.nbytes
        if only is not None and name not in only:
            continue
        if "flag_values" in attributes:
            attributes["flag_values"] = np.array(attributes["flag_values"], dtype)
        variables[name] = xr.Variable(dims, values, attributes)
    return xr.Dataset(variables)
