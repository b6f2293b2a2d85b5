"""Compiling the solver on a spare core, while this process compiles all else."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from waketrack.core.compiled import on_compiling, show_progress
from waketrack.core.settings import Settings
from waketrack.fit.templates.volume import VOLUME

# It prints a line once the solver is there, and goes on with the templates that are needed last.
_PROGRAM = """
import gc; gc.disable()
from waketrack.fit.kernel import compile_solver, compile_template
from waketrack.fit.templates.mean_wake import MEAN_WAKE
from waketrack.fit.templates.section import SECTION
compile_solver(); print(flush=True); compile_template(SECTION); compile_template(MEAN_WAKE)
"""
# After this many seconds the other process is given up, and this one compiles for itself.
_PATIENCE = 120


@contextmanager
def solver_compiled_meanwhile(settings: Settings, spare_core: bool) -> Iterator[Callable[[], None]]:
    """Once the block has to compile anything, let another process put the solver into numba's cache.

    The block calls what this yields before its first fit, to wait for the solver. It is only a head start:
    whatever the other process fails to do is compiled when it is needed.
    """
    tracking = settings.tracking
    # Which Gaussians the published method needs is known only once the scans have been read.
    wanted = spare_core and (tracking.method, tracking.solver) == ("joint", "compiled")
    listeners: list[threading.Thread] = []

    def start() -> None:
        nonlocal wanted
        if wanted:
            wanted = False
            with suppress(OSError):
                process = stack.enter_context(_compiler())
                stack.callback(process.kill)
                assert process.stdout
                listeners.append(threading.Thread(target=process.stdout.readline, daemon=True))
                listeners[0].start()

    def wait() -> None:
        nonlocal wanted
        wanted = False
        if not listeners:
            return
        with suppress(Exception):
            from waketrack.fit.kernel import compile_template  # Even the import may fail; see `solver`.

            compile_template(VOLUME)
        for listener in listeners * _PATIENCE:
            listener.join(1.0)
            if not listener.is_alive():
                break
            show_progress("the solver")

    with ExitStack() as stack, on_compiling(start):
        yield wait


def _compiler() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
