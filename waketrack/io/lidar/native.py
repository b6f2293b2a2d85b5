"""Our own netCDF: the scan model as it is, which `waketrack convert` and `simulate` write."""

from waketrack.io.lidar.layout import Layout

LAYOUT = Layout(
    "waketrack scans",
    lambda root: "radial_velocity" in root.variables or "scan_format_version" in root.ncattrs(),
    {"radial_velocity": ("radial_velocity",), "cnr": ("cnr",), "intensity": ("intensity",)},
    flags={"vendor_flag": 0},
    converts_units=False,
)
