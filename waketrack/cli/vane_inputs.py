"""From the flags of the vane commands to what their functions take."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.table_options import ScadaInput
from waketrack.core.errors import SettingsError

if TYPE_CHECKING:
    import xarray as xr

    from waketrack.core.correction import Correction
    from waketrack.core.settings.filters import FilterSettings

RatedPower = Annotated[float | None, typer.Option(metavar="KW", help="Else the highest power in the log.")]
Sectors = Annotated[
    list[str] | None,
    typer.Option(
        "--exclude-sector", metavar="FROM:TO", help="Directions to leave out, clockwise. Repeatable."
    ),
]
CorrectionFile = Annotated[
    Path | None,
    typer.Option("--correction", help="A file saved by `vane transfer`, `vane steps` or `compare`."),
]
Slope = Annotated[float | None, typer.Option(help="Instead of a file: true = slope * vane + offset.")]
Offset = Annotated[float | None, typer.Option(metavar="DEGREES", help="See --slope.")]


def operation(
    scada: ScadaInput, sectors: list[str] | None, rated_power: float | None
) -> "tuple[FilterSettings, float | None]":
    """The filters and the rated power: the campaign's, under the flags."""
    from waketrack.core.settings.filters import FilterSettings

    excluded = [_sector(text) for text in sectors] if sectors else None
    filters = scada.section("filters", FilterSettings, excluded_sectors=excluded)
    return filters, scada.setting("turbine", "rated_power") if rated_power is None else rated_power


def _sector(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        raise SettingsError(None, f"{text!r} is no sector", "Write two directions, such as 350:20") from None
    return start, end


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[str | Path]) -> None:
    """Refuse, before any work, outputs that would overwrite an input or each other."""
    from waketrack.io.atomic import refuse_overwriting

    paths, inputs = [path for path in outputs if path], list(inputs)
    if len({path.resolve() for path in paths}) < len(paths):
        raise SettingsError(paths[0], "two outputs have this name", "Give each its own")
    for path in paths:
        refuse_overwriting(path, inputs)


def chosen_correction(file: Path | None, slope: float | None, offset: float | None) -> "Correction":
    """The correction in a file, or the line that the flags give."""
    from waketrack.core.correction import Correction, LinearTransfer
    from waketrack.io.correction import read_correction

    line = {key: value for key, value in {"slope": slope, "offset": offset}.items() if value is not None}
    if bool(file) == bool(line):
        cause = "two corrections are given" if file else "no correction is given"
        raise SettingsError(None, cause, "Give either --correction FILE, or --slope and --offset")
    return read_correction(file) if file else Correction(transfer=validated(LinearTransfer, **line))


def validated(model: Any, **flags: Any) -> Any:
    """A group of settings from the flags that were given."""
    from waketrack.io.settings_file import validate_section

    return validate_section(model, {key: value for key, value in flags.items() if value is not None})


def chosen_reference(
    scada: ScadaInput,
    mast: list[str] | None,
    lidar: list[str] | None,
    wake: Path | None,
    column: str | None,
    time_zone: str | None,
) -> "tuple[xr.Dataset, list[Path]]":
    """The one reference that is named, else the campaign's mast, and the files that it came from."""
    from waketrack.core.settings import MastSettings
    from waketrack.io.paths import expand_files
    from waketrack.io.results import open_result
    from waketrack.vane import read_reference

    named = sum(bool(source) for source in (mast, lidar, wake))
    if named > 1 or not (named or scada.setting("mast", "files")):
        cause = "there are several references" if named else "there is no reference"
        raise SettingsError(None, cause, "Give one of --mast, --lidar and --wake, or use `vane steps`")
    if wake:
        return open_result(wake, snapshots=False), [wake]
    files = expand_files(lidar or mast or scada.setting("mast", "files"))
    own = None if lidar else scada.section("mast", MastSettings)
    settings = scada.settings if files[0] in scada.inputs else own
    return read_reference(files, "lidar" if lidar else "mast", settings, column, time_zone), files
