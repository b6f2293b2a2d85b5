"""From each turbine's findings to a farm's ranking and verdict."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from waketrack.compare.attempts import sentence
from waketrack.compare.checks import north_caution
from waketrack.compare.farm_results import FarmVerdict, TurbineRank
from waketrack.compare.results import Comparison, Outcome
from waketrack.compare.verdict import NO_CORRECTION, energy_lost
from waketrack.core.formatting import with_interval
from waketrack.core.settings import Settings
from waketrack.farm import grid_rotation
from waketrack.farm.names import some_names
from waketrack.yaw import Monitoring
from waketrack.yaw.headline import NO_INTERVAL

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
