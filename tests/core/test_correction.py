import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from waketrack.core.correction import Correction, CorrectionBin, LinearTransfer, ThrustTransfer
from waketrack.core.errors import InputError


def test_thrust_model_follows_the_notes_derivation():
    # At 60 degrees c_T = 0.76 / 4 = 0.19, so a = 0.05. The note's last formula would give another value.
    reading = ThrustTransfer(s=1, p=2, thrust_coefficient=0.76).reading(60)
    assert reading == pytest.approx(math.degrees(math.atan(math.sqrt(3) / 0.95)))


@given(st.floats(-1, 1.3), st.floats(0.5, 4), st.floats(0.1, 0.9), st.floats(-10, 10))
def test_thrust_model_round_trips(s, p, thrust, offset):
    transfer = ThrustTransfer(s=s, p=p, thrust_coefficient=thrust, offset=offset)
    angles = np.linspace(-179.3, 179.1, 1001)
    np.testing.assert_allclose(transfer.true(transfer.reading(angles)), angles, rtol=0, atol=1e-6)


@pytest.mark.parametrize("transfer", [LinearTransfer(slope=0.8, offset=-2.4), ThrustTransfer(offset=-2.4)])
def test_offset_is_the_misalignment_at_a_reading_of_zero(transfer):
    assert transfer.true(0) == pytest.approx(-2.4)
    assert np.isnan(transfer.true(np.nan))


def test_a_model_that_cannot_be_inverted_is_refused():
    with pytest.raises(ValidationError, match="several misalignments"):
        ThrustTransfer(s=2.8, p=10, thrust_coefficient=0.9)


def binned(*ranges):
    bins = [CorrectionBin(low=low, high=high, transfer=LinearTransfer(slope=0.5)) for low, high in ranges]
    return Correction(transfer=LinearTransfer(offset=1), by="wind_speed", bins=bins)


def test_rows_outside_the_bins_get_the_overall_transfer():
    assert binned((4, 6)).apply([10, 350, 10, 10], [4, 5, 6, np.nan]).tolist() == [5, -5, 11, 11]
    assert binned((4, 6)).apply(10, 5) == 5


def test_bins_need_their_variable_and_must_not_overlap():
    with pytest.raises(InputError, match="wind_speed"):
        binned((4, 6)).apply([1.0])
    with pytest.raises(ValidationError, match="overlap"):
        binned((4, 6), (5, 7))
