"""A lidar's north and position from the echoes of towers, after Rott et al. (2022).

1. Echoes that stand still are gathered into narrow targets.
2. The targets are paired with the layout's towers, and least squares gives the lidar's turn and shift.
3. These are held against the settings. On a nacelle they give only the sum of two norths.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # It imports each of its parts when that is first used.
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError
from waketrack.core.flags import Rejection
from waketrack.core.result import Details, Result
from waketrack.core.settings import LidarSettings
from waketrack.core.times import usual_step
from waketrack.lidar.cleaning.filters import clean_scans
from waketrack.lidar.geometry import beam_direction


@dataclass(frozen=True)
class _Assumptions:
    """All are judgements, tried on simulated farms and on real scans without towers."""

    # Targets.
    widest: float = 20.0  # [m] of a tower or a nacelle; wider things are hills, woods or houses
    rare: float = 0.25  # beams with less than this share of the best one's hits met a passing blade
    blade_length: float = 130.0  # [m]
    most_targets: int = 200
    usual_step: float = 1.0  # [deg] between beams, for scans that do not tell
    usual_gate: float = 30.0  # [m] between gates, likewise
    steady: float = 0.5  # [deg] a row's mean heading holds for each moment if its neighbours agree so well
    # Standard errors.
    tower_error: float = 2.0  # [m] of a place in a layout, with the side of the tower that the beam meets
    position_error: float = 2.0  # [m] of the lidar's surveyed place
    range_zero_error: float = 8.0  # [m]
    # Pairing.
    farthest_shift: float = 1000.0  # [m] the lidar is sought this near to where the settings put it,
    anchors: int = 8  # from pairs of so many targets
    match: float = 3.5  # standard errors between a target and its tower, at most
    likely_turn: float = 10.0  # [deg] a north this near to the settings' is the likelier one
    margin: float = 0.25  # the lead in matched towers that a pairing needs over any other
    false_match: float = 0.01  # the chance that it may be an accident
    # Findings.
    moved: float = 13.8  # chi-square that a wrong position gains when freed; chance does once in a thousand
    stray: float = 4.0  # standard errors at which a target is left out of the fit,
    contradicts: float = 3.0  # and at which a north contradicts the settings
    misplaced: float = 200.0  # [m] a target this near a tower without an echo is taken for that tower


_ECHOES = _Assumptions()

# --- Echoes of things that stand still, gathered into targets.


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
    step = np.median(turns[turns > 1e-3]) if (turns > 1e-3).any() else _ECHOES.usual_step
    spacing = np.nan_to_num(np.abs(ranges[ray, 1] - ranges[ray, 0]), nan=_ECHOES.usual_gate)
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
    target, weight = (
        group[spot.ravel()],
        (beam_hits >= _ECHOES.rare * most[group])[spot.ravel()].astype(float),
    )

    total = np.bincount(target, weight)

    def mean(values: Floats) -> Floats:
        return np.bincount(target, weight * values) / total

    places = echoes.places
    centre = mean(places.real) + 1j * mean(places.imag)
    spread = np.sqrt(mean(np.abs(places - centre[target]) ** 2))
    narrow = spread < _ECHOES.widest / 2 + np.hypot(np.radians(step) * np.abs(centre), gate / 2)
    kept = np.flatnonzero(narrow & (total > 1))
    kept = kept[np.argsort(-total[kept], kind="stable")[: _ECHOES.most_targets]]
    # Now and then a blade is met while it moves across the beam, and seems to stand still beside its tower.
    beside = np.abs(centre[kept, None] - centre[kept]) < _ECHOES.blade_length
    kept = kept[total[kept] >= _ECHOES.rare * np.max(beside * total[kept], axis=1, initial=0)]
    bearing = np.degrees(np.arctan2(centre.real, centre.imag)) % 360
    fields = bearing, np.abs(centre), mean(echoes.step), mean(echoes.gate), total
    return Echoes._make(np.array(fields)[:, kept])


# --- Which echo is which tower, and the turn and shift of the lidar that put them on each other.
#
# Places are complex numbers, east + i north in m from where the settings put the lidar.

Places = NDArray[np.complexfloating]


class Placement(NamedTuple):
    """The lidar's turn and shift from its settings."""

    turn: float
    """To be added to the azimuths, in degrees."""
    shift: complex
    errors: Floats
    """Standard errors of the turn, and of the shift east and north."""
    misfit: float
    """Chi-square."""

    def moved(self, places: Places) -> Places:
        """Where echoes lie with this placement."""
        return places * np.exp(-1j * np.radians(self.turn)) + self.shift


def match_targets(targets: Echoes, towers: Places, movable: bool) -> Ints | None:
    """For each target the index of its tower, or -1. None if no one way to pair them stands out."""
    places = targets.places
    reach = _ECHOES.match * np.hypot(*_errors(targets)) + _ECHOES.range_zero_error
    # Each guess puts one target on a tower by turning, or two on two by turning and shifting.
    target, tower = np.nonzero(np.abs(np.abs(places)[:, None] - np.abs(towers)) < reach[:, None])
    turns, shifts = [towers[tower] / places[target]], [np.zeros(target.size, complex)]
    one, other = np.nonzero(~np.eye(len(towers), dtype=bool))
    for first, second in zip(*np.triu_indices(min(len(places), _ECHOES.anchors) * movable, 1), strict=True):
        seen, true = places[second] - places[first], towers[other] - towers[one]
        alike = np.abs(np.abs(true) - abs(seen)) < (reach[first] + reach[second]) / 2
        turn = np.exp(1j * np.angle(true[alike] / seen))
        shift = (towers[one] + towers[other])[alike] / 2 - turn * (places[first] + places[second]) / 2
        turns.append(turn[np.abs(shift) < _ECHOES.farthest_shift])
        shifts.append(shift[np.abs(shift) < _ECHOES.farthest_shift])
    angle, shift = np.angle(np.concatenate(turns)), np.concatenate(shifts)
    if not angle.size:
        return None
    moved = places * np.exp(1j * angle)[:, None] + shift[:, None]
    tree = scipy.spatial.KDTree(np.column_stack([towers.real, towers.imag]))
    apart, nearest = tree.query(np.stack([moved.real, moved.imag], axis=-1), distance_upper_bound=reach.max())
    pairs = np.where(apart < reach, nearest, -1)
    ranked = np.sort(pairs, axis=1)
    count = np.sum(np.diff(ranked, axis=1, prepend=-1) > 0, axis=1)

    # A shift can put a second target on a tower by itself, and the settings are likelier right than not.
    penalty = (shift != 0) * (1.0 + np.abs(shift) / _ECHOES.farthest_shift)
    penalty += 0.5 * np.minimum(np.abs(np.degrees(angle)) / _ECHOES.likely_turn, 1.0) ** 2
    score = count - penalty
    best = int(score.argmax())
    others, shifted = ~((pairs == pairs[best]) & (pairs >= 0)).any(axis=1), shift[best] != 0
    if score[best] < _ECHOES.margin + max(score[others].max(initial=0.0), 1.0 if shifted else 0.5):
        return None
    if count[best] == 1:
        # Any lone tree lies at the range of some tower, and near its bearing, if the towers stand close.
        patch = np.sum(2 * reach * np.radians(_ECHOES.likely_turn) * np.abs(places))
        if patch * len(towers) / (np.pi * np.abs(towers).max() ** 2) > 2 * _ECHOES.false_match:
            return None
    if 2 * count[best] < len(places):
        # Among many strange targets, some fall on towers by chance in one of the guesses as likely as this.
        area = (np.ptp(places.real) + 2 * reach.max()) * (np.ptp(places.imag) + 2 * reach.max())
        expected = min(len(towers), len(places)) * np.pi * np.sum(reach**2) / area
        guesses = np.sum(penalty <= penalty[best] + _ECHOES.margin)
        if guesses * scipy.special.gammainc(count[best] - 1 - shifted, expected) > _ECHOES.false_match:
            return None
    chosen = pairs[best].copy()
    for index in np.flatnonzero(chosen >= 0):
        if (apart[best][pairs[best] == chosen[index]] < apart[best, index]).any():
            chosen[index] = -1
    return chosen


def place_lidar(targets: Echoes, towers: Places, free: bool) -> tuple[Placement, Floats]:
    """Least squares of targets on their towers, and each one's distance from it in standard errors.

    Unless the position is `free`, it stays, and only its uncertainty goes into the turn's error.
    """
    across, along = _errors(targets)
    places, count = targets.places, len(towers)
    middle, true = (places.mean(), towers.mean()) if free and count > 1 else (0, 0)
    angle = np.angle(np.sum((towers - true) * np.conj(places - middle)))
    p = np.array([angle, 0.0, 0.0, 0.0])
    prior = np.array(
        [0.0, *[1 / (_ECHOES.farthest_shift if free else 1e-3)] * 2, 1 / _ECHOES.range_zero_error]
    )
    for _ in range(6):
        out = places / np.abs(places) * np.exp(1j * p[0])
        miss = (towers - complex(p[1], p[2])) / out - np.abs(places) - p[3]
        terms = np.column_stack([1j * np.abs(places), 1 / out, 1j / out, np.ones(count)])
        design = np.vstack([terms.real / along[:, None], terms.imag / across[:, None], np.diag(prior)])
        residual = np.concatenate([miss.real / along, miss.imag / across, -prior * p])
        solver = np.linalg.pinv(design)
        p += solver @ residual
    misfit = float(residual @ residual)
    # A fit that is worse than the beams' spacing explains has larger errors.
    scale = max(misfit / max(2 * count - (3 if free else 1), 1), 1.0)
    errors = np.sqrt(scale * np.sum(solver**2, axis=1))[:3]
    if not free:
        by_position = solver[0, : 2 * count] @ design[: 2 * count, 1:3]
        errors[0] = np.hypot(errors[0], _ECHOES.position_error * np.linalg.norm(by_position))
    errors[0] = np.degrees(errors[0])
    shift = complex(p[1], p[2]) if free else 0j
    distance = np.hypot(residual[:count], residual[count : 2 * count])
    return Placement(-float(np.degrees(p[0])), shift, errors, misfit), distance


def _errors(targets: Echoes) -> tuple[Floats, Floats]:
    """Standard errors in m across and along the beam: a target may lie anywhere between beams and gates."""
    across = np.radians(targets.step) * targets.distance
    return np.hypot(across / np.sqrt(12), _ECHOES.tower_error), np.hypot(
        targets.gate / np.sqrt(12), _ECHOES.tower_error
    )


# --- The alignment, and what it says against the settings.

_ONE_TOWER = "The echo of"


class TargetEcho(Result):
    """A known target whose echo was found."""

    name: str
    distance: float
    """From the lidar, in m."""
    hits: int
    """Rays that met it."""
    east_miss: float
    """Where its echo lies once the lidar is aligned, east of its place in the layout, in m."""
    north_miss: float
    """The same to the north."""
    used: bool
    """False if it lies too far off to count."""


class Alignment(Result):
    """Where a lidar stands and points, by the echoes of known targets."""

    azimuth_offset: float
    """The value for `azimuth_offset` under [lidar], in degrees: it replaces the present one."""
    azimuth_offset_error: float
    """Its standard error, in degrees."""
    azimuth_change: float
    """`azimuth_offset` less that of the settings."""
    ground_position: tuple[float, float, float] | None
    """The position that the echoes alone give, in the layout's m; None without two targets on the ground."""
    ground_position_error: tuple[float, float] | None
    """Its standard errors east and north, in m."""
    position_wrong: bool
    """Whether the echoes rule out the settings' position. If not, `azimuth_offset` holds for it."""
    targets: list[TargetEcho]
    other_echoes: int
    """Narrow things that stand still and are not in the layout."""
    contradiction: str | None
    """What the echoes say against the settings or the layout, and what to do; None if they agree."""
    settings_lines: list[str]
    """What to put under [lidar]."""
    north_sum: float | None = None
    """On a nacelle: the lidar's mounting error plus the heading's north error, in degrees."""
    north_sum_error: float | None = None
    """Its standard error."""
    vane_offset: float | None = None
    """On a nacelle: by the echoes and the farm's north calibration, in degrees; a check on `compare`."""
    note: str | None = None
    """What the echoes cannot tell."""
    details: Details
    """East and north in m from the settings' position: `known`, and each `echo` as `set` and as `aligned`."""

    @property
    def lidar_is_wrong(self) -> bool:
        """Whether the contradiction concerns the lidar, and so every angle, and not just one tower."""
        return bool(self.contradiction) and not str(self.contradiction).startswith(_ONE_TOWER)

    @property
    def north_error(self) -> float:
        """Standard error in degrees of the north that the settings have now."""
        return float(np.hypot(self.azimuth_offset_error, self.azimuth_change))


def north_error(alignment: Alignment | None, lidar: LidarSettings) -> float:
    """The standard error in degrees of the settings' `azimuth_offset`, in the light of the echoes."""
    stated = lidar.mounting_uncertainty
    if alignment is None:
        return stated
    return alignment.north_error if alignment.lidar_is_wrong else min(alignment.north_error, stated)


def align_echoes(
    periods: Sequence[Echoes], names: Sequence[str], towers: Places, lidar: LidarSettings, origin: complex
) -> Alignment:
    """Align the echoes of some periods with `towers`, which count from the lidar at `origin`."""
    movable = lidar.ground_position is not None
    targets = gather_targets(joined(periods))
    turns = [each for echoes in periods if (each := _solve(gather_targets(echoes), towers, movable))]
    if (solution := _solve(targets, towers, movable)) is None:
        if len(periods) < 2 or 2 * len(turns) <= len(periods):
            raise _no_answer(targets)
        # The lidar may have been turned during the campaign, so that each tower has two echoes.
        targets = next(each for each in map(gather_targets, periods) if _solve(each, towers, movable))
        solution = _solve(targets, towers, movable)
        assert solution
    placed, free, pairs, used = solution
    aligned = placed.moved(targets.places)
    pairs = _with_misplaced(pairs, aligned, towers)
    found = [
        TargetEcho(
            name=names[pairs[k]],
            distance=targets.distance[k],
            hits=int(targets.hits[k]),
            east_miss=(aligned[k] - towers[pairs[k]]).real,
            north_miss=(aligned[k] - towers[pairs[k]]).imag,
            used=used[k],
        )
        for k in sorted(np.flatnonzero(pairs >= 0), key=pairs.__getitem__)
    ]
    turn, error = float(wrap_180(placed.turn)), float(placed.errors[0])
    strayed = [wrap_180(each[0].turn - turn) for each in turns if _differ(each[0], placed)]
    if strayed:
        error = float(np.hypot(error, np.sqrt(np.sum(np.square(strayed)) / len(turns))))
    offset, position, lines = float(wrap_180(lidar.azimuth_offset + turn)), None, []
    if free and lidar.ground_position:
        position = (origin + free.shift).real, (origin + free.shift).imag, lidar.ground_position[2]
        lines = [f"ground_position = [{', '.join(f'{each:.1f}' for each in position)}]"] * (placed is free)
    return Alignment(
        azimuth_offset=offset,
        azimuth_offset_error=error,
        azimuth_change=turn,
        ground_position=position,
        ground_position_error=tuple(free.errors[1:]) if free else None,
        position_wrong=placed is free,
        targets=found,
        other_echoes=int(np.sum(pairs < 0)),
        contradiction=_contradiction(placed, offset, strayed, found),
        settings_lines=[f"azimuth_offset = {offset:.2f}", *lines],
        note=None
        if free or not movable
        else "One target cannot check the position, which is taken as it is set.",
        details=_details(names, towers, targets.places, aligned, pairs, placed.shift),
    )


def _solve(
    targets: Echoes, towers: Places, movable: bool
) -> tuple[Placement, Placement | None, np.ndarray, np.ndarray] | None:
    """The placement to go by, that with a free position, each target's tower, and which targets count."""
    if not targets.hits.size or (pairs := match_targets(targets, towers, movable)) is None:
        return None
    used = pairs >= 0
    while True:
        chosen = Echoes(*(field[used] for field in targets)), towers[pairs[used]]
        placed, misses = place_lidar(*chosen, free=False)
        free, free_misses = place_lidar(*chosen, free=True) if movable and used.sum() > 1 else (None, misses)
        # One tower in the wrong place is a simpler fault than a lidar that stands elsewhere and misses too.
        if free and placed.misfit - free.misfit > _ECHOES.moved and free_misses.max() < _ECHOES.stray / 2:
            placed, misses = free, free_misses
        if misses.max() < _ECHOES.stray or used.sum() <= 2:
            return (placed, free, pairs, used) if misses.max() < _ECHOES.stray else None
        used[np.flatnonzero(used)[np.argmax(free_misses if used.sum() > 4 else misses)]] = False


def _differ(one: Placement, other: Placement) -> bool:
    return bool(
        abs(wrap_180(one.turn - other.turn)) > _ECHOES.contradicts * np.hypot(one.errors[0], other.errors[0])
    )


def _with_misplaced(pairs: np.ndarray, aligned: Places, towers: Places) -> np.ndarray:
    """The pairs, and each spare target that lies near a tower without an echo, where strangers are few."""
    pairs = pairs.copy()
    if np.sum(pairs < 0) < np.sum(pairs >= 0):
        for spare in np.flatnonzero(pairs < 0):
            apart = np.abs(towers - aligned[spare])
            if apart.min() < _ECHOES.misplaced and apart.argmin() not in pairs:
                pairs[spare] = apart.argmin()
    return pairs


def _contradiction(
    placed: Placement, offset: float, strayed: Sequence[float], found: Sequence[TargetEcho]
) -> str | None:
    said, turn = [], wrap_180(placed.turn)
    if abs(turn) > _ECHOES.contradicts * placed.errors[0]:
        said.append(
            f"The towers' echoes give azimuth_offset = {offset:.1f} +- {placed.errors[0]:.1f}, not "
            f"{offset - turn:.1f}, so every misalignment is about {abs(turn):.1f} degrees too "
            + ("low." if turn > 0 else "high.")
        )
    if placed.shift:
        said.append(f"The towers' echoes put the lidar {abs(placed.shift):.0f} m from its ground_position.")
    if said:
        said.append("`waketrack align` gives the lines for the settings.")
    if strayed:
        said.append(
            f"In some periods the echoes lie {max(map(abs, strayed)):.1f} degrees elsewhere: the lidar "
            "was turned during the campaign. Align and track the files from before and after apart."
        )
    said += [
        f"{_ONE_TOWER} {each.name} lies {np.hypot(each.east_miss, each.north_miss):.0f} m from its place "
        "in the layout: check its coordinates."
        for each in found
        if not each.used
    ]
    return " ".join(said) or None


def _no_answer(targets: Echoes) -> InsufficientDataError:
    if not targets.hits.size:
        return InsufficientDataError(
            None,
            "the scans hold no echo of a tower",
            "Add a sweep below hub height across two or more towers, in steps of 0.1 degrees, with its CNR",
        )
    return InsufficientDataError(
        None,
        f"the echoes of {targets.hits.size} narrow targets fall on the layout in no one way",
        "Check the layout and that ground_position is in its coordinates, or sweep across more towers",
    )


def _details(
    names: Sequence[str], towers: Places, seen: Places, aligned: Places, pairs: np.ndarray, shift: complex
) -> xr.Dataset:
    def split(places: Places | complex) -> np.ndarray:
        return np.stack([np.asarray(places).real, np.asarray(places).imag], axis=-1)

    return xr.Dataset(
        {
            "known": (("target", "axis"), split(towers)),
            "set": (("echo", "axis"), split(seen)),
            "aligned": (("echo", "axis"), split(aligned)),
            "matched": ("echo", pairs >= 0),
            "lidar": ("axis", split(shift)),
        },
        {"target": list(names), "axis": ["east", "north"]},
    )


# --- What echoes tell of a lidar on a nacelle: the sum of its mounting error and the heading's north error.


def steady_heading(log: xr.Dataset, time: Times) -> Floats:
    """The logged heading at these times; NaN where the log has a gap or the nacelle may have turned."""
    stamps, heading = log["time"].values.astype("M8[ns]").view(np.int64), log["nacelle_position"].values
    when = time.astype("M8[ns]").view(np.int64)
    row = np.maximum(np.searchsorted(stamps, when, "right") - 1, 0)
    around = heading[np.clip(row + np.array([[-1], [1]]), 0, stamps.size - 1)]
    steady = (np.abs(wrap_180(around - heading[row])) <= _ECHOES.steady).all(axis=0)
    within = (when >= stamps[row]) & (when - stamps[row] < usual_step(stamps[row[0] : row[-1] + 3]))
    return np.where(steady & within, heading[row], np.nan)


def nacelle_echoes(scans: xr.Dataset, lidar: LidarSettings, heading: Floats) -> Echoes:
    """The echoes as seen from the tower's axis; `heading` (ray) is in compass degrees."""
    x, y, up = beam_direction(
        scans["azimuth"].values + lidar.azimuth_offset,
        scans["elevation"].values,
        lidar.pitch_offset,
        lidar.roll_offset,
    )
    downstream = -1j * np.exp(-1j * np.radians(heading))
    beams, source = (x + 1j * y) * downstream, complex(*lidar.position[:2]) * downstream
    return find_echoes(
        scans,
        lidar,
        np.column_stack([beams.real, beams.imag, up]),
        np.column_stack([source.real, source.imag]),
    )


def share_out(
    found: Alignment, lidar: LidarSettings, name: str, added: float, calibrated: float | None
) -> Alignment:
    """Part the turn that the echoes ask for between the lidar's mounting and the heading's north.

    `added` degrees were already added to the logged heading, and the farm's north calibration would add
    `calibrated`. Only a survey of the heading parts the two: the calibration rests on heading plus vane,
    so it holds the very offset that the lidar is there to find.
    """
    turn, echo_error, stated = found.azimuth_change, found.azimuth_offset_error, lidar.mounting_uncertainty
    total = float(wrap_180(added + turn))
    change, error, contradiction = 0.0, stated, None
    note = (
        f"The echoes give {total:+.1f} +- {echo_error:.1f} degrees as the sum of the lidar's mounting "
        "error and the heading's north error. "
    )
    if name in lidar.north_offsets:
        both = float(np.hypot(echo_error, lidar.north_uncertainty))
        trust = stated**2 / (stated**2 + both**2)
        if abs(turn) > _ECHOES.contradicts * np.hypot(stated, both):
            trust, contradiction = (
                1.0,
                (
                    f"The towers' echoes give azimuth_offset = {lidar.azimuth_offset + turn:.1f} +- "
                    f"{both:.1f}, not {lidar.azimuth_offset:.1f}, unless north_offsets is wrong. Survey the "
                    "lidar's mounting."
                ),
            )
        change, error = trust * turn, float(np.sqrt(trust) * both)
        note += (
            f"With the surveyed north, {error:.1f} of the mounting's {stated:.1f} degrees remain, from "
            "north_uncertainty and the spacing of the beams."
        )
    else:
        note += (
            f"All {stated:.1f} degrees of mounting_uncertainty remain until the heading is surveyed "
            "against true north: set north_offsets and north_uncertainty under [lidar]."
        )
    vane = None if calibrated is None else float(wrap_180(calibrated - total)) + change
    if vane is not None:
        note += (
            f" The farm's north calibration holds the vane's offset too, so it cannot narrow that. With the "
            f"echoes it gives a vane offset of {vane:+.1f} degrees without any wake model, which should "
            "agree with that of `compare`."
        )
    offset = lidar.azimuth_offset + change
    lines = [f"azimuth_offset = {offset:.2f}"] * (name in lidar.north_offsets)
    return found.model_copy(
        update={
            "azimuth_offset": offset,
            "azimuth_offset_error": error,
            "azimuth_change": change,
            "north_sum": total,
            "north_sum_error": echo_error,
            "vane_offset": vane,
            "contradiction": contradiction,
            "settings_lines": lines,
            "note": note,
        }
    )
