"""A simulated campaign streamed to files."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from waketrack.core.errors import OutputError, SettingsError
from waketrack.core.result import Result
from waketrack.io.lidar.model import Rays, take_rays, to_dataset
from waketrack.io.lidar.native import scan_writer
from waketrack.io.netcdf import netcdf_output
from waketrack.io.paths import atomic_output
from waketrack.io.tables.write import csv_output
from waketrack.simulate.campaign import (
    SCAN_ATTRIBUTES,
    TRUTH_VARIABLES,
    Columns,
    campaign_settings,
    checked,
    joined,
    simulate_blocks,
    truth_attributes,
)
from waketrack.simulate.scenario import BLOCK_SECONDS, Scenario

_SETTINGS, _MAST, _SCADA, _TRUTH = "campaign.toml", "mast.csv", "scada.csv", "truth.nc"
_SCANS, _FORWARD = "scans/simulated_*.nc", "forward_lidar.csv"
# Blocks are handled in batches of at most this many speeds, which is also the usual size of a scan file.
_BATCH_VALUES, _BATCH_BLOCKS = 4_000_000, 36


class WrittenCampaign(Result):
    """The files of a simulated campaign."""

    settings_file: str
    """The campaign.toml, which names the scans, the mast and SCADA."""
    truth_file: str
    """The true centres, paths and angles."""
    scan_files: int
    """Number of scan files."""
    blocks: int
    """Number of 10-minute blocks."""
    snapshots: int
    """Number of whole passes through the scan pattern."""
    scenario: Scenario
    """All that the campaign was made from."""


def write_campaign(
    scenario: Scenario,
    folder: str | Path,
    *,
    file_minutes: float | None = None,
    overwrite: bool = False,
    progress: Callable[[int], object] | None = None,
) -> WrittenCampaign:
    """Simulate a campaign into `folder`, in memory that does not grow with its length.

    Parameters
    ----------
    scenario : Scenario
        The turbine, its wind and its instruments.
    folder : str or Path
        Gets scans/, mast.csv, scada.csv, any forward_lidar.csv, truth.nc and, last of all, campaign.toml.
    file_minutes : float, optional
        Length of a scan file, by default up to six hours. The data do not depend on it. [min]
    overwrite : bool
        Replace an earlier simulation in the folder. Other files are never replaced.
    progress : callable, optional
        Called with the number of blocks done since its last call.

    Returns
    -------
    WrittenCampaign
        The files; its `settings_file` is what `track_campaign` takes.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     write_campaign(Scenario(blocks=2), folder, file_minutes=10).scan_files
    2
    """
    scenario, folder = checked(scenario), Path(folder)
    batch_blocks = min(max(_BATCH_VALUES // scenario.block_values, 1), _BATCH_BLOCKS)
    length = _file_length(scenario, batch_blocks, file_minutes)
    make_room(folder, overwrite, (_SETTINGS, _MAST, _SCADA, _FORWARD, _TRUTH))
    with (
        csv_output(folder / _MAST) as mast_file,
        csv_output(folder / _SCADA) as scada_file,
        csv_output(folder / _FORWARD) if scenario.forward_beams else nullcontext() as forward_file,
        _truth_output(folder / _TRUTH, scenario) as truth_file,
    ):

        def logged_rays() -> Iterator[Rays]:
            blocks = simulate_blocks(scenario)
            for first in range(0, scenario.blocks, batch_blocks):
                batch = zip(*islice(blocks, batch_blocks), strict=True)
                rays, mast, scada, truth, forward = map(joined, batch)
                _append_rows(mast_file, mast, header=first == 0)
                _append_rows(scada_file, scada, header=first == 0)
                if forward_file:
                    _append_rows(forward_file, forward, header=first == 0)
                _append_truth(truth_file, truth)
                yield rays
                if progress:
                    progress(len(truth["block"]))

        scan_files = _write_scan_files(folder, scenario, logged_rays(), length)
        snapshots = len(truth_file.dimensions["time"])
    with atomic_output(folder / _SETTINGS) as temporary:
        temporary.write_text(_settings_text(scenario), encoding="utf-8")
    return WrittenCampaign(
        settings_file=str(folder / _SETTINGS),
        truth_file=str(folder / _TRUTH),
        scan_files=scan_files,
        blocks=scenario.blocks,
        snapshots=snapshots,
        scenario=scenario,
    )


def _file_length(scenario: Scenario, batch_blocks: int, minutes: float | None) -> np.timedelta64:
    if minutes is None:
        return np.timedelta64(batch_blocks * BLOCK_SECONDS, "s")
    if not minutes >= 1:
        raise SettingsError(None, f"file_minutes is {minutes:g}", "Give at least 1")
    return np.timedelta64(round(min(minutes * 60, scenario.blocks * BLOCK_SECONDS)), "s")


def make_room(folder: Path, overwrite: bool, names: Iterable[str]) -> None:
    """Remove an earlier simulation's scans and these files, if that is allowed; the settings come first."""
    try:
        if folder.exists() and not folder.is_dir():
            raise OutputError(folder, "this is a file", "Name a folder")
        # The settings go first, so that a run that is cut short does not look like a whole campaign.
        taken = [path for name in (*names, _SCANS) for path in folder.glob(name)]
        if taken and not any(folder.glob(_SCANS)):
            cause = f"it holds a {taken[0].name} but no simulated scans, so that may be measured data"
            raise OutputError(folder, cause, "Name another folder")
        if taken and not overwrite:
            cause = "it already holds a simulated campaign"
            raise OutputError(
                folder, cause, "Name another folder, or replace the campaign with `overwrite=True`"
            )
        for path in taken:
            path.unlink()
        (folder / _SCANS).parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise OutputError(error.filename or folder, cause, "Name another folder") from error


def _write_scan_files(
    folder: Path, scenario: Scenario, batches: Iterable[Rays], length: np.timedelta64
) -> int:
    """One file for each period of `length`, named by its start. Returns how many there are."""
    start = np.datetime64(scenario.start, "s")

    def pieces() -> Iterator[tuple[int, Rays]]:
        for rays in batches:
            periods, firsts = np.unique((rays["time"] - start) // length, return_index=True)
            for period, first, end in zip(periods, firsts, [*firsts[1:], None], strict=True):
                yield period, take_rays(rays, slice(first, end))

    files = 0
    for period, group in groupby(pieces(), itemgetter(0)):
        path = folder / _SCANS.replace("*", f"{(start + period * length).item():%Y%m%dT%H%M%S}")
        with scan_writer(path, scenario.gates or len(scenario.stations), SCAN_ATTRIBUTES) as writer:
            for _, rays in group:
                writer.append(to_dataset(rays))
        files += 1
    return files


def _append_rows(file: IO[str], columns: Columns, header: bool) -> None:
    # Left to pandas, a batch whose rows all fall on midnight would be written as bare dates.
    whole_seconds = not (columns["time"].view(np.int64) % 10**9).any()
    stamps = np.datetime_as_string(columns["time"], "s" if whole_seconds else "us", "UTC")
    pd.DataFrame(columns | {"time": stamps}).to_csv(file, header=header, index=False, lineterminator="\n")


@contextmanager
def _truth_output(path: Path, scenario: Scenario) -> Iterator[Any]:
    """An empty truth file that grows along `time` and `block`; xarray cannot append to netCDF."""
    with netcdf_output(path) as file:
        file.setncatts({"Conventions": "CF-1.8", **truth_attributes(scenario)})
        sizes = {"time": None, "block": None, "station": len(scenario.stations)}
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, model in TRUTH_VARIABLES.items():
            kind, attributes = model.dtype, model.attributes()
            if kind == "bool":
                kind, attributes["dtype"] = "int8", "bool"
            elif kind.startswith("datetime"):
                kind, attributes["units"] = "float64", "seconds since 1970-01-01 00:00:00"
            chunks = [sizes[dim] or 512 for dim in model.dims]
            variable = file.createVariable(name, kind, model.dims, chunksizes=chunks)
            variable.setncatts(attributes)
            # The usual cache would keep most of a long campaign in memory.
            variable.set_var_chunk_cache(size=1 << 18)
        file["station"][:] = scenario.stations
        yield file


def _append_truth(file: Any, truth: Columns) -> None:
    ends = {name: len(dimension) for name, dimension in file.dimensions.items()}
    for name, values in truth.items():
        if values.dtype.kind == "M":
            values = values.astype("datetime64[us]").view(np.int64) / 1e6
        end = ends[TRUTH_VARIABLES[name].dims[0]]
        file[name][end : end + len(values)] = values


def _settings_text(scenario: Scenario) -> str:
    settings = campaign_settings(scenario)
    sections = settings.model_dump(exclude_unset=True)
    for section, files in {"lidar": _SCANS, "mast": _MAST, "scada": _SCADA}.items():
        sections[section] = {"files": [files], **sections.get(section, {})}
    if scenario.forward_beams:
        sections["forward_lidar"] = {"files": [_FORWARD], "position": scenario.lidar_position}
    lines = [
        f"# A simulated campaign; {_TRUTH} holds the truth.",
        f"format_version = {settings.format_version}",
    ]
    for section, keys in sections.items():
        # Numbers, plain text and lists of them read the same in JSON and in TOML.
        lines += ["", f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"
