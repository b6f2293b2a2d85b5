"""The settings that go with one turbine of a ground lidar's result."""

import xarray as xr

from waketrack.core.settings import FarmSettings, Settings


def turbine_settings(settings: Settings, result: xr.Dataset) -> Settings:
    """The settings as if the lidar had followed only the turbine that `result` was cut down to.

    Any other result leaves them as they are.
    """
    if "turbine" not in result.coords or result["turbine"].ndim or "rotor_diameter" not in result.variables:
        return settings
    name, lidar = str(result["turbine"].item()), settings.lidar
    assert lidar.ground_position
    changes: dict[str, dict[str, object]] = {
        "turbine": {key: float(result[key]) for key in ("rotor_diameter", "hub_height")},
        "lidar": {
            "ground_position": (-float(result["east"]), -float(result["north"]), lidar.ground_position[2]),
            "north_offset": lidar.north_offsets.get(name, lidar.north_offset),
            "north_offsets": {},
        },
        "scada": {"turbine": name},
    }
    sections = {key: getattr(settings, key).model_copy(update=values) for key, values in changes.items()}
    return settings.model_copy(update=sections | {"farm": FarmSettings()})
