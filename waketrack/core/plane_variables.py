"""The variables of a file of planes."""

from waketrack.core.variables import Variable

PLANE_VARIABLES = {
    "time": Variable(("time",), "time of the field; a mean field has none", None, "datetime64[ns]", "time"),
    "x": Variable(("x",), "distance downstream, along the rotor axis or the wind", "m", required=True),
    "y": Variable(("y",), "distance left of the rotor axis, looking downstream", "m", required=True),
    "z": Variable(("z",), "height above the rotor axis; a lateral profile may have none", "m"),
    "u": Variable(("time", "x", "y", "z"), "wind speed along x", "m s-1", "float32", required=True),
}
