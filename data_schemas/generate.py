"""Write the published contract from the definitions that the code validates with.

Run `python data_schemas/generate.py` after changing a variable, a setting or a command's JSON.
"""

import importlib
import json
import pkgutil
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

import waketrack.cli
from waketrack.core.correction import Correction
from waketrack.core.result_variables import (
    COMMON_TO_TURBINES,
    GROUND_VARIABLES,
    RESULT_ATTRIBUTES,
    RESULT_VARIABLES,
)
from waketrack.core.settings import Settings
from waketrack.core.variables import (
    MAST_VARIABLES,
    PLANE_VARIABLES,
    SCADA_VARIABLES,
    SCAN_VARIABLES,
    Variable,
)
from waketrack.yaw import AnemometerModel

ROOT = Path(__file__).resolve().parents[1]
_CDL_TYPES = {"float64": "double", "float32": "float", "int8": "byte", "int32": "int", "str": "string"}
_STORED_FILES = {"settings": Settings, "correction": Correction, "anemometer": AnemometerModel}
_SETTINGS_INTRODUCTION = """\
# Settings

A campaign is described by one TOML file, which `waketrack init FILES` drafts. Only the files and the rotor
diameter are required. Paths and globs are relative to the file, an unknown key is an error that suggests the
nearest one, and flags override the file. `format_version = 1` may stand at its top.

```toml
[turbine]
rotor_diameter = 116.0
hub_height = 90.0
thrust_coefficient = 0.8

[lidar]
files = ["scans/*.hpl"]
position = [4.3, -1.1, 3.5]

[scada]
files = ["scada.csv"]
```

<!-- Written by data_schemas/generate.py from the definitions in waketrack/core/settings. -->
"""


def cdl(name: str, model: Mapping[str, Variable], attributes: Mapping[str, str] | None = None) -> str:
    """A data model as CDL. Whether a dimension is unlimited, and the epoch of times, are up to each file."""
    dims = dict.fromkeys(dim for variable in model.values() for dim in variable.dims)
    lines = [f"netcdf {name} {{", "dimensions:", *(f"  {dim} = UNLIMITED ;" for dim in dims), "variables:"]
    for key, variable in model.items():
        key = key.replace("<height>", "90")
        is_time = variable.dtype.startswith("datetime")
        kind = "double" if is_time else _CDL_TYPES[variable.dtype]
        need = "required" if variable.required else "optional"
        lines.append(f"  {kind} {key}({', '.join(variable.dims)}) ; // {need}")
        units = {"units": "seconds since 1970-01-01"} if is_time else {}
        lines += [f"    {key}:{each} = {_value(v)} ;" for each, v in (variable.attributes() | units).items()]
    if attributes:
        lines += ["", "// global attributes:", *(f"//   {key}: {text}" for key, text in attributes.items())]
    return "\n".join([*lines, "}", ""])


def _value(value: Any) -> str:
    return ", ".join(f"{each}b" for each in value) if isinstance(value, np.ndarray) else json.dumps(value)


class _Output(GenerateJsonSchema):
    """Commands print NaN as null, and a later release may add keys."""

    def float_schema(self, schema: Any) -> dict[str, Any]:
        return super().float_schema(schema) | {"type": ["number", "null"]}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        return {k: v for k, v in super().model_schema(schema).items() if k != "additionalProperties"}


class _Input(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """Without the list of fields that a class's docstring ends in, since each has its own description."""
        described = super().model_schema(schema)
        if "description" in described:
            described["description"] = re.split(r"\n\n\w+\n---", described["description"])[0]
        return described


def json_schema(model: type[BaseModel], *, printed: bool) -> str:
    """The JSON Schema of what a command prints, or of a file that the program reads."""
    generator = type("Generator", (_Output, _Input), {}) if printed else _Input
    schema = model.model_json_schema(
        mode="serialization" if printed else "validation", schema_generator=generator
    )
    return json.dumps({"$schema": GenerateJsonSchema.schema_dialect} | schema, indent=1) + "\n"


def settings_page() -> str:
    """The manual's table of every key."""
    lines = [_SETTINGS_INTRODUCTION]
    for section, outer in Settings.model_fields.items():
        if section == "format_version":
            continue
        model: Any = outer.annotation
        lines += [f"## [{section}]", "", "| Key | Default | Meaning |", "|---|---|---|"]
        for key, field in model.model_fields.items():
            default = (
                "required" if field.is_required() else _toml(field.get_default(call_default_factory=True))
            )
            lines.append(f"| `{key}` | {default} | {' '.join(field.description.split())} |")
        lines.append("")
    return "\n".join(lines)


def _toml(value: Any) -> str:
    return "" if value in (None, (), {}) else f"`{json.dumps(value)}`"


def command_outputs() -> Iterator[tuple[str, type[BaseModel]]]:
    """Each command's name, and the class of what it prints with `--json`."""
    for module in pkgutil.walk_packages(waketrack.cli.__path__, "waketrack.cli."):
        for command, target in getattr(importlib.import_module(module.name), "JSON_OUTPUTS", {}).items():
            yield command, pkgutil.resolve_name(target)


def ground_variables() -> dict[str, Variable]:
    """Those of a result for several turbines."""

    def per_turbine(name: str, variable: Variable) -> Variable:
        if name in COMMON_TO_TURBINES or variable.dims[:1] not in (("time",), ("block",)):
            return variable
        return replace(variable, dims=(variable.dims[0], "turbine", *variable.dims[1:]))

    return {name: per_turbine(name, each) for name, each in (RESULT_VARIABLES | GROUND_VARIABLES).items()}


def generated_files() -> dict[str, str]:
    """The text of every generated file, by its path from the project's root."""
    files = {
        "result.cdl": cdl("result", RESULT_VARIABLES, RESULT_ATTRIBUTES),
        "ground-result.cdl": cdl("ground_result", ground_variables(), RESULT_ATTRIBUTES),
        "scans.cdl": cdl("scans", SCAN_VARIABLES),
        "planes.cdl": cdl("planes", PLANE_VARIABLES),
        "scada.cdl": cdl("scada", SCADA_VARIABLES),
        "mast.cdl": cdl("mast", MAST_VARIABLES),
    }
    for name, model in _STORED_FILES.items():
        files[f"{name}.schema.json"] = json_schema(model, printed=False)
    for command, model in command_outputs():
        files[f"output/{command.replace(' ', '-')}.schema.json"] = json_schema(model, printed=True)
    return {f"data_schemas/{name}": text for name, text in files.items()} | {
        "docs/settings.md": settings_page()
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        (ROOT / path).parent.mkdir(exist_ok=True)
        (ROOT / path).write_text(text, encoding="utf-8")
