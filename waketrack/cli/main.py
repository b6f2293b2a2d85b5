"""The `waketrack` command: its subcommands, and how errors, warnings and signals end up on the terminal.

Commands import their methods when run, so that `--help` is quick.
"""

import atexit
import errno
import os
import shutil
import signal
import stat
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from waketrack.cli import align, compare, demo, files, run, simulate, track, vane, view, wake, yaw
from waketrack.cli.output import EXIT_BAD_INPUT, allow_any_character, use_flags_of, with_flags
from waketrack.core.errors import OutputError, WaketrackError, WaketrackWarning
from waketrack.core.version import __version__
from waketrack.execution.processes import tune_own_process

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
        print(with_flags(line), file=sys.stderr, flush=True)  # which a progress bar makes room for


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
    command = typer.main.get_command(app)
    use_flags_of(command, sys.argv[1:] if arguments is None else arguments)
    try:
        # Patterns are expanded where files are taken: on Windows typer would do it even within quotes.
        command(arguments, prog_name="waketrack", windows_expand_args=False)
    except MemoryError as error:
        remedy = "Close other programs, or give fewer files or fewer --workers"
        raise WaketrackError(None, "there is not enough memory", remedy) from error
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        cause = f"cannot be written ({error.strerror})"
        raise OutputError(error.filename or "the output", cause, "Check that the disk has room") from error


def ensure_compile_cache() -> None:
    """Set NUMBA_CACHE_DIR if numba would find nowhere to write: it then refuses to load cached functions."""
    if "NUMBA_CACHE_DIR" in os.environ or sys.platform == "win32":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (it does not raise for a user without a home)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    if sys.platform == "darwin":
        user_cache = home / "Library" / "Caches"
    if not (_writable(Path(__file__).parent / "__pycache__") or _writable(user_cache / "numba")):
        with suppress(OSError):
            os.environ["NUMBA_CACHE_DIR"] = _private_folder()


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"waketrack-cache-{os.getuid()}"
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    status = folder.lstat()
    # The cache is code that will be run, so nobody else may have had a hand in it.
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return str(folder)
    once = tempfile.mkdtemp(prefix="waketrack-cache-")
    atexit.register(shutil.rmtree, once, ignore_errors=True)
    return once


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
