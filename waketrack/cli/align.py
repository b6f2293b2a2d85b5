"""`waketrack align`, and the text about a ground lidar's turbines."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from waketrack.cli.output import JsonOption, show

if TYPE_CHECKING:
    from waketrack.campaign.summary import TurbineSummary
    from waketrack.lidar.alignment import Alignment

app = typer.Typer()

JSON_OUTPUTS = {"align": "waketrack.lidar.alignment:Alignment"}


@app.command()
def align(
    settings: Annotated[Path, typer.Argument(metavar="CAMPAIGN.TOML", help="Settings that name a layout.")],
    targets: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="More known targets, such as masts, listed like a layout."),
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the echoes on the layout (.png, .svg or .pdf).")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Any setting, as lidar.pitch_offset=0.3. Repeatable."
        ),
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Find the lidar's north offset and position from the echoes of towers."""
    from waketrack.campaign.align import align_lidar
    from waketrack.cli.track import overrides_from  # which imports this module
    from waketrack.io.settings_file import load_settings

    found = align_lidar(
        load_settings(settings, overrides_from(assignments)), targets=targets, progress=not quiet
    )
    if figure:
        from waketrack.report.ground_figures import plot_alignment
        from waketrack.report.style import save_figure

        save_figure(plot_alignment(found), figure)
    show(found, describe_alignment(found, figure), as_json)


def describe_alignment(found: "Alignment", figure: Path | None) -> str:
    """The alignment as a few lines of text."""
    rows = {"Azimuth offset": f"{found.azimuth_offset:+.2f} +- {found.azimuth_offset_error:.2f} deg"}
    if found.ground_position and found.ground_position_error:
        (east, north, _), (east_error, north_error) = found.ground_position, found.ground_position_error
        rows["Position"] = (
            f"east {east:.0f} +- {east_error:.0f} m, north {north:.0f} +- {north_error:.0f} m: "
            + ("not where the settings put it" if found.position_wrong else "as in the settings")
        )
    used = [each.name for each in found.targets if each.used]
    rows["Targets"] = ", ".join(used) + f"; {found.other_echoes} other echoes" * bool(found.other_echoes)
    rows["Figure"] = str(figure or "add --figure echoes.png to see the echoes on the layout")
    verdict = found.contradiction or (
        "The echoes agree with the settings."
        if found.settings_lines
        else "The echoes cannot check the mounting yet."
    )
    parts = [
        verdict.replace(" `waketrack align` gives the lines for the settings.", ""),
        "\n".join(f"{name:<16}{text}" for name, text in rows.items()),
        found.note,
        found.settings_lines and "\n".join(["For the settings:", "[lidar]", *found.settings_lines]),
    ]
    return "\n\n".join(filter(None, parts))  # type: ignore[arg-type]


def describe_turbines(turbines: Sequence["TurbineSummary"]) -> dict[str, str]:
    """A row of `waketrack track`'s text for each turbine in view, and one for all others."""
    rows, unseen = {}, []
    for each in turbines:
        if set(each.block_status) == {"out_of_view"}:
            unseen.append(each.turbine)
            continue
        text = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in each.block_status.items())
        if each.wake_direction is not None:
            error = f"standard error {each.wake_direction_error:.1f} in a block"
            found = f"wake from {each.wake_direction:.1f} deg, {error}"
            if each.misalignment is not None:
                found += f"; misalignment {each.misalignment:+.1f} deg, +- {each.north_error:.1f} from north"
            text = f"{found}; {text}"
        rows[f"{each.turbine} "] = text
    return rows | ({"Out of view": ", ".join(unseen)} if unseen else {})
