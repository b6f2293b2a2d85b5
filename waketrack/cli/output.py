"""Options and printing that all commands share."""

import codecs
import io
import json
import re
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pydantic import BaseModel

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
FigureOption = Annotated[Path | None, typer.Option("--figure", help="Save a figure here (.png, .svg, .pdf).")]

EXIT_BAD_INPUT = 2
EXIT_FILES_UNREADABLE = 3

_IN_ASCII = {
    "\u00b0": " deg", "\u00b1": "+/-", "\u00d7": "x", "\u2013": "-", "\u2014": "-", "\u2020": "*",
    "\u2192": "->", "\u2212": "-", "\u2264": "<=", "\u2265": ">=",
}  # fmt: skip


def show(result: "BaseModel", summary: str, as_json: bool) -> None:
    """Print a command's result on stdout."""
    typer.echo(_escaped(result.model_dump_json(indent=1)) if as_json else summary)


def allow_any_character() -> None:
    """Spell out what the output's code page lacks; redirected output on Windows is not in UTF-8."""
    codecs.register_error("waketrack", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != "waketrack":
            stream.reconfigure(errors="waketrack")


def _escaped(text: str) -> str:
    """JSON in ASCII is valid UTF-8 and means the same in every code page."""
    return re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], text)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _IN_ASCII.get(character) or bare or ascii(character)[1:-1], error.start + 1
