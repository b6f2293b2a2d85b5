"""Small files in the instruments' formats, written without the code under test."""

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr


def small_scans(rays=6, gates=4, start="2024-06-29T12:00:00", step=0.9):
    """Ray i has azimuth 10 i, and its gate j the speed i + j / 10."""
    ray, gate = np.arange(rays), np.arange(gates)
    return xr.Dataset(
        {
            "radial_velocity": (("time", "gate"), ray[:, None] % 20 + gate / 10, {"units": "m s-1"}),
            "cnr": (("time", "gate"), -10.0 - gate + 0 * ray[:, None], {"units": "dB"}),
        },
        {
            "time": np.datetime64(start, "ns") + ray * np.timedelta64(round(step * 1000), "ms"),
            "azimuth": ("time", 10.0 * ray % 360),
            "elevation": ("time", np.full(rays, 2.5)),
            "range": ("gate", 15.0 + 30 * gate),
        },
    )


def assert_same_scans(found, expected):
    assert dict(found.sizes) == dict(expected.sizes)
    assert abs(found.time.values - expected.time.values).max() <= np.timedelta64(50, "us")
    for name in ("azimuth", "elevation", "range", "radial_velocity", "cnr"):
        np.testing.assert_allclose(found[name].values, expected[name].values, atol=1e-3, err_msg=name)


def _rays(scans):
    columns = (scans[name].values for name in ("azimuth", "elevation", "radial_velocity", "cnr"))
    return zip(pd.DatetimeIndex(scans.time.values), *columns, strict=True)


def halo_text(scans, gate_length=30.0, scan_type="User file 1 - stepped", tilt=" -0.20 0.10", width=""):
    first = pd.Timestamp(scans.time.values[0])
    lines = [
        "Filename:\tUser1_99.hpl",
        "System ID:\t99",
        f"Number of gates:\t{scans.sizes['gate']}",
        f"Range gate length (m):\t{gate_length}",
        "Gate length (pts):\t10",
        "Pulses/ray:\t2000",
        "No. of rays in file:\t1",
        f"Scan type:\t{scan_type}",
        f"Start time:\t{first:%Y%m%d %H:%M:%S}.00",
        "Altitude of measurement (center of gate) = (range gate + 0.5) * Gate length",
        "****",
    ]
    for time, azimuth, elevation, speeds, levels in _rays(scans):
        hours = (time - time.normalize()).total_seconds() / 3600
        lines.append(f"{hours:.8f} {azimuth % 360:6.2f} {elevation:6.2f}{tilt}")
        for gate, (speed, level) in enumerate(zip(speeds, levels, strict=True)):
            lines.append(f"{gate:3d} {speed:.4f} {1 + 10 ** (level / 10):.6f}  1.569249E-6{width}")
    return "\r\n".join(lines) + "\r\n"


def galion_text(scans):
    lines = [
        "Filename:\tC:\\a.scn",
        "Rays in scan:\t2",
        "Range gate\tDoppler\tIntensity\tRay time\tAz\tEl\tPitch\tRoll",
    ]
    for time, azimuth, elevation, speeds, levels in _rays(scans):
        tail = f"{time:%Y-%m-%d %H:%M:%S.%f}"[:-3] + f"\t{azimuth:.3f}\t{elevation:.3f}\t-0.195\t0.005"
        for gate, (speed, level) in enumerate(zip(speeds, levels, strict=True)):
            lines.append(f"{gate}\t{speed:.6f}\t{1 + 10 ** (level / 10):.6f}\t{tail}")
    return "\r\n".join(lines) + "\r\n"


def windscanner_text(scans, counters="0;7;100;142"):
    lines = []
    for time, azimuth, elevation, speeds, levels in _rays(scans):
        start = (time - pd.Timestamp("1904-01-01")).total_seconds()
        gates = (
            f"{r:g};{v:.3f};{c:.3f};0.488" for r, v, c in zip(scans.range.values, speeds, levels, strict=True)
        )
        lines.append(
            f"{counters};{start:.3f};{start + 0.8:.3f};{azimuth:.3f};{elevation:.3f};" + ";".join(gates)
        )
    return "\n".join(lines) + "\n"


def gate_table(scans):
    return scans.to_dataframe().reset_index().drop(columns="gate")


def csv_text(scans):
    return gate_table(scans).to_csv(index=False, float_format="%.3f", date_format="%Y-%m-%dT%H:%M:%S.%f")


TEXT_WRITERS = {"halo": halo_text, "galion": galion_text, "windscanner": windscanner_text, "csv": csv_text}


def write_windcube(path, sweeps, reference_in_root=False, speed_name="radial_wind_speed"):
    """One group for each dataset; a NaN speed becomes a rejected gate with a wrong speed."""
    with netCDF4.Dataset(path, "w") as root:
        root.Conventions = "CF/Radial 2.0 , CF-1.7"
        root.createDimension("sweep", len(sweeps))
        names = root.createVariable("sweep_group_name", str, ("sweep",))
        for number, scans in enumerate(sweeps):
            names[number] = f"Sweep_{98 + number}"
            group = root.createGroup(names[number])
            holder = root if reference_in_root else group
            if "time_reference" not in holder.variables:
                holder.createVariable("time_reference", str)[...] = np.array("2020-01-01T00:00:00Z", object)
            group.createDimension("time", scans.sizes["time"])
            group.createDimension("gate_index", scans.sizes["gate"])
            both, speed = ("time", "gate_index"), scans.radial_velocity.values
            seconds = (scans.time.values - np.datetime64("2020-01-01")) / np.timedelta64(1, "s")
            for name, dims, values, units in [
                ("time", both[:1], seconds, "seconds since time_reference"),
                ("azimuth", both[:1], scans.azimuth.values, "degrees"),
                ("elevation", both[:1], scans.elevation.values, "degrees"),
                ("range", both[-scans.range.ndim :], scans.range.values, "m"),
                ("cnr", both, scans.cnr.values, "dB"),
                (speed_name, both, np.nan_to_num(speed, nan=-17.3), "m s-1"),
                ("radial_wind_speed_status", both, np.isfinite(speed).astype("u1"), ""),
            ]:
                variable = group.createVariable(name, values.dtype, dims)
                variable[...], variable.units = values, units
    return path


def as_an_instrument_records(scans, gate_length, filler=0.0):
    """Gates from the lidar outwards, with `filler` at a weak signal where nothing was measured."""
    ranges = np.atleast_2d(scans.range.values)[0]
    blind = int(ranges[0] // gate_length)
    padded = scans.drop_vars("range").pad(gate=(blind, 0))
    centres = gate_length * (np.arange(padded.sizes["gate"]) + 0.5)
    np.testing.assert_allclose(centres[blind:], ranges, atol=0.01)
    measured = padded.radial_velocity.notnull()
    return padded.assign(
        radial_velocity=padded.radial_velocity.where(measured, filler), cnr=padded.cnr.where(measured, -30.0)
    ).assign_coords(range=("gate", centres))
