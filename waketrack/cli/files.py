"""Commands that look at and convert input files."""

from pathlib import Path
from typing import Annotated, Any

import typer

from waketrack.cli.output import EXIT_FILES_UNREADABLE, JsonOption, show
from waketrack.cli.table_options import table_flags
from waketrack.cli.track import SetOption, named_values, overrides_from

app = typer.Typer()

JSON_OUTPUTS = {
    "inspect": "waketrack.intake.inspect:Inspection",
    "convert": "waketrack.intake.convert:Conversion",
    "init": "waketrack.intake.init:Draft",
}


def _files(text: str) -> Any:
    return typer.Argument(metavar="FILES", help=text)


def _lidar_flag(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Reading lidar files")


_Names = Annotated[
    list[str] | None,
    _lidar_flag(
        "--name", "VARIABLE=NAME", "A variable's name in the files: radial_velocity=RWS. Repeatable."
    ),
]
_Units = Annotated[
    list[str] | None, _lidar_flag("--unit", "VARIABLE=UNIT", "A variable's true unit: range=km. Repeatable.")
]
_GateLength = Annotated[
    float | None,
    _lidar_flag("--gate-length", "M", "Gate length in m, for files that only number their gates."),
]
_Diameter = Annotated[float | None, typer.Option("--diameter", metavar="M", help="Rotor diameter in m.")]
_HubHeight = Annotated[float | None, typer.Option(metavar="M", help="Hub height in m.")]
_GroundPosition = Annotated[
    tuple[float, float, float] | None,
    typer.Option(metavar="EAST NORTH HEIGHT", help="Of a lidar on the ground, in the layout's coordinates."),
]


@app.command()
@table_flags
def inspect(
    files: Annotated[
        list[str], _files("Any data files, folders, archives or globs, results, or a campaign.toml.")
    ],
    table: dict[str, Any],
    rotor_diameter: _Diameter = None,
    hub_height: _HubHeight = None,
    ground_position: _GroundPosition = None,
    names: _Names = None,
    units: _Units = None,
    gate_length: _GateLength = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say what files hold, what pattern the scans follow, and what is missing to track them."""
    from waketrack.intake.inspect import inspect_files

    lidar = _lidar_keys(names, units, gate_length, table.get("day_first"))
    lidar["ground_position"] = ground_position
    settings = _settings(assignments, lidar, rotor_diameter=rotor_diameter, hub_height=hub_height)
    _finish(inspect_files(files, settings, table, progress=True), as_json)


@app.command()
def convert(
    files: Annotated[
        list[str], _files("Lidar files, folders, archives or globs, or a campaign.toml that names them.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The netCDF file to write.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="First time to write; UTC unless it names a zone.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="First time not to write; UTC unless it names a zone.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Stop at an unreadable or damaged file.")] = False,
    names: _Names = None,
    units: _Units = None,
    gate_length: _GateLength = None,
    day_first: Annotated[
        bool | None, _lidar_flag("--day-first/--month-first", "", "How to read 01/02/2024 in a CSV file.")
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Join lidar files of any format into one netCDF file, with their values as recorded."""
    from waketrack.intake.convert import convert_scans

    settings = _settings(assignments, _lidar_keys(names, units, gate_length, day_first))
    _finish(
        convert_scans(files, output, settings, start=start, end=end, strict=strict, progress=True), as_json
    )


@app.command()
@table_flags
def init(
    files: Annotated[
        list[str], _files("Lidar, plane, mast and SCADA files, folders, archives or globs, in any order.")
    ],
    table: dict[str, Any],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path(
        "campaign.toml"
    ),
    rotor_diameter: _Diameter = None,
    hub_height: _HubHeight = None,
    ground_position: _GroundPosition = None,
    overwrite: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    names: _Names = None,
    units: _Units = None,
    gate_length: _GateLength = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a commented campaign.toml for these files."""
    from waketrack.intake.init import init_campaign

    lidar = _lidar_keys(names, units, gate_length, table.get("day_first"))
    lidar["ground_position"] = ground_position
    settings = _settings(assignments, lidar, rotor_diameter=rotor_diameter, hub_height=hub_height)
    _finish(init_campaign(files, output, settings, table, overwrite=overwrite, progress=True), as_json)


def _settings(
    assignments: list[str] | None, lidar: dict[str, Any], **turbine: float | None
) -> dict[str, Any]:
    """The flags, nested as in the settings file, over the values of --set."""
    from waketrack.io.settings_file import merge_settings

    names = dict(lidar["names"] or {})
    planes = {key: names.pop(key) for key in "uvwxyz" if key in names}
    flags = {"turbine": turbine, "lidar": lidar | {"names": names or None}}
    return merge_settings(
        overrides_from(assignments), flags | ({"planes": {"names": planes}} if planes else {})
    )


def _lidar_keys(
    names: list[str] | None, units: list[str] | None, gate_length: float | None, day_first: bool | None
) -> dict[str, Any]:
    return {
        "names": named_values(names, "--name", "radial_velocity=RWS") or None,
        "units": named_values(units, "--unit", "range=km") or None,
        "gate_length": gate_length,
        "day_first": day_first,
    }


def _finish(result: Any, as_json: bool) -> None:
    show(result, result.summary(), as_json)
    if result.unreadable_files or getattr(result, "damaged_files", None):
        raise typer.Exit(EXIT_FILES_UNREADABLE)
