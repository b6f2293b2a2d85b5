"""Steps of each turbine's heading against its neighbours', blamed on the turbine that made them.

The turbines stand in one wind, so heading plus vane differs between two of them only by their north
errors, their vanes' offsets and a pattern over the compass that terrain and wakes make. A step in one
turbine shows against all its neighbours, and in each of theirs against that one only. So the pairs
vote first; then each turbine is held against its neighbours as corrected so far.
"""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import numpy as np

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Ints, Times, median_of
from waketrack.scada.neighbours import NEIGHBOURS, FarmGrid
from waketrack.stats.change_points import RowEvidence, Series, date_step, find_steps

SECTORS = 36


@dataclass(frozen=True)
class _StepSearch:
    """What the search for heading steps assumes."""

    least_step: float = 2.5  # [deg] smaller steps come and go with the seasons (La Haute Borne)
    sure_step: float = 8.0  # [deg] more than flow turns a turbine's wind for two days running; a judgement
    false_alarms: float = 1e-4  # per period; a convention
    day_scatter: float = 0.7  # [deg] the least by which two directions differ by the day (La Haute Borne)
    row_scatter: float = 5.0  # [deg] the same by the row
    unrelated: float = 10.0  # [deg] a pair that differs by more from day to day shares no wind; a judgement
    period_rows: int = 6  # the fewest rows that give a period a value
    same_step: int = 3  # [periods] between two sightings of one step
    dating_reach: int = 5  # [periods] on either side that are searched for a step's row
    sizing_reach: int = 14  # [periods] on either side that give its size
    most_steps: int = 4  # an encoder is unreliable with more steps than this (La Haute Borne's have up to 4)
    steady_periods: int = 60  # if they come more often than once in so many periods,
    most_wander: float = 10.0  # [deg] or if a tenth of its periods lie further from their stretch


_SEARCH = _StepSearch()


@dataclass(frozen=True)
class HeadingStep:
    """A step of one turbine's heading plus vane."""

    dates: Times
    """The likeliest first row after it, then the earliest and the latest."""
    size: float
    """Degrees, clockwise."""
    error: float
    """Its standard error."""


@dataclass
class HeadingTrack:
    """One turbine's direction less the farm's, but for a constant."""

    neighbours: list[int] = field(default_factory=list)
    starts: Ints = field(default_factory=lambda: np.zeros(0, int))
    """The first row of each stretch but the first."""
    levels: Floats = field(default_factory=lambda: np.zeros(1))
    steps: list[HeadingStep] = field(default_factory=list)
    series: Series | None = None
    """By period; None without a neighbour."""
    residuals: Floats = field(default_factory=lambda: np.zeros(0))
    """By period, what the stretches leave; NaN where it has no value."""

    @property
    def reliable(self) -> bool:
        """Whether the heading keeps its north well enough for a step of it to be an event."""
        off = np.abs(self.residuals[np.isfinite(self.residuals)])
        restless = len(self.steps) > max(_SEARCH.most_steps, off.size / _SEARCH.steady_periods)
        return not (restless or np.count_nonzero(off > _SEARCH.most_wander) > off.size / 10)

    def with_step(self, row: int, size: float) -> "HeadingTrack":
        """With a further step in its stretches."""
        starts = np.union1d(self.starts, [row])
        firsts = np.r_[0, starts]
        levels = self.levels[self.starts.searchsorted(firsts, "right")] + size * (firsts >= row)
        return replace(self, starts=starts, levels=levels)

    def by_row(self, rows: int) -> Floats:
        """The level in each row of the grid."""
        return np.repeat(self.levels.astype(np.float32), np.diff(np.r_[0, self.starts, rows]))


def heading_tracks(grid: FarmGrid) -> list[HeadingTrack]:
    """Each turbine's stretches. Of two turbines that have only each other, both show every step."""

    @cache
    def pair(one: int, other: int) -> Series:
        return _series(*_period_medians(grid.direction[one] - grid.direction[other], grid.period_rows))

    @cache
    def pair_steps(one: int, other: int) -> list[tuple[int, float]]:
        if one > other:
            return [(start, -size) for start, size in pair_steps(other, one)]
        starts = _step_starts(pair(one, other))
        return list(zip(starts.tolist(), np.diff(pair(one, other).levels(starts)), strict=True))

    # A turbine that is out of service for long leaves its neighbours short of a vote.
    counts = np.isfinite(grid.direction).sum(axis=1)
    headed = np.flatnonzero(counts >= max(_SEARCH.period_rows, 0.1 * np.median(counts))).tolist()
    # Voters that jump often would pass their errors on, so only the steadier ones are references.
    jumps = {
        own: min((_jumps(pair(*sorted((own, other)))) for other in grid.nearest(own, headed)), default=0)
        for own in headed
    }
    fewest = sorted(jumps.values())[: max(NEIGHBOURS + 1, len(headed) // 3)]
    headed = [own for own in headed if jumps[own] <= max(_SEARCH.most_steps, *fewest)]
    tracks = [HeadingTrack() for _ in grid.names]
    for own in np.flatnonzero(counts).tolist():
        near = [other for other in grid.nearest(own, headed) if _related(pair(*sorted((own, other))))]
        voted = _voted([pair_steps(own, other) for other in near]) if len(near) > 1 else []
        starts = np.array([start for start, _ in voted], int) * grid.period_rows
        tracks[own] = HeadingTrack(near, starts, np.cumsum([0.0, *(size for _, size in voted)]))
    for sweep in range(2):
        for own, track in enumerate(tracks):
            # Among turbines without a step, a second look would see the same.
            if track.neighbours and (
                not sweep or any(tracks[one].starts.size for one in (own, *track.neighbours))
            ):
                tracks[own] = _refined(grid, tracks, own)
        if not sweep and mostly_unreliable(tracks):
            tracks = _anchored(tracks, headed, grid)
    return tracks


def mostly_unreliable(tracks: list[HeadingTrack]) -> bool:
    """Whether most headings are so restless that the steady ones have no sound reference either."""
    return sum(not track.reliable for track in tracks) > len(tracks) / 2


def _anchored(tracks: list[HeadingTrack], references: list[int], grid: FarmGrid) -> list[HeadingTrack]:
    """Without what the references have in common. Among restless headings, errors of the vote add up."""
    levels = np.array([tracks[one].by_row(grid.time.size)[:: grid.period_rows] for one in references])
    common = np.median(turn(levels - _circular_medians(levels)[:, None]), axis=0)
    series = _series(common, np.full(common.size, grid.period_rows))
    starts = _step_starts(series)
    for start, size in zip(starts, np.diff(series.levels(starts)), strict=True):
        tracks = [one.with_step(start * grid.period_rows, -size) if one.neighbours else one for one in tracks]
    return tracks


def turn(angle: Floats) -> Floats:
    """Angles wrapped to within half a turn, several times quicker than by `wrap_180`."""
    return angle - 360 * np.rint(angle / 360)


def sector_of(direction: Floats, sectors: int = SECTORS) -> Ints:
    """The number of each direction's sector, clockwise from north; 0 for NaN."""
    return np.floor(np.where(np.isnan(direction), 0, direction) * (sectors / 360)).astype(np.int32) % sectors


def _period_medians(apart: Floats, period_rows: int) -> tuple[Floats, Ints]:
    """Each period's circular median, NaN if it has few rows, and its number of rows."""
    apart = apart.reshape(-1, period_rows)
    angle = np.radians(apart)
    centre = np.degrees(np.arctan2(np.nansum(np.sin(angle), axis=1), np.nansum(np.cos(angle), axis=1)))
    about_centre = turn(apart - centre[:, None])
    counts = np.isfinite(about_centre).sum(axis=1)
    median = median_of(about_centre, counts)
    return np.where(counts >= min(_SEARCH.period_rows, period_rows), centre + median, np.nan), counts


def _series(values: Floats, counts: Ints) -> Series:
    values, known = values.astype(float), np.isfinite(values)
    values[known] = np.unwrap(values[known], period=360)
    return Series(
        values, np.where(known, _SEARCH.day_scatter**2 + _SEARCH.row_scatter**2 / counts.clip(1), np.inf)
    ).calibrated()


def _jumps(series: Series) -> int:
    return int(np.count_nonzero(np.abs(np.diff(series.value[series.known])) > _SEARCH.sure_step))


def _related(series: Series) -> bool:
    values = series.value[series.known]
    return values.size > 0 and (values.size < 3 or np.median(np.abs(np.diff(values))) < _SEARCH.unrelated)


def _step_starts(series: Series) -> Ints:
    starts = find_steps(series, _SEARCH.false_alarms, _SEARCH.least_step, _SEARCH.sure_step)
    # A wild day can leave a whole turn behind in the unwrapped series.
    return starts[np.abs(wrap_180(np.diff(series.levels(starts)))) >= _SEARCH.least_step / 2]


def _voted(by_pair: list[list[tuple[int, float]]]) -> list[tuple[int, float]]:
    """The steps, as period and size, that more than half of the pairs show."""
    left = sorted((start, size, pair) for pair, steps in enumerate(by_pair) for start, size in steps)
    voted = {}
    for start, size, _ in sorted(left, key=lambda step: -abs(wrap_180(step[1]))):
        tolerance = max(_SEARCH.least_step, min(0.4 * abs(wrap_180(size)), 15.0))
        alike = [
            s
            for s in left
            if abs(s[0] - start) <= _SEARCH.same_step and abs(wrap_180(s[1] - size)) <= tolerance
        ]
        if len({pair for *_, pair in alike}) > len(by_pair) / 2:
            voted[alike[len(alike) // 2][0]] = size + float(np.median([wrap_180(s[1] - size) for s in alike]))
            left = [step for step in left if step not in alike]
    return sorted(voted.items())


def _refined(grid: FarmGrid, tracks: list[HeadingTrack], own: int) -> HeadingTrack:
    """A turbine's track against the median of its neighbours, as corrected by theirs."""
    rows, near = grid.time.size, tracks[own].neighbours
    level = tracks[own].by_row(rows)
    apart = np.empty((len(near), rows), np.float32)
    for row, other in zip(apart, near, strict=True):
        alone = len(tracks[other].neighbours) == 1 == len(near)
        reference = grid.direction[other] - (0 if alone else tracks[other].by_row(rows))
        row[:] = grid.direction[own] - reference
        row -= _compass_pattern(row - level, sector_of(reference))
    medians, counts = map(
        np.array, zip(*(_period_medians(row, grid.period_rows) for row in apart), strict=True)
    )
    by_period = _circular_medians(medians.T)
    series = _series(by_period, counts.max(axis=0))
    starts = _step_starts(series)
    levels, known = series.levels(starts), series.known
    if not known.size:
        return HeadingTrack()
    steps = []
    places = np.r_[0, known.searchsorted(starts), known.size]
    for number, (start, (before, after)) in enumerate(zip(starts, pairwise(levels), strict=True)):
        previous, place, following = places[number : number + 3]
        first = known[max(place - _SEARCH.dating_reach, (previous + place) // 2)] * grid.period_rows
        last = (
            known[min(place + _SEARCH.dating_reach, (place + following + 1) // 2) - 1] + 1
        ) * grid.period_rows
        dates = _dated(grid.time[first:last], _circular_medians(apart[:, first:last].T), before, after)
        size, error = series.step_at(start, starts, _SEARCH.sizing_reach)
        # A neighbour's own correction is no better than its stretches' means, so no pair looks across one.
        sizes, errors = np.transpose(
            [
                _series(*pair).step_at(
                    start, np.r_[starts, tracks[other].starts // grid.period_rows], _SEARCH.sizing_reach
                )
                for other, *pair in zip(near, medians, counts, strict=True)
            ]
        )
        if (sound := errors < 2 * np.min(errors, initial=np.inf, where=errors > 0)).any():
            size += np.median(wrap_180(sizes[sound] - size))
        steps.append(HeadingStep(dates, float(wrap_180(size)), error))
    first_rows = grid.time.searchsorted(np.array([step.dates[0] for step in steps], grid.time.dtype))
    track = HeadingTrack(near, np.sort(first_rows), levels, steps, series)
    track.residuals = turn(by_period - np.median(track.by_row(rows).reshape(by_period.size, -1), axis=1))
    return track


def _circular_medians(angles: Floats) -> Floats:
    """Of each row of a narrow matrix."""
    centre = circular_mean(angles, axis=1)
    return centre + median_of(turn(angles - centre[:, None]))


def _compass_pattern(apart: Floats, sector: Ints) -> Floats:
    """What is usual for a pair in each row's sector. Thin sectors lean towards the pair's median."""
    known = np.isfinite(apart)
    sample = apart[known][:: max(1, known.sum() // 2000)]
    centre = np.float32(_circular_medians(sample[None, :])[0])
    rest = turn(apart[known] - centre)
    usual = np.abs(rest) < 3 * _SEARCH.row_scatter
    sectors = sector[known][usual]
    pattern = np.bincount(sectors, rest[usual], SECTORS) / (np.bincount(sectors, minlength=SECTORS) + 50)
    return centre + pattern.astype(np.float32)[sector]


def _dated(time: Times, apart: Floats, before: float, after: float) -> Times:
    size, known = wrap_180(after - before), np.isfinite(apart)
    # By how much each row lies nearer to the later level: bounded, so that a wild row counts little.
    nearer = np.abs(turn(apart[known] - before)) - np.abs(turn(apart[known] - after))
    precision = np.full(nearer.size, min(abs(size), 2 * _SEARCH.row_scatter) ** -2.0 * 2)
    return date_step([RowEvidence(time[known], nearer * precision / 2, precision)], time[0], time[-1])
