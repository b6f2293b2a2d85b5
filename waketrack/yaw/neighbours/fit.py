"""The cosine law against the neighbours' power.

With v the vane's reading and o its offset, to second order in tan(v) tan(o),

    k log cos(v + o) = constant - k tan(o) tan(v) + k / cos(o)^2 log cos(v).

So one linear regression of the turbine's excess power on -tan(v) and log cos(v) gives a `tilt`
k tan(o) and a `curvature` k / cos(o)^2, and sin(2 o) = 2 tilt / curvature. The neighbours' own vanes
are further regressors, since one gust misaligns them all. Rows are compared only within a cell of
sector and power, and within a day.

It is generalised least squares. What the wind differs by between turbines lasts from row to row, so a
share of each row is taken off the next; and it is far larger in gusty hours, so those count less.
"""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.scada.change_points import RowEvidence
from waketrack.yaw.monitor.signals import OffsetSeries, series_of
from waketrack.yaw.rows import OperatingRows
from waketrack.yaw.sums import Blocks, ratio

# The exponent by which a tilt is shown in degrees, if the data give none.
_USUAL_EXPONENT = 2.0
_LOCAL_ROWS = 9


@dataclass(frozen=True)
class Regression:
    """Weighted columns, each freed of its cell, its day and the neighbours' vanes."""

    time: Times
    turn: Floats
    """-tan(vane)."""
    law: Floats
    """log cos(vane)."""
    excess: Floats
    scale: Floats
    """The root of each row's weight."""

    @classmethod
    def of(cls, rows: OperatingRows) -> "Regression":
        """From `neighbour_rows`."""
        angle, cell = np.radians(rows["vane"]), rows["cell"].astype(int)
        day = (rows.time - rows.time[0].astype("datetime64[D]")) // np.timedelta64(1, "D")
        others = [rows[name] for name in rows.columns if name.startswith(("their_", "reference"))]
        follows = np.diff(rows.time) <= np.timedelta64(round(1.5 * rows.interval), "s")
        # A gust reaches one turbine after another, so the reference's rows before and after count too.
        trend = np.diff(rows["reference"]) * follows
        own = [-np.tan(angle), np.log(np.cos(angle)), rows["excess"]]
        table = np.array([*own, *others, np.r_[0, trend], np.r_[trend, 0]])
        _centre(table, cell, np.ones(cell.size))
        _centre(table, day, rows["weight"])
        table *= np.sqrt(rows["weight"])
        rest = _residual(table)
        memory = np.clip(ratio((rest[1:] * rest[:-1]) @ follows, rest[1:] ** 2 @ follows, 0.0), 0, 0.9)
        table[:, 1:] -= memory * follows * table[:, :-1]
        local = _local_variance(_residual(table)) ** -0.5
        table *= local
        turn, law, excess = _freed(table[:3], table[3:])
        return cls(rows.time, turn, law, excess, local * np.sqrt(rows["weight"]))

    def coefficients(self, blocks: Blocks, exponent: float | None = None) -> tuple[Floats, Floats]:
        """Draws of the tilt and the curvature; with an `exponent`, of those that go with it."""
        one = np.zeros(self.time.size, int)
        tt, tl, ll, te, le = (
            blocks.sums(one, 1, first * second)[:, 0]
            for first, second in (
                (self.turn, self.turn),
                (self.turn, self.law),
                (self.law, self.law),
                (self.turn, self.excess),
                (self.law, self.excess),
            )
        )
        if exponent is None:
            curvature = ratio(le * tt - te * tl, ll * tt - tl**2)
            return ratio(te - curvature * tl, tt), curvature
        tilt = ratio(te - exponent * tl, tt)
        curvature = exponent + tilt**2 / exponent
        return ratio(te - curvature * tl, tt), curvature

    def tilts(self, blocks: Blocks, group: Ints, groups: int, curvature: Floats) -> Floats:
        """Draws of the tilt in each group of rows, given those of the curvature."""
        tt, tl, te = (
            blocks.sums(group, groups, self.turn * one) for one in (self.turn, self.law, self.excess)
        )
        return ratio(te - curvature[:, None] * tl, tt)

    def signal(self, edges: Times) -> OffsetSeries:
        """The offset in each period, with one curvature for all."""
        period, periods = np.searchsorted(edges, self.time, "right") - 1, edges.size - 1
        slope = ratio(np.bincount(period, self.turn * self.law), np.bincount(period, self.turn**2), 0.0)
        curved = self.law - slope[period] * self.turn
        curvature = float(ratio(curved @ self.excess, curved @ curved, 0.0))
        exponent = curvature if curvature > 1 else _USUAL_EXPONENT
        rest, lever = self.excess - curvature * self.law, exponent * np.radians(1) * self.turn
        precision = 1 / max(rest.var(), 1e-8)
        evidence = RowEvidence(self.time, rest * lever * precision, lever**2 * precision)
        return OffsetSeries(edges, series_of(evidence, period, periods), 0.0, exponent, evidence=evidence)


def offset_and_exponent(tilt: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """The offset in degrees, NaN where there is no maximum, and the cosine's exponent.

    >>> offset, exponent = offset_and_exponent(np.array(2 * np.tan(0.1)), np.array(2 / np.cos(0.1) ** 2))
    >>> round(float(np.radians(offset)), 6), round(float(exponent), 6)
    (0.1, 2.0)
    """
    offset = np.arcsin(ratio(2 * tilt, np.maximum(curvature, 0)).clip(-1, 1)) / 2
    return np.degrees(offset), curvature * np.cos(np.nan_to_num(offset)) ** 2


def _centre(table: Floats, group: Ints, weight: Floats) -> None:
    """Take each group's weighted mean off each column, in place."""
    total = np.bincount(group, weight).clip(1e-300)
    for column in table:
        column -= (np.bincount(group, column * weight) / total)[group]


def _freed(columns: Floats, others: Floats) -> Floats:
    return columns - columns @ others.T @ np.linalg.pinv(others @ others.T, 1e-10) @ others


def _residual(table: Floats) -> Floats:
    """Of the excess, which is the third column, on all the others."""
    products, others = table @ table.T, np.arange(len(table)) != 2
    weights = np.ones(len(table))
    weights[others] = -np.linalg.pinv(products[others][:, others], 1e-10) @ products[others, 2]
    return weights @ table


def _local_variance(rest: Floats) -> Floats:
    """From the rows on either side, and two of the usual size. A row's own residual would bias the fit."""
    squares = rest**2
    around = np.convolve(squares, np.ones(2 * _LOCAL_ROWS + 1), "same") - squares
    return ((around + 2 * squares.mean()) / (2 * _LOCAL_ROWS + 2)).clip(1e-12)
