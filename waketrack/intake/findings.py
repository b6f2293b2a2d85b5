"""Telling files apart by their content, and describing each as what it is."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from waketrack.core.errors import InputError
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.core.variables import mast_height
from waketrack.execution.notices import recorded_warnings
from waketrack.inputs.given import Given
from waketrack.intake.inspect_fields import (
    LayoutDescription,
    PlaneDescription,
    ResultDescription,
    describe_layout,
    describe_planes,
    describe_result,
    may_be_layout,
)
from waketrack.intake.inspect_scans import ForwardDescription, ScanDescription, describe_scans
from waketrack.io.lidar import ScanSpan, scan_files, scan_format
from waketrack.io.lidar.beam_tables import is_beam_table
from waketrack.io.lidar.read import is_side_file, may_be_damaged_scans, name_families
from waketrack.io.lidar.spans import span_with_warnings
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import expand_files
from waketrack.io.planes import is_planes_file
from waketrack.io.results import is_result_file
from waketrack.io.settings_file import merge_settings, validate_section
from waketrack.io.stop_logs import lists_spells
from waketrack.io.tables import TableDescription, describe_table
from waketrack.io.tables.model import NoTableError
from waketrack.io.text import read_start

# Beyond this many series of one format, the names carry no meaning and the files are described together.
_MOST_SERIES = 12
_NOT_DATA = "holds no lidar scans, planes, layout, SCADA or mast table in a known format"
_NAME_THEM = 'If it holds scans, name their variables with `names={"radial_velocity": "NAME"}`'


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
class Findings:
    """What the files that were added so far hold."""

    given: Given
    table: dict[str, Any]
    spans: dict[Path, ScanSpan] = field(default_factory=dict)
    notes: dict[Path, list[str]] = field(default_factory=dict)
    tables: list[TableDescription] = field(default_factory=list)
    planes: list[PlaneDescription] = field(default_factory=list)
    results: list[ResultDescription] = field(default_factory=list)
    layouts: list[LayoutDescription] = field(default_factory=list)
    beam_tables: list[Path] = field(default_factory=list)
    """Of a forward lidar. Its other files are told from their rays."""
    stop_logs: list[Path] = field(default_factory=list)
    other: dict[Path, InputError] = field(default_factory=dict)
    """Files without data, each with the error to give if there is nothing else."""
    errors: list[InputError] = field(default_factory=list)

    def named_files(self) -> Iterator[tuple[Path, str]]:
        """The campaign's files, each with the section that names it."""
        lidar = self.given.settings.lidar
        for section in ("lidar", "forward_lidar", "planes", "scada", "mast"):
            names = getattr(self.given.settings, section).files
            try:
                if names:
                    paths = scan_files(names, lidar) if section == "lidar" else expand_files(names)
                    yield from ((path, section) for path in paths)
            except InputError as error:
                self.errors.append(error)
        if layout := self.given.settings.farm.layout:
            yield Path(layout), "layout"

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
            if kind == "forward_lidar" or (section in (None, "lidar") and self._is_beam_table(path, kind)):
                self.beam_tables.append(path)
            elif kind == "lidar":
                with recorded_warnings() as self.notes[path]:
                    self.spans[path] = span_with_warnings(path, self.given.settings.lidar)
            elif kind == "planes":
                self.planes.append(describe_planes(path, self.given))
            elif kind == "layout":
                self.layouts.append(describe_layout(path))
            elif kind == "result":
                self.results.append(describe_result(path))
            elif kind == "table" and self._is_stop_log(path):
                self.stop_logs.append(path)
            elif kind != "other" and (table := self._describe_table(path, section)).coverage:
                self.tables.append(table)
            else:
                self.other[path] = self._no_data(path, None)
        except NoTableError as error:
            if section == "layout" or (section and str(path) in getattr(self.given.settings, section).files):
                self.errors.append(error)
            else:
                self.other[path] = self._no_data(path, error)
        except InputError as error:
            self.errors.append(InputError(path, error.cause, error.remedy))

    def series(self) -> Iterator[list[Path]]:
        """Lidar files of one format that are named alike."""
        for name in dict.fromkeys(span.format for span in self.spans.values()):
            paths = [path for path, span in self.spans.items() if span.format == name]
            families = name_families(paths)
            yield from families.values() if len(families) <= _MOST_SERIES else [paths]

    def describe_series(self, paths: list[Path]) -> ScanDescription | ForwardDescription | None:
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
        if may_be_layout(path, beginning):
            return "layout"
        if is_planes_file(path):
            return "planes"
        if may_be_damaged_scans(path) or (not beginning.strip() and str(path) in self.given.files):
            return "lidar"
        return "table" if beginning.strip() else "other"

    def _is_beam_table(self, path: Path, kind: str) -> bool:
        lidar = self.given.settings.lidar
        if kind not in ("lidar", "table") or lidar.names or is_netcdf(read_start(path)):
            return False
        return scan_format(path, lidar) in (None, "CSV") and is_beam_table(path)

    def _is_stop_log(self, path: Path) -> bool:
        """Whether a table has starts and ends, but unlike some logs of means no measurement."""
        if is_netcdf(read_start(path)) or not lists_spells(path):
            return False
        try:
            return self._describe_table(path, None).coverage.keys() <= {"status", "power_limit"}
        except InputError as error:
            return isinstance(error, NoTableError)

    def _no_data(self, path: Path, as_table: InputError | None) -> InputError:
        """The error for a file of no known kind, which asks for no flag that was given."""
        remedies = [as_table.remedy.rstrip(".")] if as_table else []
        if not as_table and "columns" not in self.table:
            remedies.append('If it is a table, name its columns with `columns={"VARIABLE": "NAME"}`')
        if not (self.given.settings.lidar.names or self.table.get("columns")):
            remedies.append(_NAME_THEM)
        cause = f"{_NOT_DATA} (as a table: {as_table.cause})" if as_table else _NOT_DATA
        return InputError(path, cause, ". ".join(remedies) or "Check the names that were given")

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
        raise (
            errors[0]
            if errors
            else NoTableError(path, "it is neither a mast's nor SCADA", "Check its columns")
        )

    def _table_keys(self, kind: str) -> dict[str, Any]:
        own = getattr(self.given.settings, kind).model_dump(exclude_unset=True)
        return merge_settings(own, table_keys(self.table, kind))
