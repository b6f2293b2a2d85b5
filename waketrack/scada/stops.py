"""Marking the rows of SCADA logs that a log of stops and curtailments covers."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Bools, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.settings import FilterSettings, ScadaSettings
from waketrack.core.times import usual_step
from waketrack.farm.names import match_names, some_names
from waketrack.io.stop_logs import read_stop_logs

LOGGED_STOP = "logged_stop"
"""The variable that is above 0 in a row that a logged stop or curtailment touches."""
_WHOLE_FARM = ("", "all", "*", "farm", "site", "plant", "park")


def mark_stops(
    logs: Mapping[str, xr.Dataset], filters: FilterSettings | None, settings: ScadaSettings | None = None
) -> dict[str, xr.Dataset]:
    """Mark the rows that fall in a logged stop or curtailment, so that every method leaves them out.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        Each turbine's log along `time`, as `read_farm` gives them.
    filters : FilterSettings or None
        Its `stop_logs` are tables with the columns `start`, `end` and `turbine`. Without that last one, a
        table is of the turbine that its title or file name gives, or else of all. Rows whose `status` is
        informational or a warning do not count, unless their message tells of reduced power.
    settings : ScadaSettings, optional
        For the time zone and the order of day and month, which the stop logs share with SCADA.

    Returns
    -------
    dict of str to xarray.Dataset
        The logs with `logged_stop`, which is 1 in each row that a spell touches, and which
        `filter_operation` acts on. Without `stop_logs` they come back unchanged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> time = np.datetime64("2024-01-01", "ns") + np.arange(3) * np.timedelta64(10, "m")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stops.csv")
    ...     _ = path.write_text("turbine,start,end\\nT1,2024-01-01 00:12,2024-01-01 00:20\\n")
    ...     logs = mark_stops({"T1": xr.Dataset(coords={"time": time})}, FilterSettings(stop_logs=path))
    >>> logs["T1"]["logged_stop"].values.tolist()
    [0.0, 1.0, 0.0]
    """
    if filters is None or not filters.stop_logs:
        return dict(logs)
    spells = read_stop_logs(filters.stop_logs, settings)
    by_turbine = dict(list(spells.groupby(_owners(spells, list(logs), filters.stop_logs[0]))))
    marked = {}
    for name, log in logs.items():
        own = pd.concat([spells[:0], *(by_turbine[key] for key in {name, "*"} if key in by_turbine)])
        within = _touched(log["time"].values, own["start"].to_numpy(), own["end"].to_numpy())
        marked[name] = log.assign({LOGGED_STOP: ("time", within.astype(np.float32))})
    if by_turbine and not any(log[LOGGED_STOP].values.any() for log in marked.values()):
        warn("no stop in the stop logs falls within the SCADA data; check their dates")
    return marked


def _owners(spells: pd.DataFrame, names: list[str], source: str) -> pd.Series:
    """Each spell's turbine as SCADA names it: "*" for all, and NaN for one that SCADA does not have."""
    by_file = {file: _named_in(file, names) for file in spells["file"].unique()}
    turbine = spells["turbine"].where(spells["turbine"] != "", spells["file"].map(by_file)).astype(object)
    whole_farm = {name: "*" for name in turbine.unique() if name.lower() in _WHOLE_FARM}
    own = [name for name in turbine.unique() if name not in whole_farm]
    matched = match_names(own, names)
    if strangers := [name for name in own if name not in matched]:
        cause = f"the stop logs are of {some_names(strangers)}, and the SCADA data of {some_names(names)}"
        if len(own) == len(names) == 1 and not re.search(r"\d", names[0]):
            # A log that is named after its file, such as "scada".
            matched = {own[0]: names[0]}
        elif not matched and len(names) == 1 and not re.search(r"\d", names[0]):
            raise InputError(source, cause, "Say which turbine the log is of, with turbine in [scada]")
        elif not matched or len(names) > 1:
            warn(f"{cause}, so those stops are not used")
    return turbine.map(whole_farm | matched)


def _named_in(file: str, names: list[str]) -> str:
    """The turbine in a file name such as stops_T02.csv, even if it has no data; else nothing."""
    # A bare number is as likely a year or a month.
    for name in sorted((name for name in names if not name.isdigit()), key=len, reverse=True):
        any_number = re.sub(r"\d+$", r"\\d+", re.escape(name))
        if found := re.search(rf"(?<![^\W_]){any_number}(?![^\W_])", file, re.IGNORECASE):
            return found[0]
    return ""


def _touched(time: Times, starts: Times, ends: Times) -> Bools:
    length = np.timedelta64(round(1e9 * np.nan_to_num(usual_step(time))), "ns")
    begun = np.searchsorted(np.sort(starts), time + max(length, np.timedelta64(1, "ns")), "left")
    return begun > np.searchsorted(np.sort(ends), time, "right")
