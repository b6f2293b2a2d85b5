"""What SCADA alone says of a vane: its slips, and its offset since the last of them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import xarray as xr

from waketrack.compare.results import Attempts, Skipped, hub_wind_speed
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.settings import Settings
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw import (
    Event,
    Monitoring,
    StaticOffset,
    assess_farm,
    monitor_offset,
    static_offset,
    use_free_wind,
    with_free_wind,
)

_MAST = "the mast"


@dataclass(frozen=True)
class VaneHistory:
    """What a turbine's log says of its vane over time."""

    monitoring: Monitoring | None
    power: Callable[[xr.Dataset, xr.Dataset | None], StaticOffset]
    """The offset from the log since the last slip, given the mast if its clock can be trusted."""
    skipped: tuple[Skipped, ...] = ()
    """Why there is no monitoring."""

    @property
    def reference_steps(self) -> tuple[Event, ...]:
        """The steps between heading plus vane and the mast's direction that are not shown to be slips."""
        if not (self.monitoring and _MAST in self.monitoring.neighbours):
            return ()
        return tuple(
            one for one in self.monitoring.events if one.heading_evidence and one.kind != "vane slip"
        )

    def since_last_slip(self, log: xr.Dataset) -> xr.Dataset:
        """The rows that describe the vane as it is now."""
        if not (self.monitoring and self.monitoring.changes):
            return log
        return log.sel(time=slice(self.monitoring.changes[-1].time.replace(tzinfo=None), None))


def follow_vane(
    log: xr.Dataset,
    settings: Settings,
    neighbours: Mapping[str, xr.Dataset] | None,
    layout: xr.Dataset | None,
    mast: xr.Dataset | None = None,
) -> VaneHistory:
    """One turbine's history, against its neighbours or else a mast. The log must be in time order."""
    name = str(log.attrs.get("turbine") or settings.scada.turbine or "this turbine")
    if neighbours and neighbours.keys() - {name}:
        return follow_vanes({**neighbours, name: log}, [name], settings, layout)[0][name]
    options: dict[str, Any] = {"filters": settings.filters, "rated_power": settings.turbine.rated_power}

    def power(latest: xr.Dataset, mast: xr.Dataset | None) -> StaticOffset:
        # A mast tells the wind better than a nacelle anemometer, which responds to yaw.
        with suppress(InputError, InsufficientDataError):
            free = use_free_wind(with_free_wind(latest, hub_wind_speed(mast, settings)))
            if not (found := static_offset(free, **options)).no_answer:
                return found
        return static_offset(latest, **options)

    attempts = Attempts()
    beside = {_MAST: mast[["wind_direction"]]} if mast is not None and "wind_direction" in mast else None
    monitoring = attempts.run(
        "Offset over time",
        lambda: monitor_offset(log, neighbours=beside, wind_reference="anemometer", **options),
    )
    return VaneHistory(monitoring, power, tuple(attempts.skipped))


def follow_vanes(
    logs: Mapping[str, xr.Dataset], names: Sequence[str], settings: Settings, layout: xr.Dataset | None
) -> tuple[dict[str, VaneHistory], NorthCalibration | None]:
    """The histories of these turbines of a farm, and its north calibration."""
    filters, rated_power = settings.filters, settings.turbine.rated_power
    try:
        found = assess_farm(logs, layout, filters=filters, rated_power=rated_power, turbines=names)
    except InsufficientDataError:
        # Logs that share no time axis can still be followed one by one.
        return {name: follow_vane(logs[name], settings, None, None) for name in names}, None

    def history(name: str) -> VaneHistory:
        def cause(error: str) -> str:
            """Without the user's folders, as pages are handed on, and without another command's remedy."""
            return error.removeprefix(f"{logs[name].attrs.get('source')}: ").partition(". ")[0]

        def power(*_: object) -> StaticOffset:
            if name in found.static.failed:
                raise InsufficientDataError(None, cause(found.static.failed[name]), "")
            return found.static.turbines[name]

        attempts = Attempts()
        if name in found.monitoring.failed:
            attempts.skip("Offset over time", cause(found.monitoring.failed[name]))
        return VaneHistory(found.monitoring.turbines.get(name), power, tuple(attempts.skipped))

    return {name: history(name) for name in names}, found.north
