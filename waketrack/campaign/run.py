"""Every analysis that a campaign's inputs allow, written to one folder with its report."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from waketrack.campaign.compare_logs import Logs, read_logs, table_files
from waketrack.campaign.run_tables import TABLE_NAMES, run_tables
from waketrack.campaign.snapshots import sample_snapshots
from waketrack.campaign.track import TrackSummary, track_campaign
from waketrack.compare import Comparison, Skipped, compare_vane
from waketrack.compare.attempts import NEEDS, Attempts, hub_wind_speed
from waketrack.core.errors import InputError, InsufficientDataError, OutputError, SettingsError, warn
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.execution.notices import recorded_warnings
from waketrack.io.atomic import atomic_output, refuse_overwriting
from waketrack.io.correction import write_correction
from waketrack.io.paths import expand_files
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import write_csv
from waketrack.report.contents import Contents
from waketrack.report.page import render_report
from waketrack.yaw import (
    AnemometerFit,
    Monitoring,
    Optimum,
    find_optimum,
    fit_anemometer,
    monitor_offset,
    with_free_wind,
)

__all__ = ["RunSummary", "run_campaign"]

RESULT, CORRECTION, SUMMARY, REPORT = "wake.nc", "correction.json", "summary.json", "report.html"
_OUTPUTS = (RESULT, *TABLE_NAMES, CORRECTION, SUMMARY, REPORT)


class RunSummary(Result):
    """What `run_campaign` found, as summary.json holds it. An analysis that was skipped is null."""

    format_version: Literal[1] = 1
    report: str
    """The HTML page."""
    files: list[str]
    """Names of the files written beside it."""
    tracking: TrackSummary | None
    comparison: Comparison | None
    monitoring: Monitoring | None
    """As `yaw monitor` gives it."""
    optimum: Optimum | None
    """As `yaw optimum` gives it, since the offset last changed."""
    anemometer: AnemometerFit | None
    """As `yaw anemometer` gives it."""
    skipped: list[Skipped]
    warnings: list[str]


def run_campaign(
    settings: Settings | str | Path,
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: bool = False,
) -> RunSummary:
    """Track, compare and report into `folder`. `settings` may be the path of a campaign.toml.

    Tracking streams and resumes as in `track_campaign`, whose options these are. An analysis that the
    data do not allow is listed as skipped; a file that cannot be read as what it should be is an error.
    """
    options = {"workers": workers, "scheduler": scheduler, "strict": strict}
    return write_run(*analyse_campaign(settings, folder, progress, **options))


def analyse_campaign(
    given: Settings | str | Path, folder: str | Path, progress: bool, **options: Any
) -> tuple[RunSummary, Contents]:
    """The findings and the report's contents. Only the tracking result is written yet."""
    folder, source = Path(folder).expanduser(), None if isinstance(given, Settings) else Path(given)
    settings = given if isinstance(given, Settings) else load_settings(given)
    tracked = bool(settings.lidar.files or settings.planes.files)
    if not (tracked or settings.scada.files):
        raise SettingsError(
            source, "no scans, planes or SCADA are named", "Add files under [lidar] or [scada]"
        )
    others = [*table_files(settings), *([source] if source else [])]
    _check_folder(folder, settings, others)

    attempts, tracking = Attempts(), None
    if not tracked:
        attempts.skip("Wake tracking", "no scans or planes are named")
    else:
        try:
            tracking = track_campaign(given, folder / RESULT, progress=progress, **options)
        except InsufficientDataError as error:
            if not settings.scada.files:
                raise
            attempts.skip("Wake tracking", error.cause)
    wake = open_result(folder / RESULT, snapshots=False) if tracking else None
    told = tracking.warnings if tracking else []
    with recorded_warnings() as warnings:
        logs = read_logs(settings, progress)
        found = _scada_analyses(logs, wake, settings, attempts)
    for message in (new := [message for message in warnings if message not in told]):
        warn(message)
    skipped = sorted(attempts.skipped, key=lambda each: list(NEEDS).index(each.analysis))
    summary = RunSummary(
        report=str(folder / REPORT),
        files=[],
        tracking=tracking,
        skipped=skipped,
        warnings=told + new,
        **found,
    )
    return summary, Contents(
        title=source.resolve().parent.name if source else "",
        settings=settings,
        wake=wake,
        snapshots=[] if wake is None else sample_snapshots(settings, folder / RESULT, wake, logs, others),
        unreadable=[(each.file, each.reason) for each in tracking.unreadable_files] if tracking else [],
        skipped=skipped,
        warnings=summary.warnings,
        **found,
    )


def write_run(summary: RunSummary, contents: Contents) -> RunSummary:
    """Write the tables, the correction, the summary and the report, and remove an earlier run's others."""
    folder = Path(summary.report).parent
    page, earlier = render_report(contents), _earlier_files(folder)
    files = [RESULT] * bool(summary.tracking)
    for name, table in run_tables(contents.wake, summary.comparison).items():
        write_csv(table, folder / name)
        files.append(name)
    if summary.comparison:
        write_correction(summary.comparison.verdict.correction, folder / CORRECTION)
        files.append(CORRECTION)
    summary = summary.model_copy(update={"files": [*files, SUMMARY, REPORT]})
    # A correction or table left from other data would pass for this run's.
    for name in earlier - set(summary.files):
        with suppress(OSError):
            (folder / name).unlink()
    for name, text in ((REPORT, page), (SUMMARY, summary.model_dump_json(indent=1) + "\n")):
        with atomic_output(folder / name) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
    return summary


def _check_folder(folder: Path, settings: Settings, others: Sequence[Path]) -> None:
    """Before the long work, that no output would replace an input. Tracking guards its own file."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(folder, "this is a file", "Name a folder")
    patterns = [*settings.lidar.files, *settings.planes.files]
    # A folder of scans may hold an earlier run's outputs, and those are no scans.
    scans = expand_files(patterns) if patterns else []
    earlier = {(folder / name).resolve() for name in _earlier_files(folder)}
    inputs = [*others, *(path for path in scans if path.name in _OUTPUTS and path.resolve() not in earlier)]
    for name in _OUTPUTS[1:]:
        refuse_overwriting(folder / name, inputs)
    refuse_overwriting(folder / RESULT, others)


def _earlier_files(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / SUMMARY).read_bytes())["files"]) & set(_OUTPUTS)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _scada_analyses(
    logs: Logs, wake: xr.Dataset | None, settings: Settings, attempts: Attempts
) -> dict[str, Any]:
    scada, found = logs.scada, dict.fromkeys(("comparison", "monitoring", "optimum", "anemometer"))
    try:
        if scada is None:
            raise InputError(None, "no SCADA files are named", "Name them under [scada]")
        comparison = compare_vane(scada, wake, logs.mast, settings, fast_log=logs.fast)
    except InputError as error:
        for analysis in list(NEEDS)[1:]:
            attempts.skip(analysis, error.cause)
        return found
    attempts.skipped += comparison.skipped
    common: dict[str, Any] = {"filters": settings.filters, "rated_power": settings.turbine.rated_power}
    monitoring = attempts.run("Offset over time", lambda: monitor_offset(scada, **common))
    since = monitoring.changes[-1].time.replace(tzinfo=None) if monitoring and monitoring.changes else None
    latest = scada.sel(time=slice(since, None))
    return {
        "comparison": comparison,
        "monitoring": monitoring,
        "optimum": attempts.run("Best yaw angle", lambda: _with_peak(find_optimum(latest, **common))),
        "anemometer": attempts.run(
            "Anemometer against mast",
            lambda: fit_anemometer(with_free_wind(scada, hub_wind_speed(logs.mast, settings)), **common),
        ),
    }


def _with_peak(optimum: Optimum) -> Optimum:
    if np.isnan(optimum.offset):
        raise InsufficientDataError(None, "power has no clear peak at any wind speed", "Give a longer log")
    return optimum
