"""The demo of one ground lidar that checks the vanes of four simulated turbines."""

from dataclasses import replace
from pathlib import Path

from waketrack.campaign.align import align_lidar
from waketrack.campaign.run import RunSummary, analyse_campaign, write_run
from waketrack.io.atomic import atomic_output
from waketrack.io.lidar import read_scans
from waketrack.io.paths import expand_files
from waketrack.lidar import clean_scans
from waketrack.report.contents import Check
from waketrack.report.ground_figures import plot_ground_overview
from waketrack.report.style import save_figure
from waketrack.simulate.ground import write_ground_campaign
from waketrack.simulate.ground_scenario import GroundScenario

SCENARIO = GroundScenario(
    blocks=48,
    vane_offsets={"T2": 6.0, "T3": -4.0},
    heading_errors={"T1": 0.4, "T2": -0.3, "T3": 0.2, "T4": -0.5},
    stopped={"T1": (20, 21)},
    azimuth_offset=-3.0,
)
"""Eight hours. Two vanes are off, the lidar stands 3 degrees from north, and the headings were surveyed."""

_SURVEY_ERROR = 0.5


def farm_demo(folder: Path, figure: Path, seed: int, progress: bool) -> tuple[RunSummary, list[Check], str]:
    """Simulate, align and run. Returns the summary, the findings beside the truth, and the settings file."""
    scenario = SCENARIO.model_copy(update={"seed": seed})
    written = write_ground_campaign(scenario, folder / "data", overwrite=True)
    toml = Path(written.settings_file)
    alignment = align_lidar(toml)
    lines = ["[lidar]", *alignment.settings_lines, f"north_uncertainty = {_SURVEY_ERROR}"]
    with atomic_output(toml) as temporary:
        temporary.write_text(toml.read_text("utf-8").replace("[lidar]", "\n".join(lines)), "utf-8")
    summary, contents = analyse_campaign(toml, folder, progress, workers=1)
    assert summary.farm and contents.wake is not None

    offset, margin = alignment.azimuth_offset, 1.96 * alignment.azimuth_offset_error
    found = [("Lidar's north", offset, (offset - margin, offset + margin), scenario.azimuth_offset)]
    found += [
        (
            f"Vane offset, {each.turbine}",
            each.offset,
            each.offset_interval,
            scenario.vane_offsets.get(each.turbine, 0.0),
        )
        for each in sorted(summary.farm.ranking, key=lambda each: each.turbine)
    ]
    checks = [
        Check(quantity=name, unit="°", found=value, interval=ends, true=true)
        for name, value, ends, true in found
    ]
    summary = write_run(summary, replace(contents, title="Farm demo on simulated data", checks=checks))
    lidar = contents.settings.lidar
    first = clean_scans(read_scans(expand_files(lidar.files)[0], lidar), lidar)
    save_figure(plot_ground_overview(contents.wake.isel(block=0), first, lidar, alignment), figure)
    return summary, checks, written.settings_file
