"""The vane against the wake, the mast, its own yaw steps, the power and the flow equilibrium."""

from contextlib import suppress
from datetime import datetime

import numpy as np
import xarray as xr

from waketrack.compare import sources
from waketrack.compare.attempts import Attempts, hub_wind_speed
from waketrack.compare.checks import change_caution, wake_cautions
from waketrack.compare.evidence import Evidence
from waketrack.compare.line import fit_line
from waketrack.compare.pairing import Pairing, pair_with_mast, pair_with_wake
from waketrack.compare.results import Comparison
from waketrack.compare.scores import angle_bins, binned_paths, score_corrections
from waketrack.compare.verdict import Caution, decide
from waketrack.compare.weighing import weigh
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.settings import Settings
from waketrack.vane import analyse_steps
from waketrack.vane.log import fill_reported_on_change, in_time_order, require
from waketrack.wake.provenance import settings_of
from waketrack.yaw import StaticOffset, flow_equilibrium, static_offset, use_free_wind, with_free_wind
from waketrack.yaw.power_curve import NEEDED
from waketrack.yaw.rows import operating_rows, tidy_log
from waketrack.yaw.static import changes_within


def compare_vane(
    scada: xr.Dataset,
    wake: xr.Dataset | None = None,
    mast: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    fast_log: xr.Dataset | None = None,
) -> Comparison:
    """Estimate the vane's slope and offset in every way that the data allow, and say what to do.

    `wake` is a tracking result, of which only the blocks are needed. `settings` give the filters, the
    rated power and the lidar's mounting uncertainty, and are by default those of `wake`. Where `scada`
    holds means, `fast_log` may hold a stretch of the raw rows for the yaw steps. Sources that the data
    do not support are listed as skipped, and the verdict says so if that is all of them.
    """
    if settings is None:
        # No analysis of SCADA looks at the diameter.
        settings = (
            Settings.model_validate({"turbine": {"rotor_diameter": 1}}) if wake is None else settings_of(wake)
        )
    log, attempts = _minute_log(scada), Attempts()
    filters, rated_power = settings.filters, settings.turbine.rated_power
    evidence, cautions, pairs, binned = list[Evidence](), list[Caution](), xr.Dataset(), xr.Dataset()

    pairing = attempts.run(
        "Vane against wake", lambda: pair_with_wake(_given(wake, "tracked wake"), log, settings)
    )
    if pairing and wake is not None:
        used = pairing.pairs.isel(block=pairing.pairs.used.values)
        line = fit_line(
            *(used[name].values for name in ("block", "vane", "misalignment", "misalignment_error"))
        )
        evidence.append(sources.wake_evidence(line, pairing, wake, settings))
        cautions += wake_cautions(line, pairing, wake, settings)
        pairs = pairing.pairs.assign(vane_error=xr.full_like(pairing.pairs.vane, line.vane_error))
        binned = binned_paths(wake, pairs)
    elif wake is not None:
        cautions.append(Caution(f"The wake has no part in this verdict. {attempts.skipped[-1].reason}"))
    shift = pairing.shift if pairing else 0.0

    if change := _last_change(log, settings):
        cautions.append(change_caution(change, pairing))
        log = log.sel(time=slice(np.datetime64(change.replace(tzinfo=None)), None))
    if beside := attempts.run("Vane against mast", lambda: _mast_pairs(mast, log, settings, shift)):
        line = fit_line(beside.block.values, beside.vane.values, beside.misalignment.values)
        evidence.append(sources.mast_evidence(line))
        pairs = pairs.assign(mast=beside.misalignment.reindex(block=pairs.block)) if pairs else pairs
    fast = scada if fast_log is None else fast_log
    if steps := attempts.run("Yaw steps", lambda: analyse_steps(fast, None, filters, rated_power)):
        evidence.append(sources.step_evidence(steps))
    if power := attempts.run("Offset from power", lambda: _power(log, None if shift else mast, settings)):
        evidence.append(sources.power_evidence(power))
    balance = attempts.run(
        "Flow equilibrium", lambda: flow_equilibrium(log, filters=filters, rated_power=rated_power)
    )
    evidence += [sources.equilibrium_evidence(balance)] if balance else []

    slope, offset = weigh(evidence)
    estimates = [each.estimate(offset.measures.get(each.source)) for each in evidence]
    verdict = decide(slope, offset, cautions, _vane_range(pairing))
    from_wake = any(each.justified and each.source == "wake" for each in (slope, offset))
    bins, convergence = angle_bins(binned)
    return Comparison(
        slope=slope.measure.value,
        slope_interval=slope.measure.interval,
        slope_source=slope.source,
        slope_determined=slope.source is not None,
        offset=offset.measure.value,
        offset_interval=offset.measure.interval,
        offset_source=offset.source,
        correction_justified=verdict.outcome == "correct",
        verdict=verdict,
        estimates=estimates,
        slopes_agree=slope.agree,
        offsets_agree=offset.agree,
        clock_shift=shift,
        opposite_sign=slope.measure.value < 0,
        blocks=int(pairs.used.sum()) if pairs else 0,
        blocks_left_out=pairing.left_out if pairing else {},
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


def _minute_log(scada: xr.Dataset) -> xr.Dataset:
    log = tidy_log(fill_reported_on_change(in_time_order(scada)))
    if "vane" not in log or not log.vane.count():
        remedy = 'Name its column under [scada], as columns = { vane = "..." }'
        raise InputError(scada.attrs.get("source"), "the log has no vane readings", remedy)
    return log


def _given(dataset: xr.Dataset | None, name: str) -> xr.Dataset:
    if dataset is None:
        raise InsufficientDataError(None, f"there is no {name}", "Name its files in the settings")
    return dataset


def _mast_pairs(mast: xr.Dataset | None, log: xr.Dataset, settings: Settings, shift: float) -> xr.Dataset:
    mast = _given(mast if mast is not None and "wind_direction" in mast else None, "mast with a direction")
    require(log, "nacelle_position")
    return pair_with_mast(in_time_order(mast), log, settings, shift)


def _last_change(log: xr.Dataset, settings: Settings) -> datetime | None:
    with suppress(InputError, InsufficientDataError):
        rows = operating_rows(log, NEEDED, settings.filters, settings.turbine.rated_power)
        return max(changes_within(rows), default=None)
    return None


def _power(log: xr.Dataset, mast: xr.Dataset | None, settings: Settings) -> StaticOffset:
    """Against the mast's wind speed if that will do, since a nacelle anemometer responds to yaw."""
    filters, rated_power = settings.filters, settings.turbine.rated_power
    with suppress(InputError, InsufficientDataError):
        free = use_free_wind(with_free_wind(log, hub_wind_speed(mast, settings)))
        return static_offset(free, filters=filters, rated_power=rated_power)
    return static_offset(log, filters=filters, rated_power=rated_power)


def _vane_range(pairing: Pairing | None) -> tuple[float, float] | None:
    if pairing is None:
        return None
    vane = pairing.pairs.vane.values[pairing.pairs.used.values]
    return round(vane.min(), 2), round(vane.max(), 2)
