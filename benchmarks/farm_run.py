"""A farm's ten-minute log from file to farm page, against pandas' read of that file.

python benchmarks/farm_run.py [TURBINES ...] [--days 730] [--folder DIR]

Each is a process of its own, timed by its CPU time. The simulated faults are then held against the findings.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PANDAS = "import sys, pandas as pd; pd.read_csv(sys.argv[1], parse_dates=['time'])"
SETTINGS = '[turbine]\nrotor_diameter = 90\n[farm]\nlayout = "layout.csv"\n[scada]\nfiles = ["scada.csv"]\n'


def simulate(count, days, folder):
    """Every turbine has some offset and north error. One in ten slips, and one in ten has a north step."""
    import numpy as np
    import pyarrow.csv

    from waketrack.simulate import TurbineFaults, simulate_farm

    random = np.random.default_rng(count)

    def step(happens):
        return [(days * random.uniform(0.2, 0.7), random.choice([-1, 1]) * random.uniform(6, 12))] * happens

    faults = {
        f"T{number + 1}": TurbineFaults(
            random.normal(0, 3), step(number % 10 == 1), random.normal(0, 8), step(number % 10 == 2)
        )
        for number in range(count)
    }
    farm = simulate_farm(count, days, faults)
    folder.mkdir(parents=True, exist_ok=True)
    farm.layout[["east", "north"]].to_dataframe().round(1).to_csv(folder / "layout.csv")
    time = farm.truth.time.values.astype("datetime64[s]")
    with (folder / "scada.csv").open("wb") as file:
        for name, log in farm.logs.items():
            columns = {str(key): values.values.round(2) for key, values in log.items()}
            table = pyarrow.table({"time": time, "turbine": [name] * time.size} | columns)
            # pandas would take ten times as long to write it.
            pyarrow.csv.write_csv(
                table, file, pyarrow.csv.WriteOptions(include_header=not file.tell(), quoting_style="none")
            )
    truth = {
        name: [each.offset + sum(size for _, size in each.slips), len(each.slips)]
        for name, each in faults.items()
    }
    (folder / "truth.json").write_text(json.dumps(truth))
    (folder / "campaign.toml").write_text(SETTINGS)


def measure(*arguments):
    """CPU seconds and peak GB of a Python process."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            output.seek(0)
            sys.exit(output.read())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def accuracy(folder):
    truth = json.loads((folder / "truth.json").read_text())
    farm = json.loads((folder / "results/summary.json").read_text())["farm"]
    known = [(rank, truth[rank["turbine"]][0]) for rank in farm["ranking"] if rank["offset"] is not None]
    rms = (sum((rank["offset"] - true) ** 2 for rank, true in known) / max(len(known), 1)) ** 0.5
    covered = sum(rank["offset_interval"][0] <= true <= rank["offset_interval"][1] for rank, true in known)
    slips = [(len(each["changes"]), truth[name][1]) for name, each in farm["monitoring"].items()]
    return (
        f"{len(known)} offsets, {rms:.2f} deg rms, {covered} covered; "
        f"{sum(map(min, slips))} of {sum(true for _, true in slips)} slips found, "
        f"{sum(max(found - true, 0) for found, true in slips)} false"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("turbines", type=int, nargs="*", default=[25, 50, 100])
    parser.add_argument("--days", type=float, default=730)
    parser.add_argument("--folder", type=Path, help="keep the simulated files here, and use them again")
    parser.add_argument("--simulate", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.simulate:
        return simulate(given.turbines[0], given.days, given.folder)
    print("turbines | pandas | run | ratio | per turbine | peak memory | findings")
    for count in given.turbines:
        with tempfile.TemporaryDirectory() as temporary:
            folder = (given.folder or Path(temporary)) / f"farm-{count}-{given.days:g}"
            if not (folder / "campaign.toml").exists():
                # In a child, since on Linux later children would inherit this process's peak memory.
                measure(__file__, count, "--days", given.days, "--folder", folder, "--simulate")
            theirs, _ = measure("-c", PANDAS, folder / "scada.csv")
            ours, memory = measure(
                "-m", "waketrack", "run", folder / "campaign.toml", "-o", folder / "results"
            )
            times = f"{theirs:.1f} s | {ours:.1f} s | {ours / theirs:.1f} | {ours / count:.2f} s"
            print(count, times, f"{memory:.2f} GB", accuracy(folder), sep=" | ", flush=True)
    return None


if __name__ == "__main__":
    main()
