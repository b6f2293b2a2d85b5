"""From what users type to lists of input files, and outputs that appear whole or not at all."""

import glob
import os
import re
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

from waketrack.core.errors import InputError, OutputError
from waketrack.io.archives import archive_files, file_on_disk, named_like_archive, unreadable

Files = str | Path | Iterable[str | Path]


def expand_files(files: Files) -> list[Path]:
    """The files that names, folders (searched in depth), archives and globs stand for: sorted, each once.

    A file in an archive has a path such as data.zip/a.csv, which the functions of `io.archives` open.
    """
    patterns = [files] if isinstance(files, str | Path) else list(files)
    if not patterns:
        raise InputError(None, "no input files were given", "Name at least one file")
    found: dict[tuple[str, ...], Path] = {}
    # A campaign may have half a million files, in few folders.
    real_folder = cache(os.path.realpath)
    for pattern in patterns:
        # Unlike pathlib's, this one leaves a name such as ~$log.csv alone.
        path = Path(os.path.expanduser(pattern))  # noqa: PTH111
        try:
            matches = _matches(path)
        except OSError as error:
            raise unreadable(pattern, error) from error
        if not matches:
            cause = "the folder holds no files" if path.is_dir() else "no such file"
            raise InputError(pattern, cause, "Check the name, the folder or the pattern")
        for match in matches:
            folder, name = os.path.split(match)
            real = os.path.realpath(match) if match.is_symlink() else f"{real_folder(folder)}{os.sep}{name}"
            found.setdefault(tuple(filter(None, os.path.normcase(real).split(os.sep))), match)  # noqa: PTH206
    return [found[key] for key in sorted(found)]


def _matches(pattern: Path) -> list[Path]:
    if pattern.is_file():
        return _unpacked(pattern)
    files = [file for hit in _hits(pattern) for file in (_visible_files(hit) if hit.is_dir() else [hit])]
    # Only those named like archives are opened: a campaign's folder may hold many thousand files.
    files = [each for file in files for each in (_unpacked(file) if named_like_archive(file) else [file])]
    return files or _within_archives(pattern)


def _hits(pattern: Path) -> list[Path]:
    # A name that exists is taken literally, even with brackets in it.
    return [pattern] if pattern.exists() else list(map(Path, glob.glob(str(pattern), recursive=True)))  # noqa: PTH207


def _unpacked(file: Path) -> list[Path]:
    """The files in an archive of several. A damaged one stays as it is, for its reader to report."""
    with suppress(InputError):
        if len(inside := archive_files(file) or []) > 1:
            return inside
    return [file]


def _within_archives(pattern: Path) -> list[Path]:
    """The files for a pattern that leads into archives, such as 20*.zip/scada/*.csv."""
    outer = next((each for each in reversed(pattern.parents) if named_like_archive(each)), None)
    outer = outer or file_on_disk(pattern)
    files, wanted = [], pattern.relative_to(outer).parts
    for archive in filter(Path.is_file, _hits(outer)):
        try:
            inside = archive_files(archive) or []
        except InputError:
            files.append(archive)
            continue
        literal = [file for file in inside if file.parts[len(archive.parts) :][: len(wanted)] == wanted]
        files += literal or [file for file in inside if _fits(file.parts[len(archive.parts) :], wanted)]
    return files


def _fits(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a path, or a folder above it, matches a glob."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return any(_fits(parts[skipped:], pattern[1:]) for skipped in range(len(parts)))
    return fnmatch(parts[0], pattern[0]) and _fits(parts[1:], pattern[1:])


def _visible_files(folder: Path) -> list[Path]:
    files = []
    with suppress(PermissionError), os.scandir(folder) as entries:
        for entry in (each for each in entries if not each.name.startswith((".", "~$"))):
            if entry.is_dir(follow_symlinks=False):
                files += _visible_files(folder / entry.name)
            elif entry.is_file():
                files.append(folder / entry.name)
    return files


# Writing files so that a reader sees the old one or the new one, never half of one

_PARTIAL = re.compile(r"\.(?P<stem>.*)\.(?P<process>[0-9a-f]{6})[0-9a-f]{2}\.partial(?P<suffix>\.[^.]*)?")
_ABANDONED_SECONDS = 86400


def refuse_overwriting(path: str | Path, inputs: Iterable[str | Path]) -> None:
    """Raise if `path` cannot be written, or is a folder, a device or one of `inputs` under any name."""
    # Resolved, because new/../input.csv does not exist until the folder has been made.
    target = Path(os.path.realpath(path))
    try:
        if target.is_file() or not target.exists():
            # Only trying tells: permissions say nothing of a read-only disk.
            tempfile.TemporaryFile(dir=next(each for each in target.parents if each.exists())).close()
        if not target.exists():
            return
    except OSError as error:
        raise _unwritable(path, error) from error
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "a device or a pipe"
        raise OutputError(path, f"the output is {kind}", "Give a file name")
    status = target.stat()
    for source in inputs:
        with suppress(OSError):
            if os.path.samestat(status, file_on_disk(source).stat()):
                cause = "the output would overwrite an input file"
                raise OutputError(path, cause, "Choose another output name")


@contextmanager
def atomic_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once the block succeeds."""
    target = Path(path)
    refuse_overwriting(target, inputs)
    mark = f"{os.getpid() % 16**6:06x}{uuid.uuid4().hex[:2]}"
    temporary = target.with_name(f".{target.stem[:40]}.{mark}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_partial_files(target)
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _remove_partial_files(target: Path) -> None:
    """What killed runs left of this output, and of any other once it is a day old."""
    for file in target.parent.glob(".*.partial*"):
        with suppress(OSError):
            if found := _PARTIAL.fullmatch(file.name):
                same = (found["stem"], found["suffix"] or "") == (target.stem[:40], target.suffix)
                old = time.time() - file.stat().st_mtime > _ABANDONED_SECONDS
                if old or (same and not _is_running(int(found["process"], 16))):
                    file.unlink()


def _is_running(process: int) -> bool:
    if os.name != "posix":  # There the signal would end it, but an open file cannot be removed anyway.
        return process == os.getpid()
    try:
        os.kill(process or os.getpid(), 0)
    except ProcessLookupError:
        return False
    return True


def _unwritable(path: str | Path, error: OSError) -> OutputError:
    cause = f"cannot be written ({error.strerror or error})"
    if isinstance(error, PermissionError) and error.filename2:  # Windows replaces no file that is open.
        return OutputError(path, cause, "Close the file in any other program, or choose another name")
    return OutputError(path, cause, "Check that the folder is writable and the disk has room")
