"""Months of simulated SCADA from one turbine whose vane offset is known.

Weather, stops and the turbine's own errors are red noise on a `Clock`, which `farm_log` builds on too. The
nacelle has no controller here: the misalignment is drawn about the vane's offset.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.errors import SettingsError
from waketrack.scada.resample import resample_means
from waketrack.simulate.turbine import AIR_DENSITY, Turbine, anemometer_pair, regulate

START = np.datetime64("2024-01-01", "ns")
MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0

# The turbine of logs and farms. Its figures are a judgement of what is usual for 2 MW.
ROTOR_DIAMETER = 90.0  # [m]
RATED_POWER, CURTAILED_POWER = 2000.0, 700.0  # [kW]
CUT_IN = 3.0  # [m/s]
POWER_COEFFICIENT = 0.46  # at 8 m/s
STOPPED_SHARE, CURTAILED_SHARE = 0.02, 0.03  # of the time


def simulate_scada_log(
    days: float,
    offset: float = 0.0,
    changes: Sequence[tuple[float, float]] = (),
    *,
    exponent: float = 2.0,
    interval: int = 60,
    vane_slope: float = 1.0,
    yaw_response: float = 0.0,
    two_anemometers: bool = True,
    seed: int = 0,
    weather_seed: int | None = None,
) -> xr.Dataset:
    """A 2 MW turbine's log from 2024-01-01, with stops, curtailment and a drifting efficiency.

    Parameters
    ----------
    days : float
        Length of the log. [d]
    offset : float
        The true misalignment is `vane_slope` * vane + `offset`, clockwise positive. [deg]
    changes : sequence of (float, float)
        Slips of the vane: the day, and the degrees added to the offset from then on.
    exponent : float
        Below rated, power goes with cos(misalignment) to this power.
    interval : int
        Length of a row, a whole number of minutes. [s]
    vane_slope : float
        Degrees of misalignment for each degree that the vane reads.
    yaw_response : float
        How much the nacelle anemometer reads low for each degree of misalignment. [m/s/deg]
    two_anemometers : bool
        Whether to log `wind_speed_1` and `wind_speed_2`, whose difference follows the misalignment.
    seed : int
        Of the turbine's own random numbers.
    weather_seed : int, optional
        Of the weather; `seed` by default. Turbines with one `weather_seed` stand in one wind.

    Returns
    -------
    xarray.Dataset
        A log as `read_scada` gives it, with `free_wind_speed`: what a mast would measure.

    See Also
    --------
    simulate_farm : Several turbines with wakes and yaw controllers.

    Examples
    --------
    >>> simulate_scada_log(2, offset=6.0, interval=600).sizes["time"]
    288
    """
    if days * DAY < MINUTE or interval < 60 or interval % 60:
        raise SettingsError(
            None, "the log is simulated in whole minutes", "Give an interval of 60 s or 600 s"
        )
    clock = Clock(round(days * DAY / MINUTE), MINUTE)
    turbine = Turbine(ROTOR_DIAMETER, exponent, vane_slope, yaw_response)
    own = np.random.default_rng([seed, 0])
    weather = np.random.default_rng([seed if weather_seed is None else weather_seed, 1])

    def noise(memory: float, source: np.random.Generator = own) -> Floats:
        return clock.slow(source, memory)

    # The length of a Gaussian wind vector has Rayleigh's distribution; a steady part lifts the calms.
    wind = np.hypot(5.0 + 3.2 * noise(15 * HOUR, weather), 3.2 * noise(15 * HOUR, weather)) + 0.5
    direction = 240 + 70 * noise(4 * DAY, weather)
    temperature, density = air(clock, weather)
    turbulence = np.exp(0.2 * noise(6 * HOUR, weather))
    wind = wind * (1 + 0.06 * turbulence * noise(3 * MINUTE)).clip(0.3)

    # A controller holds the vane's mean at zero, whatever the offset.
    dynamic = 6.5 * turbulence * noise(4 * MINUTE)
    misalignment = dynamic + clock.stepped(offset, changes)
    drift = 1 + 0.02 * noise(2 * DAY) + 0.03 * noise(2 * MINUTE)
    coefficient = POWER_COEFFICIENT * np.exp(-(((wind - 8) / 9) ** 2)) * drift
    available = turbine.available_power(wind, misalignment, coefficient, density)
    available = np.where(wind > 14, np.maximum(available, 1.1 * RATED_POWER), available)
    limit = np.where(episodes(noise(4 * HOUR), CURTAILED_SHARE), CURTAILED_POWER, RATED_POWER)
    running = (wind > CUT_IN) & ~episodes(noise(4 * HOUR), STOPPED_SHARE)
    power, pitch = regulate(available, limit, running).values()
    rotor_speed = np.clip(15 * np.cbrt(power / 1500), 6, 15) * (1 + 0.005 * noise(MINUTE))

    nacelle = turbine.anemometer(wind, misalignment) + 0.05 * noise(MINUTE)
    columns = {
        "vane": turbine.vane(dynamic),
        "nacelle_position": wrap_360(direction + 2 * noise(30 * MINUTE) - misalignment),
        "wind_speed": nacelle,
        "free_wind_speed": wind + 0.1 * noise(MINUTE),
        "power": power,
        "power_limit": limit,
        "pitch": pitch,
        "rotor_speed": np.where(running, rotor_speed, 0.0),
        "air_density": density,
        "temperature": temperature,
    }
    if two_anemometers:
        columns |= anemometer_pair(nacelle, wind, misalignment, 0.02 * noise(DAY) + 0.12 * noise(90))
    log = clock.log(columns)
    return log if interval == 60 else resample_means(log, interval).drop_vars("coverage")


@dataclass(frozen=True)
class Clock:
    """The log's rows, each of which is simulated in several steps."""

    rows: int
    interval: float
    """Seconds in a row."""
    steps: int = 1
    """Steps in a row."""

    @property
    def days(self) -> Floats:
        """Start of each row."""
        return np.arange(self.rows) * self.interval / DAY

    @property
    def time(self) -> Times:
        """Stamp of each row."""
        return START + np.arange(self.rows) * np.timedelta64(round(self.interval), "s")

    def log(self, columns: dict[str, Floats], **attributes: str) -> xr.Dataset:
        """The columns as `read_scada` would give them."""
        variables = {name: ("time", values) for name, values in columns.items()}
        return xr.Dataset(variables, {"time": self.time}, {"source": "simulated log", **attributes})

    def stepped(self, first: float, steps: Sequence[tuple[float, float]]) -> Floats:
        """A value for each row that changes on some days: `steps` are pairs of day and change."""
        return sum((size * (self.days >= day) for day, size in steps), np.full(self.rows, float(first)))

    def slow(self, source: np.random.Generator, memory: float) -> Floats:
        """Noise of unit variance for each row, which forgets in `memory` seconds."""
        return _red_noise(source, self.rows, memory / self.interval)

    def fast(self, source: np.random.Generator, memory: float) -> Floats:
        """The same for each step, as (step, row): values for each row broadcast against it."""
        return self.by_row(_red_noise(source, self.rows * self.steps, memory * self.steps / self.interval))

    def by_row(self, series: Floats) -> Floats:
        """A value for each step in time order, as (step, row)."""
        return np.ascontiguousarray(series.reshape(self.rows, self.steps).T)


def air(clock: Clock, source: np.random.Generator) -> tuple[Floats, Floats]:
    """Temperature in Celsius and density in kg/m3, through days and seasons."""
    night, winter = np.cos(2 * np.pi * clock.days), np.cos(2 * np.pi * clock.days / 365)
    temperature = 14 - 6 * winter - 3 * night + 2 * clock.slow(source, DAY)
    pressure = 1 + 0.008 * clock.slow(source, 3 * DAY)
    return temperature, AIR_DENSITY * 288.15 / (273.15 + temperature) * pressure


def _red_noise(source: np.random.Generator, size: int, memory: float) -> Floats:
    """Stationary noise of unit variance that forgets in `memory` steps."""
    kept = np.exp(-1 / memory)
    white = source.standard_normal(size)
    white[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], white)


def episodes(noise: Floats, share: float) -> Bools:
    """The spells in which `noise` is highest, which take up `share` of the time."""
    return noise > np.quantile(noise, 1 - share)
