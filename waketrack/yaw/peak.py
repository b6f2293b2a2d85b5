"""Where power peaks against the vane.

`PeakFit` is the one form of a fit, whatever the method and the wind reference. `neighbour_peak` makes one
against the neighbours' power, and `offset_after_slips` joins it with what is known of the slips before it.
"""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from waketrack.core.aep import DEFAULT_EXPONENT
from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Interval
from waketrack.core.times import parse_moment
from waketrack.scada.directions import sign_conflict
from waketrack.stats.uncertainty import COVERAGE, Uncertain, combine, standard_error
from waketrack.yaw import headline
from waketrack.yaw.anemometer import WindSource
from waketrack.yaw.monitor.events import farm_events
from waketrack.yaw.monitor.own import Search
from waketrack.yaw.monitor.results import Event
from waketrack.yaw.neighbours import PreparedFarm, Regression, WindReference, offset_and_exponent
from waketrack.yaw.power_law import MAX_OFFSET, BinOffsets, Blocks, ratio, resampling_blocks
from waketrack.yaw.rows import MIN_BIN_ROWS, OperatingRows, SpeedBins
from waketrack.yaw.signals import Trace

# m/s. It names the classes of power by a wind speed where the log has none.
_USUAL_RATED_SPEED = 11.0
# Degrees, about what the seasons do.
_MOVED = 2.0
# Relative standard uncertainty of an angle from the power's tilt; a judgement.
_TILT_SCALE = 0.2


@dataclass(frozen=True)
class Mixture:
    """The changes of the offset within a period."""

    times: tuple[datetime, ...] = ()
    spread: float = 0.0
    """Degrees between the highest and the lowest offset."""
    possible: tuple[datetime, ...] = ()
    """Events that may have been changes."""

    @property
    def warnings(self) -> list[str]:
        """That a result mixes several offsets, if it does."""
        dates = ", ".join(f"{time:%Y-%m-%d %H:%M}" for time in self.times)
        text = f"the offset changed within the period ({dates}), so this is a mixture. Choose a shorter one"
        return [text] if self.times else []


@dataclass(frozen=True, kw_only=True)
class PeakFit:
    """A fit with its bootstrap draws, and what is known against it."""

    rows: OperatingRows
    bins: SpeedBins
    blocks: Blocks
    by_bin: BinOffsets
    offset: Floats
    """Draws, in degrees."""
    exponent: float
    exponent_interval: Interval | None
    relative: Floats
    """Each row's power over what is usual in that wind."""
    wind_source: WindSource
    mixture: Mixture
    no_answer: str | None
    sensitivity: float = 0.0
    """Degrees of false offset for each 0.01 m/s per degree by which the wind speed reads low."""
    response_error: float = 0.0
    """Standard uncertainty of that response in m/s per degree."""
    level_error: float = 0.0
    """Degrees by which a reference curve's level moves the offset."""
    weight: Floats | None = None
    """Of each row, if they differ."""
    neighbours: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)

    def headline(self, draws: Floats) -> tuple[float, Interval, Interval]:
        """An angle, its whole interval and its statistical one; NaN if there is no answer."""
        if self.no_answer:
            return np.nan, headline.NO_INTERVAL, headline.NO_INTERVAL
        statistical = self.blocks.interval(draws)
        anemometer = np.nan_to_num(self.sensitivity) * self.response_error / 0.01
        errors = (
            headline.INFLOW,
            anemometer,
            np.hypot(self.mixture.spread, self.level_error) / COVERAGE,
        )
        stretch = headline.stretch(self.exponent) if self.neighbours else 1.0
        return float(draws[0]), headline.widened(draws[0], statistical, *errors, stretch=stretch), statistical


def peak_if_neighbours(
    farm: PreparedFarm,
    name: str,
    wind_reference: WindReference,
    exponent: float | None = None,
    vane_slope: float = 1.0,
    speeds: tuple[float, float] | None = None,
) -> tuple[PeakFit | None, list[str]]:
    """`neighbour_peak` if the wind reference calls for it; else None, with a warning if it was tried."""
    if wind_reference == "anemometer" or (wind_reference == "auto" and len(farm) == 1):
        return None, []
    try:
        events = farm_events(farm, name, Search(), use_neighbours=True)[1]
        return neighbour_peak(farm, name, events, exponent, vane_slope, speeds), []
    except (InputError, InsufficientDataError) as error:
        if wind_reference == "neighbours":
            raise
        return None, [f"the neighbours' power is not the wind reference: {error.cause}"]


def neighbour_peak(
    farm: PreparedFarm,
    name: str,
    events: list[Event],
    exponent: float | None = None,
    vane_slope: float = 1.0,
    speeds: tuple[float, float] | None = None,
    since: datetime | None = None,
) -> PeakFit:
    """Fit the cosine law. The bins are classes of the neighbours' power, named by their mean wind speed."""
    rows = farm.rows(name)
    rows = replace(rows, columns=rows.columns | {"vane": vane_slope * rows["vane"]})
    unused = {"vane_range": np.abs(rows["vane"]) > 85 - MAX_OFFSET}
    rows = rows.without(unused | ({"earlier": rows.time < parse_moment(since)} if since else {}))
    rows, bins = _in_classes(farm, name, rows, speeds)
    blocks, regression = resampling_blocks(rows.time), Regression.of(rows)
    tilt, curvature = regression.coefficients(blocks)
    offset, exponents = offset_and_exponent(tilt, curvature)
    fitted, fitted_interval = float(exponents[0]), blocks.interval(exponents)
    reasons = [headline.exponent_misfit(fitted, fitted_interval, exponent, headline.NEIGHBOUR_EXPONENTS)]
    if exponent is not None:
        tilt, curvature = regression.coefficients(blocks, exponent)
        offset = offset_and_exponent(tilt, curvature)[0]
    if (exponent is None and not fitted_interval[0] > 0) or not np.isfinite(blocks.interval(offset)).all():
        low, high = blocks.interval(tilt)
        rising = (
            f", though it rises towards {'lower' if low > 0 else 'higher'} readings" if low * high > 0 else ""
        )
        reasons = [f"against the neighbours, power shows no clear maximum in {rows.time.size} rows{rising}"]
    elif not reasons[0]:
        reasons.append(headline.peak_misfit(offset[0], rows["vane"]))
    size = bins.centres.size
    tilts = regression.tilts(blocks, bins.index, size, curvature)
    weights = blocks.sums(bins.index, size, regression.turn**2)
    angle = np.radians(rows["vane"])
    rest = (regression.excess - tilt[0] * regression.turn - curvature[0] * regression.law) / regression.scale
    law = curvature[0] * np.log(np.cos(angle)) - tilt[0] * np.tan(angle)
    within = [event for event in events if since is None or event.time > since]
    return PeakFit(
        rows=rows,
        bins=bins,
        blocks=blocks,
        by_bin=BinOffsets(offset_and_exponent(tilts, curvature[:, None])[0], weights, exponents),
        offset=offset,
        exponent=fitted if exponent is None else exponent,
        exponent_interval=fitted_interval if exponent is None else None,
        relative=np.exp(law - law.mean()) * (1 + rest),
        wind_source="neighbours",
        mixture=_mixture(within),
        no_answer=sign_conflict(farm[name]) or headline.no_answer(reasons, headline.MORE_DATA),
        weight=regression.scale**2,
        neighbours=tuple(farm.grid.names[one] for one in farm.grid.power_neighbours(farm.number(name))),
    )


def _mixture(events: list[Event]) -> Mixture:
    slips = [event for event in events if event.kind == "vane slip"]
    # New wind sensors may include a new vane, so they count too if the neighbours' power moved with them.
    moved = {event.time: abs(event.size_by_signal.get("neighbours", np.nan)) for event in events}
    possible = [
        event
        for event in events
        if event.kind.startswith("slip or") or (event.kind == "anemometer" and moved[event.time] > _MOVED)
    ]
    unsure = np.nan_to_num([moved[event.time] for event in possible]).max(initial=0.0)
    spread = np.hypot(np.ptp(np.cumsum([0.0, *(event.size for event in slips)])), unsure)
    return Mixture(tuple(one.time for one in slips), float(spread), tuple(one.time for one in possible))


def _in_classes(
    farm: PreparedFarm, name: str, rows: OperatingRows, speeds: tuple[float, float] | None
) -> tuple[OperatingRows, SpeedBins]:
    """The rows of well-filled classes within `speeds`, with the turbine's wind and rotor speed."""
    log, number = farm[name], rows["class"].astype(int)
    at = log.time.values.searchsorted(rows.time).clip(max=log.sizes["time"] - 1)
    logged = {column: log[column].values[at] for column in ("wind_speed", "rotor_speed") if column in log}
    speed = logged.get("wind_speed", np.full(at.size, np.nan))
    speed = np.where(np.isfinite(speed), speed, _USUAL_RATED_SPEED * np.exp(rows["reference"] / 3))
    counts = np.bincount(number)
    centres = np.maximum.accumulate(ratio(np.bincount(number, speed), counts, 0.0)).round(2)
    low, high = speeds or (0.0, np.inf)
    usable = (counts >= MIN_BIN_ROWS) & (centres >= low) & (centres <= high)
    rows = replace(rows, columns=rows.columns | logged).where(usable[number], "speed_range")
    return rows, SpeedBins(centres[usable], (np.cumsum(usable) - 1)[rows["class"].astype(int)])


def offset_after_slips(trace: Trace, start: datetime, slips: list[Event]) -> Uncertain:
    """The offset after the last of some sized slips, from all that the log says of it since `start`.

    Each stretch's tilt of power gives an offset, which the later slips' sizes carry forward. Gusts leave the
    scale of a tilt uncertain, so the stretch nearest to alignment counts most. And a slip by s changes the
    logarithm of power by -k s tan(m), where m is the offset halfway through it. All are combined by
    generalised least squares, and the errors grow if they disagree.
    """
    times = np.array([parse_moment(time) for time in (start, *(one.time for one in slips))], "datetime64[ns]")
    stretch = trace.exponent / DEFAULT_EXPONENT
    scale = Uncertain((1 + stretch) / 2, {"scale of the tilt": np.hypot((stretch - 1) / 3, _TILT_SCALE)})
    exponent = Uncertain(headline.LOSS_EXPONENT, {"exponent": headline.LOSS_EXPONENT_ERROR})
    estimates: list[Uncertain] = []
    for number, tilt in enumerate(trace.means(times)):
        if number:
            slip = slips[number - 1]
            size = Uncertain(
                slip.size, {f"scatter of slip {number}": standard_error(slip.size, slip.size_interval)}
            )
            error = standard_error(slip.power_change, slip.power_change_interval) / (1 + slip.power_change)
            change = Uncertain(np.log1p(slip.power_change), {f"scatter of level {number}": error})
            halfway = _arctangent(-change / (exponent * size * np.radians(1)))
            estimates = [*(one + size for one in estimates), halfway + size / 2]
        estimates.append(
            _arctangent(
                Uncertain(tilt.size, {f"scatter of tilt {number}": tilt.error}) * scale * np.radians(1)
            )
        )
    offset, test = combine(estimates)
    growth = np.sqrt(max(test.chi_square / max(test.freedom, 1), 1))
    components = {name: growth * size for name, size in offset.components.items()}
    return Uncertain(offset.value, components | {"inflow": headline.INFLOW})


def _arctangent(tangent: Uncertain) -> Uncertain:
    """In degrees."""
    return (tangent - tangent.value) * np.degrees(1 / (1 + tangent.value**2)) + np.degrees(
        np.arctan(tangent.value)
    )
