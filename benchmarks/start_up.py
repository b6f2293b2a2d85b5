"""What the command costs before any real work: a campaign of one block, and the refusal of a hollow file.

That file is a few kilobytes that declare gigabytes. Run: python benchmarks/start_up.py [ROUNDS]
"""

import shutil
from functools import partial

from campaign_runs import apart, parser_for, python, quickest, track, warm_up, working_folder


def write_hollow(path):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 20_000_000)
        file.createDimension("gate", 100)
        for name in ("time", "azimuth", "elevation"):
            file.createVariable(name, float, "time", zlib=True)
        for name in ("range", "radial_velocity"):
            file.createVariable(name, "f4", ("time", "gate"), zlib=True)


def main():
    options = parser_for(__doc__, "rounds", 7).parse_args()
    with working_folder(options.folder) as folder:
        toml, output = warm_up(folder), folder / "wake.nc"
        hollow = shutil.copytree(toml.parent, folder / "hollow", dirs_exist_ok=True)
        apart(write_hollow, next(hollow.glob("scans/*.nc")))
        refused = partial(python, "-m", "waketrack", exit_code=2)
        calls = {
            "import xarray, netCDF4": partial(python, "-c", "import xarray, netCDF4"),
            "one block": partial(track, toml, output=output),
            "track refuses a hollow file": partial(refused, "track", hollow / toml.name, "-o", output),
            "compare refuses it": partial(refused, "compare", hollow / toml.name),
        }
        imports, one_block, *_ = quickest(calls, round(options.rounds)).values()
        print(f"one block against the imports: {one_block.over(imports)}")


if __name__ == "__main__":
    main()
