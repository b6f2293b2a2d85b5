"""What the command costs before any real work: a campaign of one block, and the refusal of a hollow file.

That file is a few kilobytes that declare gigabytes. Run: python benchmarks/start_up.py [ROUNDS]
"""

import shutil
from functools import partial

from campaign_runs import apart, parser_for, python, quickest, track, warm_up, working_folder

# The command, but with the garbage collector as Python sets it.
UNTUNED = "import sys; from waketrack.cli.main import main; main(sys.argv[1:])"


def write_hollow(path):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 20_000_000)
        file.createDimension("gate", 100)
        for name in ("time", "azimuth", "elevation"):
            file.createVariable(name, float, "time", zlib=True)
        for name in ("range", "radial_velocity"):
            file.createVariable(name, "f4", ("time", "gate"), zlib=True)


def untuned(toml, output):
    output.with_name(f".{output.name}.chunks").unlink(missing_ok=True)
    return python("-W", "ignore", "-c", UNTUNED, "track", toml, "-o", output, "--json")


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
            "one block, untuned": partial(untuned, toml, output),
            "track refuses a hollow file": partial(refused, "track", hollow / toml.name, "-o", output),
            "compare refuses it": partial(refused, "compare", hollow / toml.name),
        }
        imports, one_block, without, *_ = quickest(calls, round(options.rounds)).values()
        print(f"one block against the imports: {one_block.over(imports)}")
        print(f"without the tuning of the garbage collector: {without.over(one_block)}")


if __name__ == "__main__":
    main()
