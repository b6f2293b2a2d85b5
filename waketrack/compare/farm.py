"""A verdict for each turbine of a farm, and the turbines ranked by the energy at stake."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from waketrack.compare.attempts import NEEDS, Attempts, sentence
from waketrack.compare.checks import north_caution
from waketrack.compare.comparison import VaneHistory, compare_sources, default_settings, minute_log
from waketrack.compare.farm_results import FarmComparison, FarmVerdict, TurbineRank
from waketrack.compare.results import Comparison, Outcome, Skipped
from waketrack.compare.verdict import NO_CORRECTION, energy_lost
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.formatting import with_interval
from waketrack.core.settings import Settings
from waketrack.farm import grid_rotation
from waketrack.farm.names import match_names, some_names
from waketrack.yaw import FarmAssessment, Monitoring, StaticOffset, assess_farm
from waketrack.yaw.headline import NO_INTERVAL

# Degrees of offset that all turbines must share, and of a map's north against the true one, to be mentioned.
_SHARED_OFFSET, _GRID_ROTATION = 2.0, 0.5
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
    tidy, failed = dict(logs), dict.fromkeys(wakes.keys() - logs.keys(), "There are no SCADA data of it.")
    for name, log in logs.items():
        try:
            tidy[name] = minute_log(log)
        except InputError as error:
            failed[name] = f"{sentence(error.cause)} {sentence(error.remedy)}"
    turbines, assessed = {}, None
    if names := [name for name in logs if name not in failed]:
        assessed = assess_farm(
            tidy, layout, filters=settings.filters, rated_power=settings.turbine.rated_power
        )
        for name in names:
            fast = (fast_logs or {}).get(name, logs[name])
            history = _history(assessed, name, logs[name].attrs.get("source"))
            found = compare_sources(tidy[name], fast, wakes.get(name), None, settings, history)
            skipped = [_NO_MAST if each.analysis == _NO_MAST.analysis else each for each in found.skipped]
            turbines[name] = found.model_copy(update={"skipped": [*skipped, *history.skipped]})
    monitoring = assessed.monitoring.turbines if assessed else {}
    ranking = sorted(
        [
            *(_rank(*each) for each in turbines.items()),
            *(_unranked(*each) for each in sorted(failed.items())),
        ],
        key=lambda rank: -np.nan_to_num(rank.energy_at_stake, nan=-1.0),
    )
    cautions = list(_cautions(turbines, wakes, settings, layout))
    return FarmComparison(
        verdict=_verdict(ranking, turbines, monitoring, cautions),
        ranking=ranking,
        turbines=turbines,
        monitoring=monitoring,
        north=assessed.north if assessed else None,
    )


def turbine_wakes(wake: xr.Dataset | None, names: list[str]) -> dict[str, xr.Dataset]:
    """Each turbine's own result, under its name among `names` if it has one there."""
    tracked = [] if wake is None else wake["turbine"].values.tolist()
    matched = match_names(tracked, names)
    return {matched.get(name, name): wake.sel(turbine=name) for name in tracked if wake is not None}


def _history(assessed: FarmAssessment, name: str, source: str | None) -> VaneHistory:
    def cause(error: str) -> str:
        """Without the user's folders, as pages are handed on, and without the remedy for another command."""
        return error.removeprefix(f"{source}: ").partition(". ")[0]

    def power(*_: object) -> StaticOffset:
        if name in assessed.static.failed:
            raise InsufficientDataError(None, cause(assessed.static.failed[name]), "")
        return assessed.static.turbines[name]

    attempts = Attempts()
    if name in assessed.monitoring.failed:
        attempts.skip("Offset over time", cause(assessed.monitoring.failed[name]))
    return VaneHistory(assessed.monitoring.turbines.get(name), power, tuple(attempts.skipped))


def _rank(name: str, found: Comparison) -> TurbineRank:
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
    )


def _unranked(name: str, reason: str) -> TurbineRank:
    return TurbineRank(
        turbine=name,
        outcome="check",
        headline=f"The vane was not checked. {reason}",
        offset=np.nan,
        offset_interval=NO_INTERVAL,
        offset_statistical_interval=NO_INTERVAL,
        energy_at_stake=np.nan,
        energy_at_stake_interval=NO_INTERVAL,
        no_answer=reason,
    )


def _verdict(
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
    if gain:
        share = with_interval(100 * gain, (100 * low, 100 * high), ".2f", " %")
        reasons.append(
            f"That is worth about {share} of the farm's annual energy, on generic turbines of one size."
        )
    slips = [(each.changes[-1].time, name) for name, each in monitoring.items() if each.changes]
    if slips:
        dated = [f"{name} ({time:%Y-%m-%d})" for time, name in sorted(slips, reverse=True)]
        reasons.append(
            f"A vane has slipped, or may have, on {some_names(dated)}. Each is judged on the time since then."
        )
    shared_steps = {
        f"{event.time:%Y-%m}" for each in monitoring.values() for event in each.events if event.farm_wide
    }
    if shared_steps:
        reasons.append(
            f"Neighbouring turbines show the same step at once in {some_names(sorted(shared_steps))}. Look "
            "for a change to the whole farm, such as new sensors or software."
        )
    if open_:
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


def _cautions(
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
