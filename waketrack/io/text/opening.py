"""Opening text files, whatever their compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from waketrack.core.errors import InputError
from waketrack.io.archives import open_file, stored_size
from waketrack.io.limits import allowed_bytes
from waketrack.io.text.workbook import is_workbook, sheet_texts

MAX_TEXT_BYTES = 1 << 30
"""Most that `read_text` holds in memory, after unpacking."""
_SAMPLE_BYTES = 1 << 16

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Time, date, wind speed and power: bytes that no Western text has in a row.
_CHINESE_WORDS = tuple(word.encode("gb18030") for word in ("时间", "日期", "风速", "功率"))
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", "replace") if error.encoding == "utf-8" else "\ufffd", error.end


STRAY_BYTES = "waketrack_stray_bytes"
"""The error handler for tables, in which a row from an older program brings Western bytes into UTF-8."""
codecs.register_error(STRAY_BYTES, _as_western)


def detect_encoding(data: bytes) -> str:
    """Encoding of text that starts with `data`: by its mark, else UTF-16, UTF-8, Chinese or cp1252.

    >>> detect_encoding("5 °C".encode("cp1252")), detect_encoding("time".encode("utf-16-le"))
    ('cp1252', 'utf-16-le')
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        # Incremental, because a sample may end within a character.
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        # One damaged byte does not undo the many characters that only UTF-8 explains.
        text = data[: 16 * _SAMPLE_BYTES].decode(errors="replace")
        errors = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) - errors > 2 * errors > 0:
            return "utf-8"
        return "gb18030" if any(word in start for word in _CHINESE_WORDS) else "cp1252"
    return "utf-8"


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with \\n line ends and no byte-order mark. Bytes that make no character become U+FFFD."""
    text = data.decode(encoding or detect_encoding(data), errors="replace")
    return text.lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | Path, encoding: str | None = None, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole of a text file, unpacked and decoded as by `open_bytes` and `decode`."""
    with open_bytes(path, max_bytes) as stream:
        return decode(stream.read(), encoding)


def read_start(path: str | Path, size: int = _SAMPLE_BYTES, sheet: str | None = None) -> bytes:
    """The first `size` bytes of a file, after unpacking."""
    with open_bytes(path, sheet=sheet) as stream:
        return stream.read(size)


@contextmanager
def open_bytes(
    path: str | Path, max_bytes: int = MAX_TEXT_BYTES, sheet: str | None = None
) -> Iterator[IO[bytes]]:
    """A file's bytes; gzip, bzip2, xz and an archive of one file are recognised by content and unpacked.

    A workbook gives one `sheet`, by default its largest, as comma-separated text.
    Raises InputError if the file is missing or damaged, or on reading past `max_bytes`.
    """
    if is_workbook(path):
        sheets = sheet_texts(path)
        yield io.BytesIO(max(sheets.values(), key=len) if sheet is None else sheets[sheet])
        return
    with ExitStack() as stack:
        file = stack.enter_context(open_file(path))
        stream = stack.enter_context(_unpacked(file, path))
        if stream is not file:
            max_bytes = min(max_bytes, allowed_bytes(stored_size(path)))
        yield stack.enter_context(io.BufferedReader(_Limited(stream, max_bytes, path), _SAMPLE_BYTES))


def _unpacked(file: IO[bytes], path: str | Path) -> IO[bytes]:
    start = file.read(8)
    file.seek(0)
    for magic, unpack in _UNPACKERS.items():
        if start.startswith(magic):
            return unpack(file)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        raise _spreadsheet(path)
    return file


def _spreadsheet(path: str | Path) -> InputError:
    cause = "this is a spreadsheet or other office document, but no plain xlsx workbook"
    return InputError(path, cause, "Save it as CSV, or as xlsx without a password")


class _Limited(io.RawIOBase):
    def __init__(self, stream: IO[bytes], limit: int, path: str | Path) -> None:
        self._stream, self._limit, self._path, self._count = stream, limit, path, 0

    def readable(self) -> bool:
        return True

    def readall(self) -> bytes:
        # The default takes 8 kB at a time.
        return b"".join(iter(lambda: self.read(1 << 20), b""))

    def readinto(self, buffer: Any) -> int:
        count: int = self._stream.readinto(buffer)  # type: ignore[attr-defined]
        self._count += count
        if self._count > self._limit:
            raise InputError(
                self._path,
                f"it holds more than {self._limit / 2**20:.0f} MiB of text, the limit for this file",
                "Check that it is the right file; if so, unpack it or split it",
            )
        return count
