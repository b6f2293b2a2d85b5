"""Settings of the interpreter for a process that runs nothing but waketrack: the command, or a worker.

They are no business of a library, so a script that imports waketrack gets none of them.
"""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress

# Imports make half a million objects that stay, and by default all are searched for cycles again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD in bytes. By default it hands freed arrays back to the system,
# which must then clear every page of the next ones.
_MALLOC_OPTIONS = {-1: 64 << 20, -3: 32 << 20}


def tune_own_process() -> None:
    """Spare this process costs that would take a third of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The last collection would free only what the system is about to take back.
    # Else OpenBLAS's idle threads spin for a tenth of a second after its import, and after every call.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            for option in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(*option)
