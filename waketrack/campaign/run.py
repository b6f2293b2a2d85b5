"""Every analysis that a campaign's inputs allow, written to one folder with its report.

1. The settings are read, or drafted from bare data files as `init` would.
2. `analyse_campaign` tracks the wake, reads the logs, compares, and sums all up in the `Findings`.
3. `write_run` writes the pages, tables, corrections and summary, and removes what an earlier run left.
"""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from waketrack.campaign.compare import (
    Overrides,
    campaign_forward,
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
from waketrack.core.errors import InputError, InsufficientDataError, OutputError, SettingsError
from waketrack.core.flags import BlockStatus, InflowStatus
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.core.times import Moment
from waketrack.execution.notices import Notices, UnreadableFile, recorded_warnings
from waketrack.inputs.logs import Logs, read_logs, table_files
from waketrack.inputs.reread import sample_snapshots
from waketrack.intake.init import draft_settings
from waketrack.io.correction import write_correction
from waketrack.io.paths import atomic_output, expand_files, refuse_overwriting
from waketrack.io.results import open_result
from waketrack.io.settings_file import PATH_KEYS, read_settings_table
from waketrack.io.tables import write_csv
from waketrack.lidar.forward import ForwardStatus
from waketrack.report.findings import Contents, Findings, farm_findings, turbine_findings
from waketrack.report.page import PAGES_FOLDER, page_names, render_report, turbine_contents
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

__all__ = ["RunSummary", "run_campaign"]

RESULT, CORRECTION, SUMMARY, REPORT = "wake.nc", "correction.json", "summary.json", "report.html"
_TABLES = (
    *("blocks.csv", "paths.csv", "estimates.csv", "budget.csv", "corrections.csv", "bins.csv"),
    *("forward_lidar.csv", "ranking.csv", "work_list.csv", "vane_events.csv", "north_corrections.csv"),
)
_OUTPUTS = (RESULT, *_TABLES, CORRECTION, SUMMARY, REPORT)
_TURBINE_FILE = re.compile(rf"{PAGES_FOLDER}/[\w-]+\.(html|correction\.json)")

Tables = dict[str, pd.DataFrame]


class RunSummary(Result):
    """What `run_campaign` found, as summary.json holds it. An analysis that was skipped is null.

    A run on several turbines has its comparisons in `farm`, and none in the fields for one turbine.
    """

    format_version: Literal[1] = 1
    """Of this summary. Keys may be added without raising it."""
    report: str
    """The HTML page."""
    files: list[str]
    """The files that were written, relative to its folder."""
    findings: Findings | None = None
    """What the report's first sheet says, for the site and for each turbine. A run always gives them."""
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
    """The verdict, the ranking and each turbine's comparison, if there are several."""
    statistics: WakeStatistics | None = None
    """As `wake` gives them, for a run on one turbine."""
    unreadable_files: list[UnreadableFile] = Field(default_factory=list)
    """The files of any kind that were left out."""
    damaged_files: list[UnreadableFile] = Field(default_factory=list)
    """Those that were read, but had lost some rays or rows."""
    skipped: list[Skipped]
    """The analyses that the data did not allow, with what each would need."""
    warnings: list[str]
    """All that were issued."""


def run_campaign(
    settings: Settings | str | Path | Sequence[str | Path],
    folder: str | Path,
    *,
    site: str | None = None,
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
    An analysis that the data do not allow is listed as skipped.

    Parameters
    ----------
    settings : Settings, str, Path, or a list of paths
        The settings, or the path of a campaign.toml; they must name scans, planes or SCADA. Or else data
        files, folders and globs, which get the settings that `init_campaign` would draft.
    folder : str or Path
        Gets report.html, summary.json and the tables. A stopped run resumes from what is there.
    site : str, optional
        The site's name on the pages; by default that of the settings file, or else of the first data file.
    overrides : mapping, optional
        Settings that win, nested like the file: ``{"scada": {"turbine": "T2"}}``.
    start, end : str, date or numpy.datetime64, optional
        Only the blocks and rows that begin from `start` on and before `end`; in UTC unless they name a zone.
    workers : int, optional
        Processes for tracking, as in `track_campaign`.
    scheduler : str, optional
        Address of a dask scheduler to track on instead.
    strict : bool
        Whether an unreadable or damaged file is an error, instead of being left out and listed.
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
    ...     summary = run_campaign(folder, f"{folder}/results")
    >>> sorted(summary.farm.turbines)
    ['T1', 'T2']
    """
    options = {"start": start, "end": end, "workers": workers, "scheduler": scheduler}
    return write_run(*analyse_campaign(settings, folder, progress, site, overrides, strict, **options))


def analyse_campaign(
    given: Settings | str | Path | Sequence[str | Path],
    folder: str | Path,
    progress: bool,
    site: str | None = None,
    overrides: Overrides | None = None,
    strict: bool = False,
    **options: Any,
) -> tuple[RunSummary, Contents]:
    """The summary and the report's contents. Only the tracking result is written yet.

    The `options` are those of `track_campaign`.
    """
    folder, notices, attempts = Path(folder).expanduser(), Notices(strict), Attempts()
    settings, source = _settings(given, overrides or {}, folder, notices, progress)
    if not (settings.lidar.files or settings.planes.files or settings.scada.files):
        cause, remedy = "no scans, planes or SCADA are named", "Add files under [lidar] or [scada]"
        raise SettingsError(source, cause, remedy)
    files, others = _input_files(settings), [*table_files(settings), *filter(None, [source])]
    _check_folder(folder, files, others)

    tracking = _track(settings, folder / RESULT, attempts, progress=progress, strict=strict, **options)
    wake = open_result(folder / RESULT, snapshots=False) if tracking else None
    told = tracking.warnings if tracking else []
    found: dict[str, Any] = dict.fromkeys(("comparison", "monitoring", "optimum", "anemometer", "farm"))
    with recorded_warnings() as warnings:
        logs = read_logs(settings, progress, neighbours=True)
        logs = logs_between(logs, options.get("start"), options.get("end"))
        forward = campaign_forward(settings, logs, notices, options.get("start"), options.get("end"))
        layout, site = campaign_layout(settings, logs, wake), site or _site_name(source, files)
        if is_farm(logs, wake):
            found["farm"] = compare_farm(
                logs.turbines, wake, settings, layout=layout, fast_logs=logs.raw_ends
            )
            findings = farm_findings(site, settings, logs, wake, found["farm"])
        else:
            found |= _scada_analyses(logs, wake, forward, layout, settings, attempts)
            findings = turbine_findings(
                site, settings, logs, wake, forward, found["comparison"], found["monitoring"]
            )
    notices.tell(message for message in warnings if message not in told)
    notices.finish()

    alone = wake is not None and not found["farm"]
    found |= {
        "findings": findings,
        "tracking": tracking,
        "statistics": _statistics(folder / RESULT) if alone else None,
        "skipped": sorted(attempts.skipped, key=lambda each: list(NEEDS).index(each.analysis)),
        "warnings": told + notices.shown,
    }
    for kind, lost in notices.faulty_files().items():
        found[kind] = lost + getattr(tracking, kind, [])
    return RunSummary(report=str(folder / REPORT), files=[], **found), Contents(
        settings=settings,
        files=files | {"others": [str(folder / RESULT), *map(str, [*others, *notices.unreadable])]},
        layout=layout,
        wake=wake,
        forward=forward,
        snapshots=sample_snapshots(settings, folder / RESULT, wake, logs, others) if wake and alone else [],
        scenes={} if wake is None else sample_scenes(folder / RESULT, logs),
        **found,
    )


def write_run(summary: RunSummary, contents: Contents) -> RunSummary:
    """Write the tables, the correction, the summary and the report, and remove an earlier run's others."""
    folder = Path(summary.report).parent
    page, earlier = render_report(contents), _earlier_files(folder)
    files = [RESULT] * bool(summary.tracking)
    comparisons = {CORRECTION: summary.comparison} if summary.comparison else {}
    if farm := summary.farm:
        tables = _farm_tables(contents.wake, farm)
        pages = page_names(list(contents.findings.turbines))
        for name, own in turbine_contents(contents):
            _write_text(folder / pages[name], render_report(own))
            files.append(pages[name])
            if own.comparison and own.comparison.correction_justified:
                comparisons[pages[name].removesuffix("html") + CORRECTION] = own.comparison
    else:
        tables = _turbine_tables(contents.wake, summary.comparison)
        if contents.forward is not None:
            table = contents.forward.to_dataframe().round(4)
            status = [ForwardStatus(code).name.lower() for code in table.block_status]
            tables["forward_lidar.csv"] = table.assign(block_status=status)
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


def _write_text(path: Path, text: str) -> None:
    with atomic_output(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


# --- The inputs


def _settings(
    given: Settings | str | Path | Sequence[str | Path],
    overrides: Overrides,
    folder: Path,
    notices: Notices,
    progress: bool,
) -> tuple[Settings, Path | None]:
    """The settings, and the file that they are from. What drafting them finds goes into `notices`."""
    if isinstance(given, Settings):
        return campaign_settings(given, None, overrides) if overrides else given, None
    paths = [given] if isinstance(given, str | Path) else list(given)
    if len(paths) == 1 and _holds_settings(paths[0]):
        return campaign_settings(paths[0], None, overrides), Path(paths[0])
    # The tables of an earlier run may lie among the data, and would pass for logs.
    earlier = {(folder / name).resolve() for name in _earlier_files(folder)}
    # The run itself warns again of all that bears on it.
    with recorded_warnings():
        drafted = draft_settings(paths, overrides, progress=progress, without=earlier)
    notices.leave_out(InputError(each.file, each.reason, each.remedy) for each in drafted.unreadable_files)
    notices.tell(drafted.to_do)
    return drafted.settings, None


def _holds_settings(path: str | Path) -> bool:
    """A settings file may have any name, and no data file is TOML."""
    with suppress(SettingsError):
        return str(path).lower().endswith(".toml") or bool(read_settings_table(path))
    return False


def _input_files(settings: Settings) -> dict[str, list[str]]:
    """The files that each setting, such as scada.files, stands for."""
    found = {}
    for section, keys in settings.model_dump(mode="json").items():
        for key in PATH_KEYS & keys.keys() if isinstance(keys, dict) else ():
            if keys[key]:
                found[f"{section}.{key}"] = list(map(str, expand_files(keys[key])))
    return found


def _site_name(source: Path | None, files: dict[str, list[str]]) -> str:
    """Never a folder's, as that may tell more than the sender of a page wishes."""
    if source and source.stem != "campaign":
        return source.stem
    first = Path((files.get("scada.files") or files.get("lidar.files") or files["planes.files"])[0])
    return f"Data of {first.name}"


def _check_folder(folder: Path, files: dict[str, list[str]], others: Sequence[Path]) -> None:
    """Before the long work, that no output would replace an input. Tracking guards its own file."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(folder, "this is a file", "Name a folder")
    # A folder of scans may hold an earlier run's outputs, and those are no scans.
    earlier = {(folder / name).resolve() for name in _earlier_files(folder)}
    alike = [path for paths in files.values() for path in map(Path, paths) if path.name in _OUTPUTS]
    for name in _OUTPUTS[1:]:
        refuse_overwriting(
            folder / name, [*others, *(path for path in alike if path.resolve() not in earlier)]
        )
    refuse_overwriting(folder / RESULT, others)


def _earlier_files(folder: Path) -> set[str]:
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return {name for name in listed if name in _OUTPUTS or _TURBINE_FILE.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


# --- The analyses


def _track(settings: Settings, result: Path, attempts: Attempts, **options: Any) -> TrackSummary | None:
    if not (settings.lidar.files or settings.planes.files):
        attempts.skip("Wake tracking", "no scans or planes are named")
        return None
    try:
        return track_campaign(settings, result, **options)
    except InsufficientDataError as error:
        if not settings.scada.files:
            raise
        attempts.skip("Wake tracking", error.cause)
        return None


def _statistics(result: Path) -> WakeStatistics | None:
    with suppress(InsufficientDataError):
        return wake_statistics(open_for_statistics(result))
    return None


def _scada_analyses(
    logs: Logs,
    wake: xr.Dataset | None,
    forward: xr.Dataset | None,
    layout: xr.Dataset | None,
    settings: Settings,
    attempts: Attempts,
) -> dict[str, Any]:
    try:
        if logs.scada is None:
            raise InputError(None, "no SCADA files are named", "Name them under [scada]")
        log = minute_log(logs.scada)
    except InputError as error:
        for analysis in list(NEEDS)[1:]:
            if analysis != "Vane against forward lidar" or forward is not None:
                attempts.skip(analysis, error.cause)
        return {}
    history = follow_vane(log, settings, logs.neighbours, layout, logs.mast)
    fast = logs.scada if logs.fast is None else logs.fast
    comparison = compare_sources(log, fast, wake, logs.mast, settings, history, forward)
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


# --- The CSV files


def _turbine_tables(wake: xr.Dataset | None, comparison: Comparison | None) -> Tables:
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


def _farm_tables(wake: xr.Dataset | None, farm: FarmComparison) -> Tables:
    """The ranking, the events, the north calibration, and the turbines' own tables one below the other."""
    wakes, parts = turbine_wakes(wake, list(farm.turbines)), defaultdict[str, Tables](dict)
    for turbine in sorted(rank.turbine for rank in farm.ranking):
        own = _turbine_tables(wakes.get(turbine), farm.turbines.get(turbine))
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
    if comparison and comparison.pairs.attrs.get("source") == "wake":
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
