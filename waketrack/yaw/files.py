"""The small files of the yaw methods: anemometer models and power curves."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from waketrack.core.errors import InputError
from waketrack.io.atomic import atomic_output
from waketrack.io.text import read_text
from waketrack.yaw.anemometer import AnemometerModel
from waketrack.yaw.power_curve import PowerCurve

_MAX_BYTES = 1_000_000
_MAX_SPEED = 60.0


def write_anemometer_model(
    model: AnemometerModel, path: str | Path, inputs: Iterable[str | Path] = ()
) -> None:
    """Save a model as JSON, atomically and never over one of `inputs`."""
    with atomic_output(path, inputs) as temporary:
        temporary.write_text(model.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_anemometer_model(path: str | Path) -> AnemometerModel:
    """A model that `write_anemometer_model` saved."""
    try:
        return AnemometerModel.model_validate_json(read_text(path, max_bytes=_MAX_BYTES))
    except ValidationError as error:
        problem = error.errors()[0]
        detail = ": ".join([*map(str, problem["loc"]), problem["msg"]])
        raise InputError(
            path,
            f"this is no anemometer model of format 1 ({detail})",
            "Write one with `yaw anemometer --save`",
        ) from error


def read_power_curve(path: str | Path) -> PowerCurve:
    """A text table whose first two columns are wind speed in m/s and power in kW; headings are skipped."""
    points = []
    for line in read_text(path, max_bytes=_MAX_BYTES).splitlines():
        # Where semicolons or tabs part the cells, a comma is a decimal mark.
        line = line.replace(",", ".") if re.search(r"[;\t]", line) else line
        with suppress(ValueError):
            speed, power = (
                float(cell.strip('"')) for cell in re.split(r"\s*[,;\t]\s*|\s+", line.strip())[:2]
            )
            points.append((speed, power))
    speeds, powers = np.reshape(points, (-1, 2)).T
    if np.any(speeds > _MAX_SPEED):
        raise InputError(
            path, "the first column is no wind speed in m/s", "Put the speed first, then the power"
        )
    return PowerCurve.from_table(speeds, powers, str(path))
