"""Echoes of things that stand still, gathered into targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It imports each of its parts when that is first used.
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.flags import Rejection
from waketrack.core.settings import LidarSettings
from waketrack.lidar.cleaning.filters import clean_scans

# A tower or a nacelle is no wider than this, in m. Wider things are hills, woods or houses.
_WIDEST = 20.0
# Beams that hit a target less often than this share of the best one met a passing blade.
_RARE = 0.25
_BLADE_LENGTH = 130.0
_MOST_TARGETS = 200
# For scans that do not tell: degrees between beams, and m between gates.
_USUAL_STEP, _USUAL_GATE = 1.0, 30.0


class Echoes(NamedTuple):
    """Single echoes, or targets. All fields have one entry for each."""

    bearing: Floats
    """Compass degrees from the lidar, by the settings."""
    distance: Floats
    """Along the ground, in m."""
    step: Floats
    """Degrees between the beams that found it."""
    gate: Floats
    """Metres between their gates."""
    hits: Floats

    @property
    def places(self) -> np.ndarray:
        """East + i north in m."""
        return 1j * self.distance * np.exp(-1j * np.radians(self.bearing))


def joined(parts: Sequence[Echoes]) -> Echoes:
    """All of them as one."""
    return Echoes(*np.hstack([np.empty((len(Echoes._fields), 0)), *map(np.array, parts)]))


def find_echoes(
    scans: xr.Dataset, lidar: LidarSettings, beams: Floats, source: Floats | None = None
) -> Echoes:
    """One echo for each place at which a ray met something that stands still.

    `beams` (ray, 3) point east, north and up, from `source` (ray, 2) if not from the origin.
    """
    if "cnr" not in scans or scans.sizes["gate"] < 2:
        return joined([])
    # Instruments flag hard targets as bad, and these are the very gates that are wanted.
    unflagged = {"use_vendor_flags": False, "hard_target_filter": True, "cnr_max": None, "blade_speed": 0.0}
    quick = {"spike_filter": False, "density_filter": False}
    cleaned = clean_scans(
        scans.drop_vars("rejection", errors="ignore"), lidar.model_copy(update=unflagged | quick)
    )
    hard = (cleaned["rejection"].values == Rejection.HARD_TARGET) & np.isfinite(beams[:, :1])
    ray, gate = np.nonzero(hard)
    if not ray.size:
        return joined([])
    ranges = np.broadcast_to(scans["range"].values, hard.shape)
    # The pulse is longer than a gate, so a target lights several in a row and lies at their centre of power.
    run = np.cumsum(np.append(True, (np.diff(ray) > 0) | (np.diff(gate) > 1))) - 1
    power = 10 ** (scans["cnr"].values[ray, gate].astype(float) / 10)
    along = np.bincount(run, power * ranges[ray, gate]) / np.bincount(run, power)
    ray = ray[np.unique(run, return_index=True)[1]]
    east, north = (beams[ray, :2] * along[:, None] + (0.0 if source is None else source[ray])).T
    turns = np.abs((np.diff(scans["azimuth"].values) + 180) % 360 - 180)
    step = np.median(turns[turns > 1e-3]) if (turns > 1e-3).any() else _USUAL_STEP
    spacing = np.nan_to_num(np.abs(ranges[ray, 1] - ranges[ray, 0]), nan=_USUAL_GATE)
    one = np.ones(ray.size)
    return Echoes(np.degrees(np.arctan2(east, north)) % 360, np.hypot(east, north), step * one, spacing, one)


def gather_targets(echoes: Echoes) -> Echoes:
    """The narrow targets that were hit more than once, most often hit first."""
    if not echoes.hits.size:
        return echoes
    step, gate = max(float(np.median(echoes.step)), 0.05), max(float(np.median(echoes.gate)), 10.0)
    grid = np.rint([echoes.bearing / step * 2, echoes.distance / gate * 2]).astype(int)
    spots, spot, hits = np.unique(grid, axis=1, return_inverse=True, return_counts=True)
    turn = round(720 / step)
    tree = scipy.spatial.KDTree(np.column_stack([spots[0] % turn, spots[1]]), boxsize=[turn, 0])
    pairs = tree.query_pairs(3, p=np.inf, output_type="ndarray")
    graph = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (hits.size,) * 2)
    count, group = scipy.sparse.csgraph.connected_components(graph, directed=False)
    beam = np.unique(np.array([group, spots[0]]), axis=1, return_inverse=True)[1].ravel()
    beam_hits, most = np.bincount(beam, hits)[beam], np.zeros(count)
    np.maximum.at(most, group, beam_hits)
    target, weight = group[spot.ravel()], (beam_hits >= _RARE * most[group])[spot.ravel()].astype(float)

    total = np.bincount(target, weight)

    def mean(values: Floats) -> Floats:
        return np.bincount(target, weight * values) / total

    places = echoes.places
    centre = mean(places.real) + 1j * mean(places.imag)
    spread = np.sqrt(mean(np.abs(places - centre[target]) ** 2))
    narrow = spread < _WIDEST / 2 + np.hypot(np.radians(step) * np.abs(centre), gate / 2)
    kept = np.flatnonzero(narrow & (total > 1))
    kept = kept[np.argsort(-total[kept], kind="stable")[:_MOST_TARGETS]]
    # Now and then a blade is met while it moves across the beam, and seems to stand still beside its tower.
    beside = np.abs(centre[kept, None] - centre[kept]) < _BLADE_LENGTH
    kept = kept[total[kept] >= _RARE * np.max(beside * total[kept], axis=1, initial=0)]
    bearing = np.degrees(np.arctan2(centre.real, centre.imag)) % 360
    fields = bearing, np.abs(centre), mean(echoes.step), mean(echoes.gate), total
    return Echoes._make(np.array(fields)[:, kept])
