"""One turbine's rows, from any number of files, as a sorted dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ScadaSettings, TableSettings
from waketrack.core.table_variables import MAST_VARIABLES, SCADA_VARIABLES, mast_height
from waketrack.core.times import usual_step
from waketrack.io.tables.model import FileRows
from waketrack.io.tables.values import DERIVED_VANE, check_vane_sense, to_variables
from waketrack.io.text.clock import SECOND
from waketrack.io.text.model import COUNTS, Ledger, setting
from waketrack.io.text.numbers import read_number

# Clock changes and overlapping exports repeat a few times; two turbines in one table repeat half.
_MAX_CONFLICT_SHARE = 0.25
_ALWAYS_TOLERATED_CONFLICTS = 6
_SHIFTS = {"start": 0.0, "middle": 0.5, "end": 1.0}


def merge_rows(parts: Sequence[FileRows], settings: TableSettings, ledger: Ledger) -> xr.Dataset:
    """Sort the rows and keep each time once, with the first value that each variable has for it."""
    paths = [part.layout.path for part in parts]
    converted = [
        to_variables(part.numbers, part.columns, settings, part.layout.path.name, ledger) for part in parts
    ]
    derived = ledger.counts.pop(DERIVED_VANE, 0)
    labels = add_status(parts, converted)
    time = _joined(interval_starts(parts, settings, ledger))
    names = dict.fromkeys(name for numbers in converted for name in numbers)
    variables = {
        name: _joined(
            [
                numbers.pop(name) if name in numbers else np.full(part.time.size, np.nan)
                for part, numbers in zip(parts, converted, strict=True)
            ]
        )
        for name in names
    }
    if not (time[1:] > time[:-1]).all():
        ledger.count("unsorted_rows", (time[1:] < time[:-1]).sum())
        time = _sort_and_merge(time, variables, parts, settings, ledger)
    if isinstance(settings, ScadaSettings):
        check_vane_sense(variables, settings, paths[0].name, ledger)
    dataset = as_dataset(time, variables, labels)
    dataset.attrs = {
        "source": ", ".join(path.name for path in paths),
        "rows_read": ledger.counts["rows_read"],
        **{reason: ledger.counts[reason] for reason in COUNTS},
    }
    if derived:
        dataset["vane"].attrs["derived"] = "wind_direction - nacelle_position"
    if ledger.skipped:
        dataset.attrs["skipped_files"] = ", ".join(ledger.skipped)
    return dataset


def as_dataset(time: Ints, variables: dict[str, Floats], labels: list[str]) -> xr.Dataset:
    """The variables with their attributes, in the order of the data model."""
    order = list(SCADA_VARIABLES)
    arrays = {}
    for name in sorted(
        variables, key=lambda name: (order.index(name) if name in order else -1, mast_height(name) or 0)
    ):
        model = SCADA_VARIABLES.get(name) or MAST_VARIABLES["wind_speed_<height>m"]
        attributes: dict[str, Any] = model.attributes()
        if name == "status" and labels:
            meanings = " ".join("_".join(label.split()) for label in labels)
            attributes |= {"flag_values": np.arange(float(len(labels))), "flag_meanings": meanings}
        arrays[name] = ("time", variables[name], attributes)
    return xr.Dataset(
        arrays, {"time": ("time", time.view("datetime64[ns]"), SCADA_VARIABLES["time"].attributes())}
    )


def add_status(parts: Sequence[FileRows], converted: Sequence[dict[str, Floats]]) -> list[str]:
    """Add `status` as numbers. States in words are numbered in alphabetical order, and returned."""
    states = [
        (part.labels["status"], numbers)
        for part, numbers in zip(parts, converted, strict=True)
        if "status" in part.labels
    ]
    labels = sorted({label for state, _ in states for label in state.categories})
    codes = {label: read_number(label) for label in labels}
    in_words = None in codes.values()
    if in_words:
        codes = {label: float(code) for code, label in enumerate(labels)}
    for state, numbers in states:
        numbers["status"] = np.array([*(codes[label] for label in state.categories), np.nan])[state.codes]
    return labels if in_words else []


def _joined(arrays: list[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def interval_starts(parts: Sequence[FileRows], settings: TableSettings, ledger: Ledger) -> list[Ints]:
    """Each file's times, moved to the start of their intervals."""
    starts = []
    for part in parts:
        stamp = settings.stamp or part.layout.stamp
        if stamp is None and part.layout.format == "Campbell TOA5":
            ledger.note(
                "stamp",
                f"{part.layout.path.name}: time stamps were taken as each interval's start, but Campbell "
                f"loggers stamp its end. Unless the file was shifted, set {setting('stamp', 'end')}",
            )
        shift = _SHIFTS[stamp or "start"]
        starts.append(part.time - round(shift * _interval(part, parts, settings)) if shift else part.time)
    return starts


def _interval(part: FileRows, parts: Sequence[FileRows], settings: TableSettings) -> float:
    if settings.interval:
        return settings.interval * SECOND
    step = usual_step(np.sort(part.time))
    if np.isnan(step):
        step = usual_step(np.sort(np.concatenate([other.time for other in parts])))
    if np.isnan(step):
        cause = "one time stamp does not show how long its interval is"
        raise InputError(part.layout.path, cause, "Set interval, in seconds, in the settings")
    return step


def _sort_and_merge(
    time: Ints,
    variables: dict[str, Floats],
    parts: Sequence[FileRows],
    settings: TableSettings,
    ledger: Ledger,
) -> Ints:
    order = np.argsort(time, kind="stable")
    time = time[order]
    first = np.r_[True, time[1:] != time[:-1]]
    repeats = np.flatnonzero(~first)
    # A repeat's place in the result: each earlier repeat, and itself, has moved it up by one.
    targets = repeats - np.arange(1, repeats.size + 1)
    conflicts = np.zeros(repeats.size, bool)
    kept, repeated = order[first], order[repeats]
    for name, values in variables.items():
        merged, later = values[kept], values[repeated]
        fills = np.flatnonzero(np.isnan(merged[targets]) & ~np.isnan(later))
        rows, earliest = np.unique(targets[fills], return_index=True)
        merged[rows] = later[fills[earliest]]
        conflicts |= np.abs(merged[targets] - later) > 1e-6 * np.abs(later)
        variables[name] = merged
    example = pd.Timestamp(time[repeats[conflicts.argmax()]]) if repeats.size else None
    row = repeated[conflicts.argmax()] if repeats.size else 0
    layout = parts[int(np.cumsum([part.time.size for part in parts]).searchsorted(row, "right"))].layout
    if conflicts.sum() > max(_ALWAYS_TOLERATED_CONFLICTS, _MAX_CONFLICT_SHARE * time.size):
        named = layout.turbine or "turbine" in settings.columns
        raise InputError(
            layout.path,
            f"{conflicts.sum()} of {time.size} rows repeat a time with other values, first {example}",
            ("" if named else "If they are several turbines, name their column with --column turbine=NAME. ")
            + "If the time stamps lack the seconds or the time of day, export them again",
        )
    detail = f"{conflicts.sum()} had other values, first at {example} in {layout.path.name}"
    if not (settings.time_zone or layout.time_zone):
        detail += f"; if the stamps are local time, set {setting('time_zone')}"
    ledger.count("duplicate_rows", repeats.size, detail if conflicts.any() else None)
    return time[first]
