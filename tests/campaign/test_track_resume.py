"""What is kept between runs, what is done again, and what happens to files that cannot be read."""

import json
import os
import shutil

import pytest

from tests.campaign.made_campaign import (
    STATIONS,
    assert_same_values,
    between,
    made_scans,
    settings_for,
    write_tables,
)
from waketrack.campaign.track import track_campaign
from waketrack.core.errors import InputError, OutputError, WaketrackWarning
from waketrack.execution import store
from waketrack.execution.notices import Notices
from waketrack.io.lidar import scan_span, write_scans
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings

pytestmark = [
    pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning"),
    pytest.mark.usefixtures("block_chunks"),
]


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out" / "wake.nc"


def run(settings, output, **options):
    return track_campaign(settings, output, workers=1, **options)


def assert_as_if_fresh(settings, output):
    run(settings, output.with_name("fresh.nc"))
    assert output.read_bytes() == output.with_name("fresh.nc").read_bytes()


def test_a_second_run_computes_nothing_and_writes_the_same_bytes(made_toml, output):
    first = run(made_toml, output)
    written = output.read_bytes()
    output.unlink()
    second = run(made_toml, output)
    assert (first.chunks_reused, second.chunks_reused) == (0, 6)
    assert second.model_copy(update={"chunks_reused": 0}) == first
    assert output.read_bytes() == written


def test_new_files_and_longer_tables_cost_only_their_neighbourhood(made_toml, output):
    write_tables(made_toml.parent, minutes=180)
    run(made_toml, output)
    write_scans(between(made_scans(8), 60, 80), made_toml.parent / "scans" / "scan_060.nc")
    write_tables(made_toml.parent, minutes=240)
    summary = run(made_toml, output)
    # The last old block had the new file in its margin.
    assert (summary.chunks, summary.chunks_reused) == (8, 5)
    assert_as_if_fresh(made_toml, output)


def test_a_changed_file_is_noticed_even_with_its_old_size_and_date(made_toml, made_result, output):
    path = made_toml.parent / "scans" / "scan_000.nc"
    scans = between(made_scans(), 0, 13)
    scans.to_netcdf(path)
    run(made_toml, output)
    before = path.stat()
    scans.assign_coords(azimuth=360 - scans.azimuth).to_netcdf(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size
    assert run(made_toml, output).chunks_reused == 3
    assert open_result(output).wake_angle[0] == pytest.approx(-made_result.wake_angle[0].item(), abs=0.2)


def test_a_removed_file_leaves_the_result(made_toml, output):
    run(made_toml, output)
    (made_toml.parent / "scans" / "scan_044.nc").unlink()
    assert run(made_toml, output).blocks == 5
    assert_as_if_fresh(made_toml, output)


@pytest.mark.parametrize(
    ("table", "old", "new", "reused"), [("mast", ",8.0,", ",9.5,", 5), ("scada", "900", "0", 0)]
)
def test_a_changed_table_is_noticed(made_toml, output, table, old, new, reused):
    run(made_toml, output)
    path = made_toml.with_name(f"{table}.csv")
    path.write_text(path.read_text().replace(old, new, 1))
    assert run(made_toml, output).chunks_reused == reused


def test_changed_settings_are_noticed_and_the_old_chunks_go(made_toml, output):
    run(made_toml, output)
    size = store.store_path(output).stat().st_size
    assert run(load_settings(made_toml, {"lidar": {"azimuth_offset": 1.0}}), output).chunks_reused == 0
    assert store.store_path(output).stat().st_size < 1.3 * size


def test_another_version_starts_afresh(made_toml, output, monkeypatch):
    run(made_toml, output)
    monkeypatch.setattr(store, "__version__", "99")
    assert run(made_toml, output).chunks_reused == 0


@pytest.mark.parametrize("damage", ["header", "cut", "value"])
def test_a_damaged_store_is_not_believed(made_toml, made_result, output, damage):
    run(made_toml, output)
    path = store.store_path(output)
    data, value = path.read_bytes(), made_result.wake_angle.values[3].tobytes()
    assert value in data
    path.write_bytes(
        {"header": b"x" * 200 + data[200:], "cut": data[:9000], "value": data.replace(value, bytes(8))}[
            damage
        ]
    )
    assert run(made_toml, output).chunks_reused == (5 if damage == "value" else 0)
    assert_same_values(open_result(output), made_result)


def test_the_output_may_lie_among_the_inputs(made_toml, made_result):
    output = made_toml.parent / "scans" / "wake.nc"
    run(made_toml, output)
    summary = run(made_toml, output)
    assert (summary.files, summary.unreadable_files, summary.chunks_reused) == (4, [], 6)
    assert not any("wake.nc" in warning for warning in summary.warnings)
    assert_same_values(open_result(output), made_result)


@pytest.mark.parametrize("name", ["scans/scan_013.nc", "mast.csv", "campaign.toml"])
def test_no_input_is_overwritten(made_toml, name):
    before = (made_toml.parent / name).read_bytes()
    with pytest.raises(OutputError, match="overwrite an input"):
        run(made_toml, made_toml.parent / name)
    assert (made_toml.parent / name).read_bytes() == before


def damage_values(path):
    """Spoil compressed speeds near the end, and leave the header and the times whole."""
    data = bytearray(path.read_bytes())
    data[-20_000:-19_000] = bytes(1000)
    path.write_bytes(data)
    assert scan_span(path).rays


def test_unreadable_files_are_named_and_left_out_whole(made_toml, output, tmp_path):
    folder = made_toml.parent / "scans"
    shutil.copy(folder / "scan_013.nc", tmp_path / "whole.nc")
    damage_values(folder / "scan_013.nc")
    (folder / "empty.nc").touch()
    (folder / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:30_000])
    with pytest.warns(WaketrackWarning) as warnings:
        summary = run(made_toml, output)
    named = json.loads(open_result(output).attrs["unreadable_files"])
    assert [each["file"] for each in named] == ["cut.nc", "empty.nc", "scan_013.nc"]
    assert "cut short" in named[0]["reason"]
    for each in summary.unreadable_files:
        assert sum(each.file in str(warning.message) for warning in warnings) == 1

    with_damage = open_result(output)
    for each in named:
        (folder / each["file"]).unlink()
    run(made_toml, tmp_path / "without.nc")
    assert_same_values(with_damage, open_result(tmp_path / "without.nc"))


def test_damage_that_only_a_chunk_meets(made_toml, output, tmp_path, monkeypatch):
    monkeypatch.setattr("waketrack.campaign.track.survey", lambda *_: STATIONS)
    path = made_toml.parent / "scans" / "scan_013.nc"
    damage_values(path)
    assert [each.file for each in run(made_toml, output).unreadable_files] == [str(path)]
    assert run(made_toml, output).chunks_reused == 5
    path.unlink()
    run(made_toml, tmp_path / "without.nc")
    assert_same_values(open_result(output), open_result(tmp_path / "without.nc"))


def test_strict_stops_and_keeps_the_old_result(made_toml, output):
    run(made_toml, output)
    before = output.read_bytes()
    damage_values(made_toml.parent / "scans" / "scan_013.nc")
    with pytest.raises(InputError, match=r"scan_013\.nc"):
        run(made_toml, output, strict=True)
    assert output.read_bytes() == before


def test_a_fault_of_all_files_is_one_error(made_toml, output):
    settings = settings_for([made_toml.parent / "scans"], {"units": {"radial_velocity": "kg"}})
    with pytest.raises(InputError, match="3 other files"):
        run(settings, output)
    assert not output.exists()


def test_a_warning_of_every_chunk_is_told_once_in_each_run(made_toml, output):
    made_toml.write_text(made_toml.read_text().replace("thrust_coefficient = 0.75", ""))
    for _ in range(2):
        with pytest.warns(WaketrackWarning) as warnings:
            summary = run(made_toml, output)
        assert sum("thrust" in str(each.message) for each in warnings) == 1
        assert summary.warnings == [str(each.message) for each in warnings]


def test_a_warning_of_every_file_is_counted():
    notices = Notices(strict=False)
    notices.tell(f"/my data/{name}.hpl: cut short; whole rays kept: {ord(name)}" for name in "abcdefgh")
    notices.finish()
    assert len(notices.shown) == 4
    assert notices.shown[-1].endswith("(and 4 more of this kind)")
