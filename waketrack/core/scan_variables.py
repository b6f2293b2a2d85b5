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
    # NaN where the head may have turned during the ray, and the format does not say how.
    "time_to_middle": Variable(_RAY, "from the recorded time to the middle of the ray", "s"),
    "azimuth_to_middle": Variable(_RAY, "from the recorded azimuth to the middle of the ray", "degree"),
    "elevation_to_middle": Variable(_RAY, "from the recorded elevation to the middle of the ray", "degree"),
}

TO_MIDDLE = {name: f"{name}_to_middle" for name in ("time", "azimuth", "elevation")}
"""For each recorded value, the variable that cleaning adds to it. Where there is none, nothing is added."""

ZERO_IF_ABSENT = ("vendor_flag", *TO_MIDDLE.values())
"""Rays that lack one of these get 0 beside rays that have it; any other is NaN."""

REJECTION = Variable(_GATE, "why cleaning removed the speed", dtype="int8", flags=Rejection)
"""The variable `rejection`, which cleaning adds."""
