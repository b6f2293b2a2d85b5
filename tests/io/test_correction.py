import pytest

from waketrack.core.correction import Correction, CorrectionBin, LinearTransfer, ThrustTransfer
from waketrack.core.errors import InputError
from waketrack.io.correction import read_correction, write_correction


def test_round_trip(tmp_path):
    bins = [CorrectionBin(low=8, high=10, transfer=LinearTransfer(slope=0.8, offset=-1))]
    correction = Correction(transfer=ThrustTransfer(s=0.7), by="rotor_speed", bins=bins, origin="Süd")
    write_correction(correction, tmp_path / "c.json")
    assert read_correction(tmp_path / "c.json") == correction


def test_a_file_of_version_1_stays_readable(tmp_path):
    path = tmp_path / "c.json"
    path.write_text('{"format_version": 1, "transfer": {"model": "linear", "slope": 0.8, "offset": -2}}')
    assert read_correction(path).apply(10) == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slope = 1", "not JSON"),
        ("[1]", "no vane correction"),
        ('{"slope": 0.8}', "no vane correction"),
        ('{"format_version": 2, "transfer": {}}', "Upgrade"),
        ('{"format_version": 1, "transfer": {"model": "linear", "slope": NaN}}', "slope"),
        ('{"format_version": 1, "transfer": {"model": "linear", "slop": 1}}', "slop"),
    ],
)
def test_bad_files_get_one_message(tmp_path, text, message):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_correction(tmp_path / "c.json")
