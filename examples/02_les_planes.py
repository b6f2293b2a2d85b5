"""Track the wake in your own velocity planes, from LES or PIV.

Put u on x (downstream), y (left, looking downstream) and z (up), in metres from the rotor's centre.
"""

import numpy as np
import xarray as xr

from waketrack import Settings, TurbineSettings, track_planes

DIAMETER = 126.0

# A made-up wake that leaves at 7 degrees. In its place: planes = xr.open_dataset("les.nc")
x = xr.DataArray(DIAMETER * np.array([1.0, 2.0, 3.0]), dims="x")
y, z = (xr.DataArray(np.linspace(-250, 250, 51), dims=name) for name in "yz")
radius = np.hypot(y + x * np.tan(np.radians(7)), z)
planes = xr.Dataset({"u": 8 - 3 * np.exp(-((radius / 70) ** 3))}, {"x": x, "y": y, "z": z})

settings = Settings(turbine=TurbineSettings(rotor_diameter=DIAMETER, thrust_coefficient=0.77))
result = track_planes(planes, settings)

print(result[["centre_y", "centroid_y"]].isel(time=0, drop=True).to_dataframe().astype(float).round(1))
print(f"Wake angle {result.wake_angle.item():.1f} deg, misalignment {result.misalignment.item():.1f} deg")
