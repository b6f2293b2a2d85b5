"""From what a user names (files, a time, a turbine, a station) to a recording, its block and its scene."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError, SettingsError, warn
from waketrack.core.times import Moment, parse_moment
from waketrack.inputs.given import sort_given
from waketrack.io.netcdf import is_netcdf, open_netcdf
from waketrack.io.paths import Files
from waketrack.io.settings_file import merge_settings
from waketrack.io.text import read_start
from waketrack.scenes.block import BlockPictures
from waketrack.scenes.recording import BareScans, Recording, TrackedCampaign
from waketrack.scenes.scene import Scene


def read_scene(
    files: Files,
    time: Moment | None = None,
    *,
    snapshot: bool = False,
    station: float | None = None,
    elevation: float | None = None,
    turbine: str | None = None,
    line_of_sight: bool = False,
    settings: Mapping[str, object] | None = None,
) -> Scene:
    """Read what the explorer shows of one block or snapshot. Only that block's scans are read.

    Parameters
    ----------
    files : str, Path or list of them
        A result of `waketrack track`, whose inputs are found as by `result_settings`; or, before any
        tracking, lidar files, folders or globs, or a campaign.toml that names them.
    time : str, datetime or datetime64, optional
        A time in the block, UTC unless a zone is given. By default the first block.
    snapshot : bool, default False
        Take the snapshot nearest to `time`, and not the block's mean.
    station : float, optional
        Where the cross-section lies; the nearest is taken, by default the middle one.
        [D for a result, m for bare scans]
    elevation : float, optional
        Which beams are seen from above; by default those nearest to hub height. [deg]
    turbine : str, optional
        Whose wake, in the result of a ground lidar; by default the one with the most good blocks.
    line_of_sight : bool, default False
        Give the speeds as measured. Otherwise each is divided by the cosine between its beam and the wind.
    settings : dict, optional
        For bare scans, nested like campaign.toml: how to read and clean them, and the rotor's diameter.

    Returns
    -------
    Scene
        Draw it with `report.plot_scan` or `report.plot_scene`.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), Path(folder, "wake.nc"), workers=1)
    ...     scene = read_scene(Path(folder, "wake.nc"), "2024-06-01T00:05", station=1.0)
    >>> scene.verdict, scene.section.title
    ('Good: the wake was tracked.', 'Cross-section at 1 D, looking downstream')
    """
    with open_recording(files, settings) as recording:
        block = recording.block(block_at(recording, time), chosen_turbine(recording, turbine))
        row = None
        if snapshot and block.times.size:
            row = 0 if time is None else int(np.abs(block.times - parse_moment(time)).argmin())
        return block.scene(row, cut_at(block, station), block.nearest_layer(elevation), line_of_sight)


def open_recording(files: Files, settings: Mapping[str, object] | None, progress: bool = False) -> Recording:
    """The result among `files`, with the inputs that a campaign.toml beside it names; or else the scans."""
    given = sort_given(files, settings)
    results = [path for name in given.files if _is_result(path := Path(name).expanduser())]
    if results and len(given.files) > 1:
        raise InputError(results[0], "a result is viewed alone", "Give one result, or only scan files")
    if results:
        recording = TrackedCampaign(results[0], progress)
        if given.campaign:
            recording.take_files(given.settings)
        elif any(merge_settings({}, settings or {}).values()):
            warn("A result is shown with the settings that it was tracked with, so those given are not used.")
        return recording
    if not (given.files or given.campaign):
        raise InputError(None, "no files were given", "Name a result, lidar files or a campaign.toml")
    found = given.settings
    if given.files:
        lidar = found.lidar.model_copy(update={"files": tuple(given.files)})
        found = found.model_copy(
            update={"lidar": lidar, "planes": found.planes.model_copy(update={"files": ()})}
        )
    first = Path(given.files[0] if given.files else str(given.campaign)).resolve().name
    name = f"{first} and {len(given.files) - 1:,} more" if len(given.files) > 1 else first
    return BareScans(found, given.has_diameter, name, progress)


def _is_result(path: Path) -> bool:
    """Also if it is damaged or too new, which `open_result` then says."""
    if not (path.is_file() and is_netcdf(read_start(path))):
        return False
    try:
        with open_netcdf(path, decode_times=False, decode_cf=False) as dataset:
            return "block_status" in dataset
    except InputError:
        return False


def chosen_turbine(recording: Recording, turbine: str | None) -> str | None:
    """The turbine that is named, or else the one with the most good blocks; None if there is only one."""
    names = recording.turbines
    if turbine is not None and turbine not in names:
        cause = f"it holds the turbines {', '.join(names)}" if names else "it holds no choice of turbines"
        raise SettingsError(recording.name, cause, "Name one of them" if names else "Leave out the turbine")
    return recording.best_turbine() if turbine is None else turbine


def block_at(recording: Recording, time: Moment | None) -> int:
    """The index of the block that holds `time`, or of the first."""
    if time is None:
        return recording.first_block()
    moment, starts = parse_moment(time), recording.starts
    index = int(np.searchsorted(starts, moment, "right")) - 1
    if index < 0 or moment >= starts[index] + recording.length:
        nearest = np.datetime_as_string(starts[np.abs(starts - moment).argmin()], "m")
        raise SettingsError(
            recording.name, f"it has no block at {time}", f"The nearest starts at {nearest} UTC"
        )
    return index


def cut_at(block: BlockPictures, station: float | None) -> int:
    """The index of the cut nearest to `station`, which is in diameters if the block was tracked."""
    unit = block.diameter if block.outcome is not None and block.diameter else 1.0
    return block.nearest_cut(None if station is None else station * unit)
