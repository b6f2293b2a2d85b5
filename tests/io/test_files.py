"""Finding input files, unpacking them, and writing output safely."""

import gzip
import os

import pytest

from waketrack.core.errors import InputError, OutputError
from waketrack.io import limits, text
from waketrack.io.paths import atomic_output, expand_files

needs_pipes = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old.csv").write_text("old")
    return tmp_path / "old.csv"


def replace(path, inputs=()):
    with atomic_output(path, inputs) as temporary:
        temporary.write_text("new")


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    with atomic_output(old) as temporary:
        temporary.write_text("new")
        assert (old.read_text(), temporary.suffix) == ("old", ".csv")
    assert (old.read_text(), list(old.parent.iterdir())) == ("new", [old])


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "full"), OutputError)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(old, failure, raised):
    with pytest.raises(raised), atomic_output(old) as temporary:
        temporary.write_text("half")
        raise failure
    assert (old.read_text(), list(old.parent.iterdir())) == ("old", [old])


@pytest.mark.parametrize("name", ["old.csv", "sub/../old.csv", "soft.csv", "hard.csv", "new/../old.csv"])
def test_an_input_is_never_overwritten_under_any_name(old, tmp_path, name):
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.csv").symlink_to(old)
    (tmp_path / "hard.csv").hardlink_to(old)
    with pytest.raises(OutputError, match="overwrite an input"):
        replace(tmp_path / name, [tmp_path / "gone.csv", old])
    assert old.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"), [(".", "a folder"), ("old.csv/a", "cannot be written"), ("x" * 300, "cannot be")]
)
def test_outputs_that_cannot_be(old, name, message):
    with pytest.raises(OutputError, match=message):
        replace(old.parent / name)


def test_missing_folders_are_made_and_long_names_fit(tmp_path):
    path = tmp_path / "a" / "b" / ("x" * 250)
    replace(path)
    assert path.read_text() == "new"


@needs_pipes
def test_a_pipe_is_neither_replaced_nor_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OutputError, match="pipe"):
        replace(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        text.read_text(tmp_path / "pipe")


def test_folders_globs_and_names_give_each_file_once(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("b.csv", "a[1].csv", "sub/c.txt", ".hidden", "~$b.csv"):
        (tmp_path / name).touch()
    found = expand_files([tmp_path / "b.*", tmp_path / "a[1].csv", tmp_path])
    assert found == [tmp_path / name for name in ("a[1].csv", "b.csv", "sub/c.txt")]
    assert expand_files(tmp_path / "**/*.txt") == found[2:]


def test_nothing_found(tmp_path):
    for files, message in [
        ([], "no input files"),
        (tmp_path, "holds no files"),
        (tmp_path / "*.csv", "no such file"),
        ("~$log.csv", "no such file"),
        ("x" * 300, "cannot be read|no such file"),
    ]:
        with pytest.raises(InputError, match=message):
            expand_files(files)


def test_a_packed_file_that_grows_beyond_reason_is_refused(tmp_path, monkeypatch):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 2**20))
    assert len(text.read_text(tmp_path / "a.gz")) == 2**20
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED_BYTES", 0)
    with pytest.raises(InputError, match="unpack it"):
        text.read_text(tmp_path / "a.gz")
