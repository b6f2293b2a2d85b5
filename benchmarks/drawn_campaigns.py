"""Simulated six-hour campaigns whose conditions are drawn at random and left out of the settings.

The flow is a dynamic wake meandering model that shares no code with waketrack's fit or simulator. Its
deficits come from DTU's Ainslie solver and its turbulence from DTU's Mann generator, the two that dynamiks
is built on:

    pip install jDWM hipersim

The world's frame has x along a wind from 270 deg, y to the left and z up, with its origin at the hub. The
mean flow follows a plane ground. Each part of the wake keeps the direction, thrust and yaw of the moment at
which it left the rotor, and travels more slowly than the wind.
"""

import json
from dataclasses import asdict, dataclass
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from numba import njit
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d, map_coordinates, uniform_filter1d
from scipy.signal import lfilter

from waketrack import write_scans

DIAMETER, HUB_HEIGHT, RATED_POWER = 150.0, 105.0, 6000.0
THRUST_CURVE = [[4.0, 0.86], [7.0, 0.81], [10.5, 0.79], [12.0, 0.55], [14.0, 0.32], [25.0, 0.06]]
START, SECONDS, SPIN_UP = np.datetime64("2025-05-06T03:00", "ns"), 6 * 3600, 600
MOUNTING, SURVEYED_NORTH, UNSURVEYED_NORTH = 0.25, 0.5, 7.0  # [deg] standard deviations
THRUSTS = np.linspace(0.3, 0.9, 7)
DISTANCES, RADII = np.linspace(0, 10, 101), np.linspace(0, 1.5, 51)  # [D]
BOX_STEP = (16.0, 20.0, 20.0)  # [m]


@dataclass(frozen=True)
class Conditions:
    """One campaign's truth. Angles are in degrees, and veer is across the rotor."""

    seed: int
    slope: float
    offset: float
    on_ground: bool
    surveyed: bool
    elevations: int
    scada_seconds: int
    steered: bool
    skew_law: str
    wake_speed: float
    ground_slope: float
    ground_aspect: float
    lean: float
    sway: float
    shaft_tilt: float
    inclinometer: int
    veer: float
    shear: float
    turbulence: float
    wind_speed: float
    swirl: float
    mounting: float
    north_error: float
    anemometer_response: float


def draw(seed):
    """A site is sloping, floating or neither; two vanes in five are sound."""
    rng = np.random.default_rng([seed, 0])
    on_ground, surveyed, faulty = rng.random(3) < (0.25, 0.8, 0.6)
    site = rng.choice(["level", "sloping"] if on_ground else ["level", "sloping", "floating"])
    lean = rng.uniform(1, 4) * (site == "floating")
    stability = rng.random()
    values = {
        "seed": seed,
        "slope": rng.uniform(0.7, 1.2) if faulty and rng.random() < 0.4 else 1.0,
        "offset": rng.choice([-1, 1]) * rng.uniform(2, 10) if faulty else 0.0,
        "on_ground": on_ground,
        "surveyed": surveyed or not on_ground,
        "elevations": rng.choice([1, 3]),
        "scada_seconds": rng.choice([60, 600]),
        "steered": rng.random() < 0.35,
        "skew_law": rng.choice(["bastankhah", "jimenez", "hill"]),
        "wake_speed": rng.uniform(0.7, 0.95),
        "ground_slope": rng.uniform(0, 3) * (site == "sloping"),
        "ground_aspect": rng.choice([0, 180]) + rng.uniform(-45, 45),
        "lean": lean,
        "sway": lean * rng.uniform(0.1, 0.35),
        "shaft_tilt": rng.choice([0.0, 5.0]),
        "inclinometer": rng.choice([0, 0, 1, -1]),
        "veer": -2 + 17 * stability,
        "shear": np.clip(0.08 + 0.25 * stability + rng.normal(0, 0.05), 0.02, 0.4),
        "turbulence": np.clip(0.13 - 0.08 * stability + rng.normal(0, 0.015), 0.04, 0.16),
        "wind_speed": rng.uniform(6.5, 10.5),
        "swirl": rng.choice([0.0, 0.05]),
        "mounting": rng.normal(0, MOUNTING),
        "north_error": rng.normal(0, SURVEYED_NORTH if surveyed else UNSURVEYED_NORTH),
        "anemometer_response": rng.normal(0, 0.005),
    }
    return Conditions(**{name: np.asarray(value).item() for name, value in values.items()})


@cache
def turbulence_box():
    """u, v and w along the last axis, scaled so that u has unit variance. It is periodic."""
    from hipersim import MannTurbulenceField

    size = {"Nxyz": (16384, 32, 16), "dxyz": BOX_STEP, "double_xyz": (False, False, False)}
    box = MannTurbulenceField.generate(L=45.0, Gamma=3.5, seed=1, **size).uvw
    return np.ascontiguousarray(np.moveaxis(box / box[0].std(), 0, -1), np.float32)


@cache
def deficits(turbulence):
    """Along `THRUSTS`, `DISTANCES` and `RADII`, for blades that are unloaded at root and tip."""
    from jDWM import BoundaryCondition, EddyViscosityModel, Solvers

    r = 2 * RADII  # jDWM counts in radii
    loading = np.clip(r / 0.3, 0, 1) ** 2 * np.sqrt(np.clip((1 - r) / 0.1, 0, 1))
    loading /= np.sum(loading * r) / np.sum(r[r < 1])
    viscosity, solver = EddyViscosityModel.keck(TI=turbulence), Solvers.implicit()
    table = np.empty((len(THRUSTS), len(DISTANCES), len(RADII)))
    for rows, thrust in zip(table, THRUSTS, strict=True):
        u, v = BoundaryCondition.madsen()(r, loading * (1 - np.sqrt(1 - thrust)) / 2)
        for row, x in zip(rows, 2 * DISTANCES, strict=True):
            row[:] = 1 - u
            u, v = solver.evolve(r, u, v, viscosity(x + 0.2, r, u), 0.2, r[1])
    return table


def deflections(law, table):
    """The wake's distance from the wind's line per radian of yaw, along `THRUSTS` and `DISTANCES`."""
    thrust = THRUSTS[:, None]
    if law == "jimenez":  # Jimenez et al. (2010), with beta = 0.125
        rate = thrust / 2 / (1 + 0.125 * DISTANCES) ** 2
    elif law == "bastankhah":  # Bastankhah and Porte-Agel (2016): straight as long as the core lasts
        rate = 0.3 * (1 - np.sqrt(1 - thrust)) / (1 + 0.15 * np.maximum(DISTANCES - 4, 0)) ** 2
    else:  # Hill's vortex moves at 0.4 of the deficit, against the rotor's axis, as in dynamiks
        induced = 0.4 * table.max(axis=-1)
        rate = induced / (1 - induced)
    return cumulative_trapezoid(rate, DISTANCES, initial=0)


@njit(cache=True)
def _in_box(box, x, y, z):
    out = np.zeros((3, len(x)))
    for point in range(len(x)):
        i, j, k = int(np.floor(x[point])), int(np.floor(y[point])), int(np.floor(z[point]))
        for a in range(2):
            for b in range(2):
                for c in range(2):
                    weight = abs(1 - a - x[point] + i) * abs(1 - b - y[point] + j)
                    weight *= abs(1 - c - z[point] + k)
                    cell = box[(i + a) % box.shape[0], (j + b) % box.shape[1], (k + c) % box.shape[2]]
                    for part in range(3):
                        out[part, point] += weight * cell[part]
    return out


@njit(cache=True)
def _headings(wind, slope, offset, target, dead_band):
    """A controller that turns at 0.3 deg/s once the vane's one-minute mean has left its dead band."""
    heading, error, left = np.empty(len(wind)), 0.0, 0.0
    now = wind[0] - offset - slope * target[0]
    for second in range(len(wind)):
        if left:
            turn = min(max(left, -0.3), 0.3)
            now, left = now + turn, left - turn
        else:
            error += ((wind[second] - now - offset) / slope - target[second] - error) / 60
            if abs(error) > dead_band:
                left, error = error, 0.0
        heading[second] = now
    return heading


class World:
    """The wind and the turbine, second by second. Directions are degrees clockwise from 270."""

    def __init__(self, site):
        self.site, self.rng = site, np.random.default_rng([site.seed, 1])
        self.time = np.arange(-SPIN_UP, SECONDS + SPIN_UP, dtype=float)
        self.speed = site.wind_speed * (1 + self.wander(0.08, 3600))
        self.direction = self.wander(self.rng.uniform(3, 7), 1500)
        self.veer = site.veer * (1 + self.wander(0.2, 3600))
        self.run = np.cumsum(self.speed)
        self.corner = self.rng.uniform(0, 16384, 3)
        self.sigma = site.turbulence * site.wind_speed
        rise, aspect = np.tan(np.radians(site.ground_slope)), np.radians(site.ground_aspect)
        self.rise = rise * np.cos(aspect), rise * np.sin(aspect)
        self.table = deficits(round(site.turbulence, 2))
        self.deflection = deflections(site.skew_law, self.table)

        ring = np.linspace(0, 2 * np.pi, 6, endpoint=False)
        disc = np.mean(
            [self.gusts(self.run, *(0.35 * DIAMETER * np.array([np.cos(a), np.sin(a)]))) for a in ring], 0
        )
        at_hub = self.gusts(self.run, 0.0, 0.0)
        self.rotor_speed, self.hub_speed = self.speed + disc[0], self.speed + at_hub[0]
        self.thrust = np.interp(uniform_filter1d(self.rotor_speed, 20), *np.transpose(THRUST_CURVE))
        # Eddies of two diameters and more carry the wake.
        _, aside, up = gaussian_filter1d(disc, 0.4 * DIAMETER / site.wind_speed) / self.speed
        self.meander = aside, up
        self.over_disc = self.direction - np.degrees(disc[1] / self.speed)
        at_vane = self.direction - np.degrees(at_hub[1] / self.speed) + self.wander(0.3, 600)
        steps = self.rng.uniform(-20, 20, len(self.time) // 1800 + 1) * site.steered
        target = np.repeat(steps, 1800)[: len(self.time)]
        self.heading = _headings(at_vane, site.slope, site.offset, target, self.rng.uniform(4, 8))
        self.vane = (at_vane - self.heading - site.offset) / site.slope
        swaying = np.sin(2 * np.pi * self.time / self.rng.uniform(20, 35)) + self.wander(0.5, 30)
        self.lean = site.lean * (1 + self.wander(0.15, 1800)) + site.sway * swaying
        self.roll = site.sway * (self.rng.normal(0, 0.5) + self.wander(0.4, 20))

    def wander(self, deviation, seconds):
        keep = np.exp(-1 / seconds)
        noise = self.rng.normal(0, deviation * np.sqrt(1 - keep**2), len(self.time))
        return lfilter([1], [1, -keep], noise, zi=[self.rng.normal(0, deviation)])[0]

    def at(self, series, time):
        return np.interp(time, self.time, series)

    def gusts(self, run, y, z):
        """In air that reaches the rotor once the wind has run this far."""
        place = zip(np.broadcast_arrays(-run, y, z), BOX_STEP, self.corner, strict=True)
        return self.sigma * _in_box(turbulence_box(), *(each / step + shift for each, step, shift in place))

    def wind(self, time, x, y, z):
        """The wind's three components at these points."""
        site, speed = self.site, self.at(self.speed, time)
        up = z - self.rise[0] * x - self.rise[1] * y
        turn = np.radians(self.at(self.direction, time))
        behind = x * np.cos(turn) - y * np.sin(turn)
        passed, left_rotor = time - behind / speed, time - behind / (site.wake_speed * speed)
        veer = np.radians(self.at(self.veer, passed)) * up / DIAMETER

        # Slower than the air around it, the wake has been steered by all the air that overtook it.
        carried = (passed + left_rotor) / 2
        turn = np.radians(self.at(self.direction, carried))
        along = (x * np.cos(turn) - y * np.sin(turn)) / DIAMETER
        across = (x * np.sin(turn) + y * np.cos(turn)) / DIAMETER
        yaw = np.radians(self.at(self.direction - self.heading, left_rotor))
        tilt = np.radians(self.at(self.lean, left_rotor) + site.shaft_tilt)
        row = (self.at(self.thrust, left_rotor) * np.cos(yaw) ** 2 - THRUSTS[0]) / (THRUSTS[1] - THRUSTS[0])
        column = along / DISTANCES[1]
        pushed = map_coordinates(self.deflection, [row, column], order=1, mode="nearest")
        dy = across + pushed * np.sin(yaw) + along * (np.tan(veer) - self.at(self.meander[0], carried))
        dz = up / DIAMETER - pushed * np.sin(tilt) - along * self.at(self.meander[1], carried)
        radius = np.hypot(dy / np.cos(yaw), dz)
        deficit = map_coordinates(self.table, [row, column, radius / RADII[1]], order=1, mode="nearest")
        deficit *= (along > 0) * (radius < RADII[-1])

        gusts = self.gusts(self.at(self.run, passed), across * DIAMETER, up) * (1 + deficit)
        free = speed * (np.maximum(up + HUB_HEIGHT, 1) / HUB_HEIGHT) ** site.shear
        spin = site.swirl * speed * deficit / (radius**2 + 0.01)
        # The air in a deflected wake moves the way that the wake does.
        rate = map_coordinates(
            np.gradient(self.deflection, DISTANCES, axis=1), [row, column], order=1, mode="nearest"
        )
        inside = rate * np.minimum(deficit / 0.4, 1) * free * (1 - deficit)
        u = free * (1 - deficit) + gusts[0]
        v = gusts[1] + spin * dz - inside * np.sin(yaw)
        turn = np.radians(self.at(self.direction, passed)) + veer
        u, v = u * np.cos(turn) + v * np.sin(turn), v * np.cos(turn) - u * np.sin(turn)
        return u, v, gusts[2] - spin * dy + inside * np.sin(tilt) + self.rise[0] * u + self.rise[1] * v


def scans(world):
    """What the lidar records, and its lines in the settings."""
    site, rng = world.site, world.rng
    if site.on_ground:
        x, y = -5 * DIAMETER, rng.uniform(-1, 1) * DIAMETER
        z = 2 - HUB_HEIGHT + world.rise[0] * x + world.rise[1] * y
        aim = np.degrees([np.arctan2(y, 2.5 * DIAMETER - x), np.arctan2(-z, 2.5 * DIAMETER - x)])
        azimuths = round(90 + aim[0]) + np.arange(-21, 21.1, 1.5)
        elevations = round(aim[1], 1) + np.array([0.0] if site.elevations == 1 else [-2.0, 0.0, 2.0])
        ranges, probe = np.arange(475, 1700, 50.0), 50.0
        lines = f"ground_position = [{x:.1f}, {y:.1f}, {z + HUB_HEIGHT:.1f}]\n"
        lines += f"north_uncertainty = {SURVEYED_NORTH}\n" * site.surveyed
    else:
        x, y, z = 7.0, 0.0, 3.5
        azimuths = np.arange(-36, 36.1, 3) if site.steered else np.arange(-30, 30.1, 3)
        elevations = np.array([0.0] if site.elevations == 1 else [-7.0, 0.0, 7.0])
        ranges, probe = np.arange(75, 700, 30.0), 30.0
        lines = f"position = [{x}, {y}, {z}]\n"
    sweep = len(azimuths) + 3  # The head takes three rays' time to swing back.
    ray = np.arange(int(SECONDS / 0.8))
    ray = ray[ray % sweep < len(azimuths)]
    time, azimuth, elevation = (
        0.8 * ray + 0.4,
        azimuths[ray % sweep],
        elevations[ray // sweep % len(elevations)],
    )

    az, el = np.radians(azimuth + site.mounting - 90 * site.on_ground), np.radians(elevation)
    beam, source = np.array([np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)]), np.c_[[x, y, z]]
    pitch, roll = -world.at(world.lean, time), world.at(world.roll, time)
    if not site.on_ground:
        turns = (roll, 1, 2), (pitch, 0, 2), (world.at(world.heading, time), 1, 0)
        source = np.repeat(source, len(time), axis=1)
        for vector in (beam, source):
            for angle, a, b in turns:
                cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
                vector[a], vector[b] = cos * vector[a] - sin * vector[b], sin * vector[a] + cos * vector[b]
    speed = rng.normal(0, 0.15, (len(time), len(ranges)))
    for shift in (-0.42 * probe, 0.42 * probe):  # one standard deviation of the probe's weight
        points = source[..., None] + beam[..., None] * (ranges + shift)
        wind = np.reshape(world.wind(np.repeat(time, len(ranges)), *points.reshape(3, -1)), points.shape)
        speed += np.sum(wind * beam[..., None], axis=0) / 2
    recorded = xr.Dataset(
        {"radial_velocity": (("time", "gate"), speed.round(2).astype("f4"))},
        {"time": _stamps(time), "azimuth": ("time", azimuth % 360), "elevation": ("time", elevation)},
    ).assign_coords(range=("gate", ranges))
    if site.inclinometer and not site.on_ground:
        for name, angle in (("pitch", pitch), ("roll", roll)):
            recorded[name] = "time", (site.inclinometer * angle + rng.normal(0, 0.1, len(time))).round(2)
    return recorded, f"{lines}probe_length = {probe}\nmounting_uncertainty = {MOUNTING}\n"


def logs(world):
    """SCADA, and the true misalignment of each block."""
    site, yaw = world.site, world.over_disc - world.heading
    power = 0.27e-3 * np.pi * DIAMETER**2 / 4 * world.rotor_speed**3 * np.cos(np.radians(yaw)) ** 2
    columns = {
        "wind_speed": world.hub_speed + site.anemometer_response * yaw,
        "power": np.minimum(power, RATED_POWER),
        "nacelle_position": 270 + world.heading + site.north_error,
        "vane": world.vane,
        "misalignment": yaw,
    }
    table = pd.DataFrame(columns, pd.Index(_stamps(world.time), name="time"))[SPIN_UP:-SPIN_UP]
    truth = table.pop("misalignment").resample("10min").mean()
    return table.resample(f"{site.scada_seconds}s").mean().round(2), truth.round(3)


def _stamps(seconds):
    return START + np.round(seconds * 1e3).astype("timedelta64[ms]")


def write(seed, folder):
    """The campaign's files and settings, with truth.json and truth.csv beside them."""
    world = World(draw(seed))
    recorded, lidar = scans(world)
    scada, truth = logs(world)
    folder.mkdir(parents=True, exist_ok=True)
    write_scans(recorded, folder / "scans.nc")
    scada.to_csv(folder / "scada.csv")
    truth.to_csv(folder / "truth.csv")
    (folder / "campaign.toml").write_text(
        f"[turbine]\nrotor_diameter = {DIAMETER}\nhub_height = {HUB_HEIGHT}\nrated_power = {RATED_POWER}\n"
        f'thrust_curve = {THRUST_CURVE}\n[scada]\nfiles = ["scada.csv"]\n'
        f'[lidar]\nfiles = ["scans.nc"]\n{lidar}'
    )
    (folder / "truth.json").write_text(json.dumps(asdict(world.site), indent=1))
