"""The vane against the wake, a forward lidar, the mast, its yaw steps, the power and the flow equilibrium.

1. The wake's blocks are paired with the vane (`pairing`). If the offset changed, every source is taken from
   the time since. Without a wake, a forward lidar's blocks take its place.
2. Each source that the data allow becomes an `Evidence` (`evidence`), and gross faults become cautions
   (`checks`).
3. The sources are combined and judged (`verdict`), and the wake's finding is looked at in parts (`parts`).

A further source is one more `Evidence` in `_other_sources`.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from waketrack.compare import checks, parts
from waketrack.compare.evidence import (
    SHAPE,
    SKEW_LAW,
    THRUST,
    Blocks,
    Evidence,
    bounds,
    equilibrium_evidence,
    fit_line,
    forward_blocks,
    mast_evidence,
    power_evidence,
    step_evidence,
    wake_blocks,
    wake_evidence,
)
from waketrack.compare.history import VaneHistory, follow_vane
from waketrack.compare.pairing import (
    Pairing,
    block_thrust,
    forward_losses,
    pair_with_forward,
    pair_with_mast,
    pair_with_wake,
)
from waketrack.compare.results import AngleBin, Attempts, Comparison, Estimate, Score, Verdict, sentence
from waketrack.compare.verdict import NO_OFFSET, Caution, Finding, budget, common_slope, decide, weigh
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings import Settings
from waketrack.core.times import parse_moment
from waketrack.lidar.site import heading_north
from waketrack.scada.resample import in_time_order, require, tidy_log
from waketrack.stats.uncertainty import Uncertain, combine
from waketrack.vane import StepResult, analyse_steps, fit_thrust_model
from waketrack.vane.log import fill_reported_on_change
from waketrack.wake.provenance import settings_of
from waketrack.wake.published.path_analysis import angle_table, bin_paths, convergence_distance
from waketrack.wake.skew import skew_factor
from waketrack.yaw import FlowEquilibrium, StaticOffset, flow_equilibrium


def compare_vane(
    scada: xr.Dataset,
    wake: xr.Dataset | None = None,
    mast: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    fast_log: xr.Dataset | None = None,
    neighbours: Mapping[str, xr.Dataset] | None = None,
    layout: xr.Dataset | None = None,
    forward: xr.Dataset | None = None,
) -> Comparison:
    """Estimate the vane's slope and offset in every way that the data allow, and say what to do.

    The vane's line is true = slope * vane + offset, in degrees and clockwise positive. Lidars and the mast
    give both by York's regression, the yaw steps give the slope, and the peak of power and the balance of
    two anemometers give the offset. The sources are combined by generalised least squares, each with its
    systematic errors. A correction is recommended only where they agree and together show a fault.

    Parameters
    ----------
    scada : xarray.Dataset
        The turbine's log along `time`, as `read_scada` gives it, with `vane` [deg]. `power`, `wind_speed`,
        `nacelle_position`, `wind_speed_1` and `wind_speed_2` each allow further sources.
    wake : xarray.Dataset, optional
        One turbine's tracking result, of which only the blocks are needed.
    mast : xarray.Dataset, optional
        As `read_mast` gives it.
    settings : Settings, optional
        For the filters, the rated power and the lidar's uncertainties; by default those of `wake`
        or `forward`.
    fast_log : xarray.Dataset, optional
        A stretch of raw rows for the yaw steps, where `scada` holds means.
    neighbours : mapping of str to xarray.Dataset, optional
        Other turbines' logs. Their power then tells the wind, in place of this turbine's anemometer.
    layout : xarray.Dataset, optional
        As `read_layout` gives it, for choosing among the neighbours.
    forward : xarray.Dataset, optional
        The blocks of a lidar that looks upwind, as `forward_wind` gives them.

    Returns
    -------
    Comparison
        The estimates and the verdict. Sources that the data do not support are listed as skipped.

    See Also
    --------
    compare_farm : The same for every turbine of a farm.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> found = compare_vane(simulate_scada_log(20, offset=8.0))
    >>> found.verdict.outcome, round(found.offset)
    ('correct', 8)
    """
    settings = default_settings(settings, forward if wake is None else wake)
    log = minute_log(scada)
    history = follow_vane(log, settings, neighbours, layout, mast)
    fast = scada if fast_log is None else fast_log
    return compare_sources(log, fast, wake, mast, settings, history, forward)


def default_settings(settings: Settings | None, wake: xr.Dataset | None) -> Settings:
    """Those given, else the wake's, else the defaults."""
    if settings is not None:
        return settings
    # No analysis of SCADA looks at the diameter.
    return Settings.model_validate({"turbine": {"rotor_diameter": 1}}) if wake is None else settings_of(wake)


def minute_log(scada: xr.Dataset) -> xr.Dataset:
    """The log in time order and in minutes at the fastest. InputError if it has no vane."""
    log = tidy_log(fill_reported_on_change(in_time_order(scada)))
    if "vane" not in log or not log.vane.count():
        remedy = 'Name its column under [scada], as columns = { vane = "..." }'
        raise InputError(scada.attrs.get("source"), "the log has no vane readings", remedy)
    return log


def compare_sources(
    log: xr.Dataset,
    fast: xr.Dataset,
    wake: xr.Dataset | None,
    mast: xr.Dataset | None,
    settings: Settings,
    history: VaneHistory,
    forward: xr.Dataset | None = None,
) -> Comparison:
    """`compare_vane` for a `minute_log` whose history is known."""
    if wake is not None and "turbine" in wake.dims:
        remedy = 'Take one with result.sel(turbine="NAME"), or call compare_farm'
        raise SettingsError(None, "the tracking result is of several turbines", remedy)
    attempts, cautions, no_wake = Attempts(), list[Caution](), None
    slips = history.monitoring.changes if history.monitoring else ()
    slip = slips[-1].time if slips else None
    pairing = attempts.run(
        "Vane against wake", lambda: pair_with_wake(_given(wake, "tracked wake"), log, settings, slip)
    )
    if wake is not None and (contradiction := wake.attrs.get("alignment_contradiction")):
        echoes = "the towers' echoes contradict the lidar's settings"
        cautions.append(Caution(sentence(contradiction), echoes if pairing else "", reservation=echoes))
    if wake is not None and not pairing:
        no_wake = attempts.skipped[-1].reason
        cautions.append(Caution(f"The wake has no part in this verdict. {no_wake}"))
    ahead = _forward_source(forward, log, settings, slip, pairing, attempts)
    leading = pairing or ahead.pairing
    others = _other_sources(log, fast, mast, settings, history, leading, attempts)
    cautions += [*others.cautions, *ahead.cautions]
    if pairing and wake is not None:
        others.evidence[:0] = ahead.evidence
        tracked = _with_wake(pairing, wake, settings, others)
    else:
        tracked = _with_forward(ahead, settings, others)
    cautions += tracked.cautions

    evidence = [*tracked.evidence, *others.evidence]
    slope, offset = weigh(evidence)
    estimates = [each.estimate(common_slope(slope)) for each in evidence]
    if offset.source == "forward_lidar" and offset.faulty and not offset.confirming:
        cautions.append(checks.mounting_caution(settings.forward_lidar.mounting_uncertainty, "forward_lidar"))
    readings = leading.used.vane.values.round(2) if leading else None
    verdict = decide(slope, offset, cautions, None if readings is None else (readings.min(), readings.max()))
    if no_answer := next((caution.text for caution in cautions if caution.voids), None):
        factor, added = Uncertain(), Uncertain()
        tracked = replace(tracked, steady={})
    else:
        factor, added = slope.combined, offset.combined
        verdict = verdict.model_copy(update={"reasons": [*verdict.reasons, *tracked.reasons, *ahead.reasons]})
    from_wake = any(each.faulty and each.source == "wake" for each in (slope, offset))
    binned = _binned_paths(wake, tracked.pairs) if pairing and wake is not None else xr.Dataset()
    bins, convergence = _angle_bins(binned)
    return Comparison(
        slope=factor.value,
        slope_interval=factor.interval,
        slope_statistical_interval=factor.statistical.interval,
        slope_source=None if no_answer else slope.source,
        slope_determined=factor.known,
        offset=added.value,
        offset_interval=bounds(added),
        offset_statistical_interval=added.statistical.interval,
        offset_source=None if no_answer else offset.source,
        no_answer=no_answer or (None if offset.source else sentence(no_wake or others.no_peak or NO_OFFSET)),
        correction_justified=verdict.outcome == "correct",
        verdict=verdict,
        estimates=estimates,
        slopes_agree=slope.agree,
        offsets_agree=offset.agree,
        budget=budget(factor, added),
        clock_shift=leading.shift if leading else 0.0,
        opposite_sign=slope.combined.value < 0,
        blocks=leading.used.sizes["block"] if leading else 0,
        blocks_left_out=leading.left_out if leading else {},
        forward_lidar_blocks=ahead.counts,
        scores=_scores(pairing.used, estimates, verdict, from_wake) if pairing else [],
        bins=bins,
        convergence_distance=convergence,
        steps=others.steps,
        power=others.power,
        equilibrium=others.equilibrium,
        skipped=attempts.skipped,
        pairs=tracked.pairs,
        binned_paths=binned,
        **tracked.parts,
        **tracked.steady,
    )


# --- The sources besides the wake


@dataclass(frozen=True)
class _Others:
    evidence: list[Evidence]
    cautions: list[Caution]
    mast_pairs: xr.Dataset | None
    steps: StepResult | None
    power: StaticOffset | None
    no_peak: str | None
    equilibrium: FlowEquilibrium | None


def _other_sources(
    log: xr.Dataset,
    fast: xr.Dataset,
    mast: xr.Dataset | None,
    settings: Settings,
    history: VaneHistory,
    pairing: Pairing | None,
    attempts: Attempts,
) -> _Others:
    """Each from the time since the offset last changed."""
    filters, rated_power = settings.filters, settings.turbine.rated_power
    shift, log, changed = pairing.shift if pairing else 0.0, history.since_last_slip(log), None
    if pairing and pairing.changed is not None:
        changed = pairing.changed + np.timedelta64(round(shift), "s")
        log, fast = (each.isel(time=each.time.values >= changed) for each in (log, fast))
    north = heading_north(settings, log.attrs.get("turbine"))
    evidence, no_peak, turns = [], None, history.reference_steps

    def mast_pairs() -> xr.Dataset:
        given = _given(
            mast if mast is not None and "wind_direction" in mast else None, "mast with a direction"
        )
        require(log, "nacelle_position")
        since = log.sel(time=slice(parse_moment(turns[-1].time), None)) if turns else log
        return pair_with_mast(in_time_order(given), since, settings, shift, north.offset)

    if beside := attempts.run("Vane against mast", mast_pairs):
        line = mast_evidence(beside, north)
        # After a step against the mast, nobody knows which of the two norths still holds.
        evidence.append(replace(line, reading=Uncertain()) if turns else line)
    if steps := attempts.run("Yaw steps", lambda: analyse_steps(fast, None, filters, rated_power)):
        evidence.append(step_evidence(steps))
    if power := attempts.run("Offset from power", lambda: history.power(log, None if shift else mast)):
        no_peak = power.no_answer or checks.unsteady_power(history.monitoring, power)
        # Against neighbours, the offset was found before the wake could show the change.
        if changed is not None and parse_moment(power.selection.start) < changed - np.timedelta64(1, "D"):
            no_peak = "its rows are also from before the offset changed. Begin the period after that"
        evidence.append(power_evidence(power, no_peak))
    if balance := attempts.run(
        "Flow equilibrium", lambda: flow_equilibrium(log, filters=filters, rated_power=rated_power)
    ):
        evidence.append(equilibrium_evidence(balance))
    cautions = list(checks.history_cautions(history, power, pairing))
    if no_peak:
        reservation = "" if pairing or balance else "the power gives no offset"
        cautions.append(Caution(f"Power gives no offset. {sentence(no_peak)}", reservation=reservation))
    return _Others(evidence, cautions, beside, steps, power, no_peak, balance)


def _given(dataset: xr.Dataset | None, name: str) -> xr.Dataset:
    if dataset is None:
        raise InsufficientDataError(None, f"there is no {name}", "Name its files in the settings")
    return dataset


@dataclass(frozen=True)
class _Forward:
    pairing: Pairing | None = None
    blocks: Blocks | None = None
    evidence: list[Evidence] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)

    @property
    def reasons(self) -> list[str]:
        lost = ", ".join(f"{count:,} {why}" for why, count in self.counts.items() if why != "used")
        return [f"Of the forward lidar's blocks, these were left out: {lost}."] * bool(lost)


def _forward_source(
    forward: xr.Dataset | None,
    log: xr.Dataset,
    settings: Settings,
    slip: datetime | None,
    wake: Pairing | None,
    attempts: Attempts,
) -> _Forward:
    """Beside a wake it is one source more, which is left out where it would stand in the verdict's way."""
    if forward is None:
        return _Forward()
    if wake and wake.changed is not None:
        forward = forward.sel(block=slice(wake.changed, None))
    counts, absent = forward_losses(forward), "The forward lidar has no part in this verdict."
    pairing = attempts.run(
        "Vane against forward lidar", lambda: pair_with_forward(forward, log, settings, slip)
    )
    if not pairing:
        return _Forward(
            cautions=[Caution(f"{absent} {attempts.skipped[-1].reason}")], counts={"used": 0} | counts
        )
    blocks = forward_blocks(pairing, forward, settings)
    line = fit_line(blocks.part(pairing.pairs.used.values))
    cautions = list(checks.block_cautions(line, pairing, "forward_lidar", settings))
    if wake and (obstacles := [each.text for each in cautions if each.obstacle]):
        return _Forward(cautions=[Caution(f"{absent} {obstacles[0]}")], counts={"used": 0} | counts)
    blind_spot = "A lidar mounted askew, or a wind that is always stronger on one side, looks like an offset."
    counts = {"used": line.residual.size} | counts | pairing.left_out
    return _Forward(pairing, blocks, [line.evidence("forward_lidar", blind_spot)], cautions, counts)


# --- The lidar whose blocks are looked at in parts


@dataclass(frozen=True)
class _Tracked:
    evidence: list[Evidence] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    pairs: xr.Dataset = field(default_factory=xr.Dataset)
    parts: dict[str, Any] = field(default_factory=dict)
    """Fields of the `Comparison`."""
    steady: dict[str, Any] = field(default_factory=dict)
    """Further ones, which mean something only if one line describes the data."""


def _with_wake(pairing: Pairing, wake: xr.Dataset, settings: Settings, others: _Others) -> _Tracked:
    every, minutes = wake_blocks(pairing, wake, settings), settings_of(wake).tracking.block_minutes
    blocks = every.part(pairing.pairs.used.values)
    line = fit_line(blocks)
    own = wake_evidence(line, wake, settings)

    def judge(part: Evidence) -> tuple[Finding, Finding]:
        return weigh([replace(part, unsurveyed=own.unsurveyed), *others.evidence])

    slope, offset = judge(own)
    periods, of_periods = parts.periods(every, pairing.pairs.period.values, minutes)
    groups, of_groups = parts.breakdowns(blocks, pairing.used, common_slope(slope), settings.scada.time_zone)
    difficult, of_difficult = parts.difficult_blocks(wake, blocks, own, judge)
    narrowing, skew = parts.narrowing(blocks, own, judge), _learnt_skew(own, others.evidence, blocks, wake)
    mast = next((each for each in others.evidence if each.source == "mast"), None)
    cautions = [
        *checks.wake_cautions(line, pairing, wake, settings),
        *of_difficult,
        *checks.alignment_cautions(slope, offset, mast, wake, settings),
        *of_periods,
        *of_groups,
    ]
    reasons = [parts.describe_narrowing(narrowing, minutes)] * (not offset.unsurveyed)
    reasons += parts.describe_difficult(difficult, blocks.time.size) if difficult else []
    pairs = pairing.pairs.assign(vane_error=xr.full_like(pairing.pairs.vane, line.vane_error))
    pairs.attrs["source"] = "wake"
    if others.mast_pairs:
        pairs["mast"] = others.mast_pairs.misalignment.reindex(block=pairs.block)
    return _Tracked(
        [own],
        cautions,
        reasons,
        pairs,
        {"periods": periods, "breakdowns": groups, "difficult_blocks": difficult},
        {"narrowing": narrowing, "skew_factor": skew.value, "skew_factor_interval": skew.interval},
    )


def _with_forward(ahead: _Forward, settings: Settings, others: _Others) -> _Tracked:
    if not (ahead.pairing and ahead.blocks):
        return _Tracked()
    pairs, minutes = ahead.pairing.pairs, settings.tracking.block_minutes
    blocks = ahead.blocks.part(pairs.used.values)

    def judge(part: Evidence) -> tuple[Finding, Finding]:
        return weigh([part, *others.evidence])

    slope = common_slope(judge(ahead.evidence[0])[0])
    periods, of_periods = parts.periods(ahead.blocks, pairs.period.values, minutes)
    groups, of_groups = parts.breakdowns(blocks, ahead.pairing.used, slope, settings.scada.time_zone)
    narrowing = parts.narrowing(blocks, ahead.evidence[0], judge)
    return _Tracked(
        ahead.evidence,
        [*of_periods, *of_groups],
        [parts.describe_narrowing(narrowing, minutes)],
        pairs.assign(vane_error=np.nan * pairs.vane).assign_attrs(source="forward_lidar"),
        {"periods": periods, "breakdowns": groups},
        {"narrowing": narrowing},
    )


def _learnt_skew(own: Evidence, others: list[Evidence], blocks: Blocks, wake: xr.Dataset) -> Uncertain:
    """The factor that would give the wake the slope of the other sources."""
    slope = combine([each.slope for each in others])[0]
    if not (slope.known and own.slope.known):
        return Uncertain()
    used = wake.sel(block=blocks.time)
    size = np.abs(used.misalignment.values)
    angle = np.abs(used.wake_angle.values) if "wake_angle" in used else size * skew_factor(block_thrust(used))
    measured = {n: each for n, each in own.slope.components.items() if n not in (SKEW_LAW, THRUST, SHAPE)}
    return Uncertain(own.slope.value, measured) / slope * float(angle @ size / (size @ size))


# --- The paper's binned table, and how close each correction brings the vane to the wake

# The paper's width in degrees, and the multiples of it that keep a figure of the bins legible.
_BIN_WIDTHS, _MOST_BINS = (3.0, 6.0, 9.0, 15.0), 11
_LEAST_BIN_SHARE = 0.005


def _binned_paths(wake: xr.Dataset, pairs: xr.Dataset) -> xr.Dataset:
    """The mean path in each bin of the vane's reading, from the blocks that were compared."""
    vane = pairs.vane.isel(block=pairs.used.values)
    span = np.ptp(np.quantile(vane, [0.01, 0.99]))
    width = next((each for each in _BIN_WIDTHS if span <= each * (_MOST_BINS - 1)), _BIN_WIDTHS[-1])
    return bin_paths(wake, vane, width, min_blocks=max(round(_LEAST_BIN_SHARE * vane.size), 1))


def _angle_bins(binned: xr.Dataset) -> tuple[list[AngleBin], float]:
    """The rows of the paper's tables 2 and 3, and the convergence distance in rotor diameters."""
    if not binned:
        return [], np.nan
    table = angle_table(binned)
    rows = table.rename(slope="path_slope", offset="path_offset").to_dataframe().reset_index()
    return [AngleBin(**row) for row in rows.to_dict("records")], convergence_distance(table)


def _scores(used: xr.Dataset, estimates: list[Estimate], verdict: Verdict, from_wake: bool) -> list[Score]:
    """Bias and scatter against the wake, for the raw vane and for each correction that there is."""
    vane, true = (used[name].values for name in ("vane", "misalignment"))
    sloped = {each.source: each for each in estimates if np.isfinite(each.slope)}
    candidates = [("Raw vane", vane, False)]
    if wake := sloped.get("wake"):
        candidates.append(("Linear transfer, from the wake", wake.slope * vane + wake.offset, True))
        with suppress(InsufficientDataError):
            candidates.append(
                ("Non-linear model, from the wake", fit_thrust_model(vane, true).true(vane), True)
            )
    if mast := sloped.get("mast"):
        candidates.append(("Linear transfer, from the mast", mast.slope * vane + mast.offset, False))
    if steps := sloped.get("steps"):
        candidates.append(("Yaw-step factor", steps.slope * vane, False))
    if verdict.outcome == "correct":
        candidates.append(("Recommended", verdict.correction.apply(vane), from_wake))
    return [
        Score(
            correction=name,
            bias=np.mean(made - true),
            scatter=np.std(made - true, ddof=1),
            fitted_to_wake=own,
        )
        for name, made, own in candidates
    ]
