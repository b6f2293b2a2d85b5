"""Faults of logged directions: a reversed or derived vane, and plain means through north."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools
from waketrack.io.tables.values import TURNS_AWAY, turns_away

# Degrees. An encoder at rest creeps by less.
_MOVED = 0.5
# If the nacelle rests in fewer rows than this, the heading is a mean over the row, like the direction.
_MIN_RESTING_SHARE = 0.25
# Degrees from north, and rows on either side, within which a row's samples may straddle it.
_NEAR_NORTH, _NEAR_ROWS = 25.0, 2
# Degrees by which a direction must be out of line to count as wild.
_WILD = 45.0
# Wild rows near north must be this many, this share, and this many times as frequent as elsewhere.
_MIN_WILD_ROWS, _MIN_WILD_SHARE, _MIN_WILD_RATIO = 5, 0.01, 5.0


def is_derived(scada: xr.Dataset) -> bool:
    """Whether the log's vane is wind direction minus heading, and no reading of its own."""
    return "vane" in scada and bool(scada["vane"].attrs.get("derived"))


def sign_doubt(scada: xr.Dataset) -> str | None:
    """Why no angle from this log can be given a sign, with the remedy; None if it can."""
    if (
        "vane" in scada
        and "nacelle_position" in scada
        and turns_away(scada.vane.values, scada.nacelle_position.values)
    ):
        return f"{TURNS_AWAY}. Change vane_sign (--vane-sign), or if it is the heading, leave that out"
    return None


def unsound_vane(scada: xr.Dataset, operating: Bools) -> dict[str, Bools]:
    """The rows in which a derived vane cannot be trusted, by reason. `operating` are the rows of interest.

    `through_north` is there if the directions are plain means. `nacelle_moved` is there if the heading
    mostly rests: many loggers store its value at one moment beside the direction's mean, and then
    their difference holds part of any turn that the nacelle makes before the next row.
    """
    # A difference of samples that was averaged afterwards has neither fault.
    if "nacelle_position" not in scada or scada.attrs.get("averaged"):
        return {}
    unsound = {}
    if (near := plain_means_near_north(scada)).any():
        unsound["through_north"] = near
    moved = ~(np.abs(wrap_180(np.diff(scada.nacelle_position.values, append=np.nan))) <= _MOVED)
    if (operating & ~moved).sum() >= _MIN_RESTING_SHARE * operating.sum():
        unsound["nacelle_moved"] = moved
    return unsound


def plain_means_near_north(scada: xr.Dataset) -> Bools:
    """The rows near north, if the log's directions are arithmetic means; else none.

    Samples of 359 and 1 degrees then average to anything between, so that rows near north, and only
    those, often have a direction far from the heading, or a heading far from the rows on either side.
    """
    heading = scada.nacelle_position.values
    direction = scada.wind_direction.values if "wind_direction" in scada else heading + scada.vane.values
    north = (np.abs(wrap_180(heading)) < _NEAR_NORTH) | (np.abs(wrap_180(direction)) < _NEAR_NORTH)
    near = np.convolve(north, np.ones(2 * _NEAR_ROWS + 1))[_NEAR_ROWS:-_NEAR_ROWS] > 0
    leap = np.abs(wrap_180(np.diff(heading, prepend=np.nan, append=np.nan))) > _WILD
    wild = (np.abs(wrap_180(direction - heading)) > _WILD) | (leap[:-1] & leap[1:])
    # A turbine at rest points anywhere.
    running = scada.power.values > 0 if "power" in scada else np.isfinite(heading)
    here, elsewhere = wild[running & near], wild[running & ~near]
    usual = elsewhere.sum() / max(elsewhere.size, 1)
    found = here.sum() >= max(_MIN_WILD_ROWS, here.size * max(_MIN_WILD_SHARE, _MIN_WILD_RATIO * usual))
    return near & found
