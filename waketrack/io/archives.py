"""Input files, whether they lie on disk or in a zip or tar archive.

An archive is treated as a folder: `data.zip/june/a.hpl` names a file in it. Such a path is all that a worker
needs, and it is what messages show. An archive of one file also stands for that file. Readers call the
functions here in place of `Path.open` and `Path.stat`, and need to know no more.
"""

import atexit
import os
import re
import shutil
import stat
import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import IO

from waketrack.core.errors import InputError
from waketrack.io.archive_formats import (
    UNPACKING_ERRORS,
    Member,
    kept_open,
    list_members,
    may_be_archive,
    weigh_zip,
)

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
