"""A simulated campaign as an instrument would have left it: one file for each sweep of a level sector.

The simulated gates are written half a gate nearer, where a Halo has them. campaign_speed.py calls this.
Run: python benchmarks/campaign_folders.py halo|windcube BLOCKS FOLDER
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from waketrack.simulate import Scenario, simulate_campaign

BEAMS, GATES, GATE_LENGTH, SWEEP_SECONDS = 31, 50, 30.0, 35.0
SETTINGS = """\
[turbine]
rotor_diameter = 178.3
hub_height = 119.0
thrust_coefficient = 0.8
[lidar]
files = ["scans"]
position = [8.0, 0.0, 4.0]
probe_length = 30.0
range_min = 60
[scada]
files = ["scada.csv"]
"""
HALO_HEADER = """\
Filename:\t{name}
System ID:\t137
Number of gates:\t{gates}
Range gate length (m):\t{length}
Gate length (pts):\t10
Pulses/ray:\t10000
No. of rays in file:\t{rays}
Scan type:\tUser file 1 - stepped
Focus range:\t65535
Start time:\t{start:%Y%m%d %H:%M:%S}.00
Resolution (m/s):\t0.0382
Altitude of measurement (center of gate) = (range gate + 0.5) * Gate length
Data line 1: Decimal time (hours)  Azimuth (degrees)  Elevation (degrees) Pitch (degrees) Roll (degrees)
f9.6,1x,f6.2,1x,f6.2
Data line 2: Range Gate  Doppler (m/s)  Intensity (SNR + 1)  Beta (m-1 sr-1)
i3,1x,f6.4,1x,f8.6,1x,e12.6 - repeat for no. gates
****
"""


def write_halo(folder, time, azimuth, speed, cnr):
    name = f"User1_137_{time[0]:%Y%m%d_%H%M%S}.hpl"
    text = HALO_HEADER.format(name=name, gates=GATES, length=GATE_LENGTH, rays=len(time), start=time[0])
    hours, signal = (time - time.normalize()).total_seconds() / 3600, 10 ** (cnr / 10)
    cells = np.stack(np.broadcast_arrays(np.arange(GATES), speed, 1 + signal, 5.6e-5 * signal), axis=-1)
    for hour, angle, gates in zip(hours, azimuth, cells, strict=True):
        text += f"{hour:.6f} {angle:6.2f}   0.00 0.00 0.00\n"
        text += "%3d %.4f %.6f %.6E\n" * GATES % tuple(gates.ravel().tolist())
    (folder / name).write_text(text, newline="\r\n")


def write_windcube(folder, time, azimuth, speed, cnr):
    """With the groups and variables of a WLS200s's file, whose number decides what opening it costs."""
    with netCDF4.Dataset(folder / f"WLS200s-1_{time[0]:%Y-%m-%d_%H-%M-%S}_ppi_1_30m.nc", "w") as root:

        def put(group, name, values, dims=(), **attributes):
            values = np.asarray(values)
            text = values.dtype.kind == "U"
            variable = group.createVariable(name, str if text else values.dtype, dims)
            variable[...] = values.astype(object) if text else values
            variable.setncatts({"long_name": name, "comments": "simulated", **attributes})

        root.setncatts({"title": "Simulated Windcube data", "Conventions": "CF/Radial 2.0 , CF-1.7"})
        root.createDimension("sweep", 1)
        for name, value in {
            "instrument_type": "lidar",
            "latitude": 0.0,
            "longitude": 0.0,
            "altitude": 0.0,
        }.items():
            put(root, name, value)
        for name, value in {"sweep": 1, "sweep_group_name": "Sweep_1", "sweep_fixed_angle": 0.0}.items():
            put(root, name, [value], ("sweep",))
        put(root.createGroup("georeference_correction"), "azimuth_correction", 0.0, units="degrees")
        sweep, calibration = root.createGroup("Sweep_1"), root.createGroup("lidar_calibration_group")
        for name in ("x_max", "y_average", "amplitude", "half_height_width"):
            put(calibration, f"default_instrumental_function_{name}", 1.0)
            put(sweep, f"instrumental_function_{name}", 1.0)
        for name, size in {"scan_file": 1376, "settings_file": 9408, "res_file": 5424}.items():
            sweep.createDimension(f"{name}_dim", size)
            put(sweep, name, np.full(size, b" "), (f"{name}_dim",))
        scalars = {
            "ray_angle_resolution": 2.0,
            "range_gate_length": GATE_LENGTH,
            "ray_accumulation_time": 1000,
        }
        scalars |= {"time_reference": "1970-01-01T00:00:00Z", "sweep_mode": "ppi", "sweep_index": 1}
        for name, value in (
            scalars | {"rotation_direction": "direct", "instrumental_function_status": 1}
        ).items():
            put(sweep, name, value)
        ray, both = (sweep.createDimension("time", len(time)).name,), ("time", "range")
        sweep.createDimension("range", GATES)
        ended = time + pd.Timedelta(0.5, "s")  # A WindCube records each ray as it ends.
        put(
            sweep,
            "time",
            (ended - pd.Timestamp(0)).total_seconds(),
            ray,
            units="seconds since time_reference",
        )
        put(sweep, "timestamp", ended.strftime("%Y-%m-%dT%H:%M:%S.%fZ").tolist(), ray)
        put(sweep, "ray_index", np.arange(len(time)), ray)
        put(sweep, "azimuth", (azimuth + 1) % 360, ray, units="degrees")
        put(sweep, "elevation", 0 * azimuth, ray, units="degrees")
        put(sweep, "range", GATE_LENGTH * (np.arange(GATES) + 0.5), ("range",), units="m")
        put(sweep, "gate_index", np.arange(GATES), ("range",))
        put(sweep, "cnr", cnr, both, units="dB")
        put(sweep, "radial_wind_speed", speed, both, units="m s-1")
        put(sweep, "radial_wind_speed_status", np.ones(speed.shape, "u1"), both)
        for name in (
            "radial_wind_speed_ci",
            "doppler_spectrum_width",
            "doppler_spectrum_mean_error",
            "relative_beta",
        ):
            put(sweep, name, np.ones(speed.shape), both)


def main(instrument, blocks, folder):
    scenario = Scenario(
        blocks=int(blocks),
        rotor_diameter=178.3,
        hub_height=119,
        lidar_position=(8, 0, 4),
        probe_length=30,
        pattern="ppi",
        beams=(BEAMS, 1),
        scan_width=30,
        snapshot_seconds=SWEEP_SECONDS,
        gates=GATES,
        gate_spacing=GATE_LENGTH,
        stations=(1, 2, 3),
        yaw_dead_band=6,
    )
    campaign, folder = simulate_campaign(scenario), Path(folder)
    (folder / "scans").mkdir(parents=True, exist_ok=True)
    scans = campaign.scans.fillna({"radial_velocity": 0.0, "cnr": -35.0})
    time = pd.DatetimeIndex(scans["time"].values)
    arrays = [scans[name].values.astype(float) for name in ("azimuth", "radial_velocity", "cnr")]
    write = {"halo": write_halo, "windcube": write_windcube}[instrument]
    for first in range(0, len(time), BEAMS):
        write(folder / "scans", *(each[first : first + BEAMS] for each in (time, *arrays)))
    campaign.scada.to_dataframe().to_csv(folder / "scada.csv", float_format="%.2f")
    (folder / "campaign.toml").write_text(SETTINGS)


if __name__ == "__main__":
    main(*sys.argv[1:])
