"""Many blocks at once: named tuples whose arrays have the blocks along their first axis.

No block's result may depend on which others share its batch, not even by rounding. So the blocks of a batch
have equally many cells, sums over their padded snapshots go through `total`, and no matrix product or
factorisation spans two blocks.
"""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats
from waketrack.fit.templates.volume import VOLUME

Batch = TypeVar("Batch")


def take(batch: Batch, chosen: Bools) -> Batch:
    """The `chosen` blocks. It is `batch` itself if all are."""
    if chosen.all():
        return batch
    if isinstance(batch, tuple):
        return cast(Batch, cast(Any, batch)._make(take(part, chosen) for part in batch))
    return cast(Batch, batch[chosen]) if isinstance(batch, np.ndarray) else batch


def put(batch: Batch, chosen: Bools, part: Batch) -> None:
    """Overwrite the `chosen` blocks with those of `part`."""
    if isinstance(batch, tuple):
        for whole, own in zip(batch, cast(Any, part), strict=True):
            put(whole, chosen, own)
    elif isinstance(batch, np.ndarray) and part is not batch:
        batch[chosen] = part


def is_finite(values: Floats) -> Bools:
    """(block) Whether all of a block's values are."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def total(values: Floats) -> Floats:
    """The sum over the snapshots of (block, snapshot, ...), in turn, so that padding changes nothing."""
    return np.cumsum(values, axis=1)[:, -1]


def mean_of(values: Floats) -> Floats:
    """The mean along the last axis without its NaN; 0 if nothing is left."""
    known = ~np.isnan(values)
    return np.where(known, values, 0.0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1)


def named(parameters: NDArray, name: str) -> NDArray:
    """One parameter of `VOLUME` from (..., parameter)."""
    return parameters[..., VOLUME.index(name)]


def for_formulas(parameters: Floats, axes: int = 1) -> Floats:
    """(block, parameter) as formulas take it: by parameter, with so many axes for a block's points."""
    return parameters.T.reshape(*parameters.shape[::-1], *[1] * axes)
