from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from waketrack.core.errors import SettingsError
from waketrack.io.paths import expand_files
from waketrack.io.settings_file import load_settings, settings_from

TURBINE = "[turbine]\nrotor_diameter = 82\n"


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None, encoding="utf-8"):
        (tmp_path / "campaign.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "campaign.toml", overrides)

    return load


def test_the_reference_campaign(shared_data):
    folder = shared_data / "campaigns/turbulent"
    campaign = load_settings(folder / "campaign.toml")
    assert (campaign.turbine.rotor_diameter, campaign.lidar.position) == (116, (4.3, -1.1, 3.5))
    assert campaign.mast.files == (str(folder / "mast.csv"),)


def test_files_are_relative_to_the_settings_not_the_working_folder(tmp_path, monkeypatch):
    folder = tmp_path / "site [2024]"
    (folder / "logs").mkdir(parents=True)
    for name in ("logs/a.csv", "logs/b.csv", "logs/c.txt", "mast [1].csv"):
        (folder / name).touch()
    (folder / "c.toml").write_text(
        TURBINE + "[scada]\nfiles = ['logs\\*.csv']\n[mast]\nfiles = 'mast [1].csv'"
    )
    monkeypatch.chdir(tmp_path)
    campaign = load_settings("site [2024]/c.toml")
    monkeypatch.chdir(folder / "logs")
    assert expand_files(campaign.scada.files) == [folder / "logs/a.csv", folder / "logs/b.csv"]
    assert expand_files(campaign.mast.files) == [folder / "mast [1].csv"]


def test_overrides_win_unless_they_are_none(load):
    text = TURBINE + "hub_height = 80\n[scada]\nfiles = ['a.csv']\ncolumns = {vane = 'V', power = 'P'}"
    overrides = {
        "turbine": {"rotor_diameter": 90, "hub_height": None},
        "scada": {"files": [Path("b.csv")], "columns": {"vane": "W"}, "day_first": False},
    }
    campaign = load(text, overrides)
    assert (campaign.turbine.rotor_diameter, campaign.turbine.hub_height) == (90, 80)
    assert (campaign.scada.files, campaign.scada.day_first) == (("b.csv",), False)
    assert campaign.scada.columns == {"vane": "W", "power": "P"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_as_windows_saves_and_people_paste_it(load, encoding):
    text = TURBINE.replace(" ", "\u00a0") + '[scada]\ncolumns.vane = "Vane\u00a0(°)"\n'
    campaign = load(text.replace("\n", "\r\n"), encoding=encoding)
    assert (campaign.turbine.rotor_diameter, campaign.scada.columns) == (82, {"vane": "Vane\u00a0(°)"})


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("[turbine]\nrotor_diamter = 82", ["unknown key", "nearest key is [turbine] rotor_diameter"]),
        (TURBINE + "Hub-Height = 80", ["nearest key is [turbine] hub_height"]),
        (TURBINE + "[lidr]", ["nearest key is [lidar]"]),
        (TURBINE + "[lidar]\nhub_height = 80", ["another section, is [turbine] hub_height"]),
        (TURBINE + "qqq = 1", ["The keys there are rotor_diameter, hub_height"]),
        (TURBINE + "[scada.columns]\nvain = 'V'", ["did you mean vane?"]),
        ("", ["[turbine] rotor_diameter is missing"]),
        ("[turbine]\nrotor_diameter = -82", ["is -82", "greater than 0"]),
        ("[turbine]\nrotor_diameter = nan", ["finite"]),
        ("[turbine]\nrotor_diameter = true", ["rotor_diameter is True", "number"]),
        ("[turbine]\nrotor_diameter = 82,5", ["line 2", "decimal point"]),
        ("[turbine]\nrotor_diameter = 82 m", ["without their unit"]),
        ("turbine = 82", ["section of keys"]),
        (TURBINE + "[mast]\ntime_zone = 'Mars'", ["[mast] time_zone is 'Mars'", "Europe/Berlin"]),
        (TURBINE + "[mast]\nencoding = 'hex'", ["not a text encoding"]),
        (TURBINE + '[mast]\nfiles = ["C:\\Users\\a.csv"]', ["single quotes"]),
        (TURBINE + '[mast]\nfiles = ["data\\new.csv"]', ["read as an escape"]),
        ("format_version = 99\nnew_key = 1", ["Upgrade waketrack"]),
        pytest.param("a = " + "[" * 5000, ["not valid TOML"], id="deep"),
        pytest.param("#" * 5_000_000, ["4 MiB"], id="large"),
    ],
)
def test_a_mistake_gets_one_line_with_file_cause_and_remedy(load, text, parts):
    with pytest.raises(SettingsError) as error:
        load(text)
    message = str(error.value)
    assert "\n" not in message and [part for part in ["campaign.toml: ", *parts] if part not in message] == []


def test_a_missing_file(tmp_path):
    with pytest.raises(SettingsError, match="no such file"):
        load_settings(tmp_path / "campaign.toml")


def test_settings_survive_json(load):
    campaign = load(TURBINE + "[scada]\ntime_origin = 2024-03-13T10:00:00Z\nturbine = 7\nseparator = 'tab'")
    assert (campaign.scada.turbine, campaign.scada.separator) == ("7", "\t")
    assert settings_from(campaign.model_dump(mode="json")) == campaign


KEYS = ["files", "columns", "position", "stations", "time_zone", "separator", "time_origin", "x.y", '""']
VALUES = ["1", "-inf", "true", "''", "'~x'", "[]", "[[1], 'a']", "{a = 1}", "{vane = []}", "2024-03-13", '"']
LINES = st.one_of(
    st.sampled_from(["[lidar]", "[[lidar]]", "[scada]", "[mast]", "[tracking]", "[mast.files]"]),
    st.builds("{} = {}".format, st.sampled_from(KEYS), st.sampled_from(VALUES)),
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(lines=st.lists(LINES, max_size=4))
def test_any_text_gives_settings_or_our_own_error(load, lines):
    with suppress(SettingsError):
        assert load(TURBINE + "\n".join(lines)).turbine.rotor_diameter == 82
