"""The simulate command."""

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.output import JsonOption, show
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    from waketrack.simulate import WrittenCampaign

app = typer.Typer()

JSON_OUTPUTS = {"simulate": "waketrack.simulate.write:WrittenCampaign"}

_BLOCKS_PER_DAY = 144


def _option(panel: str, text: str, usual: str, *flag: str) -> Any:
    return typer.Option(*flag, help=text, rich_help_panel=panel, show_default=usual)


_TURBINE, _WIND, _LIDAR, _SCADA = "Turbine and wake", "Wind", "Lidar", "SCADA"


@app.command()
def simulate(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the campaign is written.")],
    blocks: Annotated[int | None, typer.Option(help="Number of 10-minute blocks.", show_default="12")] = None,
    days: Annotated[int | None, typer.Option(min=1, help="The length in days instead.")] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of all that is random.", show_default="0")] = None,
    rotor_diameter: Annotated[
        float | None, _option(_TURBINE, "Rotor diameter in m.", "116", "--diameter")
    ] = None,
    hub_height: Annotated[float | None, _option(_TURBINE, "Hub height in m.", "90")] = None,
    thrust_coefficient: Annotated[float | None, _option(_TURBINE, "From 0.05 to 0.95.", "0.8")] = None,
    wake_shape: Annotated[
        str | None, _option(_TURBINE, "blade, disc, bell, ring or curled.", "blade")
    ] = None,
    wind_speed: Annotated[float | None, _option(_WIND, "Mean at hub height in m/s.", "8")] = None,
    turbulence_intensity: Annotated[float | None, _option(_WIND, "From 0 to 0.3.", "0.08")] = None,
    shear: Annotated[float | None, _option(_WIND, "Exponent of the profile.", "0.14")] = None,
    veer: Annotated[float | None, _option(_WIND, "Degrees across the rotor.", "3")] = None,
    misalignment: Annotated[float | None, _option(_WIND, "Mean over the blocks in degrees.", "0")] = None,
    misalignment_spread: Annotated[float | None, _option(_WIND, "Its standard deviation.", "6")] = None,
    pattern: Annotated[str | None, _option(_LIDAR, "grid, ppi, stacked_ppi or rosette.", "grid")] = None,
    scan_width: Annotated[float | None, _option(_LIDAR, "Degrees to either side.", "20")] = None,
    gates: Annotated[int | None, _option(_LIDAR, "Number of fixed gates.", "one on each station")] = None,
    mounting_error: Annotated[float | None, _option(_LIDAR, "Degrees clockwise.", "0")] = None,
    file_minutes: Annotated[float | None, _option(_LIDAR, "Length of a scan file.", "up to 360")] = None,
    vane_slope: Annotated[float | None, _option(_SCADA, "True = slope * vane + offset.", "1")] = None,
    vane_offset: Annotated[float | None, _option(_SCADA, "In degrees.", "0")] = None,
    scada_interval: Annotated[int | None, _option(_SCADA, "Seconds in a row.", "60")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any key of the scenario: --set foggy_blocks=2,5."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier simulation.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a simulated campaign: lidar scans, mast, SCADA, campaign.toml and the truth."""
    from waketrack.execution.notices import stage
    from waketrack.io.settings_file import validate_section
    from waketrack.simulate import Scenario, write_campaign

    if blocks is not None and days is not None:
        raise SettingsError(None, "both --blocks and --days are given", "Give one of them")
    # A flag whose parameter is named as a key of the scenario sets that key.
    flags = context.params | ({"blocks": days * _BLOCKS_PER_DAY} if days else {})
    values = {key: flags[key] for key in Scenario.model_fields if flags.get(key) is not None}
    for key, value in map(_assignment, assignments or ()):
        if key in values:
            raise SettingsError(None, f"{key} is given twice", "Give it once")
        holds_several = key in Scenario.model_fields and "tuple" in str(Scenario.model_fields[key].annotation)
        values[key] = [value] if holds_several and not isinstance(value, list) else value
    scenario = validate_section(Scenario, values)
    with stage("Simulating", scenario.blocks, shown=True) as advance:
        written = write_campaign(
            scenario, folder, file_minutes=file_minutes, overwrite=overwrite, progress=advance
        )
    show(written, _summary(written), as_json)


def _assignment(text: str) -> tuple[str, Any]:
    """The key and value of `key=value`. Commas make a list, and what is not TOML is text.

    >>> _assignment("origin=3,-1"), _assignment("wake-shape=ring")
    (('origin', [3, -1]), ('wake_shape', 'ring'))
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise SettingsError(None, f"--set {text!r} is not KEY=VALUE", "Write it like --set noise=0.3")
    key = key.replace("-", "_")
    if "," in value and not value.startswith("["):
        value = f"[{value}]"
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def _summary(written: "WrittenCampaign") -> str:
    return (
        f"Simulated blocks: {written.blocks:,}; snapshots: {written.snapshots:,}; "
        f"scan files: {written.scan_files:,}\n"
        f"Settings: {written.settings_file}\n"
        f"Truth:    {written.truth_file}"
    )
