"""Finding a result's input files after its folder has been moved, copied or handed on.

A result's settings name the files as they were given. Since format version 2 it also holds the way from
itself to each of them. Where that is missing or leads nowhere, the old paths are tried with their beginning
replaced by the result's folder, or by one above it.
"""

import glob
import json
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from waketrack.core.errors import InputError
from waketrack.io.paths import expand_files
from waketrack.io.settings_file import with_paths

INPUT_PATHS = "input_paths"
"""Attribute of a result: JSON that gives, for each path in its settings, that from the result's folder."""

_FOLDERS_UP = 3

Move = Callable[[str], str | None]
"""Where a stored path would be now, if this move concerns it."""


def relative_paths(settings: Mapping[str, Any], result: str | Path) -> dict[str, str]:
    """For each path in `settings`, which are nested like campaign.toml, that from the folder of `result`."""
    paths = {}
    for _, name in _named(settings):
        with suppress(ValueError):  # on another drive
            way = os.path.relpath(os.path.expanduser(name), _folder_of(result))  # noqa: PTH111
            paths[name] = Path(way).as_posix()
    return paths


def relocated(
    settings: Mapping[str, Any], result: str | Path, attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """`settings` with the paths at which the inputs of `result` are now; one that is not found stays.

    The move that finds the most of them goes first, so a stray file of the same name does not win.
    """
    folder, read = _folder_of(result), set(_json(attributes, "input_files", list))
    ways = _json(attributes, INPUT_PATHS, dict)
    # Files that are listed one by one have moved together, so the first of each folder speaks for all.
    groups: dict[tuple[str, tuple[str, ...]], list[str]] = {}
    for section, name in _named(settings):
        groups.setdefault((section, _parts(name)[:-1]), []).append(name)
    holds = cache(partial(_holds_inputs, read=frozenset(read)))
    moves: list[Move] = [lambda name: _below(folder, _parts(ways[name])) if name in ways else None]
    moves.append(lambda name: name if Path(name).is_absolute() or name.startswith("~") else None)
    moves += _searches(folder, [names[0] for names in groups.values()])
    moves.append(lambda name: os.path.abspath(name))  # noqa: PTH100

    found: dict[str, str] = {}
    while groups:
        finds = [
            [key for key, names in groups.items() if (new := move(names[0])) and holds(new, key[0])]
            for move in moves
        ]
        best = max(range(len(moves)), key=lambda number: len(finds[number]))
        if not finds[best]:
            break
        for key in finds[best]:
            found |= {name: moves[best](name) or name for name in groups.pop(key)}
    return with_paths(settings, lambda _, name: found.get(name, name))


def _searches(folder: Path, names: list[str]) -> Iterator[Move]:
    """Each beginning of the paths put at the result's folder or above: nearest first, then longest rest."""
    beginnings = {_parts(name)[:cut] for name in names for cut in range(max(len(_parts(name)), 1))}
    for base in [folder, *folder.parents][: 1 + _FOLDERS_UP]:
        for beginning in sorted(beginnings, key=lambda parts: (len(parts), parts)):
            yield partial(_moved, beginning, base, base == folder)


def _moved(beginning: tuple[str, ...], base: Path, own_folder: bool, name: str) -> str | None:
    parts = _parts(name)
    rest = parts[len(beginning) :]
    if (
        parts[: len(beginning)] != beginning
        or (beginning and not rest)
        or (not beginning and _pure(name).anchor)
    ):
        return None
    # A folder above the result's may be the whole disk, which is not searched.
    return _below(base, rest) if own_folder or (rest and rest[0] != "**") else None


def _below(folder: Path, parts: tuple[str, ...]) -> str:
    literal = os.path.normpath(folder.joinpath(*parts))
    if os.path.exists(literal) or not any(map(glob.has_magic, parts)):  # noqa: PTH110
        return literal
    return os.path.normpath(Path(glob.escape(str(folder)), *parts))


def _holds_inputs(pattern: str, section: str, read: Collection[str]) -> bool:
    """Whether there are files; for scans and planes, of which one was read, or it is another campaign."""
    try:
        files = expand_files(pattern)
    except InputError:
        return False
    return section not in ("lidar", "planes") or not read or any(file.name in read for file in files)


def _named(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    named: list[tuple[str, str]] = []

    def note(section: str, name: str) -> str:
        named.append((section, name))
        return name

    with_paths(settings, note)
    return named


def _pure(name: str) -> PurePosixPath | PureWindowsPath:
    """The result may have been made on another system."""
    return PureWindowsPath(name) if "\\" in name or PureWindowsPath(name).drive else PurePosixPath(name)


def _parts(name: str) -> tuple[str, ...]:
    return _pure(name).parts


def _folder_of(result: str | Path) -> Path:
    return Path(os.path.abspath(result)).parent  # noqa: PTH100


def _json(attributes: Mapping[str, Any], key: str, kind: type) -> Any:
    with suppress(KeyError, TypeError, ValueError):
        if isinstance(value := json.loads(attributes[key]), kind):
            return value
    return kind()
