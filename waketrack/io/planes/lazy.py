"""Variables whose values are computed when they are asked for, so that a long file need not fit in memory."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import xarray as xr
from xarray.core import indexing

from waketrack.core.arrays import Floats


def lazy_variable(sizes: Mapping[Hashable, int], read: Callable[..., Floats]) -> xr.Variable:
    """A variable for which `read` gives the values, from one slice for each dimension."""
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(_Computed(tuple(sizes.values()), read)))


class _Computed(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], read: Callable[..., Floats]) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(float), read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._at)

    def _at(self, key: tuple[int | slice, ...]) -> Floats:
        values = self._read(*(each if isinstance(each, slice) else slice(each, each + 1) for each in key))
        return values[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]
