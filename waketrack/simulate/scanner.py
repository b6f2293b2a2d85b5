"""The virtual lidar: where it points, when, and what it makes of the wind."""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.special import expit

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Floats
from waketrack.io.lidar.model import Rays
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
    speed, cnr = _received(scenario, flow, speed, ranges, beams[:, 2:])
    return {
        "time": flow.conditions.clock(seconds),
        "azimuth": scanner.azimuth[place],
        "elevation": scanner.elevation[place],
        "range": (ranges if scenario.gates is None else ranges[0]).astype(np.float32),
        "radial_velocity": speed,
        "cnr": cnr,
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
    scenario: Scenario, flow: Flow, speed: Floats, ranges: Floats, rise: Floats
) -> tuple[Floats, Floats]:
    """Speed and CNR as the receiver reports them."""
    random = random_stream(scenario.seed, Stream.LIDAR, flow.conditions.number)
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
