"""Options and printing that all commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pydantic import BaseModel

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]
FigureOption = Annotated[Path | None, typer.Option("--figure", help="Save a figure here (.png, .svg, .pdf).")]

EXIT_BAD_INPUT = 2
EXIT_FILES_UNREADABLE = 3


def show(result: "BaseModel", summary: str, as_json: bool) -> None:
    """Print a command's result on stdout."""
    typer.echo(result.model_dump_json(indent=1) if as_json else summary)
