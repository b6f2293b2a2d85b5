"""A simulated campaign streamed to files."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from waketrack.core.errors import OutputError, SettingsError
from waketrack.core.result import Result
from waketrack.io.atomic import atomic_output
from waketrack.io.lidar import write_scans
from waketrack.io.lidar.model import Rays, take_rays
from waketrack.io.tables.write import csv_output
from waketrack.simulate.campaign import campaign_settings, checked, joined, scans_of, simulate_blocks
from waketrack.simulate.logs import Columns
from waketrack.simulate.scenario import BLOCK_SECONDS, MAX_BLOCK_VALUES, Scenario
from waketrack.simulate.truth import TRUTH_VARIABLES, truth_attributes

_SETTINGS, _MAST, _SCADA, _TRUTH = "campaign.toml", "mast.csv", "scada.csv", "truth.nc"
_SCANS = "scans/simulated_*.nc"
# Blocks are handled in batches of at most this many speeds, which is also the usual size of a scan file.
_BATCH_VALUES, _BATCH_BLOCKS = 4_000_000, 36
_MAX_FILE_VALUES = 5 * MAX_BLOCK_VALUES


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

    Each scan file holds `file_minutes`, by default up to six hours; the data do not depend on it. Files
    of the campaign's names are replaced only with `overwrite`, and no others are touched. `progress` is
    called with the number of blocks done since its last call. campaign.toml is written last.
    """
    scenario, folder = checked(scenario), Path(folder)
    batch_blocks = min(max(_BATCH_VALUES // scenario.block_values, 1), _BATCH_BLOCKS)
    length = _file_length(
        scenario, batch_blocks * BLOCK_SECONDS / 60 if file_minutes is None else file_minutes
    )
    _make_room(folder, overwrite)
    scan_files = snapshots = 0
    with (
        csv_output(folder / _MAST) as mast_file,
        csv_output(folder / _SCADA) as scada_file,
        _truth_output(folder / _TRUTH, scenario) as truth_file,
    ):

        def logged_rays() -> Iterator[Rays]:
            nonlocal snapshots
            blocks = simulate_blocks(scenario)
            while batch := list(islice(blocks, batch_blocks)):
                rays, mast, scada, truth = map(joined, zip(*batch, strict=True))
                _append_rows(mast_file, mast, header=not snapshots)
                _append_rows(scada_file, scada, header=not snapshots)
                snapshots = _append_truth(truth_file, truth)
                yield rays
                if progress:
                    progress(len(batch))

        for rays in _cut_into_files(logged_rays(), np.datetime64(scenario.start, "ns"), length):
            stamp = pd.Timestamp(rays["time"][0]).strftime("%Y%m%dT%H%M%S")
            write_scans(scans_of(rays), folder / _SCANS.replace("*", stamp))
            scan_files += 1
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


def _file_length(scenario: Scenario, minutes: float) -> np.timedelta64:
    if not minutes >= 1:
        raise SettingsError(None, f"file_minutes is {minutes}", "Give at least 1")
    blocks = min(minutes * 60 / BLOCK_SECONDS, scenario.blocks)
    if blocks * scenario.block_values > _MAX_FILE_VALUES:
        most = _MAX_FILE_VALUES // scenario.block_values * BLOCK_SECONDS // 60
        cause = f"scan files of {minutes:g} minutes would be too large to hold in memory"
        raise SettingsError(None, cause, f"Set file_minutes to at most {most}")
    return np.timedelta64(round(blocks * BLOCK_SECONDS), "s")


def _make_room(folder: Path, overwrite: bool) -> None:
    try:
        if folder.exists() and not folder.is_dir():
            raise OutputError(folder, "this is a file", "Name a folder")
        # The settings go first, so that a run that is cut short does not look like a whole campaign.
        taken = [path for name in (_SETTINGS, _MAST, _SCADA, _TRUTH, _SCANS) for path in folder.glob(name)]
        if taken and not overwrite:
            cause = f"the folder already holds {taken[0].relative_to(folder)}"
            raise OutputError(folder, cause, "Name another folder, or replace the campaign with --overwrite")
        for path in taken:
            path.unlink()
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise OutputError(error.filename or folder, cause, "Name another folder") from error


def _cut_into_files(batches: Iterable[Rays], start: np.datetime64, length: np.timedelta64) -> Iterator[Rays]:
    """The rays regrouped into periods of `length`."""
    waiting: list[Rays] = []
    current = 0
    for rays in batches:
        numbers, firsts = np.unique((rays["time"] - start) // length, return_index=True)
        for number, first, end in zip(numbers, firsts, [*firsts[1:], None], strict=True):
            if number != current:
                yield joined(waiting)
                waiting, current = [], number
            waiting.append(take_rays(rays, slice(first, end)))
    yield joined(waiting)


def _append_rows(file: IO[str], columns: Columns, header: bool) -> None:
    # Left to pandas, a batch whose rows all fall on midnight would be written as bare dates.
    whole_seconds = not (columns["time"].view(np.int64) % 10**9).any()
    stamps = np.datetime_as_string(columns["time"], "s" if whole_seconds else "us", "UTC")
    pd.DataFrame(columns | {"time": stamps}).to_csv(file, header=header, index=False, lineterminator="\n")


@contextmanager
def _truth_output(path: Path, scenario: Scenario) -> Iterator[Any]:
    """An empty truth file that grows along `time` and `block`; xarray cannot append to netCDF."""
    import netCDF4

    with atomic_output(path) as temporary:
        try:
            with netCDF4.Dataset(temporary, "w") as file:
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
        except RuntimeError as error:
            raise OutputError(path, f"cannot be written ({error})", "Check that the disk has room") from error


def _append_truth(file: Any, truth: Columns) -> int:
    """Returns the number of snapshots so far."""
    ends = {name: len(dimension) for name, dimension in file.dimensions.items()}
    for name, values in truth.items():
        if values.dtype.kind == "M":
            values = values.astype("datetime64[us]").view(np.int64) / 1e6
        end = ends[TRUTH_VARIABLES[name].dims[0]]
        file[name][end : end + len(values)] = values
    return len(file.dimensions["time"])


def _settings_text(scenario: Scenario) -> str:
    settings = campaign_settings(scenario)
    sections = settings.model_dump(exclude_unset=True)
    for section, files in {"lidar": _SCANS, "mast": _MAST, "scada": _SCADA}.items():
        sections[section] = {"files": [files], **sections.get(section, {})}
    lines = [
        f"# A simulated campaign; {_TRUTH} holds the truth.",
        f"format_version = {settings.format_version}",
    ]
    for section, keys in sections.items():
        # Numbers, plain text and lists of them read the same in JSON and in TOML.
        lines += ["", f"[{section}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
    return "\n".join(lines) + "\n"
