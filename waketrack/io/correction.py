"""A vane correction as a JSON file."""

import json
from collections.abc import Iterable
from pathlib import Path

from pydantic import ValidationError

from waketrack.core.correction import FORMAT_VERSION, Correction
from waketrack.core.errors import InputError
from waketrack.io.paths import atomic_output
from waketrack.io.text import read_text

_REMEDY = "Give a file that `waketrack vane transfer -o` or `waketrack compare` has written"


def write_correction(correction: Correction, path: str | Path, inputs: Iterable[str | Path] = ()) -> None:
    """Save a vane correction as a JSON file, which appears only once it is whole.

    Parameters
    ----------
    correction : Correction
        The relation true = slope * vane + offset, with where it came from.
    path : str or Path
        The file to write or replace.
    inputs : list of str or Path, optional
        Files that must not be overwritten, under whatever name.

    Raises
    ------
    OutputError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack.core.correction import LinearTransfer
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_correction(Correction(transfer=LinearTransfer(slope=0.5, offset=1)), Path(folder, "c.json"))
    ...     read_correction(Path(folder, "c.json")).apply([10]).tolist()
    [6.0]
    """
    with atomic_output(path, inputs) as temporary:
        temporary.write_text(correction.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_correction(path: str | Path) -> Correction:
    """Load a vane correction that `write_correction` or a command has saved.

    Parameters
    ----------
    path : str or Path
        The JSON file.

    Returns
    -------
    Correction
        The relation true = slope * vane + offset, with angles in degrees, clockwise positive.

    Raises
    ------
    InputError
        If the file holds no correction, or one of a later format.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack.core.correction import LinearTransfer
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_correction(Correction(transfer=LinearTransfer(slope=0.5, offset=1)), Path(folder, "c.json"))
    ...     read_correction(Path(folder, "c.json")).apply([10]).tolist()
    [6.0]
    """
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"this is not JSON ({error})", _REMEDY) from error
    if not isinstance(content, dict) or not {"format_version", "transfer"} <= content.keys():
        raise InputError(path, "this is no vane correction: it needs format_version and transfer", _REMEDY)
    if content["format_version"] != FORMAT_VERSION:
        cause = f"its format is version {content['format_version']!r}, and only {FORMAT_VERSION} is known"
        raise InputError(path, cause, "Upgrade waketrack")
    try:
        return Correction.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(str(part) for part in problem["loc"]) or "the correction"
        cause = f"{key} is wrong: {problem['msg'].removeprefix('Value error, ')}"
        raise InputError(path, cause, "Mend that entry, or save the correction again") from error
