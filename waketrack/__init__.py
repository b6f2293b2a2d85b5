"""Yaw misalignment from lidar wake tracking, checked against the wind vane and SCADA.

The public names are listed in `__init__.pyi`. Each is imported when first used, so that the command
line starts without numba and matplotlib.
"""

import lazy_loader

from waketrack.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
