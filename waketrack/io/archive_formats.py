"""Listing and opening the files in a zip or tar archive.

A member's name is only ever a label. Nothing is written under it, so no name can lead anywhere.
"""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from waketrack.core.errors import InputError
from waketrack.io.limits import check_declared

UNPACKING_ERRORS = (
    EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, tarfile.TarError,
)  # fmt: skip

_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
# Workbooks and other office documents are zips that hold one of these.
_DOCUMENT_MARKS = {"[Content_Types].xml", "mimetype"}
# Unpacked, even an empty file takes a block of the disk. This also bounds the number of members.
_LEAST_BYTES = 4096
_COPY_BYTES = 1 << 20


@dataclass(frozen=True)
class Member:
    """A file in an archive."""

    size: int
    stored: float
    """Its share of the bytes that the outermost archive takes on disk."""
    checksum: int | None
    """Of its contents, if the archive records one."""
    open: Callable[[], IO[bytes]]


def may_be_archive(file: IO[bytes]) -> bool:
    """Whether a file starts as a zip does, or as a tar does, packed or not."""
    start = file.read(tarfile.BLOCKSIZE)
    if start.startswith(_ZIP_MAGIC):
        return True
    if unpack := _unpacker(start):
        file.seek(0)
        # If it is damaged this early, whoever reads the file will say so.
        with suppress(OSError, *UNPACKING_ERRORS), unpack(file) as stream:
            start = stream.read(tarfile.BLOCKSIZE)
    try:
        tarfile.TarInfo.frombuf(start, "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def list_members(file: IO[bytes], path: Path, stored: float) -> dict[str, Member] | None:
    """The visible files in `file` by their names, or None if it is no archive. They keep `file` in use."""
    if not may_be_archive(file):
        return None
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    if start.startswith(_ZIP_MAGIC):
        try:
            archive = zipfile.ZipFile(file)
        except (ValueError, NotImplementedError) as error:  # a name or a version that makes no sense
            raise zipfile.BadZipFile(error) from error
        # A damaged length makes zipfile take the rest of the list for a comment.
        if any(b"PK\x01\x02" in each.comment for each in archive.infolist()[-1:]):
            raise zipfile.BadZipFile("its list of files is damaged")
        is_document = _DOCUMENT_MARKS & set(archive.namelist())
        return None if is_document else _by_name(_zip_members(archive, path, stored))
    if unpack := _unpacker(start):
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        with unpack(file) as stream:
            return _by_name(_tar_members(stream, path, stored, lambda: file.tell() / size))
    return _by_name(_tar_members(file, path, stored, None))


def _unpacker(start: bytes) -> Any:
    return next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)


def weigh_zip(archive: zipfile.ZipFile, path: str | Path, stored: float) -> None:
    """Apply the rule of `io.limits` to a zip, whose members never give more than they declare."""
    declared = sum(max(each.file_size, _LEAST_BYTES) for each in archive.infolist())
    check_declared(path, declared, "the files in it", stored)


def _zip_members(archive: zipfile.ZipFile, path: Path, stored: float) -> Iterator[tuple[str, Member]]:
    weigh_zip(archive, path, stored)
    packed = max(sum(each.compress_size for each in archive.infolist()), 1)

    def opened(entry: zipfile.ZipInfo) -> IO[bytes]:
        try:
            return archive.open(entry)
        except ValueError as error:
            raise zipfile.BadZipFile(error) from error
        except RuntimeError as error:  # which includes NotImplementedError, for Deflate64
            why = "it has a password" if entry.flag_bits & 1 else str(error)
            raise InputError(path, f"the archive cannot be opened ({why})", "Unpack it first") from error

    for entry in archive.infolist():
        if not entry.filename.endswith(("/", "\\")):
            share = stored * entry.compress_size / packed
            yield entry.filename, Member(entry.file_size, share, entry.CRC, partial(opened, entry))


def _tar_members(
    stream: IO[bytes], path: Path, stored: float, share_read: Callable[[], float] | None
) -> Iterator[tuple[str, Member]]:
    """A packed tar, of which `share_read` tells how far it has been read, can only be read from its start.

    So its files are copied once into a nameless file, and what has come so far is weighed as well.
    """
    spool: IO[bytes] | None = None
    archive = tarfile.open(fileobj=_BoundedReads(stream), mode="r:")  # type: ignore[call-overload] # noqa: SIM115
    found, declared = [], 0
    for entry in archive:
        if share_read:
            check_declared(path, declared, "the first files in it", stored * share_read())
        declared += max(entry.size + entry.offset_data - entry.offset, _LEAST_BYTES)
        check_declared(path, declared, "the files in it", stored)
        if not entry.isfile():
            continue
        source, first = stream, entry.offset_data
        if share_read or entry.issparse():
            spool = spool or kept_open(tempfile.TemporaryFile())  # noqa: SIM115
            source, first = spool, spool.tell()
            shutil.copyfileobj(archive.extractfile(entry), spool, _COPY_BYTES)
        found.append((entry, partial(_part_of, source, first, entry.size)))
    # tarfile takes a missing or damaged header for the end, and would lose the rest without a word.
    stream.seek(archive.offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise tarfile.ReadError("its end is missing")
    # Reading to the end checks the packer's checksum, and finds a second archive that was appended.
    while block := stream.read(_COPY_BYTES):
        if block.count(0) < len(block):
            raise InputError(path, "more follows the end of the archive", "Give each archive as a file")
        declared += len(block)
        check_declared(path, declared, "the files in it", stored * (share_read() if share_read else 1))
    total = max(sum(entry.size for entry, _ in found), 1)
    for entry, opened in found:
        yield entry.name, Member(entry.size, stored * entry.size / total, None, opened)


def _by_name(members: Iterator[tuple[str, Member]]) -> dict[str, Member]:
    """Names that stay below the archive on every system, and that differ even if the archive's do not."""
    named: dict[str, Member] = {}
    for name, member in members:
        parts = name.replace("\\", "/").replace(":", "_").split("/")
        parts = ["__" if part == ".." else part for part in parts if part not in ("", ".")]
        if not parts or any(part.startswith((".", "~$", "__MACOSX")) for part in parts):
            continue
        label = PurePosixPath(*parts)
        if str(label) in named:
            label = label.with_stem(f"{label.stem}~{len(named)}")
        named[str(label)] = member
    return named


def kept_open(file: IO[bytes]) -> Any:
    """`file`, which is closed when the last member that reads from it has gone."""
    return _KeptOpen(file)


class _KeptOpen:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __del__(self) -> None:
        self._file.close()


class _BoundedReads:
    """tarfile reads a long name or an extended header in one piece, of whatever size it claims."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.seek, self.tell, self.seekable = stream, stream.seek, stream.tell, stream.seekable

    def read(self, size: int) -> bytes:
        if size > 2 * _COPY_BYTES:
            raise tarfile.ReadError("a header is too long")
        return self._stream.read(size)


def _part_of(file: IO[bytes], first: int, size: int) -> IO[bytes]:
    return io.BufferedReader(_Part(file, first, size))


class _Part(io.RawIOBase):
    """A stretch of a file, as a file of its own."""

    def __init__(self, file: IO[bytes], first: int, size: int) -> None:
        self._file, self._first, self._size, self._place = file, first, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = max(offset + (0, self._place, self._size)[whence], 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._first + self._place)
        data = self._file.read(max(min(len(buffer), self._size - self._place), 0))
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)
