"""What a table holds, for `inspect` and `init`."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.core.result import Result
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.core.times import as_datetime, usual_step
from waketrack.core.variables import MAST_VARIABLES, SCADA_VARIABLES, mast_height
from waketrack.io.settings_file import validate_section
from waketrack.io.tables.columns import confirming_flags, guess_variables, listed, plan_columns
from waketrack.io.tables.read import merge_rows
from waketrack.io.tables.rows import find_layouts, plan_sheets, read_rows
from waketrack.io.tables.turbines import choose_turbine, split_turbines
from waketrack.io.text.model import COUNTS, SECOND_NS, Ledger, NoTableError, TableLayout

_ONLY_ON_TURBINES = {"vane", "nacelle_position", "power", "pitch", "rotor_speed"}


class TableDescription(Result):
    """What a SCADA or mast table holds."""

    file: str
    """The file's path."""
    kind: Literal["scada", "mast"]
    """Whose log it is."""
    format: str
    """Such as Greenbyte, Campbell TOA5, Parquet or delimited text."""
    encoding: str | None
    """Of a text file."""
    separator: str | None
    """Of a text file."""
    decimal: str | None
    """Of a text file, if its first rows show it."""
    header_line: int | None
    """The line of a text file that holds the column names, from 1."""
    time_zone: str | None
    """The zone that the settings, the header or the stamps state; without one, UTC is assumed."""
    columns: dict[str, str]
    """The column that each variable is read from; the first turbine's, if each has its own."""
    derived: list[str]
    """Variables worked out from other columns."""
    ignored: list[str]
    """Columns that are not read."""
    missing: list[str]
    """Variables of which the file has no value."""
    turbines: list[str]
    """The turbines that the file names."""
    rows: int
    """Rows kept, of all turbines together."""
    start: datetime
    """Start of the first interval."""
    end: datetime
    """Start of the last interval."""
    interval: float
    """Usual step between a turbine's rows, in s."""
    coverage: dict[str, float]
    """For each variable, the share of the rows that have a value."""
    counts: dict[str, int]
    """Rows and values that were dropped or changed, by reason."""
    notes: list[str]
    """What reading the file warns of."""
    guesses: dict[str, str] = Field(default_factory=dict)
    """The likeliest variable of each ignored column that resembles a missing one; the best come first."""

    def summary(self) -> str:
        """A few lines for people."""
        step = f", every {self.interval:g} s" if np.isfinite(self.interval) else ""
        zone = self.time_zone or "none stated, so UTC"
        sources = [
            name if name == column else f"{name} = {column!r}" for name, column in self.columns.items()
        ]
        facts = {
            "rows": f"{self.rows}{step}",
            "span": f"{self.start:%Y-%m-%d %H:%M:%S} to {self.end:%Y-%m-%d %H:%M:%S} UTC (time zone: {zone})",
            "turbines": ", ".join(self.turbines),
            "columns": ", ".join(sources),
            "derived": ", ".join(self.derived),
            "missing": ", ".join(self.missing),
            "ignored": listed(self.ignored),
            "perhaps": " ".join(confirming_flags(self.guesses)),
        }
        lines = [f"  {label:9}{text}" for label, text in facts.items() if text]
        title = f"{self.file}: {'SCADA' if self.kind == 'scada' else 'mast'} table, {self.format}"
        return "\n".join([title, *lines, *(f"  {'note':9}{note}" for note in self.notes)])


def describe_table(
    path: str | Path, settings: TableSettings | Mapping[str, Any] | None = None
) -> TableDescription:
    """Read a table and say what it holds, without warnings.

    `ScadaSettings` or `MastSettings` say what kind of table it is. With a mapping of their keys, or
    nothing, the columns decide.
    """
    layouts, settings = _layouts_and_settings(Path(path), settings)
    ledger = Ledger()
    planned = plan_sheets(layouts, settings, (), True, ledger)
    parts = read_rows(planned, settings, None, ledger)
    (layout, plan), rows = planned[0], parts[0]
    turbines = split_turbines(parts, ledger)
    named = bool(layout.turbine or plan.turbines or "turbine" in plan.positions) or len(turbines) > 1
    if named and (wanted := getattr(settings, "turbine", None)):
        chosen = choose_turbine(turbines, wanted, layout.path)
        turbines = {chosen: turbines[chosen]}
        rows = turbines[chosen][0]
    # One ledger for all turbines makes the counts the file's totals.
    logs = [merge_rows(parts, settings, ledger) for parts in turbines.values()]
    coverage = _coverage(logs)
    is_mast = isinstance(settings, MastSettings)
    present = {
        "wind_speed_<height>m" if mast_height(name) else name for name, share in coverage.items() if share
    }
    read = {column.name for part in parts for column in part.columns.values()}
    ignored = [column for column in layout.columns if column.name not in read]
    known = {*present, *rows.columns, *settings.columns} - ({"vane"} - {*rows.columns, *settings.columns})
    return TableDescription(
        file=str(path),
        kind="mast" if is_mast else "scada",
        format=layout.format,
        encoding=layout.encoding,
        separator=layout.separator,
        decimal=layout.decimal,
        header_line=layout.header_line + 1 if layout.separator else None,
        time_zone=settings.time_zone or rows.layout.time_zone,
        columns={name: column.name for name, column in rows.columns.items()},
        derived=[name for name in coverage if name not in rows.columns],
        ignored=[column.name for column in ignored],
        guesses={} if is_mast else guess_variables(ignored, known),
        missing=[
            name
            for name in (MAST_VARIABLES if is_mast else SCADA_VARIABLES)
            if name not in {"time", *present}
        ],
        turbines=list(turbines) if named else [],
        rows=sum(log.sizes["time"] for log in logs),
        start=as_datetime(min(log.time.values[0] for log in logs)),
        end=as_datetime(max(log.time.values[-1] for log in logs)),
        interval=usual_step(logs[0].time.values.view(np.int64)) / SECOND_NS,
        coverage=coverage,
        counts={reason: ledger.counts[reason] for reason in COUNTS},
        notes=ledger.messages(),
    )


def _layouts_and_settings(
    path: Path, settings: TableSettings | Mapping[str, Any] | None
) -> tuple[list[TableLayout], TableSettings]:
    if isinstance(settings, ScadaSettings | MastSettings):
        return find_layouts(path, settings), settings
    keys = (
        settings.model_dump(exclude_unset=True)
        if isinstance(settings, TableSettings)
        else dict(settings or {})
    )
    shared = {key: value for key, value in keys.items() if key in MastSettings.model_fields}
    if any(map(mast_height, keys.get("columns", {}))):
        return _layouts_and_settings(path, validate_section(MastSettings, shared))
    scada = validate_section(ScadaSettings, keys)
    layouts = find_layouts(path, scada)
    if not _measured(layouts, scada) & _ONLY_ON_TURBINES:
        columns = {
            name: column
            for name, column in scada.columns.items()
            if name.startswith((*MAST_VARIABLES, "date"))
        }
        mast = validate_section(MastSettings, {**shared, "columns": columns})
        if any(map(mast_height, _measured(layouts, mast))):
            return layouts, mast
    return layouts, scada


def _measured(layouts: list[TableLayout], settings: TableSettings) -> set[str]:
    names: set[str] = set()
    for layout in layouts:
        with suppress(NoTableError):
            names |= plan_columns(layout, settings).measured
    return names


def _coverage(logs: list[xr.Dataset]) -> dict[str, float]:
    rows = sum(log.sizes["time"] for log in logs)
    names = dict.fromkeys(str(name) for log in logs for name in log.data_vars)
    return {name: sum(int(log[name].count()) for log in logs if name in log) / rows for name in names}
