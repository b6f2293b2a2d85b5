"""Running each analysis that the inputs allow, and noting what the others would need."""

from collections.abc import Callable
from typing import TypeVar

import xarray as xr

from waketrack.compare.results import Skipped
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.settings import Settings
from waketrack.core.table_variables import mast_height

NEEDS = {
    "Wake tracking": "Lidar scans or velocity planes across the wake.",
    "Vane against wake": "An hour or more of tracked wake, and SCADA with the vane for the same time.",
    "Vane against mast": "A mast with a wind direction, and SCADA with vane and nacelle position.",
    "Yaw steps": "Vane and nacelle position every 10 s or faster, for a few days.",
    "Offset from power": "Vane, power, and wind speed or neighbours: months of ten-minute means.",
    "Flow equilibrium": "Vane and two nacelle anemometers, for three days or more.",
    "Offset over time": "Vane with power and wind speed, or with two anemometers, for some weeks.",
    "Best yaw angle": "Vane, power and wind speed for some weeks.",
    "Anemometer against mast": "Vane, nacelle wind speed and a mast's wind speed, for some days.",
}
"""Each analysis by its name in reports, with the data that it takes."""

Found = TypeVar("Found")


class Attempts:
    """The analyses that were skipped so far."""

    def __init__(self) -> None:
        self.skipped: list[Skipped] = []

    def run(self, analysis: str, work: Callable[[], Found]) -> Found | None:
        """The result of `work`, or None if the data do not suit it."""
        try:
            return work()
        except (InputError, InsufficientDataError) as error:
            self.skip(analysis, error.cause)
            return None

    def skip(self, analysis: str, reason: str) -> None:
        """Note that an analysis was not made."""
        self.skipped.append(Skipped(analysis=analysis, reason=sentence(reason), needs=NEEDS[analysis]))


def sentence(text: str) -> str:
    """With a capital and a full stop.

    >>> sentence("the log has no vane")
    'The log has no vane.'
    """
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def hub_wind_speed(mast: xr.Dataset | None, settings: Settings) -> xr.DataArray:
    """The mast's wind speed nearest to hub height, or its highest."""
    heights = {name: height for name in ([] if mast is None else mast) if (height := mast_height(name))}
    if mast is None or not heights:
        raise InsufficientDataError(None, "there is no mast with a wind speed", "Name one under [mast]")
    hub = settings.turbine.hub_height or max(heights.values())
    return mast[min(heights, key=lambda name: abs(heights[name] - hub))]
