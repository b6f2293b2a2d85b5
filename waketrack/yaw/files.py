"""The files of the yaw methods: anemometer models, power curves and calibrated logs."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from waketrack.core.errors import InputError
from waketrack.io.paths import atomic_output
from waketrack.io.tables import write_csv
from waketrack.io.text import read_text
from waketrack.scada.directions import is_derived
from waketrack.scada.filters import LOGGED_STOP
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw.anemometer import AnemometerModel
from waketrack.yaw.power_curve import PowerCurve

_MAX_BYTES = 1_000_000
_MAX_SPEED = 60.0


def write_anemometer_model(
    model: AnemometerModel, path: str | Path, inputs: Iterable[str | Path] = ()
) -> None:
    """Save an anemometer's model as JSON, atomically.

    Parameters
    ----------
    model : AnemometerModel
        As `fit_anemometer` gives it.
    path : str or Path
        The file to write.
    inputs : iterable of str or Path
        Files that must not be overwritten.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_anemometer_model(AnemometerModel(intercept=0, speed_slope=1, yaw_slope=0.03), f"{folder}/a")
    ...     '"yaw_slope": 0.03' in Path(folder, "a").read_text()
    True
    """
    with atomic_output(path, inputs) as temporary:
        temporary.write_text(model.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_anemometer_model(path: str | Path) -> AnemometerModel:
    """Read a model that `write_anemometer_model` saved.

    Parameters
    ----------
    path : str or Path
        A JSON file.

    Returns
    -------
    AnemometerModel
        For `correct_anemometer`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "a.json").write_text('{"intercept": 0, "speed_slope": 1, "yaw_slope": 0.03}')
    ...     read_anemometer_model(Path(folder, "a.json")).yaw_slope
    0.03
    """
    try:
        return AnemometerModel.model_validate_json(read_text(path, max_bytes=_MAX_BYTES))
    except ValidationError as error:
        problem = error.errors()[0]
        detail = ": ".join([*map(str, problem["loc"]), problem["msg"]])
        raise InputError(
            path,
            f"this is no anemometer model of format 1 ({detail})",
            "Write one with `waketrack yaw anemometer --save`",
        ) from error


def read_power_curve(path: str | Path) -> PowerCurve:
    """Read an aligned turbine's power curve, such as the maker's.

    Parameters
    ----------
    path : str or Path
        A text table whose first two columns are wind speed [m/s] and power [kW]. Headings are skipped.

    Returns
    -------
    PowerCurve
        Fitted between cut-in and rated power.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "curve.csv").write_text("".join(f"{u},{u**3}\\n" for u in range(3, 13)))
    ...     round(float(read_power_curve(Path(folder, "curve.csv"))(7.5)))
    422
    """
    points = []
    for line in read_text(path, max_bytes=_MAX_BYTES).splitlines():
        # Where semicolons or tabs part the cells, a comma is a decimal mark.
        line = line.replace(",", ".") if re.search(r"[;\t]", line) else line
        with suppress(ValueError):
            speed, power = (
                float(cell.strip('"')) for cell in re.split(r"\s*[,;\t]\s*|\s+", line.strip())[:2]
            )
            points.append((speed, power))
    speeds, powers = np.reshape(points, (-1, 2)).T
    if np.any(speeds > _MAX_SPEED):
        raise InputError(
            path, "the first column is no wind speed in m/s", "Put the speed first, then the power"
        )
    return PowerCurve.from_table(speeds, powers, str(path))


def write_calibrated_logs(
    logs: Mapping[str, xr.Dataset],
    calibration: NorthCalibration,
    path: str | Path,
    inputs: Iterable[str | Path] = (),
) -> None:
    """Write a farm's logs with calibrated headings as one CSV table, which `read_farm` reads again.

    Its columns are `turbine`, `time` in UTC, the logs' variables in waketrack's names and units, and
    `north_correction`: the degrees that were added to `nacelle_position` and `wind_direction`.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        By turbine name, as they were logged.
    calibration : NorthCalibration
        From `calibrate_north`. A turbine that it lacks is written unchanged, with no correction.
    path : str or Path
        The file to write; a name that ends in .gz packs it.
    inputs : iterable of str or Path
        Files that must not be overwritten.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack.simulate import simulate_farm
    >>> from waketrack.yaw import calibrate_north
    >>> logs = simulate_farm(3, days=2).logs
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_calibrated_logs(logs, calibrate_north(logs), f"{folder}/farm.csv")
    ...     pd.read_csv(f"{folder}/farm.csv").columns[[0, 1, -1]].tolist()
    ['turbine', 'time', 'north_correction']
    """
    tables = {}
    for name, log in calibration.apply(logs).items():
        # A derived vane would pass for a logged one when the table is read again.
        log = log.drop_vars([LOGGED_STOP, *(["vane"] if is_derived(log) else [])], errors="ignore")
        correction = calibration.correction(name, log.time.values)
        tables[name] = log.to_dataframe().assign(north_correction=correction).round(6)
    write_csv(pd.concat(tables, names=["turbine"]), path, inputs)
