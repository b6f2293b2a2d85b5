"""From a result file to the statistics of its wake, and their files.

`analyse_wake` finds the columns to group by in the campaign's tables, and writes tables and figures.
`wake_fields` reads the scans again, for each group's mean and variance on a grid.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import (
    InputError,
    InsufficientDataError,
    OutputError,
    SettingsError,
    warn,
)
from waketrack.core.settings import ScadaSettings, Settings
from waketrack.core.times import block_length
from waketrack.core.variables import SCADA_VARIABLES
from waketrack.execution.notices import recorded_warnings, with_progress
from waketrack.inputs.logs import read_logs, table_files
from waketrack.inputs.reread import Inputs, span_of
from waketrack.io.netcdf import open_netcdf, write_netcdf
from waketrack.io.paths import expand_files, refuse_overwriting
from waketrack.io.results import open_result
from waketrack.io.tables import read_mast, read_scada, write_csv
from waketrack.lidar.geometry import nacelle_heading
from waketrack.lidar.inflow import mast_inflow
from waketrack.scenes.recording import present_files
from waketrack.scenes.views import block_rays
from waketrack.wake.provenance import result_settings, turbine_settings
from waketrack.wake.shape import projection
from waketrack.wake.statistics.analysis import group_frame, station_frame, wake_statistics
from waketrack.wake.statistics.blocks import (
    USUAL_WIDTHS,
    Grouping,
    grouping_of,
    is_planes,
    on_blocks,
    snapshot_variables,
)
from waketrack.wake.statistics.fields import GroupField
from waketrack.wake.statistics.meandering import LIMITS
from waketrack.wake.statistics.results import WakeStatistics

_COLUMN_REMEDY = (
    f"Take {', '.join(USUAL_WIDTHS)}, a variable of the result, or a heading in SCADA, the mast or `table=`"
)
# In rotor diameters above the hub: the heights between which a mast's shear is taken.
_SHEAR_HEIGHTS = np.array([-0.25, 0.25])


def analyse_wake(
    result: str | Path,
    by: Grouping = (),
    *,
    table: str | Path | None = None,
    turbine: str | None = None,
    turbulence: float | str | None = None,
    reference: float | str | None = None,
    output: str | Path | None = None,
    figure: str | Path | None = None,
    fields: bool = False,
    resolution: float = 0.5,
    progress: bool = False,
) -> WakeStatistics:
    """Make the `wake_statistics` of a result file, and write their tables, figures and fields.

    Parameters
    ----------
    result : str or Path
        A result of `waketrack track`, of any format version.
    by : str, sequence of str or mapping, optional
        As for `wake_statistics`. Other columns are sought in `table`, or else in the campaign's SCADA and
        mast files, under their headings.
    table : str or Path, optional
        A table with times, and columns of numbers or words. It is read like a SCADA file.
    turbine : str, optional
        One turbine of a ground lidar's result; by default all are pooled.
    turbulence : float or str, optional
        The ambient turbulence intensity, such as 0.08, or its column.
    reference : float or str, optional
        A reference direction to measure deflections from: another instrument's misalignment, or its column.
        [deg]
    output : str or Path, optional
        A folder for groups.csv, stations.csv, statistics.nc and statistics.png; or one .nc or .csv file.
    figure : str or Path, optional
        Where to save the figure, as .png, .svg or .pdf.
    fields : bool, default False
        Whether to write each group's `wake_fields` too, as field_<group>.nc and .png with `output`.
    resolution : float, default 0.5
        Of the fields. [D]
    progress : bool, default False
        Whether to show progress on stderr.

    Returns
    -------
    WakeStatistics
        With the names of the files that were written.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), Path(folder, "wake.nc"), workers=1)
    ...     (group,) = analyse_wake(Path(folder, "wake.nc")).groups
    >>> group.missing["growth_rate"].partition(";")[0]
    'the width is seen as far as 1.4 D, which is still near wake'
    """
    path, grouping = Path(result).expanduser(), grouping_of(by)
    wake, settings = open_for_statistics(path), result_settings(path)
    if turbine is not None:
        names = wake["turbine"].values.tolist() if "turbine" in wake.dims else []
        if turbine not in names:
            remedy = f"Take one of {', '.join(names)}" if names else "Leave out `turbine=`"
            raise SettingsError(path, f"it has no turbine {turbine!r}", remedy)
        wake = wake.sel(turbine=turbine)
        settings = settings.model_copy(
            update={"scada": settings.scada.model_copy(update={"turbine": turbine})}
        )
    if fields:
        _check_fields(wake, path, resolution)
        if output is None:
            raise SettingsError(None, "the fields need somewhere to go", "Name a folder with `output=`")
    if table is not None:
        expand_files([str(table)])
    wanted = [*grouping, *(each for each in (turbulence, reference) if isinstance(each, str))]
    conditions = _conditions(dict.fromkeys(wanted), wake, settings, table)
    found = wake_statistics(wake, grouping, conditions=conditions, turbulence=turbulence, reference=reference)
    if output is None and figure is None:
        return found
    made = wake_fields(path, found, resolution=resolution, progress=progress) if fields else {}
    inputs = [path, *([Path(table)] if table else []), *present_files(settings, scans=True)]
    return found.model_copy(update={"files": _write(found, made, output, figure, inputs)})


def open_for_statistics(path: Path) -> xr.Dataset:
    """The result with only those snapshots' variables that are needed, which are a fifth of a long one."""
    wake = open_result(path, snapshots=False)
    with open_netcdf(path) as stored:
        return wake.assign({name: stored[name].load() for name in snapshot_variables(stored)})


def _conditions(
    names: Iterable[str], wake: xr.Dataset, settings: Settings, table: str | Path | None
) -> xr.Dataset:
    """The columns that the result does not hold or that `table` replaces, as means over the blocks."""
    starts, length = wake["block"].values, block_length(settings.tracking.block_minutes)
    columns = {}
    for name in names:
        own = name in wake.variables or name in USUAL_WIDTHS
        column = _column(name, settings, table, own) if table or not own else None
        if column is not None:
            columns[name] = "time", on_blocks(column.rename(name), starts, length)
        elif name == "shear" and not ("shear" in wake and wake["shear"].count()):
            columns[name] = "time", _mast_shear(starts, settings)
    return xr.Dataset(columns, {"time": starts})


def _column(name: str, settings: Settings, table: str | Path | None, optional: bool) -> xr.DataArray | None:
    """From the table, or else from SCADA or the mast."""
    shared = settings.mast.model_dump(include=set(ScadaSettings.model_fields) - {"columns"})
    clock = {key: value for key, value in settings.mast.columns.items() if key in ("time", "date")}
    sections = [settings.scada, ScadaSettings(**shared, columns=clock)]
    sections = [ScadaSettings(files=(str(table),))] if table else [each for each in sections if each.files]
    errors = []
    for section in sections:
        # `status` is the one variable that has no unit or limits, and may hold words.
        variable = name if name in SCADA_VARIABLES and not table else "status"
        columns = {key: each for key, each in section.columns.items() if each != name or key == variable}
        section = section.model_copy(
            update={"columns": columns if variable == name else columns | {"status": name}}
        )
        try:
            return read_scada(section.files, section, [variable], variables=[variable])[variable]
        except (InputError, SettingsError) as error:
            errors.append(error)
    if table and optional:
        return None
    if errors:
        raise InputError(
            errors[0].source, f"the column {name!r} cannot be read: {errors[0].cause}", _COLUMN_REMEDY
        )
    return None


def _mast_shear(starts: np.ndarray, settings: Settings) -> np.ndarray:
    hub, heights = settings.turbine.hub_height, _SHEAR_HEIGHTS * settings.turbine.rotor_diameter
    if not (settings.mast.files and hub):
        return np.full(starts.size, np.nan)
    with recorded_warnings():
        inflow = mast_inflow(read_mast(settings.mast.files, settings.mast), starts, settings)
    low, high = inflow.speed_at(np.arange(starts.size)[:, None], heights).T
    exponent = np.log(high / low) / np.diff(np.log(hub + heights))
    return exponent if inflow.heights is None else np.where(inflow.heights > 1, exponent, np.nan)


def _write(
    found: WakeStatistics,
    fields: dict[str, xr.Dataset],
    output: str | Path | None,
    figure: str | Path | None,
    inputs: list[Path],
) -> list[str]:
    """Write the files, once it is known that none replaces an input."""
    files: dict[Path, object] = {Path(figure).expanduser(): found} if figure else {}
    if output is not None:
        folder = output = Path(output).expanduser()
        if output.suffix.lower() in (".nc", ".csv") and not output.is_dir():
            folder = output.parent
            files[output] = found.details if output.suffix.lower() == ".nc" else station_frame(found.details)
        elif output.is_file():
            raise OutputError(output, "this is a file", "Name a folder, or a .nc or .csv file")
        else:
            files[folder / "groups.csv"] = group_frame(found.details)
            files[folder / "stations.csv"] = station_frame(found.details)
            files |= {folder / "statistics.nc": found.details, folder / "statistics.png": found}
        for label, field in fields.items():
            stem = "field_" + re.sub(r"[^\w.-]+", "_", label)[:100]
            stem += f"_{len(files)}" * any(each.name.lower() == f"{stem}.nc".lower() for each in files)
            files |= {folder / f"{stem}.nc": field, folder / f"{stem}.png": field}
    for path in files:
        refuse_overwriting(path, inputs)
    for path, content in files.items():
        _write_one(content, path)
    return [str(path) for path in files]


def _write_one(content: object, path: Path) -> None:
    if isinstance(content, pd.DataFrame):
        write_csv(content, path)
    elif isinstance(content, xr.Dataset) and path.suffix.lower() == ".nc":
        write_netcdf(content, path)
    else:
        # Late, as matplotlib is slow to load.
        from waketrack.report.statistics_figures import plot_wake_field, plot_wake_statistics
        from waketrack.report.style import save_figure

        assert isinstance(content, WakeStatistics | xr.Dataset)
        save_figure(
            plot_wake_field(content) if isinstance(content, xr.Dataset) else plot_wake_statistics(content),
            path,
        )


# --- Fields

_READ_AT_ONCE = np.timedelta64(1, "h")


def wake_fields(
    result: str | Path, statistics: WakeStatistics, *, resolution: float = 0.5, progress: bool = False
) -> dict[str, xr.Dataset]:
    """Put each group's mean wind and its variance on a regular grid, free of any wake model.

    Each gate's speed is divided by its beam's projection on the block's wind and by that wind's speed, and
    each block is turned to the group's mean misalignment. The Barnes analysis of LiSBOA [1]_ then gives the
    mean and the variance, with weights whose standard deviation is a quarter of `resolution`. Blocks in
    which the nacelle turned are left out.

    Parameters
    ----------
    result : str or Path
        A result of `waketrack track` on lidar scans. They are found as by `result_settings`.
    statistics : WakeStatistics
        Of that result, and of one turbine; it tells which blocks are in which group.
    resolution : float, default 0.5
        The shortest half-wavelength across the wake that keeps 95 % of its amplitude; along the wake it is
        twice this. Cells with samples further apart are NaN. [D]
    progress : bool, default False
        Whether to show progress on stderr.

    Returns
    -------
    dict of str to Dataset
        For each group's label, `u` [m/s] along the rotor axis, `u_variance` and `samples` on `x`, `y` (left)
        and `z` (up) in m from the hub: the form that `track_planes` reads. A level scan has one `z`.
        A group whose scans give no field is left out with a warning.

    References
    ----------
    .. [1] Letizia, Zhan and Iungo (2021), Atmos. Meas. Tech. 14, 2065-2093.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import analyse_wake, simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), path := Path(folder, "wake.nc"), workers=1)
    ...     fields = wake_fields(path, analyse_wake(path))
    >>> fields["all blocks"].u.dims
    ('x', 'y', 'z')
    """
    path, details = Path(result).expanduser(), statistics.details
    wake = open_result(path, snapshots=False)
    _check_fields(wake, path, resolution)
    if "turbine" in wake.dims:
        if len(names := np.unique(details["block_turbine"].values)) > 1:
            raise SettingsError(
                path, f"a field is of one turbine, not of {', '.join(names)}", "Name it with `turbine=`"
            )
        wake = wake.sel(turbine=names[0])
    if not np.isin(details["block_start"].values, wake["block"].values).all():
        raise InputError(path, "the statistics are of other blocks", "Make them from this result")
    settings = turbine_settings(result_settings(path), wake)
    wake = wake.sel(block=details["block_start"].values)
    member = details["block_group"].values.copy()
    if "nacelle_movement" in wake:
        member[wake["nacelle_movement"].values > LIMITS.most_turn] = -1
    diameter, stations = settings.turbine.rotor_diameter, wake["station"].values
    fields = [
        GroupField(each.label, np.nan_to_num(each.misalignment), each.wind_speed, diameter, resolution)
        for each in statistics.groups
    ]
    for row, place, speed in _gates(wake, np.flatnonzero(member >= 0), settings, path, progress):
        fields[member[row]].add(*place, speed, np.nan_to_num(wake["misalignment"].values[row]))
    found = {}
    for group, field in zip(statistics.groups, fields, strict=True):
        try:
            found[group.label] = field.dataset(stations[0], stations[-1])
        except InsufficientDataError as error:
            if not found and field is fields[-1]:
                raise
            warn(f"No field: {error}")
    return found


def _check_fields(wake: xr.Dataset, path: Path, resolution: float) -> None:
    """Raise `SettingsError` unless fields can be made of this result."""
    if is_planes(wake):
        raise SettingsError(
            path, "it was tracked in planes, which are fields already", "Leave out `fields=True`"
        )
    if not 0.1 <= resolution <= 5:
        raise SettingsError(None, f"the resolution is {resolution:g}", "Give 0.1 to 5 rotor diameters")


def _gates(
    wake: xr.Dataset, rows: Ints, settings: Settings, path: Path, progress: bool
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each of the blocks `rows`: its gates' places (3, ...), and their wind speed over the free one."""
    starts, length = wake["block"].values, block_length(settings.tracking.block_minutes)
    # The wind's own direction, since that which the path implies also holds the error of its assumed skew.
    angles = wake.get("flow_angle", wake["misalignment"]).fillna(wake["misalignment"]).fillna(0.0).values
    speeds = wake["inflow_speed"].values
    # Tracking has said all that there is to say about these files.
    with recorded_warnings():
        inputs = Inputs(settings, path, table_files(settings), progress)
        on_ground = settings.lidar.ground_position is not None
        scada = read_logs(settings, progress).scada if on_ground and "frame_direction" not in wake else None
    heading = None if "frame_direction" in wake else nacelle_heading(scada, settings)
    hours = (starts[rows] - np.datetime64(0, "ns")) // _READ_AT_ONCE
    batches = np.split(rows, np.flatnonzero(np.diff(hours)) + 1) if rows.size else []
    for batch in with_progress(batches, "Reading the scans again", progress):
        with recorded_warnings():
            span = span_of(starts[batch[0]], starts[batch[-1]] + length - starts[batch[0]])
            scans, errors = inputs.scans(span, wake["station"].values[-1])
        for error in errors:
            warn(f"Left out of the fields: {error}")
        if scans is None:
            continue
        for row in batch.tolist():
            own = np.arange(*np.searchsorted(scans["time"].values, [starts[row], starts[row] + length]))
            frame = float(wake["frame_direction"][row]) if "frame_direction" in wake else heading
            if own.size:
                rays = block_rays(scans, own, 0 * own, settings, frame)
                along = projection(rays.beam[:, 0], rays.beam[:, 1], angles[row])[:, None]
                yield row, rays.place, rays.speed / along / speeds[row]
