"""Blocks in which the nacelle turns: how many are lost on real logs, and how well the others are tracked.

The logs' headings and smoothed wind directions steer the simulator, so the manoeuvres are real and the wake
is simulated. Run: python benchmarks/turning.py
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter1d

from waketrack import track_scans
from waketrack.core.flags import BlockStatus
from waketrack.io.lidar.model import to_dataset
from waketrack.scada.resample import resample_means
from waketrack.simulate import Scenario
from waketrack.simulate.campaign import campaign_settings
from waketrack.simulate.flow import COURSE_SECONDS, Course, block_conditions, block_flow
from waketrack.simulate.scanner import build_scanner, scan_block
from waketrack.wake.operation import STEADY

LOGS = Path(__file__).resolve().parents[2] / "shared/data/scada"
SCANS = {
    "sector": Scenario(
        pattern="ppi",
        beams=(31, 1),
        scan_width=30,
        gates=24,
        snapshot_seconds=12,
        stations=(1, 1.5, 2, 2.5, 3),
    ),
    "7 x 7": Scenario(),
}
# The simulator adds the gusts; the vane's own are smoothed away over this many seconds.
SMOOTHING = 60


def real_logs():
    """Each log's name, seconds, heading and wind direction."""
    table = pd.read_csv(LOGS / "mm82_1hz.csv.gz")
    yield "mm82_1hz", table.time, table["nacelle position logs"], table.wind_direction
    table = pd.read_parquet(LOGS / "engie_2s.parquet")
    time = pd.to_datetime(table.datetime)
    wind = np.degrees(np.arctan2(table.sin_wind_dir, table.cos_wind_dir))
    yield (
        "engie_2s",
        (time - time[0].floor("10min")).dt.total_seconds(),
        table["cor. nacelle direction"],
        wind,
    )


def turning_courses(seconds, heading, wind):
    """The course of each whole block in which the nacelle turns."""
    heading = np.unwrap(heading, period=360)
    wind = heading + (wind - heading + 180) % 360 - 180
    wind = gaussian_filter1d(wind, SMOOTHING / np.median(np.diff(seconds)))
    for start in np.arange(1200, seconds.max() - 600, 600):
        course = Course(*(np.interp(start + COURSE_SECONDS, seconds, each) for each in (wind, heading)))
        if np.ptp(course.heading[COURSE_SECONDS >= 0]) > STEADY:
            yield course


def track(scenario, courses, interval):
    """Each block's status, error and stated error, with a log of means over `interval` seconds."""
    scenario = scenario.model_copy(update={"blocks": len(courses)})
    scanner, rows = build_scanner(scenario), []
    for conditions, course in zip(block_conditions(scenario), courses, strict=True):
        flow = block_flow(scenario, replace(conditions, course=course))
        log = xr.Dataset(
            {"nacelle_position": ("time", course.heading % 360)}, {"time": conditions.clock(COURSE_SECONDS)}
        )
        scans = to_dataset(scan_block(scenario, scanner, flow))
        end = conditions.start + np.timedelta64(10, "m")
        result = track_scans(
            scans,
            campaign_settings(scenario),
            None,
            resample_means(log, interval),
            start=conditions.start,
            end=end,
        )
        error = result.misalignment.item() - flow.mean_misalignment()
        rows.append((result.block_status.item(), error, result.misalignment_error.item()))
    return np.transpose(rows)


def main():
    warnings.simplefilter("ignore")
    print("| log | scan | rows, s | turning | not followed | failed | rmse | error / stated | 3 sigma off |")
    for name, *log in real_logs():
        courses = list(turning_courses(*map(np.asarray, log)))
        for scan, interval in (("sector", 1), ("sector", 60), ("7 x 7", 1)):
            status, error, stated = track(SCANS[scan], courses, interval)
            coarse = np.sum(status == BlockStatus.NACELLE_MOVED)
            rms, ratio = (np.sqrt(np.nanmean(each**2)) for each in (error, error / stated))
            wrong = np.sum(np.abs(error) > np.maximum(3 * stated, 1))
            counts = f"{len(courses)} | {coarse} | {np.isnan(error).sum() - coarse}"
            print(f"| {name} | {scan} | {interval} | {counts} | {rms:.2f} | {ratio:.2f} | {wrong} |")


if __name__ == "__main__":
    main()
