"""Workbooks, PIV exports, damaged tables, and folders that have no room."""

import errno
import os
import shutil
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pytest

from tests.io.text.test_any_table import write_workbook
from waketrack import InputError, OutputError, Settings, WaketrackWarning, open_planes, read_scada
from waketrack.core.units import unit_named
from waketrack.core.variables import SCAN_VARIABLES
from waketrack.execution.notices import tells_of_damage
from waketrack.io.archives import local_file
from waketrack.io.paths import atomic_output, refuse_overwriting

ROWS = "".join(f"2024-03-13 10:{minute:02},{minute},900\n" for minute in range(20))


def settings(diameter=100, **planes):
    return Settings(turbine={"rotor_diameter": diameter}, planes=planes)


def profile(x, speed):
    return [["x", "y", "u"], *([x, y, speed] for y in (-100, -50, 0, 50, 100))]


def test_every_sheet_of_planes_is_read_or_named(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", Notes=[["by", "us"]], a=profile(200, 6), b=profile(400, 7))
    with pytest.warns(WaketrackWarning, match="nothing was read from the sheets 'Notes'"):
        planes = open_planes(path, settings())
    assert planes.u.mean("y").squeeze().to_series().to_dict() == {200: 6, 400: 7}
    with pytest.raises(InputError, match="no column tells the planes in a and b apart"):
        open_planes(write_workbook(tmp_path / "b.xlsx", a=profile(200, 6), b=profile(200, 7)), settings())


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('#DaVis 10.x 2C vector field 4 5 2 "x [mm]";"y [mm]";"Vx [m/s]";"Vy [m/s]"', "{};{};{},5;0"),
        (
            'TITLE="a ZONE b" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC", ZONE I=2, J=5',
            "{}, {}, {}.5, 0, 1",
        ),
    ],
)
def test_davis_10_and_insight(tmp_path, header, row):
    rows = [row.format(x, y, 6 + (y + x) // 100) for y in range(-200, 201, 100) for x in (100, 200)]
    (tmp_path / "a.txt").write_text("\n".join([header, *rows]))
    planes = open_planes(tmp_path / "a.txt", settings(0.1))
    assert planes.u.sel(x=0.2).values.ravel().tolist() == [6.5, 7.5, 8.5, 9.5, 10.5]


def test_insight_s_masked_vectors_are_missing(shared_data):
    path = shared_data / "faults/files/planes/insight.vec"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    with warnings.catch_warnings(action="ignore"):
        u = open_planes(path, settings(0.01, origin=(0, -10, 0))).u
    assert np.isfinite(u).sum() == ((table[:, 4] > 0) & (table[:, 2] != 0)).sum()


@pytest.mark.parametrize(
    ("headings", "names"), [("velocityx_avg,velocityy_avg", {}), ("a,b", {"u": "a", "v": "b"})]
)
def test_the_y_component_is_found_or_named(tmp_path, headings, names):
    # The wind blows along y, so that is all the speed there is downstream.
    (tmp_path / "a.csv").write_text(
        f"x,y,{headings}\n" + "".join(f"{x},300,1,8\n" for x in range(-100, 101, 50))
    )
    planes = open_planes(tmp_path / "a.csv", settings(axis_azimuth=-90, names=names))
    assert planes.u.values.ravel() == pytest.approx([8] * 5)


@pytest.mark.parametrize(
    ("line", "damaged"),
    [
        ("2024-03-13 11:00,3", True),
        ("2024-03-\0\0,3,900", True),
        ("Total,3,900", False),
        ("End of file", False),
    ],
)
def test_lost_rows_are_damage_but_a_footer_is_not(tmp_path, line, damaged):
    (tmp_path / "a.csv").write_text(f"time,vane,power\n{ROWS}{line}\n")
    with pytest.warns(WaketrackWarning, match="rows left out") as told:
        read_scada(tmp_path / "a.csv")
    assert tells_of_damage(str(told[0].message)) == damaged


def test_a_command_on_a_damaged_table_takes_set_and_ends_with_3(cli, tmp_path):
    (tmp_path / "a.csv").write_text(f"time,Fahne 7,power\n{ROWS}2024-03-13 11:00,3\n")
    flags = "--offset", 2, "--set", "scada.columns.vane=Fahne 7", "-o", tmp_path / "b.csv"
    assert cli("vane", "correct", tmp_path / "a.csv", *flags).code == 3
    assert (tmp_path / "b.csv").exists()


def test_a_full_temporary_folder_is_not_blamed_on_the_archive(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.nc", "text")
    monkeypatch.setattr(shutil, "copyfileobj", full)
    with pytest.raises(OutputError, match=r"temporary folder has no room.*TMPDIR"):
        local_file(tmp_path / "a.zip")


def test_a_folder_that_cannot_be_written_is_found_before_the_work(tmp_path, monkeypatch):
    def read_only(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.TemporaryFile", read_only)
    with pytest.raises(OutputError, match="Read-only"):
        refuse_overwriting(tmp_path / "new" / "a.nc", ())


def test_what_a_killed_run_left_is_removed_but_not_what_another_writes(tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    killed, running = (tmp_path / f".a.{process:06x}00.partial.csv" for process in (ended.pid, os.getpid()))
    old, recent = (tmp_path / f".{stem}.{ended.pid:06x}00.partial.csv" for stem in "bc")
    for file in (killed, running, old, recent):
        file.touch()
    os.utime(old, (0, 0))
    with atomic_output(tmp_path / "a.csv") as temporary:
        temporary.touch()
    assert set(tmp_path.glob(".*")) == {running, recent}


def test_udunits_knows_the_unit_of_cnr():
    units = pytest.importorskip("cf_units")
    assert units.Unit(SCAN_VARIABLES["cnr"].units).convert(20.0, "1") == pytest.approx(100)
    assert unit_named(SCAN_VARIABLES["cnr"].units, "level") == unit_named("dB", "level")
