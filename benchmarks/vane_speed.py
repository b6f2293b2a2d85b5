"""`waketrack vane steps` on a long simulated 1 Hz log, against what pandas needs to read the same CSV.

Each runs as a process of its own, imports included. Run: python benchmarks/vane_speed.py [DAYS] [FOLDER]
A FOLDER keeps the log for the next run.
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

READERS = {
    "pandas, times parsed": "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'])",
    "pandas, times as text": "import sys, pandas; pandas.read_csv(sys.argv[1])",
}
REPEATS = 3


def write_log(path, days):
    import numpy as np
    from vane_logs import DAY, markov, simulated_log, wind_record

    from waketrack.vane import YawController

    rng = np.random.default_rng(0)
    wind = wind_record("intermittent", rng, int(days) * DAY)
    table = simulated_log(wind, 0.8, YawController(), "none", rng).to_dataframe()
    table["wind_speed"] = (8 + 1.5 * markov(rng, len(table), 3600)).round(1)
    table["power"] = (1.8 * table.wind_speed**3).clip(0, 2000).round()
    table.to_csv(path)


def measure(*arguments):
    """CPU seconds and peak memory in GB of one Python process."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def analysis_seconds(path):
    """CPU seconds of `analyse_steps` on the log in memory."""
    from waketrack.io.tables import read_scada
    from waketrack.vane import analyse_steps

    log = read_scada(path)
    return min(timeit.repeat(lambda: analyse_steps(log), timer=time.process_time, repeat=REPEATS, number=1))


def compare_filters(days):
    """Our own filters against scipy.signal's, which must be imported first."""
    import numpy as np

    from waketrack.stats.smoothing import convolve, decaying_sum

    def seconds(*calls):
        return sum(timeit.timeit(call, timer=time.process_time, number=1) for call in calls)

    series, kernel = np.random.default_rng(0).normal(size=int(days) * 86400), np.hanning(900)
    ours = seconds(lambda: convolve(series, kernel), lambda: decaying_sum(series, 0.9))
    loading = seconds(lambda: __import__("scipy.signal"))
    from scipy.signal import lfilter, oaconvolve

    theirs = seconds(lambda: oaconvolve(series, kernel, "valid"), lambda: lfilter([1], [1, -0.9], series))
    print(f"scipy.signal takes {theirs / ours:.1f} times ours, and its import {loading / ours:.1f} more")


def main(days=70, folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(folder or scratch) / f"vane_{days}_days.csv"
        if not path.exists():
            # Apart, since a child inherits its parent's peak memory.
            measure(__file__, "--write", path, days)
        runs = {name: ("-c", code, path) for name, code in READERS.items()}
        runs["waketrack vane steps"] = ("-m", "waketrack", "vane", "steps", path)
        rounds = [{name: measure(*arguments) for name, arguments in runs.items()} for _ in range(REPEATS)]
        analysis = analysis_seconds(path)
    compare_filters(days)
    best = {name: min(each[name] for each in rounds) for name in runs}
    for name, (seconds, memory) in best.items():
        ratio = best["waketrack vane steps"][0] / seconds
        print(
            f"{name:<24}{seconds:6.1f} s {memory:6.2f} GB; the command takes {ratio:.2f} times this, "
            f"and the analysis alone {analysis / seconds:.2f}"
        )


if __name__ == "__main__":
    write_log(*sys.argv[2:]) if sys.argv[1:2] == ["--write"] else main(*sys.argv[1:])
