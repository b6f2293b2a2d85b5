"""From a campaign's files to the comparison of its vane with everything else."""

from pathlib import Path
from tempfile import TemporaryDirectory

from waketrack.campaign.compare_logs import read_logs
from waketrack.campaign.track import track_campaign
from waketrack.compare import Comparison, compare_vane
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.settings import Settings
from waketrack.execution.notices import UnreadableFile
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings

__all__ = ["CampaignComparison", "compare_campaign"]


class CampaignComparison(Comparison):
    """A comparison of files."""

    unreadable_files: list[UnreadableFile]
    """Scan or plane files that tracking left out."""


def compare_campaign(
    settings: Settings | str | Path,
    result: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    progress: bool = False,
) -> CampaignComparison:
    """`compare_vane` on the files that `settings`, or the campaign.toml at that path, name.

    With the `result` file of an earlier tracking the scans are not read. Otherwise they are tracked as
    by `track_campaign`, and nothing is kept. Raises InsufficientDataError if no source has an estimate.
    """
    source = None if isinstance(settings, Settings) else settings
    settings = settings if isinstance(settings, Settings) else load_settings(settings)
    logs = read_logs(settings, progress) if settings.scada.files else None
    if logs is None or logs.scada is None:
        remedy = 'Add files = ["scada.csv"] under [scada], or give --scada'
        raise SettingsError(source, "no SCADA files are named, so there is no vane to compare", remedy)
    wake, unreadable = None if result is None else open_result(result, snapshots=False), []
    if wake is None and (settings.lidar.files or settings.planes.files):
        with TemporaryDirectory(prefix="waketrack-") as folder:
            output = Path(folder, "wake.nc")
            unreadable = track_campaign(
                settings, output, workers=workers, scheduler=scheduler, strict=strict, progress=progress
            ).unreadable_files
            wake = open_result(output, snapshots=False)
    comparison = compare_vane(logs.scada, wake, logs.mast, settings, fast_log=logs.fast)
    if not comparison.estimates:
        first = comparison.skipped[0]
        cause = f"nothing gives an estimate of the vane. {first.analysis}: {first.reason}"
        remedy = "Check the clocks and the [filters]; `waketrack run` lists what each analysis would need"
        raise InsufficientDataError(source, cause, remedy)
    return CampaignComparison(**dict(comparison), unreadable_files=unreadable)
