"""What the command's own process does not load, since people wait for it at every run."""

import subprocess
import sys

COMMAND = """
import atexit, sys
atexit.register(lambda: print(*sys.modules))
from waketrack.cli.main import main
main()
"""
# Not dask, nor scipy.sparse that comes with it: xarray imports dask wherever it is installed.
OF_NO_USE = {
    *("matplotlib", "scipy.optimize", "scipy.ndimage", "scipy.spatial"),
    *("waketrack.io.planes", "waketrack.wake.ground.track", "waketrack.yaw", "waketrack.vane"),
}


def python(*arguments):
    return subprocess.run(
        [sys.executable, "-c", *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_tracking_scans_loads_nothing_that_only_other_work_needs(made_toml, tmp_path):
    loaded = python(COMMAND, "track", made_toml, "-o", tmp_path / "wake.nc", "--method", "joint").split()
    assert "waketrack.wake.joint.method" in loaded
    assert not OF_NO_USE.intersection(loaded)


def test_the_command_blocks_no_import_of_another_library(made_toml, tmp_path):
    blocked = "lambda: print('blocked:', *(name for name, module in sys.modules.items() if module is None))"
    program = f"import atexit, sys; atexit.register({blocked}); from waketrack.cli.main import main; main()"
    assert python(program, "track", made_toml, "-o", tmp_path / "wake.nc").splitlines()[-1] == "blocked:"
