"""Random numbers that depend on the seed, their use and their block, and on nothing else."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What the numbers are for. A change in one use leaves the others' numbers as they were."""

    TURBULENCE = 0
    MISALIGNMENT = 1
    WIND_SPEED = 2
    LIDAR = 3
    VANE = 4
    WIND_DIRECTION = 5


def random_stream(seed: int, stream: Stream, number: int = 0) -> np.random.Generator:
    """The generator for one use, in the block or box of this number."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stream), number)))
