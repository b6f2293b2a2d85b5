"""A verdict for each turbine of a farm, and the turbines ranked by the energy at stake."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from waketrack.compare.checks import north_caution
from waketrack.compare.comparison import compare_sources, default_settings, minute_log
from waketrack.compare.history import follow_vanes
from waketrack.compare.results import NEEDS, Comparison, Outcome, Skipped, sentence
from waketrack.compare.verdict import NO_CORRECTION, energy_lost
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.formatting import with_interval
from waketrack.core.names import match_names, some_names
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.farm import grid_rotation
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw import Monitoring
from waketrack.yaw.headline import NO_INTERVAL

# --- What the comparison of a farm returns.


class TurbineRank(Result):
    """One turbine's line in a farm's ranking."""

    turbine: str
    outcome: Outcome
    headline: str
    offset: float
    """Degrees, in true = slope * vane + offset."""
    offset_interval: Interval
    """95 %, with the systematic errors."""
    offset_statistical_interval: Interval
    energy_at_stake: float
    """Share of a generic turbine's annual energy that this offset costs."""
    energy_at_stake_interval: Interval
    no_answer: str | None
    """Why the offset and the energy are null."""
    far_off: bool
    """Whether a large slip, or power that rises to one side, shows a fault without a sure size."""


class FarmVerdict(Result):
    """What to do about a farm's vanes."""

    outcome: Outcome
    """`correct` if any vane is to be corrected, and `leave` if all are to be left alone."""
    headline: str
    reasons: list[str]
    cautions: list[str]
    """What to know before acting, besides each turbine's own cautions."""
    energy_gain: float
    """Share of the farm's annual energy that the recommended corrections are worth."""
    energy_gain_interval: Interval


class FarmComparison(Result):
    """The vanes of a farm, as `compare_farm` finds them. What is not known is NaN, or null in JSON."""

    verdict: FarmVerdict
    """Which vanes to correct, and what that is worth."""
    ranking: list[TurbineRank]
    """Those that are `far_off`, then the others by falling energy at stake, then those without one."""
    turbines: dict[str, Comparison]
    """The comparison of each turbine that has vane readings."""
    monitoring: dict[str, Monitoring]
    """Slips of the vane and other events, for each turbine whose log is long enough."""
    north: NorthCalibration | None
    """What to add to each heading so that the farm agrees."""


# --- From each turbine's findings to a farm's ranking and verdict.

# Degrees of offset that all turbines must share, and of a map's north against the true one, to be mentioned.
_SHARED_OFFSET, _GRID_ROTATION = 2.0, 0.5
# Power that follows the vane this closely, as a correlation, rises all the way to the last reading.
_ONE_SIDED = 0.8
_FAR_OFF = 5.0


def rank_turbines(
    turbines: Mapping[str, Comparison], monitoring: Mapping[str, Monitoring], failed: Mapping[str, str]
) -> list[TurbineRank]:
    """By falling energy at stake, after those that are far off by an angle that the data do not give."""
    ranks = [_rank(name, found, monitoring.get(name)) for name, found in turbines.items()]
    ranks += [_unranked(name, reason) for name, reason in sorted(failed.items())]
    return sorted(ranks, key=lambda rank: (not rank.far_off, -np.nan_to_num(rank.energy_at_stake, nan=-1.0)))


def _seems_far_off(found: Comparison, monitoring: Monitoring | None) -> bool:
    """The worst vanes get no offset, since their peak of power lies beyond anything that they read."""
    if found.verdict.outcome != "check":
        return False
    slipped = np.nansum([change.size for change in monitoring.changes]) if monitoring else 0.0
    # A slip may as well have been a repair, and then the offset since is known to be small.
    if abs(slipped) >= _FAR_OFF and not np.abs(found.offset_interval).max() < abs(slipped) / 2:
        return True
    if found.no_answer is None:
        return False
    if found.power is None or found.power.wind_source != "neighbours" or not found.power.no_answer:
        return False
    vane, power, rows = (found.power.details[name].values for name in ("vane", "relative_power", "rows"))
    if vane.size < 3 or np.ptp(vane) < 2 * _FAR_OFF:
        return False
    covariance = np.cov(vane, power, aweights=rows)
    return bool(covariance[0, 1] ** 2 > _ONE_SIDED**2 * covariance[0, 0] * covariance[1, 1])


def _rank(name: str, found: Comparison, monitoring: Monitoring | None) -> TurbineRank:
    energy, interval = energy_lost(found.offset, found.offset_interval)
    return TurbineRank(
        turbine=name,
        outcome=found.verdict.outcome,
        headline=found.verdict.headline,
        offset=found.offset,
        offset_interval=found.offset_interval,
        offset_statistical_interval=found.offset_statistical_interval,
        energy_at_stake=energy,
        energy_at_stake_interval=interval,
        no_answer=found.no_answer,
        far_off=_seems_far_off(found, monitoring),
    )


def _unranked(name: str, reason: str) -> TurbineRank:
    return TurbineRank(
        turbine=name,
        outcome="check",
        headline="The vane was not checked.",
        offset=np.nan,
        offset_interval=NO_INTERVAL,
        offset_statistical_interval=NO_INTERVAL,
        energy_at_stake=np.nan,
        energy_at_stake_interval=NO_INTERVAL,
        no_answer=reason,
        far_off=False,
    )


def farm_verdict(
    ranking: list[TurbineRank],
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    cautions: list[str],
) -> FarmVerdict:
    faulty, open_, sound = (
        [rank.turbine for rank in ranking if rank.outcome == each] for each in ("correct", "check", "leave")
    )
    gains = [
        (turbines[name].verdict.energy_gain, *turbines[name].verdict.energy_gain_interval) for name in faulty
    ]
    # The ends are added as they are, since the turbines' systematic errors may well be the same.
    gain, low, high = np.reshape(gains, (-1, 3)).sum(axis=0) / max(len(ranking), 1)
    outcome: Outcome = "correct" if faulty else "check" if open_ else "leave"
    reasons = []
    if faulty:
        headline = f"Correct the vane{'s' * (len(faulty) > 1)} of {some_names(faulty)}."
    elif len(shared := {rank.headline for rank in ranking}) == 1:
        headline = shared.pop()
    elif open_:
        needs = "needs" if len(open_) == 1 else "need"
        headline = f"{NO_CORRECTION} yet: {len(open_)} of {len(ranking)} turbines {needs} a closer look."
    else:
        headline = f"{NO_CORRECTION}."
    if far_off := [rank.turbine for rank in ranking if rank.far_off]:
        inspect = f"Inspect {some_names(far_off)}, which seem{'s' * (len(far_off) == 1)} far off."
        headline = f"{headline} {inspect}" if faulty else inspect
    if gain:
        share = with_interval(100 * gain, (100 * low, 100 * high), ".2f", " %")
        reasons.append(
            f"Correcting is worth about {share} of the farm's annual energy, on generic turbines of one size."
        )
    slips = {name: each.changes[-1] for name, each in monitoring.items() if each.changes}
    if slips:
        dated = [
            f"{name} ({with_interval(slip.size, None, '+.0f', '°', 'perhaps')} on {slip.time:%Y-%m-%d})"
            for name, slip in sorted(slips.items(), key=lambda each: each[1].time, reverse=True)
        ]
        reasons.append(f"The offset changed on {some_names(dated)}. Each is judged on the time since then.")
    shared_steps = {
        f"{event.time:%Y-%m}" for each in monitoring.values() for event in each.events if event.farm_wide
    }
    if shared_steps:
        reasons.append(
            f"Neighbouring turbines show the same step at once in {some_names(sorted(shared_steps))}. Look "
            "for a change to the whole farm, such as new sensors or software."
        )
    if len(why := {rank.no_answer for rank in ranking}) == 1 and (reason := why.pop()):
        reasons.append(reason)
    elif open_:
        reasons.append(
            f"Something must be cleared up first, or the data say too little, for {some_names(open_)}."
        )
    if sound:
        reasons.append(f"No fault stands out from the interval for {some_names(sound)}.")
    return FarmVerdict(
        outcome=outcome,
        headline=headline,
        reasons=reasons,
        cautions=cautions,
        energy_gain=gain,
        energy_gain_interval=(low, high),
    )


def _contradiction(wakes: Mapping[str, xr.Dataset]) -> str | None:
    return next((each.attrs.get("alignment_contradiction") for each in wakes.values()), None)


def farm_cautions(
    turbines: Mapping[str, Comparison],
    wakes: Mapping[str, xr.Dataset],
    settings: Settings,
    layout: xr.Dataset | None,
) -> Iterator[str]:
    offsets = {name: each for name, each in turbines.items() if np.isfinite(each.offset)}
    by_wake = [name for name, each in offsets.items() if each.offset_source == "wake"]
    if contradiction := _contradiction(wakes):
        yield sentence(contradiction)
    if by_wake:
        yield north_caution(wakes[by_wake[0]], settings)
        if layout is not None and (rotation := grid_rotation(layout)) > _GRID_ROTATION:
            yield (
                f"The layout seems to be in UTM, whose north is about {rotation:.1f}° from true north here. "
                "The intervals do not allow for that: survey the headings against the layout's north, or "
                "give the layout in latitude and longitude."
            )
    values = np.array([each.offset for each in offsets.values()])
    if (
        values.size > 2
        and abs(np.sign(values).sum()) == values.size
        and np.abs(values).min() > _SHARED_OFFSET
    ):
        causes = (
            "the lidar's north, or that of the headings"
            if by_wake
            else "veer, or a setting of the controller"
        )
        yield (
            f"All {values.size} offsets have one sign, with a median of {np.median(values):+.1f}°. Look for "
            f"a common cause first, such as {causes}."
        )
    unsupported = [
        name
        for name, each in offsets.items()
        if each.power and each.offset_source == "power" and each.power.wind_source == "nacelle"
    ]
    if unsupported:
        yield (
            f"No neighbour could tell the wind for {some_names(unsupported)}, so the nacelle anemometer "
            "did. One that responds to yaw looks like an offset."
        )


# --- A verdict for each turbine of a farm, and the turbines ranked by the energy at stake.

_NO_MAST = Skipped(
    analysis="Vane against mast",
    reason="A mast is compared only with the turbine beside it: name that one with turbine in [scada].",
    needs=NEEDS["Vane against mast"],
)


def compare_farm(
    logs: Mapping[str, xr.Dataset],
    wake: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    layout: xr.Dataset | None = None,
    fast_logs: Mapping[str, xr.Dataset] | None = None,
) -> FarmComparison:
    """Check the vane of every turbine in a farm, and rank the turbines by the energy at stake.

    Each is compared as by `compare_vane`, with its neighbours' power as the wind. The energy at stake is
    the share of a generic turbine's annual energy that its offset costs (`energy_at_stake`).

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        Each turbine's log, as `read_farm` gives them, with `vane` [deg], `power` [kW] and if possible
        `nacelle_position` [deg] and `wind_speed` [m/s].
    wake : xarray.Dataset, optional
        A ground lidar's tracking result with the dimension `turbine`.
    settings : Settings, optional
        For the filters, the rated power and the uncertainties of north; by default those of `wake`.
    layout : xarray.Dataset, optional
        As `read_layout` gives it, with the turbines named as in `logs`.
    fast_logs : mapping of str to xarray.Dataset, optional
        Stretches of raw rows for the yaw steps, where `logs` hold means.

    Returns
    -------
    FarmComparison
        The farm's verdict, the ranking, and each turbine's comparison and events.

    Examples
    --------
    >>> from waketrack.simulate import TurbineFaults, simulate_farm
    >>> farm = simulate_farm(4, days=200, faults={"T3": TurbineFaults(offset=8.0)})
    >>> compare_farm(farm.logs, layout=farm.layout).verdict.headline
    'Correct the vane of T3.'
    """
    if wake is not None and "turbine" not in wake.dims:
        raise SettingsError(None, "the tracking result is of one turbine", "Call compare_vane with its log")
    settings, wakes = default_settings(settings, wake), turbine_wakes(wake, list(logs))
    tidy, failed = dict(logs), dict.fromkeys(wakes.keys() - logs.keys(), "There are no SCADA data.")
    for name, log in logs.items():
        try:
            tidy[name] = minute_log(log)
        except InputError as error:
            failed[name] = f"{sentence(error.cause)} {sentence(error.remedy)}"
    names = [name for name in logs if name not in failed]
    histories, north = follow_vanes(tidy, names, settings, layout) if names else ({}, None)
    turbines = {}
    for name, history in histories.items():
        fast = (fast_logs or {}).get(name, logs[name])
        found = compare_sources(tidy[name], fast, wakes.get(name), None, settings, history)
        skipped = [_NO_MAST if each.analysis == _NO_MAST.analysis else each for each in found.skipped]
        turbines[name] = found.model_copy(update={"skipped": [*skipped, *history.skipped]})
    monitoring = {name: history.monitoring for name, history in histories.items() if history.monitoring}
    ranking = rank_turbines(turbines, monitoring, failed)
    cautions = list(farm_cautions(turbines, wakes, settings, layout))
    return FarmComparison(
        verdict=farm_verdict(ranking, turbines, monitoring, cautions),
        ranking=ranking,
        turbines=turbines,
        monitoring=monitoring,
        north=north,
    )


def turbine_wakes(wake: xr.Dataset | None, names: list[str]) -> dict[str, xr.Dataset]:
    """Each turbine's own result, under its name among `names` if it has one there."""
    tracked = [] if wake is None else wake["turbine"].values.tolist()
    matched = match_names(tracked, names)
    return {matched.get(name, name): wake.sel(turbine=name) for name in tracked if wake is not None}
