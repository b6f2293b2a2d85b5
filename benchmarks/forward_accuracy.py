"""The forward lidar's blocks against the truth, in flows that are not its fit's own.

The induction is that of PyWake's blockage models, and the turbulence is Mann's, by hipersim. Shear, veer and
turbulence are drawn for each block. A neighbour's wake is a meandering Gaussian with turbulence of its own.

    pip install py_wake hipersim
    python -m benchmarks.forward_accuracy [--cache FILE.npz]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import map_coordinates

from waketrack.core.settings import Settings
from waketrack.lidar.forward import forward_wind

D, HUB, BLOCKS, LIDAR = 126.0, 100.0, 72, np.array([2.0, 0.0, 3.0])
BOX, SPACING = (8192, 64, 32), np.array([12.0, 8.0, 8.0])
UPWIND, RADII = np.linspace(-4.5, -0.05, 90) * D, np.linspace(0, 3, 61) * D
MODELS = ("SelfSimilarityDeficit2020", "VortexCylinder", "RankineHalfBody")
FOUR, TWO = [(-15, 5), (15, 5), (-15, -5), (15, -5)], [(-15, 0), (15, 0)]
LIDARS = {
    "4 beams, 50 to 400 m": (FOUR, [50, 80, 120, 160, 200, 240, 280, 320, 360, 400]),
    "4 beams, 12.5 deg up and down": ([(a, 2.5 * e) for a, e in FOUR], [60, 100, 150, 200, 300]),
    "2 beams, 80 to 400 m": (TWO, [80, 120, 160, 200, 240, 280, 320, 360, 400]),
    "2 beams at 30 deg, 80 m": ([(-30, 0), (30, 0)], [80]),
    "2 beams, 315 m": (TWO, [315]),
}
START = np.datetime64("2025-03-10", "ns")


def flows():
    """A box of unit turbulence, and each model's deficit by distance and radius."""
    from hipersim import MannTurbulenceField
    from py_wake import XYGrid, deficit_models
    from py_wake.site import UniformSite
    from py_wake.wind_farm_models import All2AllIterative
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

    box = MannTurbulenceField.generate(
        L=33.6, Gamma=3.9, Nxyz=BOX, dxyz=SPACING, seed=1, double_xyz=(False,) * 3, n_cpu=1
    ).uvw
    found = {"box": np.array(box / box[0].std(), "f4")}
    turbine = WindTurbine("", D, HUB, PowerCtTabular([0, 30], [0, 1], "kW", [0.8, 0.8]))
    for name in MODELS:
        blockage = getattr(deficit_models, name)()
        farm = All2AllIterative(
            UniformSite(), turbine, deficit_models.NoWakeDeficit(), blockage_deficitModel=blockage
        )
        speed = farm([0], [0], wd=270, ws=10).flow_map(XYGrid(UPWIND, RADII)).WS_eff
        found[name] = 1 - speed.squeeze().transpose("x", "y").values / 10
    return found


def campaign(flow, model, beams, ranges, seed, waked_share=0.0, turbulence=0.08):
    """A table of gates, and each block's misalignment over the rotor and free speed."""
    random, deficit = np.random.default_rng(seed), RegularGridInterpolator((UPWIND, RADII), flow[model])
    second = np.arange(600)
    azimuth, elevation = np.array(beams, float)[second % len(beams)].T
    az, el = np.radians(azimuth + 180), np.radians(elevation)
    unit = np.stack([np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)], -1)
    disc = np.array([(0, y, z) for y in range(-48, 49, 24) for z in (-36, 0, 36)])
    tables, truth = [], []
    for block in range(BLOCKS):
        yaw, speed = np.radians(random.normal(4, 5)), random.uniform(6, 11)
        stable = random.uniform()
        intensity, shear, veer = turbulence * (1.5 - stable), 0.05 + 0.25 * stable, np.radians(0.08 * stable)
        # From the nacelle's frame to the wind's.
        turn = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
        points = (LIDAR + unit[:, None] * np.array(ranges)[:, None]) @ turn.T
        x, y, z = np.moveaxis(points, -1, 0)
        origins = random.uniform(size=(2, 3)) * SPACING * BOX

        def gusts(at, origin, speed=speed, intensity=intensity):
            index = (at + origin - np.outer(speed * second, [1, 0, 0])[:, None]) / SPACING
            parts = [map_coordinates(each, index.T, order=1, mode="grid-wrap").T for each in flow["box"]]
            return intensity * speed * np.stack(parts, -1)

        mean, gust = speed * (1 + z / HUB) ** shear, gusts(points, origins[0])
        mean *= 1 - deficit(np.stack([x, np.hypot(y, z)], -1))
        waked = block % 12 < 12 * waked_share
        if waked:
            centre = random.uniform(0.5, 1.2) * D + 10 * gusts(0 * disc[:1], origins[1])[..., 1]
            shape = np.exp(-((y - centre) ** 2 + z**2) / (2 * (0.45 * D) ** 2))
            mean *= 1 - random.uniform(0.15, 0.35) * shape
            gust += np.sqrt(shape)[..., None] * gusts(2 * points, origins[1], 2 * speed, 0.04)
        wind = gust + mean[..., None] * np.stack([np.cos(veer * z), -np.sin(veer * z), 0 * z], -1)
        radial = np.sum(wind @ turn * unit[:, None], -1) + random.normal(0, 0.1, x.shape)
        rays = {"time": START + (600 * block + second) * 10**9, "azimuth": azimuth, "elevation": elevation}
        gates = {name: np.repeat(values, len(ranges)) for name, values in rays.items()}
        tables.append(pd.DataFrame({**gates, "range": np.tile(ranges, 600), "rws": radial.ravel().round(2)}))
        along, across = gusts(disc, origins[0]).mean(axis=(0, 1))[:2] + np.array([speed, 0])
        truth.append((np.degrees(yaw - np.arctan2(across, along)), along, waked))
    return pd.concat(tables), *np.transpose(truth)


def fitted(table):
    with tempfile.TemporaryDirectory() as folder:
        gates = table.range.nunique()
        rays = {name: ("time", table[name].values[::gates]) for name in ("time", "azimuth", "elevation")}
        speeds = {"radial_velocity": (("time", "range"), table.rws.values.reshape(-1, gates))}
        xr.Dataset(speeds, rays | {"range": table.range.values[:gates]}).to_netcdf(Path(folder, "beams.nc"))
        lidar = {"files": [folder], "position": LIDAR.tolist(), "mounting_uncertainty": 0}
        return forward_wind(Settings(turbine={"rotor_diameter": D, "hub_height": HUB}, forward_lidar=lidar))


def main():
    from waketrack import compare_vane

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, help="keeps the flows between runs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--turbulence", type=float, default=0.08, help="the mean intensity")
    options = parser.parse_args()
    flow = dict(np.load(options.cache)) if options.cache and options.cache.exists() else flows()
    if options.cache and not options.cache.exists():
        np.savez(options.cache, **flow)
    print(f"{'lidar':31}{'induction':27}kept  rms  ratio  speed  waked kept  offset (true: 4)")
    for number, (name, (beams, ranges)) in enumerate(LIDARS.items()):
        for case, model in enumerate([*MODELS, MODELS[0]]):
            seed, share = [options.seed, number, case], (case == len(MODELS)) / 3
            table, true, speed, waked = campaign(flow, model, beams, ranges, seed, share, options.turbulence)
            wind = fitted(table)
            miss, kept = wind.misalignment - true, wind.misalignment.notnull().values
            rms, ratio = (np.sqrt((each**2).mean()) for each in (miss, miss / wind.misalignment_error))
            vane = true - 4 + np.random.default_rng(seed).normal(0, 0.3, BLOCKS)
            scada = xr.Dataset({"vane": ("time", vane)}, {"time": wind.block.values})
            found = compare_vane(scada, forward=wind.assign(travel_time=0 * wind.travel_time))
            print(
                f"{name:31}{'with a wake' if share else model:27}{kept[waked == 0].mean():4.0%} {rms:5.2f}"
                f"{ratio:6.2f}{(wind.wind_speed / speed - 1).mean():+7.1%}{kept[waked == 1].sum():6} of "
                f"{waked.sum():2.0f}  {found.offset:.2f} +- {np.ptp(found.offset_interval) / 2:.2f}, "
                f"slope {found.slope:.2f} +- {np.ptp(found.slope_interval) / 2:.2f}"
            )


if __name__ == "__main__":
    main()
