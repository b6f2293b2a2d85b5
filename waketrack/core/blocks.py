"""Clock-aligned periods of time."""

import numpy as np

from waketrack.core.arrays import Times


def block_length(minutes: float) -> np.timedelta64:
    """Length of a block as a time difference."""
    return np.timedelta64(round(minutes * 60), "s").astype("timedelta64[ns]")


def block_start(time: Times, length: np.timedelta64) -> Times:
    """Start of the clock-aligned period that holds each time.

    >>> str(block_start(np.array(["2024-06-29T00:19"], "datetime64[ns]"), block_length(10))[0])
    '2024-06-29T00:10:00.000000000'
    """
    nanoseconds = np.asarray(time, "datetime64[ns]").view(np.int64)
    step = int(length / np.timedelta64(1, "ns"))
    return (nanoseconds // step * step).view("datetime64[ns]")
