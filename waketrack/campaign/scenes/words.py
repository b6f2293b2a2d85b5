"""A block's outcome in words: its status, why it was rejected, and the numbers behind that."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from waketrack.campaign.scenes.marks import Neighbour
from waketrack.core.arrays import Ints
from waketrack.core.flags import BlockStatus, FitStatus, Rejection
from waketrack.report.scene import REMOVED

_WHY = {
    BlockStatus.FOG: "too many gates were lost to a weak signal.",
    BlockStatus.NO_WAKE: "nothing stands out from the turbulence, or the wake comes and goes.",
    BlockStatus.POOR_COVERAGE: "too few points, too little of the wake in view, or too short a time scanned.",
    BlockStatus.POOR_FIT: "the model does not describe the flow, or too few snapshots were tracked.",
    BlockStatus.TURBINE_STOPPED: "SCADA shows no power, or an idling rotor, for part of the block.",
    BlockStatus.NACELLE_MOVED: "the heading changed by more than can be followed, or than is allowed.",
    BlockStatus.NO_INFLOW: "neither a mast nor the scan gave the free wind.",
    BlockStatus.OUT_OF_VIEW: "in this wind the beams do not pass both flanks of the wake near hub height.",
    BlockStatus.ACROSS_BEAMS: "the beams cross the wind too squarely to see its deficit.",
    BlockStatus.NO_HEADING: "the wake was found, but SCADA has no heading to hold it against.",
}
# In diameters: a turbine further to the side of the wind than this does not matter to the scan.
_UPWIND_REACH, _ASIDE = 15.0, 2.5
# In m: a wind tunnel's lengths need more digits.
_MODEL_ROTOR = 10.0


def status_name(status: BlockStatus | FitStatus) -> str:
    """As in a legend.

    >>> status_name(BlockStatus.NO_WAKE)
    'No wake'
    """
    return status.name.replace("_", " ").capitalize()


def verdict(block: xr.Dataset | None) -> str:
    """The status, and for a rejected block the reason."""
    if block is None:
        return "Not tracked yet: the scans as cleaning leaves them."
    status = BlockStatus(int(block["block_status"]))
    if status == BlockStatus.GOOD:
        return "Good: the wake was tracked."
    return f"{status_name(status)}: {_WHY.get(status, 'the block has no misalignment.')}"


def block_facts(block: xr.Dataset, vane: float, power: float) -> dict[str, str]:
    """The numbers that the block has."""

    def value(name: str) -> float:
        return float(block.get(name, np.nan))

    facts = {
        "Misalignment": _number(value("misalignment"), "+z.1f", "°", value("misalignment_error")),
        "Vane": _number(vane, "+z.1f", "°"),
        "Wake angle": _number(value("wake_angle"), "+z.1f", "°", value("wake_angle_error")),
        "Wind from": _number(value("wind_direction"), ".0f", "°"),
        "Inflow": _number(value("inflow_speed"), ".1f", " m/s"),
        "Power": _number(power, "z,.0f", " kW"),
        "Nacelle turned": _number(value("nacelle_movement") or np.nan, ".1f", "°"),
        "Lost to other wakes": _number(100 * value("waked_share") or np.nan, ".0f", " %"),
        "Misfit of the mean": _number(value("block_residual"), ".2f", " m/s"),
    }
    return {label: text for label, text in facts.items() if text}


def station_facts(block: xr.Dataset, fits: xr.Dataset, diameter: float) -> dict[str, str]:
    """`block` and `fits` are those of one station: of one snapshot, or of all along `time`."""
    status, where = fits["status"].values, f"at {float(block['station']):g} D"
    form = "+z.1f" if diameter > _MODEL_ROTOR else "+z.4f"
    if status.ndim:
        counts = np.bincount(status)
        fates = [
            f"{count} {status_name(FitStatus(code)).lower()}" for code, count in enumerate(counts) if count
        ]
        centre = _number(float(block["path_y"]), form, " m", float(block.get("path_y_error", np.nan)))
        facts = {f"Snapshots {where}": ", ".join(fates), "Mean centre, left": centre}
    else:
        centre = _number(float(fits["centre_y"]), form, " m", float(fits.get("centre_y_error", np.nan)))
        facts = {f"Fit {where}": status_name(FitStatus(int(status))).lower(), "Centre, left": centre}
    return {label: text for label, text in facts.items() if text}


def neighbour_facts(neighbours: Sequence[Neighbour], diameter: float) -> dict[str, str]:
    """The nearest turbine upwind, if there is one."""
    upwind = [each for each in neighbours if 0 < -each.x / diameter < _UPWIND_REACH]
    if not (upwind := [each for each in upwind if abs(each.y) < _ASIDE * diameter]):
        return {}
    name, x, y, *_ = max(upwind, key=lambda each: each.x)
    side = "left" if y > 0 else "right"
    return {"Upwind": f"{name}, {-x / diameter:.1f} D ahead, {abs(y) / diameter:.1f} D {side}"}


def gate_facts(counts: Ints) -> dict[str, str]:
    """How many gates cleaning kept, and how many it removed for each reason."""
    labels = {Rejection.KEPT: "Gates kept"} | {reason: style.label for reason, style in REMOVED.items()}
    return {
        label: f"{counts[reason]:,} ({100 * counts[reason] / max(counts.sum(), 1):.1f} %)"
        for reason, label in labels.items()
        if counts[reason] or reason == Rejection.KEPT
    }


def _number(value: float, form: str, unit: str, error: float = np.nan) -> str:
    if not np.isfinite(value):
        return ""
    plus_minus = f" ± {error:{form.lstrip('+z')}}" if np.isfinite(error) else ""
    return f"{value:{form}}{plus_minus}{unit}"
