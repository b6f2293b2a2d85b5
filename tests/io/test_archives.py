"""Zip and tar archives as folders, and the rule that weighs what a file declares."""

import gzip
import io
import os
import subprocess
import sys
import tarfile
import zipfile

import netCDF4
import numpy as np
import pytest

from tests.io.lidar.writers import assert_same_scans, halo_text, small_scans, write_windcube
from waketrack.core.errors import InputError, OutputError
from waketrack.io import archives, limits, netcdf
from waketrack.io.archives import file_identity, local_file, open_file
from waketrack.io.lidar import read_scans, write_scans
from waketrack.io.netcdf import open_netcdf, write_netcdf
from waketrack.io.paths import expand_files, refuse_overwriting

KINDS = ["zip", "tar", "tar.gz", "tar.bz2", "tar.xz"]


def pack(path, members):
    members = list(members.items()) if isinstance(members, dict) else members
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members:
                archive.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].removeprefix("tar")) as archive:
        for name, data in members:
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return path


def contents(files):
    found = []
    for path in expand_files(files):
        with open_file(path) as file:
            found.append(file.read())
    return found


@pytest.mark.parametrize("kind", KINDS)
def test_text_packed_and_netcdf_members_are_read_as_files(tmp_path, kind):
    scans = small_scans(rays=9)
    parts = [scans.isel(time=slice(first, first + 3)) for first in (0, 3, 6)]
    members = {
        "b/late.hpl": halo_text(parts[2]).encode(),
        "a/early.hpl.gz": gzip.compress(halo_text(parts[0]).encode()),
        "middle.nc": write_windcube(tmp_path / "middle.nc", [parts[1]]).read_bytes(),
        "__MACOSX/b/._late.hpl": b"\0\5\x16\7",
    }
    assert_same_scans(read_scans(pack(tmp_path / f"all.{kind}", members)), scans)


@pytest.mark.parametrize("kind", ["zip", "tar.gz"])
def test_names_folders_and_globs_lead_into_archives(tmp_path, kind):
    for year in "12":
        names = ["scada/t[1].csv", "scada/old/t2.csv", "status.csv"]
        pack(tmp_path / f"y{year}.{kind}", {name: f"{year}{n}".encode() for n, name in enumerate(names)})
    assert contents(tmp_path) == [b"11", b"10", b"12", b"21", b"20", b"22"]
    assert contents(tmp_path / f"y1.{kind}/scada") == [b"11", b"10"]
    assert contents(tmp_path / f"y1.{kind}/scada/t[1].csv") == [b"10"]
    assert contents(tmp_path / f"y*.{kind}/s*.csv") == [b"12", b"22"]
    assert contents(tmp_path / f"y2.{kind}/**/t2.csv") == [b"21"]
    with pytest.raises(InputError, match="no such file"):
        expand_files(tmp_path / f"y1.{kind}/mast.csv")


def test_archives_within_archives_and_of_one_file(tmp_path):
    day = pack(tmp_path / "day.tar.gz", {"a": b"1", "b": b"2"}).read_bytes()
    one = pack(tmp_path / "one.zip", {"c": b"3"})
    assert contents(pack(tmp_path / "all.zip", {"day.tar.gz": day, "one.zip": one.read_bytes()})) == [
        b"1", b"2", b"3",
    ]  # fmt: skip
    assert (expand_files(one), local_file(one).read_bytes()) == ([one], b"3")


@pytest.mark.filterwarnings("ignore:Duplicate name")
@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_no_name_leads_outside_and_none_is_lost(tmp_path, kind):
    (folder := tmp_path / "in").mkdir()
    names = ["../up.txt", f"{tmp_path}/root.txt", "..\\..\\back.txt", "C:\\drive.txt", "twice", "twice"]
    archive = pack(folder / f"a.{kind}", [(name, b"%d" % n) for n, name in enumerate(names)])
    files = expand_files(archive)
    assert all(archive in file.resolve().parents for file in files)
    assert sorted(local_file(file).read_bytes() for file in files) == [b"0", b"1", b"2", b"3", b"4", b"5"]
    assert sorted(tmp_path.rglob("*")) == [folder, archive]


def test_links_in_a_tar_are_not_followed(tmp_path):
    (tmp_path / "private").write_text("private")
    path = pack(tmp_path / "a.tar", {"a": b"1", "b": b"2"})
    with tarfile.open(path, "a") as archive:
        link = tarfile.TarInfo("c")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "private")
        archive.addfile(link)
    assert contents(path) == [b"1", b"2"]


@pytest.mark.parametrize("kind", KINDS[:3])
def test_an_archive_that_is_cut_short_is_unreadable_beside_the_others(tmp_path, kind):
    noise = np.random.default_rng(0).bytes
    path = pack(tmp_path / f"cut.{kind}", {"a.hpl": noise(2048), "b.hpl": noise(20_000)})
    path.write_bytes(path.read_bytes()[: 2560 if kind == "tar" else 15_000])  # the tar between its members
    (tmp_path / "whole.hpl").write_text(halo_text(small_scans()))
    errors = []
    with pytest.warns(UserWarning, match="left out"):
        assert read_scans(tmp_path, on_error=errors.append).sizes["time"] == 6
    assert [(each.source, "cut short" in each.cause) for each in errors] == [(str(path), True)]


def test_a_file_in_a_zip_keeps_its_identity_until_it_changes(tmp_path):
    path = tmp_path / "a.zip"
    identities = [
        file_identity(pack(path, members) / "a")
        for members in ({"a": b"1", "b": b"2"}, {"a": b"1", "b": b"2", "c": b"3"}, {"a": b"9", "b": b"2"})
    ]
    assert identities[0] == identities[1] != identities[2]
    with pytest.raises(OutputError, match="overwrite an input"):
        refuse_overwriting(path, expand_files(path))


def test_unpacked_copies_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "_UNPACKED_BYTES", 15)
    first, second = map(local_file, expand_files(pack(tmp_path / "a.zip", {"a": bytes(9), "b": bytes(9)})))
    assert (first.exists(), second.exists()) == (False, True)


@pytest.mark.parametrize("kind", ["zip", "tar.gz", "tar.xz"])
def test_an_archive_of_padding_is_refused_by_name(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 1 << 20)
    path = pack(tmp_path / f"a.{kind}", {f"{n}.hpl": bytes(900_000) for n in range(3)})
    with pytest.raises(InputError, match=rf"a\.{kind}: the (first )?files in it claim"):
        read_scans(path)


def hollow(path, sizes, variables, **attributes):
    """A netCDF file whose variables are declared and never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, dims in variables.items():
            file.createVariable(name, "f4", tuple(dims.split()), zlib=True)
    return path


HOLLOW = {
    "scada": ({"time": 4 * 10**7}, {"time": "time", "power": "time"}),
    "many small": ({"time": 10**6}, dict.fromkeys(["time", *map("v{}".format, range(30))], "time")),
    "planes": ({"x": 3, "y": 9000, "z": 9000}, {"x": "x", "y": "y", "z": "z", "u": "x y z"}),
    "scans": ({"time": 10**5, "gate": 900}, {"azimuth": "time", "radial_velocity": "time gate"}),
    "result": ({"block": 10**8}, {"block": "block", "block_status": "block"}),
    "beside an empty dimension": ({"time": None, "turbine": 10**9}, {"power": "time turbine"}),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", HOLLOW)
def test_every_netcdf_is_weighed_by_one_rule(cli, tmp_path, kind, packed):
    path = hollow(tmp_path / "a.nc", *HOLLOW[kind], format_version=1)
    path = pack(tmp_path / "a.zip", {"a.nc": path.read_bytes()}) if packed else path
    outcome = cli("inspect", path)
    assert outcome.code == 2
    assert f"{path}: its variables, such as" in outcome.stderr


def test_the_emptiest_scans_that_we_write_are_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 0)
    scans = small_scans(rays=4096, gates=640).drop_vars("cnr")
    scans["radial_velocity"][:] = 0
    write_scans(scans.assign(vendor_flag=scans.radial_velocity > 1), tmp_path / "a.nc")
    assert read_scans(tmp_path / "a.nc").sizes == {"time": 4096, "gate": 640}


@pytest.mark.parametrize("whole_bytes", [0, 1 << 22], ids=["large", "small"])
def test_a_file_that_xarray_holds_open_is_read_again_and_again(tmp_path, whole_bytes):
    path = write_windcube(tmp_path / "a.nc", [small_scans()])
    script = f"""
import sys, xarray, waketrack
from waketrack.io import netcdf
netcdf._READ_WHOLE_BYTES = {whole_bytes}
held = xarray.open_dataset(sys.argv[1])
for _ in range(3):
    with netcdf.open_netcdf(sys.argv[1]) as same:
        print(waketrack.read_scans(sys.argv[1]).sizes["time"], same.sweep_group_name.values[0])
print(held.sweep_group_name.values[0])
"""
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "6 Sweep_98\n" * 3 + "Sweep_98\n")


@pytest.mark.parametrize("whole_bytes", [0, 1 << 22], ids=["large", "small"])
def test_folders_that_the_library_cannot_find(tmp_path, monkeypatch, whole_bytes):
    """The library is made to fail as it does on Windows."""
    opened = netcdf._dataset

    def as_on_windows(name, *arguments, **options):
        if not str(name).isascii():
            raise PermissionError(13, "Permission denied")
        return opened(name, *arguments, **options)

    scans, folder, before = small_scans(), tmp_path / "Plön 風", os.getcwd()  # noqa: PTH109
    monkeypatch.setattr(netcdf, "_dataset", as_on_windows)
    monkeypatch.setattr(netcdf, "_ON_WINDOWS", True)
    monkeypatch.setattr(netcdf, "_READ_WHOLE_BYTES", whole_bytes)
    write_scans(scans, folder / "größe.nc")
    write_netcdf(scans, folder / "b.nc")
    assert_same_scans(read_scans(folder / "größe.nc"), scans)
    with open_netcdf(folder / "b.nc") as again:
        assert_same_scans(again, scans)
    assert (sorted(os.listdir(folder)), os.getcwd()) == (["b.nc", "größe.nc"], before)  # noqa: PTH109, PTH208


@pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_damage_anywhere_in_an_archive_gives_one_clear_error_or_the_files(tmp_path, kind):
    random = np.random.default_rng(1)
    whole = pack(tmp_path / f"whole.{kind}", {"ä.txt": b"first" * 9, "b.txt": b"second" * 9}).read_bytes()
    refused = 0
    for place in random.integers(len(whole.rstrip(b"\0")), size=150).tolist():
        path = tmp_path / f"{place}.{kind}"
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xA5]) + whole[place + 1 :])
        try:
            found = contents(path)
        except InputError:
            refused += 1
            continue
        # A plain tar has no checksum of its contents, and a damaged start makes an archive any other file.
        assert kind == "tar" or sorted(found) in ([b"first" * 9, b"second" * 9], [path.read_bytes()]), place
    assert refused > 10
