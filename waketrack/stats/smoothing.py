"""Linear filters for long series.

scipy.signal has them too, but its import takes several times as long as they run;
benchmarks/vane_speed.py compares them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft

from waketrack.core.arrays import Floats, Ints

# Transforms of about this many kernel lengths are the quickest, and this many at once stay in the cache.
_KERNELS_PER_PIECE, _PIECES_AT_ONCE = 8, 32
_STRETCH = 16
# Smaller weights would end as subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-30


def decaying_sum(series: Floats, keep: float) -> Floats:
    """y[t] = series[t] + keep * y[t - 1].

    >>> decaying_sum(np.array([4.0, 0.0, 1.0]), 0.5).tolist()
    [4.0, 2.0, 2.0]
    """
    # Within a stretch it is a matrix product, and over the stretches' ends it is such a sum again.
    table = np.pad(series, (0, -series.size % _STRETCH)).reshape(-1, _STRETCH)
    age = np.arange(_STRETCH) - np.arange(_STRETCH)[:, None]
    weights = np.triu(keep ** np.abs(age))
    weights[weights < _NEGLIGIBLE] = 0.0
    if len(table) > 1:
        table[1:, 0] += keep * decaying_sum(table[:-1] @ weights[:, -1], keep**_STRETCH)
    return (table @ weights).ravel()[: series.size]


def convolve(series: Floats, kernel: Floats) -> Floats:
    """As `np.convolve(series, kernel, "valid")`, by overlapping transforms."""
    wanted = series.size - kernel.size + 1
    size = next_fast_len(min(_KERNELS_PER_PIECE * kernel.size, series.size), real=True)
    step, spectrum = size - kernel.size + 1, rfft(kernel, size)
    result = np.empty(wanted)
    for first in range(0, wanted, step * _PIECES_AT_ONCE):
        part = result[first : first + step * _PIECES_AT_ONCE]
        padded = np.pad(series[first : first + part.size + kernel.size - 1], (0, -part.size % step))
        pieces = irfft(rfft(sliding_window_view(padded, size)[::step]) * spectrum, size)
        part[:] = pieces[:, kernel.size - 1 :].ravel()[: part.size]
    return result


class ExponentialMeans:
    """Exponential means of a series with several time constants (in samples), each less the latest value.

    They are computed at every `stride`-th sample, and from there for any other on demand.
    """

    def __init__(self, series: Floats, time_constants: Floats, stride: int) -> None:
        self._series, self._stride, self._keep = series, stride, np.exp(-1 / time_constants)
        # Row k holds the weights of the k samples after one on the grid.
        age = np.arange(stride + 1)[:, None, None] - 1 - np.arange(stride)[:, None]
        self._weights = (1 - self._keep) * self._keep ** np.abs(age) * (age >= 0)
        cells = (series.size - 1) // stride
        between = series[1 : 1 + cells * stride].reshape(cells, stride)
        self._on_grid = np.empty((self._keep.size, cells + 1))
        self._on_grid[:, 0] = series[0]
        np.matmul(self._weights[stride].T, between.T, out=self._on_grid[:, 1:])
        for means, keep in zip(self._on_grid, self._keep**stride, strict=True):
            means[:] = decaying_sum(means, keep)

    def at(self, rows: Ints) -> Floats:
        """With shape (row, time constant)."""
        cell, beyond = np.divmod(rows, self._stride)
        since = self._series.take((cell * self._stride + 1)[:, None] + np.arange(self._stride), mode="clip")
        kept = (self._keep ** np.arange(self._stride)[:, None])[beyond]
        fresh = np.matmul(since[:, None], self._weights[beyond])[:, 0]
        return self._on_grid[:, cell].T * kept + fresh - self._series[rows, None]

    def on_grid(self, column: int) -> Floats:
        """For one time constant, at every `stride`-th sample."""
        return self._on_grid[column] - self._series[:: self._stride]
