"""A farm's verdict and ranking, from a verdict for each of its turbines.

1. Each turbine is compared as if it stood alone, with its neighbours' power as the wind.
2. Among many turbines, some intervals miss zero by chance. Only the faults that pass Benjamini and Hochberg's
   rule at a false discovery rate of 5 % stay.
3. Those, the events that still cost power, headings that are off north and faulty logs make the work list,
   by the energy at stake. The other turbines are counted.
"""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Literal, get_args

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.compare.checks import north_caution
from waketrack.compare.comparison import compare_sources, default_settings, minute_log
from waketrack.compare.history import follow_vanes
from waketrack.compare.results import NEEDS, Comparison, Outcome, Skipped, sentence
from waketrack.compare.verdict import NO_CORRECTION, energy_lost
from waketrack.compare.work_list import (
    FARM_RULES,
    WorkItem,
    offset_yearly,
    ordered_work,
    other_items,
    partial_load_of,
    seems_far_off,
    vane_chance,
    vane_item,
    work_at_stake,
)
from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.formatting import with_interval
from waketrack.core.names import match_names, some_names
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw import Monitoring
from waketrack.yaw.headline import NO_INTERVAL

# --- Results

Standing = Literal["work", "nothing to do", "too little data"]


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
    standing: Standing = "too little data"
    """`work` if the work list has an item for this turbine alone."""
    start: datetime | None = None
    """The first row of the period that its offset from power is judged on: since its last slip."""
    end: datetime | None = None
    energy_per_year: float = np.nan
    """MWh a year at stake: that of its work items, or else what its offset costs."""
    energy_per_year_interval: Interval = NO_INTERVAL
    energy_lost: float = np.nan
    """MWh that its slips and losses have cost within the log, repaired or not."""
    energy_lost_interval: Interval = NO_INTERVAL
    heading_steps: int = 0
    """Its events in which the heading stepped."""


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
    energy_per_year: float = 0.0
    """MWh a year at stake on the work list, in the items that have a figure; null if that is not known."""
    energy_per_year_interval: Interval = (0.0, 0.0)
    counts: dict[Standing, int] = Field(default_factory=dict)
    """The turbines by their `standing`."""


class FarmComparison(Result):
    """The vanes of a farm, as `compare_farm` finds them. What is not known is NaN, or null in JSON."""

    verdict: FarmVerdict
    """Which vanes to correct, and what that is worth."""
    work_list: list[WorkItem] = Field(default_factory=list)
    """What to do, by falling MWh a year. A fault of unknown cost comes first."""
    ranking: list[TurbineRank]
    """Those that are `far_off`, then the others by falling energy at stake, then those without one."""
    turbines: dict[str, Comparison]
    """The comparison of each turbine that has vane readings."""
    monitoring: dict[str, Monitoring]
    """Slips of the vane and other events, for each turbine whose log is long enough."""
    north: NorthCalibration | None
    """What to add to each heading so that the farm agrees."""


# --- False discoveries


def discoveries(chances: Mapping[str, float]) -> set[str]:
    """The names whose p-values pass Benjamini and Hochberg's step-up rule.

    >>> sorted(discoveries({"A": 0.02, "B": 0.024, "C": 0.04, "D": 0.6}))
    ['A', 'B']
    """
    names = sorted(chances, key=chances.__getitem__)
    limits = FARM_RULES.false_discoveries * np.arange(1, len(names) + 1) / max(len(names), 1)
    passing = np.flatnonzero([chances[name] for name in names] <= limits)
    return set(names[: passing.max(initial=-1) + 1])


def _put_down_to_chance(found: Comparison, count: int) -> Comparison:
    """A comparison without its correction."""
    headline = f"{NO_CORRECTION} yet: among {count} turbines, chance would give such a reading."
    offset = with_interval(found.offset, found.offset_interval, "+.1f", "°", "not determined")
    verdict = found.verdict.model_copy(
        update={
            "outcome": "check",
            "headline": headline,
            "reasons": [f"The offset is {offset}. One such interval in twenty misses a sound vane's 0."],
            "correction": Correction(
                transfer=LinearTransfer(slope=1, offset=0), origin=f"compare: {headline}"
            ),
            "energy_gain": 0.0,
            "energy_gain_interval": (0.0, 0.0),
        }
    )
    return found.model_copy(update={"verdict": verdict, "correction_justified": False})


def _with_log_faults(found: Comparison, monitoring: Monitoring | None) -> Comparison:
    texts = [
        f"From {one.start:%Y-%m-%d} to {one.end:%Y-%m-%d}, {one.finding}."
        for one in (monitoring.faults if monitoring else ())
    ]
    verdict = found.verdict.model_copy(update={"cautions": [*found.verdict.cautions, *texts]})
    return found.model_copy(update={"verdict": verdict})


# --- The ranking and the verdict


def lone_turbine(
    name: str, found: Comparison, monitoring: Monitoring | None, settings: Settings
) -> tuple[TurbineRank, list[WorkItem]]:
    """What a farm's ranking and work list would say of a turbine that is compared by itself."""
    # An offset that an obstacle keeps from being corrected calls for clearing that up, not for a visit.
    vane = vane_item(name, found, monitoring, settings, found.correction_justified)
    work = ordered_work(
        [*filter(None, [vane]), *(other_items(name, found, monitoring, None) if monitoring else ())]
    )
    return _rank(name, found, monitoring, work, settings), work


def rank_turbines(
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    failed: Mapping[str, str],
    work: list[WorkItem],
    settings: Settings,
) -> list[TurbineRank]:
    """By falling energy at stake, after those that are far off by an angle that the data do not give."""
    ranks = [_rank(name, found, monitoring.get(name), work, settings) for name, found in turbines.items()]
    ranks += [_unranked(name, reason) for name, reason in sorted(failed.items())]
    return sorted(ranks, key=lambda rank: (not rank.far_off, -np.nan_to_num(rank.energy_at_stake, nan=-1.0)))


def _rank(
    name: str, found: Comparison, monitoring: Monitoring | None, work: list[WorkItem], settings: Settings
) -> TurbineRank:
    own = [item for item in work if item.turbines == (name,)]
    yearly = offset_yearly(partial_load_of(monitoring, settings), found.offset, found.offset_interval)
    if any(item.energy_per_year for item in own):
        yearly = work_at_stake(own)
    events = monitoring.events if monitoring else ()
    costly = [one for one in events if one.kind in ("vane slip", "power loss")]
    lost = np.reshape([(one.energy_lost, *one.energy_lost_interval) for one in costly], (-1, 3))
    total, least, most = np.nansum(lost, axis=0) if monitoring and monitoring.level else [np.nan] * 3
    unsettled = found.verdict.outcome == "check"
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
        far_off=seems_far_off(found, monitoring),
        standing="work" if own else "too little data" if unsettled else "nothing to do",
        start=found.power and found.power.selection.start,
        end=found.power and found.power.selection.end,
        energy_per_year=yearly[0],
        energy_per_year_interval=yearly[1],
        energy_lost=total,
        energy_lost_interval=(least, most),
        heading_steps=sum(bool(np.isfinite(one.heading_step)) for one in events),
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
    work: list[WorkItem],
    cautions: list[str],
) -> FarmVerdict:
    """What the work list and the ranking come to, in a few sentences."""
    faulty, open_ = (
        [rank.turbine for rank in ranking if rank.outcome == each] for each in ("correct", "check")
    )
    gains = [
        (turbines[name].verdict.energy_gain, *turbines[name].verdict.energy_gain_interval) for name in faulty
    ]
    # The ends are added as they are, since the turbines' systematic errors may well be the same.
    gain, low, high = np.reshape(gains, (-1, 3)).sum(axis=0) / max(len(ranking), 1)
    outcome: Outcome = "correct" if faulty else "check" if open_ else "leave"
    standing = {one: [rank.turbine for rank in ranking if rank.standing == one] for one in get_args(Standing)}
    inspect, losing = (
        [item.turbines[0] for item in work if item.task == task]
        for task in ("inspect vane", "find power loss")
    )
    far_off = {rank.turbine for rank in ranking if rank.far_off} >= set(inspect)
    seems = f", which seem{'s' * (len(inspect) == 1)} far off" * far_off
    parts = [f"Correct the vane{'s' * (len(faulty) > 1)} of {some_names(faulty)}."] * bool(faulty)
    parts += [f"Inspect {some_names(inspect)}{seems}."] * bool(inspect)
    parts += [f"Find out why {some_names(losing)} lose{'s' * (len(losing) == 1)} power."] * bool(losing)
    shared = {rank.headline for rank in ranking}
    # One obstacle on every turbine, such as a lidar's settings, is the news and not their vanes.
    alike = len(shared) == 1 and not (faulty or any(item.since for item in work if item.energy_per_year))
    headline = shared.pop() if alike else " ".join(parts) or f"{NO_CORRECTION}{' yet' * bool(open_)}."
    outcome = "check" if outcome == "leave" and parts else outcome
    yearly = work_at_stake(work)
    reasons = []
    if gain:
        share = with_interval(100 * gain, (100 * low, 100 * high), ".2f", " %")
        reasons.append(
            f"Correcting is worth about {share} of the farm's annual energy, on generic turbines of one size."
        )
    slips = {name: one for name, each in monitoring.items() for one in each.events if one.sure_slip}
    if slips:
        dated = [
            f"{name} ({with_interval(slip.size, None, '+.0f', '°')} on {slip.time:%Y-%m-%d})"
            for name, slip in sorted(slips.items(), key=lambda each: each[1].time, reverse=True)
        ]
        reasons.append(f"The offset changed on {some_names(dated)}. Each is judged on the time since then.")
    mended = [
        f"{name} ({event.energy_lost:.0f} MWh from {event.time:%Y-%m-%d} to {event.repaired:%Y-%m-%d})"
        for name, each in monitoring.items()
        for event in each.events
        if event.repaired and event.energy_lost_interval[0] > 0
    ]
    reasons += [f"Power was lost, and has come back, on {some_names(mended)}."] * bool(mended)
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
    if cleared := standing["nothing to do"]:
        reasons.append(f"No fault of the vane stands out on {len(cleared)} of {len(ranking)} turbines.")
    if unsettled := standing["too little data"]:
        reasons.append(f"The data say too little about {len(unsettled)} of {len(ranking)} turbines.")
    return FarmVerdict(
        outcome=outcome,
        headline=headline,
        reasons=reasons,
        cautions=cautions,
        energy_gain=gain,
        energy_gain_interval=(low, high),
        energy_per_year=yearly[0],
        energy_per_year_interval=yearly[1],
        counts={one: len(names) for one, names in standing.items()},
    )


def _contradiction(wakes: Mapping[str, xr.Dataset]) -> str | None:
    return next((each.attrs.get("alignment_contradiction") for each in wakes.values()), None)


def farm_cautions(
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    wakes: Mapping[str, xr.Dataset],
    settings: Settings,
    layout: xr.Dataset | None,
) -> Iterator[str]:
    """What holds for the farm as a whole."""
    if filled := [
        name
        for name, each in monitoring.items()
        if any(one.kind == "interpolated rows" for one in each.faults)
    ]:
        yield f"The logs of {some_names(filled)} have interpolated rows, which are left out."
    offsets = {name: each for name, each in turbines.items() if np.isfinite(each.offset)}
    by_wake = [name for name, each in offsets.items() if each.offset_source == "wake"]
    if contradiction := _contradiction(wakes):
        yield sentence(contradiction)
    if by_wake:
        yield north_caution(wakes[by_wake[0]], settings)
        if layout is not None and "unstated_grid" in layout.attrs:
            yield (
                "The layout seems to be in a map grid that it does not state, whose north can be 3° from "
                "true north. The intervals do not allow for that: add a column crs (such as EPSG:25832), or "
                "survey the headings against the layout's north."
            )
    values = np.array([each.offset for each in offsets.values()])
    if (
        values.size > 2
        and abs(np.sign(values).sum()) == values.size
        and np.abs(values).min() > FARM_RULES.shared_offset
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


# --- The comparison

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
    """Check the vane of every turbine in a farm, and list the work by the energy at stake.

    Each is compared as by `compare_vane`, with its neighbours' power as the wind. The energy at stake is
    the share of a generic turbine's annual energy that its offset costs (`energy_at_stake`); the work list
    has it in MWh a year, by the turbine's own production. False discoveries are held to 5 % over the farm.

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
        The farm's verdict, the work list, the ranking, and each turbine's comparison and events.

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
    real = discoveries({name: vane_chance(found) for name, found in turbines.items()})
    items = []
    for name, found in turbines.items():
        if found.correction_justified and name not in real:
            found = _put_down_to_chance(found, len(turbines))
        turbines[name] = _with_log_faults(found, monitoring.get(name))
        items.append(vane_item(name, found, monitoring.get(name), settings, name in real))
        items += other_items(name, found, monitoring[name], north) if name in monitoring else ()
    work = ordered_work([item for item in items if item])
    ranking = rank_turbines(turbines, monitoring, failed, work, settings)
    cautions = list(farm_cautions(turbines, monitoring, wakes, settings, layout))
    return FarmComparison(
        verdict=farm_verdict(ranking, turbines, monitoring, work, cautions),
        work_list=work,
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
