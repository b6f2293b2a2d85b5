"""Why a value is there or not. The numbers are stored in result files and never change."""

from enum import IntEnum


class FitStatus(IntEnum):
    """Outcome of one fit."""

    GOOD = 0
    TOO_FEW_POINTS = 1
    NO_WAKE = 2
    AT_BOUND = 3
    NOT_CONVERGED = 4
    NO_INFLOW = 5
    BLOCK_REJECTED = 6
    UNCERTAIN = 7


class BlockStatus(IntEnum):
    """Outcome of one block."""

    GOOD = 0
    FOG = 1
    NO_WAKE = 2
    POOR_COVERAGE = 3
    POOR_FIT = 4
    TURBINE_STOPPED = 5
    NACELLE_MOVED = 6
    NO_INFLOW = 7
    OUT_OF_VIEW = 20
    ACROSS_BEAMS = 21
    NO_HEADING = 22


class Rejection(IntEnum):
    """Why cleaning removed a line-of-sight speed."""

    KEPT = 0
    MISSING = 1
    VENDOR_FLAG = 2
    LOW_CNR = 3
    HARD_TARGET = 4
    BLADE = 5
    SPIKE = 6
    LOW_DENSITY = 7
    BLIND_ZONE = 8


class InflowStatus(IntEnum):
    """Whether the rotor stood in another turbine's wake during a block."""

    UNKNOWN = 0
    FREE = 1
    WAKED = 2


class InflowSource(IntEnum):
    """Where a block's inflow profile came from."""

    NONE = 0
    MAST_BUSINGER_DYER = 1
    MAST_POWER_LAW = 2
    SCAN = 3
    FORWARD_LIDAR = 4
