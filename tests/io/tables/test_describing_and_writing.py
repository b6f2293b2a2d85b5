import gzip
import io
import json

import pandas as pd
import pytest

from tests.io.tables.logs import CLEAN, assert_is_clean, refused, scada, table, warned
from waketrack.core.errors import OutputError
from waketrack.core.settings import ScadaSettings
from waketrack.io.tables import add_columns, describe_table, write_csv


def doubled(log):
    return {"twice": 2 * log.vane}


def test_a_description_says_what_was_read_and_does_not_warn(write):
    text = "Farm export\nWTG;Time;Wa;Ya;Oil\nA;13.03.2024 10:00;5,5;355;60\nA;13.03.2024 10:10;-9999;355;61\n"
    description = describe_table(write(text))
    facts = json.loads(description.model_dump_json())
    assert (facts["kind"], facts["separator"], facts["decimal"], facts["header_line"]) == (
        "scada",
        ";",
        ",",
        2,
    )
    assert (facts["turbines"], facts["derived"], facts["ignored"]) == (["A"], ["vane"], ["Oil"])
    assert (facts["rows"], facts["interval"], facts["end"]) == (2, 600, "2024-03-13T10:10:00Z")
    assert facts["coverage"] == {"vane": 0.5, "nacelle_position": 1, "wind_direction": 0.5}
    assert "power" in facts["missing"] and facts["counts"]["invalid_values"] == 1
    assert "wind_direction = 'Wa'" in description.summary() and "-9999" in description.summary()


def test_the_columns_tell_a_mast_from_a_turbine(write):
    assert describe_table(write(table(Spd80m=[8], Dir78m=[200]))).kind == "mast"
    assert describe_table(write(table(Spd80m=[8], power=[200]))).kind == "scada"
    assert describe_table(write(table(A=[8])), {"columns": {"wind_speed_80m": "A"}}).kind == "mast"


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_a_written_log_reads_back(write, tmp_path, name):
    write_csv(scada(write(CLEAN)), tmp_path / name)
    assert_is_clean(scada(tmp_path / name))
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


def test_text_cells_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "@A1", "+A1", " -A1", "-1.5", "a,b"]
    frame = pd.DataFrame({"=x": -1.5, "kind": pd.Categorical(names)}, pd.Index(names, name="turbine"))
    write_csv(frame, tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", dtype=str)
    guarded = ["'=1+1", "'@A1", "'+A1", "' -A1", "-1.5", "a,b"]
    assert written.to_dict("list") == {"turbine": guarded, "'=x": ["-1.5"] * 6, "kind": guarded}
    assert list(frame.columns) == ["=x", "kind"]


def test_a_copy_keeps_the_file_s_own_form(write, tmp_path):
    lines = [
        ("Übersicht", ""),
        ("WTG;Zeit;Vane (°);Note", ";twice"),
        ("A;13.03.2024 10:10;355,5;ok", ";-9,0"),
        ("B;13.03.2024 10:10;7;", ";"),
        ("A;13.03.2024 10:00;;", ";"),
        ("A;13.03.2024 10:20;1,25;=A1", ";2,5"),
    ]
    path = write("".join(f"{line}\n" for line, _ in lines).encode("cp1252"))
    add_columns(path, tmp_path / "out.csv.gz", doubled, ScadaSettings(turbine="A"))
    copy = gzip.decompress((tmp_path / "out.csv.gz").read_bytes()).decode("cp1252")
    assert copy.splitlines() == [line.replace("=", "'=") + added for line, added in lines]


def test_a_copy_keeps_text_in_an_encoding_that_was_not_recognised(write, tmp_path):
    note = "停止、点検".encode("shift_jis")
    add_columns(write(b"time,vane,note\n2024-03-13 10:00,1," + note), tmp_path / "out.csv", doubled)
    assert (tmp_path / "out.csv").read_bytes().endswith(note + b",2.0\n")


def test_a_row_that_is_left_out_does_not_shift_the_new_cells(write, tmp_path):
    path = write(CLEAN.replace(",7.25,980.0", "\n"))
    with warned("too few"):
        add_columns(path, tmp_path / "out.csv", doubled)
    assert pd.read_csv(tmp_path / "out.csv").twice.fillna(0).tolist() == [-10.5, 0, 1.5]


def test_a_copy_of_parquet_is_csv(write, tmp_path):
    pytest.importorskip("pyarrow")
    add_columns(write(pd.read_csv(io.StringIO(CLEAN)).to_parquet()), tmp_path / "out.csv", doubled)
    assert pd.read_csv(tmp_path / "out.csv").twice.tolist() == [-10.5, 7, 1.5]


def test_a_copy_overwrites_neither_its_input_nor_a_column(write, tmp_path):
    path = write(CLEAN)
    with pytest.raises(OutputError, match="overwrite an input"):
        add_columns(path, path, doubled)
    with refused("column 'power' already"):
        add_columns(path, tmp_path / "out.csv", lambda log: {"power": log.power})
    assert path.read_text() == CLEAN and list(tmp_path.iterdir()) == [path]
