"""Any number of lidar files into one netCDF file of the scan model."""

import json
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import Field

from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Result
from waketrack.core.times import as_datetime, parse_moment
from waketrack.execution.notices import (
    Notices,
    UnreadableFile,
    recorded_warnings,
    tells_of_damage,
    with_progress,
)
from waketrack.inputs.given import sort_given
from waketrack.io.lidar import ScanSpan, scan_files
from waketrack.io.lidar.model import no_rays
from waketrack.io.lidar.native import UNITS_APPLIED, scan_writer
from waketrack.io.lidar.read import clock_shift
from waketrack.io.lidar.spans import Piece, cut_into_pieces, read_piece, span_with_warnings
from waketrack.io.lidar.windcube import AZIMUTH_CORRECTION
from waketrack.io.paths import Files, expand_files, refuse_overwriting

_PIECE_VALUES = 2_000_000


class Conversion(Result):
    """What `convert` wrote."""

    output: str
    """The netCDF file."""
    files: int
    """Number of files that were read."""
    formats: list[str]
    """Their formats."""
    rays: int
    """Number of rays written; one that is in several files counts once."""
    gates: int
    """Most gates of any ray."""
    start: datetime
    """Time of the first ray, by the lidar's clock."""
    end: datetime
    """Time of the last ray, by the lidar's clock."""
    unreadable_files: list[UnreadableFile]
    """The files that were left out."""
    damaged_files: list[UnreadableFile] = Field(default_factory=list)
    """The files that lost some of their rays."""

    def summary(self) -> str:
        """A few lines for people."""
        left_out = f"; unreadable: {len(self.unreadable_files)}" if self.unreadable_files else ""
        left_out += f"; damaged: {len(self.damaged_files)}" if self.damaged_files else ""
        return (
            f"Wrote {self.output}: {self.rays:,} rays of {self.gates} gates, "
            f"{self.start:%Y-%m-%d %H:%M:%S} to {self.end:%Y-%m-%d %H:%M:%S}\n"
            f"  files read: {self.files} ({', '.join(self.formats)}){left_out}"
        )


def convert_scans(
    files: Files,
    output: str | Path,
    settings: Mapping[str, object] | None = None,
    *,
    start: str | datetime | np.datetime64 | None = None,
    end: str | datetime | np.datetime64 | None = None,
    strict: bool = False,
    progress: bool = False,
) -> Conversion:
    """Join any number of lidar files into one netCDF file, holding only a piece in memory.

    Names, units and the gate length are applied. Times, angles and the sign stay as recorded, with the
    differences to each ray's middle beside them, so the output can take the files' place under the same
    settings and tracks to the same result.

    Parameters
    ----------
    files : str, Path or list of them
        Lidar files, folders, archives or globs, or a campaign.toml that names them.
    output : str or Path
        The file to write or replace.
    settings : dict, optional
        Nested like campaign.toml, over which they win.
    start, end : str, datetime or datetime64, optional
        Only rays with `start` <= time < `end` are written. UTC unless a zone is given.
    strict : bool, default False
        Raise InputError at an unreadable or damaged file. Otherwise what is lost is left out with a warning.
    progress : bool, default False
        Show progress on stderr.

    Returns
    -------
    Conversion
        What was written, and which files were left out.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     text = "time,azimuth,elevation,range,rws\\n2024-06-29T12:00:00Z,5,0,90,7.5\\n"
    ...     _ = Path(folder, "scan.csv").write_text(text)
    ...     convert_scans(folder, Path(folder, "scans.nc")).rays
    1
    """
    given = sort_given(files, settings)
    sources = given.files or given.settings.lidar.files
    if given.campaign and not sources:
        raise SettingsError(given.campaign, "no lidar files are named", 'Add files = ["..."] under [lidar]')
    inputs = [*expand_files(sources), *filter(None, [given.campaign])]
    refuse_overwriting(output, inputs)
    shift = clock_shift(given.settings.lidar)
    first, last = (None if time is None else parse_moment(time) - shift for time in (start, end))
    lidar = given.settings.lidar.model_copy(update={"clock_offset": 0.0})
    spans: dict[Path, ScanSpan] = {}
    notices = Notices(strict)

    def leave_out(error: InputError) -> None:
        spans.pop(Path(error.source or ""), None)
        notices.leave_out([error])

    for path in with_progress(scan_files(sources, lidar), "Reading times", progress):
        try:
            with recorded_warnings() as messages:
                spans[path] = span_with_warnings(path, lidar)
        except InputError as error:
            leave_out(error)
        else:
            notices.tell(filter(tells_of_damage, messages))
    if not spans:
        raise notices.nothing_readable()
    pieces = list(_within(cut_into_pieces(spans.values(), _PIECE_VALUES), first, last))
    corrections = {span.azimuth_correction for span in spans.values()}
    attributes = {
        "source_format": ", ".join(sorted({span.format for span in spans.values()})),
        "input_files": json.dumps([path.name for path in spans]),
        UNITS_APPLIED: " ".join(lidar.units) or "none",
        AZIMUTH_CORRECTION: corrections.pop() if len(corrections) == 1 else None,
    }
    times = []
    with scan_writer(output, max(span.gates for span in spans.values()), attributes, inputs) as writer:
        for piece in with_progress(pieces, "Converting", progress):
            with recorded_warnings() as messages:
                scans = read_piece(spans, piece, lidar, leave_out)
            notices.tell(messages)
            if scans is not None:
                writer.append(scans)
                times.append(scans["time"].values[[0, -1]])
        if not times:
            if not spans:
                raise notices.nothing_readable()
            raise no_rays(next(iter(spans))) if start is None and end is None else _none_then(spans, shift)
    notices.finish()
    return Conversion(
        output=str(output),
        files=len(spans),
        formats=sorted({span.format for span in spans.values()}),
        rays=writer.rays,
        gates=writer.gates,
        start=as_datetime(times[0][0]),
        end=as_datetime(times[-1][1]),
        **notices.faulty_files(),
    )


def _within(pieces: list[Piece], first: np.datetime64 | None, last: np.datetime64 | None) -> Iterator[Piece]:
    for start, end in pieces:
        start, end = start if first is None else max(start, first), end if last is None else min(end, last)
        if start < end:
            yield start, end


def _none_then(spans: Mapping[Path, ScanSpan], shift: np.timedelta64) -> InsufficientDataError:
    first = as_datetime(min(span.first for span in spans.values()) + shift)
    last = as_datetime(max(span.last for span in spans.values()) + shift)
    return InsufficientDataError(
        next(iter(spans)),
        f"no ray lies in that time; the files span {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC",
        "Check `start=` and `end=`",
    )
