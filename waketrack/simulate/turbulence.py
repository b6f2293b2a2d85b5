"""Frozen turbulence from Mann's sheared spectral tensor, as the sum of three periodic parts.

Lengths are in units of the tensor's length scale. A small, fine box holds the small eddies, and a long,
coarse one the large. Eddies wider than that box make up most of a 10-minute mean; they lie on a line
that lasts for days, so that the blocks' means do not come round again with the box.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from waketrack.core.arrays import Bools, Floats
from waketrack.simulate.scenario import Stream, random_stream

# The anisotropy with which the tensor comes closest to Kaimal's spectra (IEC 61400-1).
_ANISOTROPY = 3.9
# The boxes share the energy around this wavenumber, which both resolve well.
_SPLIT_WAVENUMBER = 1.4
_SUBCELLS = 12
_LINE_NODES = 2**17


class Turbulence(NamedTuple):
    """Three parts whose sum's u has an expected variance of 1.

    The boxes lie on (y, z, x, component): beams and time both run along x, which then stays in the cache.
    """

    line: Floats
    """On (x, component), as finely spaced as the large box."""
    large: Floats
    small: Floats


@dataclass(frozen=True)
class _Box:
    shape: tuple[int, int, int]
    """Powers of two, so that a mask wraps an index."""
    spacing: float
    holds_large_eddies: bool

    @property
    def cell(self) -> Floats:
        """The steps in wavenumber."""
        return 2 * np.pi / (np.array(self.shape) * self.spacing)


LARGE_SPACING, SMALL_SPACING = 1.0, 0.25
_BOXES = (_Box((512, 32, 32), LARGE_SPACING, True), _Box((128, 32, 32), SMALL_SPACING, False))


def length_scale(hub_height: float) -> float:
    """The tensor's length scale in m: 0.8 times the turbulence scale parameter of IEC 61400-1.

    >>> round(length_scale(90.0), 1)
    33.6
    """
    return 0.8 * 0.7 * min(hub_height, 60.0)


def random_turbulence(seed: int) -> Turbulence:
    """One realisation."""
    modes, (line_roots, line_variance) = [_modes(box) for box in _BOXES], _line_modes()
    deviation = np.float32(np.sqrt(line_variance + sum(variance for _, _, variance in modes)))
    random = random_stream(seed, Stream.TURBULENCE)

    def amplitudes(roots: Floats) -> np.ndarray:
        noise = random.standard_normal((3, 2 * roots.shape[-1]), np.float32).view(np.complex64)
        return (roots * noise).sum(axis=1) / deviation

    parts = [fft.irfft(amplitudes(line_roots), norm="forward").T]
    for box, (used, roots, _) in zip(_BOXES, modes, strict=True):
        spectrum = np.zeros((3, *used.shape), np.complex64)
        spectrum[:, used] = amplitudes(roots)
        parts.append(fft.irfftn(spectrum, box.shape, axes=(1, 2, 3), norm="forward").transpose(2, 3, 1, 0))
    return Turbulence(*map(np.ascontiguousarray, parts))


@cache
def _modes(box: _Box) -> tuple[Bools, Floats, float]:
    """Which Fourier modes the box uses, their amplitude matrices (3, 3, mode), and the variance of u."""
    nx, ny, nz = box.shape
    axes = fft.fftfreq(nx, box.spacing), fft.fftfreq(ny, box.spacing), fft.rfftfreq(nz, box.spacing)
    k1, k2, k3 = np.meshgrid(*(2 * np.pi * axis for axis in axes), indexing="ij", sparse=True)
    large_share = _large_share(k1**2 + k2**2 + k3**2)
    share = large_share if box.holds_large_eddies else 1 - large_share
    used = share > 1e-3
    if box.holds_large_eddies:
        used[:, 0, 0] = False  # these are on the line
    k = np.array([np.broadcast_to(part, used.shape)[used] for part in (k1, k2, k3)])
    cell = box.cell

    roots = _tensor_root(*k)
    near_axis = (np.abs(k[1]) < 1.5 * cell[1]) & (k[2] < 1.5 * cell[2])
    roots[..., near_axis] = _cell_mean_root(k[:, near_axis], cell)
    roots *= np.sqrt(share[used] * cell.prod())
    # A mode with k3 > 0 stands for its mirror image too; of one with k3 = 0 only the real part is kept.
    on_plane = k[2] == 0
    variance = float(((roots[0] ** 2).sum(axis=0) * np.where(on_plane, 1, 2)).sum())
    roots *= np.where(on_plane, 1, np.sqrt(0.5))
    # Give back in advance the variance that linear interpolation between the nodes will take.
    roots /= np.sqrt(((2 + np.cos(k * box.spacing)) / 3).prod(axis=0))
    return used, roots.astype(np.float32), variance


@cache
def _line_modes() -> tuple[Floats, float]:
    """The line's amplitude matrices (3, 3, mode), and its variance of u."""
    k1, cell = 2 * np.pi * fft.rfftfreq(_LINE_NODES, LARGE_SPACING), _BOXES[0].cell
    table = np.geomspace(k1[1], k1[-1], 100)
    tabled = _cell_mean_root(np.outer([1, 0, 0], table), cell)
    roots = np.array([[np.interp(k1, table, entry, left=0) for entry in row] for row in tabled])
    roots *= np.sqrt(_large_share(k1**2) * k1[1] * cell[1] * cell[2])
    return (roots * np.sqrt(0.5)).astype(np.float32), float(2 * (roots[0] ** 2).sum())


def _large_share(square_wavenumber: Floats) -> Floats:
    return np.exp(-((square_wavenumber / _SPLIT_WAVENUMBER**2) ** 2))


def _cell_mean_root(k: Floats, cell: Floats) -> Floats:
    """Root of the tensor's mean over each cell: near the k1 axis the centre does not stand for the cell."""
    offsets = (np.arange(_SUBCELLS) + 0.5) / _SUBCELLS - 0.5
    across, up = (part.ravel() for part in np.meshgrid(offsets * cell[1], offsets * cell[2]))
    roots = _tensor_root(*np.broadcast_arrays(k[0, :, None], k[1, :, None] + across, k[2, :, None] + up))
    values, vectors = np.linalg.eigh(np.einsum("ikms,jkms->mij", roots, roots) / across.size)
    symmetric = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
    return np.moveaxis(symmetric, 0, -1)


def _tensor_root(k1: Floats, k2: Floats, k3: Floats) -> Floats:
    """C with tensor = C C^T: von Karman turbulence after shear has strained it for each eddy's lifetime."""
    # The formulas have a finite limit at k1 = 0, but cannot be evaluated there.
    k1 = np.where(k1 == 0, 1e-6, k1)
    level = k1**2 + k2**2
    square = level + k3**2
    strain = _lifetime(np.sqrt(square))
    k30 = k3 + strain * k1
    square0 = level + k30**2
    c1 = strain * k1**2 * (square0 - 2 * k30**2 + strain * k1 * k30) / (square * level)
    c2 = k2 * square0 / level**1.5 * np.arctan2(strain * k1 * np.sqrt(level), square0 - k30 * k1 * strain)
    zeta1, zeta2, stretch = c1 - k2 / k1 * c2, k2 / k1 * c1 + c2, square0 / square
    rows = [
        [k2 * zeta1, k30 - k1 * zeta1, -k2],
        [k2 * zeta2 - k30, -k1 * zeta2, k1],
        [k2 * stretch, -k1 * stretch, np.zeros_like(k1)],
    ]
    return np.array(rows) * (1 + square0) ** (-17 / 12)


def _lifetime(wavenumber: Floats) -> Floats:
    table = np.geomspace(1e-4, 1e3, 300)
    lifetime = _ANISOTROPY * table ** (-2 / 3) / np.sqrt(special.hyp2f1(1 / 3, 17 / 6, 4 / 3, -(table**-2)))
    return np.interp(np.log(wavenumber), np.log(table), lifetime)
