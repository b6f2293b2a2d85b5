"""The `waketrack` command. Commands import their methods when run, so that `--help` is quick."""

import errno
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from waketrack.cli import align, compare, demo, files, run, simulate, track, vane, view, wake, yaw
from waketrack.cli.compile_cache import ensure_compile_cache
from waketrack.cli.output import EXIT_BAD_INPUT, allow_any_character
from waketrack.core.errors import OutputError, WaketrackError, WaketrackWarning
from waketrack.core.version import __version__
from waketrack.execution.own_process import tune_own_process

# As shells report a process that a signal has ended.
_EXIT_SIGNAL = 128
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.add_typer(demo.app)
app.add_typer(run.app)
app.add_typer(compare.app)
app.add_typer(simulate.app)
app.add_typer(files.app)
app.add_typer(align.app)
app.add_typer(track.app)
app.add_typer(view.app)
app.add_typer(wake.app)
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


def _say(line: str) -> None:
    # Nobody may be listening any more, which is no reason to stop the work.
    with suppress(OSError):
        print(line, file=sys.stderr, flush=True)  # which a progress bar makes room for


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _say(f"warning: {message}")


@contextmanager
def _stopped_by_signals() -> Iterator[None]:
    """Unwind on Ctrl-C or SIGTERM, so that temporary files and workers go, and exit without a traceback."""
    received = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {each: signal.signal(each, stop) for each in wanted if signal.getsignal(each) != signal.SIG_IGN}
    try:
        yield
    except BaseException as error:
        # Compiled code and half-finished imports pass an interrupt on as some other error.
        if not received or (isinstance(error, SystemExit) and not error.code):
            raise
        _say("Interrupted.")
        sys.exit(_EXIT_SIGNAL + received[0])
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def _drop_unwritten_output() -> None:
    """Python would try again as it exits, and fail with a traceback and another exit code."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _run(arguments: list[str] | None) -> None:
    try:
        # Patterns are expanded where files are taken: on Windows typer would do it even within quotes.
        app(arguments, prog_name="waketrack", windows_expand_args=False)
    except MemoryError as error:
        remedy = "Close other programs, or give fewer files or fewer --workers"
        raise WaketrackError(None, "there is not enough memory", remedy) from error
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        cause = f"cannot be written ({error.strerror})"
        raise OutputError(error.filename or "the output", cause, "Check that the disk has room") from error


def main(arguments: list[str] | None = None) -> None:
    """Run a command; an error that the user can mend is one message and exit code 2."""
    if arguments is None:
        tune_own_process()
    allow_any_character()
    ensure_compile_cache()
    with warnings.catch_warnings():
        warnings.simplefilter("default", WaketrackWarning)
        warnings.showwarning = _show_warning
        try:
            with _stopped_by_signals():
                _run(arguments)
        except WaketrackError as error:
            _say(f"error: {error}")
            sys.exit(EXIT_BAD_INPUT)
        finally:
            _drop_unwritten_output()
