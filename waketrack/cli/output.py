"""Options and printing that all commands share.

The library knows no flags. Its messages name a Python argument or setting as `workers=` or
`vane_sign=-1`, and `with_flags` puts in the running command's flag before they are printed.
"""

import ast
import codecs
import io
import json
import re
import sys
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

_ARGUMENT = re.compile(r"`(\w+)=([^`]*)`")
# The running command's options, by the name of their parameter and of their flag.
_options: dict[str, Any] = {}


def use_flags_of(command: Any, arguments: Sequence[str]) -> None:
    """Note the options of the subcommand that `arguments` call."""
    for word in arguments:
        command = getattr(command, "commands", {}).get(word, command)
    options = [option for option in command.params if option.opts[0].startswith("-")]
    _options.clear()
    _options.update({max(option.opts, key=len)[2:].replace("-", "_"): option for option in options})
    _options.update({option.name.removeprefix("table_"): option for option in options})


def with_flags(message: str) -> str:
    """Write each `argument=value` of a message as the running command's flag, if it has one."""
    return _ARGUMENT.sub(_as_flag, message)


def _as_flag(found: re.Match[str]) -> str:
    name, text = found.groups()
    if name not in _options:
        return found[0]
    option = _options[name]
    flag = max(option.opts, key=len)
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):  # nothing, or a placeholder
        return f"{flag} {text}".strip()
    if isinstance(value, bool):
        return flag if value else next(iter(option.secondary_opts), f"no {flag}")
    if isinstance(value, dict):
        return " ".join(f"{flag} {key}={_quoted(each)}" for key, each in value.items())
    return f"{flag} {_quoted(value)}"


def _quoted(value: object) -> str:
    return str(value) if re.fullmatch(r"[\w.:/+-]+", str(value)) else f'"{value}"'


def show(result: "BaseModel", summary: str, as_json: bool) -> None:
    """Print a command's result on stdout."""
    typer.echo(_escaped(result.model_dump_json(indent=1)) if as_json else with_flags(summary))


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
