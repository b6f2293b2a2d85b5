"""Small logs for the tests, and ways to compare what is read from them."""

from contextlib import contextmanager

import numpy as np
import pytest

from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.io.tables import read_mast, read_scada

CLEAN = """time,vane,wind_speed,power
2024-03-13 10:00:00,-5.25,8.5,1548.5
2024-03-13 10:10:00,3.5,7.25,980.0
2024-03-13 10:20:00,0.75,6.0,512.25
"""


def scada(files, require=(), **settings):
    return read_scada(files, ScadaSettings(**settings), require)


def mast(files, require=(), **settings):
    return read_mast(files, MastSettings(**settings), require)


def times(log):
    return [text.replace("T", " ") for text in np.datetime_as_string(log.time.values, "s")]


def clock(log):
    return [text[11:16] for text in times(log)]


def row(log, index=0):
    return {name: float(values[index]) for name, values in log.items()}


def stamped(*stamps, name="time"):
    """A log whose vane counts its rows, from 1."""
    return f"{name};vane\n" + "".join(f"{stamp};{number}\n" for number, stamp in enumerate(stamps, 1))


def table(**columns):
    """A log with these columns and a row every minute."""
    lines = [
        f"2024-03-13 {10 + minute // 60}:{minute % 60:02}," + ",".join(map(str, cells))
        for minute, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    return "\n".join([",".join(["time", *columns]), *lines, ""])


def assert_is_clean(log):
    assert times(log) == ["2024-03-13 10:00:00", "2024-03-13 10:10:00", "2024-03-13 10:20:00"]
    assert {name: values.values.tolist() for name, values in log.items()} == {
        "vane": [-5.25, 3.5, 0.75],
        "wind_speed": [8.5, 7.25, 6.0],
        "power": [1548.5, 980.0, 512.25],
    }


def refused(pattern):
    return pytest.raises(InputError, match=pattern)


@contextmanager
def warned(*patterns):
    """Exactly one warning for each pattern, in any order."""
    with pytest.warns(WaketrackWarning) as caught:
        yield
    messages = [str(warning.message) for warning in caught]
    assert [sum(pattern in message for message in messages) for pattern in patterns] == [1] * len(patterns)
    assert len(messages) == len(patterns), messages
