"""Linear filters for long series. scipy.signal has them too, but takes longer to import than they to run."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg.lapack import dtbtrs

from waketrack.core.arrays import Floats, Ints

# Transforms of about this many kernel lengths are the quickest, and this many at once stay in the cache.
_KERNELS_PER_PIECE, _PIECES_AT_ONCE = 8, 32


def decaying_sum(series: Floats, keep: float) -> Floats:
    """y[t] = series[t] + keep * y[t - 1] along the first axis, which is a bidiagonal system.

    >>> decaying_sum(np.array([4.0, 0.0, 1.0]), 0.5).tolist()
    [4.0, 2.0, 2.0]
    """
    return dtbtrs(np.full((2, len(series)), -keep, order="F"), series, uplo="L", diag="U")[0]


def convolve(series: Floats, kernel: Floats) -> Floats:
    """As `np.convolve(series, kernel, "valid")`, by overlapping transforms."""
    wanted = series.size - kernel.size + 1
    size = next_fast_len(min(_KERNELS_PER_PIECE * kernel.size, series.size), real=True)
    step, spectrum = size - kernel.size + 1, rfft(kernel, size)
    pieces = sliding_window_view(np.pad(series, (0, -wanted % step)), size)[::step]
    result = np.empty((len(pieces), step))
    for first in range(0, len(pieces), _PIECES_AT_ONCE):
        some = slice(first, first + _PIECES_AT_ONCE)
        result[some] = irfft(rfft(pieces[some]) * spectrum, size)[:, kernel.size - 1 :]
    return result.ravel()[:wanted]


class ExponentialMeans:
    """Exponential means of a series with several time constants (in samples), each less the latest value.

    They are computed at every `stride`-th sample, and from there for any other on demand.
    """

    def __init__(self, series: Floats, time_constants: Floats, stride: int) -> None:
        self._series, self._stride, self._keep = series, stride, np.exp(-1 / time_constants)
        padded = np.pad(series, (stride - 1, 0), "edge")
        self._windows = sliding_window_view(padded, stride)
        fresh = self._weights(stride).T @ padded[: padded.size // stride * stride].reshape(-1, stride).T
        fresh[:, 0] = series[0]
        self._on_grid = np.array(
            [decaying_sum(*each) for each in zip(fresh, self._keep**stride, strict=True)]
        )

    def at(self, rows: Ints) -> Floats:
        """With shape (row, time constant)."""
        cell, beyond = np.divmod(rows, self._stride)
        means = self._on_grid[:, cell].T
        for count in np.unique(beyond[beyond > 0]):
            these = np.flatnonzero(beyond == count)
            fresh = self._windows[rows[these], -count:] @ self._weights(count)
            means[these] = means[these] * self._keep**count + fresh
        return means - self._series[rows, None]

    def on_grid(self, column: int) -> Floats:
        """For one time constant, at every `stride`-th sample."""
        return self._on_grid[column] - self._series[:: self._stride]

    def _weights(self, count: int) -> Floats:
        return (1 - self._keep) * self._keep ** np.arange(count)[::-1, None]
