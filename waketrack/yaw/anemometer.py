"""Correcting a nacelle anemometer that responds to yaw (Mittelmeier and Kuehn, 2018, eq. 6)."""

from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.core.variables import mast_height
from waketrack.scada.resample import missing_variable, resample_means, tidy_log
from waketrack.stats.uncertainty import COVERAGE
from waketrack.yaw.headline import ANEMOMETER_RESPONSE
from waketrack.yaw.power_law import as_interval, ratio, resampling_blocks, speed_exponents
from waketrack.yaw.rows import OperatingRows, Selection, SpeedBins, operating_rows

WindSource = Literal["nacelle", "corrected", "free", "neighbours"]
Sensor = Literal["wind_speed", "wind_speed_1", "wind_speed_2"]
FREE_WIND = "free_wind_speed"
"""The variable that holds a mast's or a lidar's wind speed."""
_MIN_CORRELATION = 0.7


class AnemometerModel(Result):
    """free wind speed = intercept + speed_slope * nacelle wind speed + yaw_slope * vane."""

    format_version: Literal[1] = 1
    sensor: Sensor = "wind_speed"
    """The anemometer that it corrects."""
    intercept: float = Field(allow_inf_nan=False)
    """m/s."""
    speed_slope: float = Field(gt=0, allow_inf_nan=False)
    yaw_slope: float = Field(allow_inf_nan=False)
    """m/s per degree."""
    yaw_slope_margin: float = Field(0.0, ge=0, allow_inf_nan=False)
    """Half the width of its 95 % interval, which widens the intervals of the offsets that rest on it."""


class AnemometerFit(Result):
    """An anemometer's model, and how well it is known."""

    model: AnemometerModel
    intercept_interval: Interval
    speed_slope_interval: Interval
    yaw_slope_interval: Interval
    bias_before: float
    """Mean of free less nacelle wind speed in m/s. The fit leaves none."""
    scatter_before: float
    """Standard deviation of that difference in m/s."""
    scatter_after: float
    selection: Selection
    details: Details
    """That difference per degree of vane reading, before and after the correction."""


def fit_anemometer(
    scada: xr.Dataset,
    sensor: Sensor = "wind_speed",
    *,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> AnemometerFit:
    """Fit how a nacelle anemometer responds to yaw, against a mast or a lidar.

    free wind speed = intercept + speed_slope * nacelle wind speed + yaw_slope * vane, by least squares [1]_.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], the `sensor`, and `free_wind_speed` [m/s] as `with_free_wind` adds it.
    sensor : {"wind_speed", "wind_speed_1", "wind_speed_2"}
        The anemometer to fit.
    filters : FilterSettings, optional
        What counts as normal operation. Exclude the sectors in which mast or turbine stands in a wake.
    rated_power : float, optional
        By default the log's highest power. [kW]

    Returns
    -------
    AnemometerFit
        The `model`, and its coefficients' intervals.

    References
    ----------
    .. [1] Mittelmeier and Kuehn (2018), eq. 6.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> round(fit_anemometer(simulate_scada_log(3, yaw_response=0.02)).model.yaw_slope, 2)
    0.02
    """
    if FREE_WIND not in scada:
        raise _no_free_wind(scada)
    rows = operating_rows(scada, ("vane", sensor, FREE_WIND), filters, rated_power)
    speed, vane, free = rows[sensor], rows["vane"], rows[FREE_WIND]
    if not (np.ptp(vane) > 0 and np.ptp(speed) * np.ptp(free) > 0) or (
        np.corrcoef(speed, free)[0, 1] < _MIN_CORRELATION
    ):
        raise InsufficientDataError(
            rows.source,
            "the free wind speed does not follow the nacelle's, or the vane does not move",
            "Check the columns, and that both clocks are in one time zone",
        )
    blocks = resampling_blocks(rows.time)
    one_bin = SpeedBins(np.zeros(1), np.zeros(speed.size, int))
    sums = blocks.products(one_bin, [np.ones(speed.size), speed, vane, free])[:, 0]
    draws = (np.linalg.pinv(sums[:, :3, :3]) @ sums[:, :3, 3:])[..., 0]
    (intercept, speed_slope, yaw_slope), ends = draws[0], blocks.intervals(draws)
    before, after = free - speed, free - (intercept + speed_slope * speed + yaw_slope * vane)
    readings, cell, counts = np.unique(np.round(vane), return_inverse=True, return_counts=True)
    means = {"before": np.bincount(cell, before) / counts, "after": np.bincount(cell, after) / counts}
    return AnemometerFit(
        model=AnemometerModel(
            sensor=sensor,
            intercept=intercept,
            speed_slope=speed_slope,
            yaw_slope=yaw_slope,
            yaw_slope_margin=np.nan_to_num(np.ptp(ends[2]) / 2),
        ),
        intercept_interval=as_interval(ends[0]),
        speed_slope_interval=as_interval(ends[1]),
        yaw_slope_interval=as_interval(ends[2]),
        bias_before=before.mean(),
        scatter_before=before.std(),
        scatter_after=after.std(),
        selection=rows.selection,
        details=xr.Dataset(
            {name: ("vane", values) for name, values in (means | {"rows": counts}).items()},
            {"vane": readings},
        ),
    )


def correct_anemometer(scada: xr.Dataset, model: AnemometerModel) -> xr.Dataset:
    """Replace a log's wind speed by the free wind speed that a model makes of it.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg] and the model's `sensor` [m/s].
    model : AnemometerModel
        From `fit_anemometer` or `read_anemometer_model`.

    Returns
    -------
    xarray.Dataset
        The log with a new `wind_speed`, marked so that the yaw methods allow for the model's error.

    Examples
    --------
    >>> log = xr.Dataset({"wind_speed": ("time", [8.0]), "vane": ("time", [10.0])})
    >>> model = AnemometerModel(intercept=0.5, speed_slope=1.0, yaw_slope=0.025)
    >>> correct_anemometer(log, model).wind_speed.item()
    8.75
    """
    source = scada.attrs.get("source")
    if wind_source(scada) != "nacelle":
        raise InputError(source, "the wind speed is corrected already", "Start from the original log")
    cups = ("wind_speed_1", "wind_speed_2")
    if "wind_speed" not in scada and all(name in scada for name in cups):
        scada = scada.assign(wind_speed=(scada[cups[0]] + scada[cups[1]]) / 2)
    for name in (model.sensor, "vane"):
        if name not in scada:
            raise missing_variable(scada, name)
    corrected = model.intercept + model.speed_slope * scada[model.sensor] + model.yaw_slope * scada.vane
    attributes = {"wind_source": "corrected", "yaw_slope_margin": model.yaw_slope_margin}
    return scada.assign(wind_speed=corrected).assign_attrs(attributes)


def with_free_wind(scada: xr.Dataset, wind_speed: xr.DataArray) -> xr.Dataset:
    """Add a mast's or lidar's wind speed to a log.

    Parameters
    ----------
    scada : xarray.Dataset
        A turbine's log along `time`.
    wind_speed : xarray.DataArray
        The undisturbed wind speed near hub height, along its own `time`. [m/s]

    Returns
    -------
    xarray.Dataset
        The log with `free_wind_speed`, both in means over the slower one's rows.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> mast = simulate_scada_log(1, interval=600).free_wind_speed
    >>> with_free_wind(simulate_scada_log(1), mast).sizes["time"]
    144
    """
    scada, mast = tidy_log(scada), tidy_log(wind_speed.to_dataset(name=FREE_WIND))
    period = np.fmax(usual_step(scada.time.values), usual_step(mast.time.values))
    if period > 0:
        scada, mast = (resample_means(table, period, 0.5).drop_vars("coverage") for table in (scada, mast))
    scada = scada.assign({FREE_WIND: mast[FREE_WIND].reindex(time=scada.time)})
    if not scada[FREE_WIND].count():
        raise InsufficientDataError(
            scada.attrs.get("source"), "the log and the free wind speed share no time", "Check their dates"
        )
    return scada


def mast_wind_speed(mast: xr.Dataset, height: float | None = None) -> xr.DataArray:
    """A mast's wind speed nearest to a height in m, or else its highest."""
    heights = {level: name for name in mast if (level := mast_height(name)) is not None}
    wanted = height or max(heights)
    return mast[heights[min(heights, key=lambda level: abs(level - wanted))]]


def use_free_wind(scada: xr.Dataset) -> xr.Dataset:
    """Make a log's free wind speed the one that the yaw methods use.

    Parameters
    ----------
    scada : xarray.Dataset
        With `free_wind_speed` [m/s], as `with_free_wind` adds it.

    Returns
    -------
    xarray.Dataset
        The log with that as its `wind_speed`, marked as not responding to yaw.

    Examples
    --------
    >>> use_free_wind(xr.Dataset({"free_wind_speed": ("time", [8.0])})).wind_speed.item()
    8.0
    """
    if FREE_WIND not in scada:
        raise _no_free_wind(scada)
    return scada.assign(wind_speed=scada[FREE_WIND]).assign_attrs(wind_source="free", yaw_slope_margin=0.0)


def _no_free_wind(scada: xr.Dataset) -> InputError:
    return InputError(
        scada.attrs.get("source"),
        "there is no free wind speed",
        "Give a mast's or lidar's wind speed (`mast=`), or a column of the log (`free_wind=`)",
    )


def wind_source(scada: xr.Dataset) -> WindSource:
    """Where a log's `wind_speed` comes from."""
    return scada.attrs.get("wind_source", "nacelle")


def false_offset(rows: OperatingRows, bins: SpeedBins, name: str, curvature: float | Floats) -> Floats:
    """Degrees by which each bin's offset errs if the wind speed reads low by 0.01 m/s per degree.

    That tilts the relative response by 0.01 n / u per degree, where it goes with u^n, and a parabola
    with this `curvature` per square degree has its peak moved by the tilt over twice the curvature.
    """
    return ratio(0.01 * speed_exponents(rows, bins, name) / bins.centres, 2 * np.asarray(curvature))


def response_error(scada: xr.Dataset) -> float:
    """Standard uncertainty of how the log's wind speed responds to yaw, in m/s per degree."""
    if wind_source(scada) == "nacelle":
        return ANEMOMETER_RESPONSE
    return float(scada.attrs.get("yaw_slope_margin", 0.0)) / COVERAGE


def anemometer_warnings(scada: xr.Dataset, sensitivity: float) -> list[str]:
    """The caveat on every result from an uncorrected nacelle anemometer."""
    if wind_source(scada) != "nacelle":
        return []
    size = f"{abs(sensitivity):.1f} deg" if np.isfinite(sensitivity) else "degrees"
    return [
        "the wind speed is an uncorrected nacelle anemometer's. If it responds to yaw, each 0.01 m/s per "
        f"degree fakes {size} of offset, and 0.011 and 0.03 have been measured. "
        "That makes the interval wide: add other turbines' logs, or correct it with `yaw anemometer`"
    ]
