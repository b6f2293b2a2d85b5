"""Limits on size, far above real files, so that a damaged header cannot exhaust the machine."""

from pathlib import Path

from waketrack.core.errors import InputError
from waketrack.io.archives import stored_size
from waketrack.io.limits import check_declared

MAX_GATES = 50_000  # overlapping Halo gates reach about 10,000
MAX_RAYS = 500_000_000  # over a year at ten rays a second
MAX_VALUES_IN_MEMORY = 500_000_000  # about 5 GB with CNR and flags

_DAMAGED = "The file is probably damaged: copy or export it again"


def check_dimensions(path: Path, rays: int, gates: int) -> None:
    """Refuse dimensions that are beyond the limits, or that a file of this size cannot hold."""
    if gates > MAX_GATES or rays > MAX_RAYS:
        cause = f"claims {rays:,} rays of {gates:,} gates; the limits are {MAX_RAYS:,} and {MAX_GATES:,}"
        raise InputError(path, cause, _DAMAGED)
    if rays:
        check_declared(path, 4.0 * rays * gates, f"{rays:,} rays of {gates:,} gates", stored_size(path))


def check_memory(source: str | Path | None, rays: int, gates: int) -> None:
    """Refuse to hold more values at once than the limit."""
    if rays * gates > MAX_VALUES_IN_MEMORY:
        raise InputError(
            source,
            f"{rays:,} rays of {gates:,} gates exceed the {MAX_VALUES_IN_MEMORY:,} values held at once",
            "Read a shorter time or fewer gates at once",
        )
