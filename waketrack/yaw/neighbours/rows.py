"""A turbine's power over its neighbours', row by row, with what terrain and wakes add taken out."""

from dataclasses import replace

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.errors import InsufficientDataError
from waketrack.core.times import usual_step
from waketrack.farm import waked_sectors
from waketrack.scada.directions import is_derived
from waketrack.scada.neighbours import FarmGrid
from waketrack.scada.north.calibration import FarmNorth
from waketrack.scada.north.steps import SECTORS, sector_of, turn
from waketrack.yaw.rows import OperatingRows
from waketrack.yaw.sums import centred, ratio

CLASS_EDGES = np.geomspace(0.04, 0.75, 8)
"""Of the reference power, as shares of rated. Beyond them the filters cut off one side of the scatter."""
# A pair is in a wake where the logarithm of its powers' ratio is this far from its usual value.
_WAKED = 0.2
# A sector's own mean and variance count once it has about this many rows.
_PRIOR_ROWS = 10
# From the layout: wakes within this many rotor diameters, over this share of the standard's generous width.
_WAKE_REACH, _WAKE_WIDTH = 8.0, 0.5
# Inside a large farm most directions are waked, and then only those that the power shows are left out.
_MIN_FREE_SHARE = 0.4
_OUTLIER = 4.0


def neighbour_rows(grid: FarmGrid, north: FarmNorth, own: int, log: xr.Dataset) -> OperatingRows:
    """The rows in which the turbine and a neighbour run at partial load, clear of wakes.

    Columns: `vane`; `excess`, the logarithm of its power over `reference`, which is the weighted mean of
    the neighbours' logarithms, each shifted by what is usual for the pair in that sector; `class`, of
    the reference; `cell`, of class and sector; `weight`, one over the class's variance; and the
    neighbours' vanes, weighted as in the reference: `their_tangent_<n>` and `their_log_cosine`.
    """
    near, source = grid.power_neighbours(own), log.attrs.get("source")
    if not near:
        raise InsufficientDataError(
            source,
            "no other turbine's power follows this one's",
            "Give a table of turbines that stand in one wind, or use --reference anemometer",
        )
    at = np.flatnonzero(np.isfinite(grid.power[own]))
    direction = north.direction[at]
    sector = np.where(np.isfinite(direction), sector_of(direction), SECTORS)
    power, theirs = np.log(grid.power[own, at]), np.log(grid.power[near][:, at])
    levels, weights = np.array([_pair_pattern(power - other, sector) for other in theirs]).swapaxes(0, 1)
    # Where most pairs are out, it is the turbine itself that stands in a wake.
    weights *= np.count_nonzero(weights, axis=0) >= len(near) / 2
    running = np.isfinite(theirs)
    weights = weights[:, sector] * running
    if north.calibration and north.calibration.true_north:
        free = weights * _clear_of_wakes(grid, [own, *near], direction)
        weights = free if free.any(axis=0).sum() >= _MIN_FREE_SHARE * weights.any(axis=0).sum() else weights
    total = weights.sum(axis=0)
    weights /= np.where(total > 0, total, 1)
    reference = (weights * np.where(running, theirs + levels[:, sector], 0)).sum(axis=0)
    angle = np.radians(np.where(running, grid.vane[near][:, at], 0))
    number = np.log(CLASS_EDGES).searchsorted(reference) - 1
    columns = {
        "vane": grid.vane[own, at].astype(float),
        "excess": power - reference,
        "reference": reference,
        "class": number,
        "cell": number * (SECTORS + 1) + sector,
        "their_log_cosine": (weights * np.log(np.cos(angle).clip(0.1))).sum(axis=0),
    } | {f"their_tangent_{i}": one for i, one in enumerate(weights * np.tan(angle))}
    rows = OperatingRows(
        grid.time[at],
        columns,
        usual_step(grid.time[:3]),
        grid.removed[own],
        grid.rated_power[own],
        source,
        is_derived(log),
    )
    inside = (number >= 0) & (number < CLASS_EDGES.size - 1)
    reasons = {"no_neighbour": ~running.any(axis=0), "waked": total == 0, "speed_range": ~inside}
    return _weighted(rows.without(reasons))


def _pair_pattern(apart: Floats, sector: Ints) -> tuple[Floats, Floats]:
    """By sector, the usual logarithm of a pair's ratio, and its precision: 0 where one is in a wake."""
    known = np.isfinite(apart)
    if not known.any():
        return np.zeros(SECTORS + 1), np.zeros(SECTORS + 1)
    usual = np.median(apart[known])
    rest, sector = (apart[known] - usual).clip(-1, 1), sector[known]
    counts = np.bincount(sector, minlength=SECTORS + 1) + _PRIOR_ROWS
    level = np.bincount(sector, rest, counts.size) / counts
    squares = (rest - level[sector]) ** 2
    variance = (np.bincount(sector, squares, counts.size) + _PRIOR_ROWS * squares.mean()) / counts
    return usual + level, (np.abs(level) < _WAKED) / variance.clip(1e-8)


def _clear_of_wakes(grid: FarmGrid, turbines: list[int], direction: Floats) -> Bools:
    """For each turbine but the first, the rows in which neither it nor the first stands in a wake."""
    assert grid.layout is not None
    clear = np.ones((len(turbines), 360), bool)
    for row, name in zip(clear, (grid.names[one] for one in turbines), strict=True):
        placed = name in grid.layout["turbine"].values
        for wake in waked_sectors(grid.layout, name, _WAKE_REACH) if placed else ():
            row &= np.abs(turn(np.arange(0.5, 360) - wake.centre)) > _WAKE_WIDTH * wake.width / 2
    return (clear[1:] & clear[0])[:, sector_of(direction, 360)]


def _weighted(rows: OperatingRows) -> OperatingRows:
    """With a weight for each class, and without the rows far out, such as starts and unflagged limits."""
    number = rows["class"].astype(int)
    rest = np.abs(centred(rows["excess"], rows["cell"].astype(int)))
    # The mean deviation of a normal variable is 0.8 of its standard deviation.
    scatter = (ratio(np.bincount(number, rest), np.bincount(number), 1.0) / 0.8).clip(1e-4)[number]
    rows = replace(rows, columns=rows.columns | {"weight": scatter**-2})
    return rows.where(rest <= _OUTLIER * scatter, "outlier")
