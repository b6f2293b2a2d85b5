"""Time stamps of rays, from numbers or text."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.io.text.clock import counted_since, settle_day_order
from waketrack.io.text.model import Ledger, Stamps
from waketrack.io.text.stamps import parse_stamps
from waketrack.io.text.table import remedy_without_flags

# Seconds from 1970 to the years 1900 and 2200: other stamps are fill values or damage.
_EARLIEST, _LATEST = -2.21e9, 7.26e9
_REMEDIES = {
    "time_zone": "Set clock_offset under [lidar], unless you have",
    "time_origin": 'Else state under [lidar] units = { time = "seconds since 2024-06-29" }',
}


def seconds_to_times(seconds: Floats, epoch: np.datetime64) -> Times:
    """Times `seconds` after `epoch`, to the microsecond, so that a ray's stamp is equal in all formats."""
    start = epoch.astype("datetime64[us]").astype(np.int64)
    valid = (seconds > _EARLIEST - start / 1e6) & (seconds < _LATEST - start / 1e6)
    microseconds = (seconds if valid.all() else np.where(valid, seconds, -start / 1e6)) * 1e6
    ticks = np.rint(microseconds, out=microseconds).astype(np.int64)
    ticks += start
    ticks *= 1000
    times = ticks.view("datetime64[ns]")
    times[~valid] = np.datetime64("NaT", "ns")
    return times


def decode_times(values: Floats, units: str, source: str | Path) -> Times:
    """Times from numbers with units such as "seconds since 2019-10-15 00:00:00 0:00"."""
    if (count := counted_since(units)) is None:
        raise InputError(
            source,
            f"the units of time, '{units}', do not say since when it counts"
            if units
            else "time has no units",
            'State them under [lidar], as units = { time = "seconds since 1970-01-01" }',
        )
    seconds, epoch = count
    return seconds_to_times(np.asarray(values, float) * seconds, epoch.to_datetime64())


def parse_iso_times(texts: Any) -> Times:
    """Times in UTC from year-first text; NaT where the text is none."""
    return _stamps(texts).clock.view("datetime64[ns]")


def parse_text_times(texts: Any, day_first: bool | None, source: str | Path) -> Times:
    """Times in UTC from text with the year first or last. `day_first` settles what the dates leave open."""
    stamps, ledger = _stamps(texts), Ledger()
    if stamps.clock.size and (stamps.undated or stamps.timeless.all()):
        cause = f"its times, such as '{texts[0]!s:.40}', are not dates"
        raise InputError(source, cause, "Write them as 2024-06-29T12:00:00Z")
    with lidar_remedies(ledger):
        return settle_day_order([(Path(source), stamps)], day_first, ledger)[0].clock.view("datetime64[ns]")


@contextmanager
def lidar_remedies(ledger: Ledger) -> Iterator[None]:
    """Pass on the errors and notes of the reader of text, with the remedies that [lidar] has."""
    try:
        yield
    except InputError as error:
        raise InputError(error.source, error.cause, remedy_without_flags(error.remedy, "lidar")) from error
    for message in ledger.messages():
        warn(remedy_without_flags(message, "lidar", _REMEDIES))


def _stamps(texts: Any) -> Stamps:
    return parse_stamps(np.strings.encode(np.asarray(texts, str).ravel(), "utf-8", "replace"))
