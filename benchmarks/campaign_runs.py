"""What the campaign benchmarks share: simulated campaigns on disk, and measured runs of the command.

Everything heavy happens in child processes, which on Linux would inherit this one's peak memory.
"""

import argparse
import json
import os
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
    summary: dict

    def __str__(self):
        return (
            f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU), {self.megabytes:.0f} MB; "
            + "{snapshots:,} snapshots, {chunks} chunks, {chunks_reused} reused".format(**self.summary)
        )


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


def track(*arguments, output, resume=False):
    """Run `waketrack track` in a new process, from its start to its exit."""
    if not resume:
        output.with_name(f".{output.name}.chunks").unlink(missing_ok=True)
    command = [sys.executable, "-W", "ignore", "-m", "waketrack", "track", *map(str, arguments)]
    with tempfile.TemporaryFile() as stdout, tempfile.TemporaryFile("w+") as stderr:
        began = time.perf_counter()
        process = subprocess.Popen([*command, "-o", output, "--json"], stdout=stdout, stderr=stderr)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        stdout.seek(0), stderr.seek(0)
        if process.returncode:
            sys.exit(stderr.read())
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, usage.ru_utime + usage.ru_stime, peak / 1e6, json.load(stdout))


def warm_up(folder):
    """Compile both methods, and return the run of a single block: what starting the command costs."""
    toml = simulated(folder, blocks=1)
    runs = [
        track(toml, "--method", each, output=folder / "wake.nc") for each in ("joint", *["published"] * 2)
    ]
    return runs[-1]
