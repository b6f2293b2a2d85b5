"""The library names Python arguments, and the command line shows its flags in their place."""

import ast
import re
from pathlib import Path

import pytest
import typer

import waketrack
from waketrack.cli.main import app
from waketrack.cli.output import use_flags_of, with_flags

PACKAGE = Path(waketrack.__file__).parent


def flags_in(source):
    """Flags in strings, apart from docstrings and whole commands such as `waketrack track --help`."""
    tree = ast.parse(source)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    strings = [
        re.sub(r"`(waketrack|yaw|vane) [^`]*`", "", node.value)
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings
    ]
    return [flag for text in strings for flag in re.findall(r"(?<![\w-])(?<!var\()--[a-z][a-z-]*", text)]


def test_flags_are_found_in_plain_and_formatted_strings():
    source = '"""--a"""\nx = "give --bb", f"{x} (--c-d)", "`waketrack run --e`", "1--2", "var(--ink)"'
    assert flags_in(source) == ["--bb", "--c-d"]


def test_no_message_of_the_library_names_a_flag():
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    found = {
        name: flags_in(path.read_text(encoding="utf-8"))
        for name, path in files.items()
        if not name.startswith("cli/")
    }
    assert len(found) > 100
    assert {name: flags for name, flags in found.items() if flags} == {}


@pytest.mark.parametrize(
    ("command", "written", "shown"),
    [
        ("track c.toml", "Use fewer `workers=`.", "Use fewer --workers."),
        ("track c.toml", "`strict=True` or `output=`", "--strict or --output"),
        ("vane steps", "`vane_sign=-1`", "--vane-sign -1"),
        ("vane steps", "`day_first=True` or `day_first=False`", "--day-first or --month-first"),
        ("vane steps", "`turbine=NAME`, `turbine='WT 1'`", '--turbine NAME, --turbine "WT 1"'),
        ("vane steps", '`columns={"vane": "NAME"}`', "--column vane=NAME"),
        ("vane steps", "`columns={'vane': 'Va (deg)'}`", '--column vane="Va (deg)"'),
        ("vane steps", "`workers=` and the column `turbine`", "`workers=` and the column `turbine`"),
    ],
)
def test_an_argument_is_shown_as_the_flag_of_the_running_command(command, written, shown):
    use_flags_of(typer.main.get_command(app), command.split())
    assert with_flags(written) == shown


def test_errors_and_warnings_reach_the_terminal_with_flags(cli, monkeypatch):
    def refuse(*_, **__):
        waketrack.core.errors.warn("try `vane_sign=-1`")
        raise waketrack.InputError("log.csv", "no vane", "Set `vane_zero=`")

    monkeypatch.setattr("waketrack.cli.table_options.scada_input", refuse)
    outcome = cli("vane", "steps", "log.csv")
    assert outcome.stderr == "warning: try --vane-sign -1\nerror: log.csv: no vane. Set --vane-zero.\n"
