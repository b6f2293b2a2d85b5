"""Moments in time as users type them and results hold them, a log's step, and clock-aligned periods."""

from datetime import UTC, date, datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Times
from waketrack.core.errors import SettingsError

Moment = str | date | np.datetime64
"""ISO 8601 text such as `2024-06-01T12:30`, a date, a datetime, or a numpy time."""

# Nanoseconds since 1970 cannot count much further.
_EARLIEST, _LATEST = datetime(1700, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
_STEPS_EXAMINED = 200_000

MINUTE = 60.0
DAY = np.timedelta64(1, "D")


def parse_moment(moment: Moment, zone: tzinfo = UTC) -> np.datetime64:
    """The moment in UTC, to the nanosecond. One that states no offset is taken to be in `zone`.

    >>> str(parse_moment("2024-06-01 12:30+02:00"))
    '2024-06-01T10:30:00.000000000'
    """
    import pandas as pd  # late, so that --help stays quick

    try:
        # pandas would guess whether 01/02/2024 is in January.
        text = isinstance(moment, str)
        stamp = pd.to_datetime(str(moment).strip(), format="ISO8601") if text else pd.Timestamp(moment)
        if pd.isna(stamp):
            raise ValueError(moment)
    except pd.errors.OutOfBoundsDatetime:
        stamp = pd.Timestamp(moment)
    except (ValueError, TypeError, OverflowError):
        remedy = "Write it as 2024-03-31, 2024-03-31T12:00 or 2024-03-31T12:00+01:00"
        raise SettingsError(None, f"{moment!r} is no time", remedy) from None
    if not _EARLIEST.year <= stamp.year < _LATEST.year:
        stamp = pd.Timestamp(_EARLIEST if stamp.year < _EARLIEST.year else _LATEST)
    if stamp.tzinfo is None:
        stamp = stamp - stamp.to_pydatetime(warn=False).replace(tzinfo=zone).utcoffset()
    return np.datetime64(stamp.to_datetime64(), "ns")


def as_datetime(time: np.datetime64) -> datetime:
    """A numpy time in UTC as results hold it, to the microsecond."""
    moment: datetime = time.astype("datetime64[us]").item()
    return moment.replace(tzinfo=UTC)


def usual_step(time: NDArray) -> float:
    """The lower median of the steps between rows that differ in time; NaN without any.

    The lower one, since gaps only lengthen steps. It is in seconds for times, and for numbers in their unit.

    >>> usual_step(np.array([0, 0, 10, 20, 70, 200]))
    10.0
    """
    time = np.asarray(time)
    # An odd stride cannot fall in step with two or four turbines that take turns.
    stride = max(1, time.size // _STEPS_EXAMINED) | 1
    steps = np.abs(time[1::stride] - time[:-1:stride])
    steps = steps / np.timedelta64(1, "s") if steps.dtype.kind == "m" else steps
    steps = np.sort(steps[steps > 0])
    return float(steps[(steps.size - 1) // 2]) if steps.size else np.nan


# --- Clock-aligned periods of time.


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
