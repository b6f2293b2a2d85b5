"""The `waketrack` command. Commands import their methods when run, so that `--help` is quick."""

import sys
import warnings
from typing import Annotated

import typer

from waketrack.cli import files, simulate, vane, yaw
from waketrack.cli.output import EXIT_BAD_INPUT
from waketrack.core.errors import WaketrackError, WaketrackWarning
from waketrack.core.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(simulate.app)
app.add_typer(files.app)
app.add_typer(vane.app, name="vane")
app.add_typer(yaw.app, name="yaw")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"waketrack {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Yaw misalignment from lidar wake tracking, checked against the wind vane and SCADA."""


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    typer.echo(f"warning: {message}", err=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command; an error that the user can mend is one message and exit code 2."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", WaketrackWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="waketrack")
        except WaketrackError as error:
            typer.echo(f"error: {error}", err=True)
            sys.exit(EXIT_BAD_INPUT)
