"""From what users type to lists of files."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from waketrack.core.errors import InputError
from waketrack.io.text import unreadable

Files = str | Path | Iterable[str | Path]


def expand_files(files: Files) -> list[Path]:
    """The files that names, folders (searched in depth) and globs stand for: sorted, each once."""
    patterns = [files] if isinstance(files, str | Path) else list(files)
    if not patterns:
        raise InputError(None, "no input files were given", "Name at least one file")
    found: dict[Path, Path] = {}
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
            found.setdefault(match.resolve(), match)
    return [found[key] for key in sorted(found)]


def _matches(pattern: Path) -> list[Path]:
    # A name that exists is taken literally, even with brackets in it.
    hits = [pattern] if pattern.exists() else map(Path, glob.glob(str(pattern), recursive=True))  # noqa: PTH207
    return [file for hit in hits for file in (_visible_files(hit) if hit.is_dir() else [hit])]


def _visible_files(folder: Path) -> list[Path]:
    return [
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)
    ]
