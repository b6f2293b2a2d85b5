"""How functions are compiled, and what is shown meanwhile. It happens once: numba keeps the code on disk.

numba's undocumented options are named only here. They only save time, and are left out where numba does not
know them. The solver's use of its internals is in `fit.lane_type`, with scipy's solver to fall back on.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from time import monotonic
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import register_jitable


def _where_known(**options: bool) -> dict[str, bool]:
    """Those of numba's undocumented options that this version has. Each only saves time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# For a function that makes no array, and so needs no reference counts.
_NO_ARRAYS: dict[str, Any] = _where_known(_nrt=False)
# For one that is never handed to another as an argument.
_NO_C_WRAPPER: dict[str, Any] = _where_known(no_cfunc_wrapper=True)

compiled = partial(njit, cache=True, nogil=True, **_NO_C_WRAPPER)
"""`njit` for a function that Python calls. Use it as `@compiled()`, with any further options."""
compiled_in_place = partial(compiled, **_NO_ARRAYS)
"""The same for one that takes all its arrays from the caller. Those that every run needs do so: each way to
allocate an array takes a tenth of a second or two to compile."""
compiled_part = partial(njit, **_NO_ARRAYS, **_NO_C_WRAPPER, **_where_known(no_cpython_wrapper=True))
"""The same for one that allocates nothing and that only compiled code calls: Python would crash on it."""
compiled_argument = partial(njit, cache=True, **_NO_ARRAYS)
"""The same for one that allocates nothing and that is handed to another compiled function."""
formula = register_jitable(error_model="numpy", forceinline=True, **_NO_ARRAYS, **_NO_C_WRAPPER)
"""Marks a function as usable both on numpy arrays and inside the compiled solver."""

_SECONDS_BETWEEN_LINES = 3.0


class _Watcher(event.Listener):
    """Follows the compilation of this package's functions. Loading one from disk is no such event."""

    def __init__(self) -> None:
        self.shown = False
        self.callbacks: list[Callable[[], None]] = []
        self._finished = 0
        self._depth, self._ours = 0, False
        self._printed: float | None = None

    def on_start(self, event: Any) -> None:
        self._depth += 1
        function = event.data["dispatcher"].py_func
        if self._depth == 1:
            self._ours = str(function.__module__).startswith("waketrack.")
        if not self._ours:
            return
        for callback in self.callbacks:
            callback()
        self.show(f"{self._finished} functions done")

    def on_end(self, event: Any) -> None:
        self._depth -= 1
        self._finished += self._ours

    def show(self, state: str) -> None:
        """Print a line, unless the last one is recent."""
        if not self.shown or (self._printed and monotonic() - self._printed < _SECONDS_BETWEEN_LINES):
            return
        text = f": {state}" if self._printed else ", on the first run only"
        self._printed = monotonic()
        with suppress(OSError):  # A log that cannot be written is no reason to stop.
            print(f"Compiling for this computer{text}", file=sys.stderr, flush=True)


_WATCHER = _Watcher()
event.register("numba:compile", _WATCHER)


def show_progress(state: str) -> None:
    """Say what is being compiled elsewhere, if compilation is shown and a line is due."""
    _WATCHER.show(state)


@contextmanager
def on_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` whenever the block has to compile one of this package's functions."""
    _WATCHER.callbacks.append(callback)
    try:
        yield
    finally:
        _WATCHER.callbacks.remove(callback)


@contextmanager
def compilation_shown(shown: bool) -> Iterator[None]:
    """Say on stderr, every few seconds, how far any compilation within the block has got."""
    before, _WATCHER.shown = _WATCHER.shown, shown
    try:
        yield
    finally:
        _WATCHER.shown = before
