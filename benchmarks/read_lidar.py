"""CPU time of reading lidar files against the usual library's, and the memory that `convert` takes.

Usage: python -m benchmarks.read_lidar
The files are made up, in the formats that the tests write. The quickest of five readings counts.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tests.io.lidar.writers import TEXT_WRITERS, small_scans, write_windcube
from waketrack.io.lidar import read_scan_file, write_scans

# These only split the text into cells; they neither find the rays nor check them.
PANDAS = {
    "halo": {"sep": r"\s+", "skiprows": 11, "names": range(5)},
    "galion": {"sep": "\t", "skiprows": 2},
    "windscanner": {"sep": ";", "header": None},
    "csv": {},
}
CONVERT = """
import re, sys, time
from pathlib import Path
from waketrack.intake.convert import convert_scans
start = time.process_time()
convert_scans(sys.argv[2:], sys.argv[1])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
print(f"{time.process_time() - start:.1f} s, {peak / 1024:.0f} MB")
"""


def noisy_scans(rays, gates):
    scans, random = small_scans(rays, gates), np.random.default_rng(0)
    scans.radial_velocity.values = random.normal(8, 2, (rays, gates)).round(2)
    scans.cnr.values = random.normal(-15, 3, (rays, gates)).round(2)
    return scans


def seconds(work):
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def reading(folder):
    scans, peers = noisy_scans(2000, 150), {}
    for name, write in TEXT_WRITERS.items():
        (folder / name).write_text(write(scans))
        peers[name] = partial(pd.read_csv, folder / name, **PANDAS[name])
    write_windcube(folder / "windcube", [scans])
    peers["windcube"] = partial(xr.load_datatree, folder / "windcube", engine="netcdf4", decode_times=False)
    write_scans(scans, folder / "converted")
    peers["converted"] = partial(xr.load_dataset, folder / "converted", engine="netcdf4")
    for name, peer in peers.items():
        own = seconds(partial(read_scan_file, folder / name))
        print(
            f"{name}: {own / scans.cnr.size * 1e9:.0f} ns a gate, {own / seconds(peer):.2f} of the library's"
        )


def converting(folder):
    scans, paths = noisy_scans(1000, 1000), [folder / f"{number}.nc" for number in range(100)]
    for number, path in enumerate(paths):
        write_windcube(path, [scans.assign_coords(time=scans.time + np.timedelta64(15 * number, "m"))])
    for count in (10, 100):
        command = [sys.executable, "-c", CONVERT, folder / "all.nc", *paths[:count]]
        print(f"convert, {count} million gates:", subprocess.check_output(command, text=True).strip())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        reading(Path(temporary))
        converting(Path(temporary))
