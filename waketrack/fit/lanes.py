"""The functions that templates may use besides + - * /.

Outside compiled code they are numpy's, which lets one formula serve scipy and the figures. `lane_type`
gives the solver its own versions, which work on eight points at once.
"""

from typing import Any

import numpy as np


def exp(value: Any) -> Any:
    """The exponential."""
    return np.exp(value)


def log(value: Any) -> Any:
    """The natural logarithm of a positive value."""
    return np.log(value)
