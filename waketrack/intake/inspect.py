"""What files hold, what pattern their scans follow, and what is missing to track them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from pydantic import Field

from waketrack.core.errors import warn
from waketrack.core.result import Result
from waketrack.core.settings import FarmSettings
from waketrack.execution.notices import UnreadableFile, as_listed, with_progress
from waketrack.inputs.given import Given, sort_given
from waketrack.intake.findings import Findings
from waketrack.intake.inspect_fields import (
    LayoutDescription,
    PlaneDescription,
    ResultDescription,
)
from waketrack.intake.inspect_scans import ForwardDescription, ScanDescription, describe_forward
from waketrack.io.lidar.read import name_families
from waketrack.io.paths import Files, expand_files
from waketrack.io.tables import TableDescription

_FILES_SHOWN = 8


class Inspection(Result):
    """What some files hold."""

    campaign: str | None
    """The settings file that was checked, if any."""
    scans: list[ScanDescription]
    """One entry for each series of lidar files."""
    tables: list[TableDescription]
    """SCADA and mast files."""
    planes: list[PlaneDescription]
    """Files of velocity fields."""
    results: list[ResultDescription]
    """Result files of `track`."""
    other: list[str]
    """Files that hold no data for waketrack."""
    unreadable_files: list[UnreadableFile]
    """Files that should hold data and cannot be read."""
    missing: list[str]
    """What the files and settings lack for tracking, each with what follows from it."""
    layouts: list[LayoutDescription] = Field(default_factory=list)
    """Files that say where a farm's turbines stand."""
    stop_logs: list[str] = Field(default_factory=list)
    """Tables of stops or curtailments, each with its start and end."""
    forward_lidar: list[ForwardDescription] = Field(default_factory=list)
    """Files of a nacelle lidar that looks upwind."""

    def summary(self) -> str:
        """A few lines for each kind of file."""
        parts = [f"{self.campaign}: valid settings"] if self.campaign else []
        parts += [series.summary() for series in self.scans]
        parts += [series.summary() for series in self.forward_lidar]
        for kind in (self.tables, self.planes):
            described = {Path(each.file): each.summary() for each in kind}
            for first, *others in name_families(described).values():
                if len(others) < _FILES_SHOWN:
                    parts += [described[path] for path in (first, *others)]
                else:
                    parts.append(f"{described[first]}\n  and {len(others):,} more files named like it")
        parts += [layout.summary() for layout in self.layouts]
        parts += [result.summary() for result in self.results]
        unreadable = [each.file for each in self.unreadable_files]
        lists = {
            "Stop logs": self.stop_logs,
            "No data": self.other,
            "Unreadable": unreadable,
            "Missing": self.missing,
        }
        for title, lines in lists.items():
            more = [f"and {len(lines) - _FILES_SHOWN:,} more"] * (len(lines) > _FILES_SHOWN)
            parts += ["\n  ".join([f"{title}:", *lines[:_FILES_SHOWN], *more])] * bool(lines)
        return "\n\n".join(parts)


def inspect_files(
    files: Files,
    settings: Mapping[str, object] | None = None,
    table: Mapping[str, object] | None = None,
    *,
    progress: bool = False,
) -> Inspection:
    """Say what files hold, what pattern their scans follow, and what is missing to track them.

    Lidar files, tables, planes, layouts and results are told apart by their content, in bounded memory.

    Parameters
    ----------
    files : str, Path or list of them
        Files, folders, archives or globs. A campaign.toml among them is checked and says how to read the
        others; alone, it stands for the files that it names.
    settings : dict, optional
        Nested like campaign.toml, over which they win.
    table : dict, optional
        Keys of [scada] or [mast], such as ``{"time_zone": "Europe/Berlin"}``.
    progress : bool, default False
        Show progress on stderr.

    Returns
    -------
    Inspection
        A description of each file or series; its `summary` gives them as text.

    Raises
    ------
    InputError
        That of the first file, if none can be read.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "log.csv").write_text("time,power\\n2024-06-01 12:00,900\\n2024-06-01 12:10,950")
    ...     inspect_files(folder).tables[0].kind
    'scada'
    """
    given = sort_given(files, settings)
    found = Findings(given, dict(table or {}))
    paths: list[tuple[Path, str | None]] = (
        list(found.named_files())
        if given.campaign and not given.files
        else [(path, None) for path in expand_files(given.files)]
    )
    for path, section in with_progress(paths, "Reading files", progress):
        found.add(path, section)
    if len(found.layouts) == 1:
        farm = FarmSettings(layout=found.layouts[0].file)
        found.given = replace(given, settings=given.settings.model_copy(update={"farm": farm}))
    series = list(map(found.describe_series, found.series()))
    series += [describe_forward(paths, given) for paths in name_families(found.beam_tables).values()]
    scans = [each for each in series if isinstance(each, ScanDescription)]
    forward = [each for each in series if isinstance(each, ForwardDescription)]
    described = found.tables or found.planes or found.results or found.layouts or found.stop_logs
    if not (described or any(series)) and (found.errors or found.other):
        raise [*found.errors, *found.other.values()][0]
    for error in found.errors:
        warn(f"left out {error}")
    return Inspection(
        campaign=str(given.campaign) if given.campaign else None,
        scans=scans,
        tables=found.tables,
        planes=found.planes,
        results=found.results,
        other=list(map(str, found.other)),
        unreadable_files=as_listed(found.errors),
        missing=list(_missing(given, scans, found.tables, found.planes, forward)),
        forward_lidar=forward,
        layouts=found.layouts,
        stop_logs=list(map(str, found.stop_logs)),
    )


def _missing(
    given: Given,
    scans: Sequence[ScanDescription],
    tables: Sequence[TableDescription],
    planes: Sequence[PlaneDescription],
    forward: Sequence[ForwardDescription],
) -> Iterator[str]:
    if not (scans or planes or forward or given.campaign):
        return
    if forward and given.campaign and not given.settings.forward_lidar.files:
        yield "[forward_lidar]: move the files and the position of the lidar that looks upwind there"
    if forward and not any(table.kind == "scada" for table in tables):
        yield "SCADA data with the vane, to compare the forward lidar with"
    if not (scans or planes or forward):
        yield "lidar scans or planes: `track` has nothing to work on"
    if not given.has_diameter:
        yield "the rotor diameter: give `rotor_diameter=`, or set it under [turbine]"
    if not scans:
        return
    turbine = given.settings.turbine
    if given.campaign and turbine.thrust_coefficient is None and turbine.thrust_curve is None:
        yield "thrust_coefficient under [turbine]: a usual value is assumed, for the misalignment"
    if given.campaign and turbine.hub_height is None and any(table.kind == "mast" for table in tables):
        yield "hub_height under [turbine]: the mast's profile cannot be used without it"
    first, last = min(series.start for series in scans), max(series.end for series in scans)
    for kind, name, without in [
        ("mast", "mast", "the inflow is then fitted from the scans"),
        ("scada", "SCADA", "they tell when the turbine stood or turned, and `compare` needs the vane"),
    ]:
        own = [table for table in tables if table.kind == kind]
        if not own:
            yield f"{name} data (optional): {without}"
        elif not any(table.start <= last and first < table.end + _step(table) for table in own):
            clocks = f"time_zone under [{kind}] and clock_offset under [lidar]"
            yield f"{name} data at the time of the scans: check {clocks}"


def _step(table: TableDescription) -> timedelta:
    return timedelta(seconds=table.interval if table.interval > 0 else 600)
