"""The second process that compiles the solver gives a head start, and no more."""

import numba
import pytest

from waketrack.campaign import track as first_run
from waketrack.core.settings import Settings

SETTINGS = Settings.model_validate({"turbine": {"rotor_diameter": 100}})


def compile_something():
    def one():
        return 1

    one.__module__ = "waketrack.new"
    numba.njit(one)()


@pytest.fixture
def started(monkeypatch):
    processes, compiler = [], first_run._compiler
    monkeypatch.setattr(first_run, "_compiler", lambda: processes.append(compiler()) or processes[-1])
    return processes


def test_the_wait_ends_with_the_solver_and_the_process_with_the_run(started, monkeypatch, tmp_path):
    program = f"import time; open({str(tmp_path / 'solver')!r}, 'w'); print(flush=True); time.sleep(600)"
    monkeypatch.setattr(first_run, "_PROGRAM", program)
    with first_run.solver_compiled_meanwhile(SETTINGS, spare_core=True) as wait:
        compile_something()
        wait()
        assert (tmp_path / "solver").exists()
        assert [process.poll() for process in started] == [None]
    assert started[0].poll() is not None


def test_the_real_program_runs_to_its_end(started):
    with first_run.solver_compiled_meanwhile(SETTINGS, spare_core=True):
        compile_something()
        assert started[0].wait(200) == 0


def test_a_process_that_fails_is_not_waited_for(started, monkeypatch):
    monkeypatch.setattr(first_run, "_PROGRAM", "raise SystemExit(7)")
    with first_run.solver_compiled_meanwhile(SETTINGS, spare_core=True) as wait:
        compile_something()
        wait()
        assert started[0].wait(60) == 7


@pytest.mark.parametrize("spare_core", [False, True])
def test_none_starts_without_a_spare_core_or_too_late(started, spare_core):
    with first_run.solver_compiled_meanwhile(SETTINGS, spare_core) as wait:
        if spare_core:
            wait()
        compile_something()
    assert not started
