"""`waketrack wake`."""

from pathlib import Path
from textwrap import TextWrapper
from typing import TYPE_CHECKING, Annotated

import typer

from waketrack.cli.output import FigureOption, JsonOption, show, with_flags
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    from waketrack.wake.statistics.results import WakeStatistics

app = typer.Typer()

JSON_OUTPUTS = {"wake": "waketrack.wake.statistics.results:WakeStatistics"}

_WIDTH = 110
_BY = (
    "Group by misalignment, wind_speed, turbulence, shear, a variable of the result, or a column of SCADA, "
    "the mast or --table. Add =WIDTH or =EDGE,EDGE,... for the bins. May be repeated."
)


@app.command()
def wake(
    result: Annotated[Path, typer.Argument(metavar="WAKE.NC", help="A result of `waketrack track`.")],
    by: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_BY)] = None,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own columns, with times.")] = None,
    turbine: Annotated[
        str | None, typer.Option(metavar="NAME", help="One turbine of a ground lidar's result.")
    ] = None,
    turbulence: Annotated[
        str | None, typer.Option(metavar="NUMBER|COLUMN", help="Ambient turbulence intensity, such as 0.08.")
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="DEGREES|COLUMN", help="Misalignment by another instrument, for the deflection."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Folder for tables, netCDF and figures; or one .nc or .csv file."
        ),
    ] = None,
    figure: FigureOption = None,
    fields: Annotated[
        bool, typer.Option("--fields", help="Read the scans again, and write mean and variance fields.")
    ] = False,
    resolution: Annotated[
        float,
        typer.Option(metavar="D", help="Shortest half-wavelength across the wake that the fields keep."),
    ] = 0.5,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Measure the wake's recovery, growth, deflection and meandering, and fit the Gaussian model."""
    from waketrack.campaign.wake import analyse_wake

    found = analyse_wake(
        result,
        _grouping(by or []),
        table=table,
        turbine=turbine,
        turbulence=_number_or_name(turbulence),
        reference=_number_or_name(reference),
        output=output,
        figure=figure,
        fields=fields,
        resolution=resolution,
        progress=not quiet,
    )
    show(found, "" if as_json else _summary(found), as_json)


def _grouping(options: list[str]) -> dict[str, list[float] | None]:
    """Each name with its bins.

    >>> _grouping(["shear,turbulence", "wind_speed=4,8,12"])
    {'shear': None, 'turbulence': None, 'wind_speed': [4.0, 8.0, 12.0]}
    """
    grouping: dict[str, list[float] | None] = {}
    for option in options:
        name, has_bins, bins = option.partition("=")
        if not has_bins:
            # A heading such as "Power, Maximum" has a space after its comma.
            grouping |= dict.fromkeys([name] if ", " in name else name.split(","))
            continue
        try:
            grouping[name] = [float(each) for each in bins.split(",")]
        except ValueError:
            remedy = "Write a width as in wind_speed=2, or edges as in wind_speed=4,8,12"
            raise SettingsError(None, f"--by {option} has bins that are no numbers", remedy) from None
    return grouping


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _summary(found: "WakeStatistics") -> str:
    from waketrack.core.formatting import with_interval
    from waketrack.report import statistics_tables as text

    parts = []
    for group in found.groups:
        rows = text.findings(group) + text.model_lines(group)
        heading = f"{group.label}: {group.blocks} block{'s' * (group.blocks != 1)}"
        parts += ["\n".join([heading, *(_wrapped(f"{name:<31}{value}", 33) for name, value in rows)])]
        parts += [str(text.station_table(group))]
    parts[-1] += "\n" + "* In the meandering frame. " * bool(found.details["meandering_depth"].count())
    parts[-1] += "Widths are a Gaussian's standard deviation, and deflection is to the left."
    if found.deflection_slopes:
        last = found.deflection_slopes[-1]
        slope = with_interval(last.slope, last.slope_interval, "+.4f", " D")
        parts.append(f"Deflection per degree of misalignment at {last.station:g} D: {slope}")
    notes = [f"Deflections count from the wind's direction by {found.deflection_reference}."]
    notes = notes * bool(found.deflection_reference) + found.notes
    for title, lines in (("Not determined", text.reasons(found)), ("Notes", notes), ("Written", found.files)):
        if lines:
            parts.append("\n".join([title, *(_wrapped(line, 4) for line in lines)]))
    return "\n\n".join(parts)


def _wrapped(line: str, indent: int) -> str:
    wrapper = TextWrapper(_WIDTH, "  ", " " * indent, break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(with_flags(line))
