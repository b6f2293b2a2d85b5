import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from waketrack.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared_data():
    """The reference data, which lie beside the checkout and are not part of the project."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("WAKETRACK_REQUIRE_ALL") and SHARED.exists():
            pytest.fail("../shared is there, but holds no reference data")
        pytest.skip("the reference data in ../shared are absent")
    return SHARED / "data"


@dataclass
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(capsys):
    """Run `waketrack` with the given arguments in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
