"""Reading SCADA and mast tables."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, ScadaSettings, TableSettings
from waketrack.core.table_variables import mast_height
from waketrack.io.paths import Files, expand_files
from waketrack.io.tables.columns import missing_column
from waketrack.io.tables.merge import merge_rows
from waketrack.io.tables.model import FileRows
from waketrack.io.tables.rows import check_required, plan_files, read_rows
from waketrack.io.tables.turbines import (
    Turbines,
    chosen_turbines,
    files_of_turbine,
    refuse_several,
    split_turbines,
)
from waketrack.io.text.model import Ledger

Names = Collection[str]


def read_scada(
    files: Files,
    settings: ScadaSettings | None = None,
    require: Names = (),
    *,
    variables: Names | None = None,
) -> xr.Dataset:
    """One turbine's log, from text, Parquet or netCDF files, folders or globs.

    The dataset has the dimension `time` (UTC, start of the interval, sorted, unique) and float64
    variables in waketrack's names and units. Its attributes name the `source` and count what was
    dropped or changed. A variable in `require` that has no column, or no value, is an InputError.
    With `variables`, only those and the required ones are read, which is quicker.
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
    """Each turbine's log by its name, as `read_scada` gives it; only `settings.turbine` if that is set.

    The name comes from a turbine column, else the header, else the file's name. A turbine without
    values for a required variable is left out with a warning.
    """
    settings = settings or ScadaSettings()
    ledger = Ledger()
    return _datasets(
        _turbine_rows(files, settings, require, variables, ledger), settings, require, variables, ledger
    )


def read_mast(
    files: Files, settings: MastSettings | None = None, require: Names = (), *, variables: Names | None = None
) -> xr.Dataset:
    """A mast's log: `wind_speed_<height>m` in m/s, and `wind_direction` from its highest vane.

    Of several anemometers at one height the first by name is read. Otherwise like `read_scada`; requiring
    "wind_speed" asks for a speed at any height.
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
        else f'Check its unit, or name another column with --column {variable}="NAME"',
    )
