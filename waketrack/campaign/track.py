"""From a campaign's files to its result file, in chunks that are kept.

1. Index: the times that each file holds.
2. Survey: a few periods choose the stations, and show a wrong sign or geometry early.
3. Chunks: workers make the first pass over each stretch of blocks that the store does not have yet.
4. Result: the second pass gives all blocks the campaign's priors, and the chunks are written in turn.
"""

import json
import os
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from waketrack.campaign.summary import BLOCK_VARIABLES, TrackSummary, describe_blocks
from waketrack.core.arrays import Floats
from waketrack.core.compiled import compilation_shown, on_compiling, show_progress
from waketrack.core.errors import InsufficientDataError, SettingsError, WaketrackError
from waketrack.core.settings import Settings
from waketrack.core.threads import one_thread
from waketrack.core.times import Moment, block_length, parse_moment
from waketrack.execution.chunks import PERIOD, Chunk, Source, Span, Timeline, drawn, sources_within
from waketrack.execution.notices import Notices, recorded_warnings, stage, with_progress
from waketrack.execution.store import Store, header_of, key_of, open_spool, open_store, unpack
from waketrack.execution.workers import Workers, start_workers
from waketrack.inputs.chunks import Outcome, read_window, track_plane_chunk, track_scan_chunk
from waketrack.inputs.files import (
    find_files,
    index_files,
    plane_chunks,
    scan_chunks,
    with_stations,
    without_files,
)
from waketrack.inputs.logs import ChunkTables, open_tables, table_digest
from waketrack.io.paths import expand_files, refuse_overwriting
from waketrack.io.results import write_result_parts
from waketrack.io.settings_file import load_settings
from waketrack.lidar import MARGIN, check_reach, clean_scans, default_stations, find_snapshots, station_points
from waketrack.lidar.cleaning.filters import check_sign
from waketrack.lidar.site import uses_ground_fit
from waketrack.lidar.sweep_lag import SweepPairs, compare_sweeps, warn_of_lag
from waketrack.wake.joint.line import EVIDENCE_DIMS, LEARNT_FROM, apply_priors, learn
from waketrack.wake.model import VOLUME
from waketrack.wake.provenance import result_attributes

if TYPE_CHECKING:
    from waketrack.campaign.align import NacelleFarm
    from waketrack.campaign.ground import GroundCampaign


_ALWAYS = (-(2**63), 2**63 - 1)


def track_campaign(
    settings: Settings | str | Path,
    output: str | Path,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: bool = False,
) -> TrackSummary:
    """Track any number of scan or plane files in flat memory, and write the result to a netCDF file.

    Finished chunks are kept in a hidden file beside `output`, so the same call resumes a stopped run and,
    after a change of files or settings, does only what that change affects. The result is that of
    `track_scans` or `track_planes`, whatever the chunks and workers. Read it with `open_result`.

    Parameters
    ----------
    settings : Settings, str or Path
        The settings, which name the files, or the path of a campaign.toml.
    output : str or Path
        The result file. It is replaced, unless it is one of the inputs.
    start, end : str, datetime or datetime64, optional
        Track only the blocks that begin from `start` up to, but not including, `end`; or the planes of those
        times. UTC unless a zone is given.
    workers : int, optional
        The most processes to use; all cores if not given.
    scheduler : str, optional
        The address of a dask cluster to use instead.
    strict : bool
        Whether an unreadable or damaged file raises InputError. Otherwise what cannot be read is left out
        with a warning, and the file is listed in the summary and the result.
    progress : bool
        Whether to show progress on stderr.

    Returns
    -------
    TrackSummary
        Counts of files and blocks, and the mean path and angles.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack.simulate import Scenario, write_campaign
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = write_campaign(Scenario(misalignments=(8,), turbulence_intensity=0), folder)
    ...     summary = track_campaign(f"{folder}/campaign.toml", f"{folder}/wake.nc", workers=1)
    >>> summary.good_blocks, round(summary.misalignment)
    (1, 8)
    """
    output = Path(output).expanduser()
    settings_file = [] if isinstance(settings, Settings) else [Path(settings)]
    settings = settings if isinstance(settings, Settings) else load_settings(settings)
    tables = [
        path for part in (settings.mast, settings.scada) if part.files for path in expand_files(part.files)
    ]
    notices = Notices(strict)
    others = [*tables, *settings_file, *map(Path, filter(None, [settings.farm.layout]))]
    paths, planes = find_files(settings, output, others, notices)
    refuse_overwriting(output, [*paths, *others])
    period = _period(start, end, None if planes else settings.tracking.block_minutes)

    with (
        start_workers(workers, scheduler) as pool,
        open_store(output) as store,
        open_spool(output) as spool,
        compilation_shown(progress),
    ):
        run = _Run(store, pool, notices, progress, period)
        plain = without_files(settings)
        sources = index_files(paths, plain, planes, store, pool, notices, progress, spool)
        sources = _needed_for(period, run.readable(sources))
        notices.tell(message for source in sources for message in source.damage)
        notices.tell(_own_corrections(sources, settings.lidar.azimuth_offset))
        farm = None
        if planes:
            tracked = _track_planes(run, sources, plain)
        elif settings.farm.layout is None and not uses_ground_fit(settings):
            tracked = _track_scans(run, sources, settings, plain, output.parent)
        else:
            tracked, farm = _track_in_farm(run, sources, settings, plain, output.parent)
        if period == _ALWAYS:
            store.drop_unused()

        method: str = settings.tracking.method
        if planes and method == "joint":  # It needs beams.
            method = "planes"
        read = [source.path for source in run.readable(sources)]
        attributes = result_attributes(settings, method, [*read, *([] if planes else tables)])
        for kind, files in notices.faulty_files().items():
            listed = [{"file": Path(each.file).name, "reason": each.reason} for each in files]
            attributes |= {kind: json.dumps(listed)} if listed or kind == "unreadable_files" else {}
        if farm and farm.alignment and farm.alignment.lidar_is_wrong:
            attributes["alignment_contradiction"] = str(farm.alignment.contradiction)
        blocks = _write(run, tracked, attributes, output, farm.finish if farm else None)
    notices.finish()
    return TrackSummary.model_validate(
        describe_blocks(blocks, settings.tracking.block_minutes)
        | {"output": str(output), "kind": "planes" if planes else "scans", "method": method}
        | {"files": len(read), "warnings": notices.shown, **notices.faulty_files()}
        | (farm.summary() if farm else {})
        | {"chunks": len(tracked), "chunks_reused": len(set(tracked) - run.computed)}
    )


def _period(start: Moment | None, end: Moment | None, block_minutes: float | None) -> Span:
    """The times to track. For scans both ends move on to the next start of a block."""
    first, last = (
        int(parse_moment(moment).astype(np.int64)) if moment else unbounded
        for moment, unbounded in zip((start, end), _ALWAYS, strict=True)
    )
    if first >= last:
        raise SettingsError(None, f"the period from {start} to {end} is empty", "Put `start=` before `end=`")
    step = 1 if block_minutes is None else int(block_length(block_minutes).astype(np.int64))
    return -(-first // step) * step if start else first, -(-last // step) * step if end else last


def _needed_for(period: Span, sources: list[Source]) -> list[Source]:
    """The files of a period, and of the margins that its first and last blocks read."""
    if period[0] == period[1] or not sources_within(sources, period):
        times = (Timeline(sources).periods[[0, -1]] + [0, PERIOD]).view("M8[ns]")
        first, last = np.datetime_as_string(times, "m")
        cause = f"no block with data begins in that period; the files run from {first} to {last} UTC"
        raise InsufficientDataError(None, cause, "Check `start=` and `end=`")
    margin = int(MARGIN.astype(np.int64))
    return sources_within(sources, (period[0] - margin, period[1] + margin))


def _own_corrections(sources: Sequence[Source], azimuth_offset: float) -> Iterator[str]:
    """A warning where a WindCube's own north offset may count twice, or changed during the campaign."""
    stated = sorted({each.azimuth_correction for each in sources if each.azimuth_correction is not None})
    degrees = " or ".join(f"{each:g}" for each in stated)
    held = f"the files' azimuths already hold the lidar's own azimuth_correction of {degrees} deg"
    if len(stated) > 1:
        yield f"{held}. Unless the lidar was turned by as much when that changed, track each period by itself"
    elif any(stated) and azimuth_offset:
        yield f"{held}, and azimuth_offset adds {azimuth_offset:g} more. It should be only what remains"


Sizes = dict[str, dict[str, int]]
"""The length of each dimension of each chunk, by its key and in order of time."""


@dataclass
class _Run:
    """What the steps of one run share."""

    store: Store
    workers: Workers
    notices: Notices
    progress: bool
    period: Span

    def __post_init__(self) -> None:
        self.computed: set[str] = set()

    def readable(self, sources: Sequence[Source]) -> list[Source]:
        if left := [source for source in sources if source.path not in self.notices.unreadable]:
            return left
        raise self.notices.nothing_readable()

    def _in_period(self, chunks: dict[str, Chunk]) -> Iterator[tuple[str, Chunk]]:
        for key, chunk in chunks.items():
            span = max(chunk.span[0], self.period[0]), min(chunk.span[1], self.period[1])
            if span[0] < span[1]:
                yield key if span == chunk.span else key_of("chunk", key, span), replace(chunk, span=span)

    def compute(
        self,
        function: Callable[..., Outcome],
        chunks: dict[str, Chunk],
        arguments: Callable[[Chunk], tuple[Any, ...]],
    ) -> Sizes | None:
        """Get every chunk into the store. None if some failed for a file that proved unreadable."""
        sizes: Sizes = {}
        chunks = dict(self._in_period(chunks))

        def note(key: str, data: bytes) -> None:
            header = header_of(data)
            sizes[key] = header["sizes"]
            self.notices.tell(header["warnings"])

        for key in chunks:
            if data := self.store.get(key):
                note(key, data)
        wanted = [key for key in chunks if key not in sizes]
        tasks = ((key, chunks[key].sources, *arguments(chunks[key])) for key in wanted)
        with stage("Tracking chunks", len(wanted), self.progress) as advance:
            for key, outcome in self.workers.run(function, tasks, len(wanted)):
                if isinstance(outcome, bytes):
                    self.store.put({key: outcome})
                    self.computed.add(key)
                    note(key, outcome)
                else:
                    self.notices.leave_out(outcome)
                advance(1)
        return {key: sizes[key] for key in chunks} if len(sizes) == len(chunks) else None


def _track_scans(
    run: _Run, sources: list[Source], settings: Settings, plain: Settings, folder: Path
) -> Sizes:
    periods = Timeline(run.readable(sources)).periods
    with (
        open_tables(settings, periods, folder, run.notices, run.progress) as tables,
        solver_compiled_meanwhile(plain, run.workers.spare_core) as wait_for_solver,
    ):

        def tables_of(chunk: Chunk) -> tuple[xr.Dataset | None, xr.Dataset | None]:
            return tables.mast(chunk.span), tables.scada(chunk.frame)

        def attempt(sources: list[Source]) -> Sizes | None:
            stations = survey(sources_within(sources, run.period) or sources, plain, tables, run.notices)
            if stations is None:
                return None
            wait_for_solver()
            fixed = with_stations(plain, stations)
            chunks = {
                _key(chunk, fixed, *map(table_digest, tables_of(chunk))): chunk
                for chunk in scan_chunks(sources, fixed)
            }
            return run.compute(
                track_scan_chunk, chunks, lambda chunk: (fixed, chunk.span, chunk.window, *tables_of(chunk))
            )

        return _until_all_readable(run, sources, attempt)


def _track_in_farm(
    run: _Run, sources: list[Source], settings: Settings, plain: Settings, folder: Path
) -> tuple[Sizes, "GroundCampaign | NacelleFarm | None"]:
    # These are slow to import, and of no use without a layout.
    from waketrack.campaign.align import nacelle_farm
    from waketrack.campaign.ground import GroundCampaign

    if uses_ground_fit(settings):
        ground = GroundCampaign(settings, run.notices)
        return _until_all_readable(run, sources, lambda left: ground.track(left, plain, run.compute)), ground
    tracked = _track_scans(run, sources, settings, plain, folder)
    return tracked, nacelle_farm(run.readable(sources), settings, run.notices)


def _track_planes(run: _Run, sources: list[Source], settings: Settings) -> Sizes:
    def attempt(sources: list[Source]) -> Sizes | None:
        chunks = {_key(chunk, settings): chunk for chunk in plane_chunks(sources, settings)}
        return run.compute(track_plane_chunk, chunks, lambda chunk: (settings, chunk.span))

    return _until_all_readable(run, sources, attempt)


def _until_all_readable(
    run: _Run, sources: list[Source], attempt: Callable[[list[Source]], Sizes | None]
) -> Sizes:
    """A file that is damaged anywhere is left out everywhere, or the result would depend on the chunks."""
    while (sizes := attempt(run.readable(sources))) is None:
        pass
    return sizes


def _key(chunk: Chunk, settings: Settings, *tables: bytes) -> str:
    identities = [source.identity for source in chunk.sources]
    return key_of("chunk", settings.model_dump_json(), chunk.span, identities, *tables)


def _write(
    run: _Run,
    chunks: Sizes,
    attributes: dict[str, Any],
    output: Path,
    finish: Callable[[xr.Dataset], xr.Dataset] | None,
) -> list[dict[str, NDArray]]:
    """Make the second pass, write the result file, and return what the summary needs of each chunk."""
    filled = [key for key, sizes in chunks.items() if sizes["block"]]
    if not filled:
        raise InsufficientDataError(
            None,
            "no repeating scan across the wake was found",
            "Run `waketrack inspect` to see the pattern; stares and RHIs cannot be tracked",
        )
    blocks = []
    with one_thread():
        campaign_priors = learn(
            unpack(run.store[key], LEARNT_FROM) for key in filled if EVIDENCE_DIMS[1] in chunks[key]
        )

    def parts() -> Iterator[xr.Dataset]:
        for key in with_progress(filled, "Writing", run.progress):
            part = apply_priors(unpack(run.store[key]), campaign_priors)
            yield finish(part) if finish else part
            blocks.append({name: part[name].values.copy() for name in BLOCK_VARIABLES})

    sizes = {dim: sum(chunks[key][dim] for key in filled) for dim in ("time", "block")}
    write_result_parts(parts(), sizes, attributes | campaign_priors.attributes(), output)
    return blocks


# The survey: what is settled once for a campaign of scans
#
# A few periods vote. They are drawn by their place on the clock, so neither file boundaries nor one odd
# file decides, and new files seldom change the draw.

# These are judgements, which bound the survey's time and memory.
_VOTERS = 7  # periods
_MOST_TRIED = 300  # periods; wake scans may be a small part of what the lidar did
_FARTHEST_STATION = 5.0  # [D] stations are sought no further out
_FEW_SNAPSHOTS = 3  # with fewer in a period, its edges may have cut them all, and its neighbours are read too
_SPEEDS_KEPT = 2000  # of each period, for the check of the sign


@dataclass(frozen=True)
class _Vote:
    stations: tuple[float, ...]
    speeds: Floats
    reach_warnings: list[str]
    sweeps: SweepPairs | None


def survey(
    sources: Sequence[Source], settings: Settings, tables: ChunkTables, notices: Notices
) -> tuple[float, ...] | None:
    """The campaign's stations; None if files turned out unreadable, so that the draw must be made again."""
    known, timeline = len(notices.unreadable), Timeline(sources)
    farthest = max(settings.tracking.stations or [_FARTHEST_STATION])
    votes, refusals, any_read = [], [], False

    def read(span: Span) -> xr.Dataset | None:
        scans, errors = read_window(timeline.sources_in(span), settings, span, farthest)
        notices.leave_out(errors)
        return scans

    for period in drawn(timeline.sources)[:_MOST_TRIED]:
        span = period, period + PERIOD
        # The chunks will warn again of whatever is met here.
        with recorded_warnings():
            scans = read(span)
            if scans is not None and find_snapshots(scans).time.size < _FEW_SNAPSHOTS:
                scans = read((span[0] - PERIOD, span[1] + PERIOD))
            any_read |= scans is not None
            try:
                votes += [] if scans is None else [_vote(scans, settings, tables.scada(span))]
            except WaketrackError as error:
                refusals.append(error)
        if len(votes) == _VOTERS:
            break
    if len(notices.unreadable) > known:
        if not any_read:
            raise notices.nothing_readable()
        return None
    source = sources[0].path if len(sources) == 1 else None
    if not votes:
        raise _commonest(refusals, source)
    check_sign(np.concatenate([vote.speeds for vote in votes]), source)
    if all(vote.reach_warnings for vote in votes):
        notices.tell(votes[0].reach_warnings)
    with recorded_warnings() as warnings:
        warn_of_lag([vote.sweeps for vote in votes])
    notices.tell(warnings)
    # The choice whose stations most periods chose.
    support = Counter(station for vote in votes for station in vote.stations)
    return max(
        (vote.stations for vote in votes),
        key=lambda stations: (sum(support[each] - len(votes) / 2 for each in stations), len(stations)),
    )


def _vote(scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None) -> _Vote:
    cleaned = clean_scans(scans, settings.lidar)
    stations = settings.tracking.stations or default_stations(cleaned, settings, scada)
    with recorded_warnings() as warnings:
        check_reach(cleaned, settings, stations, scada)
    speeds = station_points(cleaned, settings, stations, scada).speed
    speeds = speeds[np.isfinite(speeds)]
    return _Vote(
        tuple(stations), speeds[:: 1 + speeds.size // _SPEEDS_KEPT].copy(), warnings, compare_sweeps(cleaned)
    )


def _commonest(refusals: Sequence[WaketrackError], source: str | None) -> WaketrackError:
    """That some periods hold no scan says less than what is wrong with those that do."""
    if not refusals:
        return InsufficientDataError(source, "the files hold no ray with a direction", "Check the files")
    telling = [error for error in refusals if not isinstance(error, InsufficientDataError)] or refusals
    remedy = Counter(error.remedy for error in telling).most_common(1)[0][0]
    error = next(error for error in telling if error.remedy == remedy)
    return type(error)(error.source or source, error.cause, error.remedy)


# Compiling the solver on a spare core, while this process compiles all else

# It prints a line once the solver is there, and goes on with the templates that are needed last.
_PROGRAM = """
from waketrack.fit.kernel import compile_solver, compile_template
from waketrack.wake.model import MEAN_WAKE, SECTION
compile_solver(); print(flush=True); compile_template(SECTION); compile_template(MEAN_WAKE)
"""
# After this many seconds the other process is given up, and this one compiles for itself.
_PATIENCE = 120


@contextmanager
def solver_compiled_meanwhile(settings: Settings, spare_core: bool) -> Iterator[Callable[[], None]]:
    """Once the block has to compile anything, let another process put the solver into numba's cache.

    The block calls what this yields before its first fit, to wait for the solver. It is only a head start:
    whatever the other process fails to do is compiled when it is needed.
    """
    tracking = settings.tracking
    # Which Gaussians the published method needs is known only once the scans have been read.
    wanted = spare_core and (tracking.method, tracking.solver) == ("joint", "compiled")
    listeners: list[threading.Thread] = []

    def start() -> None:
        nonlocal wanted
        if wanted:
            wanted = False
            with suppress(OSError):
                process = stack.enter_context(_compiler())
                stack.callback(process.kill)
                assert process.stdout
                listeners.append(threading.Thread(target=process.stdout.readline, daemon=True))
                listeners[0].start()

    def wait() -> None:
        nonlocal wanted
        wanted = False
        if not listeners:
            return
        with suppress(Exception):
            from waketrack.fit.kernel import compile_template  # Even the import may fail; see `solver`.

            compile_template(VOLUME)
        for listener in listeners * _PATIENCE:
            listener.join(1.0)
            if not listener.is_alive():
                break
            show_progress("the solver")

    with ExitStack() as stack, on_compiling(start):
        yield wait


def _compiler() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
