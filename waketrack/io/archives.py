"""Input files, whether they lie on disk or in a zip or tar archive.

An archive is treated as a folder: `data.zip/june/a.hpl` names a file in it. Such a path is all that a worker
needs, and it is what messages show. An archive of one file also stands for that file. Readers call the
functions here in place of `Path.open` and `Path.stat`, and need to know no more.
"""

import atexit
import bz2
import errno
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import tarfile
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from waketrack.core.errors import InputError, OutputError
from waketrack.io.limits import check_declared

# Listing and opening the members of an archive.
# A member's name is only ever a label. Nothing is written under it, so no name can lead anywhere.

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
        with suppress(OSError):  # A full disk has been reported by then.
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


# Paths that lead to a file on disk or into an archive

_ARCHIVE_NAME = re.compile(r"(?i)\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$")
# Archives within archives are opened to this depth; a zip can be made to hold itself.
_DEEPEST = 3
_ARCHIVES_KEPT_OPEN, _FILES_REMEMBERED = 8, 1024
# Members that were unpacked for a library stay on disk until they take this much together.
_UNPACKED_BYTES = 1 << 30
_unpacked: dict[object, tuple[Path, int]] = {}


def named_like_archive(path: str | Path) -> bool:
    """Whether the name ends as that of a zip or tar archive does."""
    return _ARCHIVE_NAME.search(Path(path).name) is not None


def archive_files(path: Path, depth: int = 1) -> list[Path] | None:
    """The paths of all files in an archive, and in the archives in it; None if `path` is no archive."""
    is_member = file_on_disk(path) != path
    members = None if is_member and not named_like_archive(path) else _members(path)
    if members is None:
        return None
    files = []
    for file in (path / name for name in members):
        inner = None
        if depth < _DEEPEST and named_like_archive(file):
            with suppress(InputError):  # It stays in the list, and whoever opens it is told why not.
                inner = archive_files(file, depth + 1)
        files += [file] if inner is None or len(inner) == 1 else inner
    return files


def file_on_disk(path: str | Path) -> Path:
    """The outermost archive that holds `path`, or else `path` itself."""
    path = Path(path)
    if os.path.lexists(path):
        return path
    return next((parent for parent in path.parents if os.path.isfile(parent)), path)  # noqa: PTH113


@contextmanager
def open_file(path: str | Path) -> Iterator[IO[bytes]]:
    """The bytes of a file, seekable. What goes wrong with it is raised as InputError."""
    with _explained(path):
        member = _content(Path(path))
        with member.open() if member else Path(path).open("rb") as file:
            yield file


def local_file(path: str | Path) -> Path:
    """A file on disk with the contents of `path`, for libraries that want a name. Use it at once."""
    with _explained(path):
        member = _content(Path(path))
        if member is None:
            return Path(path)
        key = os.getpid(), file_identity(path)
        if key not in _unpacked or not _unpacked[key][0].exists():
            _make_room(member.size)
            suffix = re.sub(r"[^.\w]", "", Path(path).suffix, flags=re.ASCII)[:10]
            copy = Path(_scratch_folder(os.getpid()), uuid.uuid4().hex + suffix)
            with member.open() as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
            _unpacked[key] = copy, member.size
        return _unpacked[key][0]


def file_size(path: str | Path) -> int:
    """Number of bytes that `open_file` gives."""
    with _explained(path):
        member = _content(Path(path))
        return member.size if member else Path(path).stat().st_size


def stored_size(path: str | Path) -> float:
    """Bytes that the file takes on disk, which `io.limits` weighs its claims against."""
    with _explained(path):
        member = _member(Path(path))
        return member.stored if member else Path(path).stat().st_size


def file_identity(path: str | Path) -> tuple[object, ...]:
    """A value that changes when the file does. A file in a zip stays the same while others are added."""
    with _explained(path):
        member = _member(Path(path))
        if member and member.checksum is not None:
            return os.path.realpath(path), member.size, member.checksum
        status = file_on_disk(path).stat()
    # Tools that restore a file's modification time cannot restore its change time.
    return os.path.realpath(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def check_zip(path: str | Path) -> None:
    """Apply the rule of `io.limits` to a document that is a zip, such as a workbook."""
    with open_file(path) as file:
        weigh_zip(zipfile.ZipFile(file), path, stored_size(path))


def unreadable(path: str | Path, error: OSError) -> InputError:
    """The error for a file that the system cannot read."""
    if isinstance(error, FileNotFoundError):
        return InputError(path, "no such file", "Check the name and the folder")
    cause = f"cannot be read ({error.strerror or error})"
    return InputError(path, cause, "Check that it is a whole file that you may read")


@contextmanager
def _explained(path: str | Path) -> Iterator[None]:
    try:
        yield
    except UNPACKING_ERRORS as error:
        cause = f"the packed file is cut short or damaged ({error})"
        raise InputError(path, cause, "Copy or export it again") from error
    except OSError as error:
        # Reading takes no room, so it is the copy of a member that failed.
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = f"the temporary folder has no room to unpack {Path(path).name} ({error.strerror})"
            remedy = (
                "Make room there, name another folder in the variable TMPDIR, or unpack the archive first"
            )
            raise OutputError(tempfile.tempdir, cause, remedy) from error
        raise unreadable(path, error) from error


def _member(path: Path) -> Member | None:
    """Its entry in the archive that holds it; None for a file on disk."""
    archive = file_on_disk(path)
    if archive == path:
        return None
    for _ in range(_DEEPEST + 1):
        members, inside = _members(archive) or {}, path.relative_to(archive)
        if member := members.get(inside.as_posix()):
            return member
        inner = next((parent for parent in inside.parents if parent.as_posix() in members), None)
        if inner is None:
            break
        archive /= inner
    raise FileNotFoundError


def _content(path: Path) -> Member | None:
    """As `_member`, but an archive of one file stands for that file."""
    member, inner = _member(path), path
    for _ in range(_DEEPEST):
        members = _members(inner) if member is None or named_like_archive(inner) else None
        if members is None:
            return member
        if len(members) != 1:
            remedy = f"Name one of them, as {inner / min(members)}" if members else "Leave it out"
            raise InputError(path, f"the archive holds {len(members)} files", remedy)
        ((name, member),) = members.items()
        inner /= name
    raise InputError(path, f"archives lie more than {_DEEPEST} deep in it", "Unpack it first")


def _members(path: Path) -> dict[str, Member] | None:
    with _explained(path):
        if file_on_disk(path) == path:
            status = path.stat()
            # Readers open a file more than once, and a pipe would lose its start.
            if stat.S_ISFIFO(status.st_mode):
                raise InputError(path, "this is a pipe, which cannot be read twice", "Save it as a file")
            if not _starts_as_archive(
                path, status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns
            ):
                return None
        # A forked process must not share an open file's position with its parent.
        outcome = _listed(path, file_identity(path), os.getpid())
    if isinstance(outcome, InputError):
        raise InputError(path, outcome.cause, outcome.remedy)
    return outcome


@lru_cache(_FILES_REMEMBERED)
def _starts_as_archive(path: Path, *state: int) -> bool:
    with path.open("rb") as file:
        return may_be_archive(file)


@lru_cache(_ARCHIVES_KEPT_OPEN)
def _listed(path: Path, identity: object, process: int) -> dict[str, Member] | InputError | None:
    """A refusal is remembered too, since finding it may have taken a while."""
    member = _member(path)
    # Seeking backwards in a packed member would unpack it again each time.
    file = kept_open(tempfile.TemporaryFile() if member else path.open("rb"))  # noqa: SIM115
    try:
        with _explained(path):
            if member:
                with member.open() as source:
                    shutil.copyfileobj(source, file)
                file.seek(0)
            return list_members(file, path, stored_size(path))
    except InputError as error:
        return InputError(path, error.cause, error.remedy)


@cache
def _scratch_folder(process: int) -> str:
    folder = tempfile.mkdtemp(prefix="waketrack-")
    # A forked child runs this as it ends too, and must leave the folder to its parent.
    atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if process == os.getpid() else None)
    return folder


def _make_room(size: int) -> None:
    while _unpacked and size + sum(each for _, each in _unpacked.values()) > _UNPACKED_BYTES:
        with suppress(OSError):  # Windows keeps a file that is still open, until the process ends.
            _unpacked.pop(next(iter(_unpacked)))[0].unlink()
