"""A file is told for what it is, and gets advice that fits it."""

import pandas as pd
import pytest

from waketrack import InputError, Settings, inspect_files, open_planes


def test_a_log_with_an_unnamed_index_column_is_no_lidar_file(tmp_path):
    time = pd.date_range("2024-06-01", periods=5, freq="10min")
    pd.DataFrame({"time": time, "nacelle_position": 200.0, "vane": 1.5}).to_csv(tmp_path / "log.csv")
    found = inspect_files(tmp_path / "log.csv")
    assert (len(found.tables), len(found.scans)) == (1, 0)


def test_a_turbine_row_over_a_signal_row_is_a_farm(cli, shared_data):
    assert "T01, T02, T03, T04" in cli("inspect", shared_data / "faults/scada/vendor-names/tworow.csv").stdout


def test_planes_are_not_told_to_use_a_flag_of_tables(tmp_path):
    (file := tmp_path / "planes.csv").write_text("time,x,y,u\nnoon,200,-10,8\nnoon,200,10,7\n")
    with pytest.raises(InputError, match="Write the times as") as caught:
        open_planes(file, Settings(turbine={"rotor_diameter": 100}))
    assert "--" not in caught.value.remedy
