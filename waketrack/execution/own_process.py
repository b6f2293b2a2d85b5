"""Settings of the interpreter for a process that runs nothing but waketrack: the command, or a worker.

They are no business of a library, so a script that imports waketrack gets none of them.
"""

import atexit
import ctypes
import gc
import sys
from contextlib import suppress

# Imports make half a million objects that stay, and by default all are searched for cycles again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
# See mallopt(3).
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_FREE_BYTES_KEPT = 1 << 30


def tune_own_process() -> None:
    """Spare this process three costs that would take over a third of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The last collection would free only what the system is about to take back.
    # Where dask is installed, xarray imports all of it to ask whether an array is one of dask's.
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    _reuse_freed_memory()


def allow_dask() -> None:
    """Let dask be imported after `tune_own_process`."""
    if "dask" in sys.modules and sys.modules["dask"] is None:
        del sys.modules["dask"]


def _reuse_freed_memory() -> None:
    """glibc hands each large array back to the system, which must clear every page for the next one."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # Other C libraries may lack the function.
            set_option = ctypes.CDLL(None).mallopt
            set_option(_M_MMAP_MAX, 0)
            set_option(_M_TRIM_THRESHOLD, _FREE_BYTES_KEPT)
