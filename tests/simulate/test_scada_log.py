import numpy as np
import pytest

from waketrack.core.errors import SettingsError
from waketrack.simulate.scada_log import simulate_scada_log


def test_a_positive_offset_costs_power_where_the_vane_reads_positive():
    aligned, askew = (simulate_scada_log(2, changes=[(1, size)], exponent=2.5) for size in (0, 8))
    working = (aligned.power > 0) & (aligned.pitch == 0) & (askew.pitch == 0)
    vane = np.radians(aligned.vane)
    expected = (np.cos(vane + np.radians(8) * (aligned.time.dt.day == 2)) / np.cos(vane)) ** 2.5
    np.testing.assert_allclose((askew.power / aligned.power)[working], expected[working])


def test_slow_rows_are_means_of_minutes():
    minutes, slow = simulate_scada_log(1), simulate_scada_log(1, interval=600)
    np.testing.assert_allclose(slow.power, minutes.power.values.reshape(-1, 10).mean(axis=1))
    with pytest.raises(SettingsError, match="whole minutes"):
        simulate_scada_log(1, interval=1)
