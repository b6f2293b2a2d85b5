"""The variables of a result file."""

from waketrack.core.flags import BlockStatus, FitStatus, InflowSource, InflowStatus, Rejection
from waketrack.core.variables import Variable

_FIT = ("time", "station")
_PATH = ("block", "station")
_BLOCK = ("block",)


def _per_fit(long_name: str, units: str) -> Variable:
    # Single precision halves a campaign's file and is far finer than any fit's error.
    return Variable(_FIT, long_name, units, "float32")


def _common(cause: str) -> Variable:
    return Variable(_BLOCK, f"standard error of misalignment from {cause}, common to all blocks", "degree")


def _mean_wake(frame: str) -> dict[str, Variable]:
    def per_path(long_name: str, units: str) -> Variable:
        return Variable(_PATH, f"{long_name}, in the {frame} frame", units, "float32")

    measured = {
        "depth": ("mean wake's relative deficit at its top", "1"),
        "width": ("mean wake's lateral width across its path, as a Gaussian's standard deviation", "m"),
        "rotor_deficit": ("relative deficit averaged over a rotor's disc on the wake's centre", "1"),
        "thrust": ("thrust coefficient that the mean wake's momentum deficit implies", "1"),
    }
    return {
        f"{frame}_status": Variable(
            _PATH, f"outcome of the mean wake in the {frame} frame", dtype="int8", flags=FitStatus
        ),
        **{f"{frame}_{name}": per_path(*meaning) for name, meaning in measured.items()},
        **{
            f"{frame}_{name}_error": Variable(_PATH, f"standard error of {frame}_{name}", units, "float32")
            for name, (_, units) in measured.items()
        },
        f"{frame}_width_z": per_path("mean wake's vertical width, as a Gaussian's standard deviation", "m"),
        f"{frame}_order": per_path(
            "exponent of the mean wake's shape: 2 is Gaussian, more is flat-topped", "1"
        ),
    }


RESULT_VARIABLES = {
    "time": Variable(("time",), "middle of the snapshot", None, "datetime64[ns]", "time", required=True),
    "station": Variable(("station",), "distance downstream in rotor diameters", "1", required=True),
    "block": Variable(_BLOCK, "start of the block", None, "datetime64[ns]", "time", required=True),
    "reason": Variable(("reason",), "reason for removing a gate", dtype="int8", flags=Rejection),
    "offset": Variable(("offset",), "distance left of the wake centre in rotor diameters", "1"),
    "parameter_name": Variable(("parameter",), "name of each of wake_parameters", dtype="str"),
    "level": Variable(("level",), "distance above the hub in rotor diameters", "1"),
    # Each snapshot.
    "status": Variable(_FIT, "outcome of the fit", dtype="int8", flags=FitStatus, required=True),
    "centre_y": Variable(_FIT, "wake centre, left of the rotor axis", "m", "float32", required=True),
    "centre_z": Variable(_FIT, "wake centre, above the rotor axis", "m", "float32", required=True),
    "centre_y_error": _per_fit("standard error of centre_y", "m"),
    "centre_z_error": _per_fit("standard error of centre_z", "m"),
    "width_y": _per_fit("lateral width of the deficit, as a Gaussian's standard deviation", "m"),
    "width_z": _per_fit("vertical width of the deficit, as a Gaussian's standard deviation", "m"),
    "rho": _per_fit("correlation of y and z in the deficit (its tilt)", "1"),
    "depth": _per_fit("peak of the deficit before the hub jet is subtracted", "m s-1"),
    "jet_width": _per_fit("standard deviation of the hub jet", "m"),
    "jet_depth": _per_fit("peak of the hub jet", "m s-1"),
    "residual": _per_fit("root mean square residual of the fit", "m s-1"),
    "gust": _per_fit("relative change of the free wind in the snapshot, on the rotor axis", "1"),
    "gust_y": _per_fit("growth of gust to the left, per rotor diameter", "1"),
    "gust_z": _per_fit("growth of gust upwards, per rotor diameter", "1"),
    "background": _per_fit("uniform deficit beside the wake, removed from a plane before the fit", "m s-1"),
    "centroid_y": _per_fit("lateral centroid of the deficit", "m"),
    "centroid_z": _per_fit("vertical centroid of the deficit", "m"),
    "contour_y": _per_fit("lateral centre of the contour with the rotor's area", "m"),
    "contour_z": _per_fit("vertical centre of the contour with the rotor's area", "m"),
    "least_power_y": _per_fit("lateral position of the rotor disc with the least power", "m"),
    "least_power_z": _per_fit("vertical position of the rotor disc with the least power", "m"),
    # Each block and station.
    "path_y": Variable(_PATH, "mean wake centre, left of the rotor axis", "m", required=True),
    "path_z": Variable(_PATH, "mean wake centre, above the rotor axis", "m", required=True),
    "path_y_error": Variable(_PATH, "standard error of path_y", "m"),
    "path_z_error": Variable(_PATH, "standard error of path_z", "m"),
    "path_status": Variable(_PATH, "outcome of the mean centre", dtype="int8", flags=FitStatus),
    "deflection": Variable(_PATH, "mean wake centre, left of the wind through the rotor, in diameters", "1"),
    "tracked_share": Variable(_PATH, "share of the snapshots that were tracked", "1"),
    "meander_y": Variable(_PATH, "standard deviation of the lateral meandering", "m"),
    "meander_z": Variable(_PATH, "standard deviation of the vertical meandering", "m"),
    "meandering_deficit": Variable(
        (*_PATH, "offset"), "mean relative deficit across the wake in the meandering frame", "1", "float32"
    ),
    "fixed_centre_y": Variable(
        _PATH, "centre of the mean wake's section, left of the rotor axis", "m", "float32"
    ),
    "fixed_centre_y_error": Variable(_PATH, "standard error of fixed_centre_y", "m", "float32"),
    **_mean_wake("fixed"),
    **_mean_wake("meandering"),
    # Each block.
    "block_status": Variable(_BLOCK, "outcome of the block", dtype="int8", flags=BlockStatus, required=True),
    "wake_angle": Variable(_BLOCK, "angle of the mean wake path, clockwise", "degree", required=True),
    "wake_angle_error": Variable(_BLOCK, "statistical standard error of wake_angle", "degree", required=True),
    "misalignment": Variable(_BLOCK, "wind direction minus nacelle heading", "degree", required=True),
    "misalignment_error": Variable(
        _BLOCK, "statistical standard error of misalignment", "degree", required=True
    ),
    "misalignment_mounting_error": _common("the lidar's alignment"),
    "misalignment_height_error": _common("veer, where the beams cut the wake above or below its centre"),
    "misalignment_angle_lead_error": _common("an unknown angle_lead"),
    "misalignment_skew_error": _common("the law of the skew"),
    "travel_time": Variable(_BLOCK, "time since the air that gave the angle passed the rotor", "s"),
    "skew": Variable(_BLOCK, "wake angle minus misalignment", "degree"),
    "thrust_coefficient": Variable(_BLOCK, "thrust coefficient used for the skew", "1"),
    "origin_y": Variable(_BLOCK, "where the straight line through the path meets the rotor plane", "m"),
    "origin_y_error": Variable(_BLOCK, "standard error of origin_y", "m"),
    "flow_angle": Variable(
        _BLOCK, "direction of the flow seen in the beams' projections, clockwise", "degree"
    ),
    "block_residual": Variable(_BLOCK, "root mean square residual of the fit to the mean scan", "m s-1"),
    "inflow_speed": Variable(_BLOCK, "free wind speed at hub height", "m s-1", standard_name="wind_speed"),
    "inflow_source": Variable(_BLOCK, "source of the inflow profile", dtype="int8", flags=InflowSource),
    "inflow_status": Variable(
        _BLOCK, "whether the rotor stood in another wake", dtype="int8", flags=InflowStatus
    ),
    "waked_share": Variable(_BLOCK, "share of the wind over the rotor that other turbines' wakes take", "1"),
    "neighbour_deficit": Variable(_BLOCK, "waked_share as the layout and the heading predict it", "1"),
    "neighbour_deficit_in_view": Variable(_BLOCK, "the same within a diameter of the wake's path", "1"),
    "neighbour_x": Variable(
        _BLOCK, "distance downwind of the turbine that wakes the view most, in diameters", "1"
    ),
    "neighbour_y": Variable(
        _BLOCK, "its distance left of the wind's line through the rotor, in diameters", "1"
    ),
    "veer": Variable(_BLOCK, "turning of the wind with height, clockwise", "degree m-1"),
    "shear": Variable(_BLOCK, "power-law exponent of the inflow over the rotor", "1"),
    "inflow_gradient": Variable(
        _BLOCK, "inflow at the left tip minus that at the right, over that at the hub", "1"
    ),
    "lopsidedness": Variable(
        _BLOCK, "leftward gradient of the wind in the wake, per diameter and over the inflow", "1"
    ),
    "scan_turbulence": Variable(
        _BLOCK,
        "standard deviation of the wind over its mean, where the scan is furthest out of the wake",
        "1",
    ),
    "wake_parameters": Variable(
        ("block", "parameter"),
        "the joint method's fit, in rotor diameters and inflow_profile",
        "1",
        "float32",
    ),
    "inflow_profile": Variable(
        ("block", "level"), "free wind, which wake_parameters scale and shear", "m s-1", "float32"
    ),
    "unknown_tilt": Variable(
        _BLOCK,
        "tilt of the beams that the lidar recorded, and that pitch_sign or roll_sign would apply",
        "degree",
    ),
    "nacelle_movement": Variable(_BLOCK, "largest minus smallest nacelle heading in SCADA", "degree"),
    "snapshots": Variable(_BLOCK, "number of snapshots", "1", "int32"),
    "gates": Variable(("block", "reason"), "number of gates kept, and removed for each reason", "1", "int32"),
}

COMMON_ERRORS = {
    cause: f"misalignment_{cause}_error" for cause in ("mounting", "height", "angle_lead", "skew")
}
"""For each cause of an error that no number of blocks averages out, the variable with each block's share.

None is part of `misalignment_error`. That of the skew has the sign of the block's misalignment."""

GROUND_VARIABLES = {
    "turbine": Variable(("turbine",), "name of the turbine", dtype="str"),
    "east": Variable(("turbine",), "distance of the tower east of the lidar", "m"),
    "north": Variable(("turbine",), "distance of the tower north of the lidar", "m"),
    "rotor_diameter": Variable(("turbine",), "rotor diameter", "m"),
    "hub_height": Variable(("turbine",), "height of the hub above the lidar's ground", "m"),
    "wind_direction": Variable(
        _BLOCK, "compass direction of the background wind", "degree", standard_name="wind_from_direction"
    ),
    "wake_direction": Variable(_BLOCK, "compass direction from which the mean wake path runs", "degree"),
    "wake_direction_error": Variable(_BLOCK, "statistical standard error of wake_direction", "degree"),
    "frame_direction": Variable(
        _BLOCK, "compass direction from which the x axis runs: the heading, or else the wind", "degree"
    ),
    "view_height": Variable(_BLOCK, "mean height above the hub at which the beams cut the wake", "m"),
    "lidar_north_error": Variable((), "standard error of the lidar's north", "degree"),
    "heading_north_error": Variable(("turbine",), "standard error of the heading's north", "degree"),
    "north_offset": Variable(
        ("turbine",), "what was added to SCADA's nacelle_position to make it a compass heading", "degree"
    ),
    "flow_parameter": Variable(
        ("flow_parameter",), "name of a parameter of the background wind", dtype="str"
    ),
    "wake_parameter": Variable(("wake_parameter",), "name of a parameter of a wake", dtype="str"),
    "fitted_flow": Variable(("block", "flow_parameter"), "parameters of the fitted background wind"),
    "fitted_wake": Variable(
        ("block", "wake_parameter"), "parameters of the fitted wake, also of a rejected one", dtype="float32"
    ),
}
"""What the fit for a ground lidar adds. With a layout, every variable along `time` or `block` has `turbine`
as its second dimension, except those in `COMMON_TO_TURBINES`."""

COMMON_TO_TURBINES = frozenset({"time", "block", "snapshots", "gates", "wind_direction", "fitted_flow"})

RESULT_ATTRIBUTES = {
    "format_version": "version of this format, a whole number",
    "waketrack_version": "version of the package that wrote the file",
    "method": "how the wake was tracked",
    "settings": "all settings, as JSON that follows settings.schema.json",
    "alignment_contradiction": "what the towers' echoes say against the lidar's settings, if anything",
    "input_files": "names of the input files, as a JSON list",
    "learnt_from_campaign": "origin, bend and lopsidedness that the blocks together showed, if any, as JSON",
    "input_paths": "for each path in the settings, the way to it from this file, as a JSON object",
}
