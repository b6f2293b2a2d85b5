"""Reading SCADA and mast tables."""

from collections.abc import Collection

import pandas as pd
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.io.paths import Files, expand_files

_ENGIE = {
    "Wind_turbine_name": "turbine",
    "Date_time": "time",
    "Ba_avg": "pitch",
    "P_avg": "power",
    "Ws_avg": "wind_speed",
    "Va_avg": "vane",
    "Ot_avg": "temperature",
    "Ya_avg": "nacelle_position",
    "Wa_avg": "wind_direction",
}


def read_farm(
    files: Files,
    settings: ScadaSettings | None = None,
    require: Collection[str] = (),
    *,
    variables: Collection[str] | None = None,
) -> dict[str, xr.Dataset]:
    """Each turbine's log, by name."""
    names = _ENGIE | {column: name for name, column in (settings.columns if settings else {}).items()}
    frame = pd.concat([pd.read_csv(path) for path in expand_files(files)]).rename(columns=names)
    if missing := [name for name in require if name not in frame]:
        raise InputError(None, f"no column for {missing[0]}", f"Name it with --column {missing[0]}=NAME")
    frame["time"] = pd.to_datetime(frame["time"], utc=True).dt.tz_localize(None).astype("datetime64[ns]")
    groups = frame.groupby("turbine") if "turbine" in frame else [("", frame)]
    return {
        name: rows.drop_duplicates("time")
        .set_index("time")
        .sort_index()
        .select_dtypes("number")
        .astype(float)
        .to_xarray()
        for name, rows in groups
    }


def read_scada(
    files: Files,
    settings: ScadaSettings | None = None,
    require: Collection[str] = (),
    *,
    variables: Collection[str] | None = None,
) -> xr.Dataset:
    """One turbine's log. `require` names what must be there, `variables` what else to read (None: all)."""
    farm = read_farm(files, settings, require, variables=variables)
    return farm[settings.turbine] if settings and settings.turbine else next(iter(farm.values()))


def read_mast(
    files: Files,
    settings: MastSettings | None = None,
    require: Collection[str] = (),
    *,
    variables: Collection[str] | None = None,
) -> xr.Dataset:
    """A mast's log."""
    return read_scada(files, None, require, variables=variables)
