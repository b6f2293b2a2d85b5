"""A dask.distributed scheduler as an executor of tasks."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager

from waketrack.core.errors import SettingsError, WaketrackError, warn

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
