"""Every analysis that a campaign's inputs allow, written to one folder with its report.

`analyse_campaign` tracks, reads the logs and compares. `write_run` then writes the tables, the corrections,
the summary and the pages, and removes what an earlier run left.
"""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.campaign.compare import (
    Overrides,
    campaign_layout,
    campaign_settings,
    has_answer,
    is_farm,
    logs_between,
)
from waketrack.campaign.track import TrackSummary, track_campaign
from waketrack.campaign.wake import open_for_statistics
from waketrack.compare import Comparison, FarmComparison, Skipped, compare_farm
from waketrack.compare.comparison import compare_sources, minute_log
from waketrack.compare.farm import turbine_wakes
from waketrack.compare.history import follow_vane
from waketrack.compare.results import NEEDS, Attempts, hub_wind_speed
from waketrack.core.errors import InputError, InsufficientDataError, OutputError, SettingsError, warn
from waketrack.core.flags import BlockStatus, InflowStatus
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.core.times import Moment
from waketrack.execution.notices import recorded_warnings
from waketrack.inputs.logs import Logs, read_logs, table_files
from waketrack.inputs.reread import sample_snapshots
from waketrack.io.correction import write_correction
from waketrack.io.paths import atomic_output, expand_files, refuse_overwriting
from waketrack.io.results import open_result
from waketrack.io.tables import write_csv
from waketrack.report.contents import Contents
from waketrack.report.farm_page import PAGES_FOLDER, page_names, turbine_contents
from waketrack.report.page import render_report
from waketrack.scenes.recording import sample_scenes
from waketrack.wake.published.path_analysis import offset_table
from waketrack.wake.statistics.analysis import wake_statistics
from waketrack.wake.statistics.results import WakeStatistics
from waketrack.yaw import (
    AnemometerFit,
    Monitoring,
    Optimum,
    find_optimum,
    fit_anemometer,
    with_free_wind,
)

# --- The CSV files

TABLE_NAMES = (
    *("blocks.csv", "paths.csv", "estimates.csv", "budget.csv", "corrections.csv", "bins.csv"),
    *("ranking.csv", "work_list.csv", "vane_events.csv", "north_corrections.csv"),
)
Tables = dict[str, pd.DataFrame]


def run_tables(wake: xr.Dataset | None, comparison: Comparison | None) -> Tables:
    """Each table that there are data for, by its file name."""
    tables = {}
    if wake is not None:
        tables["blocks.csv"] = _blocks(wake, comparison)
        if (wake.block_status == BlockStatus.GOOD).any():
            paths = offset_table(wake).drop_vars(["slope", "offset", "wake_angle"])
            tables["paths.csv"] = paths.drop_vars("turbine", errors="ignore").to_dataframe()
    if comparison:
        tables["estimates.csv"] = _rows(comparison.estimates)
        tables["corrections.csv"] = _rows(comparison.scores)
        tables["budget.csv"] = _rows(comparison.budget)
        tables["bins.csv"] = _rows(comparison.bins)
    return {name: table.round(4) for name, table in tables.items() if not table.empty}


def farm_tables(wake: xr.Dataset | None, farm: FarmComparison) -> Tables:
    """The ranking, the events, the north calibration, and each turbine's `run_tables` one below the other."""
    wakes, parts = turbine_wakes(wake, list(farm.turbines)), defaultdict[str, Tables](dict)
    for turbine in sorted(rank.turbine for rank in farm.ranking):
        own = run_tables(wakes.get(turbine), farm.turbines.get(turbine))
        if turbine in farm.monitoring:
            own["vane_events.csv"] = _rows(farm.monitoring[turbine].events)
        if farm.north:
            own["north_corrections.csv"] = _rows(farm.north.turbines.get(turbine, ()))
        for name, table in own.items():
            if not table.empty:
                parts[name][turbine] = table
    tables = {name: pd.concat(by_turbine, names=["turbine"]) for name, by_turbine in parts.items()}
    if farm.work_list:
        work = _rows(farm.work_list)
        tables["work_list.csv"] = work.assign(turbines=work.turbines.str.join(" "))
    return {"ranking.csv": _rows(farm.ranking)} | tables


def _rows(results: Sequence[Result]) -> pd.DataFrame:
    return pd.DataFrame([_flat(each.model_dump()) for each in results])


def _blocks(wake: xr.Dataset, comparison: Comparison | None) -> pd.DataFrame:
    table = wake[[name for name in wake if wake[name].dims == ("block",)]].to_dataframe()
    table["block_status"] = [BlockStatus(code).name.lower() for code in table.block_status]
    table = table.drop(columns=["inflow_source", "turbine"], errors="ignore")
    if "inflow_status" in table:
        table["inflow_status"] = [InflowStatus(code).name.lower() for code in table.inflow_status]
    if comparison and comparison.pairs:
        pairs = comparison.pairs.to_dataframe()
        table = table.join(pairs[pairs.columns.intersection(["vane", "mast"])])
        table["compared"] = pairs.used.reindex(table.index, fill_value=False)
    return table


def _flat(row: dict[str, object]) -> dict[str, object]:
    """An interval becomes two columns, and a mapping one for each key."""
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{key}": each for key, each in value.items()}
            continue
        stem = name.removesuffix("_interval")
        if isinstance(value, tuple) and stem != name:
            flat |= {f"{stem}_low": value[0], f"{stem}_high": value[1]}
        else:
            flat[name] = value
    return {name: round(value, 5) if isinstance(value, float) else value for name, value in flat.items()}


# --- The run

__all__ = ["RunSummary", "run_campaign"]

RESULT, CORRECTION, SUMMARY, REPORT = "wake.nc", "correction.json", "summary.json", "report.html"
_OUTPUTS = (RESULT, *TABLE_NAMES, CORRECTION, SUMMARY, REPORT)
_TURBINE_FILE = re.compile(rf"{PAGES_FOLDER}/[\w-]+\.(html|correction\.json)")


class RunSummary(Result):
    """What `run_campaign` found, as summary.json holds it. An analysis that was skipped is null.

    A run on several turbines has its findings in `farm`, and none in the fields for one turbine.
    """

    format_version: Literal[1] = 1
    """Of this summary. Keys may be added without raising it."""
    report: str
    """The HTML page."""
    files: list[str]
    """The files that were written, relative to its folder."""
    tracking: TrackSummary | None
    """As `track` gives it."""
    comparison: Comparison | None
    """As `compare` gives it, with the verdict."""
    monitoring: Monitoring | None
    """As `yaw monitor` gives it."""
    optimum: Optimum | None
    """As `yaw optimum` gives it, since the offset last changed."""
    anemometer: AnemometerFit | None
    """As `yaw anemometer` gives it."""
    farm: FarmComparison | None = None
    """The verdict, the ranking and each turbine's findings, if there are several."""
    skipped: list[Skipped]
    """The analyses that the data did not allow, with what each would need."""
    warnings: list[str]
    """All that were issued."""


def run_campaign(
    settings: Settings | str | Path,
    folder: str | Path,
    *,
    overrides: Overrides | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: bool = False,
) -> RunSummary:
    """Make every analysis that a campaign's files allow, and write the findings and their report.

    SCADA of several turbines, or a ground lidar with a layout, gives a farm page and one for each turbine.
    An analysis that the data do not allow is listed as skipped; a file that cannot be read is an error.

    Parameters
    ----------
    settings : Settings, str or Path
        The settings, or the path of a campaign.toml. They must name scans, planes or SCADA.
    folder : str or Path
        Gets report.html, summary.json and the tables. A stopped run resumes from what is there.
    overrides : mapping, optional
        Settings that win, nested like the file: ``{"scada": {"turbine": "T2"}}``.
    start, end : str, date or numpy.datetime64, optional
        Only the blocks and rows that begin from `start` on and before `end`; in UTC unless they name a zone.
    workers : int, optional
        Processes for tracking, as in `track_campaign`.
    scheduler : str, optional
        Address of a dask scheduler to track on instead.
    strict : bool
        Whether an unreadable scan or plane file is an error, instead of being left out and listed.
    progress : bool
        Whether to show progress on stderr.

    Returns
    -------
    RunSummary
        What summary.json holds.

    Examples
    --------
    >>> import tempfile
    >>> from waketrack.simulate import simulate_farm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name, log in simulate_farm(2, days=5).logs.items():
    ...         log.to_dataframe().assign(turbine=name).to_csv(f"{folder}/{name}.csv")
    ...     settings = Settings(turbine={"rotor_diameter": 90}, scada={"files": [folder]})
    ...     summary = run_campaign(settings, f"{folder}/results")
    >>> sorted(summary.farm.turbines)
    ['T1', 'T2']
    """
    options = {"start": start, "end": end, "workers": workers, "scheduler": scheduler, "strict": strict}
    return write_run(*analyse_campaign(settings, folder, progress, overrides, **options))


def analyse_campaign(
    given: Settings | str | Path,
    folder: str | Path,
    progress: bool,
    overrides: Overrides | None = None,
    **options: Any,
) -> tuple[RunSummary, Contents]:
    """The findings and the report's contents. Only the tracking result is written yet.

    The `options` are those of `track_campaign`.
    """
    folder, source = Path(folder).expanduser(), None if isinstance(given, Settings) else Path(given)
    settings = (
        given
        if isinstance(given, Settings) and not overrides
        else campaign_settings(given, None, overrides or {})
    )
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
            tracking = track_campaign(settings, folder / RESULT, progress=progress, **options)
        except InsufficientDataError as error:
            if not settings.scada.files:
                raise
            attempts.skip("Wake tracking", error.cause)
    wake = open_result(folder / RESULT, snapshots=False) if tracking else None
    told = tracking.warnings if tracking else []
    lost = [*tracking.unreadable_files, *tracking.damaged_files] if tracking else []
    with recorded_warnings() as warnings:
        logs = logs_between(
            read_logs(settings, progress, neighbours=True), options.get("start"), options.get("end")
        )
        layout, farm = campaign_layout(settings, logs, wake), None
        found = dict.fromkeys(("comparison", "monitoring", "optimum", "anemometer"), cast(Any, None))
        if is_farm(logs, wake):
            farm = compare_farm(logs.turbines, wake, settings, layout=layout, fast_logs=logs.raw_ends)
        else:
            found |= _scada_analyses(logs, wake, layout, settings, attempts)
    for message in (new := [message for message in warnings if message not in told]):
        warn(message)
    skipped = sorted(attempts.skipped, key=lambda each: list(NEEDS).index(each.analysis))
    summary = RunSummary(
        report=str(folder / REPORT),
        files=[],
        tracking=tracking,
        farm=farm,
        skipped=skipped,
        warnings=told + new,
        **found,
    )
    return summary, Contents(
        title=source.resolve().parent.name if source else "",
        settings=settings,
        wake=wake,
        farm=farm,
        layout=layout,
        statistics=None if wake is None or farm else _statistics(folder / RESULT),
        snapshots=[]
        if wake is None or farm
        else sample_snapshots(settings, folder / RESULT, wake, logs, others),
        scenes={} if wake is None else sample_scenes(folder / RESULT, logs),
        unreadable=[(each.file, each.reason) for each in lost],
        skipped=skipped,
        warnings=summary.warnings,
        **found,
    )


def write_run(summary: RunSummary, contents: Contents) -> RunSummary:
    """Write the tables, the correction, the summary and the report, and remove an earlier run's others."""
    folder = Path(summary.report).parent
    page, earlier = render_report(contents), _earlier_files(folder)
    files = [RESULT] * bool(summary.tracking)
    comparisons = {CORRECTION: summary.comparison} if summary.comparison else {}
    if farm := summary.farm:
        tables = farm_tables(contents.wake, farm)
        pages = page_names([rank.turbine for rank in farm.ranking])
        for name, own in turbine_contents(contents):
            _write_text(folder / pages[name], render_report(own))
            files.append(pages[name])
            if own.comparison and own.comparison.correction_justified:
                comparisons[pages[name].removesuffix("html") + CORRECTION] = own.comparison
    else:
        tables = run_tables(contents.wake, summary.comparison)
    for name, table in tables.items():
        write_csv(table, folder / name)
        files.append(name)
    for name, comparison in comparisons.items():
        if has_answer(comparison):
            write_correction(comparison.verdict.correction, folder / name)
            files.append(name)
    summary = summary.model_copy(update={"files": [*files, SUMMARY, REPORT]})
    # A correction or table left from other data would pass for this run's.
    for name in earlier - set(summary.files):
        with suppress(OSError):
            (folder / name).unlink()
    _write_text(folder / REPORT, page)
    _write_text(folder / SUMMARY, summary.model_dump_json(indent=1) + "\n")
    return summary


def _statistics(result: Path) -> WakeStatistics | None:
    with suppress(InsufficientDataError):
        return wake_statistics(open_for_statistics(result))
    return None


def _write_text(path: Path, text: str) -> None:
    with atomic_output(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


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
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return {name for name in listed if name in _OUTPUTS or _TURBINE_FILE.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _scada_analyses(
    logs: Logs, wake: xr.Dataset | None, layout: xr.Dataset | None, settings: Settings, attempts: Attempts
) -> dict[str, Any]:
    try:
        if logs.scada is None:
            raise InputError(None, "no SCADA files are named", "Name them under [scada]")
        log = minute_log(logs.scada)
    except InputError as error:
        for analysis in list(NEEDS)[1:]:
            attempts.skip(analysis, error.cause)
        return {}
    history = follow_vane(log, settings, logs.neighbours, layout, logs.mast)
    fast = logs.scada if logs.fast is None else logs.fast
    comparison = compare_sources(log, fast, wake, logs.mast, settings, history)
    attempts.skipped += [*comparison.skipped, *history.skipped]
    common: dict[str, Any] = {"filters": settings.filters, "rated_power": settings.turbine.rated_power}
    return {
        "comparison": comparison,
        "monitoring": history.monitoring,
        "optimum": attempts.run(
            "Best yaw angle", lambda: _with_peak(find_optimum(history.since_last_slip(log), **common))
        ),
        "anemometer": attempts.run(
            "Anemometer against mast",
            lambda: fit_anemometer(with_free_wind(log, hub_wind_speed(logs.mast, settings)), **common),
        ),
    }


def _with_peak(optimum: Optimum) -> Optimum:
    if np.isnan(optimum.offset):
        cause = optimum.no_answer or "power has no clear peak at any wind speed"
        raise InsufficientDataError(None, cause, "Give a longer log")
    return optimum
