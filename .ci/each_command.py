"""Run the demos and one call of each command as processes, with the waketrack installed beside this Python.

A deprecation warning that one of waketrack's own calls causes is an error, in workers too.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main

from waketrack.cli.main import app
from waketrack.simulate import simulate_farm, simulate_scada_log

STRICT = r"""
import warnings
for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
    warnings.filterwarnings("error", category=category, module=r"waketrack(\.|$)")
"""
CALLS = """
demo demo
demo farm-demo --farm
simulate made --blocks 8
inspect made/scans made/scada.csv
init made/scans made/scada.csv --diameter 116 -o drafted.toml
convert made/scans -o scans.nc
track made/campaign.toml -o wake.nc
compare made/campaign.toml --figure compare.png
run made/campaign.toml -o results
wake wake.nc -o statistics
view wake.nc --figure block.png
align farm-demo/data/campaign.toml --figure align.png
vane transfer demo/data/campaign.toml --figure transfer.png -o correction.json
vane correct made/scada.csv --correction correction.json -o corrected.csv
vane replay fast.csv --slope 0.8 -o replayed.csv
vane steps replayed.csv --figure steps.png
vane toggle log.csv --first-on 2024-01-01 --figure toggle.png
yaw static log.csv --figure static.png
yaw optimum log.csv --figure optimum.png
yaw anemometer log.csv --free-wind free
yaw monitor farm.csv --figure monitor.png
yaw north farm.csv --figure north.png
yaw forecast log.csv --end 2024-01-05
"""


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name} ") if hasattr(command, "commands") else [prefix + name]


def write_logs(folder):
    log = simulate_scada_log(30, offset=5).to_dataframe()
    log.assign(free=log.wind_speed * 1.02).round(2).to_csv(folder / "log.csv")
    time = pd.date_range("2024-01-01", periods=86_400, freq="s", name="time")
    gusts = pd.Series(np.random.default_rng(0).normal(0, 100, len(time)), time).ewm(span=200).mean()
    pd.DataFrame({"vane": gusts, "nacelle_position": 270.0}).round(2).to_csv(folder / "fast.csv")
    for number, (name, log) in enumerate(simulate_farm(3, days=60).logs.items()):
        log.to_dataframe().assign(turbine=name).to_csv(folder / "farm.csv", mode="a", header=not number)


def main():
    calls = CALLS.strip().splitlines()
    for name in commands(typer.main.get_command(app)):
        assert any(call.startswith(f"{name} ") for call in calls), f"add a call of `{name}`"
    failed = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sitecustomize.py").write_text(STRICT)
        write_logs(folder)
        program, environment = Path(sys.executable).with_name("waketrack"), os.environ | {"PYTHONPATH": name}
        for call in calls:
            done = subprocess.run(
                [program, *call.split()], cwd=folder, env=environment, capture_output=True, text=True
            )
            # scipy's solver would stand in for one that no longer compiles, and hide that.
            good = not done.returncode and "could not be compiled" not in done.stderr
            print("ok    " if good else "FAILED", "waketrack", call, flush=True)
            if not good:
                print(done.stdout[-500:], done.stderr[-3000:], sep="\n", flush=True)
                failed.append(call)
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
