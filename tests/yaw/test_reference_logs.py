from datetime import UTC, datetime, timedelta

import pytest

from waketrack.core.settings import FilterSettings
from waketrack.io.tables import read_scada
from waketrack.yaw import monitor_offset, static_offset

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")


@pytest.fixture(scope="module")
def slip(shared_data):
    return read_scada(shared_data / "scada/simulated_1min_vane_slip.csv.gz")


@pytest.mark.parametrize(("period", "offset"), [(slice("2024-03-30"), 0), (slice("2024-03-31", None), 6)])
def test_the_offsets_before_and_after_the_slip(slip, period, offset):
    result = static_offset(slip.sel(time=period))
    assert result.offset == pytest.approx(offset, abs=0.3)
    assert result.exponent == pytest.approx(2.2, abs=0.2)


@pytest.mark.parametrize("method", ["auto", "equilibrium", "power"])
@pytest.mark.parametrize("last_day", ["2024-04-02", None])
def test_the_slip_is_found_within_three_days(slip, method, last_day):
    (change,) = monitor_offset(slip.sel(time=slice(last_day)), method=method).changes
    assert abs(change.time - datetime(2024, 3, 31, tzinfo=UTC)) < timedelta(days=1)
    assert change.size == pytest.approx(6, abs=1)


def test_with_openoas_settings_its_figures_come_out(haute_borne):
    filters = FilterSettings(max_pitch=0.5, min_temperature=-15, max_vane=45, correct_density=False)
    for name, theirs in {"R80711": 1.22, "R80721": 3.19, "R80736": 1.25, "R80790": 2.87}.items():
        ours = static_offset(
            haute_borne[name], method="binned", speeds=(4, 10), filters=filters, rated_power=2050
        )
        assert -ours.mean_misalignment == pytest.approx(theirs, abs=0.3)
