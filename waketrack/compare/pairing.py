"""The vane beside the wake and beside the mast, block by block."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.compare.clock import (
    LoggedColumn,
    direction_means,
    find_shift,
    seconds,
    shift_varies,
    unwrapped,
)
from waketrack.compare.line import MIN_POINTS
from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import InsufficientDataError
from waketrack.core.flags import BlockStatus
from waketrack.core.regression import near_line
from waketrack.core.settings import Settings
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.wake.provenance import settings_of

# These pick rows by their reading or serve power curves. Faults of the vane show as outliers instead.
_NOT_APPLIED = ("stuck", "vane_range", "outlier", "air_density")
_MIN_NORMAL_SHARE = 0.8
# Readings further from the usual one come from a turbine that stands, and would swamp a correlation.
_MAX_SWING = 60.0
_ENOUGH_BLOCKS = 30
# A block that lies nearer to the line than this is never an outlier.
_OUTLIER_DEGREES = 3.0
_MAST_SECONDS = 600.0


@dataclass(frozen=True)
class Pairing:
    """The wake's blocks with the vane's means, and what had to be done to match them."""

    pairs: xr.Dataset
    shift: float
    shift_varies: bool
    left_out: dict[str, int]
    full_load_share: float
    """Of the blocks used, where one thrust coefficient has to serve for all loads."""


def pair_with_wake(wake: xr.Dataset, log: xr.Dataset, settings: Settings) -> Pairing:
    """Join each block that has a misalignment with the vane's mean, on the lidar's clock."""
    good = wake[["misalignment", "misalignment_error"]].isel(block=np.isfinite(wake.misalignment.values))
    starts, true = seconds(good.block.values), good.misalignment.values
    if starts.size < MIN_POINTS:
        raise _too_few_angles(wake, starts.size)
    length = 60 * settings_of(wake).tracking.block_minutes
    vane = _vane_signal(log)
    shift = find_shift(starts, length, true, vane)
    reading = vane.means(starts + shift, length)
    normal, partial = (_operating(log, settings, starts + shift, length, skip) for skip in (PARTIAL_LOAD, ()))
    if settings.turbine.thrust_curve or not (settings.turbine.rated_power or "pitch" in log):
        partial = normal
    rules = {"no vane reading": np.isfinite(reading), "not in normal operation": normal}
    # Thrust falls at full load, which shrinks the skew. Those blocks go, if they can be spared.
    if np.sum(partial & np.isfinite(reading)) >= min(_ENOUGH_BLOCKS, max(normal.sum() / 2, MIN_POINTS)):
        rules["at full load"] = partial
    used, left_out = np.ones(starts.size, bool), {}
    for reason, passes in rules.items():
        left_out[reason] = int(np.sum(used & ~passes))
        used &= passes
    _require_overlap(used, left_out, good, log)
    sound = near_line(reading[used], true[used], _OUTLIER_DEGREES)
    left_out["far from the others"] = int(np.sum(~sound))
    used[used] = sound
    return Pairing(
        good.assign(vane=("block", reading, {"units": "degree"}), used=("block", used)).drop_attrs(
            deep=False
        ),
        shift,
        shift_varies(starts, length, true, vane, shift),
        {reason: count for reason, count in left_out.items() if count},
        float(np.mean(~partial[used])),
    )


def pair_with_mast(mast: xr.Dataset, log: xr.Dataset, settings: Settings, shift: float) -> xr.Dataset:
    """`vane` and the mast's `misalignment` along `block`, wherever both logs run.

    If SCADA's clock is `shift` s ahead of the lidar's, the mast may go with either. The closer fit counts.
    """
    length = max(_MAST_SECONDS, LoggedColumn(mast, mast.wind_direction).interval)
    starts = np.unique(seconds(mast.time.values) // length * length)
    direction = direction_means(mast, "wind_direction", starts, length)

    def shifted(by: float) -> xr.Dataset:
        true = wrap_180(direction - direction_means(log, "nacelle_position", starts + by, length))
        vane = _vane_signal(log).means(starts + by, length)
        known = np.isfinite(true + vane) & _operating(log, settings, starts + by, length, PARTIAL_LOAD)
        columns = {"vane": ("block", vane[known]), "misalignment": ("block", unwrapped(true[known]))}
        return xr.Dataset(columns, {"block": (starts[known] * 1e3).astype("M8[ms]").astype("M8[ns]")})

    def mismatch(pairs: xr.Dataset) -> float:
        return min(float((pairs.misalignment - sign * pairs.vane).std()) for sign in (1, -1))

    options = [pairs for pairs in map(shifted, {0.0, shift}) if pairs.sizes["block"] >= MIN_POINTS]
    if not options:
        cause = f"mast and SCADA share fewer than {MIN_POINTS} blocks of normal operation"
        raise InsufficientDataError(None, cause, "Check the dates and time zones of both")
    pairs = min(options, key=mismatch)
    return pairs.isel(block=near_line(pairs.vane.values, pairs.misalignment.values, _OUTLIER_DEGREES))


def _too_few_angles(wake: xr.Dataset, count: int) -> InsufficientDataError:
    if "wake_angle" in wake and not count and wake.wake_angle.count():
        cause = "the wake has a path but no misalignment, as in planes that are given in the wind's frame"
        return InsufficientDataError(None, cause, "Give planes in the rotor's frame")
    lost = wake.block_status.values[np.isnan(wake.misalignment.values)]
    cause = f"{count} of {wake.sizes['block']} blocks have a wake angle, and {MIN_POINTS} are needed"
    if lost.size and (usual := BlockStatus(int(np.bincount(lost).argmax()))):
        cause += f" (most others are {usual.name.lower()})"
    return InsufficientDataError(None, cause, "Scan for longer, and see block_status in the result")


def _vane_signal(log: xr.Dataset) -> LoggedColumn:
    vane = unwrapped(log.vane.values)
    return LoggedColumn(log, np.where(np.abs(vane - np.nanmedian(vane)) <= _MAX_SWING, vane, np.nan))


def _operating(
    log: xr.Dataset, settings: Settings, starts: Floats, length: float, skip: tuple[str, ...]
) -> Bools:
    rows = filter_operation(log, settings.filters, settings.turbine.rated_power, skip=_NOT_APPLIED + skip)
    return LoggedColumn(log, rows.keep).means(starts, length) >= _MIN_NORMAL_SHARE - 1e-6


def _require_overlap(used: Bools, left_out: dict[str, int], wake: xr.Dataset, log: xr.Dataset) -> None:
    if used.sum() >= MIN_POINTS:
        return
    scans, rows = (
        " to ".join(np.datetime_as_string(time[[0, -1]], "m"))
        for time in (wake.block.values, log.time.values)
    )
    lost = ", ".join(f"{count} {reason}" for reason, count in left_out.items() if count)
    raise InsufficientDataError(
        None,
        f"{used.sum()} blocks have both a wake angle and a vane reading, and {MIN_POINTS} are needed "
        f"(left out: {lost}; the scans run from {scans}, SCADA from {rows})",
        "Check time_zone in [scada], clock_offset in [lidar], and the [filters]",
    )
