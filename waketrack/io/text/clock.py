"""From what a logger's clock showed to UTC.

Counts become stamps, the order of day and month is settled for all files at once, a twelve-hour clock gets
its afternoons, and the zone is applied.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ZONE_NAMES, TableSettings, parse_time_zone
from waketrack.core.times import usual_step
from waketrack.core.units import unit_named
from waketrack.io.text.header import ZONE_NAME
from waketrack.io.text.model import (
    DAY_NS,
    HOUR_NS,
    NO_TIME,
    SECOND_NS,
    Column,
    Ledger,
    Stamps,
    TableLayout,
    parse_name,
    setting,
    unit_of,
)
from waketrack.io.text.stamps import LAST_YEAR, SPREADSHEET_1970, parse_stamps

# What tells one kind of clock from another. All are judgements.
_ROWS_EXAMINED = 1000  # for a first look at whether a clock has only twelve hours
_SHORTEST_LOG = 10 * HOUR_NS  # a shorter one may lie within one morning
_UNIX_RANGE = (6.3e8, 4.1e9)  # [s] 1990 to 2100; scaled by thousands, such ranges do not overlap
_DAY_RANGE = (7305, 47482)  # [days] since 1970: the same years
_LEAST_DATE_SHARE = 0.99  # of numbers such as 202401311000 that must be dates, for all to be read so

_HALF_DAY = 12 * HOUR_NS
_LAST_SECOND = (LAST_YEAR - 1970) * 365 * 86400


# --- A twelve-hour clock whose AM and PM were lost, as happens when a spreadsheet splits date and time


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
    return not clock.size or int(clock.max()) - int(clock.min()) < _SHORTEST_LOG


def _within_twelve_hours(clock: Ints) -> bool:
    hours = clock[clock != NO_TIME] % DAY_NS // HOUR_NS
    return bool(((hours >= 1) & (hours <= 12)).all())


def _oldest_first(clock: Ints, rows: Ints) -> Ints:
    steps = np.diff(clock[rows])
    return rows[::-1] if (steps < 0).sum() > (steps > 0).sum() else rows


def _wraps_at_one(clock: Ints) -> bool:
    hours = clock // HOUR_NS
    return bool(((hours[:-1] % 24 == 12) & (np.diff(hours) == -11)).any())


def _placed(clock: Ints) -> Ints:
    """A day's rows are in the afternoon from where its clock falls back at noon."""
    days = clock // DAY_NS
    morning = days * DAY_NS + clock % _HALF_DAY
    new_day = np.r_[True, np.diff(days) != 0]
    day = np.cumsum(new_day) - 1
    noon = np.r_[False, np.diff(morning) < 0] & ~new_day
    noons = np.bincount(day, noon)
    afternoon = np.cumsum(noon) - (np.cumsum(noons) - noons)[day]
    known = noons == 1
    # A log that starts after noon, or ends before it, runs on through midnight.
    gaps = np.diff(morning)[new_day[1:]] - _HALF_DAY
    if gaps.size:
        if not noons[0] and 0 < gaps[0] <= HOUR_NS:
            known[0], afternoon[day == 0] = True, 1
        known[-1] |= not noons[-1] and 0 < gaps[-1] <= HOUR_NS
    return np.where(known[day], morning + afternoon.astype(np.int64) * _HALF_DAY, NO_TIME)


# --- Counts, the order of day and month, and the zone

# The day number of 1970-01-01, and the name of the count.
_DAY_COUNTS = {SPREADSHEET_1970: "spreadsheet dates", 719529: "MATLAB dates"}
_ZONE = re.compile(
    r"(?i:(?<![a-z])(?:UTC|GMT)(?: ?[+-] ?\d{1,2}(?::\d\d|\d\d|[.,]\d+)?)?)|(?<![\w:])[+-]\d\d:\d\d"
)
# After an underscore a zone may be in small letters, but "est" is more often an estimate.
_NAMED_ZONE = re.compile(rf"{ZONE_NAME}|(?<=_)(?:[ce]es?t|mes?z)\b")
_LOCAL = re.compile(
    r"(?i:lo[ck]al|(standard|daylight|summer|winter) ?time|(orts|sommer|winter)zeit)"
    r"|(?<![A-Za-z])[A-Z]{1,3}[ESD]T(?![A-Za-z])|[(\[][A-Z][a-z]+/[A-Z]"
)
_SINCE = re.compile(r"([^\W_]+)\s+(?:since|after|from)\s+(\d{4}[-/]\d[^\])]*|\d{8}[^\])]*)", re.IGNORECASE)
_SHORT_DATE = re.compile(r"\d\d[./]\d\d[./]\d\d\b")
_DAY_ORDER_REMEDY = "Set `day_first=True` or `day_first=False`"


def stamps_from_numbers(
    numbers: Floats, column: Column, path: Path, settings: TableSettings, ledger: Ledger
) -> Stamps:
    """Read Unix time, 20240131100000, spreadsheet or MATLAB days, or else seconds from `time_origin`."""
    if settings.time_origin is None and (count := counted_since(f"{column.unit}] {column.name}")):
        unit_seconds, epoch = count
        seconds = numbers * unit_seconds + (epoch if epoch.tz else epoch.tz_localize("UTC")).timestamp()
        return Stamps(_nanoseconds(seconds), None, epoch.tz is not None)
    present = numbers[np.isfinite(numbers)]
    typical = float(np.median(present)) if present.size else 0.0
    unit = unit_of(column, "time")
    scale = unit.factor if unit and unit.quantity == "time" else 1.0
    if settings.time_origin is not None:
        origin = pd.Timestamp(settings.time_origin)
        seconds = numbers * scale + (origin if origin.tz else origin.tz_localize("UTC")).timestamp()
        return Stamps(_nanoseconds(seconds), None, origin.tz is not None)
    for digits in (14, 12, 8):
        if 1990 <= typical / 10 ** (digits - 4) < 2100 and (stamps := _compact(numbers, digits)):
            return stamps
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_RANGE[0] <= typical / per_second <= _UNIX_RANGE[1]:
            return Stamps(_nanoseconds(numbers / per_second), None, True)
    step = usual_step(np.unique(present[:1_000_000]))
    for first_day, name in _DAY_COUNTS.items():
        days = present - first_day
        in_range = days.size and _DAY_RANGE[0] <= days.min() <= days.max() <= _DAY_RANGE[1]
        if unit is None and not step > 1 / 23 and in_range:
            remedy = f"if they are seconds, set {setting('time_origin')}"
            ledger.note("day count", f"{path.name}: the times were read as {name}; {remedy}")
            # A day's fraction, as it is printed, is off by up to half a second.
            whole = not step * 86400 < 5 or abs(step * 86400 - max(1, round(step * 86400))) < 0.14
            return Stamps(_nanoseconds(np.round((numbers - first_day) * 86400, 0 if whole else 3)))
    remedy = f"set {setting('time_origin')} to place them"
    ledger.note("no date", f"{path.name}: the times have no date and count seconds from 1970-01-01; {remedy}")
    return Stamps(_nanoseconds(numbers * scale))


def counted_since(units: str) -> tuple[float, pd.Timestamp] | None:
    """The step in s and the origin that units such as "hours since 2019-10-15 00:00 +1:00" state.

    >>> counted_since("minutes since 2019-10-15 00:00:00 0:00")[0], counted_since("seconds")
    (60.0, None)
    """
    match = _SINCE.search(units)
    unit = unit_named(match[1], "time") if match else None
    if not match or not unit or unit.quantity != "time":
        return None
    # ARM writes the zone without a sign, which pandas would take for the time of day.
    origin = re.sub(r"(\d:\d\d?(?:\.\d+)?)\s+(\d\d?:\d\d)", r"\1 +\2", match[2].strip())
    try:
        return unit.factor, pd.Timestamp(re.sub(r"\s*\(?(UTC|GMT)$", "", origin))
    except (ValueError, OverflowError):
        return None


def settle_dates(stamps: Stamps, date: Column, path: Path, settings: TableSettings, ledger: Ledger) -> Stamps:
    """Put numbered days on the calendar, and refuse dates whose year seems to stand elsewhere."""
    present = stamps.clock != NO_TIME
    # 24/03/01 is read as 24 March 2001. If it is 1 March 2024, each midnight skips a year.
    if not settings.time_format and date.sample and _SHORT_DATE.match(date.sample[0]):
        days = np.abs(np.diff(stamps.clock[present])) / DAY_NS
        if ((days > 364) & (days < 366)).any():
            cause = f"dates such as {date.sample[0]!r} seem to have the year first"
            raise InputError(path, cause, f"Set {setting('time_format')}, such as %y/%m/%d %H:%M")
    if not stamps.undated:
        return stamps
    if settings.time_origin is None:
        remedy = f"set {setting('time_origin')} to its date"
        ledger.note("no date", f"{path.name}: the days have no date, so day 1 is 1970-01-01; {remedy}")
        return stamps
    origin = pd.Timestamp(settings.time_origin)
    clock = np.where(present, stamps.clock + origin.value, NO_TIME)
    return Stamps(clock, None, origin.tz is not None)


def settle_day_order(
    parts: Sequence[tuple[Path, Stamps]], day_first: bool | None, ledger: Ledger
) -> list[Stamps]:
    """Choose one reading of 01/02/2024 for all files: the setting's, or the only one that the dates allow."""
    open_parts = [(path, stamps) for path, stamps in parts if stamps.month_first is not None]
    if open_parts:
        path, example = open_parts[0][0], open_parts[0][1].example
        by_day = np.concatenate([stamps.clock for _, stamps in open_parts])
        by_month = np.concatenate([stamps.month_first for _, stamps in open_parts])  # type: ignore[arg-type]
        only_day = ((by_day != NO_TIME) & (by_month == NO_TIME)).any()
        only_month = ((by_day == NO_TIME) & (by_month != NO_TIME)).any()
        if only_day and only_month:
            cause = "some dates have the day first and others the month, as after editing in a spreadsheet"
            raise InputError(path, cause, "Export the table again, or read the files one at a time")
        if only_day or only_month:
            if day_first is not None and day_first != only_day:
                cause = f"against day_first, some dates need the {'day' if only_day else 'month'} first"
                raise InputError(path, cause, "Leave that setting out, since the dates settle it")
            day_first = bool(only_day)
        elif day_first is None and (by_day != by_month).any():
            day_first = _runs_on_at_midnight(by_day, by_month)
            if day_first == _runs_on_at_midnight(by_month, by_day):
                cause = f"the dates, such as {example!r}, could have the day or the month first"
                raise InputError(path, cause, _DAY_ORDER_REMEDY)
            ledger.note(
                "day order",
                f"{path.name}: dates such as {example!r} were read {'day' if day_first else 'month'} first, "
                f"since only then does the log run on at midnight. {_DAY_ORDER_REMEDY} to be sure",
            )
    return [
        stamps if day_first or stamps.month_first is None else replace(stamps, clock=stamps.month_first)
        for _, stamps in parts
    ]


def with_time_name(layout: TableLayout, column: Column, date: Column | None = None) -> TableLayout:
    """Add what the time's and the date's headings say: "Time (UTC+1)", "End time", or UTC as the unit."""
    text = " ".join(f"{each.name} {each.unit}" for each in (column, date) if each)
    zone = None if _SINCE.search(text) else _ZONE.search(text.replace("\u2212", "-"))
    # An offset in the title says more than CET in the heading.
    if not (zone or _SINCE.search(text)) and (named := _NAMED_ZONE.search(text)):
        zone = None if layout.time_zone and named[0].upper() in ZONE_NAMES else named
    stamp = "end" if "end" in parse_name(column.name).words else None
    return replace(layout, time_zone=zone[0] if zone else layout.time_zone, stamp=layout.stamp or stamp)


def note_local_time(layout: TableLayout, column: Column, settings: TableSettings, ledger: Ledger) -> None:
    """Warn of a heading such as "Local time", or of CET, which does not say if the clock changes."""
    if settings.time_zone:
        return
    heading, remedy = f"{column.name} {column.unit}".strip(), f"Set {setting('time_zone')}"
    if zone := ZONE_NAMES.get((layout.time_zone or "").upper()):
        meaning = f"{zone}, with summer time" if "/" in zone else f"UTC{zone} all year"
        message = f"{layout.path.name}: {layout.time_zone} was taken as {meaning}"
        ledger.note("local", f"{message}. If the clock differs, state its zone in the heading, as (UTC+1)")
    elif not layout.time_zone and _LOCAL.search(heading):
        ledger.note("local", f"{layout.path.name}: {heading!r} looks local but was read as UTC. {remedy}")


def to_utc(
    stamps: Stamps, layout: TableLayout, settings: TableSettings, turbines: Ints | None, ledger: Ledger
) -> Ints:
    """Nanoseconds in UTC. `turbines` numbers each row's turbine, since each has its own repeated hour."""
    stamps = replace(stamps, clock=with_afternoons(stamps.clock, turbines, layout.path, ledger))
    present = stamps.clock != NO_TIME
    local = present & ~np.asarray(stamps.in_utc)
    name = settings.time_zone or layout.time_zone
    if not local.any():
        return stamps.clock
    if name is None:
        if (present & stamps.in_utc).any():
            cause = "some time stamps carry an offset from UTC and others do not"
            raise InputError(layout.path, cause, f"Give the others' zone with {setting('time_zone')}")
        return stamps.clock
    try:
        zone = parse_time_zone(name)
    except ValueError as error:
        cause = f"the header's time zone {name!r} is not known"
        raise InputError(layout.path, cause, f"Set {setting('time_zone', 'Europe/Berlin')}") from error
    time = stamps.clock.copy()
    time[local] = _localised(time[local], zone, None if turbines is None else turbines[local])
    lost = np.flatnonzero(local & (time == NO_TIME))
    if lost.size:
        first = pd.Timestamp(stamps.clock[lost[0]])
        advice = "if the logger ignores daylight saving, its zone is a fixed offset such as +01:00"
        ledger.count("clock_change_rows", lost.size, f"first {first} in {layout.path.name}; {advice}")
    return time


def _nanoseconds(seconds: Floats) -> Ints:
    usable = np.abs(seconds) < _LAST_SECOND
    return np.where(usable, np.rint(np.where(usable, seconds, 0.0) * 1e6).astype(np.int64) * 1000, NO_TIME)


def _compact(numbers: Floats, digits: int) -> Stamps | None:
    """Stamps such as 202401311000, unless a share of them are no dates, as in a count of seconds."""
    whole = np.where(np.abs(numbers) < 10**digits, numbers, 0).astype(np.int64) * 10 ** (14 - digits)
    text = np.strings.add(
        np.strings.add((whole // 10**6).astype("S8"), b"T"), np.strings.zfill((whole % 10**6).astype("S6"), 6)
    )
    stamps = parse_stamps(text)
    return (
        stamps if (stamps.clock != NO_TIME).sum() > _LEAST_DATE_SHARE * np.isfinite(numbers).sum() else None
    )


def _runs_on_at_midnight(time: Ints, other: Ints) -> bool:
    """Whether rows within an hour of each other here would lie weeks apart in the other reading."""
    present = time != NO_TIME
    return bool(
        ((np.abs(np.diff(time[present])) <= HOUR_NS) & (np.abs(np.diff(other[present])) > DAY_NS)).any()
    )


def _localised(clock: Ints, zone: tzinfo, turbines: Ints | None) -> Ints:
    if (offset := zone.utcoffset(None)) is not None:
        return clock - round(offset.total_seconds()) * SECOND_NS
    index = pd.DatetimeIndex(clock.view("datetime64[ns]"))
    time = index.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8.copy()
    unsettled = np.flatnonzero(time == NO_TIME)
    readings = [
        index[unsettled].tz_localize(zone, ambiguous=np.full(unsettled.size, summer), nonexistent="NaT").asi8
        for summer in (True, False)
    ]
    early, late = np.minimum(*readings), np.maximum(*readings)
    newest_first = (np.diff(clock) < 0).sum() > (np.diff(clock) > 0).sum()
    nights = pd.DataFrame(
        {"night": early // DAY_NS, "turbine": 0 if turbines is None else turbines[unsettled]}
    )
    for rows in nights.groupby(["night", "turbine"]).indices.values():
        rows = rows[::-1] if newest_first else rows
        passes = _passes(clock[unsettled[rows]])
        time[unsettled[rows]] = np.select([passes == 1, passes == 2], [early[rows], late[rows]], NO_TIME)
    return time


def _passes(clock: Ints) -> Ints:
    """For rows in the hour that autumn repeats: 1 in its first pass, 2 in its second, 0 if unknown."""
    back = np.flatnonzero(np.diff(clock) < 0)
    if back.size == 1:
        return np.where(np.arange(clock.size) <= back[0], 1, 2)
    # Sorted by local time, the two passes take turns.
    same = pd.Series(clock).groupby(clock)
    return np.where(same.transform("size") == 2, same.cumcount() + 1, 0)
