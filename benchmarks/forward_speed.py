"""CPU time and memory for a forward lidar's 1 Hz beams, against pandas' read of the same files.

python -m benchmarks.forward_speed [--days 30] [--hours-per-file 24] [--wide]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from waketrack import Settings, forward_wind

BEAMS = {"0": (-15, 5), "1": (15, 5), "2": (-15, -5), "3": (15, -5)}
RANGES = np.array([50, 80, 120, 160, 200, 240, 280, 320, 360, 400])


def write_files(folder, days, hours_per_file, wide):
    """In a Wind Iris's layout, or with a column for each range. One day's text serves for all days."""
    random, second = np.random.default_rng(0), np.arange(86400)
    rays = pd.DataFrame({"Timestamp": pd.to_datetime(second, unit="s").strftime("DAYT%H:%M:%S.503+00:00")})
    rays["LOS index"] = second % 4
    speed, cnr = (random.normal(mean, 0.7, (second.size, RANGES.size)).round(2) for mean in (8, -15))
    if wide:
        rays[[f"RWS {each}m" for each in RANGES]], rays[[f"CNR {each}m" for each in RANGES]] = speed, cnr
    else:
        rays = rays.merge(pd.DataFrame({"Distance": RANGES * 1.0}), how="cross")
        rays = rays.assign(RWS=speed.ravel(), DRWS=1.13, CNR=cnr.ravel(), Tilt=0.59, Roll=0.24)
        rays = rays.assign(**{"RWS Status": 1, "Overrun Status": 1})
    rows = round(len(rays) * min(hours_per_file, 24) / 24)
    texts = [
        rays[at : at + rows].to_csv(sep=";", index=False, header=False) for at in range(0, len(rays), rows)
    ]
    for day in range(days):
        for part, text in enumerate(texts):
            path = Path(
                folder, f"{int((day * len(texts) + part) * min(hours_per_file, 24) // hours_per_file):05}.csv"
            )
            header = "" if path.exists() else ";".join(rays) + "\n"
            with path.open("a") as file:
                file.write(header + text.replace("DAY", str(np.datetime64("2025-03-01") + day)))


def measured(folder):
    def fit(files):
        lidar = {"files": files, "beams": BEAMS}
        return forward_wind(Settings(turbine={"rotor_diameter": 120}, forward_lidar=lidar))

    first = min(Path(folder).iterdir())
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as small, first.open() as file:
        small.writelines(file.readlines(100_000))
        small.flush()
        fit([small.name])  # loads the compiled filters
    start = time.process_time()
    blocks = int(fit([folder]).misalignment.count())
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, blocks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--hours-per-file", type=float, default=24)
    parser.add_argument("--wide", action="store_true", help="a row for each ray, and not for each gate")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        fresh.submit(int).result()  # started now, so that it inherits no peak of memory
        write_files(folder, options.days, options.hours_per_file, options.wide)
        ours, peak, blocks = fresh.submit(measured, folder).result()
        start = time.process_time()
        for path in Path(folder).iterdir():
            for _ in pd.read_csv(path, sep=";", chunksize=1_000_000):
                pass
        theirs = time.process_time() - start
    print(
        f"{blocks} blocks in {ours:.1f} CPU-s, {peak:.0f} MB; pandas {theirs:.1f}; ratio {ours / theirs:.2f}"
    )


if __name__ == "__main__":
    main()
