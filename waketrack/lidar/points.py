"""What the tracking methods take: measured points on stations, and the inflow around them."""

from dataclasses import dataclass

from waketrack.core.arrays import Floats, Ints, Times


@dataclass(frozen=True)
class StationPoints:
    """Cleaned line-of-sight speeds where beams cross the stations, in the nacelle frame.

    Snapshots are in time order. Those with fewer rays than the longest are padded with NaN (`beam` -1).
    """

    time: Times
    """(snapshot) Middle of each snapshot."""
    blocks: Times
    """(block) Start of each block that holds a snapshot."""
    block: Ints
    """(snapshot) Index into `blocks`."""
    x: Floats
    """(station) Distance downstream in m."""
    y: Floats
    """(snapshot, station, ray) Lateral position in m; NaN where the beam's gates do not reach the station."""
    z: Floats
    """(snapshot, station, ray) Height above the hub in m; NaN like `y`."""
    speed: Floats
    """(snapshot, station, ray) Radial velocity in m/s; NaN also where cleaning removed it."""
    direction: Floats
    """(snapshot, 3, ray) Unit vector of each beam. One that looks upwind is reversed, with its `speed`."""
    beam: Ints
    """(snapshot, ray) Rays of one block that point the same way share a number, counted from 0."""
    low_signal: Floats
    """(block) Share of the block's points that were lost to a weak signal, as in fog."""
    rejected: Ints
    """(block, reason) Number of gates by `Rejection`."""
    delay: Floats | None = None
    """(snapshot, ray) Seconds from the snapshot's middle to each ray. None if all were measured at once."""
