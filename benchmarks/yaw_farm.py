"""La Haute Borne: time against pandas, and results beside OpenOA's. python benchmarks/yaw_farm.py"""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from waketrack.cli.main import main

FILE = Path(__file__).resolve().parents[2] / "shared/data/scada/la-haute-borne-data-2014-2015.csv.gz"
PANDAS = "import sys, pandas as pd; pd.to_datetime(pd.read_csv(sys.argv[1])['Date_time'], utc=True)"
LIKE_OPENOA = (
    "--method binned --speeds 4 10 --rated-power 2050 --filter max_pitch=0.5 --filter min_temperature=-15 "
    "--filter max_vane=45 --filter correct_density=false"
)
REPEATS = 3


def run(*arguments):
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main(["yaw", arguments[0], str(FILE), "--json", *arguments[1:]])
    return json.loads(printed.getvalue())["turbines"]


def inside(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def whole_process(*arguments):
    start = sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments, FILE], capture_output=True, check=True)
    return sum(os.times()[2:4]) - start


def speed():
    print("command | CPU time over pandas', as whole processes | without start-up")
    for command in ("static", "optimum", "monitor"):
        times = [
            (
                whole_process("-m", "waketrack", "yaw", command),
                whole_process("-c", PANDAS),
                inside(lambda name=command: run(name)),
                inside(lambda: pd.to_datetime(pd.read_csv(FILE)["Date_time"], utc=True)),
            )
            for _ in range(REPEATS)
        ]
        ours, theirs, ours_inside, theirs_inside = map(min, zip(*times, strict=True))
        print(
            f"{command} | {ours:.2f} s / {theirs:.2f} s = {ours / theirs:.1f}",
            f"| {ours_inside / theirs_inside:.1f}",
        )


def results():
    print("\nsettings | minus the mean misalignment (exponent), by turbine")
    for flags in (LIKE_OPENOA, "--method binned --speeds 4 10", "", "--end 2014-10-01", "--start 2014-12-01"):
        found = run("static", *flags.split())
        angles = {name: one["mean_misalignment"] for name, one in found.items()}
        cells = [
            f"{name} {'none' if angle is None else round(-angle, 2)} ({found[name]['exponent']:.1f})"
            for name, angle in angles.items()
        ]
        print(flags or "default", *cells, sep=" | ")


if __name__ == "__main__":
    speed()
    results()
