"""The attributes that say how a result was made, and the settings that they give back."""

import json
from collections.abc import Iterable
from pathlib import Path

import xarray as xr
from pydantic import ValidationError

from waketrack.core.errors import InputError
from waketrack.core.settings import FarmSettings, Settings
from waketrack.core.version import RESULT_FORMAT_VERSION, __version__
from waketrack.io.netcdf import open_netcdf
from waketrack.io.results import open_result, relocated


def turbine_settings(settings: Settings, result: xr.Dataset) -> Settings:
    """The settings as if the lidar had followed only the turbine that `result` was cut down to.

    Any other result leaves them as they are.
    """
    if "turbine" not in result.coords or result["turbine"].ndim or "rotor_diameter" not in result.variables:
        return settings
    name, lidar = str(result["turbine"].item()), settings.lidar
    assert lidar.ground_position
    # Results before format 3 took only keys that were spelt as the name is.
    as_written = lidar.north_offsets.get(name, lidar.north_offset)
    changes: dict[str, dict[str, object]] = {
        "turbine": {key: float(result[key]) for key in ("rotor_diameter", "hub_height")},
        "lidar": {
            "ground_position": (-float(result["east"]), -float(result["north"]), lidar.ground_position[2]),
            "north_offset": float(result.get("north_offset", as_written)),
            "north_offsets": {},
        },
        "scada": {"turbine": name},
    }
    sections = {key: getattr(settings, key).model_copy(update=values) for key, values in changes.items()}
    return settings.model_copy(update=sections | {"farm": FarmSettings()})


def result_attributes(
    settings: Settings, method: str, inputs: Iterable[str | Path] = ()
) -> dict[str, str | int]:
    """The global attributes of a result."""
    return {
        "Conventions": "CF-1.8",
        "title": "Wake centres, paths and yaw misalignment",
        "history": f"Tracked by waketrack {__version__}",
        "format_version": RESULT_FORMAT_VERSION,
        "waketrack_version": __version__,
        "method": method,
        "settings": settings.model_dump_json(),
        "input_files": json.dumps([Path(each).name for each in inputs]),
    }


def settings_of(result: xr.Dataset) -> Settings:
    """The settings that a result was made with; for one turbine of a farm's, as if it had been alone."""
    return turbine_settings(stored_settings(result), result)


def stored_settings(result: xr.Dataset) -> Settings:
    """The settings of the whole campaign, also where `result` was cut down to one turbine."""
    try:
        return Settings.model_validate_json(result.attrs["settings"])
    except (KeyError, ValidationError) as error:
        remedy = "Give a result of `waketrack track` from this version or an earlier one, with its attributes"
        raise InputError(result.encoding.get("source"), "it holds no readable settings", remedy) from error


def result_settings(result: str | Path) -> Settings:
    """Give the settings that a result file was made with, with its input files where they are now.

    The inputs are sought relative to the result, so its campaign's folder may have been moved, copied or
    handed on, also between systems. A path that is found nowhere stays as it was stored.

    Parameters
    ----------
    result : str or Path
        A result of `waketrack track`, of any format version.

    Returns
    -------
    Settings
        Ready for `compare_campaign` or `track_campaign`.

    Raises
    ------
    InputError
        If the file holds no settings.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack import simulate, track_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = simulate.write_campaign(simulate.Scenario(misalignments=(8,), snapshot_seconds=60), folder)
    ...     _ = track_campaign(Path(folder, "campaign.toml"), Path(folder, "wake.nc"), workers=1)
    ...     [Path(name).name for name in result_settings(Path(folder, "wake.nc")).scada.files]
    ['scada.csv']
    """
    result = Path(result).expanduser()
    open_result(result, snapshots=False)  # which refuses what is no result
    with open_netcdf(result, decode_times=False) as stored:
        return relocated_settings(stored, result)


def relocated_settings(stored: xr.Dataset, result: Path) -> Settings:
    """`result_settings`, for a file that is open already as `stored`."""
    settings = json.loads(settings_of(stored).model_dump_json())
    return Settings.model_validate_json(json.dumps(relocated(settings, result, stored.attrs)))
