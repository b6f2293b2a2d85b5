"""The straight line of a reference on the vane, and whether the data or an assumption decide its slope."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.core.bootstrap import block_bootstrap, longest_blocks
from waketrack.core.regression import orthogonal_line
from waketrack.core.result import Interval, Result
from waketrack.core.uncertainty import COVERAGE

_RESAMPLES = 400
# A ratio that the user states is taken to be right within this factor; one that is not may be anything.
_STATED_RATIO_DOUBT, _ANY_RATIO = 1.25, (np.inf, 1e-6)
# A range of slopes this wide cannot tell a sound vane from the paper's 0.8.
_WIDE = 0.2
# Such a range still shows a fault if, at any ratio, this share of the slope's distance from 1 remains.
_SURE_SHARE = 1 / 3


class FittedLine(Result):
    """true = slope * vane + offset, in degrees. The intervals are null with under three blocks of time."""

    slope: float
    slope_interval: Interval
    offset: float
    offset_interval: Interval


class HeadlineLine(FittedLine):
    """true = slope * vane + offset, with intervals that hold the systematic errors as well as chance."""

    slope_statistical_interval: Interval
    """From chance alone, at the error ratio that was assumed."""
    offset_statistical_interval: Interval
    no_answer: str | None
    """Why slope and offset are null, and what would settle them."""


def fit_line(pairs: xr.Dataset, error_ratio: float, seed: int) -> FittedLine:
    """The orthogonal line of `reference` on `vane`, with intervals from resampling blocks of time."""
    vane, true = pairs.vane.values, pairs.reference.values

    def fit(rows: Ints | slice) -> tuple[float, float]:
        line = orthogonal_line(vane[rows], true[rows], error_ratio)
        return line.slope, line.offset

    slope, offset = fit(slice(None))
    slopes, offsets = block_bootstrap(fit, longest_blocks(pairs.time.values), _RESAMPLES, seed)
    turns = wrap_180(offset) - offset if abs(offset) > 180 else 0.0
    return FittedLine(
        slope=slope,
        slope_interval=tuple(slopes),
        offset=offset + turns,
        offset_interval=tuple(offsets + turns),
    )


def headline_line(pairs: xr.Dataset, line: FittedLine, stated_ratio: float | None) -> HeadlineLine:
    """`line` with its intervals widened by the error ratio's doubt and the reference's own, or no answer."""
    vane, true = pairs.vane.values, pairs.reference.values
    doubt = _STATED_RATIO_DOUBT
    ratios = _ANY_RATIO if stated_ratio is None else (stated_ratio * doubt, stated_ratio / doubt)
    slopes = np.array([orthogonal_line(vane, true, ratio).slope for ratio in ratios])
    if np.ptp(slopes) > _WIDE and ((slopes - 1) * np.sign(line.slope - 1)).min() < _SURE_SHARE * abs(
        line.slope - 1
    ):
        none = (np.nan, np.nan)
        return HeadlineLine(
            slope=np.nan,
            slope_interval=none,
            slope_statistical_interval=none,
            offset=np.nan,
            offset_interval=none,
            offset_statistical_interval=none,
            no_answer=f"The slope is anything from {slopes[0]:.2f} to {slopes[1]:.2f}, depending on whether "
            "the reference or the vane is the noisier, and these data cannot tell. Average over a longer "
            "--period, take a reference nearer to the rotor, or use `vane steps`. Give --error-ratio only "
            "if it has been measured.",
        )
    # Every one of these lines passes through the points' mean.
    offset_shifts = np.sort((line.slope - slopes) * vane.mean())
    scale_error, offset_error = (
        pairs.attrs.get(f"reference_{name}_error", 0.0) for name in ("scale", "offset")
    )
    return HeadlineLine(
        slope=line.slope,
        slope_interval=_widened(
            line.slope, line.slope_interval, slopes - line.slope, line.slope * scale_error
        ),
        slope_statistical_interval=line.slope_interval,
        offset=line.offset,
        offset_interval=_widened(line.offset, line.offset_interval, offset_shifts, offset_error),
        offset_statistical_interval=line.offset_interval,
        no_answer=None,
    )


def _widened(value: float, interval: Interval, shifts: Floats, standard_error: float) -> Interval:
    """Chance and the standard error add in squares; the shifts are limits, and add as they are."""
    low, high = value + shifts + np.hypot(np.subtract(interval, value), COVERAGE * standard_error) * [-1, 1]
    return float(low), float(high)
