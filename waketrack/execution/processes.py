"""Worker processes that talk over their standard input and output.

`multiprocessing` would run the caller's script again in each worker, unless it guards its main code, and
leaves workers behind when the parent is killed. These import waketrack alone, and end when their pipe does.
"""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from waketrack.core.errors import WaketrackError

# Imports make half a million objects that stay, and by default all are searched for cycles again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def tune_own_process() -> None:
    """Spare the command or a worker over a tenth of a short run: see benchmarks/start_up.py.

    This is no business of a library, so a script that imports waketrack does not get it.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The last collection would free only what the system is about to take back.
    # Else OpenBLAS's idle threads spin for a tenth of a second after its import, and after every call.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


# Ctrl-C reaches the whole process group, and is the parent's to handle.
_START = (
    "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.path[:] = sys.argv[1:]; "
    "from waketrack.execution.processes import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ATTEMPTS = 2


class ProcessPool(ThreadPoolExecutor):
    """Each thread passes its calls to a process of its own, and replaces that process if it dies."""

    def __init__(self, processes: int) -> None:
        super().__init__(processes)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._starting = threading.Lock()
        self._closed = False
        # Workers are killed, so what they unpack must be removed from here.
        self._scratch = tempfile.TemporaryDirectory(prefix="waketrack-", ignore_cleanup_errors=True)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        """Schedule a call of an importable function."""
        return super().submit(self._call, pickle.dumps((function, arguments, keywords)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes at once, whatever they are doing."""
        with self._starting:
            self._closed = True
            for process in list(self._processes.values()):
                process.kill()
        super().shutdown(cancel_futures=True)
        for thread in list(self._processes):
            self._bury(thread)
        self._scratch.cleanup()

    def _call(self, request: bytes) -> Any:
        for _ in range(_ATTEMPTS):
            process: Any = self._process()
            try:
                process.stdin.write(request)
                process.stdin.flush()
                succeeded, outcome = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                code = self._bury(threading.get_ident())
                continue
            if succeeded:
                return outcome
            raise outcome
        raise WaketrackError(
            None,
            f"a worker process died twice at the same work (exit code {code}), perhaps for lack of memory",
            "Run again with fewer `workers=`; finished chunks are kept",
        )

    def _process(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._starting:
            if self._closed:
                raise RuntimeError("the pool is shut down")
            if thread not in self._processes:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | _ONE_THREAD | {"TMPDIR": self._scratch.name},
                )
                _widen(self._processes[thread].stdout)
            return self._processes[thread]

    def _bury(self, thread: int) -> int:
        process = self._processes.pop(thread)
        process.kill()
        with suppress(OSError), process:
            pass
        return process.wait()


def _widen(pipe: Any) -> None:
    """Room for a whole result, so that the worker does not wait for a busy parent at every 64 kB."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)


def serve() -> None:
    """Answer pickled calls until the parent has gone."""
    tune_own_process()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not end up among the replies.
    with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
        while True:
            function, arguments, keywords = pickle.load(sys.stdin.buffer)
            try:
                reply = True, function(*arguments, **keywords)
            except Exception as error:
                error.add_note("In a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
                reply = False, error
            replies.write(pickle.dumps(reply))
            replies.flush()
    os._exit(0)
