"""A campaign's scan or plane files: which they are, which times each one holds, and the chunks they make.

Every way to a campaign's scans starts here, with `find_files` and `index_files`. Tracking keeps the index in
its store; whatever reads the files again afterwards takes it from there, through `reread.Inputs`.
"""

import json
import os
import pickle
import stat
import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, block_start
from waketrack.execution.chunks import PERIOD, Chunk, Source, Timeline, cut_chunks
from waketrack.execution.notices import Notices, recorded_warnings, stage, tells_of_damage
from waketrack.execution.store import Spool, Spooled, Store, key_of
from waketrack.execution.workers import Workers
from waketrack.io.archives import file_identity, stored_size
from waketrack.io.lidar import scan_format
from waketrack.io.lidar.read import scans_among
from waketrack.io.lidar.spans import span_and_rays
from waketrack.io.paths import expand_files
from waketrack.io.results import is_result_file
from waketrack.lidar import MARGIN
from waketrack.lidar.site import uses_ground_fit
from waketrack.lidar.stations import MIN_AXIAL

_FILES_ASKED = 9
_RANGES_KEPT, _SCANS_REMEMBERED = 17, 16
# A task is some tenths of a second: many small files, or one large one.
_FILES_PER_TASK, _BYTES_PER_TASK = 32, 32 << 20
# How quickly files are tracked, roughly and on the quick side.
_BYTES_PER_SECOND = 20e6
# A netCDF file with more speeds than this takes longer to read than to open, and only its times are read.
_SMALL_VALUES = 250_000
# The rays of a larger text file would strain the memory on their way to the spool.
_MOST_SPOOLED = 2_000_000

_Description = tuple[dict[int, int], int, list[float], float | None]
"""The periods, width, distances and azimuth correction of a `Source`."""


def without_files(settings: Settings) -> Settings:
    """The settings without their lists of files: they then stay the same when new ones arrive."""
    sections = {
        name: getattr(settings, name) for name in ("lidar", "forward_lidar", "planes", "mast", "scada")
    }
    return settings.model_copy(
        update={name: section.model_copy(update={"files": ()}) for name, section in sections.items()}
    )


def with_stations(settings: Settings, stations: Sequence[float]) -> Settings:
    """The settings with these stations, in rotor diameters."""
    tracking = settings.tracking.model_copy(update={"stations": tuple(stations)})
    return settings.model_copy(update={"tracking": tracking})


def find_files(
    settings: Settings, output: Path | None, others: Sequence[Path], notices: Notices
) -> tuple[list[Path], bool]:
    """The files to track, and whether they hold planes. `others` are the tables and the settings file."""
    if settings.lidar.files and settings.planes.files:
        raise SettingsError(None, "both [lidar] and [planes] name files", "Track them one after the other")
    if not (patterns := settings.planes.files or settings.lidar.files):
        raise SettingsError(None, "no files to track are named", 'Add files = ["scans/*.nc"] under [lidar]')
    listed = expand_files(patterns)
    # A folder or a glob also finds the tables and, from the second run on, the result.
    beside = {path.resolve() for path in [*others, *([output] if output and is_result_file(output) else [])]}
    names = {path.name for path in beside}
    found = [
        path
        for path in listed
        if not ((path.name in names or path.is_symlink()) and path.resolve() in beside)
    ] or listed
    named = {Path(pattern).expanduser() for pattern in patterns}
    if planes := bool(settings.planes.files) or _mostly_planes(found, settings):
        kept = [path for path in found if path in named or path.suffix == ".nc" or _holds_planes(path)]
    else:
        with recorded_warnings() as warnings:
            kept = scans_among(found, named, settings.lidar)
        notices.tell(warnings)
    return [path.absolute() for path in kept or found], planes


def _holds_planes(path: Path) -> bool:
    from waketrack.io.planes import is_planes_file  # slow to import, and of no use to scans

    return is_planes_file(path)


def _mostly_planes(paths: Sequence[Path], settings: Settings) -> bool:
    votes: Counter[bool] = Counter()
    for path in sorted(paths, key=lambda path: zlib.crc32(bytes(path))):
        try:
            if scan_format(path, settings.lidar):
                votes[False] += 1
            elif _holds_planes(path):
                votes[True] += 1
        except InputError:
            continue
        if 2 * max(votes.values(), default=0) > _FILES_ASKED:
            break
    return votes[True] > votes[False]


def index_files(
    paths: Sequence[Path],
    settings: Settings,
    planes: bool,
    store: Store,
    workers: Workers,
    notices: Notices,
    progress: bool,
    spool: Spool | None = None,
) -> list[Source]:
    """The readable files. Only those that the store does not know in their present state are opened.

    Finding the times of a text file or of a small netCDF file is most of the work of reading it. So with a
    `spool` its rays are set aside there, and it is parsed once.
    """
    common = key_of("index", planes, (settings if planes else settings.lidar).model_dump_json())
    identities, new, entries, real_folder = {}, {}, {}, cache(os.path.realpath)
    for path in map(str, paths):
        try:
            identities[path], size = _identity(path, real_folder)
        except InputError as error:
            notices.leave_out([InputError(path, error.cause, error.remedy)])
            continue
        if entry := store.get(common + identities[path]):
            entries[path] = entry
        else:
            new[path] = size

    # New files must be tracked, so other workers can start while this process indexes and surveys them.
    workers.expect(sum(new.values()) / _BYTES_PER_SECOND, "waketrack.inputs.chunks")
    tasks = [(batch, batch, settings, planes, spool is not None) for batch in _batches(new)]
    spooled: dict[str, Spooled | None] = {}
    with stage("Reading times", len(new), progress) as advance:
        for batch, (found, rays, errors) in workers.run(_describe, tasks, len(tasks)):
            notices.leave_out(errors)
            store.put({common + identities[path]: entry for path, entry in found.items()})
            entries |= found
            spooled |= {path: spool.put(data) for path, data in rays.items() if spool}
            advance(len(batch))
    return [
        _source(path, identities[path], entries[path], spooled.get(path))
        for path in identities
        if path in entries
    ]


def _identity(path: str, real_folder: Callable[[str], str]) -> tuple[str, float]:
    """What changes when the file does, and its size. A plain file costs one call of the system."""
    with suppress(OSError):
        if stat.S_ISREG((status := os.lstat(path)).st_mode):
            folder, name = os.path.split(path)
            state = real_folder(folder), name, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            return key_of("file", state), status.st_size
    return key_of("file", file_identity(path)), stored_size(path)


def _source(path: str, identity: str, entry: bytes, parsed: Spooled | None) -> Source:
    periods, width, distances, correction, damage = json.loads(entry)
    return Source(
        path, identity, dict(periods), width, _shared(tuple(distances)), correction, tuple(damage), parsed
    )


@lru_cache(_SCANS_REMEMBERED)
def _shared(distances: tuple[float, ...]) -> tuple[float, ...]:
    """One object for all the files that have these distances: a campaign may have half a million."""
    return distances


def _batches(sizes: dict[str, float]) -> Iterator[list[str]]:
    batch: list[str] = []
    for path in sizes:
        batch.append(path)
        if len(batch) == _FILES_PER_TASK or sum(map(sizes.__getitem__, batch)) >= _BYTES_PER_TASK:
            yield batch
            batch = []
    if batch:
        yield batch


def _describe(
    paths: Sequence[str], settings: Settings, planes: bool, with_rays: bool
) -> tuple[dict[str, bytes], dict[str, bytes], list[InputError]]:
    """Each file's entry in the index, the rays that were parsed on the way, and the errors."""
    entries, rays, errors = {}, {}, []
    for path in paths:
        try:
            with recorded_warnings() as warnings:
                if planes:
                    description, parsed = _describe_planes(path, settings), None
                else:
                    span, parsed = span_and_rays(Path(path), settings.lidar, _SMALL_VALUES * with_rays)
                    ranges = _some_ranges(span.ranges.tobytes())
                    description = span.periods, span.gates, ranges, span.azimuth_correction
        except InputError as error:
            errors.append(InputError(path, error.cause, error.remedy))
            continue
        # The chunks will warn again of all else, but may never meet the place of the damage.
        damage = list(filter(tells_of_damage, warnings))
        entries[path] = json.dumps([list(description[0].items()), *description[1:], damage]).encode()
        if (
            with_rays
            and parsed
            and sum(part["radial_velocity"].size for part in parsed.parts) <= _MOST_SPOOLED
        ):
            rays[path] = pickle.dumps(parsed._replace(warnings=warnings), pickle.HIGHEST_PROTOCOL)
    return entries, rays, errors


@lru_cache(_SCANS_REMEMBERED)
def _some_ranges(ranges: bytes) -> list[float]:
    """Evenly chosen ones of a `ScanSpan`'s ranges, which most files share."""
    known = np.nan_to_num(np.frombuffer(ranges, np.float32))
    return list(np.quantile(known, np.linspace(0, 1, _RANGES_KEPT)).round().tolist())


def _describe_planes(path: str, settings: Settings) -> _Description:
    from waketrack.io.planes import open_planes

    with open_planes(path, settings) as planes:
        time = np.atleast_1d(planes["time"].values if "time" in planes.coords else np.datetime64(0, "ns"))
        periods = Counter(block_start(time, np.timedelta64(PERIOD, "ns")).view(np.int64).tolist())
        return periods, planes["y"].size * planes["z"].size, np.atleast_1d(planes["x"].values).tolist(), None


# The chunks, sized by what their scans or planes take in memory

_BYTES_PER_GATE, _BYTES_PER_STATION, _BYTES_PER_RAY = 32, 100, 200
# Planes are read a few at a time, so this only keeps a chunk's work to some seconds.
_BYTES_PER_PLANE_VALUE = 8


def max_range(settings: Settings, station: float) -> float:
    """The range in m beyond which no gate can matter to stations up to `station` rotor diameters."""
    lidar, diameter = settings.lidar, settings.turbine.rotor_diameter
    upstream = np.hypot(*lidar.ground_position[:2]) if lidar.ground_position else abs(lidar.position[0])
    return float((station * diameter + upstream) / MIN_AXIAL + diameter + lidar.probe_length)


def scan_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of lidar files, in order of time. The settings name the stations."""
    # A ground lidar's gates are averaged a block at a time, and are not cut at stations.
    stations = () if uses_ground_fit(settings) else settings.tracking.stations or ()
    reach = max_range(settings, max(stations, default=np.inf))

    def ray_bytes(source: Source) -> float:
        share = min((bisect_left(source.distances, reach) + 0.5) / len(source.distances), 1.0)
        return _BYTES_PER_RAY + _BYTES_PER_STATION * len(stations) + _BYTES_PER_GATE * share * source.width

    return cut_chunks(
        sources, settings.tracking.block_minutes, int(MARGIN / np.timedelta64(1, "ns")), ray_bytes
    )


def plane_chunks(sources: Sequence[Source], settings: Settings) -> list[Chunk]:
    """The chunks of plane files: only one, if the planes move, since their stations then need them all."""
    chunks = cut_chunks(
        sources,
        settings.tracking.block_minutes,
        0,
        lambda source: _BYTES_PER_PLANE_VALUE * source.width * len(source.distances),
    )
    layouts = {frozenset(x for source in chunk.sources for x in source.distances) for chunk in chunks}
    if len(layouts) == 1 and int(block_length(settings.tracking.block_minutes).astype(int)) % PERIOD == 0:
        return chunks
    whole = chunks[0].span[0], chunks[-1].span[1]
    return [Chunk(whole, whole, whole, Timeline(sources).sources_in(whole))]
