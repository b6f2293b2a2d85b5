"""Peak memory of one process on inputs that are wide rather than long, each at two sizes.

At SIZE 1 the larger ones are ten hours of a PPI with 1,000 gates, 200 planes of 500 x 500 points, and mast
and SCADA tables of 144 days at 1 Hz: about 2 GB of disk. Run: python benchmarks/campaign_memory.py [SIZE]
"""

from campaign_runs import apart, parser_for, simulated, track, warm_up, working_folder

START = "2024-06-01"


def write_planes(path, count):
    import netCDF4
    import numpy as np

    y, random = np.linspace(-250, 250, 500), np.random.default_rng(0)
    with netCDF4.Dataset(path, "w") as file:
        for name, values in {"time": 3.0 * np.arange(count), "x": [348.0], "y": y, "z": y}.items():
            file.createDimension(name, len(values))
            file.createVariable(name, float, name)[:] = values
        u = file.createVariable("u", "f4", ("time", "x", "y", "z"))
        for index in range(count):
            radius = np.hypot(y[:, None] - 20 * np.sin(index / 9), y)
            u[index, 0] = 8 - 3 * np.exp(-((radius / 65) ** 3)) + random.normal(0, 0.3, radius.shape)


def write_table(path, days, columns):
    """One day of random rows, repeated under each date."""
    import numpy as np
    import pandas as pd

    time = pd.date_range(START, periods=86400, freq="s", name="time")
    values = np.random.default_rng(0).normal(list(columns.values()), 0.2, (time.size, len(columns)))
    header, day = pd.DataFrame(values, time, list(columns)).to_csv(float_format="%.2f").split("\n", 1)
    with path.open("w") as file:
        file.write(header + "\n")
        for date in pd.date_range(START, periods=days):
            file.write(day.replace(START, f"{date:%Y-%m-%d}"))


def made(write, path, *arguments):
    if not path.exists():
        apart(write, path.with_suffix(".part"), *arguments)
        path.with_suffix(".part").rename(path)
    return path


def ppi(folder, blocks):
    return [simulated(folder, blocks=blocks, pattern="ppi", gates=1000, gate_spacing=3, scan_width=35)]


def planes(folder, count):
    return [made(write_planes, folder / f"planes_{count}.nc", count), "--diameter", 116]


def tables(folder, days):
    mast = {f"wind_speed_{height}m": 8 * (height / 90) ** 0.14 for height in (30, 50, 70, 90, 110, 130)}
    scada = {
        "vane": 0,
        "nacelle_position": 265,
        "wind_speed": 8,
        "power": 1200,
        "pitch": 0,
        "rotor_speed": 12,
    }
    return [
        simulated(folder, blocks=36),
        *("--mast", made(write_table, folder / f"mast_{days}.csv", days, mast)),
        *("--scada", made(write_table, folder / f"scada_{days}.csv", days, scada)),
    ]


def main():
    cases = {"ppi": (ppi, 60, "blocks"), "planes": (planes, 200, "planes"), "tables": (tables, 144, "days")}
    parser = parser_for(__doc__, "size", 1)
    parser.add_argument("--only", choices=cases)
    options = parser.parse_args()
    with working_folder(options.folder) as folder:
        warm_up(folder)
        for name, (inputs, full, unit) in cases.items():
            for share in (0.1, 1) if options.only in (None, name) else ():
                count = max(round(full * options.size * share), 1)
                run = track(*inputs(folder, count), "--workers", 1, output=folder / "wake.nc")
                print(f"{name}, {count} {unit}: {run}", flush=True)


if __name__ == "__main__":
    main()
