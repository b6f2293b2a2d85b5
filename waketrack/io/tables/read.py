"""Reading SCADA and mast tables.

`rows` reads each file into UTC and `turbines` tells whose the rows are. Here one turbine's rows are
converted, sorted and merged into a dataset.
"""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.core.times import usual_step
from waketrack.core.variables import MAST_VARIABLES, SCADA_VARIABLES, mast_height
from waketrack.io.paths import Files, expand_files
from waketrack.io.tables.columns import missing_column
from waketrack.io.tables.model import FileRows
from waketrack.io.tables.rows import check_required, plan_files, read_rows
from waketrack.io.tables.turbines import (
    Turbines,
    chosen_turbines,
    files_of_turbine,
    refuse_several,
    split_turbines,
)
from waketrack.io.tables.values import DERIVED_VANE, check_vane_sense, to_variables
from waketrack.io.text.model import COUNTS, SECOND_NS, Ledger, column_setting, setting
from waketrack.io.text.numbers import read_number

# How many rows may repeat a time with other values. Both are judgements.
_MAX_CONFLICT_SHARE = 0.25  # two turbines in one table repeat half
_ALWAYS_TOLERATED_CONFLICTS = 6  # [rows] the hour that autumn repeats, in ten-minute rows


# --- One turbine's rows, from any number of files, as a sorted dataset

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
        return settings.interval * SECOND_NS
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
            (
                ""
                if named
                else f"If they are several turbines, name their column with {column_setting('turbine')}. "
            )
            + "If the time stamps lack the seconds or the time of day, export them again",
        )
    detail = f"{conflicts.sum()} had other values, first at {example} in {layout.path.name}"
    if not (settings.time_zone or layout.time_zone):
        detail += f"; if the stamps are local time, set {setting('time_zone')}"
    ledger.count("duplicate_rows", repeats.size, detail if conflicts.any() else None)
    return time[first]


# --- The readers

Names = Collection[str]


def read_scada(
    files: Files,
    settings: ScadaSettings | None = None,
    require: Names = (),
    *,
    variables: Names | None = None,
) -> xr.Dataset:
    """Read one turbine's log as it was exported.

    Columns are recognised by their names and converted from their units. What is left out or assumed is
    warned of. Files of several turbines raise InputError unless `settings.turbine` chooses one.

    Parameters
    ----------
    files : str, Path or iterable of them
        Delimited text, xlsx, Parquet or netCDF files, or archives, folders or globs of them.
    settings : ScadaSettings, optional
        What the files do not say themselves: a time zone, an unusual column, which turbine.
    require : collection of str, optional
        Variables without which to raise InputError.
    variables : collection of str, optional
        Read only these and the required ones, which is quicker. By default all are read.

    Returns
    -------
    xarray.Dataset
        Along `time` (UTC, start of the interval, sorted, unique), those of these that the files have, with
        NaN for no value: `vane` (wind direction minus heading, clockwise positive, -180 to 180),
        `nacelle_position` and `wind_direction` (clockwise from north) and `pitch` [deg];
        `wind_speed`, `wind_speed_1` and `wind_speed_2` [m/s]; `power` and `power_limit` [kW]; `rotor_speed`
        [rpm]; `air_density` [kg/m3]; `temperature` [Celsius]; `status`. A vane that was not logged, but
        worked out from direction and heading, has the attribute `derived`. The dataset's attributes name the
        `source` and the `turbine`, and count the rows and values that were dropped or changed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "log.csv")
    >>> _ = path.write_text("Time (UTC+1);Power (MW);Yaw error\\n13.03.2024 10:00;1,5;355\\n")
    >>> log = read_scada(path, require=["vane"])
    >>> str(log.time.values[0])[:16], log.power.item(), log.vane.item()
    ('2024-03-13T09:00', 1500.0, -5.0)
    >>> folder.cleanup()
    """
    settings = settings or ScadaSettings()
    ledger = Ledger()
    turbines = _turbine_rows(files, settings, require, variables, ledger)
    refuse_several(turbines)
    return next(iter(_datasets(turbines, settings, require, variables, ledger).values()))


def read_farm(
    files: Files,
    settings: ScadaSettings | None = None,
    require: Names = (),
    *,
    variables: Names | None = None,
) -> dict[str, xr.Dataset]:
    """Read the log of each turbine in some files.

    Turbines are told apart by a turbine column, by a title line, by a set of columns or tags for each
    (T01_Power, pow_000, a row of turbines over a row of signals), or by files or sheets that give different
    values for the same times.

    Parameters
    ----------
    files : str, Path or iterable of them
        Delimited text, xlsx, Parquet or netCDF files, or archives, folders or globs of them.
    settings : ScadaSettings, optional
        What the files do not say themselves: a time zone, an unusual column, which turbine.
    require : collection of str, optional
        Variables without which a turbine is left out with a warning; InputError if all are.
    variables : collection of str, optional
        Read only these and the required ones, which is quicker. By default all are read.

    Returns
    -------
    dict of str to xarray.Dataset
        Each log as `read_scada` gives it, by the turbine's name; only `settings.turbine` if that is set. A
        turbine that the table does not name is called after its file or sheet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "log.csv")
    >>> _ = path.write_text("time,T01_Power,T02_Power\\n2024-03-13 10:00,800,950\\n")
    >>> {name: log.power.item() for name, log in read_farm(path).items()}
    {'T01': 800.0, 'T02': 950.0}
    >>> folder.cleanup()
    """
    settings = settings or ScadaSettings()
    ledger = Ledger()
    return _datasets(
        _turbine_rows(files, settings, require, variables, ledger), settings, require, variables, ledger
    )


def read_mast(
    files: Files, settings: MastSettings | None = None, require: Names = (), *, variables: Names | None = None
) -> xr.Dataset:
    """Read the log of a met mast or a profiling lidar.

    Of several anemometers at one height the first by name is read. The mast's shadow is not corrected.

    Parameters
    ----------
    files : str, Path or iterable of them
        Delimited text, xlsx, Parquet or netCDF files, or archives, folders or globs of them.
    settings : MastSettings, optional
        What the files do not say themselves: a time zone, an unusual column, where a stamp lies.
    require : collection of str, optional
        Variables without which to raise InputError; "wind_speed" stands for a speed at any height.
    variables : collection of str, optional
        Read only these and the required ones, which is quicker. By default all are read.

    Returns
    -------
    xarray.Dataset
        Along `time` (UTC, start of the interval, sorted, unique): `wind_speed_<height>m` for each height
        [m/s], `wind_direction` of the highest vane (clockwise from north) [deg] and `temperature`
        [Celsius], as far as the files have them. The attributes are those of `read_scada`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "log.csv")
    >>> _ = path.write_text("Timestamp,Spd80mN,Spd40mN,Dir78mS\\n2024-03-13 10:00,8.5,7.5,270\\n")
    >>> list(read_mast(path))
    ['wind_speed_40m', 'wind_speed_80m', 'wind_direction']
    >>> folder.cleanup()
    """
    settings = settings or MastSettings()
    ledger = Ledger()
    planned = plan_files(expand_files(files), settings, require, ledger)
    speeds = {name for _, plan in planned for name in plan.measured if mast_height(name) is not None}
    if "wind_speed" in require and not speeds:
        raise missing_column(planned[0][0], "wind_speed_<height>m", settings)
    needed = [name for name in require if name != "wind_speed"]
    wanted = None if variables is None else {*variables, *require}
    if wanted and "wind_speed" in wanted:
        wanted |= speeds
    check_required(planned, needed, settings)
    parts = [rows.timed() for rows in read_rows(planned, settings, wanted, ledger)]
    mast = _datasets({"": parts}, settings, needed, wanted, ledger)[""]
    del mast.attrs["turbine"]
    return mast


def _turbine_rows(
    files: Files, settings: ScadaSettings, require: Names, variables: Names | None, ledger: Ledger
) -> Turbines:
    planned = plan_files(expand_files(files), settings, require, ledger)
    check_required(planned, require, settings)
    if settings.turbine:
        planned = files_of_turbine(planned, settings.turbine)
    wanted = None if variables is None else {*variables, *require}
    return chosen_turbines(
        split_turbines(read_rows(planned, settings, wanted, ledger), ledger), settings, planned
    )


def _datasets(
    turbines: Turbines,
    settings: TableSettings,
    require: Names,
    variables: Names | None,
    ledger: Ledger,
) -> dict[str, xr.Dataset]:
    datasets, refused = {}, []
    ledgers = [ledger]
    for turbine in list(turbines):
        parts = turbines.pop(turbine)
        ledgers.append(ledger.branch())
        dataset = merge_rows(parts, settings, ledgers[-1]).assign_attrs(turbine=turbine)
        empty = [str(name) for name, values in dataset.items() if np.isnan(values.values).all()]
        if lacking := [name for name in require if name != "time" and (name in empty or name not in dataset)]:
            refused.append((turbine, _no_values(parts[0], lacking[0], settings, [ledger, ledgers[-1]])))
            continue
        # A column without a value is the same as no column, to a method that can do without it.
        unwanted = [name for name in dataset if variables is not None and name not in {*variables, *require}]
        datasets[turbine] = dataset.drop_vars({*empty, *unwanted})
        if empty:
            ledgers[-1].note(
                "empty", f"{parts[0].layout.path.name}: there are no values of {', '.join(empty)}"
            )
    if not datasets:
        raise refused[0][1]
    for turbine, error in refused:
        ledger.note(f"refused {turbine}", f"turbine {turbine} was left out: {error.cause}")
    for each in ledgers:
        each.report()
    return datasets


def _no_values(rows: FileRows, variable: str, settings: TableSettings, ledgers: list[Ledger]) -> InputError:
    column = f" (column {rows.columns[variable].name!r})" if variable in rows.columns else ""
    why = [
        ledger.notes[kind]
        for ledger in ledgers
        for kind in ("unreadable_cells", "invalid_values")
        if kind in ledger.notes
    ]
    return InputError(
        rows.layout.path,
        f"{variable}{column} has no usable value" + (f"; values were refused, {why[0]}" if why else ""),
        "Check that it is the right column, and its unit"
        if variable in settings.columns
        else f"Check its unit, or name another column with {column_setting(variable)}",
    )
