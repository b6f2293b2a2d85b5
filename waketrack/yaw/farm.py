"""The yaw methods for every turbine of a farm."""

from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Generic, TypeVar

import xarray as xr

from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import parse_moment
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw.anemometer import AnemometerFit
from waketrack.yaw.forecast import Forecast
from waketrack.yaw.monitor.offset import monitor_offset
from waketrack.yaw.monitor.results import Monitoring
from waketrack.yaw.neighbour_peak import neighbour_peak
from waketrack.yaw.neighbours import PreparedFarm, WindReference
from waketrack.yaw.optimum import Optimum
from waketrack.yaw.static import StaticOffset, chosen_reference, static_offset, static_result

One = TypeVar("One", bound=Result)
_ENOUGH = timedelta(days=90)


class FarmResult(Result, Generic[One]):
    """The results of several turbines."""

    turbines: dict[str, One]
    """Each turbine's result by its name."""
    failed: dict[str, str]
    """Why a turbine has no result."""


# FarmResult[...] inherits these docstrings. pydantic would search all modules for its source, which is slow.
FarmResult.model_config["use_attribute_docstrings"] = False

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


def for_each_turbine(farm: Mapping[str, xr.Dataset], method: Callable[[xr.Dataset], One]) -> FarmResult[One]:
    """Apply a method to each turbine's log. One that cannot be analysed stops nothing, unless all are so.

    Parameters
    ----------
    farm : mapping of str to xarray.Dataset
        The logs by turbine name, as `read_farm` gives them.
    method : callable
        From a log to a result, such as `static_offset`.

    Returns
    -------
    FarmResult
        The results by name, and under `failed` the reason for each that is missing.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> farm = {"A": simulate_scada_log(5), "B": simulate_scada_log(0.01)}
    >>> results = for_each_turbine(farm, static_offset)
    >>> list(results.turbines), list(results.failed)
    (['A'], ['B'])
    """
    results, errors = _attempt(farm, lambda name: method(farm[name]))
    if errors and not results.turbines:
        name, first = next(iter(errors.items()))
        cause = first.cause if len(errors) == 1 else f"no turbine can be analysed; for {name}, {first.cause}"
        raise type(first)(first.source, cause, first.remedy)
    return results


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
    turbine is held against four neighbours, so the time grows linearly with the farm.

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
    monitoring = _attempt(
        names, lambda name: monitor_offset(farm[name], neighbours=farm, wind_reference=wind_reference)
    )[0]

    def present_offset(name: str) -> StaticOffset:
        found = monitoring.turbines.get(name)
        since = _present_since(found) if found else None
        if (
            found
            and "neighbours" in found.signals
            and chosen_reference(farm[name], wind_reference, None) != "anemometer"
        ):
            return static_result(neighbour_peak(farm, name, list(found.events), since=since), "free", 1.0, [])
        log = farm[name].sel(time=slice(parse_moment(since), None)) if since else farm[name]
        return static_offset(
            log, filters=filters, rated_power=rated_power, neighbours=farm, wind_reference=wind_reference
        )

    north = farm.north.calibration if len(farm) > 1 else None
    return FarmAssessment(static=_attempt(names, present_offset)[0], monitoring=monitoring, north=north)


def _present_since(found: Monitoring) -> datetime | None:
    """The last slip; or later work on the wind sensors, if that leaves enough of the log."""
    latest = found.selection.end - _ENOUGH
    possible = [event.time for event in found.events if event.kind != "north mark" and event.time < latest]
    return max([*possible, *(change.time for change in found.changes)], default=None)


def _attempt(
    names: Iterable[str], method: Callable[[str], One]
) -> tuple[FarmResult[One], dict[str, InputError | InsufficientDataError]]:
    results, errors = {}, {}
    for name in names:
        try:
            results[name] = method(name)
        except (InputError, InsufficientDataError) as error:
            errors[name] = error.with_traceback(None)
    return FarmResult(turbines=results, failed={name: str(error) for name, error in errors.items()}), errors
