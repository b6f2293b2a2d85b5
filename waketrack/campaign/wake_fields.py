"""Mean and variance fields for groups of a result's blocks, for which the scans are read again."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.campaign.compare_logs import read_logs, table_files
from waketrack.campaign.reread import Inputs, span_of
from waketrack.core.arrays import Floats, Ints
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn
from waketrack.core.settings import Settings
from waketrack.execution.notices import recorded_warnings
from waketrack.execution.progress import with_progress
from waketrack.io.results import open_result
from waketrack.lidar.gates import Gates
from waketrack.lidar.geometry import beams_in_nacelle_frame, nacelle_heading
from waketrack.wake.ground.one_turbine import turbine_settings
from waketrack.wake.provenance import result_settings
from waketrack.wake.shape.scans import projection
from waketrack.wake.statistics.blocks import MAX_TURN, is_planes
from waketrack.wake.statistics.fields import GroupField
from waketrack.wake.statistics.results import WakeStatistics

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
    check_fields(wake, path, resolution)
    if "turbine" in wake.dims:
        if len(names := np.unique(details["block_turbine"].values)) > 1:
            raise SettingsError(
                path, f"a field is of one turbine, not of {', '.join(names)}", "Name it with --turbine"
            )
        wake = wake.sel(turbine=names[0])
    if not np.isin(details["block_start"].values, wake["block"].values).all():
        raise InputError(path, "the statistics are of other blocks", "Make them from this result")
    settings = turbine_settings(result_settings(path), wake)
    wake = wake.sel(block=details["block_start"].values)
    member = details["block_group"].values.copy()
    if "nacelle_movement" in wake:
        member[wake["nacelle_movement"].values > MAX_TURN] = -1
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


def check_fields(wake: xr.Dataset, path: Path, resolution: float) -> None:
    """Raise `SettingsError` unless fields can be made of this result."""
    if is_planes(wake):
        raise SettingsError(path, "it was tracked in planes, which are fields already", "Leave out --fields")
    if not 0.1 <= resolution <= 5:
        raise SettingsError(None, f"the resolution is {resolution:g}", "Give 0.1 to 5 rotor diameters")


def _gates(
    wake: xr.Dataset, rows: Ints, settings: Settings, path: Path, progress: bool
) -> Iterator[tuple[int, Floats, Floats]]:
    """For each of the blocks `rows`: its gates' places (3, ...), and their wind speed over the free one."""
    starts, length = wake["block"].values, block_length(settings.tracking.block_minutes)
    angles, speeds = np.nan_to_num(wake["misalignment"].values), wake["inflow_speed"].values
    # Tracking has said all that there is to say about these files.
    with recorded_warnings():
        inputs = Inputs(settings, path, table_files(settings), progress)
        on_ground = settings.lidar.ground_position is not None
        scada = read_logs(settings, progress).scada if on_ground and "frame_direction" not in wake else None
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
        time, azimuth, elevation = (scans[name].values for name in ("time", "azimuth", "elevation"))
        for row in batch.tolist():
            rays = slice(*np.searchsorted(time, [starts[row], starts[row] + length]))
            if rays.start == rays.stop:
                continue
            if "frame_direction" in wake:
                minutes = np.arange(starts[row], starts[row] + length, np.timedelta64(1, "m"))
                frame = np.full(
                    minutes.size, wake["frame_direction"].values[row] - settings.lidar.north_offset
                )
                scada = xr.Dataset({"nacelle_position": ("time", frame)}, {"time": minutes})
            source, beam = beams_in_nacelle_frame(
                time[rays], azimuth[rays], elevation[rays], settings, nacelle_heading(scada, settings)
            )
            ranges, radial, _ = Gates(scans).read(rays)
            along = projection(beam[0], beam[1], angles[row])[:, None]
            yield row, source[..., None] + beam[..., None] * ranges, radial / along / speeds[row]
