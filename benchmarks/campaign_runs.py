"""What the campaign benchmarks share: simulated campaigns on disk, and measured runs of the command.

Everything heavy happens in child processes, which on Linux would inherit this one's peak memory.
"""

import argparse
import compileall
import importlib.util
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

BLOCKS_PER_DAY = 144
_SIMULATE = (
    "import json, sys; from waketrack.simulate import Scenario, write_campaign; "
    "write_campaign(Scenario(**json.loads(sys.argv[1])), sys.argv[2], overwrite=True)"
)


@dataclass
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    """Peak resident memory of the largest process."""
    printed: str

    @property
    def summary(self):
        return json.loads(self.printed)

    def __str__(self):
        return f"{self.seconds:.2f} s ({self.cpu_seconds:.2f} s of CPU), {self.megabytes:.0f} MB"

    def over(self, other):
        wall, cpu = self.seconds / other.seconds, self.cpu_seconds / other.cpu_seconds
        return f"{wall:.2f} times ({cpu:.2f} in CPU time)"


def parser_for(description, size, default):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(size, type=float, nargs="?", default=default, help=f"default: {default}")
    parser.add_argument("--folder", type=Path, help="keep the simulated files here, and use them again")
    return parser


@contextmanager
def working_folder(folder):
    with tempfile.TemporaryDirectory() as temporary:
        (folder := folder or Path(temporary)).mkdir(parents=True, exist_ok=True)
        yield folder


def simulated(folder, **scenario):
    """The campaign.toml of this scenario, simulated unless it is there."""
    toml = folder / "_".join(f"{key}-{value}" for key, value in scenario.items()) / "campaign.toml"
    if not toml.exists():
        subprocess.run([sys.executable, "-c", _SIMULATE, json.dumps(scenario), toml.parent], check=True)
    return toml


def instrument_folder(folder, instrument, blocks):
    """The campaign.toml of a Halo's or a WindCube's folder, simulated unless it is there."""
    toml = folder / f"{instrument}-{blocks}" / "campaign.toml"
    if not toml.exists():
        script = Path(__file__).with_name("campaign_folders.py")
        subprocess.run([sys.executable, script, instrument, str(blocks), toml.parent], check=True)
    return toml


def apart(function, *arguments):
    """Call a function in a process of its own."""
    process = multiprocessing.Process(target=function, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(f"{function.__name__} failed")


def campaign_of(folder, days):
    """The campaign.toml of one simulated day, repeated under each date: far quicker than simulating all."""
    day, toml = simulated(folder, blocks=BLOCKS_PER_DAY), folder / f"days-{days}" / "campaign.toml"
    if not toml.exists():
        apart(_repeat, day.parent, toml.parent, days)
        shutil.copy(day, toml)
    return toml


def _repeat(source, target, days):
    import netCDF4
    import pandas as pd

    (target / "scans").mkdir(parents=True, exist_ok=True)
    for day in range(days):
        for path in source.glob("scans/*.nc"):
            with netCDF4.Dataset(shutil.copy(path, target / "scans" / f"{path.stem}_{day}.nc"), "a") as file:
                file["time"][:] += day * 86400
    for name in ("mast.csv", "scada.csv"):
        table = pd.read_csv(source / name, index_col=0, parse_dates=True)
        pd.concat(table.shift(day, freq="D") for day in range(days)).to_csv(target / name)


def python(*arguments, exit_code=0):
    """Run Python in a new process, from its start to its exit."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        stdout.seek(0), stderr.seek(0)
        if process.returncode != exit_code:
            sys.exit(f"{arguments} ended with {process.returncode}\n{stderr.read()}")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak / 1e6, stdout.read())


def track(*arguments, output, resume=False):
    """Run `waketrack track`."""
    if not resume:
        output.with_name(f".{output.name}.chunks").unlink(missing_ok=True)
    return python("-W", "ignore", "-m", "waketrack", "track", *arguments, "-o", output, "--json")


def say_what_is_installed():
    """xarray and pandas import these wherever they are, which adds a second to both sides of a ratio."""
    found = [name for name in ("dask", "pyarrow") if importlib.util.find_spec(name)]
    print(f"installed beside xarray: {', '.join(found)}" if found else "a plain install: no dask, no pyarrow")


def quickest(calls, rounds):
    """The quickest run of each call, by name. They take turns, as a shared machine's speed drifts."""
    runs = [{name: call() for name, call in calls.items()} for _ in range(rounds)]
    best = {name: min((each[name] for each in runs), key=lambda run: run.seconds) for name in calls}
    print("\n".join(f"{name}: {run}" for name, run in best.items()), flush=True)
    return best


def warm_up(folder, methods=("joint",)):
    """Compile the methods, and the Python source as pip does. Returns the campaign.toml of one block."""
    compileall.compile_dir(Path(importlib.util.find_spec("waketrack").origin).parent, quiet=2)
    say_what_is_installed()
    toml = simulated(folder, blocks=1)
    for method in methods:
        track(toml, "--method", method, output=folder / "wake.nc")
    return toml
