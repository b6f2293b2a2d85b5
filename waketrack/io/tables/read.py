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
        else f'Check its unit, or name another column with --column {variable}="NAME"',
    )
