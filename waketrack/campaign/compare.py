"""From a campaign's files to the comparison of its vanes with everything else."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from pydantic import Field

from waketrack.campaign.track import track_campaign
from waketrack.compare import Comparison, FarmComparison, compare_farm, compare_vane
from waketrack.compare.farm import turbine_wakes
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn
from waketrack.core.settings import Settings
from waketrack.core.times import Moment, parse_moment
from waketrack.execution.notices import Notices, UnreadableFile, recorded_warnings
from waketrack.farm import farm_layout
from waketrack.inputs.logs import Logs, read_logs, table_files
from waketrack.io.correction import write_correction
from waketrack.io.paths import expand_files, refuse_overwriting
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings, merge_settings, settings_from
from waketrack.lidar.forward import forward_wind
from waketrack.scada.resample import between
from waketrack.wake.provenance import result_settings

__all__ = ["CampaignComparison", "CampaignFarmComparison", "compare_campaign"]

Overrides = Mapping[str, Mapping[str, object]]


class CampaignComparison(Comparison):
    """One turbine's `Comparison`, as `compare_campaign` makes it from files."""

    unreadable_files: list[UnreadableFile]
    """Scan or plane files that tracking left out."""
    damaged_files: list[UnreadableFile] = Field(default_factory=list)
    """Those that it read, but that had lost some rays."""


class CampaignFarmComparison(FarmComparison):
    """A `FarmComparison`, as `compare_campaign` makes it from files."""

    unreadable_files: list[UnreadableFile]
    """Scan files that tracking left out."""
    damaged_files: list[UnreadableFile] = Field(default_factory=list)
    """Those that it read, but that had lost some rays."""


def compare_campaign(
    settings: Settings | str | Path | None,
    result: str | Path | None = None,
    *,
    overrides: Overrides | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    correction: str | Path | None = None,
    figure: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: bool = False,
) -> CampaignComparison | CampaignFarmComparison:
    """Check the vane against everything else in a campaign's files: `compare_vane` or `compare_farm`.

    Parameters
    ----------
    settings : Settings, str, Path or None
        The settings, or the path of a campaign.toml; they must name SCADA files. None takes those that
        `result` was made with.
    result : str or Path, optional
        The file of an earlier tracking. Without it the scans are tracked, and nothing of that is kept.
    overrides : mapping, optional
        Settings that win, nested like the file: ``{"scada": {"turbine": "T2"}}``. None changes nothing.
    start, end : str, date or numpy.datetime64, optional
        Only the blocks and rows that begin from `start` on and before `end`; in UTC unless they name a zone.
    correction : str or Path, optional
        Where to save one turbine's correction. Nothing is saved if neither slope nor offset is known.
    figure : str or Path, optional
        Where to save a figure, as .png, .svg or .pdf.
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
    CampaignComparison or CampaignFarmComparison
        The second if there are several turbines and `[scada] turbine` chooses none.

    Raises
    ------
    InsufficientDataError
        If the data of a single turbine allow none of the analyses.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> with TemporaryDirectory() as folder:
    ...     simulate_scada_log(10, offset=8.0).to_dataframe().to_csv(f"{folder}/scada.csv")
    ...     found = compare_campaign(Settings(turbine={"rotor_diameter": 90}, scada={"files": [folder]}))
    >>> found.verdict.outcome
    'correct'
    """
    source = result if settings is None else None if isinstance(settings, Settings) else settings
    settings = campaign_settings(settings, result, overrides or {})
    if not settings.scada.files:
        remedy = 'Add files = ["scada.csv"] under [scada], or give `scada=FILE`'
        raise SettingsError(source, "no SCADA files are named, so there is no vane to compare", remedy)
    inputs = [*filter(None, (source, result)), *table_files(settings)]
    for path in filter(None, (correction, figure)):
        refuse_overwriting(path, [*inputs, *(_scans_still_there(settings) if Path(path).exists() else ())])
    logs = logs_between(read_logs(settings, progress, neighbours=True), start, end)
    if correction and logs.name is None:
        remedy = "Choose one with `turbine=NAME`, or use `waketrack run`, which saves each turbine's"
        raise SettingsError(
            source, f"a correction is one turbine's, and there are {len(logs.turbines)}", remedy
        )
    notices = Notices(strict)
    with recorded_warnings() as warnings:
        forward = campaign_forward(settings, logs, notices, start, end)
    notices.tell(warnings)
    notices.finish()
    wake = None if result is None else _blocks_between(result, start, end)
    lost = notices.faulty_files()
    if wake is None and (settings.lidar.files or settings.planes.files):
        with TemporaryDirectory(prefix="waketrack-") as folder:
            output = Path(folder, "wake.nc")
            tracking = track_campaign(
                settings,
                output,
                start=start,
                end=end,
                workers=workers,
                scheduler=scheduler,
                strict=strict,
                progress=progress,
            )
            lost = {name: getattr(tracking, name) + files for name, files in lost.items()}
            wake = open_result(output, snapshots=False)
    layout = campaign_layout(settings, logs, wake)
    found: CampaignComparison | CampaignFarmComparison
    if is_farm(logs, wake) and not (settings.scada.turbine or correction):
        farm = compare_farm(logs.turbines, wake, settings, layout=layout, fast_logs=logs.raw_ends)
        found = CampaignFarmComparison(**dict(farm), **lost)
    else:
        found = CampaignComparison(**dict(_one(logs, wake, forward, layout, settings, source)), **lost)
        if correction and has_answer(found):
            write_correction(found.verdict.correction, correction, inputs)
    if figure:
        # Late, as matplotlib is slow to load.
        from waketrack.report.compare_figures import plot_comparison
        from waketrack.report.style import save_figure

        save_figure(plot_comparison(found), figure, inputs)
    return found


def logs_between(logs: Logs, start: Moment | None, end: Moment | None) -> Logs:
    """The tables from `start` up to `end`. InsufficientDataError if SCADA has no row then."""
    if not (start or end):
        return logs
    if start and end and parse_moment(start) >= parse_moment(end):
        raise SettingsError(None, f"the period from {start} to {end} is empty", "Give a start before the end")

    def cut(tables: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        kept = {}
        for name, table in tables.items():
            with suppress(InsufficientDataError):
                kept[name] = between(table.sortby("time"), start, end)
        return kept

    turbines = cut(logs.turbines)
    for name in [logs.name] if logs.name else [] if turbines else logs.turbines:
        # Its error says when the log does run.
        between(logs.turbines[name].sortby("time"), start, end)
    mast = None if logs.mast is None else cut({"mast": logs.mast}).get("mast")
    return replace(logs, turbines=turbines, raw_ends=cut(logs.raw_ends), mast=mast)


def campaign_forward(
    settings: Settings, logs: Logs, notices: Notices, start: Moment | None = None, end: Moment | None = None
) -> xr.Dataset | None:
    """The forward lidar's blocks, if there is one. Files of it that cannot be read go to `notices`."""
    if not settings.forward_lidar.files:
        return None
    if logs.name is None and logs.turbines:
        cause = f"the forward lidar is one turbine's, and the SCADA data are of {len(logs.turbines)}"
        raise SettingsError(None, cause, "Say which with turbine in [scada]")
    scada = None if logs.scada is None else logs.scada.assign_attrs(turbine=logs.name)
    layout = farm_layout(settings, logs.turbines)
    try:
        return forward_wind(
            settings, scada, layout, start=start, end=end, on_error=lambda error: notices.leave_out([error])
        )
    except InsufficientDataError as error:
        if not (settings.lidar.files or settings.planes.files):
            raise
        warn(str(error))
        return None


def _blocks_between(result: str | Path, start: Moment | None, end: Moment | None) -> xr.Dataset:
    wake = open_result(result, snapshots=False)
    first = wake.block.values.searchsorted(parse_moment(start)) if start else 0
    last = wake.block.values.searchsorted(parse_moment(end)) if end else wake.sizes["block"]
    if first >= last:
        span = " to ".join(np.datetime_as_string(wake.block.values[[0, -1]], "m"))
        raise InsufficientDataError(
            result, f"the period holds no blocks; they run from {span}", "Choose another"
        )
    return wake.isel(block=slice(first, last))


def is_farm(logs: Logs, wake: xr.Dataset | None) -> bool:
    """Whether the campaign is about several turbines."""
    if wake is None or "turbine" in wake.dims:
        return wake is not None or (logs.name is None and len(logs.turbines) > 1)
    if logs.name is None and logs.turbines:
        cause = f"the wake is one turbine's, and the SCADA data are of {len(logs.turbines)}"
        raise SettingsError(None, cause, "Say which with turbine in [scada]")
    return False


def campaign_layout(settings: Settings, logs: Logs, wake: xr.Dataset | None) -> xr.Dataset | None:
    """The layout under SCADA's names, where there are neighbours for it to place."""
    return farm_layout(settings, logs.turbines) if is_farm(logs, wake) or logs.neighbours else None


def has_answer(comparison: Comparison) -> bool:
    """Whether there is a slope or an offset. Without either, a saved correction would pass for a finding."""
    return bool(np.isfinite([comparison.slope, comparison.offset]).any())


def campaign_settings(
    given: Settings | str | Path | None, result: str | Path | None, overrides: Overrides
) -> Settings:
    """Those given, else those of the result, under the overrides."""
    if isinstance(given, str | Path):
        return load_settings(given, overrides)
    if given is None:
        if result is None:
            raise SettingsError(None, "there are neither settings nor a result", "Give one of them")
        given = result_settings(result)
    return settings_from(merge_settings(json.loads(given.model_dump_json()), overrides), result)


def _scans_still_there(settings: Settings) -> list[Path]:
    found = []
    for pattern in (*settings.lidar.files, *settings.forward_lidar.files, *settings.planes.files):
        with suppress(InputError):
            found += expand_files(pattern)
    return found


def _one(
    logs: Logs,
    wake: xr.Dataset | None,
    forward: xr.Dataset | None,
    layout: xr.Dataset | None,
    settings: Settings,
    source: str | Path | None,
) -> Comparison:
    assert logs.scada is not None and logs.name is not None
    if wake is not None and "turbine" in wake.dims:
        wake = turbine_wakes(wake, list(logs.turbines)).get(logs.name)
    comparison = compare_vane(
        logs.scada,
        wake,
        logs.mast,
        settings,
        fast_log=logs.fast,
        neighbours=logs.neighbours,
        layout=layout,
        forward=forward,
    )
    if not comparison.estimates:
        likeliest = "Offset from power" if wake is None else "Vane against wake"
        likeliest = likeliest if forward is None else "Vane against forward lidar"
        first = next(each for each in comparison.skipped if each.analysis == likeliest)
        cause = f"nothing gives an estimate of the vane. {first.analysis}: {first.reason}"
        remedy = "Check the clocks and the [filters]; `waketrack run` lists what each analysis would need"
        raise InsufficientDataError(source, cause, remedy)
    return comparison
