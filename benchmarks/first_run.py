"""What the first run after an install costs: a small campaign without any compiled code on disk, and again.

The solver is compiled in a second process, so with a core to spare the wait is about the longer of the two
processor times. Run: python benchmarks/first_run.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from waketrack.simulate import Scenario, write_campaign

TRACK = """
import os, sys, waketrack
waketrack.track_campaign(sys.argv[1], sys.argv[2], workers=int(sys.argv[3]))
times = os.times()
print(times.user + times.system, times.children_user + times.children_system)
"""


def main():
    print("| run | workers | this process, CPU s | second process, CPU s | wall, s |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = write_campaign(Scenario(blocks=2), folder).settings_file
        for run, workers in (("first", 1), ("first", 2), ("later", 2)):
            environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / f"cache{workers}")}
            command = [sys.executable, "-c", TRACK, settings, folder / f"{run}{workers}.nc", str(workers)]
            began = time.perf_counter()
            own, other = map(float, subprocess.check_output(command, env=environment).split())
            print(f"| {run} | {workers} | {own:.1f} | {other:.1f} | {time.perf_counter() - began:.1f} |")


if __name__ == "__main__":
    main()
