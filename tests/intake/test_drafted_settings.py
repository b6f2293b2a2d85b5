"""Settings for data files that are given without a campaign.toml."""

import lzma
import re

import pytest

from tests.campaign.instrument_folder import write_site
from waketrack import SettingsError, WaketrackWarning, load_settings
from waketrack.intake.init import draft_settings, init_campaign

LOG = "time,power\n2024-06-01 12:00,900\n2024-06-01 12:10,950\n"


def test_they_are_what_init_writes(tmp_path):
    site, given = write_site(tmp_path / "site"), {"turbine": {"rotor_diameter": 100}}
    init_campaign(site, tmp_path / "c.toml", given)
    written, drafted = load_settings(tmp_path / "c.toml"), draft_settings(site, given).settings
    files = {name: {"files"} for name in ("lidar", "scada", "mast")}
    assert written.model_dump(exclude=files) == drafted.model_dump(exclude=files)
    assert drafted.lidar.files and drafted.scada.files == written.scada.files
    text = (tmp_path / "c.toml").read_text()
    assert all(f"# {key} = " in text for key in ("pitch_offset", "roll_offset", "thrust_curve"))
    with pytest.raises(SettingsError, match="rotor diameter"):
        draft_settings(site)


def test_files_that_cannot_be_read_are_named(tmp_path):
    for name, content in {"a.csv": LOG.encode(), "b.csv.gz": b"\x1f\x8b\x08", "c.txt": b"Dear Sir"}.items():
        (tmp_path / name).write_bytes(content)
    with pytest.warns(WaketrackWarning, match="left out"):
        drafted = draft_settings(sorted(tmp_path.iterdir()))
    assert (drafted.settings.scada.files, drafted.has_diameter) == ((str(tmp_path / "a.csv"),), False)
    assert [each.file for each in drafted.unreadable_files] == [
        str(tmp_path / n) for n in ("b.csv.gz", "c.txt")
    ]


def test_init_tells_of_a_turning_head_damage_and_the_instrument_s_own_correction(shared_data, tmp_path):
    text = lzma.decompress((shared_data / "faults/files/damaged.hpl.xz").read_bytes())
    (tmp_path / "a.hpl").write_bytes(re.sub(rb"(Scan type:).*", rb"\1\tUser file 1 - csm", text))
    windcube = shared_data / "lidar/WLS200s-218_2021-03-31_13-20-58_ppi_274_100m.nc"
    draft = init_campaign([tmp_path / "a.hpl", windcube], tmp_path / "c.toml")
    text = (tmp_path / "c.toml").read_text()
    assert "# angle_lead = " in text and "azimuth_correction of 1.57" in text
    assert any("a.hpl: cut short or damaged" in task for task in draft.to_do)
