"""`waketrack view`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from waketrack.cli.files import _Diameter, _GateLength, _lidar_keys, _Names, _Units
from waketrack.cli.output import JsonOption, show
from waketrack.cli.track import SetOption, overrides_from
from waketrack.core.errors import SettingsError

app = typer.Typer()

JSON_OUTPUTS = {"view": "waketrack.view.explorer:ViewSummary"}


def _to_file(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="To a file instead")


@app.command()
def view(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILES", help="A result; or lidar files, folders, globs or a campaign.toml."),
    ],
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Where to start; UTC unless it names a zone.")
    ] = None,
    turbine: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose wake, of a ground lidar.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the default browser.")] = True,
    figure: Annotated[
        Path | None, _to_file("--figure", "FILE", "Draw the block at --time (.png, .svg, .pdf).")
    ] = None,
    animation: Annotated[
        Path | None, _to_file("--animation", "FILE", "Animate its snapshots (.gif, .webp; .mp4 with ffmpeg).")
    ] = None,
    end: Annotated[str | None, _to_file("--end", "TIME", "Animate up to this time.")] = None,
    means: Annotated[bool, _to_file("--means", None, "Animate the blocks' means.")] = False,
    station: Annotated[
        float | None, _to_file("--station", "D", "Where the cross-section lies; in m for bare scans.")
    ] = None,
    diameter: _Diameter = None,
    names: _Names = None,
    units: _Units = None,
    gate_length: _GateLength = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Look at the scans of any block or snapshot in the browser, with what was fitted to them."""
    from waketrack.io.settings_file import merge_settings
    from waketrack.view.explorer import ViewSummary, explore

    if not animation and (end or means or (station is not None and not figure)):
        cause = "--end and --means are for an animation, and --station also for a figure"
        raise SettingsError(None, cause, "Add --animation FILE, or leave them out")
    flags = {"turbine": {"rotor_diameter": diameter}, "lidar": _lidar_keys(names, units, gate_length, None)}
    settings = merge_settings(overrides_from(assignments), flags)
    common: dict[str, Any] = {"turbine": turbine, "settings": settings}
    if figure or animation:
        from waketrack.view.animation import animate_scans, save_scene

        lines, frames = [], None
        if figure:
            save_scene(files, figure, time, station=station, **common)
            lines.append(f"Wrote {figure}")
        if animation:
            common |= {"snapshots": not means, "station": station, "progress": True}
            frames = animate_scans(files, animation, time, end, **common)
            lines.append(f"Wrote {animation}, {frames} frame{'s' * (frames != 1)}")
        written = {"figure": figure and str(figure), "animation": animation and str(animation)}
        return show(ViewSummary.model_validate(written | {"frames": frames}), "\n".join(lines), as_json)

    explorer = explore(files, time, port=port, browser=browser, progress=True, **common)
    with explorer, suppress(KeyboardInterrupt):  # which is how it is meant to end
        text = f"The explorer is at {explorer.address}\nPress Ctrl-C to stop it."
        show(ViewSummary(address=explorer.address), text, as_json)
        explorer.wait()
    return None
