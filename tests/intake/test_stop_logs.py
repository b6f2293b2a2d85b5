"""Stop logs among the files are known for what they are."""

import tomllib

import pytest

from waketrack.core.errors import InputError
from waketrack.intake.init import init_campaign
from waketrack.intake.inspect import inspect_files

SPELL = "2024-03-13 10:00,2024-03-13 10:10"
FILES = {
    "status.csv": f"Timestamp start,Timestamp end,Status,Message\n{SPELL},Stop,Service\n",
    "stops.csv": f"turbine,Von,Bis,Grund\nT1,{SPELL},Wartung\n",
    "means.csv": f"turbine,Start time,End time,power\nT1,{SPELL},900\nT2,{SPELL},800\n",
}


def test_stop_logs_are_told_from_means_that_have_an_end_too(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    assert "Stop logs:" in inspect_files(tmp_path / "stops.csv").summary()
    with pytest.raises(InputError, match="this is a stop log"):
        init_campaign(tmp_path / "stops.csv", tmp_path / "campaign.toml")
    draft = init_campaign(tmp_path, tmp_path / "campaign.toml", {"turbine": {"rotor_diameter": 82}})
    written = tomllib.loads((tmp_path / "campaign.toml").read_text())
    assert written["scada"]["files"] == ["means.csv"]
    assert written["filters"]["stop_logs"] == ["status.csv", "stops.csv"]
    # `run` takes a whole farm, so no turbine has to be chosen.
    assert not draft.to_do
    assert "waketrack run" in draft.summary()
