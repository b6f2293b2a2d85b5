"""Worker processes, a cluster, and runs that are cut short."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
import xarray as xr

from waketrack.campaign.track import track_campaign
from waketrack.core.errors import InputError, OutputError, SettingsError, WaketrackError
from waketrack.execution import store, workers
from waketrack.execution.processes import ProcessPool
from waketrack.execution.workers import usable_workers
from waketrack.io.results import open_result
from waketrack.io.text import read_text

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs signals, limits and /proc"),
    pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning"),
    pytest.mark.usefixtures("block_chunks"),
]

# A script without a main guard. It runs the command, and after the index and three chunks its ACTION.
SCRIPT = """
import os, pathlib, resource, signal, sys, time
from waketrack.execution import chunks, store, workers
from waketrack.cli.main import main

chunks.FRAME_MINUTES, workers.START_SECONDS, put, calls = 10, 1e-9, store.Store.put, []
signal.signal(signal.SIGINT, signal.default_int_handler)
store._source_digest = lambda: "DIGEST"  # Editing the checkout must not fail a test that is running.
print("script ran", flush=True)

def put_then_act(self, items):
    put(self, items)
    calls.append(None)
    if len(calls) == 4:
        print(*(path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/children")), flush=True)
        ACTION

store.Store.put = put_then_act
main(sys.argv[1:])
"""


@pytest.fixture
def toml(made_campaign):
    return made_campaign / "campaign" / "campaign.toml"


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out" / "wake.nc"


@contextmanager
def script(action, toml, output, processes=1):
    path = output.parent.with_name("script.py")
    path.write_text(SCRIPT.replace("ACTION", action).replace("DIGEST", store._source_digest()))
    command = [sys.executable, path, "track", toml, "-o", output, "--workers", str(processes)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_resumes(toml, output, made_result, at_least=3):
    assert not output.exists()
    assert track_campaign(toml, output, workers=1).chunks_reused >= at_least
    xr.testing.assert_identical(open_result(output), made_result)
    assert sorted(path.name for path in output.parent.iterdir()) == [".wake.nc.chunks", "wake.nc"]


def test_a_second_run_is_turned_away_and_a_killed_one_resumes(toml, output, made_result):
    with script("sys.stdin.read()", toml, output, processes=2) as first:
        assert first.stdout.readline() == "script ran\n"
        assert len(first.stdout.readline().split()) == 1
        with pytest.raises(OutputError, match="another run"):
            track_campaign(toml, output)
        first.kill()
        # The worker shares stderr, which therefore ends only when the worker has.
        assert "Traceback" not in first.communicate(timeout=200)[1]
    (output.parent / ".wake.0123abcd.partial.nc").write_text("as a kill leaves it")
    assert_resumes(toml, output, made_result)


def test_ctrl_c_stops_the_workers_and_resumes(toml, output, made_result):
    with script("time.sleep(0.5); os.killpg(0, signal.SIGINT); time.sleep(60)", toml, output, 2) as process:
        stdout, stderr = process.communicate(timeout=200)
    assert (process.returncode, stderr.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in stderr
    (worker,) = stdout.splitlines()[1].split()
    with pytest.raises(ProcessLookupError):
        os.kill(int(worker), 0)
    assert_resumes(toml, output, made_result)


@pytest.mark.parametrize("when", ["tracking", "writing"])
def test_a_full_disk_is_one_message_and_resumes(toml, output, made_result, when):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))"
    action = limit if when == "tracking" else f"store.Store.drop_unused = lambda _: {limit}"
    with script(action, toml, output) as process:
        stderr = process.communicate(timeout=200)[1]
    (error,) = (line for line in stderr.splitlines() if not line.startswith("warning"))
    assert process.returncode == 2
    assert error.startswith(f"error: {output}")
    assert "disk has room" in error
    assert_resumes(toml, output, made_result, 3 if when == "tracking" else 6)


def test_workers_give_the_same_result_and_do_not_run_the_script_again(toml, output, made_result):
    with script("pass", toml, output, processes=2) as process:
        stdout, stderr = process.communicate(timeout=200)
    assert process.returncode == 0, stderr
    assert stdout.count("script ran") == 1
    assert len(stdout.splitlines()[1].split()) == 1
    xr.testing.assert_identical(open_result(output), made_result)


def test_a_small_campaign_starts_no_process(toml, output, monkeypatch):
    monkeypatch.setattr(workers, "ProcessPool", None)
    # The clock is fixed, so that a busy machine does not make the campaign look long.
    monkeypatch.setattr(workers, "perf_counter", iter(x / 10 for x in range(99)).__next__)
    assert track_campaign(toml, output, workers=8).chunks == 6


def test_a_dead_worker_is_replaced_once_and_errors_come_home(tmp_path):
    with ProcessPool(1) as pool:
        first = pool.submit(os.getpid).result()
        os.kill(first, signal.SIGKILL)
        assert pool.submit(os.getpid).result() not in (first, os.getpid())
        assert pool.submit(os.write, 1, b"noise\n").result() == 6
        with pytest.raises(InputError, match="no such file"):
            pool.submit(read_text, tmp_path / "absent").result()
        with pytest.raises(WaketrackError, match=r"died twice.*code 7"):
            pool.submit(os._exit, 7).result()


@pytest.mark.parametrize(("cpu", "memory"), [("100000 100000", "max"), ("max 100000", "1500000000")])
def test_a_containers_limits_are_kept(tmp_path, monkeypatch, cpu, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert usable_workers(tmp_path) > 1
    (tmp_path / "cpu.max").write_text(cpu)
    (tmp_path / "memory.max").write_text(memory)
    assert usable_workers(tmp_path) == 1


def test_a_cluster_that_loses_a_worker_gives_the_same_result(
    toml, output, made_result, tmp_path, monkeypatch
):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **local))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads", "2", "--local-directory", tmp_path]
        processes = {}
        for name in "ab":
            processes[name] = stack.enter_context(subprocess.Popen([*command, "--name", name]))
            stack.callback(processes[name].kill)
        cluster.wait_for_workers(2, timeout=200)
        put, killed = store.Store.put, []

        def put_then_kill(self, items):
            put(self, items)
            busy = [worker.name for worker in cluster.scheduler.workers.values() if worker.processing]
            if busy and not killed:
                killed.append(processes[busy[0]])
                killed[0].kill()

        monkeypatch.setattr(store.Store, "put", put_then_kill)
        track_campaign(toml, output, scheduler=cluster.scheduler_address)
        assert killed[0].wait() == -signal.SIGKILL
    xr.testing.assert_identical(open_result(output), made_result)


def test_a_scheduler_that_does_not_answer_is_one_error(toml, output):
    dask = pytest.importorskip("dask")
    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(SettingsError, match="no dask scheduler"):
            track_campaign(toml, output, scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_a_worker_of_another_version_is_refused():
    with pytest.raises(SettingsError, match="same version"):
        workers.run_task("0.0.1", time.time)
