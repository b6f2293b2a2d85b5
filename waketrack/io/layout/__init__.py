"""Files that say where the turbines of a farm stand."""

from waketrack.io.layout.model import local_metres, make_layout
from waketrack.io.layout.read import read_layout

__all__ = ["local_metres", "make_layout", "read_layout"]
