"""Velocity fields on planes across the wake (LES, PIV, measured profiles): one file for each format.

A format's reader gives the file's variables under their own names. `model` then finds the field and its
coordinates, and `gridding` puts loose points on a grid.
"""

from waketrack.io.planes.model import standardise_planes
from waketrack.io.planes.read import is_planes_file, open_planes, planes_as_stored

__all__ = ["is_planes_file", "open_planes", "planes_as_stored", "standardise_planes"]
