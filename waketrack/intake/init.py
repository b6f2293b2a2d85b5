"""Settings drafted from what data files hold, and written as a commented campaign.toml."""

import glob
import json
import os
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from waketrack.core.errors import InputError, OutputError, SettingsError, warn
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.execution.notices import UnreadableFile, as_listed, tells_of_damage
from waketrack.inputs.given import sort_given
from waketrack.intake.findings import table_keys
from waketrack.intake.inspect import Inspection, inspect_files
from waketrack.intake.inspect_scans import azimuth_note
from waketrack.io.archives import named_like_archive
from waketrack.io.lidar.read import name_families
from waketrack.io.paths import Files, atomic_output, expand_files, refuse_overwriting
from waketrack.io.settings_file import merge_settings, settings_from
from waketrack.wake.ground.view import describe_served

_WIDTH = 100
# Fewer files than this are listed by name, even if a pattern would find them.
_FILES_FOR_A_PATTERN = 4

# The keys that most campaigns need, with an example of each. Others appear only where they were given.
_OFFERED: dict[str, dict[str, Any]] = {
    "turbine": {"rotor_diameter": 120.0, "hub_height": 90.0, "thrust_coefficient": 0.8},
    "lidar": {
        "position": [3.0, 0.0, 3.0],
        "azimuth_offset": 0.0,
        "mounting_uncertainty": 1.0,
        "ground_position": [200.0, -50.0, 2.0],
        "probe_length": 30.0,
        "range_min": 60.0,
        "clock_offset": -3600,
        "flip_sign": True,
        "cnr_min": -22.0,
    },
    "forward_lidar": {"position": [0.0, 0.0, 3.0], "mounting_uncertainty": 1.0, "clock_offset": -3600},
    "planes": {"names": {"u": "U_x"}, "length_unit": "D", "origin": [0.0, 0.0, 90.0], "quantity": "speed"},
    "tracking": {"method": "joint", "stations": [1.0, 1.5, 2.0, 2.5, 3.0], "block_minutes": 10},
    "mast": {"files": ["mast.csv"], "time_zone": "Europe/Berlin", "stamp": "end"},
    "scada": {"files": ["scada.csv"], "time_zone": "Europe/Berlin", "stamp": "end"},
}
_ASKED_FOR = {"gate_length": 30.0, "angle_lead": 0.5}


class Draft(Result):
    """What `init` wrote."""

    output: str
    """The settings file."""
    files: dict[str, list[str]]
    """The `files` of each section that has any."""
    to_do: list[str]
    """What must be put right in the file before `track` can be trusted with it."""
    unreadable_files: list[UnreadableFile]
    """Files that should hold data and cannot be read."""

    def summary(self) -> str:
        """A few lines for people."""
        lines = [f"Wrote {self.output}"]
        lines += [
            f"  {section:6} {textwrap.shorten(', '.join(names), _WIDTH)}"
            for section, names in self.files.items()
        ]
        lines += ["To do:", *(f"  - {task}" for task in self.to_do)] * bool(self.to_do)
        if "lidar" in self.files:
            lines.append("Check the lidar's position and azimuth_offset: no file tells them.")
        if self.files.keys() & {"lidar", "planes"}:
            lines.append(f"Then: waketrack track {self.output} -o wake.nc")
        elif "scada" in self.files:
            lines.append(f"Then: waketrack run {self.output} -o results")
        return "\n".join(lines)


def init_campaign(
    files: Files,
    output: str | Path = "campaign.toml",
    settings: Mapping[str, object] | None = None,
    table: Mapping[str, object] | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
) -> Draft:
    """Sort files into lidar, planes, mast, SCADA and layout, and write the campaign.toml that names them.

    Nothing is guessed: what no file tells stays a comment, and is listed as a thing to do.

    Parameters
    ----------
    files : str, Path or list of them
        Files, folders, archives or globs, in any order.
    output : str or Path, default "campaign.toml"
        The settings file to write. The paths in it count from its folder.
    settings : dict, optional
        Nested like campaign.toml. They are used to read the files, and are written out.
    table : dict, optional
        Likewise, keys of [scada] or [mast], such as ``{"time_zone": "Europe/Berlin"}``.
    overwrite : bool, default False
        Replace `output` if it exists.
    progress : bool, default False
        Show progress on stderr.

    Returns
    -------
    Draft
        The files of each section, and what must be put right before tracking.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "log.csv").write_text("time,power\\n2024-06-01 12:00,900\\n2024-06-01 12:10,950")
    ...     init_campaign(folder, Path(folder, "campaign.toml")).files
    {'scada': ['log.csv']}
    """
    output, given = Path(output), _data_files(files, settings)
    if output.suffix.lower() != ".toml":
        raise OutputError(output, "settings are recognised by the ending .toml", "Give a name that has it")
    refuse_overwriting(output, ())
    if output.exists() and not overwrite:
        raise OutputError(output, "the file exists", "Choose another name, or give `overwrite=True`")
    found = inspect_files(given, settings, table, progress=progress)
    values = _drafted(found, settings, table, given, output)
    to_do = list(_to_do(found, values))
    with atomic_output(output) as temporary:
        temporary.write_text("\n".join(_lines(found, values, to_do)) + "\n", encoding="utf-8")
    return Draft(
        output=str(output),
        files={section: values[section]["files"] for section in _paths_by_section(found)},
        to_do=to_do,
        unreadable_files=found.unreadable_files,
    )


class DraftedSettings(NamedTuple):
    """Settings for some data files, with what `init` would say of them."""

    settings: Settings
    has_diameter: bool
    """False only for logs without a layout, whose `rotor_diameter` is a stand-in that nothing may use."""
    to_do: list[str]
    """What a settings file would have to put right."""
    unreadable_files: list[UnreadableFile]
    """Files that should hold data and cannot be read, and those named singly that hold none."""


def draft_settings(
    files: Files,
    settings: Mapping[str, object] | None = None,
    table: Mapping[str, object] | None = None,
    *,
    progress: bool = False,
    without: Collection[Path] = (),
) -> DraftedSettings:
    """The settings that `init_campaign` would write for these data files, whose arguments it shares.

    The paths in them are absolute, and none is among `without`. Raises InputError if no file holds
    measurements, and SettingsError if scans, planes or a layout need a rotor diameter that nothing gives.
    """
    given = _data_files(files, settings)
    kept = [path for path in expand_files(given) if path.resolve() not in without]
    found = inspect_files(kept, settings, table, progress=progress)
    values = _drafted(found, settings, table, given, None)
    has_diameter = "rotor_diameter" in values.get("turbine", {})
    to_do = [task for task in _to_do(found, values) if not task.startswith(("Unreadable", "Set rotor_d"))]
    if not has_diameter:
        # Of a layout with several sizes, any serves: its turbines keep their own.
        sizes = found.layouts[0].rotor_diameters if len(found.layouts) == 1 else []
        on_nacelle = (
            (found.scans and "ground_position" not in values["lidar"]) or found.planes or found.forward_lidar
        )
        if on_nacelle or (not sizes and (found.scans or found.layouts)):
            raise SettingsError(None, "no file gives the rotor diameter", "Give `rotor_diameter=` in m")
        has_diameter = bool(sizes)
        values = merge_settings(values, {"turbine": {"rotor_diameter": max(sizes, default=1.0)}})
    named = set(map(Path, given))
    strays = [
        InputError(file, "it holds no scans, planes, layout or log in a known format", "Give it to `inspect`")
        for file in found.other
        if Path(file) in named
    ]
    for error in strays:
        warn(f"left out {error}")
    unreadable = found.unreadable_files + as_listed(strays)
    return DraftedSettings(settings_from(values, None), has_diameter, to_do, unreadable)


def _data_files(files: Files, settings: Mapping[str, object] | None) -> list[str]:
    given = sort_given(files, settings)
    if given.campaign:
        raise SettingsError(given.campaign, "these are settings already", "Give data files or their folder")
    return given.files


def _drafted(
    found: Inspection,
    settings: Mapping[str, object] | None,
    table: Mapping[str, object] | None,
    given: Sequence[str],
    output: Path | None,
) -> dict[str, Any]:
    """The settings, nested as in their file, with paths that count from `output` if there is one."""

    def located(name: str | Path) -> str:
        return _relative(str(name), output) if output else str(Path(name).absolute())

    paths = _paths_by_section(found)
    if not paths:
        file, kind = [
            *((each.file, "a result") for each in found.results),
            *((each.file, "a layout") for each in found.layouts),
            *((each, "a stop log") for each in found.stop_logs),
        ][0]
        raise InputError(file, f"this is {kind}", "Give the files that were measured")
    values = merge_settings({}, settings or {})
    if found.forward_lidar and not found.scans:  # What was said of the lidar is meant for this one.
        values["forward_lidar"] = values.pop("lidar", {}) | values.get("forward_lidar", {})
    for section, own in paths.items():
        names = list(map(located, _shortest_names(section, own, given, found, output) if output else own))
        keys = table_keys(table or {}, section) if section in ("mast", "scada") else {}
        values[section] = {"files": names, **values.get(section, {}), **keys}
    if len(found.layouts) == 1:
        layout = found.layouts[0]
        sizes = {"rotor_diameter": layout.rotor_diameters, "hub_height": layout.hub_heights}
        told = {key: each[0] for key, each in sizes.items() if len(each) == 1}
        values = merge_settings({"farm": {"layout": located(layout.file)}, "turbine": told}, values)
    if found.stop_logs:
        stops = list(map(located, found.stop_logs))
        values = merge_settings({"filters": {"stop_logs": stops}}, values)
    if found.scans and "mast" in paths and "hub_height" not in values.get("turbine", {}):
        values["inflow"] = {"source": "scan", **values.get("inflow", {})}
    return values


def _paths_by_section(found: Inspection) -> dict[str, list[Path]]:
    files = {
        "lidar": [file for series in found.scans for file in series.files],
        "forward_lidar": [file for series in found.forward_lidar for file in series.files],
        "planes": [] if found.scans else [planes.file for planes in found.planes],
        **{kind: [table.file for table in found.tables if table.kind == kind] for kind in ("mast", "scada")},
    }
    return {section: list(map(Path, names)) for section, names in files.items() if names}


def _shortest_names(
    section: str, own: Sequence[Path], given: Sequence[str], found: Inspection, output: Path
) -> Iterator[str]:
    """Folders and patterns where they find just these files, so that files which arrive later are found."""
    left = {path.resolve(): path for path in own}
    harmless = {*left, *(Path(each.file).resolve() for each in found.unreadable_files)}
    if section == "lidar":  # whose reader passes over an instrument's logs and other strays
        harmless |= {Path(file).resolve() for file in found.other}
    # The folder of the settings file will gather results.
    folders = [name for name in given if not output.resolve().is_relative_to(Path(name).resolve())]
    families = [family for family in name_families(own).values() if len(family) >= _FILES_FOR_A_PATTERN]
    for name in [
        *(name for name in folders if not Path(name).is_file() or named_like_archive(name)),
        *map(_pattern, families),
    ]:
        matches = {path.resolve() for path in expand_files(name)}
        if matches <= harmless and matches & left.keys():
            left = {key: path for key, path in left.items() if key not in matches}
            yield name
    yield from map(str, left.values())


def _pattern(family: Sequence[Path]) -> str:
    folder = Path(os.path.commonpath([path.parent for path in family]))
    rest = re.sub(r"\d+(?=[^.]*\.|[^.]*/)", "*", glob.escape(family[0].relative_to(folder).as_posix()))
    return str(Path(glob.escape(str(folder))) / re.sub(r"\*(?:[-_ ]\*)+", "*", rest))


def _relative(name: str, output: Path) -> str:
    """From the settings file's folder, unless the two have nothing in common."""
    path, folder = Path(name).expanduser().absolute(), output.parent.resolve()
    path = path.parent.resolve() / path.name
    near = path.parts[:2] == folder.parts[:2]
    return (Path(os.path.relpath(path, folder)) if near else path).as_posix()


def _to_do(found: Inspection, values: Mapping[str, Any]) -> Iterator[str]:
    turbine = values.get("turbine", {})
    if "rotor_diameter" not in turbine:
        yield "Set rotor_diameter under [turbine], or give it to `track`."
    if found.scans and "mast" in values and "hub_height" not in turbine:
        yield 'To use the mast, set hub_height under [turbine] and remove source = "scan" under [inflow].'
    turbines = sorted({name for table in found.tables for name in table.turbines})
    if len(turbines) > 1 and not (found.layouts and "ground_position" in values.get("lidar", {})):
        ground = " For a lidar on the ground, set ground_position instead." * bool(
            found.scans and found.layouts
        )
        if found.scans or found.planes or found.forward_lidar:
            yield f"Set turbine under [scada] to one of {', '.join(turbines)}.{ground}"
    if len(found.layouts) > 1:
        yield f"Set layout under [farm] to one of {', '.join(each.file for each in found.layouts)}."
    # Stares and wind profiles beside a usable scan do no harm.
    usable = [series for series in found.scans if series.pattern.snapshots]
    for series in usable or found.scans:
        yield from (f"{Path(series.files[0]).name}: {problem}" for problem in series.problems)
    for forward in found.forward_lidar:
        yield from (f"{Path(forward.files[0]).name}: {problem}" for problem in forward.problems)
    if any("gate_length" in note for series in usable for note in series.notes):
        yield "Set gate_length under [lidar]: the files do not record it."
    for planes in [] if found.scans else found.planes[:1]:
        yield from (f"{Path(planes.file).name}: {problem}" for problem in planes.problems)
    if unreadable := found.unreadable_files:
        yield f"Unreadable files: {len(unreadable)}, first {unreadable[0].file}. `inspect` says why."
    yield from [note for each in found.scans for note in each.notes if tells_of_damage(note)][:1]
    if found.scans and found.planes:
        yield "The planes were left out: they need a settings file of their own."
    yield from (f"There are no {lack}." for lack in found.missing if "at the time of the scans" in lack)


def _lines(found: Inspection, values: Mapping[str, Any], to_do: Sequence[str]) -> Iterator[str]:
    yield from _comment(
        "Settings for waketrack. Paths are relative to this file; an unknown key is an error."
    )
    yield from _comment("A key behind # is not set, and its value is only an example.")
    for task in to_do:
        yield from _comment(f"TO DO: {task}")
    yield f"\nformat_version = {Settings.model_fields['format_version'].default}"
    unused = {"lidar" if "planes" in values and "files" in values["planes"] else "planes", "forward_lidar"}
    if found.forward_lidar and not (found.scans or found.planes):
        unused |= {"lidar", "tracking"}
    for section in (name for name in {**_OFFERED, **values} if name not in unused or name in values):
        own, fields = values.get(section, {}), Settings.model_fields[section].annotation.model_fields  # type: ignore[union-attr]
        offered = _OFFERED.get(section, {}) | _offered_for(section, found)
        yield f"\n[{section}]"
        for fact in _facts(section, found):
            yield from _comment(fact)
        for key in sorted({**offered, **own}, key=lambda key: key != "files"):
            if key != "files":
                yield from _comment(fields[key].description.replace("`", ""))
            yield f"{key} = {_toml(own[key])}" if key in own else f"# {key} = {_toml(offered[key])}"


def _offered_for(section: str, found: Inspection) -> dict[str, Any]:
    """Keys that these files call for, and examples that fit them."""
    if section == "turbine" and (found.scans or found.planes):
        return {"thrust_curve": [[4.0, 0.82], [9.0, 0.78], [12.0, 0.5], [16.0, 0.19], [25.0, 0.05]]}
    if section == "lidar" and found.scans:
        # A tilt moves the cut through the wake up or down, which veer turns into an angle.
        keys = {"pitch_offset": 0.0, "roll_offset": 0.0}
        # The reader and the check of the sweeps ask for these by name.
        notes = " ".join(note for series in found.scans for note in series.notes)
        return keys | {key: value for key, value in _ASKED_FOR.items() if key in notes}
    if section == "forward_lidar" and any(
        "beams =" in " ".join(each.problems) for each in found.forward_lidar
    ):
        return {"beams": {"0": [-15, 5], "1": [15, 5], "2": [-15, -5], "3": [15, -5]}}
    if section == "tracking":
        return next(({"stations": series.stations} for series in found.scans if series.stations), {})
    turbines = [name for table in found.tables if table.kind == section for name in table.turbines]
    return {"turbine": turbines[0]} if turbines else {}


def _facts(section: str, found: Inspection) -> Iterator[str]:
    for series in found.scans if section == "lidar" else ():
        span = f"{series.start:%Y-%m-%d %H:%M} to {series.end:%Y-%m-%d %H:%M} UTC"
        count = f"{len(series.files):,} file{'s' * (len(series.files) > 1)}"
        yield f"{series.format}, {count}, {span}: {series.pattern}."
        yield from [f"The azimuth {azimuth_note(series)}."] * any(series.azimuth_corrections)
        if {"pitch", "roll"} & set(series.variables):
            yield "The files record the inclinometer's pitch and roll."
        yield from (f"Serves {line}." for line in describe_served(series.served))
    yield from (f"The files show {each.shows}." for each in found.forward_lidar if section == "forward_lidar")
    for table in [table for table in found.tables if table.kind == section][:1]:
        sources = (
            name if name == column else f"{name} from {column!r}" for name, column in table.columns.items()
        )
        yield f"Read: {', '.join(sources)}. Time zone: {table.time_zone or 'none stated, so UTC'}."


def _comment(text: str) -> list[str]:
    printable = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(
        printable, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isidentifier() else _toml(key)} = {_toml(item)}" for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        items = list(map(_toml, value))
        short = sum(map(len, items)) < _WIDTH - 20
        return f"[{', '.join(items)}]" if short else "[\n" + "".join(f"    {item},\n" for item in items) + "]"
    # JSON writes text, numbers and truth values as TOML does.
    return json.dumps(value, ensure_ascii=False, default=str)
