"""The vane against the wake, the mast, its own yaw steps, the power and the flow equilibrium."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from waketrack.compare.checks import (
    describe_difficult,
    difficult_blocks,
    history_cautions,
    unconfirmed_offset,
    unsteady_power,
    unsurveyed_heading,
    wake_cautions,
)
from waketrack.compare.evidence import (
    Evidence,
    Measure,
    equilibrium_evidence,
    mast_evidence,
    power_evidence,
    step_evidence,
    wake_evidence,
)
from waketrack.compare.history import VaneHistory, follow_vane
from waketrack.compare.pairing import Pairing, VaneLine, fit_line, pair_with_mast, pair_with_wake
from waketrack.compare.results import AngleBin, Attempts, Comparison, Estimate, Score, Verdict, sentence
from waketrack.compare.verdict import NO_OFFSET, Caution, decide, weigh
from waketrack.core.arrays import Bools
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings import Settings
from waketrack.scada.resample import tidy_log
from waketrack.vane import analyse_steps, fit_thrust_model
from waketrack.vane.log import fill_reported_on_change, in_time_order, require
from waketrack.wake.provenance import settings_of
from waketrack.wake.published.path_analysis import angle_table, bin_paths, convergence_distance
from waketrack.yaw import (
    flow_equilibrium,
)

# --- The paper's binned table, and how close each correction brings the vane to the wake.

# The paper's width in degrees, and the multiples of it that keep a figure of the bins legible.
_BIN_WIDTHS, _MOST_BINS = (3.0, 6.0, 9.0, 15.0), 11
_LEAST_BIN_SHARE = 0.005


def binned_paths(wake: xr.Dataset, pairs: xr.Dataset) -> xr.Dataset:
    """The mean path in each bin of the vane's reading, from the blocks that were compared."""
    vane = pairs.vane.isel(block=pairs.used.values)
    span = np.ptp(np.quantile(vane, [0.01, 0.99]))
    width = next((each for each in _BIN_WIDTHS if span <= each * (_MOST_BINS - 1)), _BIN_WIDTHS[-1])
    return bin_paths(wake, vane, width, min_blocks=max(round(_LEAST_BIN_SHARE * vane.size), 1))


def angle_bins(binned: xr.Dataset) -> tuple[list[AngleBin], float]:
    """The rows of the paper's tables 2 and 3, and the convergence distance in rotor diameters."""
    if not binned:
        return [], np.nan
    table = angle_table(binned)
    rows = table.rename(slope="path_slope", offset="path_offset").to_dataframe().reset_index()
    return [AngleBin(**row) for row in rows.to_dict("records")], convergence_distance(table)


def score_corrections(
    pairs: xr.Dataset, estimates: list[Estimate], verdict: Verdict, from_wake: bool
) -> list[Score]:
    """Bias and scatter against the wake, for the raw vane and for each correction that there is."""
    vane, true = (pairs[name].values[pairs.used.values] for name in ("vane", "misalignment"))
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


# --- The vane against the wake, the mast, its own yaw steps, the power and the flow equilibrium.


def compare_vane(
    scada: xr.Dataset,
    wake: xr.Dataset | None = None,
    mast: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    fast_log: xr.Dataset | None = None,
    neighbours: Mapping[str, xr.Dataset] | None = None,
    layout: xr.Dataset | None = None,
) -> Comparison:
    """Estimate the vane's slope and offset in every way that the data allow, and say what to do.

    The vane's line is true = slope * vane + offset, in degrees and clockwise positive. The wake and the mast
    give both by York's regression, the yaw steps give the slope, and the peak of power and the balance of
    two anemometers give the offset. Each interval holds its source's systematic errors. A correction is
    recommended only where the leading source shows a fault, and the others do not contradict it.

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
        For the filters, the rated power and the lidar's uncertainties; by default those of `wake`.
    fast_log : xarray.Dataset, optional
        A stretch of raw rows for the yaw steps, where `scada` holds means.
    neighbours : mapping of str to xarray.Dataset, optional
        Other turbines' logs. Their power then tells the wind, in place of this turbine's anemometer.
    layout : xarray.Dataset, optional
        As `read_layout` gives it, for choosing among the neighbours.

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
    settings = default_settings(settings, wake)
    log = minute_log(scada)
    history = follow_vane(log, settings, neighbours, layout)
    return compare_sources(log, scada if fast_log is None else fast_log, wake, mast, settings, history)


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
) -> Comparison:
    """`compare_vane` for a `minute_log` whose history is known."""
    if wake is not None and "turbine" in wake.dims:
        remedy = 'Take one with result.sel(turbine="NAME"), or call compare_farm'
        raise SettingsError(None, "the tracking result is of several turbines", remedy)
    attempts, filters, rated_power = Attempts(), settings.filters, settings.turbine.rated_power
    cautions, others, no_peak, no_wake = list[Caution](), list[Evidence](), None, None
    pairing = attempts.run(
        "Vane against wake", lambda: pair_with_wake(_given(wake, "tracked wake"), log, settings)
    )
    if wake is not None and (contradiction := wake.attrs.get("alignment_contradiction")):
        echoes = "the towers' echoes contradict the lidar's settings"
        cautions.append(Caution(sentence(contradiction), echoes if pairing else "", doubt=echoes))
    if wake is not None and not pairing:
        no_wake = attempts.skipped[-1].reason
        cautions.append(Caution(f"The wake has no part in this verdict. {no_wake}"))
    shift = pairing.shift if pairing else 0.0

    log = history.since_last_slip(log)
    if beside := attempts.run("Vane against mast", lambda: _mast_pairs(mast, log, settings, shift)):
        others.append(
            mast_evidence(fit_line(beside.block.values, beside.vane.values, beside.misalignment.values))
        )
    if steps := attempts.run("Yaw steps", lambda: analyse_steps(fast, None, filters, rated_power)):
        others.append(step_evidence(steps))
    if power := attempts.run("Offset from power", lambda: history.power(log, None if shift else mast)):
        no_peak = power.no_answer or unsteady_power(history.monitoring, power)
        others.append(power_evidence(power, no_peak))
    if balance := attempts.run(
        "Flow equilibrium", lambda: flow_equilibrium(log, filters=filters, rated_power=rated_power)
    ):
        others.append(equilibrium_evidence(balance))
    cautions += history_cautions(history.monitoring, power, pairing)
    if no_peak:
        doubt = "" if pairing or balance else "the power gives no offset"
        cautions.append(Caution(f"Power gives no offset. {sentence(no_peak)}", doubt=doubt))

    evidence, pairs, binned, difficult = others, xr.Dataset(), xr.Dataset(), None
    unconfirmed, vane_range = "", None
    if pairing and wake is not None:
        used = pairing.pairs.isel(block=pairing.pairs.used.values)
        line, unconfirmed = _wake_line(used), unconfirmed_offset(wake, settings)
        evidence = [wake_evidence(line, pairing.full_load_share, wake, settings), *others]
        judge = partial(_judge_part, pairing, wake, settings, others)
        difficult, doubts = difficult_blocks(wake, used.block.values, judge)
        cautions = [*cautions, *wake_cautions(line, pairing, wake, settings), *doubts]
        pairs = pairing.pairs.assign(vane_error=xr.full_like(pairing.pairs.vane, line.vane_error))
        pairs = pairs.assign(mast=beside.misalignment.reindex(block=pairs.block)) if beside else pairs
        binned = binned_paths(wake, pairs)
        vane_range = round(used.vane.values.min(), 2), round(used.vane.values.max(), 2)

    slope, offset = weigh(evidence)
    cautions += unsurveyed_heading(offset, wake, settings) if wake is not None else []
    estimates = [each.estimate(offset.measures.get(each.source)) for each in evidence]
    verdict = decide(slope, offset, cautions, vane_range, unconfirmed)
    no_answer = next((caution.text for caution in cautions if caution.voids), None)
    if difficult and not no_answer:
        reasons = [*verdict.reasons, describe_difficult(difficult, int(pairs.used.sum()))]
        verdict = verdict.model_copy(update={"reasons": reasons})
    factor, added = (Measure(), Measure()) if no_answer else (slope.measure, offset.measure)
    from_wake = any(each.justified and each.source == "wake" for each in (slope, offset))
    bins, convergence = angle_bins(binned)
    return Comparison(
        slope=factor.value,
        slope_interval=factor.interval,
        slope_statistical_interval=factor.statistical_interval,
        slope_source=None if no_answer else slope.source,
        slope_determined=bool(np.isfinite(factor.value)),
        offset=added.value,
        offset_interval=added.interval,
        offset_statistical_interval=added.statistical_interval,
        offset_source=None if no_answer else offset.source,
        no_answer=no_answer or (None if offset.source else sentence(no_wake or no_peak or NO_OFFSET)),
        correction_justified=verdict.outcome == "correct",
        verdict=verdict,
        estimates=estimates,
        slopes_agree=slope.agree,
        offsets_agree=offset.agree,
        clock_shift=shift,
        opposite_sign=slope.measure.value < 0,
        blocks=int(pairs.used.sum()) if pairs else 0,
        blocks_left_out=pairing.left_out if pairing else {},
        difficult_blocks=difficult,
        scores=score_corrections(pairs, estimates, verdict, from_wake) if pairs else [],
        bins=bins,
        convergence_distance=convergence,
        steps=steps,
        power=power,
        equilibrium=balance,
        skipped=attempts.skipped,
        pairs=pairs,
        binned_paths=binned,
    )


def _wake_line(blocks: xr.Dataset) -> VaneLine:
    return fit_line(
        *(blocks[name].values for name in ("block", "vane", "misalignment", "misalignment_error"))
    )


def _judge_part(
    pairing: Pairing, wake: xr.Dataset, settings: Settings, others: list[Evidence], part: Bools
) -> tuple[Measure, Measure, Verdict]:
    line = _wake_line(pairing.pairs.isel(block=np.flatnonzero(pairing.pairs.used.values)[part]))
    slope, offset = weigh([wake_evidence(line, pairing.full_load_share, wake, settings), *others])
    return slope.measure, offset.measure, decide(slope, offset, [], None, "")


def _given(dataset: xr.Dataset | None, name: str) -> xr.Dataset:
    if dataset is None:
        raise InsufficientDataError(None, f"there is no {name}", "Name its files in the settings")
    return dataset


def _mast_pairs(mast: xr.Dataset | None, log: xr.Dataset, settings: Settings, shift: float) -> xr.Dataset:
    mast = _given(mast if mast is not None and "wind_direction" in mast else None, "mast with a direction")
    require(log, "nacelle_position")
    return pair_with_mast(in_time_order(mast), log, settings, shift)
