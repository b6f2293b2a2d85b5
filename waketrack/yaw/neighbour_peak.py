"""The peak of a turbine's power over its neighbours'."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.times import parse_moment
from waketrack.scada.directions import sign_doubt
from waketrack.yaw import headline
from waketrack.yaw.monitor.events import farm_events
from waketrack.yaw.monitor.own import Search
from waketrack.yaw.monitor.results import Event
from waketrack.yaw.neighbours import PreparedFarm, Regression, WindReference, offset_and_exponent
from waketrack.yaw.peak import Mixture, PeakFit
from waketrack.yaw.power_law import MAX_OFFSET, BinOffsets, ratio, resampling_blocks
from waketrack.yaw.rows import MIN_BIN_ROWS, OperatingRows, SpeedBins

# m/s. It names the classes of power by a wind speed where the log has none.
_USUAL_RATED_SPEED = 11.0
# Degrees, about what the seasons do.
_MOVED = 2.0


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
        rows,
        bins,
        blocks,
        BinOffsets(offset_and_exponent(tilts, curvature[:, None])[0], weights, exponents),
        offset,
        fitted if exponent is None else exponent,
        fitted_interval if exponent is None else None,
        np.exp(law - law.mean()) * (1 + rest),
        "neighbours",
        _mixture(within),
        sign_doubt(farm[name]) or headline.no_answer(reasons, headline.MORE_DATA),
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
    doubt = np.nan_to_num([moved[event.time] for event in possible]).max(initial=0.0)
    spread = np.hypot(np.ptp(np.cumsum([0.0, *(event.size for event in slips)])), doubt)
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
