"""What the command's own process does not load, since people wait for it at every run."""

import subprocess
import sys

import pytest

COMMAND = """
import atexit, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if module)))
from waketrack.cli.main import main
main()
"""
OF_NO_USE = {
    *("dask", "matplotlib", "scipy.optimize", "scipy.ndimage", "scipy.spatial", "scipy.sparse"),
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


def test_the_command_still_finds_dask_when_it_is_given_a_cluster(made_toml, tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", **quiet
    ) as cluster:
        options = "-o", tmp_path / "wake.nc", "--scheduler", cluster.scheduler_address
        assert "distributed" in python(COMMAND, "track", made_toml, *options).split()
    assert (tmp_path / "wake.nc").exists()
