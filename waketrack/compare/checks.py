"""Signs that the line against the wake does not mean what it seems to."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
import xarray as xr

from waketrack.compare.line import VaneLine
from waketrack.compare.pairing import Pairing
from waketrack.compare.sources import origin_aside
from waketrack.compare.verdict import Caution
from waketrack.core.arrays import Floats
from waketrack.core.settings import Settings

# Without a line, vane and wake that scatter by more degrees than this do not show the same wind.
_UNRELATED = 3.0
_FEW_BLOCKS = 6
_MANY_OUTLIERS = 0.15
# A step in the difference: blocks on either side, degrees, and standard errors.
_STEP_BLOCKS, _STEP_DEGREES, _STEP_ERRORS = 6, 2.0, 6.0


def wake_cautions(
    line: VaneLine, pairing: Pairing, wake: xr.Dataset, settings: Settings
) -> Iterator[Caution]:
    """What the blocks themselves give reason to doubt."""
    used = pairing.pairs.block.values[pairing.pairs.used.values]
    yield from _clock_cautions(pairing, settings)
    if (step := _step(line.residual)) is not None:
        when = np.datetime_as_string(used[step], "m").replace("T", " ")
        size = line.residual[step:].mean() - line.residual[:step].mean()
        yield Caution(
            f"The wake moved by {size:+.1f}° against the vane around {when} UTC. The vane or the lidar has "
            "turned: find out which, and compare the time since then alone.",
            "the offset changed during the campaign",
        )
    elif np.isnan(line.slope) and line.residual.std() > _UNRELATED:
        yield Caution(
            f"Vane and wake differ by {line.residual.std():.1f}° from block to block, and follow no clear "
            "line. Check that the log is this turbine's, that the vane is not stuck, and both clocks.",
            "vane and wake do not move together",
        )
    if (far := pairing.left_out.get("far from the others", 0)) > _MANY_OUTLIERS * (far + used.size):
        yield Caution(
            f"{far} of {far + used.size} blocks lie far from the line of the others. The vane may have "
            "stuck or slipped for a time, or a clock may have jumped.",
            "many blocks do not fit",
        )
    if used.size < _FEW_BLOCKS:
        yield Caution(
            f"Only {used.size} blocks were compared, and a recommendation takes {_FEW_BLOCKS}.",
            "there are too few blocks",
        )
    if origin := origin_aside(wake):
        yield Caution(
            f"The paths start {abs(origin):.3f} rotor diameters {'left' if origin > 0 else 'right'} of the "
            "rotor's centre, which biases every angle. The offset's interval allows for that. "
            "Check position in [lidar]."
        )
    if wake.attrs.get("method") == "published":
        yield Caution(
            "The wake was tracked by the published method, which can be degrees off, so its intervals are "
            "wide. For lidar scans the joint method is far more exact."
        )
    if pairing.full_load_share:
        yield Caution(
            "Blocks at full load were used with one thrust coefficient, which understates their "
            "misalignment. The slope's interval allows for that. Give thrust_curve in [turbine]."
        )


def change_caution(change: datetime, pairing: Pairing | None) -> Caution:
    """That power shows a change of the offset, which spoils a wake from before it."""
    text = f"Power shows that the offset changed on {change:%Y-%m-%d}. "
    if pairing and pairing.pairs.block.values[0] < np.datetime64(change.replace(tzinfo=None)):
        text += "The scans began before that, so they do not describe the vane as it is now."
        return Caution(text, "the offset has changed since the scans began")
    text += "Look at the vane and the service log. Power, mast and equilibrium are taken from then on."
    return Caution(text, doubt="" if pairing else "the offset has changed, so inspect the vane")


def duration(seconds: float) -> str:
    """A length of time in words.

    >>> duration(3600), duration(-5400), duration(600)
    ('1 h', '1 h 30 min', '10 min')
    """
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))


def _clock_cautions(pairing: Pairing, settings: Settings) -> Iterator[Caution]:
    if pairing.shift_varies:
        yield Caution(
            "The clock shift between SCADA and the lidar changes during the campaign. If it is summer time, "
            "set time_zone in [scada] to a name such as Europe/Berlin.",
            "a clock jumps or drifts",
        )
    elif shift := pairing.shift:
        # Beams from the ground were turned into the nacelle's frame by headings of the wrong time.
        spoilt = settings.lidar.ground_position is not None
        yield Caution(
            f"Clock shift: SCADA's clock is {duration(shift)} {'ahead of' if shift > 0 else 'behind'} the "
            "lidar's. The comparison allows for that, but tracking did not. Set time_zone or stamp in "
            f"[scada], or else clock_offset = {settings.lidar.clock_offset + shift:.0f} in [lidar].",
            "the clocks differ" * spoilt,
        )


def _step(residual: Floats) -> int | None:
    """The first block after the clearest step in the residuals, if there is a clear one."""
    size = residual.size
    before = np.arange(max(_STEP_BLOCKS, size // 50), size - max(_STEP_BLOCKS, size // 50) + 1)
    if not before.size:
        return None
    weight = before * (size - before) / size
    steps = -np.cumsum(residual - residual.mean())[before - 1] / weight
    best = int(np.argmax(steps**2 * weight))
    rest = np.concatenate([part - part.mean() for part in np.split(residual, [before[best]])])
    memory = np.clip(rest[1:] @ rest[:-1] / max(rest @ rest, 1e-12), 0, 0.95)
    error = rest.std() * np.sqrt((1 + memory) / (1 - memory) / weight[best])
    return int(before[best]) if abs(steps[best]) > max(_STEP_DEGREES, _STEP_ERRORS * error) else None
