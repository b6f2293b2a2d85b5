"""The virtual lidar: where it points, when, and what it makes of the wind."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import expit

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats
from waketrack.io.lidar.model import Rays
from waketrack.lidar.geometry import beam_direction
from waketrack.simulate.field import free_wind, induction
from waketrack.simulate.flow import Flow
from waketrack.simulate.scenario import BLOCK_SECONDS, Scenario, Stream, random_stream

CNR_LIMIT = -17.0
"""Above this, in dB, the speeds are sound; it is the paper's limit."""

_CLEAR_CNR = -7.0
_HALF_SIGNAL_RANGE = 800.0  # m
_FOG_LOSS, _FOG_LOSS_PER_M = 14.0, 0.05
_ECHO_CNR = 8.0
_NOISE_FLOOR = -32.0
# Half the speeds are lost at this CNR, and then lie anywhere in the receiver's band.
_LOST_CNR, _BAND = -25.0, 30.0
_FORWARD_BEAMS = ((-15, 5), (15, 5), (-15, -5), (15, -5))  # azimuth and elevation, as a Wind Iris has them
_FORWARD_RANGES = (0.5, 0.7, 1.0, 1.4, 1.9, 2.5, 3.0)  # [D]
_GUSTS_PER_DEFICIT = 3.0


@dataclass(frozen=True)
class Scanner:
    """The rays until the pattern repeats: one pass, or one to and one fro."""

    azimuth: Floats
    elevation: Floats
    """Both as the lidar records them, in degrees."""
    beams: Floats
    """Where it truly points: unit vectors on (ray, 3)."""
    ranges: Floats
    """On (ray, gate), in m."""


def build_scanner(scenario: Scenario) -> Scanner:
    """The scenario's pattern and gates."""
    azimuth, elevation = _pattern(scenario)
    if scenario.to_and_fro:
        azimuth, elevation = np.append(azimuth, azimuth[::-1]), np.append(elevation, elevation[::-1])
    downstream = np.cos(azimuth) * np.cos(elevation)
    stations = np.array(scenario.stations) * scenario.rotor_diameter - scenario.lidar_position[0]
    ranges = stations / downstream[:, None]
    if scenario.gates is not None:
        if scenario.gate_spacing is None:
            gates = np.linspace(0.7 * ranges.min(), 1.1 * ranges.max(), scenario.gates)
        else:
            gates = scenario.gate_spacing * np.arange(1, scenario.gates + 1)
        ranges = np.tile(gates, (len(azimuth), 1))

    turned, tilt = azimuth + np.radians(scenario.mounting_error), np.radians(scenario.tilt_error)
    x, y, z = np.cos(elevation) * np.cos(turned), -np.cos(elevation) * np.sin(turned), np.sin(elevation)
    beams = np.column_stack([x * np.cos(tilt) - z * np.sin(tilt), y, x * np.sin(tilt) + z * np.cos(tilt)])
    # The head turns steadily along each row; the jump to the next row is no part of a ray.
    rows = np.reshape([azimuth, elevation], (2, -1, scenario.beam_counts[0]))
    azimuth, elevation = (rows + scenario.angle_lead * np.asarray(np.gradient(rows, axis=2))).reshape(2, -1)
    return Scanner(wrap_360(np.degrees(azimuth).round(6)), np.degrees(elevation).round(6), beams, ranges)


def snapshot_middles(scenario: Scenario, block: int) -> Floats:
    """Seconds into the block of the middles of those snapshots that the campaign holds whole."""
    period, rays = scenario.snapshot_seconds, np.prod(scenario.beam_counts)
    half = period * (rays - 1) / rays / 2
    start = block * BLOCK_SECONDS
    numbers = np.arange(ceil((start - half) / period), ceil((start + BLOCK_SECONDS - half) / period))
    middles = numbers.astype(float) * period + half
    return middles[middles + half < scenario.blocks * BLOCK_SECONDS] - start


def scan_block(scenario: Scenario, scanner: Scanner, flow: Flow) -> Rays:
    """The rays of one block. The pattern runs on through the blocks' edges."""
    block, count = flow.conditions.number, len(scanner.azimuth)
    rate = np.prod(scenario.beam_counts) / scenario.snapshot_seconds
    numbers = np.arange(*(ceil(edge * BLOCK_SECONDS * rate - 1e-4) for edge in (block, block + 1)))
    seconds = np.maximum(numbers / rate - block * BLOCK_SECONDS, 0)
    place = numbers % count
    beams, ranges = scanner.beams[place], scanner.ranges[place]
    speed = flow.along_beams(seconds, scenario.lidar_position, beams, ranges, scenario.probe_length)
    speed, cnr = _received(scenario, flow, speed, ranges, beams[:, 2:], Stream.LIDAR)
    return {
        "time": flow.conditions.clock(seconds),
        "azimuth": scanner.azimuth[place],
        "elevation": scanner.elevation[place],
        "range": (ranges if scenario.gates is None else ranges[0]).astype(np.float32),
        "radial_velocity": speed,
        "cnr": cnr,
    }


def forward_block(scenario: Scenario, flow: Flow) -> Rays:
    """The gates that the forward lidar measures in one block, as the columns of a table."""
    seconds, diameter = np.arange(BLOCK_SECONDS) + 0.5, scenario.rotor_diameter
    angles = np.array(_FORWARD_BEAMS[: scenario.forward_beams]) * [1, scenario.forward_beams > 2]
    beam, ranges = np.arange(BLOCK_SECONDS) % len(angles), np.round(diameter * np.array(_FORWARD_RANGES))
    # In the frame of the wind, which a positive misalignment turns clockwise of the rotor's axis.
    yaw = flow.conditions.misalignment(seconds)
    unit = beam_direction(angles[beam, 0] + 180 + scenario.forward_mounting_error - yaw, angles[beam, 1])
    axis, travel = beam_direction(-yaw, 0), flow.conditions.travel(seconds)
    ahead, left, up = scenario.lidar_position
    source = ahead * axis + left * beam_direction(-90 - yaw, 0) + [[0], [0], [up]]
    speed = np.empty((seconds.size, ranges.size))
    axial = induction(scenario.thrust_coefficient) * flow.conditions.operating
    for number, gate in np.ndindex(len(angles), ranges.size):
        rows = beam == number
        point = source[:, rows] + ranges[gate] * unit[:, rows]
        y, z = point[1:].mean(axis=1, keepdims=True)
        wind = free_wind(flow.air, point[0] - travel[rows], y, z).T
        # A neighbour's wake is slower, and the more turbulent for it.
        mean, share = wind.mean(axis=1, keepdims=True), flow.sheltered((y + 1j * z) / diameter)
        wind = share * mean + (wind - mean) * (1 + _GUSTS_PER_DEFICIT * (1 - share))
        # A vortex cylinder's slowing on its axis, which fades to the side, and the spreading with it.
        x = 2 * np.sum(point * axis[:, rows], axis=0) / diameter
        aside = 2 * point / diameter - x * axis[:, rows]
        slowed = axial * mean[0] / np.cosh(np.sum(aside**2, axis=0) ** 0.5 / np.hypot(1, x))
        wind += slowed * (aside / 2 / np.hypot(1, x) ** 3 - (1 + x / np.hypot(1, x)) * axis[:, rows])
        speed[rows, gate] = np.sum(wind * unit[:, rows], axis=0)
    gates = np.tile(ranges, (seconds.size, 1))
    speed, cnr = _received(scenario, flow, speed, gates, unit[2][:, None], Stream.FORWARD_LIDAR)
    rays = {"time": flow.conditions.clock(seconds), "azimuth": angles[beam, 0], "elevation": angles[beam, 1]}
    columns = {"distance": gates, "radial_velocity": speed.round(2), "cnr": cnr.round(1)}
    return {name: np.repeat(each, ranges.size) for name, each in rays.items()} | {
        name: each.ravel() for name, each in columns.items()
    }


def _pattern(scenario: Scenario) -> tuple[Floats, Floats]:
    """Azimuth and elevation of each ray of a snapshot, in radians."""
    across, rows = scenario.beam_counts
    width, height = np.radians([scenario.scan_width, scenario.scan_height or scenario.scan_width])
    if scenario.pattern == "rosette":
        # Two prisms that turn against each other, at rates that close the figure after `rows` petals.
        phase = 2 * np.pi * (np.arange(across * rows) + 0.5) / (across * rows)
        tip = (np.exp(1j * phase) + np.exp(-1j * (rows - 1) * phase)) / 2
        right, up = tip.real, tip.imag
    else:
        right, up = np.meshgrid(np.linspace(-1, 1, across), np.linspace(-1, 1, rows) if rows > 1 else 0.0)
        if scenario.pattern != "grid":
            return width * right.ravel(), height * up.ravel()
        right[1::2] *= -1
    right, up = np.tan(width) * right.ravel(), np.tan(height) * up.ravel()
    return np.arctan(right), np.arctan2(up, np.hypot(1, right))


def _received(
    scenario: Scenario, flow: Flow, speed: Floats, ranges: Floats, rise: Floats, stream: Stream
) -> tuple[Floats, Floats]:
    """Speed and CNR as the receiver reports them."""
    random = random_stream(scenario.seed, stream, flow.conditions.number)
    speed, ranges = speed.astype(np.float32), ranges.astype(np.float32)
    cnr = _CLEAR_CNR + 0.8 * random.normal() - 10 * np.log10(1 + (ranges / _HALF_SIGNAL_RANGE) ** 2)
    if flow.conditions.fog:
        cnr -= _FOG_LOSS + _FOG_LOSS_PER_M * ranges

    # A beam ends at the ground: an echo within half a probe length of it, and nothing beyond.
    height = scenario.hub_height + scenario.lidar_position[2]
    beyond = ranges - (height / np.maximum(-rise, 1e-9)).astype(np.float32)
    cnr[beyond > 0] = _NOISE_FLOOR
    echo = random.random(speed.shape, np.float32) < scenario.hard_targets
    echo = echo & (beyond < 0) | (np.abs(beyond) < scenario.probe_length / 2)
    speed[echo], cnr[echo] = 0.0, _ECHO_CNR + 2 * random.standard_normal(np.count_nonzero(echo))

    cnr = np.maximum(cnr, _NOISE_FLOOR) + 0.7 * random.standard_normal(speed.shape, np.float32)
    deviation = scenario.noise * np.sqrt(1 + np.exp((CNR_LIMIT - cnr) * 0.46))
    speed += deviation * random.standard_normal(speed.shape, np.float32)
    weak = np.flatnonzero(cnr < CNR_LIMIT)
    lost = weak[random.random(weak.size) < expit(_LOST_CNR - cnr.flat[weak])]
    speed.flat[lost] = random.uniform(-_BAND, _BAND, lost.size)
    # Steps of 1 mm/s and 1/64 dB are far below the noise, and let the files pack well.
    return np.round(speed * 1024) / 1024, np.round(cnr * 64) / 64
