"""The part of a fast log in which the turbine produces, and the manoeuvres in it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools
from waketrack.core.settings.filters import FilterSettings
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.vane.log import (
    EvenLog,
    even_log,
    fill_reported_on_change,
    in_time_order,
    require,
    source_of,
    vane_reading,
    without_repeats,
)
from waketrack.vane.manoeuvres import Manoeuvres, locate_manoeuvres, without_irregular_turns

# These judge means. On single samples they would cut out gusts, and so pick rows by their reading.
_FOR_MEANS = ("stuck", "vane_range", "outlier", "temperature", "air_density")


def producing(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, partial_load: bool
) -> Bools:
    """The rows in which the turbine produces and is not curtailed, as far as the log says."""
    skip = [*_FOR_MEANS, *(() if partial_load else PARTIAL_LOAD)]
    # A rare status may well mean "yawing", so where the power tells, only a named status counts.
    if "power" in scada and not (filters and filters.normal_status):
        skip.append("fault")
    return filter_operation(scada, filters, rated_power, skip=skip).keep


def log_in_operation(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, partial_load: bool
) -> tuple[EvenLog, Manoeuvres]:
    """The evenly sampled log, its heading freed of creep and flicker, and every turn in it."""
    require(scada, "nacelle_position")
    scada = without_repeats(fill_reported_on_change(in_time_order(scada)))
    usable = producing(scada, filters, rated_power, partial_load)
    heading = np.asarray(scada.nacelle_position.values, dtype=float)
    log = even_log(scada.time.values, vane_reading(scada), heading, usable, source_of(scada))
    manoeuvres, heading = locate_manoeuvres(log.heading, log.interval)
    log = replace(log, heading=heading)
    return without_irregular_turns(log, manoeuvres), manoeuvres
