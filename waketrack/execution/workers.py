"""Running tasks: in this process, with more processes once that pays, or on a dask cluster."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any

from waketrack.core.errors import SettingsError, WaketrackError, warn
from waketrack.core.threads import one_thread
from waketrack.core.version import __version__
from waketrack.execution.processes import ProcessPool

# A dask.distributed scheduler as an executor of tasks

# Tasks enough for this many workers wait at the scheduler, so that an adaptive cluster sees the demand.
_LEAST_WORKERS = 16
_RESUME = "finished chunks are kept, and the same command resumes"


@contextmanager
def cluster_executor(address: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor on the scheduler at `address`, and a function that tells how many tasks it can run."""
    try:
        import distributed
        from distributed.comm import CommClosedError
    except ImportError as error:
        remedy = 'Install it with pip install "waketrack[dask]"'
        raise SettingsError(None, "a scheduler needs dask.distributed", remedy) from error
    remedy = "Give the address that the dask scheduler printed, as tcp://HOST:8786"
    if not address.strip():
        # Without an address dask would start a cluster of its own.
        raise SettingsError(None, "the scheduler's address is empty", remedy)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SettingsError(address, f"no dask scheduler answers there ({error})", remedy) from error

    def capacity() -> int:
        if client.status != "running":
            raise CancelledError
        try:
            return max(sum(client.nthreads().values()), _LEAST_WORKERS)
        except OSError as error:
            raise CancelledError from error

    try:
        with client:
            if not client.nthreads():
                warn(f"the scheduler at {address} has no workers yet; waiting for them")
            yield client.get_executor(pure=False), capacity
    except distributed.KilledWorker as error:
        cause = "one task killed several workers in turn, perhaps for lack of memory"
        raise WaketrackError(address, cause, f"Give each worker 2 GB; {_RESUME}") from error
    except (CancelledError, CommClosedError) as error:
        cause = "the connection to the scheduler was lost"
        raise WaketrackError(address, cause, f"Start it again; {_RESUME}") from error


# This process and its helpers

# About what it takes a process to import waketrack and load its compiled code.
START_SECONDS = 2.0
# Tasks sent ahead to each worker, so that none idles while this process is busy.
_AHEAD = 3
_BYTES_PER_PROCESS = 1 << 30
# Neither netCDF4 nor the recording of warnings is thread-safe, and dask workers may have threads.
_ONE_AT_A_TIME = threading.Lock()

Task = tuple[Any, ...]
"""A label, followed by the arguments of a call."""


def run_task(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` on one thread: a threaded BLAS would round differently from machine to machine."""
    if version != __version__:
        cause = f"a worker has waketrack {__version__}, and this is {version}"
        raise SettingsError(None, cause, "Install the same version on the workers")
    with _ONE_AT_A_TIME, one_thread():
        return function(*arguments)


class Workers:
    """Up to `count` processes, of which this is one; or the workers of a cluster."""

    def __init__(self, count: int, stack: ExitStack, cluster: tuple[Executor, Callable[[], int]] | None):
        self._count, self._stack, self._on_cluster = count, stack, cluster is not None
        self._executor: Executor | None = cluster[0] if cluster else None
        self._helpers = cluster[1] if cluster else lambda: 0
        self.spare_core = count > 1 and cluster is None

    def run(self, function: Callable[..., Any], tasks: Iterable[Task], total: int) -> Iterator[Task]:
        """The label and outcome of each of `total` tasks, as they finish. Few are held at a time."""
        tasks, sent = iter(tasks), dict[Future[Any], Task]()
        done = 0
        while True:
            if self._executor is not None:
                for task in islice(tasks, max(_AHEAD * self._helpers() - len(sent), 0)):
                    sent[self._executor.submit(run_task, __version__, function, *task[1:])] = task
            if finished := [future for future in sent if future.done()]:
                yield from ((sent.pop(future)[0], future.result()) for future in finished)
            elif not self._on_cluster and (own := next(tasks, None) or _take_back(sent)):
                began = perf_counter()
                outcome = run_task(__version__, function, *own[1:])
                took, done = perf_counter() - began, done + 1
                # The first task may also have compiled code, which the others will not.
                each = took if done > 1 else min(took, START_SECONDS / 10)
                self._hire(each * (total - done), total - done)
                yield own[0], outcome
            elif sent:
                wait(sent, timeout=1.0, return_when=FIRST_COMPLETED)
            else:
                return

    def expect(self, seconds: float, module: str) -> None:
        """Let the other processes import `module` now, if so much work is sure to come that they will pay."""
        if self._executor is None:
            self._hire(seconds, 2)
            for _ in range(self._helpers()):
                assert self._executor
                self._executor.submit(_import, module)

    def _hire(self, seconds_left: float, tasks_left: int) -> None:
        """Start the other processes, if the work would outlast their start by as much again."""
        worthwhile = tasks_left > 1 and seconds_left > 2 * START_SECONDS
        if worthwhile and self._count > 1 and self._executor is None:
            self._executor = self._stack.enter_context(ProcessPool(self._count - 1))
            self._helpers = lambda: self._count - 1


def _import(module: str) -> None:
    import_module(module)


def _take_back(sent: dict[Future[Any], Task]) -> Task | None:
    """A task that is still waiting for a worker."""
    return next((sent.pop(future) for future in reversed(sent) if future.cancel()), None)


@contextmanager
def start_workers(count: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Workers that are stopped when the block ends. None for `count` means all cores."""
    if count is not None and count < 1:
        raise SettingsError(None, f"the number of workers is {count}", "Give 1 or more")
    if count is not None and scheduler is not None:
        cause = "both a number of workers and a scheduler are given"
        raise SettingsError(None, cause, "Leave out `workers=`: a cluster has its own")
    with ExitStack() as stack:
        cluster = None if scheduler is None else stack.enter_context(cluster_executor(scheduler))
        yield Workers(count or usable_workers(), stack, cluster)


def usable_workers(control_group: Path = Path("/sys/fs/cgroup")) -> int:
    """One for each core and gigabyte that this process may use.

    A batch system narrows the cores that a process sees. A container shows all those of its host, and
    states its limits in its control group.
    """
    limits: list[float] = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    if len(quota := _numbers(control_group / "cpu.max")) == 2:
        limits.append(math.ceil(quota[0] / quota[1]))
    limits += [memory / _BYTES_PER_PROCESS for memory in _numbers(control_group / "memory.max")]
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / _BYTES_PER_PROCESS)
    return max(int(min(limits)), 1)


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text("ascii").split()]
    except (OSError, ValueError):  # "max" stands for no limit.
        return []
