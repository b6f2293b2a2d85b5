"""What files hold, what pattern their scans follow, and what is missing to track them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from waketrack.core.errors import InputError, warn
from waketrack.core.result import Result
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.core.table_variables import mast_height
from waketrack.execution.notices import UnreadableFile, recorded_warnings
from waketrack.execution.progress import with_progress
from waketrack.intake.given import Given, sort_given, unreadable_files
from waketrack.intake.inspect_fields import (
    PlaneDescription,
    ResultDescription,
    describe_planes,
    describe_result,
)
from waketrack.intake.inspect_scans import ScanDescription, describe_scans
from waketrack.io.lidar import ScanSpan, scan_files, scan_format
from waketrack.io.lidar.folders import is_side_file, may_be_damaged_scans, name_families
from waketrack.io.lidar.spans import span_with_warnings
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import Files, expand_files
from waketrack.io.planes import is_planes_file
from waketrack.io.results import is_result_file
from waketrack.io.settings_file import merge_settings, validate_section
from waketrack.io.tables import TableDescription, describe_table
from waketrack.io.tables.model import NoTableError
from waketrack.io.text import read_start

# Beyond this many series of one format, the names carry no meaning and the files are described together.
_MOST_SERIES = 12
_FILES_SHOWN = 8
_NOT_DATA = "holds no lidar scans, planes, SCADA or mast table in a known format"
_NAME_THEM = (
    "If it does, name a lidar's variables with --name radial_velocity=NAME, "
    "or a table's columns with --column time=NAME"
)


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

    def summary(self) -> str:
        """A few lines for each kind of file."""
        parts = [f"{self.campaign}: valid settings"] if self.campaign else []
        parts += [series.summary() for series in self.scans]
        for kind in (self.tables, self.planes):
            described = {Path(each.file): each.summary() for each in kind}
            for first, *others in name_families(described).values():
                if len(others) < _FILES_SHOWN:
                    parts += [described[path] for path in (first, *others)]
                else:
                    parts.append(f"{described[first]}\n  and {len(others):,} more files named like it")
        parts += [result.summary() for result in self.results]
        unreadable = [each.file for each in self.unreadable_files]
        lists = {"No data": self.other, "Unreadable": unreadable, "Missing": self.missing}
        for title, lines in lists.items():
            more = [f"and {len(lines) - _FILES_SHOWN:,} more"] * (len(lines) > _FILES_SHOWN)
            parts += ["\n  ".join([f"{title}:", *lines[:_FILES_SHOWN], *more])] * bool(lines)
        return "\n\n".join(parts)


def inspect_files(
    files: Files,
    settings: Mapping[str, Any] | None = None,
    table: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
) -> Inspection:
    """Describe lidar files, tables, planes and results, told apart by their content, in bounded memory.

    A campaign.toml among `files` is checked and says how to read the others; alone, it stands for the files
    that it names. `settings` are nested like it and win over it. `table` holds keys of [scada] or [mast].
    Raises the first file's error if no file can be read.
    """
    given = sort_given(files, settings)
    found = _Findings(given, dict(table or {}))
    paths: list[tuple[Path, str | None]] = (
        list(found.named_files())
        if given.campaign and not given.files
        else [(path, None) for path in expand_files(given.files)]
    )
    for path, section in with_progress(paths, "Reading files", progress):
        found.add(path, section)
    scans = [series for series in map(found.describe_series, found.series()) if series]
    if not (scans or found.tables or found.planes or found.results) and (found.errors or found.other):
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
        unreadable_files=unreadable_files(found.errors),
        missing=list(_missing(given, scans, found.tables, found.planes)),
    )


def table_keys(table: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Those keys of `table` that are meant for a "scada" or a "mast" file.

    Columns are meant for the mast if one of them is a wind speed at a height.
    """
    for_mast = any(map(mast_height, table.get("columns", {})))
    foreign = ScadaSettings.model_fields.keys() - MastSettings.model_fields.keys() if kind == "mast" else ()
    return {
        key: value
        for key, value in table.items()
        if key not in foreign and (key != "columns" or for_mast == (kind == "mast"))
    }


@dataclass
class _Findings:
    given: Given
    table: dict[str, Any]
    spans: dict[Path, ScanSpan] = field(default_factory=dict)
    notes: dict[Path, list[str]] = field(default_factory=dict)
    tables: list[TableDescription] = field(default_factory=list)
    planes: list[PlaneDescription] = field(default_factory=list)
    results: list[ResultDescription] = field(default_factory=list)
    other: dict[Path, InputError] = field(default_factory=dict)
    """Files without data, each with the error to give if there is nothing else."""
    errors: list[InputError] = field(default_factory=list)

    def named_files(self) -> Iterator[tuple[Path, str]]:
        """The campaign's files, each with the section that names it."""
        lidar = self.given.settings.lidar
        for section in ("lidar", "planes", "scada", "mast"):
            names = getattr(self.given.settings, section).files
            try:
                if names:
                    paths = scan_files(names, lidar) if section == "lidar" else expand_files(names)
                    yield from ((path, section) for path in paths)
            except InputError as error:
                self.errors.append(error)

    def add(self, path: Path, section: str | None) -> None:
        """Read a file as what `section` says, or else as what its content does."""
        try:
            kind = section or self._kind(path)
            if (
                section == "lidar"
                and not scan_format(path, self.given.settings.lidar)
                and is_planes_file(path)
            ):
                kind = "planes"  # `track` takes them from either section
            if kind == "lidar":
                with recorded_warnings() as self.notes[path]:
                    self.spans[path] = span_with_warnings(path, self.given.settings.lidar)
            elif kind == "planes":
                self.planes.append(describe_planes(path, self.given))
            elif kind == "result":
                self.results.append(describe_result(path))
            elif kind != "other" and (table := self._describe_table(path, section)).coverage:
                self.tables.append(table)
            else:
                self.other[path] = InputError(path, _NOT_DATA, _NAME_THEM)
        except NoTableError as error:
            if section and str(path) in getattr(self.given.settings, section).files:
                self.errors.append(error)
            else:
                self.other[path] = InputError(path, f"{_NOT_DATA} (as a table: {error.cause})", _NAME_THEM)
        except InputError as error:
            self.errors.append(InputError(path, error.cause, error.remedy))

    def series(self) -> Iterator[list[Path]]:
        """Lidar files of one format that are named alike."""
        for name in dict.fromkeys(span.format for span in self.spans.values()):
            paths = [path for path, span in self.spans.items() if span.format == name]
            families = name_families(paths)
            yield from families.values() if len(families) <= _MOST_SERIES else [paths]

    def describe_series(self, paths: list[Path]) -> ScanDescription | None:
        """The description, unless none of the files can be read after all."""
        notes = list(dict.fromkeys(note for path in paths for note in self.notes[path]))
        return describe_scans(
            {path: self.spans[path] for path in paths}, self.given, notes, self.errors.append
        )

    def _kind(self, path: Path) -> str:
        beginning = read_start(path)
        if beginning.strip() and scan_format(path, self.given.settings.lidar):
            return "lidar"
        if is_side_file(path) or path.suffix.lower() == ".toml":
            return "other"
        if is_netcdf(beginning):
            return "result" if is_result_file(path) else "planes" if is_planes_file(path) else "table"
        if is_planes_file(path):
            return "planes"
        if may_be_damaged_scans(path) or (not beginning.strip() and str(path) in self.given.files):
            return "lidar"
        return "table" if beginning.strip() else "other"

    def _describe_table(self, path: Path, section: str | None) -> TableDescription:
        if section:
            own = getattr(self.given.settings, section)
            return describe_table(path, validate_section(type(own), self._table_keys(section)))
        # Keys that are meant for one kind of table may be wrong for the other, so each kind is tried.
        errors: list[InputError] = []
        kinds = ["mast", "scada"] if "columns" in table_keys(self.table, "mast") else ["scada", "mast"]
        for kind in kinds:
            try:
                description = describe_table(path, self._table_keys(kind))
            except InputError as error:
                errors.append(error)
                continue
            if description.kind == kind or (not errors and not self.given.campaign):
                return description
        raise errors[0] if errors else NoTableError(path, _NOT_DATA, _NAME_THEM)

    def _table_keys(self, kind: str) -> dict[str, Any]:
        own = getattr(self.given.settings, kind).model_dump(exclude_unset=True)
        return merge_settings(own, table_keys(self.table, kind))


def _missing(
    given: Given,
    scans: Sequence[ScanDescription],
    tables: Sequence[TableDescription],
    planes: Sequence[PlaneDescription],
) -> Iterator[str]:
    if not (scans or planes or given.campaign):
        return
    if not scans and not planes:
        yield "lidar scans or planes: `track` has nothing to work on"
    if not given.has_diameter:
        yield "the rotor diameter: give --diameter, or rotor_diameter under [turbine]"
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
