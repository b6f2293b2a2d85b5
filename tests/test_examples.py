import re
import runpy
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
# What each prints, from the truth that it was made with.
EXPECTED = {
    "01_netcdf_campaign": r"00:30:00 +1[2-5]\.\d +1[0-3]\.\d",
    "02_les_planes": r"Wake angle 7\.0 deg, misalignment 6\.1 deg",
    "03_vane_against_wake": r"Correct the vane: true = 0\.(7[7-9]|8[0-3]) \* vane \+ (3\.[6-9]|4\.[0-4])",
    "04_scada_only": r"changed by \+(5\.[5-9]|6\.[0-5]) deg on 2024-01-2[01]",
    "05_forward_lidar": r"(?s)Correct the vane: .*- [23]\.\d°.*wake.: [234].*turns 1\.[012]\d times",
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_finds_its_truth(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(EXPECTED[script.stem], capsys.readouterr().out)
