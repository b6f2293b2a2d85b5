"""Simulated SCADA of a whole farm, with known faults.

1. One `_Weather` blows over the farm; terrain, stability and eddies change it from place to place.
2. `_Wakes` takes from each turbine's wind what the others' wakes take.
3. In that wind each turbine yaws under its controller, gives power and reads its sensors (`_operate`).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import SettingsError
from waketrack.farm import waked_sectors
from waketrack.io.positions import make_layout
from waketrack.scada.controller import YawController, run_controller
from waketrack.simulate.scada_log import (
    CURTAILED_POWER,
    CURTAILED_SHARE,
    CUT_IN,
    DAY,
    HOUR,
    POWER_COEFFICIENT,
    RATED_POWER,
    ROTOR_DIAMETER,
    STOPPED_SHARE,
    Clock,
    air,
    episodes,
)
from waketrack.simulate.turbine import Turbine, anemometer_pair, regulate

_CONTROLLER = YawController(trigger=9.0, averaging=480.0, pause=120.0)
_MOST_STEPS = 5  # in a row of the log
_SPACING = 5.0  # [D]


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
    weather = _Weather(clock, np.random.default_rng([seed, 0]))
    turbine = Turbine(ROTOR_DIAMETER, exponent, vane_slope, yaw_response)
    sources = [np.random.default_rng([seed, 1, number]) for number in range(len(names))]

    limit = np.array([_power_limit(clock, source) for source in sources], np.float32)
    offset = np.array([clock.stepped(own.offset, own.slips) for own in wrong], np.float32)
    north_error = np.array([clock.stepped(own.north_error, own.north_steps) for own in wrong], np.float32)
    wakes = _Wakes(layout, weather, _thrust_coefficient(weather.speed.astype(np.float32), limit), offset)
    misalignment, deficit = np.empty_like(offset), np.empty_like(offset)
    logs = {}
    for own, (name, source) in enumerate(zip(names, sources, strict=True)):
        deficit[own] = wakes.deficit(name)
        wind = weather.at(layout["east"].values[own], layout["north"].values[own], source)
        gain = clock.stepped(1 + 0.015 * source.standard_normal(), wrong[own].anemometer_steps)
        met = _Situation(*wind, deficit[own], limit[own].astype(float), offset[own], north_error[own], gain)
        columns, misalignment[own] = _operate(turbine, controller, weather, met, two_anemometers, source)
        logs[name] = clock.log(columns, turbine=name)
    each = {
        "misalignment": misalignment,
        "offset": offset,
        "north_error": north_error,
        "wake_deficit": deficit,
    }
    truth = xr.Dataset(
        {name: (("turbine", "time"), values) for name, values in each.items()},
        {"turbine": names, "time": clock.time},
    ).assign(wind_speed=("time", weather.speed), wind_direction=("time", weather.direction % 360))
    return SimulatedFarm(logs, layout, truth, _stop_log(names, clock.time, limit))


def _uneven_grid(count: int, seed: int) -> xr.Dataset:
    if count < 1:
        raise SettingsError(None, f"a farm cannot have {count} turbines", "Give 1 or more")
    row, column = np.divmod(np.arange(count), int(np.ceil(np.sqrt(count))))
    shift = np.random.default_rng([seed, 2]).uniform(-0.15, 0.15, (2, count))
    east, north = _SPACING * ROTOR_DIAMETER * (np.array([column + 0.3 * row, 1.2 * row]) + shift)
    return make_layout([f"T{number + 1}" for number in range(count)], east=east, north=north)


def _power_limit(clock: Clock, source: np.random.Generator) -> Floats:
    curtailed = episodes(clock.slow(source, 8 * HOUR), CURTAILED_SHARE)
    stopped = episodes(clock.slow(source, 8 * HOUR), STOPPED_SHARE)
    return np.select([stopped, curtailed], [0.0, CURTAILED_POWER], RATED_POWER)


def _stop_log(names: list[str], time: Times, limit: Floats) -> pd.DataFrame:
    edges = np.append(time, time[-1] + (time[1] - time[0]))
    spells = []
    for reason, level in (("stop", 0.0), ("curtailment", CURTAILED_POWER)):
        turbine, row = np.nonzero(np.diff(limit == level, prepend=False, append=False))
        columns = {
            "turbine": np.array(names)[turbine[::2]],
            "start": edges[row[::2]],
            "end": edges[row[1::2]],
        }
        spells.append(pd.DataFrame(columns | {"reason": reason}))
    return pd.concat(spells).sort_values(["start", "turbine"], ignore_index=True)


# --- The weather

# Patterns a few kilometres across make the wind of near turbines more alike than that of far ones.
_PATTERNS = 4
_PATTERN_WAVELENGTHS = (3e3, 9e3)


class _Weather:
    """The undisturbed weather of each row. Directions are in degrees, and not wrapped."""

    def __init__(self, clock: Clock, source: np.random.Generator) -> None:
        self.clock = clock
        east, north = 3.0 + 4.3 * clock.slow(source, DAY), 2.0 + 4.3 * clock.slow(source, DAY)
        self.speed = (np.hypot(east, north) + 1.0) * np.exp(0.06 * clock.slow(source, HOUR))
        wander = 70 * clock.slow(source, 5 * DAY) + 55 * clock.slow(source, 15 * DAY)
        self.direction = 235 + wander + 3 * clock.slow(source, HOUR)
        self.stability = 0.7 * np.cos(2 * np.pi * clock.days) + 0.7 * clock.slow(source, 12 * HOUR)
        self.turbulence = np.exp(-0.2 * self.stability)
        self.temperature, self.density = air(clock, source)
        self._waves = 2 * np.pi / source.uniform(*_PATTERN_WAVELENGTHS, _PATTERNS)
        self._waves = self._waves * np.exp(2j * np.pi * source.random(_PATTERNS))
        self._patterns = np.array(
            [[clock.slow(source, HOUR / 2) for _ in range(2 * _PATTERNS)] for _ in ("speed", "direction")]
        )
        angle = np.radians(self.direction) * np.arange(1, 4)[:, None]
        self._harmonics = np.concatenate([np.sin(angle), np.cos(angle)]) / np.sqrt(3)

    def at(self, east: float, north: float, source: np.random.Generator) -> tuple[Floats, Floats]:
        """Speed and direction at one place, without wakes.

        The terrain speeds the wind up and turns it by amounts that depend on its direction and on the
        stability, and each place has eddies of its own.
        """
        clock = self.clock
        phase = self._waves.real * east + self._waves.imag * north
        faster, turned = np.concatenate([np.sin(phase), np.cos(phase)]) @ self._patterns / np.sqrt(_PATTERNS)
        terrain = source.standard_normal((2, len(self._harmonics))) @ self._harmonics
        level, by_stability, turned_by_stability = source.standard_normal(3)
        gain = 0.02 * (level + terrain[0]) + 0.008 * by_stability * self.stability
        gain += self.turbulence * (0.03 * faster + 0.03 * clock.slow(source, HOUR / 3))
        turn = 1.5 * terrain[1] + 0.5 * turned_by_stability * self.stability
        turn += self.turbulence * (2.0 * turned + 2.0 * clock.slow(source, HOUR / 3))
        return self.speed * np.exp(gain), self.direction + turn


# --- One turbine


@dataclass(frozen=True)
class _Situation:
    """What one turbine meets in each row."""

    speed: Floats
    direction: Floats
    deficit: Floats
    limit: Floats
    """Highest power allowed in kW; 0 when stopped."""
    offset: Floats
    north_error: Floats
    anemometer_gain: Floats


def _thrust_coefficient(speed: Floats, limit: Floats) -> Floats:
    """0.8 at partial load, falling once the power is held at `limit` kW."""
    held = 11.0 * np.cbrt(limit / RATED_POWER)
    return np.where(speed > CUT_IN, 0.8 * np.minimum(held / speed, 1) ** 3, 0.0)


def _operate(
    turbine: Turbine,
    controller: YawController,
    weather: _Weather,
    met: _Situation,
    two_anemometers: bool,
    source: np.random.Generator,
) -> tuple[dict[str, Floats], Floats]:
    """The columns of the turbine's log, and the true misalignment of each row."""
    clock = weather.clock
    turbulence = weather.turbulence * (1 + 2 * met.deficit)
    wind = met.speed * (1 - met.deficit) * (1 + 0.05 * turbulence * clock.fast(source, 120)).clip(0.3)
    direction = met.direction + 4.5 * turbulence * clock.fast(source, 240)
    # The vane feels one point behind the rotor. The controller follows its error, which the power does not.
    felt = direction - met.offset + 1.0 * clock.slow(source, HOUR) + 2.0 * clock.fast(source, 60)
    in_time_order = run_controller(felt.T.ravel(), clock.interval / clock.steps, controller, turbine.vane)
    heading, vane = map(clock.by_row, in_time_order)
    misalignment = direction - heading

    drift = 1 + 0.01 * clock.slow(source, 2 * DAY) + 0.02 * clock.slow(source, 600)
    # Power follows the cube of the wind, less so as the rotor's speed reaches its limit.
    coefficient = POWER_COEFFICIENT * np.exp(-((np.clip(wind - 8, 0, 6) / 9) ** 2)) * drift
    available = turbine.available_power(wind, misalignment, coefficient, weather.density)
    power, pitch = regulate(available, met.limit, (wind > CUT_IN) & (met.limit > 0)).values()

    speed, mean_misalignment, mean_vane = wind.mean(0), misalignment.mean(0), vane.mean(0)
    nacelle = met.anemometer_gain * turbine.anemometer(speed, mean_misalignment)
    nacelle = (nacelle * (1 + 0.015 * clock.slow(source, HOUR / 3))).clip(0)
    logged_heading = heading.mean(0) + met.north_error
    columns = {
        "vane": mean_vane,
        "nacelle_position": wrap_360(logged_heading),
        "wind_direction": wrap_360(logged_heading + mean_vane),
        "wind_speed": nacelle,
        "power": power.mean(0),
        "power_limit": np.where(met.limit > 0, met.limit, RATED_POWER),
        "pitch": pitch.mean(0),
        "temperature": weather.temperature + 0.3 * clock.slow(source, HOUR),
    }
    if two_anemometers:
        noise = 0.02 * clock.slow(source, DAY) + 0.06 * clock.slow(source, 90)
        columns |= anemometer_pair(nacelle, speed, mean_misalignment, noise)
    return columns, mean_misalignment


# --- Gaussian wakes, after Bastankhah and Porte-Agel (2014)

# A wake's standard deviation in diameters: its growth in each diameter, and at the rotor.
_GROWTH, _FIRST_WIDTH = 0.03, 0.26
# The wind's swings within a row, in radians, smear a wake.
_SWING = 0.05
# A misaligned rotor turns its wake by this share of the misalignment, over its first few diameters.
_SKEW, _SKEW_REACH = 0.15, 5.0


class _Wakes:
    """The share of the wind speed that the other turbines take from each one.

    `thrust` and `misalignment` (degrees) are by turbine and row; a stopped turbine has no thrust.
    """

    def __init__(self, layout: xr.Dataset, weather: _Weather, thrust: Floats, misalignment: Floats) -> None:
        self._layout, self._thrust, self._misalignment = layout, thrust, misalignment
        self._names = layout["turbine"].values.tolist()
        self._growth = _GROWTH * weather.turbulence
        # In order of direction, the rows that a wake can reach are one slice.
        direction = wrap_360(weather.direction)
        order = np.argsort(direction)
        self._order = np.tile(order, 3)
        self._direction = np.concatenate([direction[order] + turn for turn in (-360, 0, 360)])

    def deficit(self, turbine: str) -> Floats:
        """For each row; wakes that overlap add in squares."""
        squares = np.zeros(self._growth.size)
        for sector in waked_sectors(self._layout, turbine):
            reached = slice(
                *np.searchsorted(self._direction, sector.centre + np.array([-0.5, 0.5]) * sector.width)
            )
            rows, source = self._order[reached], self._names.index(sector.source)
            # A wind that veers clockwise carries the wake to the right, and so does a positive misalignment.
            veer = np.radians(self._direction[reached] - sector.centre)
            downwind, aside = sector.distance * np.cos(veer), sector.distance * np.sin(veer)
            aside += _SKEW * np.radians(self._misalignment[source, rows]) * np.minimum(downwind, _SKEW_REACH)
            variance = (_FIRST_WIDTH + self._growth[rows] * downwind) ** 2
            depth = 1 - np.sqrt((1 - self._thrust[source, rows] / (8 * variance)).clip(0.1))
            # Averaging over a rotor disc widens the wake in both directions by a variance of 1/16.
            upright = variance + 1 / 16
            across = upright + (_SWING * downwind) ** 2
            felt = depth * variance / np.sqrt(upright * across) * np.exp(-(aside**2) / (2 * across))
            squares[rows] += felt**2
        return np.sqrt(squares).clip(max=0.7)
