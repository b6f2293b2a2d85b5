"""One method for each turbine of a farm."""

from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

import xarray as xr

from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Result
from waketrack.yaw.anemometer import AnemometerFit
from waketrack.yaw.forecast import Forecast
from waketrack.yaw.monitor.offset import Monitoring
from waketrack.yaw.optimum import Optimum
from waketrack.yaw.static import StaticOffset

One = TypeVar("One", bound=Result)


class FarmResult(Result, Generic[One]):
    """The results of several turbines."""

    turbines: dict[str, One]
    failed: dict[str, str]
    """Why a turbine has no result."""


AnyFarmResult = FarmResult[StaticOffset | Optimum | AnemometerFit | Monitoring | Forecast]
"""What a yaw command prints for a farm."""


def for_each_turbine(farm: Mapping[str, xr.Dataset], method: Callable[[xr.Dataset], One]) -> FarmResult[One]:
    """Apply `method` to each log. A log that cannot be analysed stops nothing, unless all are so."""
    results, errors = {}, {}
    for name, log in farm.items():
        try:
            results[name] = method(log)
        except (InputError, InsufficientDataError) as error:
            errors[name] = error
    if errors and not results:
        name, first = next(iter(errors.items()))
        cause = first.cause if len(errors) == 1 else f"no turbine can be analysed; for {name}, {first.cause}"
        raise type(first)(first.source, cause, first.remedy)
    return FarmResult(turbines=results, failed={name: str(error) for name, error in errors.items()})
