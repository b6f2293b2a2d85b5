import json
import runpy
import tomllib
from pathlib import Path

import jsonschema
import pytest
import typer.main

from waketrack.cli.main import app

ROOT = Path(__file__).resolve().parents[1]
SCHEMAS = ROOT / "data_schemas"


def schema(name):
    return json.loads((SCHEMAS / f"{name}.schema.json").read_text(encoding="utf-8"))


def commands(group, prefix=""):
    for name, command in group.commands.items():
        yield from commands(command, f"{name}-") if hasattr(command, "commands") else [prefix + name]


def test_the_published_contract_is_what_the_code_defines():
    files = runpy.run_path(str(SCHEMAS / "generate.py"))["generated_files"]()
    stale = [path for path, text in files.items() if (ROOT / path).read_text(encoding="utf-8") != text]
    assert not stale, "run python data_schemas/generate.py"
    assert {path for path in SCHEMAS.rglob("*") if path.suffix in (".json", ".cdl")} <= {
        ROOT / path for path in files
    }


@pytest.mark.parametrize("command", list(commands(typer.main.get_command(app))))
def test_every_command_has_a_valid_schema(command):
    jsonschema.Draft202012Validator.check_schema(schema(f"output/{command}"))


def test_real_settings_and_output_follow_their_schemas(cli, tmp_path):
    settings = tmp_path / "campaign.toml"
    # With its only block stopped, the summary of the tracking is full of NaN.
    written = cli("simulate", tmp_path, "--blocks", 1, "--set", "stopped_blocks=[0]", "--json")
    jsonschema.validate(written.json, schema("output/simulate"))
    jsonschema.validate(tomllib.loads(settings.read_text()), schema("settings"))
    jsonschema.validate(cli("inspect", settings, "--json").json, schema("output/inspect"))
    jsonschema.validate(
        cli("track", settings, "-o", tmp_path / "wake.nc", "--json").json, schema("output/track")
    )


def test_the_settings_schema_rejects_what_the_program_rejects():
    for turbine in ({"rotor_diamter": 100}, {"rotor_diameter": -1}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"turbine": turbine}, schema("settings"))
