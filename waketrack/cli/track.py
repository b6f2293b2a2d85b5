"""`waketrack track`."""

import tomllib
from collections.abc import Sequence
from enum import StrEnum
from functools import reduce
from math import ceil, log10
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.align import describe_turbines
from waketrack.cli.output import EXIT_FILES_UNREADABLE, JsonOption, show
from waketrack.core.errors import SettingsError, warn

if TYPE_CHECKING:
    from waketrack.campaign.track import TrackSummary

app = typer.Typer()

JSON_OUTPUTS = {"track": "waketrack.campaign.track:TrackSummary"}

_PLANE_NAMES = ("u", "v", "w", "x", "y", "z")
_STATIONS_SHOWN = 12
_SET = "lidar.flip_sign=true"


class Method(StrEnum):
    joint = "joint"
    published = "published"


class TemplateChoice(StrEnum):
    single = "single"
    double = "double"


class Solver(StrEnum):
    compiled = "compiled"
    scipy = "scipy"


def _setting(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=text, rich_help_panel="Settings (these win over the file)"
    )


def _running(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="Running")


WorkersOption = Annotated[
    int | None, _running("--workers", "N", "Most processes to use; all cores if not given.")
]
SchedulerOption = Annotated[str | None, _running("--scheduler", "ADDRESS", "Run on this dask scheduler.")]
StrictOption = Annotated[bool, _running("--strict", None, "Stop at an unreadable or damaged file.")]
_ZONE = "in UTC unless it has an offset such as +01:00"
StartOption = Annotated[str | None, typer.Option(metavar="TIME", help=f"First time to use, {_ZONE}.")]
EndOption = Annotated[str | None, typer.Option(metavar="TIME", help=f"First time not to use, {_ZONE}.")]
SetOption = Annotated[
    list[str] | None, _setting("--set", "KEY=VALUE", f"Any setting, as {_SET}. Repeatable.")
]
QuietOption = Annotated[bool, _running("--quiet", None, "Show no progress.")]


@app.command()
def track(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILES", help="A campaign.toml, or scan or plane files, folders or globs."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The result file (netCDF).")],
    start: StartOption = None,
    end: EndOption = None,
    method: Annotated[Method | None, _setting("--method", None, "For scans, joint if none is named.")] = None,
    template: Annotated[
        TemplateChoice | None, _setting("--template", None, "Gaussian for each snapshot.")
    ] = None,
    diameter: Annotated[float | None, _setting("--diameter", "M", "Rotor diameter in m.")] = None,
    hub_height: Annotated[float | None, _setting("--hub-height", "M", "Hub height in m.")] = None,
    thrust: Annotated[float | None, _setting("--thrust-coefficient", "CT", "Thrust coefficient.")] = None,
    stations: Annotated[str | None, _setting("--stations", "D,D,...", "Distances in diameters.")] = None,
    position: Annotated[str | None, _setting("--position", "X,Y,Z", "The lidar's position in m.")] = None,
    azimuth_offset: Annotated[
        float | None, _setting("--azimuth-offset", "DEGREES", "Added to the azimuths to make 0 downstream.")
    ] = None,
    probe_length: Annotated[float | None, _setting("--probe-length", "M", "Probe length in m.")] = None,
    cnr_min: Annotated[float | None, _setting("--cnr-min", "DB", "Lowest CNR kept, in dB.")] = None,
    cnr_max: Annotated[float | None, _setting("--cnr-max", "DB", "Highest CNR kept, in dB.")] = None,
    block_minutes: Annotated[float | None, _setting("--block-minutes", "N", "Length of a block.")] = None,
    centre_bound: Annotated[
        float | None, _setting("--centre-bound", "D", "Largest centre offset in diameters.")
    ] = None,
    solver: Annotated[Solver | None, _setting("--solver", None, "scipy is slow, for checking.")] = None,
    mast: Annotated[list[str] | None, _setting("--mast", "FILE", "Mast file or glob. Repeatable.")] = None,
    scada: Annotated[list[str] | None, _setting("--scada", "FILE", "SCADA file or glob. Repeatable.")] = None,
    gate_length: Annotated[
        float | None, _setting("--gate-length", "M", "For files that only number their gates.")
    ] = None,
    names: Annotated[
        list[str] | None, _setting("--name", "VARIABLE=NAME", "A variable's name in the files. Repeatable.")
    ] = None,
    units: Annotated[
        list[str] | None, _setting("--unit", "VARIABLE=UNIT", "A variable's true unit. Repeatable.")
    ] = None,
    assignments: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    strict: StrictOption = False,
    quiet: QuietOption = False,
    as_json: JsonOption = False,
) -> None:
    """Track the wake in lidar scans or planes, and write centres, paths and misalignment.

    The same command resumes a stopped run, and after new files arrive it does only the new work.
    """
    flags: dict[str, dict[str, Any]] = {
        "turbine": {"rotor_diameter": diameter, "hub_height": hub_height, "thrust_coefficient": thrust},
        "lidar": {
            "position": _numbers(position, "--position"),
            "azimuth_offset": azimuth_offset,
            "probe_length": probe_length,
            "cnr_min": cnr_min,
            "cnr_max": cnr_max,
            "gate_length": gate_length,
            "units": named_values(units, "--unit", "range=km") or None,
        },
        "tracking": {
            "method": method and method.value,
            "template": template and template.value,
            "solver": solver and solver.value,
            "stations": _numbers(stations, "--stations"),
            "block_minutes": block_minutes,
            "centre_bound": centre_bound,
        },
        "mast": {"files": mast or None},
        "scada": {"files": scada or None},
    }
    given = named_values(names, "--name", "radial_velocity=RWS")
    flags["lidar"]["names"] = {key: name for key, name in given.items() if key not in _PLANE_NAMES}
    flags["planes"] = {"names": {key: name for key, name in given.items() if key in (*_PLANE_NAMES, "time")}}

    # Late, so that --help stays quick.
    from waketrack.campaign.track import track_campaign
    from waketrack.inputs.given import tracking_settings
    from waketrack.io.settings_file import merge_settings

    settings = tracking_settings(files, merge_settings(overrides_from(assignments), flags), output)
    try:
        summary = track_campaign(
            settings,
            output,
            start=start,
            end=end,
            workers=workers,
            scheduler=scheduler,
            strict=strict,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        typer.echo("Finished chunks are kept, and the same command resumes.", err=True)
        raise
    asked = settings.tracking.method if "method" in settings.tracking.model_fields_set else None
    if summary.kind == "planes" and asked == "joint":
        warn(
            "The joint method fits a lidar's beams and does not apply to planes. Each plane got a Gaussian "
            "of its own, and the angle is that of a line through their centres."
        )
    show(summary, describe(summary), as_json)
    if summary.unreadable_files or summary.damaged_files:
        raise typer.Exit(EXIT_FILES_UNREADABLE)


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        remedy = "Give numbers with commas between them, as 0.6,1,1.4"
        raise SettingsError(None, f"{flag} {text} is not a list of numbers", remedy) from None


def named_values(pairs: list[str] | None, flag: str, example: str) -> dict[str, str]:
    """The values of a flag that is given as NAME=VALUE, any number of times."""
    for pair in pairs or ():
        if "=" not in pair:
            raise SettingsError(None, f"{flag} {pair} has no =", f"Write it as {flag} {example}")
    return {key.strip(): value for key, _, value in (pair.partition("=") for pair in pairs or ())}


def overrides_from(assignments: list[str] | None) -> dict[str, Any]:
    """The values of `--set`, nested as in the settings file.

    >>> overrides_from(["lidar.flip_sign=true", "scada.turbine=T2"])
    {'lidar': {'flip_sign': True}, 'scada': {'turbine': 'T2'}}
    """
    from waketrack.io.settings_file import merge_settings

    return reduce(
        merge_settings, map(_assignment, named_values(assignments, "--set", _SET).items()), dict[str, Any]()
    )


def _assignment(pair: tuple[str, str]) -> dict[str, Any]:
    """A dotted key and its value, nested as in the settings file. What is no TOML value is text."""
    key, text = pair
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        value = text
    return dict(reduce(lambda inner, name: {name: inner}, reversed(key.split(".")), value))


def describe(summary: "TrackSummary") -> str:
    """The summary as a few lines of text."""
    failed = [
        f"{count} {name.replace('_', ' ')}" for name, count in summary.block_status.items() if name != "good"
    ]
    faulty = {"damaged": summary.damaged_files, "unreadable": summary.unreadable_files}
    rows = {
        "Files": f"{summary.files} read"
        + "".join(f", {len(files)} {how}" for how, files in faulty.items() if files),
        "Period": f"{summary.start:%Y-%m-%d %H:%M} to {summary.end:%Y-%m-%d %H:%M} UTC",
        "Snapshots": f"{summary.snapshots:,}, {summary.tracked_share:.0%} tracked ({summary.method} method)",
        "Blocks": f"{summary.good_blocks:,} of {summary.blocks:,} good"
        + f" ({', '.join(failed)})" * bool(failed),
        "Stations": _row(summary.stations, ".4g") + " D",
        "Mean y": _row(summary.path_y, ".1f") + " m",
        "Mean z": _row(summary.path_z, ".1f") + " m",
    }
    if summary.wake_angle is not None and summary.misalignment is not None:
        spread = summary.misalignment_spread
        rows["Wake angle"] = f"{summary.wake_angle:+.1f} deg, mean of the good blocks"
        rows["Misalignment"] = f"{summary.misalignment:+.1f} deg" + (
            "" if spread is None else f", with a standard deviation of {spread:.1f} from block to block"
        )
    if summary.kind == "planes":
        rows = _for_planes(rows, summary)
    if summary.turbines:
        rows = {name: rows[name] for name in ("Files", "Period")} | describe_turbines(summary.turbines)
    if summary.alignment and summary.alignment.contradiction:
        rows = {"Check first": summary.alignment.contradiction} | rows
    if summary.chunks_reused:
        rows["Chunks"] = f"{summary.chunks_reused} of {summary.chunks} kept from an earlier run"
    rows["Result"] = summary.output
    return "\n".join(f"{name:<14}{text}" for name, text in rows.items())


def _for_planes(rows: dict[str, str], summary: "TrackSummary") -> dict[str, str]:
    """The rows of a summary, with what the angles are measured from and without what planes lack."""
    from waketrack.io.results import open_result
    from waketrack.wake.provenance import settings_of

    result = open_result(summary.output, snapshots=False)
    settings = settings_of(result)
    diameter, wind = settings.turbine.rotor_diameter, settings.planes.frame == "wind"
    misalignment = rows.pop("Misalignment", None)
    rows.pop("Wake angle", None)
    if summary.start.year == 1970:  # They have no date, or count seconds.
        del rows["Period"]
    if len(summary.stations) == 1:
        rows["Blocks"] = f"{summary.blocks:,}; an angle needs more than one station"
    shown = slice(None, None, ceil(len(summary.stations) / _STATIONS_SHOWN))
    # A thousandth of the rotor: 0.1 m behind a turbine, 0.1 mm behind a model of one.
    metres = f"z.{max(1, round(3 - log10(diameter)))}f"
    rows["Stations"] = _row(summary.stations[shown], ".4g") + " D"
    rows["Stations"] += f", of {len(summary.stations)} in all" * (shown.step > 1)
    for name, path in (("Mean y", summary.path_y), ("Mean z", summary.path_z)):
        rows[name] = _row(path[shown], metres) + " m"
    if all(z is None for z in summary.path_z):
        del rows["Mean z"]
    if wind:
        rows["Deflection"] = _row([y and y / diameter for y in summary.path_y[shown]], "z.3f") + " D"
    if summary.wake_angle is not None:
        axis = "the wind" if wind else "the planes' x axis"
        rows["Wake angle"] = f"{summary.wake_angle:+z.1f} deg from {axis}"
        rows["Wake angle"] += f", standard error {float(result['wake_angle_error'].median()):.1f}"
        rows["Wake angle"] += " in a block" * (summary.good_blocks > 1)
    if wind and settings.planes.misalignment is None:
        rows["Misalignment"] = "not shown by planes in the wind's frame"
    elif wind:
        rows["Misalignment"] = f"{settings.planes.misalignment:+.1f} deg, as stated"
    elif misalignment:
        error = float(result["misalignment_error"].median())
        rows["Misalignment"] = f"{misalignment}, standard error {error:.1f}" + " in a block" * (
            summary.good_blocks > 1
        )
        rows["Frame"] = "x is taken as the rotor's axis; if it runs with the wind, set planes.frame=wind"
    return rows


def _row(values: Sequence[float | None], form: str) -> str:
    return " ".join(f"{'-' if value is None else format(value, form):>6}" for value in values)
