"""The one rule that weighs what a file declares against its size, for netCDF, archives and workbooks.

A header costs a few bytes whatever it claims, and padding packs a thousandfold, so a tiny file could
otherwise take all of a machine's memory or disk.
"""

from pathlib import Path

from waketrack.core.errors import InputError

ALWAYS_ALLOWED_BYTES = 16 << 20
"""So little does no harm however well it packs, though reading may take twenty times as much."""
MAX_EXPANSION = 400
"""Measurements pack 2 to 30 times, and the emptiest file that waketrack writes 370 times."""


def allowed_bytes(stored: float) -> int:
    """Most that a file may unpack to, or declare, if it takes `stored` bytes on disk.

    >>> allowed_bytes(6_000) // 2**20, allowed_bytes(10**6)
    (16, 400000000)
    """
    return max(ALWAYS_ALLOWED_BYTES, int(MAX_EXPANSION * stored))


def check_declared(path: str | Path, declared: float, what: str, stored: float) -> None:
    """Raise InputError if `what`, a plural such as "its variables", take more bytes than the rule allows."""
    if declared > allowed_bytes(stored):
        raise InputError(
            path,
            f"{what} claim {declared / 2**20:,.0f} MiB, in only {stored:,.0f} bytes; the limit is "
            f"{ALWAYS_ALLOWED_BYTES / 2**20:.0f} MiB or {MAX_EXPANSION} times the size on disk",
            "It is probably damaged or mostly empty: export it again. If it is sound, store it uncompressed",
        )
