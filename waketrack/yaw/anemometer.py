"""Correcting a nacelle anemometer that responds to yaw (Mittelmeier and Kuehn, 2018, eq. 6)."""

from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import usual_step
from waketrack.scada.resample import resample_means
from waketrack.scada.tidy import tidy_log
from waketrack.yaw.power_law import speed_exponents
from waketrack.yaw.rows import OperatingRows, Selection, SpeedBins, operating_rows
from waketrack.yaw.sums import Blocks, as_interval, ratio, resampling_blocks

WindSource = Literal["nacelle", "corrected", "free"]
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
    """Regress `free_wind_speed` (see `with_free_wind`) on the nacelle's wind speed and the vane.

    Exclude the sectors in which the mast or the turbine stands in a wake.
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
    """The log with `wind_speed` replaced by the model's free wind speed."""
    source = scada.attrs.get("source")
    if wind_source(scada) != "nacelle":
        raise InputError(source, "the wind speed is corrected already", "Start from the original log")
    cups = ("wind_speed_1", "wind_speed_2")
    if "wind_speed" not in scada and all(name in scada for name in cups):
        scada = scada.assign(wind_speed=(scada[cups[0]] + scada[cups[1]]) / 2)
    for name in (model.sensor, "vane"):
        if name not in scada:
            raise InputError(source, f"the log has no {name}", f"Name its column with --column {name}=NAME")
    corrected = model.intercept + model.speed_slope * scada[model.sensor] + model.yaw_slope * scada.vane
    attributes = {"wind_source": "corrected", "yaw_slope_margin": model.yaw_slope_margin}
    return scada.assign(wind_speed=corrected).assign_attrs(attributes)


def with_free_wind(scada: xr.Dataset, wind_speed: xr.DataArray) -> xr.Dataset:
    """The log with a mast's or lidar's wind speed as `free_wind_speed`, both in means of the slower one."""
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


def use_free_wind(scada: xr.Dataset) -> xr.Dataset:
    """The log with its `free_wind_speed` in the place of `wind_speed`."""
    if FREE_WIND not in scada:
        raise _no_free_wind(scada)
    return scada.assign(wind_speed=scada[FREE_WIND]).assign_attrs(wind_source="free", yaw_slope_margin=0.0)


def _no_free_wind(scada: xr.Dataset) -> InputError:
    return InputError(
        scada.attrs.get("source"),
        "there is no free wind speed",
        "Give a mast's or lidar's file with --mast, or a column of the log with --free-wind",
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


def offset_interval(scada: xr.Dataset, blocks: Blocks, draws: Floats, sensitivity: float) -> Interval:
    """An offset's interval, widened by what is unknown about the anemometer's correction."""
    margin = np.nan_to_num(sensitivity) * scada.attrs.get("yaw_slope_margin", 0.0) / 0.01
    return as_interval(draws[0] + np.hypot(blocks.intervals(draws) - draws[0], margin) * np.array([-1, 1]))


def anemometer_warnings(scada: xr.Dataset, sensitivity: float) -> list[str]:
    """The caveat on every result from an uncorrected nacelle anemometer."""
    if wind_source(scada) != "nacelle":
        return []
    size = f"{abs(sensitivity):.1f} deg" if np.isfinite(sensitivity) else "degrees"
    return [
        "the wind speed is an uncorrected nacelle anemometer's. If it responds to yaw, each 0.01 m/s per "
        f"degree fakes {size} of offset, and 0.011 and 0.03 have been measured. The interval leaves this "
        "out: correct it with `yaw anemometer` before changing the controller"
    ]
