import pytest
import typer
from typer.testing import CliRunner

from waketrack.cli.table_options import ScadaInput, scada_options, table_flags
from waketrack.core.errors import SettingsError

LOG = "WTG,time,Fahne=1,P\nA,01/02/2024 10:00,185,1.5\nB,01/02/2024 10:00,170,-5\n"


def given_to_command(*arguments):
    app, received = typer.Typer(), []

    @app.command()
    @scada_options
    def command(scada: ScadaInput) -> None:
        received.append(scada)

    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return received[0]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    (tmp_path / "campaign.toml").write_text(
        "[turbine]\nrated_power = 2000\n[scada]\nfiles = ['log.csv']\nturbine = 'B'\nday_first = true\n"
        "columns = {vane = 'Fahne=1'}\nvane_zero = 180"
    )
    return tmp_path


def test_flags_say_how_to_read(folder):
    flags = "--column vane=Fahne=1 --turbine A --month-first --time-zone +01:00 --power-unit MW"
    log = given_to_command(folder / "log.csv", *flags.split(), "--vane-zero", 180, "--vane-sign", -1).read()
    assert (str(log.time.values[0])[:16], log.vane[0], log.power[0]) == ("2024-01-02T09:00", -5, 1500)


def test_flags_win_over_the_campaign_even_when_false_or_zero(folder):
    scada = given_to_command(
        folder / "campaign.toml", "--month-first", "--vane-zero", 0, "--column", "power="
    )
    assert (scada.settings.day_first, scada.settings.vane_zero) == (False, 0)
    assert scada.settings.columns == {"vane": "Fahne=1", "power": ""}
    assert scada.read_farm()["B"].vane[0] == 170
    assert scada.inputs == [folder / "log.csv", folder / "campaign.toml"]
    assert scada.setting("turbine", "rated_power") == 2000


def test_data_files_replace_the_campaign_s(folder):
    assert given_to_command(folder / "campaign.toml", "other.csv").settings.files == ("other.csv",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["log.csv", "--column", "Va"], '--column vane="Va"'),
        (["log.csv", "--column", "vain=Va"], "did you mean vane"),
        (["log.csv", "--stamp", "late"], "'start', 'middle' or 'end'"),
        (["campaign.toml", "other.toml"], "second settings file"),
        (["typo.toml"], r"nearest key is \[lidar\] files"),
        (["empty.toml"], "no SCADA files"),
    ],
)
def test_mistakes(folder, monkeypatch, arguments, message):
    monkeypatch.chdir(folder)
    (folder / "typo.toml").write_text("[lidar]\nfile = 'a'")
    (folder / "empty.toml").touch()
    with pytest.raises(SettingsError, match=message):
        given_to_command(*arguments)


def test_a_command_with_files_of_its_own_gets_only_the_flags_that_were_given():
    app, received = typer.Typer(), []

    @app.command()
    @table_flags
    def command(name: str, table: dict) -> None:
        received.append((name, table))

    CliRunner().invoke(app, ["x", "--missing-value", "-99", "--separator", ";"], catch_exceptions=False)
    assert received == [("x", {"missing_values": [-99], "separator": ";"})]
