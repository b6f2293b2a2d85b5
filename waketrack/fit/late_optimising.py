"""Optimising a kernel only once its parts have been inlined.

numba optimises each function by itself first. There the number of parameters is unknown, so a loop over them
is made fit for thousands, and can no longer be unrolled where it runs six times.
That costs a fifth of the speed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba import config
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock


class _Depth(event.Listener):
    def __init__(self) -> None:
        self.level, self._depth = config.OPT, 0

    def on_start(self, event: Any) -> None:
        self._enter(1)

    def on_end(self, event: Any) -> None:
        self._enter(-1)

    def _enter(self, step: int) -> None:
        self._depth += step
        config.OPT = self.level if self._depth <= 1 else type(self.level)(0)


@contextmanager
def optimised_as_a_whole() -> Iterator[None]:
    """Leave unoptimised the functions that the one compiled in this block calls, and vectorise no loop."""
    # The lock keeps other threads from compiling with these settings.
    with global_compiler_lock:
        depth, vectorise = _Depth(), config.LOOP_VECTORIZE
        config.LOOP_VECTORIZE = 0
        try:
            with event.install_listener("numba:compile", depth):
                yield
        finally:
            config.OPT, config.LOOP_VECTORIZE = depth.level, vectorise
