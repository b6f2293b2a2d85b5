"""Compiling the solver on a spare core, while this process compiles all else."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from waketrack.core.compiled import on_compiling, show_progress
from waketrack.core.settings import Settings
from waketrack.fit.templates.mean_wake import MEAN_WAKE
from waketrack.fit.templates.section import SECTION
from waketrack.fit.templates.volume import VOLUME

_PROGRAM = "import gc; gc.disable(); from waketrack.fit.kernel import compile_solver; compile_solver()"
# After this many seconds the other process is given up, and this one compiles for itself.
_PATIENCE = 120


@contextmanager
def solver_compiled_meanwhile(settings: Settings, spare_core: bool) -> Iterator[None]:
    """Once the block has to compile anything, let another process put the solver into numba's cache.

    That is only a head start: whatever it fails to do is compiled when it is needed.
    """
    tracking = settings.tracking
    # Which Gaussians the published method needs is known only once the scans have been read.
    wanted = spare_core and (tracking.method, tracking.solver) == ("joint", "compiled")
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        nonlocal wanted
        if wanted:
            wanted = False
            with suppress(OSError):
                process = stack.enter_context(_compiler())
                stack.callback(process.kill)
                started.append(process)

    with ExitStack() as stack, on_compiling(start):
        yield
        if started:
            # The templates are compiled here, so that both processes finish at about the same time.
            with suppress(Exception):
                from waketrack.fit.kernel import compile_template  # Even the import may fail; see `solver`.

                for template in (VOLUME, SECTION, MEAN_WAKE):
                    compile_template(template)
        for process in started * _PATIENCE:
            with suppress(subprocess.TimeoutExpired):
                process.wait(1.0)
                break
            show_progress("the solver")


def _compiler() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
