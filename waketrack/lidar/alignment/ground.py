"""A lidar's north and position from the echoes of towers, after Rott et al. (2022)."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.errors import InsufficientDataError
from waketrack.core.result import Details, Result
from waketrack.core.settings import LidarSettings
from waketrack.lidar.alignment.echoes import Echoes, gather_targets, joined
from waketrack.lidar.alignment.match import Placement, Places, match_targets, place_lidar

# The position is called wrong if freeing it gains this much chi-square; chance does once in a thousand.
_MOVED = 13.8
# In standard errors: a target that is left out of the fit, and a north that contradicts the settings.
_STRAY, _CONTRADICTS = 4.0, 3.0
# A target this near a tower that has no echo of its own is taken for that tower, in m.
_MISPLACED = 200.0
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
        if free and placed.misfit - free.misfit > _MOVED and free_misses.max() < _STRAY / 2:
            placed, misses = free, free_misses
        if misses.max() < _STRAY or used.sum() <= 2:
            return (placed, free, pairs, used) if misses.max() < _STRAY else None
        used[np.flatnonzero(used)[np.argmax(free_misses if used.sum() > 4 else misses)]] = False


def _differ(one: Placement, other: Placement) -> bool:
    return bool(
        abs(wrap_180(one.turn - other.turn)) > _CONTRADICTS * np.hypot(one.errors[0], other.errors[0])
    )


def _with_misplaced(pairs: np.ndarray, aligned: Places, towers: Places) -> np.ndarray:
    """The pairs, and each spare target that lies near a tower without an echo, where strangers are few."""
    pairs = pairs.copy()
    if np.sum(pairs < 0) < np.sum(pairs >= 0):
        for spare in np.flatnonzero(pairs < 0):
            apart = np.abs(towers - aligned[spare])
            if apart.min() < _MISPLACED and apart.argmin() not in pairs:
                pairs[spare] = apart.argmin()
    return pairs


def _contradiction(
    placed: Placement, offset: float, strayed: Sequence[float], found: Sequence[TargetEcho]
) -> str | None:
    said, turn = [], wrap_180(placed.turn)
    if abs(turn) > _CONTRADICTS * placed.errors[0]:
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
