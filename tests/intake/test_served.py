from waketrack import inspect_files, load_settings
from waketrack.simulate.ground import GroundScenario, write_ground_campaign


def serves(turbine, direction):
    return any((direction - first) % 360 <= (last - first) % 360 for first, last in turbine.wind_directions)


def test_inspect_and_init_say_which_winds_serve_each_turbine(cli, tmp_path):
    # The lidar stands west of T1 and T2, and T3 is behind it.
    scenario = GroundScenario(blocks=1, towers=[(0, 420), (60, 30), (-1500, 0)])
    toml = write_ground_campaign(scenario, tmp_path).settings_file
    first, second, behind = inspect_files(toml).scans[0].served
    assert serves(first, 270) and serves(second, 270) and not behind.wind_directions
    assert not serves(second, 180) and not serves(second, 0)

    files = [tmp_path / name for name in ("scans", "layout.csv", "scada.csv")]
    sizes = "--diameter", 116, "--hub-height", 90, "--ground-position", -800, 60, 2
    outcome = cli("init", *files, "-o", tmp_path / "new.toml", *sizes, "--json")
    assert outcome.json["to_do"] == [] and "Serves T3 in no wind" in (tmp_path / "new.toml").read_text()
    assert load_settings(tmp_path / "new.toml").lidar.ground_position == (-800, 60, 2)
