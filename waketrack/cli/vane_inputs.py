"""From the flags of the vane commands to what their functions take."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from waketrack.cli.table_options import ScadaInput
from waketrack.core.errors import InputError, SettingsError

if TYPE_CHECKING:
    import numpy as np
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

_WORDS_FOR_ON = ("1", "on", "true", "yes", "active", "enabled", "corrected")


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


def read_reference(
    scada: ScadaInput,
    mast: list[str] | None,
    lidar: list[str] | None,
    wake: Path | None,
    column: str | None,
    time_zone: str | None,
) -> "tuple[xr.Dataset, list[Path]]":
    """The one reference that is named, else the campaign's mast, and the files that it came from."""
    from waketrack.core.settings import MastSettings, ScadaSettings
    from waketrack.io.paths import expand_files
    from waketrack.io.results import open_result
    from waketrack.io.tables import read_mast, read_scada

    named = sum(bool(source) for source in (mast, lidar, wake))
    if named > 1 or not (named or scada.setting("mast", "files")):
        cause = "there are several references" if named else "there is no reference"
        raise SettingsError(None, cause, "Give one of --mast, --lidar and --wake, or use `vane steps`")
    if wake:
        return open_result(wake, snapshots=False), [wake]
    files = expand_files(lidar or mast or scada.setting("mast", "files"))
    # A reference in the turbine's own files is read as they are.
    shared = scada.settings.model_dump(exclude_defaults=True) if files[0] in scada.inputs else {}
    if shared and not column:
        raise SettingsError(files[0], "the reference is in the log itself", "Name it with --reference-column")
    clock = {
        key: name for key, name in shared.get("columns", {}).items() if key in ("time", "date", "turbine")
    }
    flags = {
        **shared,
        "vane_zero": None,
        "vane_sign": None,
        "time_zone": time_zone or shared.get("time_zone"),
    }
    if lidar:
        settings = validated(ScadaSettings, **flags | {"columns": clock | {"vane": column or "misalignment"}})
        return read_scada(files, settings, ["vane"], variables=[]).rename(vane="misalignment"), files
    columns = {"wind_direction": column} if column else None
    if shared:
        settings = validated(ScadaSettings, **flags | {"columns": clock | (columns or {})})
        return read_scada(files, settings, ["wind_direction"], variables=[]), files
    section = scada.section("mast", MastSettings, columns=columns, time_zone=time_zone)
    return read_mast(files, section, ["wind_direction"], variables=[]), files


def read_modes(scada: ScadaInput, log: "xr.Dataset", column: str, on: str | None) -> "np.ndarray":
    """1 for each row of the log in which `column` says that the correction is on, 0 if off, else NaN."""
    import numpy as np

    from waketrack.io.tables import read_scada

    settings = scada.settings.model_copy(update={"columns": {**scada.settings.columns, "status": column}})
    status = read_scada(settings.files, settings, ["status"], variables=[]).status
    # A switch may be logged only when it changes.
    codes = status.dropna("time").reindex(time=log.time, method="ffill").values
    labels = status.attrs.get("flag_meanings", "").casefold().split()
    states = {
        labels[int(code)] if labels else f"{code:g}": code for code in np.unique(codes[~np.isnan(codes)])
    }
    words = ["_".join(on.casefold().split())] if on else _WORDS_FOR_ON
    wanted = [word for word in words if word in states]
    if not wanted or len(states) != 2:
        raise InputError(
            log.attrs.get("source"),
            f"column {column!r} holds {', '.join(list(states)[:5])}, which is not on and off",
            "Name a column with two states, and with --on the one that has the correction",
        )
    return np.where(np.isnan(codes), np.nan, codes == states[wanted[0]])


def moment(text: str, time_zone: str | None) -> "np.datetime64":
    """A time that a user typed, in the log's zone unless it has an offset, as UTC."""
    from waketrack.core.settings.tables import parse_time_zone
    from waketrack.core.times import parse_moment

    return parse_moment(text, parse_time_zone(time_zone or "UTC"))
