"""Simulated turbine logs with a known vane slope, for the other vane benchmarks."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

from waketrack.scada.controller import YawController, run_controller

SCADA = Path(__file__).resolve().parents[2] / "shared" / "data" / "scada"
DAY = 86_400
WINDS = ("markov", "kaimal", "intermittent", "mm82", "engie")
FAULTS = (
    "none",
    "vane lag",
    "logger mean",
    "logger filter",
    "clock offset",
    "coarse heading",
    "held heading",
    "gaps and spikes",
    "slow log",
    "filtered direction",
)


def smooth(series, seconds):
    keep = np.exp(-1 / seconds)
    return lfilter([1 - keep], [1, -keep], series - series[0]) + series[0]


def markov(rng, size, seconds):
    keep = np.exp(-1 / seconds)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=size))


def kaimal(rng, size, seconds):
    amplitude = (1 + 6 * np.fft.rfftfreq(size) * seconds) ** (-5 / 6)
    series = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * amplitude, size)
    return series / series.std()


@cache
def real_wind(name):
    """A measured wind direction at 1 Hz; ENGIE's 2-s record is interpolated."""
    if name == "mm82":
        table = pd.read_csv(SCADA / "mm82_1hz.csv.gz")
        heading, direction, step = table["nacelle position logs"], table["wind_direction"], 1
    else:
        table, step = pd.read_parquet(SCADA / "engie_2s.parquet"), 2
        heading = np.degrees(np.arctan2(table.sin_nacelle_dir, table.cos_nacelle_dir))
        direction = np.degrees(np.arctan2(table.sin_wind_dir, table.cos_wind_dir))
    wind = np.unwrap(heading, period=360) + (direction - heading + 180) % 360 - 180
    return np.interp(np.arange(step * (len(wind) - 1)), step * np.arange(len(wind)), wind)


def wind_record(kind, rng, size):
    """Wind direction in degrees at 1 Hz. A real record keeps its length, and may run backwards."""
    if kind in ("mm82", "engie"):
        return real_wind(kind)[rng.integers(3600) :][:: rng.choice([1, -1])] + rng.uniform(0, 360)
    weather = np.cumsum(rng.normal(0, rng.uniform(0.03, 0.1), size)) + rng.uniform(0, 360)
    meander = rng.uniform(2, 6) * markov(rng, size, rng.uniform(150, 900))
    if kind == "markov":
        return weather + meander + rng.uniform(3, 7) * markov(rng, size, rng.uniform(5, 40))
    turbulence = rng.uniform(4, 9) * kaimal(rng, size, rng.uniform(10, 40))
    if kind == "kaimal":
        return weather + meander + turbulence
    # Calm nights, gusty afternoons, and about four fronts a day.
    strength = np.exp(0.4 * np.sin(2 * np.pi * np.arange(size) / DAY) + 0.3 * markov(rng, size, 1800))
    fronts = smooth(np.cumsum((rng.random(size) < 4 / DAY) * rng.normal(0, 30, size)), 120)
    return weather + fronts + meander * strength[::-1] + turbulence * strength


def random_controller(rng):
    return YawController(
        trigger=rng.uniform(5, 10),
        averaging=rng.choice([30, 60, 60, 120, 180]),
        average=rng.choice(["moving", "exponential"]),
        delay=rng.choice([0, 0, 10]),
        pause=rng.choice([20, 60, 120]),
        yaw_rate=rng.uniform(0.3, 0.8),
        stop=rng.choice(["target", "target", "aligned"]),
    )


def simulated_log(wind, slope, controller, fault, rng):
    """What a logger with one of `FAULTS` would keep of a turbine in this wind."""
    offset, size = rng.uniform(-3, 3), wind.size
    heading, vane = run_controller(
        wind,
        1.0,
        controller,
        vane=lambda true: (true - offset) / slope,
        vane_lag=rng.uniform(2, 10) if fault == "vane lag" else 0.0,
        vane_noise=rng.normal(0, rng.uniform(0.3, 3), size),
    )
    rows = np.arange(size)
    if fault == "logger mean":
        window = rng.choice([5, 10, 30])
        vane = lfilter(np.ones(window) / window, 1, vane)
    elif fault == "logger filter":
        vane = smooth(vane, rng.uniform(3, 20))
    elif fault == "clock offset":
        vane = np.roll(vane, rng.integers(-10, 11))
    elif fault == "coarse heading":
        heading = np.round(heading + 0.1 * markov(rng, size, 30))
    elif fault == "held heading":
        heading = heading[rows - rows % rng.choice([5, 10])]
    elif fault == "filtered direction":
        vane = smooth(heading + vane, rng.uniform(2, 10)) - heading
    elif fault == "slow log":
        rows = rows[:: rng.choice([2, 5, 10])]
    elif fault == "gaps and spikes":
        vane = np.where(rng.random(size) < 0.002, rng.uniform(-180, 180, size), vane)
        rows = rows[(rng.random(size) > 0.05) & (markov(rng, size, 3000) < 1.2)]
    time = np.datetime64("2024-01-01", "ns") + rows * np.timedelta64(1, "s")
    columns = {"vane": vane[rows].round(1), "nacelle_position": (heading[rows] % 360).round(2)}
    return xr.Dataset({name: ("time", values) for name, values in columns.items()}, {"time": time})
