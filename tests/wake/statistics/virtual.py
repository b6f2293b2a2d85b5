"""Virtual scans of steady wakes that are given in the wind's frame, and such wakes from FLORIS and PyWake."""

import numpy as np
import xarray as xr

from waketrack.core.settings import Settings

DIAMETER, HUB, SPEED, THRUST = 126.0, 90.0, 8.0, 0.78
START = np.datetime64("2024-06-01T00:00", "ns")
RANGES = np.arange(2.4, 9.6, 0.2) * DIAMETER


def beams(misalignment, volume):
    """Azimuths and elevations of one pass, turned halfway towards the wake."""
    azimuth = np.arange(-26.0, 26.1, 2.6 if volume else 1.0) + misalignment / 2
    elevation = np.arange(-7.5, 12.6, 2.5) if volume else [0.0]
    return np.tile(azimuth, len(elevation)), np.repeat(elevation, azimuth.size)


def scans_of(wind_speed, misalignment=0.0, volume=False, block=0, passes=12, probe=0.0, noise=0.05):
    """A block of scans of `wind_speed(along, left, above_ground)`, for a wind that blows one way."""
    azimuth, elevation = beams(misalignment, volume)
    off_wind, up = np.radians(azimuth - misalignment)[:, None], np.radians(elevation)[:, None]
    radial = 0.0
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(5 if probe else 1), strict=True):
        reach = RANGES + node * probe / 2.355
        level = reach * np.cos(up)
        place = level * np.cos(off_wind), -level * np.sin(off_wind), np.maximum(HUB + reach * np.sin(up), 1.0)
        radial += weight / np.sqrt(2 * np.pi) * wind_speed(*place) * np.cos(up) * np.cos(off_wind)
    radial[HUB + RANGES * np.sin(up) < 5] = np.nan
    rays = passes * azimuth.size
    time = START + ((block + np.arange(rays) / rays) * 600e9).astype("m8[ns]")
    noise = np.random.default_rng(block).normal(0, noise, (rays, RANGES.size))
    return xr.Dataset(
        {"radial_velocity": (("time", "gate"), np.tile(radial, (passes, 1)) + noise)},
        {
            "time": time,
            "azimuth": ("time", np.tile(azimuth, passes)),
            "elevation": ("time", np.tile(elevation, passes)),
            "range": ("gate", RANGES),
        },
    )


def settings(stations=(3, 4, 5, 6, 7, 8), method="joint", probe=0.0):
    return Settings(
        turbine={"rotor_diameter": DIAMETER, "hub_height": HUB, "thrust_coefficient": THRUST},
        lidar={"position": (0, 0, 0), "probe_length": probe},
        tracking={"stations": stations, "method": method},
    )


def floris_wind(misalignment=0.0, turbulence=0.08, shear=0.12, **parameters):
    """FLORIS's Gaussian wake. Its yaw angle is counter-clockwise from the wind, as the misalignment is."""
    from floris import FlorisModel
    from floris.turbine_library import build_cosine_loss_turbine_dict

    config = FlorisModel.get_defaults()
    for switch in ("secondary_steering", "yaw_added_recovery", "transverse_velocities"):
        config["wake"][f"enable_{switch}"] = False
    for kind in ("velocity", "deflection"):
        config["wake"][f"wake_{kind}_parameters"]["gauss"] |= parameters
    table = {"wind_speed": [0, 30.0], "power": [0, 5e3], "thrust_coefficient": [THRUST] * 2}
    turbine = build_cosine_loss_turbine_dict(
        table, "made", hub_height=HUB, rotor_diameter=DIAMETER, ref_tilt=0
    )
    config["farm"] |= {"layout_x": [0.0], "layout_y": [0.0], "turbine_type": [turbine]}
    model = FlorisModel(config)
    model.set(
        wind_speeds=[SPEED],
        wind_directions=[270.0],
        turbulence_intensities=[turbulence],
        wind_shear=shear,
        reference_wind_height=HUB,
        yaw_angles=[[float(misalignment)]],
    )
    return lambda x, y, z: model.sample_flow_at_points(x.ravel(), y.ravel(), z.ravel()).reshape(x.shape)


def pywake_wind(
    misalignment=0.0, turbulence=0.08, shear=0.12, model="BastankhahGaussianDeficit", **parameters
):
    """A Gaussian wake of PyWake's, with Jimenez's deflection."""
    from py_wake import deficit_models
    from py_wake.deflection_models import JimenezWakeDeflection
    from py_wake.flow_map import Points
    from py_wake.site import UniformSite
    from py_wake.site.shear import PowerShear
    from py_wake.turbulence_models import CrespoHernandez
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

    turbine = WindTurbine("made", DIAMETER, HUB, PowerCtTabular([0, 30], [0, 5e3], "kW", [THRUST] * 2))
    farm = PropagateDownwind(
        UniformSite(ti=turbulence, shear=PowerShear(HUB, shear)),
        turbine,
        getattr(deficit_models.gaussian, model)(**parameters),
        deflectionModel=JimenezWakeDeflection(),
        turbulenceModel=CrespoHernandez(),
    )
    run = farm([0], [0], wd=270, ws=SPEED, yaw=misalignment, tilt=0)
    return lambda x, y, z: run.flow_map(Points(x.ravel(), y.ravel(), z.ravel())).WS_eff.values.reshape(
        x.shape
    )


def hub_profiles(wind_speed, distances):
    """Depth, standard deviation and centre of the deficit at hub height, from its moments; lengths in D."""
    x, y = np.meshgrid(distances, np.linspace(-3, 3, 601), indexing="ij")
    deficit = 1 - wind_speed(x * DIAMETER, y * DIAMETER, np.full(x.shape, HUB)) / SPEED
    centre = np.average(y, axis=1, weights=deficit)
    return (
        deficit.max(axis=1),
        np.sqrt(np.average((y - centre[:, None]) ** 2, axis=1, weights=deficit)),
        centre,
    )
