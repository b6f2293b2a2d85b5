"""Reading what the vane methods need beside the turbine's log: a reference, and a toggle test's modes."""

from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.io.paths import Files, expand_files
from waketrack.io.settings_file import validate_section
from waketrack.io.tables import read_mast, read_scada

_WORDS_FOR_ON = ("1", "on", "true", "yes", "active", "enabled", "corrected")


def read_reference(
    files: Files,
    kind: Literal["mast", "lidar"],
    settings: ScadaSettings | MastSettings | None = None,
    column: str | None = None,
    time_zone: str | None = None,
) -> xr.Dataset:
    """Read the instrument that a vane is to be held against.

    Parameters
    ----------
    files : str, Path or a sequence of them
        Tables of any form that `read_scada` takes.
    kind : {"mast", "lidar"}
        A mast logs the compass direction of the wind, and a nacelle lidar the misalignment.
    settings : ScadaSettings or MastSettings, optional
        How to read the files. Give the turbine's own `ScadaSettings` if the reference is a column of its log.
    column : str, optional
        Heading of the reference's column. It is needed in the turbine's log, which has angles of its own.
    time_zone : str, optional
        Zone of the stamps, in place of that in `settings`.

    Returns
    -------
    Dataset
        `wind_direction` or `misalignment` along `time`, clockwise, for `pair_with_reference`. [deg]

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> file = Path(mkdtemp(), "lidar.csv")
    >>> _ = file.write_text("time,Yaw\\n2024-06-01 12:00,2.5\\n2024-06-01 12:10,-1\\n")
    >>> read_reference(file, "lidar", column="Yaw").misalignment.values.tolist()
    [2.5, -1.0]
    """
    keys = settings.model_dump(exclude_defaults=True) if settings else {}
    keys |= {"time_zone": time_zone} if time_zone else {}
    in_log = isinstance(settings, ScadaSettings)
    if in_log and not column:
        first = expand_files(files)[0]
        raise SettingsError(first, "the reference is in the log itself", "Name it with --reference-column")
    if kind == "mast" and not in_log:
        keys["columns"] = keys.get("columns", {}) | ({"wind_direction": column} if column else {})
        return read_mast(files, validate_section(MastSettings, keys), ["wind_direction"], variables=[])
    # A misalignment is read as a vane is, but the corrections of the turbine's own vane do not apply to it.
    variable = "vane" if kind == "lidar" else "wind_direction"
    clock = {key: name for key, name in keys.get("columns", {}).items() if key in ("time", "date", "turbine")}
    keys = {
        key: keys[key] for key in keys.keys() & ScadaSettings.model_fields.keys() - {"vane_zero", "vane_sign"}
    }
    keys["columns"] = clock | {variable: column or "misalignment"}
    table = read_scada(files, validate_section(ScadaSettings, keys), [variable], variables=[])
    return table.rename(vane="misalignment") if kind == "lidar" else table


def read_toggle_modes(settings: ScadaSettings, log: xr.Dataset, column: str, on: str | None = None) -> Floats:
    """Read from a column of the log when the correction of a toggle test was on.

    Parameters
    ----------
    settings : ScadaSettings
        The log's `files`, and how to read them.
    log : Dataset
        The log, as `read_scada` gives it. Only its `time` is used.
    column : str
        Heading of a column with two states. It may be written only when it changes.
    on : str, optional
        The state in which the correction is on; by default 1, on, true or the like.

    Returns
    -------
    ndarray
        For each row of `log`: 1 if on, 0 if off, and NaN before the first state.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> file = Path(mkdtemp(), "log.csv")
    >>> _ = file.write_text("time,vane,Test\\n2024-06-01 12:00,3,off\\n2024-06-01 12:10,1,on\\n")
    >>> read_toggle_modes(ScadaSettings(files=[str(file)]), read_scada(file), "Test").tolist()
    [0.0, 1.0]
    """
    settings = settings.model_copy(update={"columns": {**settings.columns, "status": column}})
    status = read_scada(settings.files, settings, ["status"], variables=[]).status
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
