"""A farm's logs from its layout, its weather and the faults put into it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import SettingsError
from waketrack.io.layout import make_layout
from waketrack.scada.controller import YawController
from waketrack.simulate.farm_log.turbine import ROTOR_DIAMETER, Make, Situation, operate, thrust_coefficient
from waketrack.simulate.farm_log.wakes import Wakes
from waketrack.simulate.farm_log.weather import DAY, HOUR, Clock, Weather
from waketrack.simulate.scada_log import RATED_POWER, START, episodes

_CONTROLLER = YawController(trigger=9.0, averaging=480.0, pause=120.0)
_STOPPED_SHARE, _CURTAILED_SHARE = 0.02, 0.03
_CURTAILED_POWER = 0.35 * RATED_POWER
_MOST_STEPS = 5
_SPACING = 5.0


@dataclass(frozen=True)
class TurbineFaults:
    """What is wrong with one turbine of a simulated farm. Days count from the start of the log.

    Parameters
    ----------
    offset : float
        The misalignment, clockwise positive, at which the vane reads zero. [deg]
    slips : sequence of (float, float)
        The day, and the degrees added to `offset` from then on. The heading turns by minus as much.
    north_error : float
        Logged minus true heading. [deg]
    north_steps : sequence of (float, float)
        The day, and the degrees added to `north_error` from then on.
    anemometer_steps : sequence of (float, float)
        The day, and the share by which the anemometer reads higher from then on.

    Examples
    --------
    >>> TurbineFaults(offset=-3.0, slips=[(90, 8.0)]).offset
    -3.0
    """

    offset: float = 0.0
    slips: Sequence[tuple[float, float]] = ()
    north_error: float = 0.0
    north_steps: Sequence[tuple[float, float]] = ()
    anemometer_steps: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class SimulatedFarm:
    """What `simulate_farm` makes.

    Parameters
    ----------
    logs : dict of str to xarray.Dataset
        Each turbine's log, as `read_farm` gives them.
    layout : xarray.Dataset
        As `read_layout` gives it.
    truth : xarray.Dataset
        By `turbine` and `time`: `misalignment`, `offset` and `north_error` in degrees, and `wake_deficit`
        as a share of the wind speed. By `time`: the undisturbed `wind_speed` and `wind_direction`.
    stops : pandas.DataFrame
        The stop log: `turbine`, `start`, `end`, and a `reason`, which is "stop" or "curtailment".

    Examples
    --------
    >>> list(simulate_farm(2, days=1).logs)
    ['T1', 'T2']
    """

    logs: dict[str, xr.Dataset]
    layout: xr.Dataset
    truth: xr.Dataset
    stops: pd.DataFrame


def simulate_farm(
    turbines: int | xr.Dataset,
    days: float,
    faults: Mapping[str, TurbineFaults] | None = None,
    *,
    exponent: float = 2.0,
    interval: int = 600,
    vane_slope: float = 1.0,
    yaw_response: float = 0.03,
    two_anemometers: bool = False,
    controller: YawController = _CONTROLLER,
    seed: int = 0,
) -> SimulatedFarm:
    """The SCADA logs of a farm of 2 MW turbines from 2024-01-01, with faults that are known.

    All stand in one weather, which terrain, stability and eddies change from place to place, and in each
    other's wakes. Each has a dead-band controller that follows a noisy vane, and stops and curtailments
    of its own.

    Parameters
    ----------
    turbines : int or xarray.Dataset
        A layout as `read_layout` gives it, or a number of turbines: T1, T2 and so on, which stand on an
        uneven grid about 5 diameters of 90 m apart.
    days : float
        Length of the logs. [d]
    faults : mapping of str to TurbineFaults, optional
        By turbine name. The others have none.
    exponent : float
        Below rated, power goes with cos(misalignment) to this power.
    interval : int
        Length of a row, a whole number of minutes. [s]
    vane_slope : float
        Degrees of misalignment for each degree that a vane reads.
    yaw_response : float
        How much an anemometer reads low for each degree of misalignment. [m/s/deg]
    two_anemometers : bool
        Whether to log `wind_speed_1` and `wind_speed_2`, whose difference follows the misalignment.
    controller : YawController
        When and how far the nacelles turn. It acts up to five times in a row.
    seed : int
        Of all random numbers. With one seed, the weather is the same whatever the faults.

    Returns
    -------
    SimulatedFarm
        The logs, the layout, the truth and the stop log.

    Examples
    --------
    >>> farm = simulate_farm(4, days=20, faults={"T2": TurbineFaults(offset=6.0)})
    >>> round(float(farm.truth["misalignment"].sel(turbine="T2").mean() - farm.logs["T2"]["vane"].mean()))
    6
    """
    if interval < 60 or interval % 60 or not days * DAY >= 2 * interval:
        cause = f"{days:g} days in rows of {interval} s cannot be simulated"
        raise SettingsError(None, cause, "Give an interval of whole minutes, and time for two rows or more")
    layout = turbines if isinstance(turbines, xr.Dataset) else _uneven_grid(turbines, seed)
    layout = layout.assign(rotor_diameter=layout["rotor_diameter"].fillna(ROTOR_DIAMETER))
    names = layout["turbine"].values.tolist()
    faults = faults or {}
    if strangers := sorted(set(faults) - set(names)):
        raise SettingsError(None, f"the farm has no turbine {strangers[0]}", f"Name one such as {names[0]}")
    wrong = [faults.get(name, TurbineFaults()) for name in names]
    clock = Clock(round(days * DAY / interval), interval, min(_MOST_STEPS, interval // 60))
    time = START + np.arange(clock.rows) * np.timedelta64(interval, "s")
    weather = Weather(clock, np.random.default_rng([seed, 0]))
    make = Make(exponent, vane_slope, yaw_response, two_anemometers, controller)
    sources = [np.random.default_rng([seed, 1, number]) for number in range(len(names))]

    limit = np.array([_power_limit(clock, source) for source in sources], np.float32)
    offset = np.array([_stepped(clock, own.offset, own.slips) for own in wrong], np.float32)
    north_error = np.array([_stepped(clock, own.north_error, own.north_steps) for own in wrong], np.float32)
    wakes = Wakes(layout, weather, thrust_coefficient(weather.speed.astype(np.float32), limit), offset)
    misalignment, deficit = np.empty_like(offset), np.empty_like(offset)
    logs = {}
    for own, (name, source) in enumerate(zip(names, sources, strict=True)):
        deficit[own] = wakes.deficit(name)
        wind = weather.at(layout["east"].values[own], layout["north"].values[own], source)
        gain = _stepped(clock, 1 + 0.015 * source.standard_normal(), wrong[own].anemometer_steps)
        met = Situation(*wind, deficit[own], limit[own].astype(float), offset[own], north_error[own], gain)
        columns, misalignment[own] = operate(make, weather, met, source)
        variables = {column: ("time", values) for column, values in columns.items()}
        logs[name] = xr.Dataset(variables, {"time": time}, {"source": "simulated log", "turbine": name})
    each = {
        "misalignment": misalignment,
        "offset": offset,
        "north_error": north_error,
        "wake_deficit": deficit,
    }
    truth = xr.Dataset(
        {name: (("turbine", "time"), values) for name, values in each.items()},
        {"turbine": names, "time": time},
    ).assign(wind_speed=("time", weather.speed), wind_direction=("time", weather.direction % 360))
    return SimulatedFarm(logs, layout, truth, _stop_log(names, time, limit))


def _uneven_grid(count: int, seed: int) -> xr.Dataset:
    if count < 1:
        raise SettingsError(None, f"a farm cannot have {count} turbines", "Give 1 or more")
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    shift = np.random.default_rng([seed, 2]).uniform(-0.15, 0.15, (2, count))
    east, north = _SPACING * ROTOR_DIAMETER * (np.array([column + 0.3 * row, 1.2 * row]) + shift)
    return make_layout([f"T{number + 1}" for number in range(count)], east=east, north=north)


def _stepped(clock: Clock, first: float, steps: Sequence[tuple[float, float]]) -> Floats:
    return sum((size * (clock.days >= day) for day, size in steps), np.full(clock.rows, float(first)))


def _power_limit(clock: Clock, source: np.random.Generator) -> Floats:
    curtailed = episodes(clock.slow(source, 8 * HOUR), _CURTAILED_SHARE)
    stopped = episodes(clock.slow(source, 8 * HOUR), _STOPPED_SHARE)
    return np.select([stopped, curtailed], [0.0, _CURTAILED_POWER], RATED_POWER)


def _stop_log(names: list[str], time: Times, limit: Floats) -> pd.DataFrame:
    edges = np.append(time, time[-1] + (time[1] - time[0]))
    spells = []
    for reason, level in (("stop", 0.0), ("curtailment", _CURTAILED_POWER)):
        turbine, row = np.nonzero(np.diff(limit == level, prepend=False, append=False))
        columns = {
            "turbine": np.array(names)[turbine[::2]],
            "start": edges[row[::2]],
            "end": edges[row[1::2]],
        }
        spells.append(pd.DataFrame(columns | {"reason": reason}))
    return pd.concat(spells).sort_values(["start", "turbine"], ignore_index=True)
