"""Whatever a file holds, the result is data or one of our own errors."""

import warnings
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.io.tables.logs import CLEAN, scada
from tests.io.tables.test_vendor_headers import TOA5, greenbyte
from waketrack.core.errors import WaketrackError, WaketrackWarning
from waketrack.io.tables import describe_table, read_farm, read_mast
from waketrack.io.text.numbers import read_number
from waketrack.io.text.stamps import parse_stamps

SAMPLES = [
    CLEAN,
    TOA5,
    greenbyte(zone="Europe/Paris"),
    "WTG;Date;Time;Wa;Ya;Status\nA;01/02/2024;23:50;1,5;3;run\nB;02/02/2024;00:00;2,5;4;stop\n",
    "t vane ws_80m\n0 1 5\n1 2 6\n2 3 7\n",
]
SCRAPS = [*'\n\r\0",;\t #-.:/+e9°', "", "NaN", "1e999", "time", "\ufeff", "9" * 25, "2024-03-13", "+99:99"]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SCRAPS)), max_size=6)
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def assert_data_or_own_error(path):
    logs = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", WaketrackWarning)
        with suppress(WaketrackError):
            logs += read_farm(path).values()
        with suppress(WaketrackError):
            logs.append(read_mast(path))
        with suppress(WaketrackError):
            assert describe_table(path).summary()
    for log in logs:
        assert log.sizes["time"] and (np.diff(log.time) > np.timedelta64(0)).all()
        assert all(values.dtype == float and not np.isinf(values).any() for values in log.values())


def edited(text, edits):
    for place, length, scrap in edits:
        start = int(place * len(text))
        text = text[:start] + scrap + text[start + length :]
    return text


@pytest.mark.parametrize("sample", SAMPLES, ids=range(len(SAMPLES)))
@reusing_files
@given(edits=EDITS)
def test_damaged_logs(write, sample, edits):
    assert_data_or_own_error(write(edited(sample, edits)))


@reusing_files
@given(
    start=st.sampled_from(
        [b"", b"time,vane\n", b"\xff\xfe", b"\x1f\x8b", b"PK\3\4", b"PAR1", b"CDF\1", b"BZh"]
    ),
    rest=st.binary(),
)
def test_any_bytes(write, start, rest):
    assert_data_or_own_error(write(start + rest))


@reusing_files
@given(
    vanes=st.lists(st.integers(-4400, 4400), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_values_come_back_in_any_dialect(write, vanes, marks, encoding):
    rows = [f"2024-03-13 10:0{minute},{vane / 100}\n" for minute, vane in enumerate(vanes)]
    text = "".join(["time,Vane (°)\n", *rows]).translate(str.maketrans(",.", marks))
    assert scada(write(text.encode(encoding))).vane.values == pytest.approx(np.array(vanes) / 100)


@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2199, 12, 31)), min_size=1),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%d %b %Y %I:%M:%S.%f %p"]),
)
def test_stamps_agree_with_strftime(moments, form):
    stamps = parse_stamps(np.array([moment.strftime(form) for moment in moments], "S"))
    assert stamps.clock.tolist() == np.array(moments, "datetime64[ns]").view(np.int64).tolist()


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_agree_with_repr(number):
    assert read_number(repr(number)) == number == read_number(repr(number).replace(".", ","), ",")
