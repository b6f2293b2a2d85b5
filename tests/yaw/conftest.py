import warnings

import pytest

from waketrack.io.tables import read_farm


@pytest.fixture(scope="package")
def haute_borne(shared_data):
    with warnings.catch_warnings(action="ignore"):
        return read_farm(shared_data / "scada/la-haute-borne-data-2014-2015.csv.gz")
