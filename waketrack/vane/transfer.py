"""The vane's transfer function against a reference instrument (Rott et al. 2023, section 2.4.1).

`fit_transfer` takes the means that `pair_with_reference` gives, and these steps:

1. Gross outliers are left out.
2. The paper's orthogonal line is fitted, with intervals from resampling blocks of time.
3. That line's slope depends on which instrument is the noisier. The headline's intervals cover every such
   error ratio, and the reference's own errors. Where the ratio decides the slope, there is no answer.
4. The non-linear thrust model (Rott 2023) is fitted too, and both are tried on days left out of the fit.
5. If asked, each bin of wind speed or rotor speed gets its own line and model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy  # It imports each of its parts when that is first used.
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.correction import (
    BinVariable,
    Correction,
    CorrectionBin,
    LinearTransfer,
    ThrustTransfer,
    deflected,
)
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.scada.resample import require, source_of
from waketrack.stats.bootstrap import (
    MIN_BLOCKS,
    block_bootstrap,
    longest_blocks,
    time_blocks,
)
from waketrack.stats.regression import near_line, orthogonal_line
from waketrack.stats.uncertainty import COVERAGE

Model = Literal["linear", "thrust"]


@dataclass(frozen=True)
class TransferRules:
    """What the fit against a reference assumes. Judgements, unless the paper is named."""

    error_ratio: float = 1.0  # the reference's noise over the vane's, unless it is stated; the paper's choice
    stated_ratio_factor: float = 1.25  # within which a stated ratio is taken to be right
    wide: float = 0.2  # a range of slopes this wide cannot tell a sound vane from the paper's 0.8,
    sure_share: float = 1 / 3  # unless this share of the slope's distance from 1 remains at every ratio
    outlier: float = 10.0  # [deg] minute means scatter by some degrees, so no nearer point is an outlier
    least_correlation: float = 0.3  # below this the slope is whatever the error ratio makes it
    least_points: int = 5  # as many as the paper's CFD has
    least_bin_points: int = 30
    wind_speed_bin: float = 2.0  # [m/s]
    rotor_speed_bin: float = 1.0  # [rpm]
    resamples: int = 400
    folds: int = 5  # of the days, each of which is left out in turn

    # The thrust model. Small angles show only the product s a, so p and c_T0 have priors: mean and deviation.
    exponent_prior: tuple[float, float] = (2.0, 1.0)
    thrust_prior: tuple[float, float] = (0.8, 0.1)
    largest_offset: float = 30.0  # [deg] more is no property of the vane, and would misplace the curve's bend
    # Bounds of s, p, the offset and c_T0, within which the model can always be inverted.
    lower: tuple[float, ...] = (-4.0, 0.2, -60.0, 0.2)
    upper: tuple[float, ...] = (1.9, 5.0, 60.0, 0.95)


FIT = TransferRules()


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


class TransferBin(HeadlineLine):
    """The fits for one range of wind speed (m/s) or rotor speed (rpm)."""

    low: float
    high: float
    points: int
    thrust: ThrustTransfer | None


class Validation(Result):
    """How well each model predicts data that were left out of its fit."""

    held_out: Literal["days", "hours"]
    """Whole days, or with under three of them, blocks of hours or less."""
    linear_error: float
    """Root mean square distance from the line, in degrees. It is a misfit, and no uncertainty."""
    thrust_error: float
    """The same from the thrust model."""
    better: Model
    significant: bool
    """Whether the difference is beyond chance."""


class TransferResult(HeadlineLine):
    """The orthogonal line of a reference on the vane, and its alternatives."""

    points: int
    outliers: int
    """Left out, and not among `points`."""
    period: float
    """Seconds in each mean."""
    error_ratio: float
    correlation: float
    orthogonal: FittedLine
    """The line at `error_ratio`, whether or not that ratio decides it. Act on `slope`, not on this."""
    ordinary: FittedLine
    """Least squares in the reference. Noise in the vane makes its slope too small."""
    slope_bounds: tuple[float, float]
    """The slope if all the noise were the reference's, and if all were the vane's."""
    thrust: ThrustTransfer | None
    """The non-linear model; null if the offset is too large for it."""
    validation: Validation | None
    recommended: Model | None
    """The line, unless the thrust model predicts significantly better; null if there is no answer."""
    vane_range: tuple[float, float]
    by: BinVariable | None
    bins: list[TransferBin]
    notes: list[str]
    """What to know before acting on the result."""
    pairs: Details

    def correction(self, model: Model | None = None, keep_offset: bool = True) -> Correction:
        """The recommended model, or the one named, in the form that is saved and applied."""
        if self.no_answer:
            raise InsufficientDataError(None, "the fit supports no correction", self.no_answer)
        model = model or self.recommended

        def transfer(fit: "TransferResult | TransferBin") -> LinearTransfer | ThrustTransfer:
            chosen = LinearTransfer(slope=fit.slope, offset=fit.offset) if model == "linear" else fit.thrust
            if chosen is None:
                cause = f"the offset of {fit.offset:.0f} degrees is too large for the thrust model"
                raise InsufficientDataError(None, cause, "Correct the northing, or take the linear model")
            return chosen if keep_offset else chosen.model_copy(update={"offset": 0.0})

        return Correction(
            transfer=transfer(self),
            by=self.by,
            bins=tuple(CorrectionBin(low=b.low, high=b.high, transfer=transfer(b)) for b in self.bins),
            vane_range=self.vane_range,
            origin=f"vane transfer on {self.points} means",
        )


def fit_transfer(
    pairs: xr.Dataset,
    error_ratio: float | None = None,
    by: BinVariable | None = None,
    bin_width: float | None = None,
    thrust_coefficient: float | None = None,
    seed: int = 0,
) -> TransferResult:
    """Fit the vane's transfer function, true = slope * vane + offset, against a reference.

    The line is an orthogonal regression [1]_. The non-linear model of `fit_thrust_model` is fitted too, and
    recommended if it predicts unseen days better. The slope depends on how the noise is shared between the
    two instruments, so its interval covers every error ratio, or if one is given, those within a quarter of
    it. Where that choice decides the slope, the result has none, and `no_answer` says why.

    Parameters
    ----------
    pairs : Dataset
        `vane` and `reference` along `time`, clockwise, as `pair_with_reference` gives them. [deg]
    error_ratio : float, optional
        Standard deviation of the reference's noise over the vane's, if it is known. The line takes 1
        otherwise.
    by : {"wind_speed", "rotor_speed"}, optional
        Each bin of this variable that has 30 points and settles a slope gets its own fit too.
    bin_width : float, optional
        By default 2 m/s or 1 rpm.
    thrust_coefficient : float, optional
        c_T0 of the aligned rotor, at which the non-linear model holds it.
    seed : int
        Of the resampling behind the intervals.

    Returns
    -------
    TransferResult
        Its `correction()` is what `correct_vane` applies and `write_correction` saves.

    References
    ----------
    .. [1] Rott et al. (2023), Wind vane correction during yaw misalignment for horizontal-axis wind turbines,
       section 2.4.1.

    Examples
    --------
    >>> true = 10 * np.sin(np.arange(600) / 7)
    >>> time = {"time": np.arange(600).astype("datetime64[m]")}
    >>> pairs = xr.Dataset({"vane": ("time", (true + 2) / 0.8), "reference": ("time", true)}, time)
    >>> result = fit_transfer(pairs)
    >>> round(result.slope, 2), round(result.offset, 2)
    (0.8, -2.0)
    """
    require(pairs, "vane", "reference", *([by] if by else []))
    pairs = pairs.isel(time=np.isfinite(pairs.vane.values + pairs.reference.values))
    _require_points(pairs)
    # A mast's north may be anywhere, and the cloud must not be cut in two at 180 degrees.
    centre = wrap_180(np.nan_to_num(circular_mean(pairs.reference.values)))
    pairs = pairs.assign(reference=centre + wrap_180(pairs.reference - centre))
    sound = near_line(pairs.vane.values, pairs.reference.values, FIT.outlier)
    pairs = pairs.isel(time=sound)
    _require_points(pairs)
    vane, true, time = pairs.vane.values, pairs.reference.values, pairs.time.values
    correlation = _correlation(vane, true, source_of(pairs))
    ratio = FIT.error_ratio if error_ratio is None else error_ratio
    line, ordinary = _fit_line(pairs, ratio, seed), _fit_line(pairs, np.inf, seed)
    headline = _headline_line(pairs, line, error_ratio)
    answered = headline.no_answer is None
    thrust = _thrust(vane, true, headline, ratio, thrust_coefficient)
    validation = _validate(vane, true, time, ratio, thrust_coefficient, seed) if thrust else None
    bounds = (ordinary.slope, ordinary.slope / correlation**2)
    won = validation is not None and validation.better == "thrust" and validation.significant
    return TransferResult(
        **dict(headline),
        points=vane.size,
        outliers=int((~sound).sum()),
        period=pairs.attrs.get("period", np.nan),
        error_ratio=ratio,
        correlation=correlation,
        orthogonal=line,
        ordinary=ordinary,
        slope_bounds=bounds,
        thrust=thrust,
        validation=validation,
        recommended=("thrust" if won else "linear") if answered else None,
        vane_range=(vane.min(), vane.max()),
        by=by,
        bins=_bins(pairs, by, bin_width, error_ratio, thrust_coefficient, seed) if by and answered else [],
        notes=_notes(headline, bounds, bool(pairs.attrs.get("compass_reference"))),
        pairs=pairs,
    )


def _require_points(pairs: xr.Dataset) -> None:
    if (count := pairs.sizes["time"]) < (least := FIT.least_points):
        raise InsufficientDataError(
            source_of(pairs),
            f"{count} means have a vane and a reference in normal operation, and {least} are needed",
            "Give a longer overlap at partial load, and check the rated power and the excluded sectors",
        )


def _correlation(vane: Floats, true: Floats, source: str | None) -> float:
    correlation = float(np.corrcoef(vane, true)[0, 1]) if np.ptp(vane) and np.ptp(true) else 0.0
    if correlation <= -FIT.least_correlation:
        cause = f"the vane falls as the reference rises (correlation {correlation:.2f})"
        raise InputError(source, cause, "Check the sign of both; `vane_sign=-1` reverses the vane")
    if correlation < FIT.least_correlation:
        raise InsufficientDataError(
            source,
            f"vane and reference hardly move together (correlation {correlation:.2f})",
            "Check their clocks and the free sectors, or average over a longer `period=`",
        )
    return correlation


def _bins(
    pairs: xr.Dataset,
    by: BinVariable,
    width: float | None,
    error_ratio: float | None,
    thrust_coefficient: float | None,
    seed: int,
) -> list[TransferBin]:
    if width is None:
        width = FIT.wind_speed_bin if by == "wind_speed" else FIT.rotor_speed_bin
    if not 0 < width < np.inf:
        raise SettingsError(None, f"the bin width is {width:g}", "Give a positive width")
    ratio = error_ratio or FIT.error_ratio
    numbers, bins = np.floor(pairs[by].values / width), []
    for number in np.unique(numbers[np.isfinite(numbers)]):
        inside = pairs.isel(time=numbers == number)
        vane, true = inside.vane.values, inside.reference.values
        if vane.size < FIT.least_bin_points or not np.ptp(vane) * np.ptp(true):
            continue
        if np.corrcoef(vane, true)[0, 1] < FIT.least_correlation:
            continue
        line = _headline_line(inside, _fit_line(inside, ratio, seed), error_ratio)
        if line.no_answer is None:
            thrust = _thrust(vane, true, line, ratio, thrust_coefficient)
            low, high = number * width, (number + 1) * width
            bins.append(TransferBin(**dict(line), low=low, high=high, points=vane.size, thrust=thrust))
    return bins


def _notes(line: HeadlineLine, bounds: tuple[float, float], compass_reference: bool) -> list[str]:
    if line.no_answer:
        return []
    notes = []
    if np.isnan(line.slope_interval[0]):
        notes.append("There are no intervals: they need data in three different half hours.")
    if bounds[0] <= 1 <= bounds[1] and not line.slope_interval[0] <= 1 <= line.slope_interval[1]:
        notes.append(
            f"The slope rests on the error ratio: others give {bounds[0]:.2f} to {bounds[1]:.2f}, "
            "which includes a sound vane."
        )
    if compass_reference:
        notes.append(
            "The offset includes any difference between the mast's north and the turbine's. "
            "Its interval allows a few degrees for that."
        )
    return notes


# --- The straight line


def _fit_line(pairs: xr.Dataset, error_ratio: float, seed: int) -> FittedLine:
    """The orthogonal line of `reference` on `vane`, with intervals from resampling blocks of time."""
    vane, true = pairs.vane.values, pairs.reference.values

    def fit(rows: Ints | slice) -> tuple[float, float]:
        line = orthogonal_line(vane[rows], true[rows], error_ratio)
        return line.slope, line.offset

    slope, offset = fit(slice(None))
    slopes, offsets = block_bootstrap(fit, longest_blocks(pairs.time.values), FIT.resamples, seed)
    turns = wrap_180(offset) - offset if abs(offset) > 180 else 0.0
    return FittedLine(
        slope=slope,
        slope_interval=tuple(slopes),
        offset=offset + turns,
        offset_interval=tuple(offsets + turns),
    )


def _headline_line(pairs: xr.Dataset, line: FittedLine, stated_ratio: float | None) -> HeadlineLine:
    """`line` with its intervals widened for the error ratio and the reference's errors, or no answer."""
    vane, true = pairs.vane.values, pairs.reference.values
    factor = FIT.stated_ratio_factor
    ratios = (np.inf, 1e-6) if stated_ratio is None else (stated_ratio * factor, stated_ratio / factor)
    slopes = np.array([orthogonal_line(vane, true, ratio).slope for ratio in ratios])
    least_fault = ((slopes - 1) * np.sign(line.slope - 1)).min()
    if np.ptp(slopes) > FIT.wide and least_fault < FIT.sure_share * abs(line.slope - 1):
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
            "`period=`, take a reference nearer to the rotor, or use `vane steps`. Give `error_ratio=` "
            "only if it has been measured.",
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


# --- The thrust model


def fit_thrust_model(
    vane: ArrayLike, reference: ArrayLike, error_ratio: float = 1.0, thrust_coefficient: float | None = None
) -> ThrustTransfer:
    """Fit the model of a vane behind a rotor that slows only the axial wind.

    A misalignment nu reads as mu, with tan(mu) = tan(nu) / (1 - s a) and the induction
    a = (1 - sqrt(1 - c_T0 cos(nu)^p)) / 2 [1]_. The fit minimises orthogonal distances. Small angles show
    only the product s a, so p and c_T0 lean on 2 +- 1 and 0.8 +- 0.1: trust the curve, not the single
    parameters.

    Parameters
    ----------
    vane : array_like
        Readings, clockwise. [deg]
    reference : array_like
        The true misalignment at each. [deg]
    error_ratio : float
        Standard deviation of the reference's noise over the vane's.
    thrust_coefficient : float, optional
        c_T0 of the aligned rotor, from 0.2 to 0.95, at which it is held.

    Returns
    -------
    ThrustTransfer
        s, p, c_T0 and the offset.

    References
    ----------
    .. [1] Rott (2023), Draft for non-linear wind vane correction model. Its last formula closes the root too
       early; this is the form that its derivation gives.

    Examples
    --------
    >>> true = np.linspace(-30, 30, 13)
    >>> round(fit_thrust_model(deflected(true, 0.7, 2, 0.8), true, thrust_coefficient=0.8).s, 3)
    0.7
    """
    if thrust_coefficient is not None and not FIT.lower[3] <= thrust_coefficient <= FIT.upper[3]:
        remedy = f"Give one from {FIT.lower[3]} to {FIT.upper[3]}"
        raise SettingsError(None, f"the thrust coefficient is {thrust_coefficient:g}", remedy)
    points = np.array([vane, reference], dtype=float)
    readings, true = points[:, np.isfinite(points).all(axis=0)]
    line = orthogonal_line(readings, true, error_ratio)
    if readings.size < FIT.least_points or not (line.slope > 0 and abs(line.offset) <= FIT.largest_offset):
        raise InsufficientDataError(
            None,
            "the points do not follow a vane's curve",
            f"Give {FIT.least_points} or more that rise, with an offset under {FIT.largest_offset:g} degrees",
        )
    scatter = line.scatter / np.hypot(1, line.slope / error_ratio)
    (usual_p, p_spread), (usual_thrust, thrust_spread) = FIT.exponent_prior, FIT.thrust_prior
    thrust = thrust_coefficient or usual_thrust
    start = np.array([2 * (1 - line.slope) / (1 - np.sqrt(1 - thrust)), usual_p, line.offset, thrust])
    free = 3 if thrust_coefficient else 4

    def residuals(values: Floats) -> Floats:
        s, p, offset, c = (*values, thrust)[:4]
        zero = deflected(offset, s, p, c)
        misfit = _distances(lambda angle: deflected(angle, s, p, c) - zero, readings, true, error_ratio)
        priors = np.array([(p - usual_p) / p_spread, (c - thrust) / thrust_spread])
        return np.r_[misfit, min(scatter, 3 * misfit.std()) * priors]

    bounds = FIT.lower[:free], FIT.upper[:free]
    best = scipy.optimize.least_squares(residuals, np.clip(start[:free], *bounds), bounds=bounds, ftol=1e-7).x
    s, p, offset, thrust = (*best, thrust)[:4]
    return ThrustTransfer(s=s, p=p, thrust_coefficient=thrust, offset=offset)


def _distances(
    reading: Callable[[Floats], Floats], vane: Floats, reference: Floats, error_ratio: float
) -> Floats:
    """Each point's signed distance in degrees from the curve vane = reading(reference).

    The vane's axis is stretched by `error_ratio`, the reference's error over the vane's, and the
    distance is taken from the tangent at the nearest point.
    """
    vane_variance, nearest = error_ratio**-2.0, reference
    for _ in range(2):
        value = reading(nearest)
        rise = (reading(nearest + 1e-3) - value) / 1e-3
        misfit, variance = vane - value - rise * (reference - nearest), rise**2 + vane_variance
        nearest = reference + rise * misfit / variance
    return misfit / np.sqrt(variance)


def _thrust(
    vane: Floats, true: Floats, line: FittedLine, error_ratio: float, thrust_coefficient: float | None
) -> ThrustTransfer | None:
    if not abs(line.offset) <= FIT.largest_offset:
        return None
    return fit_thrust_model(vane, true, error_ratio, thrust_coefficient)


def _validate(
    vane: Floats, true: Floats, time: Times, error_ratio: float, thrust_coefficient: float | None, seed: int
) -> Validation | None:
    days, blocks = time_blocks(time, np.timedelta64(1, "D")), longest_blocks(time)
    by_day = days.max() + 1 >= MIN_BLOCKS
    if blocks.max() + 1 < MIN_BLOCKS:
        return None
    folds = (days if by_day else blocks) % FIT.folds
    squares = np.empty((2, vane.size))
    for fold in np.unique(folds):
        unseen = folds == fold
        try:
            curve = fit_thrust_model(vane[~unseen], true[~unseen], error_ratio, thrust_coefficient)
        except InsufficientDataError:
            return None
        line = orthogonal_line(vane[~unseen], true[~unseen], error_ratio)
        straight = LinearTransfer(slope=line.slope, offset=line.offset)
        for row, reading in zip(squares, (straight.reading, curve.reading), strict=True):
            row[unseen] = _distances(reading, vane[unseen], true[unseen], error_ratio) ** 2
    gain = squares[0] - squares[1]
    low, high = block_bootstrap(lambda rows: gain[rows].mean(), blocks, FIT.resamples, seed)
    linear_error, thrust_error = np.sqrt(squares.mean(axis=1))
    return Validation(
        held_out="days" if by_day else "hours",
        linear_error=linear_error,
        thrust_error=thrust_error,
        better="thrust" if thrust_error < linear_error else "linear",
        significant=bool(low > 0 or high < 0),
    )
