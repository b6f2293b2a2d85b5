"""How far a scanner's recorded azimuths are ahead of its beam, measured where it sweeps to and fro.

Recorded angles that lead by L show the flow L too far clockwise in a clockwise sweep, and L too far the other
way in the sweep back. L is the shift that makes the two agree. Meandering moves the wake between them too,
but either way alike, so it averages out and its scatter gives the error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import warn
from waketrack.lidar.snapshots.cutting import find_snapshots
from waketrack.lidar.snapshots.sweeps import RayUse

_MIN_RAYS, _MIN_PAIRS = 7, 6
# Enough for a tenth of a degree, and a bound on the work.
_MOST_SWEEPS, _MOST_GATES, _MOST_PLACES = 200, 12, 60
_SAME_LEVEL = 0.2  # degrees
# In degrees: a head that moves less stands still, and no larger lead is sought.
_LEAST_STEP, _MAX_LEAD = 0.05, 4.0
_HALVINGS = 9
# Differences of speed count up to this many m/s, so that a stray echo cannot decide.
_MAX_DIFFERENCE = 3.0
# A lead is told from this many degrees and standard errors.
_NOTABLE, _SIGMAS = 0.2, 4.0


@dataclass(frozen=True)
class SweepPairs:
    """What each pair of opposite sweeps says."""

    lead: Floats
    """(pair) Degrees by which the recorded azimuth is ahead of the beam."""
    weight: Floats
    step: float
    """Usual degrees from ray to ray."""


def compare_sweeps(cleaned: xr.Dataset) -> SweepPairs | None:
    """Compare each sweep with a later one back at its elevation. None if too few have such a partner."""
    azimuth, elevation = (cleaned[name].values.astype(float) for name in ("azimuth", "elevation"))
    turn = wrap_180(np.diff(azimuth))
    if not np.isfinite(turn).any() or np.nanmin(turn) > -_LEAST_STEP or np.nanmax(turn) < _LEAST_STEP:
        return None
    first, last, sense = _sweeps(turn, elevation)
    pairs = _partners(sense, elevation[(first + last) // 2])
    if len(pairs) >= _MIN_PAIRS:
        used = find_snapshots(cleaned).use == RayUse.USED
        pairs = pairs[used[(first + last) // 2][pairs].all(axis=1)]
    if len(pairs) < _MIN_PAIRS:
        return None

    # All sweeps on one rising axis, far apart, so that one search finds any azimuth of any of them.
    rays = [np.arange(a, b + 1)[::way] for a, b, way in zip(first, last, sense, strict=True)]
    middle = azimuth[rays[pairs[0, 0]][rays[pairs[0, 0]].size // 2]]
    angles = [np.unwrap(wrap_180(azimuth[each] - middle), period=360) for each in rays]
    origins = (np.ptp(np.concatenate(angles)) + 360) * np.arange(len(rays))
    axis = np.concatenate([each + origin for each, origin in zip(angles, origins, strict=True)])
    speed = cleaned["radial_velocity"].transpose("time", "gate").values[np.concatenate(rays)]
    gates = np.flatnonzero(np.isfinite(speed).mean(axis=0) > 0.5)
    speed = speed[:, gates[:: 1 + gates.size // (_MOST_GATES + 1)]].astype(float)

    step = float(np.median(np.abs(turn[(first + last) // 2])))
    ends = np.array([(each[0], each[-1]) for each in angles])[pairs]
    places = np.linspace(ends[..., 0].max(axis=1), ends[..., 1].min(axis=1), _MOST_PLACES).T
    span = max(step / 2, 1.0)

    def seen(lead: float, aside: float) -> Floats:
        """(pair, direction, place, gate) The speeds where the beam truly was; NaN beyond a sweep's ends."""
        wanted = places[:, None] + aside + np.array([[lead], [-lead]])
        wanted[(wanted < ends[..., :1]) | (wanted > ends[..., 1:])] = np.nan
        index = np.interp(wanted + origins[pairs, None], axis, np.arange(axis.size))
        before = np.minimum(np.nan_to_num(index).astype(int), axis.size - 2)
        return speed[before] + (index - before)[..., None] * (speed[before + 1] - speed[before])

    def mismatch(lead: float) -> Floats:
        """(pair) The two sweeps' difference, projected on their slope. It grows with `lead`."""
        difference = -np.diff(seen(lead, 0.0), axis=1)[:, 0]
        slope = (seen(lead, span) - seen(lead, -span)).mean(axis=1)
        return np.nansum(np.prod(np.clip([difference, slope], -_MAX_DIFFERENCE, _MAX_DIFFERENCE), 0), (1, 2))

    # Halving is not misled by noise in the slopes, which would shrink a least-squares shift.
    lead, reach = 0.0, _MAX_LEAD
    for _ in range(_HALVINGS):
        reach /= 2
        lead -= reach * np.sign(mismatch(lead).sum())
    weight = (mismatch(lead + span / 2) - mismatch(lead - span / 2)).mean() / span
    if not weight > 0:
        return None
    return SweepPairs(lead - mismatch(lead) / weight, np.full(len(pairs), weight), step)


def pooled_lead(samples: Sequence[SweepPairs]) -> tuple[float, float]:
    """The lead of several stretches of scans, and its standard error, in degrees."""
    lead, weight = np.concatenate([(each.lead, each.weight) for each in samples], axis=1)
    mean = float(np.average(lead, weights=weight))
    # The wake's slow drift enters successive pairs with opposite signs, so they are taken two at a time.
    parts = np.add.reduceat(weight * (lead - mean), np.arange(0, lead.size, 2))
    # Few parts know their own scatter badly: this is the variance of Student's t, held finite.
    return mean, float(np.sqrt(np.sum(parts**2) * parts.size / max(parts.size - 3, 0.3)) / weight.sum())


def warn_of_lag(samples: Sequence[SweepPairs | None]) -> None:
    """Warn if the sweeps to and fro clearly disagree."""
    if not (known := [each for each in samples if each is not None]):
        return
    lead, error = pooled_lead(known)
    if abs(lead) > max(_NOTABLE, _SIGMAS * error):
        steps = lead / np.median([each.step for each in known])
        warn(
            f"Clockwise and anticlockwise sweeps see the flow {2 * abs(lead):.1f} ± {2 * error:.1f} degrees "
            f"apart: the recorded azimuth is {abs(lead):.1f} degrees {'ahead of' if lead > 0 else 'behind'} "
            "the beam. That blurs the wake, and would turn it by as much in a scan that sweeps one way. "
            f"Add {steps:.1f} to angle_lead in [lidar] (it is 0.5 for a WindCube if not given, else 0)."
        )


def _sweeps(turn: Floats, elevation: Floats) -> tuple[Ints, Ints, Ints]:
    """First and last ray of each level run of rays that turn one way, and 1 where that is clockwise."""
    level = np.abs(np.diff(elevation)) < _SAME_LEVEL
    sense = np.where(level & (np.abs(turn) > _LEAST_STEP), np.sign(turn), 0).astype(np.int64)
    edges = np.flatnonzero(np.diff(sense, prepend=2, append=2))
    first, last = edges[:-1], edges[1:]
    sweeps = (sense[first] != 0) & (last - first + 1 >= _MIN_RAYS)
    sweeps &= np.abs(elevation[last] - elevation[first]) < _SAME_LEVEL
    kept = np.flatnonzero(sweeps)[:_MOST_SWEEPS]
    return first[kept], last[kept], sense[first[kept]]


def _partners(sense: Ints, elevation: Floats) -> Ints:
    """(pair, 2) A clockwise and an anticlockwise sweep: each one and the third after it at its level.

    The very next sweep meets the same eddies a little further downwind, which would look like a lead.
    """
    pairs = []
    for sweep in range(sense.size):
        level = sweep + np.flatnonzero(np.abs(elevation[sweep:] - elevation[sweep]) < _SAME_LEVEL)
        if level.size > 3 and sense[level[3]] != sense[sweep]:
            pairs.append((sweep, level[3])[:: sense[sweep]])
    return np.array(pairs, np.int64).reshape(-1, 2)
