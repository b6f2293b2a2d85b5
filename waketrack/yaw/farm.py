"""The yaw methods for every turbine of a farm."""

from collections.abc import Collection, Mapping
from datetime import datetime, timedelta

import xarray as xr

from waketrack.core.errors import SettingsError
from waketrack.core.result import FarmResult, Result, attempt_each
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import parse_moment
from waketrack.scada.directions import sign_conflict
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.stats.uncertainty import Uncertain
from waketrack.yaw.anemometer import AnemometerFit
from waketrack.yaw.forecast import Forecast
from waketrack.yaw.monitor.offset import monitor_offset
from waketrack.yaw.monitor.own import FALSE_ALARMS
from waketrack.yaw.monitor.results import Event, Monitoring
from waketrack.yaw.neighbours import PreparedFarm, WindReference
from waketrack.yaw.optimum import Optimum
from waketrack.yaw.peak import neighbour_peak, offset_after_slips
from waketrack.yaw.static import StaticOffset, chosen_reference, static_offset, static_result

_ENOUGH = timedelta(days=90)
# False alarms a year in the anemometers' signals of a whole farm.
_FALSE_ALARMS = 0.05
_NOT_OF_THE_VANE = ("north mark", "power loss", "power gain")

AnyFarmResult = FarmResult[StaticOffset | Optimum | AnemometerFit | Monitoring | Forecast]
"""What a yaw command prints for a farm."""


class FarmAssessment(Result):
    """What a farm's SCADA says about each turbine's vane and heading."""

    static: FarmResult[StaticOffset]
    """Each turbine's offset since its last slip, or later work on its wind sensors if 90 days follow."""
    monitoring: FarmResult[Monitoring]
    """Each turbine's events."""
    north: NorthCalibration | None
    """Null unless two turbines have headings."""


def assess_farm(
    logs: Mapping[str, xr.Dataset],
    layout: xr.Dataset | None = None,
    *,
    wind_reference: WindReference = "auto",
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
    turbines: Collection[str] | None = None,
) -> FarmAssessment:
    """Calibrate north, find each turbine's events, and then its offset since its last slip.

    This is `calibrate_north`, `monitor_offset` and `static_offset` on arrays that are prepared once. Each
    turbine is held against four neighbours, so the time grows linearly with the farm. After a slip, the
    offset also uses the slip's size and the power before it. The search for steps is set to 0.05 false
    alarms a year for the whole farm.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        By turbine name, with `vane` [deg] and `power` [kW]; `nacelle_position` [deg] and `wind_speed`
        [m/s] tell the events apart.
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`, named as in `logs`.
    wind_reference : {"auto", "neighbours", "anemometer"}
        As for `static_offset`.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default each log's highest power. [kW]
    turbines : collection of str, optional
        The names to assess; by default all. The others still serve as neighbours.

    Returns
    -------
    FarmAssessment
        A turbine that cannot be analysed is under `failed`, with the reason.

    Examples
    --------
    >>> from waketrack.simulate import TurbineFaults, simulate_farm
    >>> farm = simulate_farm(4, days=60, faults={"T2": TurbineFaults(slips=[(30, 12)])})
    >>> [event.kind for event in assess_farm(farm.logs).monitoring.turbines["T2"].events]
    ['vane slip']
    """
    farm = PreparedFarm(logs, layout, filters=filters, rated_power=rated_power)
    names = list(farm if turbines is None else turbines)
    if strangers := [name for name in names if name not in farm]:
        raise SettingsError(None, f"there is no turbine {strangers[0]!r}", f"Choose from {', '.join(farm)}")
    rate = min(FALSE_ALARMS, _FALSE_ALARMS / len(farm))
    monitoring = attempt_each(
        names,
        lambda name: monitor_offset(
            farm[name], neighbours=farm, wind_reference=wind_reference, false_alarms=rate
        ),
    )[0]

    def present_offset(name: str) -> StaticOffset:
        found = monitoring.turbines.get(name)
        since = _present_since(found) if found else None
        if (
            found
            and "neighbours" in found.signals
            and chosen_reference(farm[name], wind_reference, None) != "anemometer"
        ):
            fit = neighbour_peak(farm, name, list(found.events), since=since)
            return static_result(fit, "free", 1.0, [], _from_slips(farm, name, found, since))
        log = farm[name].sel(time=slice(parse_moment(since), None)) if since else farm[name]
        return static_offset(
            log, filters=filters, rated_power=rated_power, neighbours=farm, wind_reference=wind_reference
        )

    north = farm.north.calibration if len(farm) > 1 else None
    return FarmAssessment(static=attempt_each(names, present_offset)[0], monitoring=monitoring, north=north)


def _present_since(found: Monitoring) -> datetime | None:
    """The last slip; or later work on the wind sensors, if that leaves enough of the log."""
    latest = found.selection.end - _ENOUGH
    possible = [
        event.time for event in found.events if event.kind not in _NOT_OF_THE_VANE and event.time < latest
    ]
    return max([*possible, *(change.time for change in found.changes)], default=None)


def _from_slips(farm: PreparedFarm, name: str, found: Monitoring, since: datetime | None) -> Uncertain | None:
    """The offset by all the evidence, if the present stretch began with a sized slip."""
    start, slips = found.selection.start, list[Event]()
    for event in found.events:
        if since is None or event.time > since or event.kind in _NOT_OF_THE_VANE:
            continue
        if event.sure_slip:
            slips.append(event)
        elif event.kind != "anemometer" or event.time == since:
            start, slips = event.time, []
    against = farm.against_neighbours(name)
    if not slips or isinstance(against, Exception) or sign_conflict(farm[name]):
        return None
    return offset_after_slips(against[0], min(start, slips[0].time), slips)
