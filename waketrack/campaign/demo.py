"""The whole chain on a simulated turbine or farm with faulty vanes, with the truth beside the findings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.campaign.align import align_lidar
from waketrack.campaign.run import RunSummary, analyse_campaign, write_run
from waketrack.compare import Comparison
from waketrack.core.result import Result
from waketrack.io.lidar import read_scans
from waketrack.io.netcdf import open_netcdf
from waketrack.io.paths import atomic_output, expand_files
from waketrack.lidar import clean_scans
from waketrack.report.compare_figures import plot_overview
from waketrack.report.findings import Check
from waketrack.report.ground_figures import plot_ground_overview
from waketrack.report.style import save_figure
from waketrack.simulate import Scenario, write_campaign
from waketrack.simulate.ground import GroundScenario, write_ground_campaign
from waketrack.stats.uncertainty import interval

# --- One ground lidar that checks the vanes of four turbines

FARM_SCENARIO = GroundScenario(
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
    scenario = FARM_SCENARIO.model_copy(update={"seed": seed})
    written = write_ground_campaign(scenario, folder / "data", overwrite=True)
    toml = Path(written.settings_file)
    alignment = align_lidar(toml)
    lines = ["[lidar]", *alignment.settings_lines, f"north_uncertainty = {_SURVEY_ERROR}"]
    with atomic_output(toml) as temporary:
        temporary.write_text(toml.read_text("utf-8").replace("[lidar]", "\n".join(lines)), "utf-8")
    summary, contents = analyse_campaign(toml, folder, progress, "Farm demo on simulated data", workers=1)
    assert summary.farm and contents.wake is not None

    north = alignment.azimuth_offset
    found = [
        ("Lidar's north", north, interval(north, alignment.azimuth_offset_error), scenario.azimuth_offset)
    ]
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
    summary = write_run(summary, replace(contents, checks=checks))
    lidar = contents.settings.lidar
    first = clean_scans(read_scans(expand_files(lidar.files)[0], lidar), lidar)
    save_figure(plot_ground_overview(contents.wake.isel(block=0), first, lidar, alignment), figure)
    return summary, checks, written.settings_file


# --- One turbine with a lidar on its nacelle

__all__ = ["DemoSummary", "run_demo"]

SCENARIO = Scenario(
    blocks=48,
    scan_width=32.0,
    beams=(11, 11),
    snapshot_seconds=15.0,
    yaw_dead_band=10.0,
    wind_drift=5.0,
    scada_interval=10,
    vane_slope=0.8,
    vane_offset=-4.0,
    vane_block_noise=0.3,
    mounting_error=0.3,
    foggy_blocks=(30, 31),
    stopped_blocks=(13,),
)
"""Eight hours under a dead-band controller, with some fog and a stop. The lidar is a little askew."""


class DemoSummary(Result):
    """What the demo found, and what was true."""

    report: str
    """The HTML page."""
    figure: str
    """A snapshot with its fit, the binned paths, and the vane against the wake; for the farm, its echoes
    and wakes."""
    settings_file: str
    """Of the simulated campaign, for trying the other commands."""
    checks: list[Check]
    """Each finding beside its true value."""
    run: RunSummary
    """As `run` gives it."""


def run_demo(
    folder: str | Path = "waketrack-demo", *, seed: int = 0, progress: bool = False, farm: bool = False
) -> DemoSummary:
    """Simulate a campaign with a faulty vane, find the fault, and write the report with the truth beside it.

    Parameters
    ----------
    folder : str or Path, default "waketrack-demo"
        Gets the report and demo.png. The campaign goes into its folder data, replacing an earlier one.
    seed : int, default 0
        Seed of the simulated wind and noise.
    progress : bool, default False
        Show progress on stderr.
    farm : bool, default False
        Instead of one turbine with a lidar on its nacelle, four turbines and a lidar on the ground,
        which is first aligned by the towers' echoes.

    Returns
    -------
    DemoSummary
        Where the files are, each finding beside its true value, and the summary of `run_campaign`.

    Examples
    --------
    >>> run_demo("demo", farm=True).report  # doctest: +SKIP
    'demo/report.html'
    """
    folder = Path(folder).expanduser()
    figure = folder / "demo.png"
    summary, checks, settings_file = (farm_demo if farm else _turbine_demo)(folder, figure, seed, progress)
    return DemoSummary(
        report=summary.report, figure=str(figure), settings_file=settings_file, checks=checks, run=summary
    )


def _turbine_demo(
    folder: Path, figure: Path, seed: int, progress: bool
) -> tuple[RunSummary, list[Check], str]:
    written = write_campaign(SCENARIO.model_copy(update={"seed": seed}), folder / "data", overwrite=True)
    # More processes would each compile the solver, and that is most of the first run's time.
    summary, contents = analyse_campaign(
        written.settings_file, folder, progress, "Demo on simulated data", workers=1
    )
    comparison = summary.comparison
    assert comparison and contents.wake is not None
    with open_netcdf(written.truth_file) as truth:
        checks = _checks(comparison, contents.wake, truth.load())
    summary = write_run(summary, replace(contents, checks=checks))
    save_figure(plot_overview(comparison, contents.snapshots[0]), figure)
    return summary, checks, written.settings_file


def _checks(comparison: Comparison, wake: xr.Dataset, truth: xr.Dataset) -> list[Check]:
    found, true = xr.align(wake.misalignment.dropna("block"), truth.misalignment)
    angles = [
        (f"Misalignment, {name} block", float(found[index]), float(true[index]))
        for name, index in (("lowest", np.argmin(true.values)), ("highest", np.argmax(true.values)))
    ]
    return [
        Check(
            quantity="Vane slope",
            unit="",
            found=comparison.slope,
            interval=comparison.slope_interval,
            true=truth.attrs["vane_slope"],
        ),
        Check(
            quantity="Vane offset",
            unit="°",
            found=comparison.offset,
            interval=comparison.offset_interval,
            true=truth.attrs["vane_offset"],
        ),
        *(
            Check(quantity=name, unit="°", found=value, interval=None, true=actual)
            for name, value, actual in [
                ("Misalignment, mean", float(found.mean()), float(true.mean())),
                *angles,
            ]
        ),
    ]
