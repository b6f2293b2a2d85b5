"""A twelve-hour clock whose AM and PM were lost, as happens when a spreadsheet splits date and time."""

from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Ints
from waketrack.io.text.model import NO_TIME, Ledger

_HOUR = 3600 * 10**9
_HALF_DAY, _DAY = 12 * _HOUR, 24 * _HOUR
_ROWS_EXAMINED = 1000


def with_afternoons(clock: Ints, series: Ints | None, path: Path, ledger: Ledger) -> Ints:
    """The times on a 24-hour clock, if they run from 12:50 to 01:00 within a day and never pass 12:59.

    The rows' order then tells the afternoon. `series` numbers the rows that are in order among themselves.
    """
    sample = clock[:: clock.size // _ROWS_EXAMINED | 1]
    if not _within_twelve_hours(sample) or _is_short(clock) or not _within_twelve_hours(clock):
        return clock
    present = np.flatnonzero(clock != NO_TIME)
    groups = pd.Series(present).groupby(np.zeros(present.size) if series is None else series[present])
    runs = [_oldest_first(clock, rows.to_numpy()) for _, rows in groups]
    if not any(_wraps_at_one(clock[rows]) for rows in runs):
        return clock
    time = clock.copy()
    for rows in runs:
        time[rows] = _placed(clock[rows])
    lost = np.count_nonzero(time[present] == NO_TIME)
    ledger.count("rows_without_time", lost, f"their half of the day is not known, in {path.name}")
    ledger.note(
        "half days", f"{path.name}: the clock has 12 hours and no AM or PM, so the rows' order was used"
    )
    return time


def _is_short(clock: Ints) -> bool:
    return not clock.size or int(clock.max()) - int(clock.min()) < 10 * _HOUR


def _within_twelve_hours(clock: Ints) -> bool:
    hours = clock[clock != NO_TIME] % _DAY // _HOUR
    return bool(((hours >= 1) & (hours <= 12)).all())


def _oldest_first(clock: Ints, rows: Ints) -> Ints:
    steps = np.diff(clock[rows])
    return rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows


def _wraps_at_one(clock: Ints) -> bool:
    hours = clock // _HOUR
    return bool(((hours[:-1] % 24 == 12) & (np.diff(hours) == -11)).any())


def _placed(clock: Ints) -> Ints:
    """A day's rows are in the afternoon from where its clock falls back at noon."""
    days = clock // _DAY
    morning = days * _DAY + clock % _HALF_DAY
    new_day = np.r_[True, np.diff(days) != 0]
    day = np.cumsum(new_day) - 1
    noon = np.r_[False, np.diff(morning) < 0] & ~new_day
    noons = np.bincount(day, noon)
    afternoon = np.cumsum(noon) - (np.cumsum(noons) - noons)[day]
    known = noons == 1
    # A log that starts after noon, or ends before it, runs on through midnight.
    gaps = np.diff(morning)[new_day[1:]] - _HALF_DAY
    if gaps.size:
        if not noons[0] and 0 < gaps[0] <= _HOUR:
            known[0], afternoon[day == 0] = True, 1
        known[-1] |= not noons[-1] and 0 < gaps[-1] <= _HOUR
    return np.where(known[day], morning + afternoon.astype(np.int64) * _HALF_DAY, NO_TIME)
