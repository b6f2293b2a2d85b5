"""Time stamps of rays, from numbers or text."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError

_SECONDS = {
    "d|days?": 86400.0,
    "h|hrs?|hours?": 3600.0,
    "mins?|minutes?": 60.0,
    "s|secs?|seconds?": 1.0,
    "ms|msecs?|milliseconds?": 1e-3,
    "us|microseconds?": 1e-6,
    "ns|nanoseconds?": 1e-9,
}
# Seconds from 1970 to the years 1900 and 2200: other stamps are fill values or damage.
_EARLIEST, _LATEST = -2.21e9, 7.26e9
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(.*)")
_ZONE = re.compile(r"(.*\d:\d\d?(?:\.\d+)?)\s+(\d\d?:\d\d)")


def seconds_to_times(seconds: Floats, epoch: np.datetime64) -> Times:
    """Times `seconds` after `epoch`, to the microsecond, so that a ray's stamp is equal in all formats."""
    start = epoch.astype("datetime64[us]").astype(np.int64)
    valid = (seconds > _EARLIEST - start / 1e6) & (seconds < _LATEST - start / 1e6)
    microseconds = np.rint(np.where(valid, seconds, -start / 1e6) * 1e6).astype(np.int64) + start
    times = (microseconds * 1000).view("datetime64[ns]")
    times[~valid] = np.datetime64("NaT", "ns")
    return times


def decode_times(values: Floats, units: str, source: str | Path) -> Times:
    """Times from numbers with units such as "seconds since 2019-10-15 00:00:00 0:00"."""
    step, _, origin = re.sub(r"(?i)\s+(since|after|from)\s+", "|", units.strip(), count=1).partition("|")
    seconds = next((size for form, size in _SECONDS.items() if re.fullmatch(form, step.lower())), None)
    epoch = _parse_epoch(origin)
    if seconds is None or epoch is None:
        raise InputError(
            source,
            f"the units of time, '{units}', do not say since when it counts"
            if units
            else "time has no units",
            'State them under [lidar], as units = { time = "seconds since 1970-01-01" }',
        )
    return seconds_to_times(np.asarray(values, float) * seconds, epoch)


def _parse_epoch(text: str) -> np.datetime64 | None:
    # ARM writes the zone without a sign, which pandas would take for the time of day.
    text = _ZONE.sub(r"\1 +\2", text.strip())
    if not re.match(r"\d{4}-\d|\d{4}/\d|\d{8}", text):
        return None
    try:
        stamp = pd.Timestamp(re.sub(r"\s*\(?(UTC|GMT)\)?$", "", text))
    except (ValueError, OverflowError):
        return None
    return (stamp.tz_convert(None) if stamp.tzinfo else stamp).to_datetime64()


def parse_iso_times(texts: Any) -> Times:
    """Times in UTC from year-first text; NaT where the text is none."""
    codes, unique = pd.factorize(np.asarray(texts, object), use_na_sentinel=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stripped = [str(text).strip().removesuffix("UTC").strip() for text in unique]
        stamps = pd.to_datetime(stripped, format="ISO8601", utc=True, errors="coerce").tz_convert(None)
    times = stamps.to_numpy().astype("datetime64[us]")
    plausible = (times > np.datetime64("1900")) & (times < np.datetime64("2200"))
    return np.where(plausible, times, np.datetime64("NaT", "us")).astype("datetime64[ns]")[codes]


def parse_text_times(texts: Any, day_first: bool | None, source: str | Path) -> Times:
    """Times in UTC from text with the year first or last. `day_first` settles what the dates leave open."""
    codes, unique = pd.factorize(np.asarray(texts, object), use_na_sentinel=False)
    found = [_YEAR_LAST.match(str(text).strip()) for text in unique]
    pairs = [(int(match[1]), int(match[2])) for match in found if match]
    if day_first is None and pairs:
        first, second = np.max(pairs, axis=0) > 12
        if first == second and any(one != other for one, other in pairs):
            example = next(match[0] for match in found if match)
            cause = f"it is not clear whether the day or the month comes first in '{example}'"
            raise InputError(source, cause, "Set day_first = true or false under [lidar]")
        day_first = bool(first)
    order = r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4"
    iso = [match.expand(order) if match else str(text) for match, text in zip(found, unique, strict=True)]
    times = parse_iso_times([text.replace(",", ".") for text in iso])
    if times.size and np.isnat(times).all():
        raise InputError(
            source, f"its times, such as '{iso[0]:.40}', are not dates", "Write them as 2024-06-29T12:00:00Z"
        )
    return times[codes]
