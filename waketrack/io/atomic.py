"""Writing files so that a reader sees the old one or the new one, never half of one."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from waketrack.core.errors import OutputError
from waketrack.io.archives import file_on_disk


def refuse_overwriting(path: str | Path, inputs: Iterable[str | Path]) -> None:
    """Raise if `path` is a folder, a device or one of `inputs`, under any name."""
    # Resolved, because new/../input.csv does not exist until the folder has been made.
    target = Path(os.path.realpath(path))
    try:
        if not target.exists():
            return
    except OSError as error:
        raise _unwritable(path, error) from error
    if not target.is_file():
        kind = "a folder" if target.is_dir() else "a device or a pipe"
        raise OutputError(path, f"the output is {kind}", "Give a file name")
    if any(source.exists() and target.samefile(source) for source in map(file_on_disk, inputs)):
        raise OutputError(path, "the output would overwrite an input file", "Choose another output name")


@contextmanager
def atomic_output(path: str | Path, inputs: Iterable[str | Path] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` once the block succeeds."""
    target = Path(path)
    refuse_overwriting(target, inputs)
    temporary = target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _unwritable(path: str | Path, error: OSError) -> OutputError:
    cause = f"cannot be written ({error.strerror or error})"
    if isinstance(error, PermissionError) and error.filename2:  # Windows replaces no file that is open.
        return OutputError(path, cause, "Close the file in any other program, or choose another name")
    return OutputError(path, cause, "Check that the folder is writable and the disk has room")
