"""What every command shares: a quick start, no second compilation, and clean exits."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import waketrack
from tests.campaign.made_campaign import made_scans, write_campaign
from waketrack.cli import main as compile_cache
from waketrack.cli.main import app

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a Unix user")

COUNTING_COMPILATIONS = """
import sys
from numba.core import event
from waketrack.cli.main import main
with event.install_recorder("numba:compile") as recorder:
    try:
        main(sys.argv[1:])
    except SystemExit as stop:
        print(stop.code, len(recorder.buffer))
"""


def python(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run([sys.executable, *map(str, arguments)], text=True, timeout=300, **pipes | options)


def test_help_loads_no_heavy_package():
    outcome = python("-X", "importtime", "-m", "waketrack", "--help")
    loaded = {line.split("|")[-1].strip() for line in outcome.stderr.splitlines()}
    assert "track" in outcome.stdout
    assert "waketrack.cli.track" in loaded
    assert not loaded & {"numba", "matplotlib", "xarray", "scipy"}


def test_a_second_run_compiles_nothing(cli, tmp_path):
    toml = write_campaign(tmp_path, (0, 10), made_scans(1))
    arguments = "track", toml, "--method", "joint", "--template", "double", "-o"
    assert cli(*arguments, tmp_path / "first.nc").code == 0
    second = python("-c", COUNTING_COMPILATIONS, *arguments, tmp_path / "second.nc")
    assert second.stdout.splitlines()[-1] == "0 0"


@linux
def test_compiled_code_is_kept_when_install_and_home_are_read_only(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    install = shutil.copytree(Path(waketrack.__file__).parent, tmp_path / "site" / "waketrack", ignore=ignore)
    # Files in the place of the cache folders, since permissions would not stop root.
    for folder in [*install.glob("**/")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (install / "probe.py").write_text("import numba\n@numba.njit(cache=True)\ndef one():\n    return 1\n")
    code = (
        "import contextlib; from waketrack.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--version'])\n"
        "from waketrack.probe import one; one(); print(sum(one.stats.cache_hits.values()))"
    )
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    runs = [python("-c", code, cwd=install.parent, env=environment) for _ in range(2)]
    assert [run.stdout.split()[-1] for run in runs] == ["0", "1"], runs[0].stderr


@linux
def test_a_cache_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(compile_cache, "_writable", lambda _: False)
    monkeypatch.setattr(compile_cache.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", {})
    shared = tmp_path / f"waketrack-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    compile_cache.ensure_compile_cache()
    chosen = Path(os.environ["NUMBA_CACHE_DIR"])
    assert (chosen.parent, chosen == shared, chosen.stat().st_mode & 0o077) == (tmp_path, False, 0)


@linux
def test_a_full_standard_output_is_one_message():
    with Path("/dev/full").open("w") as full:
        outcome = python("-m", "waketrack", "--version", stdout=full)
    assert outcome.returncode == 2
    assert outcome.stderr.count("\n") == 1
    assert "No space left" in outcome.stderr


@linux
@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_a_closed_pipe_is_silent(flag):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        outcome = python("-m", "waketrack", flag, stdout=pipe)
    assert (outcome.returncode, outcome.stderr) == (1, "")


def test_no_help_text_has_brackets_that_would_be_taken_for_markup():
    def texts(command):
        yield command.help
        yield from (getattr(parameter, "help", None) for parameter in command.params)
        for below in getattr(command, "commands", {}).values():
            yield from texts(below)

    found = [text for text in texts(typer.main.get_command(app)) if text]
    assert len(found) > 100
    assert not [text for text in found if re.search(r"\[[a-z]", text)]
