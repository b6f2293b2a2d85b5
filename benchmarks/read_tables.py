"""CPU time and peak memory of reading SCADA files, against `pandas.read_csv` and `to_datetime`.

Usage: python benchmarks/read_tables.py [--rows N] [--turbines N] [--repeats N]
Reads a simulated 1 Hz log, two simulated years of a farm in two shapes, and La Haute Borne if
../shared/data is there. Each reading runs in a fresh process; the two readers take turns, and the quickest
run of each counts. Memory is the whole process's.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HAUTE_BORNE = Path(__file__).resolve().parents[2] / "shared/data/scada/la-haute-borne-data-2014-2015.csv.gz"
MEASURE = """
import resource, sys, time, warnings
import pandas, xarray
from waketrack.io.tables import read_farm
warnings.simplefilter("ignore")
xarray.Dataset({{"a": ("time", [1.0])}}, {{"time": [0]}})  # xarray imports its plug-ins on first use
path, column = sys.argv[1:]
start = time.process_time()
{reading}
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
READINGS = {
    "pandas": "table = pandas.read_csv(path); pandas.to_datetime(table[column], format='ISO8601', utc=True)",
    "waketrack": "read_farm(path)",
}
DAY = 86400


def write_log(path, rows):
    """Days of 1 Hz data; each repeats the first day's values."""
    generator = np.random.default_rng(0)
    values = generator.normal([0, 180, 8, 1000], [8, 40, 1.5, 300], (DAY, 4)).round(1).tolist()
    day = [
        f"DATE {second // 3600:02}:{second // 60 % 60:02}:{second % 60:02},{','.join(map(str, row))}\n"
        for second, row in enumerate(values)
    ]
    with path.open("w") as file:
        file.write("time,vane,nacelle_position,wind_speed,power\n")
        for first in range(0, rows, DAY):
            date = str(np.datetime64("2024-01-01") + first // DAY)
            file.write("".join(day[: rows - first]).replace("DATE", date))


def write_farm(path, turbines, wide):
    """Two years of ten-minute rows, with a row or a set of columns for each turbine."""
    signals = ["vane", "nacelle_position", "wind_speed", "power", "pitch", "temperature"]
    generator = np.random.default_rng(0)
    values = generator.normal([0, 180, 8, 1000, 1, 10], [8, 40, 1, 300, 1, 3], (144, turbines, 6)).round(2)
    names = [f"T{number:03}" for number in range(turbines)]
    day = ""
    for step, rows in enumerate(values.tolist()):
        stamp = f"DATE {step // 6:02}:{step % 6}0:00"
        cells = [",".join(map(str, row)) for row in rows]
        lines = [",".join(cells)] if wide else map(",".join, zip(names, cells, strict=True))
        day += "".join(f"{stamp},{line}\n" for line in lines)
    header = [f"{name}_{signal}" for name in names for signal in signals] if wide else ["turbine", *signals]
    with path.open("w") as file:
        file.write(",".join(["time", *header]) + "\n")
        for number in range(730):
            file.write(day.replace("DATE", str(np.datetime64("2023-01-01") + number)))


def measure(reading, path, time_column):
    command = [sys.executable, "-c", MEASURE.format(reading=reading), path, time_column]
    return [float(figure) for figure in subprocess.check_output(command).split()]


def compare(path, time_column, repeats):
    runs = [[measure(reading, path, time_column) for reading in READINGS.values()] for _ in range(repeats)]
    (plain, plain_memory), (own, own_memory) = np.min(runs, axis=0)
    print(
        f"{path.name}: pandas {plain:.2f} s, {plain_memory:.0f} MiB; "
        f"waketrack {own:.2f} s, {own_memory:.0f} MiB; time ratio {own / plain:.2f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=6_000_000)
    parser.add_argument("--turbines", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if HAUTE_BORNE.exists():
        compare(HAUTE_BORNE, "Date_time", arguments.repeats)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated_1hz.csv"
        write_log(path, arguments.rows)
        compare(path, "time", arguments.repeats)
        for shape in ("rows", "columns"):
            path = Path(folder) / f"simulated_farm_in_{shape}.csv"
            write_farm(path, arguments.turbines, shape == "columns")
            compare(path, "time", arguments.repeats)


if __name__ == "__main__":
    main()
