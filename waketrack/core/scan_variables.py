"""The scan model: what every lidar reader returns, one row per ray."""

from waketrack.core.flags import Rejection
from waketrack.core.variables import Variable

SCAN_FORMAT_VERSION = 1

_RAY = ("time",)
_GATE = ("time", "gate")

SCAN_VARIABLES = {
    "time": Variable(_RAY, "time of the ray", None, "datetime64[ns]", "time", required=True),
    "azimuth": Variable(_RAY, "beam azimuth, clockwise seen from above", "degree", required=True),
    "elevation": Variable(_RAY, "beam elevation, up from horizontal", "degree", required=True),
    # Where all rays share their gates, range has the dimension gate alone.
    "range": Variable(_GATE, "distance from the lidar to the gate's centre", "m", "float32", required=True),
    "radial_velocity": Variable(
        _GATE,
        "line-of-sight speed, positive away from the lidar",
        "m s-1",
        "float32",
        "radial_velocity_of_scatterers_away_from_instrument",
        required=True,
    ),
    "cnr": Variable(_GATE, "carrier-to-noise ratio", "dB", "float32"),
    "vendor_flag": Variable(_GATE, "1 where the instrument rejected the gate, else 0", "1", "int8"),
    "pitch": Variable(_RAY, "pitch from the lidar's inclinometer, as recorded", "degree"),
    "roll": Variable(_RAY, "roll from the lidar's inclinometer, as recorded", "degree"),
}

REJECTION = Variable(_GATE, "why cleaning removed the speed", dtype="int8", flags=Rejection)
"""The variable `rejection`, which cleaning adds."""
